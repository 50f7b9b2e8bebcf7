"""Whether a steady flow is stable to disturbances in its own plane, or in space."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fem_convection.adapt import cost, opening_start, tuning
from fem_convection.adapt.order_refinement import OrderRefinement
from fem_convection.adapt.solution import Solution
from fem_convection.case import regions
from fem_convection.course import StoppedError, work_of
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.errors import NotSolvedError
from fem_convection.model.names import VELOCITY
from fem_convection.postprocess.result import Stability
from fem_convection.setup.setup import Setup
from fem_convection.solvers import eigen
from fem_convection.solvers.eigen import Mode
from fem_convection.studies.stability.lean import buoyant_only, feeds_itself, starts_lean
from fem_convection.studies.stability.rates import blended, frequency_to_follow, is_slow
from fem_convection.studies.stability.rates import frequency_scale as frequency_scale

UNSTABLE = "This steady flow is unstable"
TOO_COSTLY = "it would cost more than the answer did: ask for it with [solver] stability = true"
# The least that the first search takes: its factorisations and its solves.
_FIRST_SEARCH = 2, 150


class _State(NamedTuple):
    """The flow, interpolated on a level at which it was not solved."""

    discrete: Discretisation
    x: np.ndarray


def skipped(setup: Setup, cheap: bool = False) -> str | None:
    """Why stability is not to be checked, if it is not. In 3-D it must be `cheap` or asked for."""
    wanted = setup.case.solver.stability
    if setup.model.declaration.averaged:
        return "the flow is the mean of a turbulent one"
    if wanted is False:
        return "the check was switched off"
    if not setup.grid.fluid.any() and regions.without_heat_capacity(setup.case):
        return "it needs each solid's density and heat_capacity"
    if wanted is None and setup.grid.dimension == 3 and not cheap:
        return "it is costly in 3-D at this size: ask for it with [solver] stability = true"
    return None


def judge(setup: Setup, orders: OrderRefinement, lean_rates: list[float]) -> Stability:
    """Search the spectrum at a lower order, and follow its leader to higher ones.

    If that search is a lean one, its growth rate is put in `lean_rates`.
    """
    # A search makes hundreds of exact solves, which only factors make cheaper than the run was.
    unasked = setup.case.solver.stability is None and setup.grid.dimension == 3
    factorised = [
        each
        for number, each in enumerate(orders.solutions)
        if not cost.iterative(setup, each.discrete.grid, each.discrete.order, number > 1)
    ]
    if (reason := skipped(setup, cheap=len(factorised) > 1)) is not None:
        return Stability(reason=reason)
    coarse, fine = factorised[:2] if unasked else orders.solutions[-2:]
    if opening_start.rests_unlike_ambient(setup, fine.snapshot):
        return Stability(reason="the fluid rests beside an opening with another ambient")
    still = fine.snapshot.magnitude(VELOCITY) * setup.grid.gap < tuning.STILL_PECLET
    if still and setup.problem.rayleigh and (terms := setup.model.declaration.nonlinear_at_rest):
        setup.warnings.append(
            f"The fluid is at rest, and with {terms[0]} no linear theory tells whether it stays "
            "so. A steady flow may exist too: seek it with an [initial] temperature that has a "
            "large disturbance."
        )
        return Stability(reason=f"a fluid at rest has none with {terms[0]}")
    frequency = frequency_scale(setup, fine.snapshot, setup.problem.rayleigh)
    fine.discrete.release()
    first, fine = _first_levels(setup, orders, coarse, fine)
    _refuse_costly(setup, first, fine)
    modes, found = _search(setup, first, frequency, None), None
    if modes and isinstance(first, _State):
        lean_rates.append(modes[0].value.real)
    for attempt in range(4):
        guess, rate = None, frequency
        if modes and attempt == 0:
            guess = fine.discrete.vector(first.discrete.snapshot(blended(modes)))
            rate = frequency_to_follow(modes[0], frequency)
            if is_slow(setup, modes[0].value, frequency):
                rate = abs(modes[0].value)
        try:
            before, modes = modes, _search(setup, fine, rate, guess)
        except StoppedError:
            if found is None or abs(found[0].real) <= found[1]:
                raise
            break
        if before and modes:
            leader = modes[0].value
            # Its own change, unless another mode has taken the lead.
            change = min((leader - mode.value for mode in before), key=abs)
            error = max(
                abs(change.real) + abs(change.imag) / 10, abs(leader.real - before[0].value.real)
            )
            found = (
                leader,
                error + 1e-6 * (abs(leader) if is_slow(setup, leader, frequency) else frequency),
            )
            if found[1] <= growth_accuracy(setup, leader.real) * abs(leader.real):
                break
        if attempt == 3 or fine.discrete.order >= 9:
            break
        if unasked and fine is factorised[-1]:
            break
        if (finer := _at_order(orders, fine, fine.discrete.order + 1)) is None:
            break
        fine = finer
    if found is not None and setup.model.declaration.fronts:
        found = found[0], tuning.FRONT_GROWTH_SAFETY * found[1]
    return _verdict(setup, found)


def growth_accuracy(setup: Setup, growth: float) -> float:
    """The share of itself to which a growth rate is to be known.

    Only its sign is of use where fluid passes through, whose modes converge slowly; or if it
    decays, and nobody asked.
    """
    solver = setup.case.solver
    idle = growth < 0 and not (solver.stability or solver.third_dimension)
    rough = idle or setup.model.motion.through.inlets
    return tuning.GROWTH_ACCURACY_ROUGH if rough else tuning.GROWTH_ACCURACY


def _first_levels(
    setup: Setup, orders: OrderRefinement, coarse: Solution, fine: Solution
) -> tuple[_State | Solution, Solution]:
    """Where the whole spectrum is searched, and where its leader is then found again."""
    if starts_lean(setup, coarse):
        above = (each for each in orders.solutions if each.discrete.order > tuning.LEAN_ORDER)
        lean = cost.discretise(setup, fine.discrete.grid.base, tuning.LEAN_ORDER, fine.discrete)
        return _State(lean, lean.system.constrained(lean.vector(fine.snapshot))), next(above, fine)
    if richly_meshed(coarse) and (lower := _at_order(orders, coarse, coarse.discrete.order - 1)):
        lower.discrete.release()
        return lower, coarse
    return coarse, fine


def _refuse_costly(setup: Setup, coarse: _State | Solution, fine: Solution) -> None:
    """Do not begin searches that could not end within the work that they are allowed."""
    first, second = (work_of(s.discrete.unknowns, setup.grid.dimension) for s in (coarse, fine))
    if np.dot(first, _FIRST_SEARCH) + np.dot(second, (1, 20)) > setup.options.course.work_left:
        raise StoppedError(TOO_COSTLY)


def richly_meshed(solution: Solution) -> bool:
    """Whether solids or a drawing gave it so many cells that an order less serves a search."""
    discrete = solution.discrete
    shaped = bool(discrete.grid.solids) or not discrete.grid.base.edges
    return shaped and discrete.order > 3 and discrete.unknowns > tuning.RICH_UNKNOWNS


def _at_order(orders: OrderRefinement, near: Solution, order: int) -> Solution | None:
    """The flow at another order on the same grid, if it can be had."""
    for each in orders.solutions:
        if each.discrete.order == order and each.discrete.grid is near.discrete.grid:
            return each
    with suppress(NotSolvedError):
        return orders.above(near, near.discrete.grid, order)
    return None


def _search(
    setup: Setup, solution: _State | Solution, frequency: float, guess: np.ndarray | None
) -> list[Mode]:
    setup.say(f"stability on {solution.discrete.unknowns:,} unknowns")
    further: bool | None = feeds_itself(setup)  # or else the order below had a sign of each mode
    if guess is None:
        further = None if buoyant_only(setup) else True
    system = solution.discrete.system
    try:
        if guess is None and (setup.grid.solids or setup.problem.sheets):
            return eigen.rightmost_among_slow(system, solution.x, frequency, further)
        return eigen.rightmost(system, solution.x, frequency, guess, look_further=further)
    finally:
        solution.discrete.release()


def _verdict(setup: Setup, found: tuple[complex, float] | None) -> Stability:
    if found is None:
        reason = "the eigenvalue search did not converge"
        setup.warnings.append(f"Stability is not known: {reason}.")
        return Stability(reason=reason)
    value, error = found
    numbers = (value.real, abs(value.imag), error)
    if abs(value.real) <= error:
        reason = "the growth rate is zero to within its error, so the flow is near its limit"
        setup.warnings.append(f"Stability is not known: {reason}.")
        return Stability("not-checked", *numbers, reason)
    if value.real < 0:
        return Stability("stable", *numbers)
    unit = setup.problem.scales.time
    manner = "without oscillating"
    if value.imag:
        manner = f"as an oscillation of period {2 * math.pi / abs(value.imag) * unit:.3g}"
    setup.warnings.append(
        f"{UNSTABLE}, so it would not be seen in nature: a disturbance grows "
        f"e-fold in a time of {unit / value.real:.3g}, {manner}. To get the real flow and its "
        "mean, add --settle."
    )
    return Stability("unstable", *numbers)
