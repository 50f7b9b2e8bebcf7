"""A converged steady state, with every quantity measured on it."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fem_convection.adapt import corners
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.mesh.snapshot import Snapshot
from fem_convection.postprocess.diagnostics import Diagnostics


@dataclass
class Solution:
    """A converged solution on one grid at one order, and its change from the order below."""

    diagnostics: Diagnostics
    x: np.ndarray
    snapshot: Snapshot
    values: dict[str, float]
    change: float = math.nan
    newton_step: float = 0.0  # the relative size of the last one
    artificial: dict[str, float] = field(default_factory=dict)  # what stabilisation adds to each

    @property
    def discrete(self) -> Discretisation:
        return self.diagnostics.discrete

    @cached_property
    def missed(self) -> np.ndarray:
        """By cell here, the share of a narrow peak of a law that the quadrature gets wrong."""
        return self.discrete.setup.given.missed_peaks(self.snapshot)

    @cached_property
    def missed_share(self) -> float:
        return self.discrete.domain.total(float(self.missed.sum()))

    @cached_property
    def corner_error(self) -> float:
        return corners.error(self.discrete.setup, self.snapshot)

    @property
    def unseen(self) -> float:
        """A relative error from the data and the corners, which comparing orders need not show."""
        return self.discrete.data_oscillation + self.missed_share + self.corner_error


def measured(discrete: Discretisation, x: np.ndarray, residual: np.ndarray) -> Solution:
    """The converged state `x`, with every quantity measured on it."""
    diagnostics = Diagnostics(discrete)
    snapshot = diagnostics.with_stream_function(discrete.snapshot(x))
    values = diagnostics.running(snapshot, residual) | diagnostics.peaks(snapshot)
    diagnostics.release()
    return Solution(diagnostics, x, snapshot, values)
