"""A steady front on finer and finer meshes, in the place of rising orders on one."""

import math

import numpy as np

from fem_convection.adapt import cost, estimate, front_meshes, refinement, tuning
from fem_convection.adapt.order_refinement import OrderRefinement
from fem_convection.adapt.solution import Solution
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.errors import NotSolvedError
from fem_convection.model.front import resolution
from fem_convection.model.names import LIQUID_FRACTION, VELOCITY
from fem_convection.out_of_memory import as_not_solved

_MOST_LEVELS, _MOST_STEPS, _LONGEST_STEP = 16, 60, 0.3
# A flat front lies at one place in all its cells, so its error scatters more. By trial on ice.
_AT_REST = 1.5


class FrontRefinement(OrderRefinement):
    def _raised(self) -> Solution:
        return _narrowed(self)


def _narrowed(orders: OrderRefinement) -> Solution:
    """Add finer levels to the `orders` until three of them meet the tolerance."""
    setup = orders.setup
    for _ in range(_MOST_LEVELS):
        top = orders.solutions[-1]
        indicator = refinement.weighted_indicator(setup, top.snapshot)
        swept = front_meshes.at_front(setup, top.snapshot)
        level = front_meshes.next_level(
            setup, top.discrete.domain, top.discrete.order, indicator, swept
        )
        top.discrete.release()
        with as_not_solved(setup.comm):
            discrete = cost.discretise(setup, *level, top.discrete)
            try:
                setup.solving("a narrower front", discrete.unknowns)
                solution = orders.solved(discrete, _near(discrete, discrete.vector(top.snapshot)))
            finally:
                discrete.release()
        if solution is None:
            raise NotSolvedError("Newton's method failed on a narrower front")
        orders.solutions = [*orders.solutions[-2:], solution]
        last = not setup.adaptive and discrete.order >= (setup.case.solver.order or math.inf)
        if _judged(orders) <= 1 and (len(orders.solutions) > 2 or setup.preliminary or last):
            return solution
    raise NotSolvedError("refining no longer reduces the error")


def _near(discrete: Discretisation, x: np.ndarray) -> np.ndarray:
    """A state close to the solution, by steps in a false time where Newton's method fails."""
    newton, gap = discrete.newton, discrete.grid.gap
    crossing = discrete.snapshot(x).magnitude(VELOCITY) / gap + 10 / gap**2
    shift = 0.0
    for _ in range(_MOST_STEPS):
        base = x if shift else None
        attempt = newton.solve(x, 1e-3, longest_step=_LONGEST_STEP, shift=shift, base=base)
        if not attempt.converged:
            shift = 8 * shift or crossing
        elif not shift:
            return attempt.x
        else:
            x, shift = attempt.x, shift / 4 * (shift > crossing / 200)
    raise NotSolvedError("the flow beside a narrower front does not become steady")


def _judged(orders: OrderRefinement) -> float:
    """Keep the last solution's bars, and give the factor by which they miss the tolerance."""
    setup, solutions = orders.setup, orders.solutions
    top, model = solutions[-1], setup.model
    nodes = [resolution(each.discrete.grid, each.discrete.order) for each in solutions]
    sizes, errors = orders.sizes(top), dict[str, float | None]()
    for name in top.values:
        values = [each.values.get(name, math.inf) for each in solutions]
        errors[name] = None
        if np.isfinite(values).all() and not top.diagnostics.unbounded(name):
            unseen = (orders.newton_tolerance + top.unseen) * sizes[name]
            bar = front_meshes.bar(values, nodes)
            bar = front_meshes.at_least(setup, nodes[-1], bar, sizes[name])
            errors[name] = bar * (1 if model.motion.effective_rayleigh else _AT_REST) + unseen
    errors |= {name: top.values[name] + orders.newton_tolerance for name in model.imbalances}
    if "rolls" in errors:
        errors["rolls"] = abs(top.values["rolls"] - solutions[-2].values["rolls"])
    held = dict.fromkeys(setup.goal.among(top.values), setup.tolerance)
    if not held and not setup.goal.everything:
        held = estimate.main_tolerances(model, top.values, setup.tolerance)
        held[LIQUID_FRACTION] = setup.tolerance
    sizes = setup.goal.sizes(model, top.values, sizes)
    ratio, name = estimate.shortfall(model, errors, sizes, setup.tolerance, held)
    orders.best = top, errors, ratio, name
    if top.unseen < tuning.MOST_UNSEEN:
        setup.improved(top.values, errors, top.discrete.unknowns)
    return ratio
