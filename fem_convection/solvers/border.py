"""The few dense rows that border a large sparse system."""

import numpy as np


def solved_small(matrix: np.ndarray, load: np.ndarray) -> np.ndarray:
    """The solution of a small system whose rows differ much in size; NaN if it is singular."""
    if len(load) == 1 and matrix[0, 0]:
        return np.asarray(load / matrix[0, 0])
    sizes = np.abs(matrix).max(axis=1) + 1e-300
    try:
        return np.linalg.solve(matrix / sizes[:, None], load / sizes)
    except np.linalg.LinAlgError:
        return np.full(len(load), np.nan)
