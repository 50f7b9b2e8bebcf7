"""Numbers for the points of all the cells, of which each rank finds only its own."""

import numpy as np

from fem_convection.mesh import periodic, reference
from fem_convection.mesh.grid import Grid
from fem_convection.mesh.partition import Partition


def _around(grid: Grid, cells: np.ndarray) -> np.ndarray:
    """These cells and those that share a vertex with them, in ascending order."""
    touched = np.zeros(grid.vertices.max() + 1, dtype=bool)
    touched[grid.vertices[cells]] = True
    return np.flatnonzero(touched[grid.vertices].any(axis=1))


def on_other_ranks(partition: Partition, divisions: int) -> np.ndarray:
    """Which evenly spaced points of this rank's cells are also those of another rank's."""
    grid = partition.grid
    near = _around(grid, partition.cells)
    numbers = reference.shared_numbers(grid.cell, grid.vertices[near], divisions)
    own = numbers[np.searchsorted(near, partition.cells)]
    return np.isin(own, numbers[partition.local[near] < 0])


def point_numbers(
    partition: Partition, divisions: int, unrolled: bool = False
) -> tuple[np.ndarray, int]:
    """The rows of `reference.shared_numbers` for this rank's cells, and the count of all points.

    With `unrolled`, a point has a number of its own on each periodic side. This is collective.
    """
    grid = partition.grid
    # A point is numbered by the first cell that has it. That may be a neighbour, and which of a
    # neighbour's points are new depends on its own neighbours.
    near = _around(grid, _around(grid, partition.cells))
    vertices = periodic.unrolled_vertices(grid, near) if unrolled else grid.vertices[near]
    numbers = reference.shared_numbers(grid.cell, vertices, divisions)
    ends = np.maximum.accumulate(numbers.max(axis=1)) + 1
    new, own = np.diff(ends, prepend=0), np.searchsorted(near, partition.cells)
    whole_ends = np.cumsum(partition.gathered(new[own].astype(np.int32)), dtype=np.int64)
    shifts = np.repeat(whole_ends[near] - ends, new)
    return numbers[own] + shifts[numbers[own]], int(whole_ends[-1])
