"""A steady flow to a tolerance: reach the target coarsely, then raise the order."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from fem_convection.adapt import corners, cost, refinement, tuning
from fem_convection.adapt.continuation import Continuation, Reached, first_order
from fem_convection.adapt.front_refinement import FrontRefinement
from fem_convection.adapt.order_refinement import OrderRefinement
from fem_convection.adapt.solution import Solution, measured
from fem_convection.adapt.stabilised_refinement import refinement_for
from fem_convection.case.words import split_name
from fem_convection.errors import NotSolvedError
from fem_convection.mesh.snapshot import Snapshot
from fem_convection.model.names import DRIVE, RAYLEIGH
from fem_convection.out_of_memory import as_not_solved
from fem_convection.postprocess import report
from fem_convection.postprocess.presentation.sentences import where_stopped
from fem_convection.postprocess.result import Result, Stability
from fem_convection.postprocess.tracers import steady_paths
from fem_convection.postprocess.warnings import before_solve
from fem_convection.postprocess.warnings.drift import report_drift
from fem_convection.setup.setup import Setup
from fem_convection.studies.stability.verdict import now_or_later

type Keep = Callable[[Callable[[], Reached]], None]
type Follow = Callable[[Setup, bool, Reached | None], Continuation]
type Refine = Callable[[Setup], OrderRefinement]

_ADVICE = (
    "Try a looser --tol, more memory or a lower Ra. If the flow is unsteady in nature, add "
    "--settle for its mean."
)
_BELOW_BRANCH = (
    "That state may not exist at so low a {0}: give a higher {0}, or remove [initial] state for "
    "the flow that grows from conduction. `fem-convection branches --min-ra` shows where each "
    "branch begins."
)
_TO_GO_ON = "Pass --resume to go on from here."


def _wants_wall_flows(setup: Setup) -> bool:
    """Whether the goal is no more than the heat or the solute that passes through walls."""
    kinds = {k for each in setup.model.scalars for k in (each.number, f"{each.substance}_flow")}
    return bool(setup.goal.names) and all(split_name(n)[1] in kinds for n in setup.goal.names)


def _tells_temperatures(setup: Setup, first: Solution) -> bool:
    """Whether the first flow is all that a preliminary run needs. It then has no bars."""
    usual = first.discrete.order >= tuning.CONTINUATION_ORDER[setup.grid.dimension]
    return setup.coarse or (usual and setup.tolerance >= tuning.FIRST_FLOW_FROM)


def _adapt_to_target(continuation: Continuation) -> None:
    """Give the target a grid on which two more orders should meet the tolerance."""
    setup = continuation.setup
    if setup.coarse or not setup.adaptive or not continuation.discrete.grid.base.edges:
        return
    if setup.model.declaration.fronts:
        return
    scale = (setup.tolerance / tuning.STEADY_REFERENCE_TOLERANCE) ** tuning.STEADY_TARGET_POWER
    aim = tuning.STEADY_TARGET * scale * tuning.STEADY_TARGET_FACTOR[setup.grid.dimension]
    motion = setup.model.motion
    if not motion.porous:
        # In a liquid metal, eddies too weak for the indicator still steer the main flow.
        aim *= min(1.0, motion.prandtl / tuning.LIQUID_METAL_PRANDTL) ** tuning.LIQUID_METAL_POWER
    # Thin layers leave a stratified core, whose faint ripples carry much buoyancy.
    thickness = min(1.0, tuning.THIN_LAYER_RA / (motion.effective_rayleigh + 1))
    aim *= thickness**tuning.THIN_LAYER_POWER
    # A verdict on such layers needs the finer mesh, whatever the goal.
    if _wants_wall_flows(setup) and (thickness == 1 or setup.case.solver.stability is False):
        aim *= tuning.FLOW_GOAL_FACTOR
    aim = min(aim, continuation.indicator_limit)
    for slack in tuning.STEADY_TARGET_SLACK:
        domain = continuation.discrete.domain
        indicator = refinement.weighted_indicator(setup, continuation.snapshot())
        if refinement.worst(domain, indicator) < slack * aim:
            return
        if not continuation.move(
            refinement.adapted(setup, domain, indicator, continuation.discrete.order, aim)
        ):
            return


def _deepen_corners(continuation: Continuation) -> None:
    """Give each singular corner the layers that the flow at the target shows it to need."""
    setup = continuation.setup
    for _ in range(3):
        discrete = continuation.discrete
        if setup.coarse or discrete.grid.base is discrete.grid:
            return
        indicator = refinement.weighted_indicator(setup, continuation.snapshot())
        excess = refinement.corner_excess(setup, discrete.domain, indicator)
        deeper = corners.deepened(setup, discrete.grid, excess / tuning.CORNER_GAIN_FROM_ORDERS)
        if deeper is discrete.grid or not continuation.move(deeper):
            return


def steady_result(
    setup: Setup, solution: Solution, errors: dict[str, float | None], stability: Stability
) -> Result:
    values = dict(solution.values)
    errors = errors if errors and solution.unseen < tuning.MOST_UNSEEN else {}
    if "rolls" in values and values["psi_max"] <= (errors.get("psi_max") or 0):
        values["rolls"] = 0
    snapshot = solution.diagnostics.with_true_pressure(solution.snapshot)
    tables = solution.diagnostics.tables(snapshot)
    tables |= steady_paths(setup, solution.snapshot, values)
    solution.discrete.release()
    result = report.result_of(
        setup, "steady", values, errors, snapshot, tables, solution.discrete.unknowns, stability
    )
    result.parameters |= solution.discrete.linear_work()
    report_drift(result, solution.discrete, solution.x)
    return result


def solve_steady(setup: Setup) -> Result:
    """The steady flow that grows from conduction, or from the [initial] guess."""
    return _solved(setup, None)[0]


class SteadySeries:
    """Solves one case as its fluid's properties change, each time from the last flow if it can.

    Args:
        follow: How the branch is followed.
        earlier: The flow of a checkpoint.
        keep: Is offered each flow that would serve as a checkpoint.
        refine: Makes what raises the order.
    """

    def __init__(
        self,
        follow: Follow = Continuation,
        earlier: Reached | None = None,
        keep: Keep | None = None,
        refine: Refine = refinement_for,
    ) -> None:
        self._follow, self._last, self._keep, self._refine = follow, earlier, keep, refine

    def __call__(self, setup: Setup) -> Result:
        earlier, self._last = self._last, None
        result, self._last = _solved(setup, earlier, self._follow, self._keep, self._refine)
        return result


def _offer(keep: Keep, continuation: Continuation, snapshot: Snapshot | None = None) -> None:
    if continuation.resumable:
        keep(partial(continuation.so_far, snapshot))


def _solved(
    setup: Setup,
    earlier: Reached | None,
    follow: Follow = Continuation,
    keep: Keep | None = None,
    refine: Refine = refinement_for,
) -> tuple[Result, Reached | None]:
    # A large fixed mesh is solved once, from the answer on a mesh of our own choice.
    solver = setup.case.solver
    order = solver.order or first_order(setup)
    guided = solver.cells is not None and cost.costly(setup, setup.grid, order)
    if setup.model.declaration.fronts:
        guided, refine = False, FrontRefinement
    guide = setup.unfixed() if guided else setup
    target, orders, continuation = setup.control.target, refine(guide), None
    try:
        with as_not_solved(setup.comm):
            # Near a change of pattern, long steps can end on a state that only nearly balances.
            for short_steps in (False, True):
                continuation = follow(guide, short_steps, None if short_steps else earlier)
                if keep is not None:
                    continuation.after_step = orders.after_solve = partial(
                        _offer, keep, continuation
                    )
                if not continuation.resumed:
                    continuation.start(target)
                continuation.reach(target)
                # If the better grid does not fit, the present one can still give error bars.
                with suppress(NotSolvedError), as_not_solved(setup.comm):
                    _adapt_to_target(continuation)
                    _deepen_corners(continuation)
                first = orders.solved(continuation.discrete, continuation.x)
                if first is not None or continuation.short_steps:
                    break
                continuation.discrete.release()
            if first is None:
                raise NotSolvedError("Newton's method stalled at the target")
            assert continuation is not None
            # Where long steps were not enough, the next run must start from conduction too.
            reached = None if short_steps or setup.problem.fluid is None else continuation.reached()
            setup.improved(first.values, {}, first.discrete.unknowns)
            if setup.preliminary and _tells_temperatures(setup, first):
                return steady_result(guide, first, {}, Stability()), reached
            solution = orders.refine(first)
            stability = now_or_later(guide, orders)
            guiding = orders.solutions if guided else []
            if guided:
                known, orders = orders, refine(setup)
                solution = orders.beside(known, order)
    except NotSolvedError as failure:
        raise _with_best(setup, continuation, orders, str(failure)) from None
    assert orders.best is not None
    for each in orders.solutions:
        each.discrete.release()
    result = steady_result(setup, solution, orders.best[1], stability)
    if continuation.rival and not continuation.resting:
        result.parameters["other_states"] = continuation.rival
    _add_orders(result, setup, [*guiding, *orders.solutions])
    return result, reached


def _add_orders(result: Result, setup: Setup, solutions: list[Solution]) -> None:
    labels = [report.level_label(s.discrete.order, s.discrete.unknowns) for s in solutions]
    pairs = zip(labels, (each.values for each in solutions), strict=True)
    report.add_convergence(result, setup, list(pairs)[-4:])


def _with_best(
    setup: Setup, continuation: Continuation | None, orders: OrderRefinement, cause: str
) -> NotSolvedError:
    """The failure, with how far the run got and the best that it has."""
    unchecked = Stability(reason="the steady flow was not solved to the tolerance")
    advice = _ADVICE
    for each in orders.solutions:
        each.discrete.release()
    if continuation is not None:
        continuation.discrete.release()
    if orders.best is not None:
        solution, errors, error_ratio, name = orders.closest()
        if errors and error_ratio > 1:
            cause += (
                f"; on {solution.discrete.unknowns:,} unknowns the error in "
                f"{report.named(setup, name)} is {error_ratio:.3g} times what the tolerance allows"
            )
        result = steady_result(setup, solution, errors, unchecked)
        if any(each is solution for each in orders.solutions):
            _add_orders(result, setup, orders.solutions)
    elif continuation is not None:
        system = continuation.discrete.system
        system.parameter.value = continuation.rayleigh
        solution = measured(continuation.discrete, continuation.x, system.residual(continuation.x))
        result = steady_result(setup, solution, {}, unchecked)
        (name, asked, number), reached = setup.control, continuation.rayleigh
        result.parameters["rayleigh_reached"] = reached if number == RAYLEIGH else 0.0
        if asked != reached and number == RAYLEIGH:
            result.parameters |= {"rayleigh": reached, "rayleigh_asked": asked}
        if asked != reached and name == DRIVE:
            result.parameters["drive_reached"] = reached / asked
        stop = where_stopped(result.parameters) or f"for {setup.control.symbol} = {asked:.4g}"
        cause += f"; the saved values are {stop}, with no error bars"
        if setup.stored is not None and reached > asked:
            advice = _BELOW_BRANCH.format(setup.control.symbol)
    else:
        result = report.result_of(setup, "steady", {}, {}, None, {}, 0, unchecked)
    if not any(each.error is not None for each in result.quantities.values()):
        result.warnings = before_solve(setup)  # an unsolved state bears out nothing
    advice = _TO_GO_ON if setup.options.course.stopped else advice
    return report.failure(result, f"{cause}. {advice}")
