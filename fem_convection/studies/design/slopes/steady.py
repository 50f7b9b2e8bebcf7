"""The slopes of a steady flow, on the last orders of its run."""

from collections.abc import Sequence

import numpy as np

from fem_convection.adapt import estimate, surface_ends
from fem_convection.adapt.order_refinement import OrderRefinement
from fem_convection.adapt.solution import Solution
from fem_convection.case.words import split_name
from fem_convection.model.names import U_VALUE
from fem_convection.postprocess.transmittance import u_values
from fem_convection.studies.design.slopes.bars import Differences
from fem_convection.studies.design.slopes.level import Level
from fem_convection.studies.design.slopes.measures import REFERENCE
from fem_convection.studies.design.slopes.neighbours import (
    STEP,
    Neighbour,
    Neighbours,
    Surroundings,
)

# A slope converges more slowly than its quantity, whose rule for the bar is widened by this.
_SAFETY = 1.5
_MOST_TILT = 1e-3  # peaks are equal within the tolerance, but at most within this


class SteadyDifferences(Differences):
    """Those of the quantities with these `names`, by `count` parameters.

    Args:
        orders: The run, whose last solutions give the bars.
        levels: The reported solution, and then any others of those last ones, the highest first.
    """

    step = STEP

    def __init__(
        self,
        around: Surroundings,
        orders: OrderRefinement,
        levels: Sequence[Level],
        names: Sequence[str],
        count: int,
    ) -> None:
        super().__init__(around)
        self._orders, self._levels, self.levels = orders, levels, len(levels)
        self._names = [*names, *[REFERENCE] * around.follows_temperatures]
        self._by_adjoints = len(names) <= count
        self.sizes = self._sizes(levels[0].solution)

    def _sizes(self, solution: Solution) -> np.ndarray:
        setup, sizes = self.setup, self._orders.sizes(solution)
        sizes |= u_values(setup, solution.discrete.grid, sizes)
        sizes[REFERENCE] = sizes["t_max"] * setup.problem.scales.temperature
        factors = [1.0 if n == REFERENCE else setup.model.unit(n).factor for n in self._names]
        return np.array([sizes.get(name, np.nan) for name in self._names]) * factors

    def toward(self, neighbour: Neighbour, level: int) -> np.ndarray:
        return self._levels[level].slopes(neighbour, self._names, self._by_adjoints)[0]

    def at_ties(self, neighbour: Neighbour) -> np.ndarray:
        level, sizes = (
            self._levels[0],
            np.where(np.array(self._names) == REFERENCE, np.inf, self.sizes),
        )
        residual = level.slopes(neighbour, self._names, self._by_adjoints)[1]
        rivals = level.rivals(self._names, min(self.setup.tolerance, _MOST_TILT), sizes)
        gaps = np.zeros((2, len(rivals)))
        for column, adjoints in enumerate(rivals):
            gaps[: len(adjoints), column] = [each @ residual for each in adjoints]
        return level.discrete.system.total(gaps)

    def noise(self, neighbours: Neighbours) -> float:
        radiosity = self._levels[0].discrete.radiosity
        return radiosity.error if radiosity is not None and neighbours.moves_nodes else 0.0

    def error(self, by_level: Sequence[np.ndarray], sizes: np.ndarray) -> np.ndarray:
        setup, last = self._orders.setup, self._orders.solutions[-3:]
        if len(last) < 2:
            return np.full(len(sizes), np.nan)
        known = {
            id(level.solution): each for level, each in zip(self._levels, by_level, strict=True)
        }
        table = np.array([known[id(each)] for each in last]).T
        top, changes = last[-1], [each.change for each in last[1:]]
        grid, order, bars = top.discrete.grid, top.discrete.order, []
        errors, own_sizes = (
            self._orders.best[1] if self._orders.best else {},
            self._orders.sizes(top),
        )
        # What a sharper corner leaves beyond this is in `unseen`.
        exponent = min((max(each.exponent, 0.5) for each in setup.singular.values()), default=0.0)
        for name, slopes, size in zip(self._names, table, sizes, strict=True):
            declared = setup.model.quantity(name)
            pointwise = bool(declared and declared.pointwise)
            if setup.coarse and grid.dimension == 3:
                pointwise = pointwise and split_name(name)[2][1:] not in grid.solids
                bar = estimate.coarse_bar(order, slopes, changes, size, pointwise)
            else:
                bar = _SAFETY * estimate.error_bar(slopes, changes, pointwise)
                if exponent > 0:
                    bar = max(
                        bar, estimate.corner_bar(order, abs(slopes[-1] - slopes[-2]), exponent)
                    )
            bar = max(bar, surface_ends.bar(setup, name, order, slopes))
            unseen = name in top.artificial or (declared and (declared.pointwise or declared.own))
            if unseen and name in top.values:
                # Its own bar knows of corners, kinks and damping, which orders hardly show.
                bar = max(bar, (errors.get(name) or 0.0) / own_sizes[name] * size)
            endless = top.diagnostics.unbounded(name.replace(U_VALUE, "heat_flow"))
            bars.append(np.nan if endless else bar)
        unsolved = estimate.newton_error(
            grid, order, top.newton_step, self._orders.newton_tolerance
        )
        unsolved += estimate.curved_misfit(grid, self._orders.setup.tolerance)
        unseen = (unsolved + top.unseen) * sizes
        return np.asarray(bars + np.abs(by_level[0] - table[:, -1]) + unseen)
