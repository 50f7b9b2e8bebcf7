"""Rising orders for a model with artificial diffusion, whose error falls only slowly."""

import numpy as np

from fem_convection.adapt import cost, relaxation, stabilisation_error, tuning
from fem_convection.adapt.order_refinement import OrderRefinement, Sizes
from fem_convection.adapt.solution import Solution
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.errors import NotSolvedError
from fem_convection.mesh.grid import Grid
from fem_convection.setup.setup import Setup

# What every bar gains then: a little over the 9% that this took from a slot's heat flow.
_QUENCHED = 0.12
# The first mesh in 3-D is so coarse for a liquid's thin layers that a tank was off by two bars.
_LIQUID_FROM, _OF_LIQUID = 1.5, 2.2
_DIED_OUT = (
    "The modelled eddies have died out, though the flow should be turbulent. The damping that "
    "this mesh needed may be the cause, so the bars are widened. Try a finer mesh."
)


def refinement_for(setup: Setup) -> OrderRefinement:
    return (StabilisedRefinement if setup.model.declaration.relaxation else OrderRefinement)(setup)


class StabilisedRefinement(OrderRefinement):
    """For a model that declares a `Relaxation`. Its bars include the diffusion's own effect."""

    @property
    def _newton_share(self) -> float:
        return tuning.NEWTON_SHARE[3]

    @property
    def _highest(self) -> int:
        return self.setup.case.solver.order or tuning.HIGHEST_ORDER_STABILISED

    @property
    def _grows_steadily(self) -> bool:
        return True

    def solved(self, discrete: Discretisation, guess: np.ndarray) -> Solution | None:
        solution = super().solved(discrete, guess)
        if solution is not None and self.solutions:  # the very first has no bars
            solution.artificial = stabilisation_error.effects(solution)
        return solution

    def _guess(self, discrete: Discretisation, below: Solution) -> np.ndarray:
        guess = super()._guess(discrete, below)
        relaxation.prepare_for(discrete, guess, relaxation.calming_of(below.discrete))
        return guess

    def _bar(
        self, name: str, orders: list[float], changes: list[float], sizes: Sizes, pointwise: bool
    ) -> tuple[float, bool]:
        if (effect := self.solutions[-1].artificial.get(name)) is None:
            return super()._bar(name, orders, changes, sizes, pointwise)
        bar = self._margin * stabilisation_error.bar(orders, effect, pointwise)
        return bar + self._quenched * _QUENCHED * abs(sizes.get(name, 0.0)), pointwise

    @property
    def _margin(self) -> float:
        first = self.setup.grid.dimension == 3 and not self._on_earlier_grids
        return _OF_LIQUID if first and self.setup.model.motion.prandtl > _LIQUID_FROM else 1.0

    @property
    def _quenched(self) -> bool:
        """Whether extra damping may have switched the model off, which no slope would show."""
        top, (declared,) = self.solutions[-1], self.setup.model.declaration.relaxation
        return bool(relaxation.calming_of(top.discrete)) and declared.quenched(top.values)

    def refine(self, first: Solution) -> Solution:
        solution = super().refine(first)
        if self._quenched and _DIED_OUT not in self.setup.warnings:
            self.setup.warnings.append(_DIED_OUT)
        return solution

    def _too_costly(self, grid: Grid, order: int) -> bool:
        large = cost.unknowns(self.setup, grid, order) > tuning.TWO_ORDERS_FROM
        return large or super()._too_costly(grid, order)

    def _hold_the_rest(self, errors: dict[str, float | None], sizes: Sizes) -> None:
        """Peaks converge too slowly for that."""

    def _falls_enough(self, error_ratio: float, remaining: int) -> bool:
        """Extra damping goes only with finer cells."""
        return not relaxation.calming_of(self.solutions[-1].discrete)

    def _ends(self, error_ratio: float) -> bool:
        """With no tolerance given, it ends too where going on is not worth while."""
        setup, top = self.setup, self.solutions[-1].discrete
        if error_ratio <= 1 or setup.case.solver.tolerance or not self.best:
            return error_ratio <= 1
        last = top.order >= self._highest or cost.costly(setup, top.grid, top.order + 1)
        # One finer grid is tried for a very wide bar.
        enough = tuning.STABILISED_ENOUGH * (2 if self._on_earlier_grids else self._margin)
        if not (last or relaxation.calming_of(top)):
            return False
        if error_ratio > enough and self._on_earlier_grids:
            raise NotSolvedError("the cells or the damping that keeps the flow steady act too much")
        if error_ratio > enough:
            return False
        setup.warnings.append(
            f"The numerical error in {setup.goal.shown(self.best[3])} is "
            f"{error_ratio * setup.tolerance:.0%}, as its bar shows. A finer mesh would cost much, "
            "and leave the model's own error as it is. To go on, give a [solver] tolerance."
        )
        return True
