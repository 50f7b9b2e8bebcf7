"""A run in time to a tolerance: whole passes at rising order and shorter steps, compared."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from fem_convection.adapt import corners, cost, refinement, tuning
from fem_convection.adapt.continuation import first_order
from fem_convection.adapt.time_loop import BreakdownError
from fem_convection.course import StoppedError
from fem_convection.errors import InputError, NotSolvedError
from fem_convection.mesh.grid import Grid
from fem_convection.out_of_memory import as_not_solved
from fem_convection.postprocess import report
from fem_convection.postprocess.presentation.sentences import where_stopped
from fem_convection.postprocess.result import Result
from fem_convection.setup.endless import MOST_STEPS
from fem_convection.setup.setup import Setup
from fem_convection.studies.transient import front_passes
from fem_convection.studies.transient import tuning as passes
from fem_convection.studies.transient.time_error import NOT_CHECKED, TimeErrorEstimate, comparable
from fem_convection.studies.transient.time_integration import TimeIntegration
from fem_convection.studies.transient.time_state import IntegrationState, Recorder


def solve_transient(
    setup: Setup, recorder: Recorder, resumed: IntegrationState | None = None
) -> Result:
    """Integrate from the start, or from a `resumed` state, until two passes agree."""
    fronts = setup.model.declaration.fronts
    if fronts and resumed is not None and front_passes.ends_elsewhere(setup, resumed):
        setup.remark("the stored mesh was made for another end, so the passes start again")
        resumed = None
    state = resumed or _first_pass(setup)
    best: Result | None = None
    recorder.drop_set_aside(restore=False)
    began = setup.options.course.elapsed
    while True:
        integration = None
        try:
            with as_not_solved(setup.comm):
                integration = front_passes.integration_of(setup, state, recorder)
                if (again := _run_or_regrid(setup, integration)) is not None:
                    setup.remark(_outgrown(setup, state))
                    state = again
                    continue
                judged = fronts or comparable(setup, state.earlier)
                if state.number > 1 and state.order > 2 and not judged:
                    integration.release()
                    setup.remark("a coarser pass starts from t = 0, for this one's error bars")
                    state.earlier = _coarser_pass(setup, state)
                kind = front_passes.FrontErrorEstimate if fronts else TimeErrorEstimate
                estimated = kind(setup, integration)
                best = estimated.result()
                setup.improved(estimated.values, estimated.bars, best.unknowns)
                recorder.drop_set_aside(restore=False)
                # A preliminary run is wanted for its temperatures alone, and needs no bars.
                if estimated.error_ratio <= 1 or setup.preliminary:
                    return best
                if not fronts and _wants_early_bars(setup, state, began):
                    integration.release()
                    best = _with_early_bars(setup, state, estimated) or best
                state = (front_passes.next_pass if fronts else _next_pass)(setup, state, estimated)
                setup.remark(_why_again(setup, state, estimated))
                recorder.set_aside()
        except NotSolvedError as error:
            if integration is not None:
                integration.release()
            # The files are those of the pass that is reported, unless a later one can go on.
            stopped = isinstance(error, StoppedError)
            recorder.drop_set_aside(restore=best is not None and not stopped)
            best = best or _so_far(setup, state, integration)
            stop = where_stopped(best.parameters)
            which = f": the values are {stop}" if stop else ""
            if stopped and not stop:
                which = ": the values are from the last whole pass, and the frames from the next"
            cure = " Pass --resume to go on." if stopped else ""
            message = f"{error}. All that was reached is saved{which}.{cure}"
            raise report.failure(best, message) from None
        finally:
            if integration is not None:
                integration.release()


def _wants_early_bars(setup: Setup, state: IntegrationState, began: float) -> bool:
    """Whether the second pass is so far off that bars are worth a little work. Collective."""
    slow = setup.options.course.elapsed - began > passes.EARLY_BARS_AFTER
    usual = state.number == 1 and state.order > 2 and not _is_low(setup, state)
    return usual and bool(setup.comm.bcast(slow))


def _with_early_bars(
    setup: Setup, state: IntegrationState, estimated: TimeErrorEstimate
) -> Result | None:
    """The first pass's result with wide bars; None if a lower order cannot follow the flow."""
    setup.remark(f"a quick pass at order {state.order - 1} gives these values a first error bar")
    with suppress(BreakdownError, InputError):
        estimated.bar_roughly(_coarser_pass(setup, state))
        result = estimated.result()
        setup.improved(estimated.values, estimated.bars, result.unknowns)
        return result
    return None


def _outgrown(setup: Setup, state: IntegrationState) -> str:
    share = state.history["time"][-1] / (setup.problem.end or math.inf)
    return (
        f"at {share:.0%} of the way the flow has outgrown its mesh, so pass {state.number} starts "
        "again from t = 0 on a finer one"
    )


def _why_again(setup: Setup, state: IntegrationState, estimated: TimeErrorEstimate) -> str:
    why = "the error bars come from comparing two passes"
    if setup.model.declaration.fronts:
        why = "the error bars of a front come from comparing three passes"
    elif estimated.bars and state.number == 2:
        why = "only a finer pass can narrow these bars"
    if estimated.error_ratio < math.inf:
        name = report.named(setup, estimated.worst)
        why = f"the bar of {name} is {estimated.error_ratio:.2g} times what the tolerance allows"
    elif estimated.longest_step is not None:
        why = "the final state is unstable, and the steps were too long to show it"
    mesh = f"on {len(state.grid):,} cells at order {state.order}"
    return f"{why}, so pass {state.number} starts from t = 0, {mesh}"


def _run_or_regrid(setup: Setup, integration: TimeIntegration) -> IntegrationState | None:
    """Finish the pass; or, if it outgrows its grid, give the state to start again."""
    state = integration.state
    if setup.model.declaration.fronts:
        try:
            integration.run(math.inf)
        except BreakdownError:
            if (finer := front_passes.again(setup, state)) is None:
                raise
            return finer
        return None
    may_regrid = state.number == 1 and setup.adaptive and state.regrids < tuning.MOST_REGRIDS
    may_regrid &= not setup.model.declaration.relaxation  # it damps what its cells cannot hold
    try:
        if integration.run(
            tuning.REGRID_ABOVE * _indicator_target(setup, state) if may_regrid else math.inf
        ):
            return None
    except BreakdownError:
        # With no source to run away, only the grid can be at fault.
        bounded = all(scalar.bounded for scalar in setup.model.scalars)
        if not (setup.adaptive and bounded and state.regrids < tuning.MOST_REGRIDS + 2):
            raise
        again = _regridded(setup, state, broke_down=True)
        if cost.shortage(setup, again.grid, again.order) is not None:
            raise
        return again
    again = _regridded(setup, state)
    if cost.shortage(setup, again.grid, again.order) is None:
        return again
    # The finer grid does not fit, and an inaccurate answer is worth more than none.
    integration.run(math.inf)
    return None


def _starts_low(setup: Setup) -> bool:
    """Whether the tolerance is so loose that a cheap first pass will do to judge the usual one."""
    free = setup.adaptive and setup.case.solver.order is None and setup.grid.dimension == 2
    loose = setup.tolerance >= passes.LOW_START_FROM
    return free and loose and first_order(setup) == tuning.CONTINUATION_ORDER[2]


def _is_low(setup: Setup, state: IntegrationState) -> bool:
    return state.number == 1 and _starts_low(setup) and state.order < first_order(setup)


def _indicator_target(setup: Setup, state: IntegrationState) -> float:
    scale = (setup.tolerance / tuning.PASS_REFERENCE_TOLERANCE) ** tuning.PASS_TARGET_POWER
    scale *= passes.LOW_START_TARGET if _is_low(setup, state) else 1.0
    return float(tuning.PASS_TARGET * scale * tuning.PASS_TARGET_FACTOR[setup.grid.dimension])


def _first_pass(setup: Setup) -> IntegrationState:
    time, fixed = setup.case.time, setup.case.solver.order
    assert time is not None
    interval = (time.output_interval or time.end / 20) / setup.problem.scales.time
    if setup.model.declaration.fronts:
        return front_passes.first_pass(setup, interval)
    grid = refinement.first_grid(setup)
    order = first_order(setup) - (grid.dimension == 3 or _starts_low(setup))
    if grid.dimension == 3 and grid.base.edges and not setup.model.declaration.relaxation:
        # Few cells of high order give the most accuracy for the size of their factors.
        small = cost.unknowns(setup, grid, order + 2) < tuning.PASS_HIGH_ORDER_UNKNOWNS
        order += 1 + (small and setup.tolerance < tuning.FIRST_STEP_TOLERANCE)
    order = fixed - 1 if fixed else order
    return IntegrationState(
        grid, max(2, order), min(setup.tolerance, tuning.FIRST_STEP_TOLERANCE), interval
    )


def _regridded(setup: Setup, state: IntegrationState, broke_down: bool = False) -> IntegrationState:
    """The pass again, on a grid with room for the flow to sharpen further."""
    (cells, indicator), aim = (
        state.indicator(),
        _indicator_target(setup, state) / tuning.REGRID_MARGIN,
    )
    if broke_down:
        worst = refinement.worst(cells, indicator)
        aim = min(aim, worst / tuning.PASS_REFINEMENT)
    # Parts that are smooth so far may not stay so.
    indicator = refinement.at_least(cells, indicator, aim) if state.grid.base.edges else indicator
    grid = refinement.adapted(setup, cells, indicator, state.order, aim)
    # A plane flow that has outgrown two meshes is so sensitive that this order would not do.
    sensitive = state.regrids == 1 and state.number == 1 and grid.dimension == 2
    higher = sensitive and state.order + 1 < (setup.case.solver.order or _highest_order(grid))
    return IntegrationState(
        grid,
        state.order + int(higher),
        state.tolerance,
        state.interval,
        state.number,
        state.regrids + 1,
        state.earlier,
    )


def _coarser_pass(setup: Setup, state: IntegrationState) -> dict[str, Any]:
    """A pass of one order less and longer steps, to judge this one by."""
    step = {"longest_step": state.earlier.get("longest_step")}
    below = IntegrationState(
        state.grid,
        state.order - 1,
        tuning.STEP_TIGHTENING * state.tolerance,
        state.interval,
        earlier=step,
    )
    integration = TimeIntegration(setup, below, Recorder())
    try:
        integration.run(math.inf)
        return TimeErrorEstimate(setup, integration).for_next_pass()
    finally:
        integration.release()


def _highest_order(grid: Grid) -> int:
    if grid.dimension == 3:
        return tuning.PASS_HIGHEST_ORDER_3D - (not grid.base.edges)
    if grid.base.edges:
        return tuning.PASS_HIGHEST_ORDER_LATTICE
    return tuning.PASS_HIGHEST_ORDER_UNSTRUCTURED


def _pass_after(
    state: IntegrationState, grid: Grid, order: int, earlier: dict[str, Any]
) -> IntegrationState:
    tolerance = state.tolerance / tuning.STEP_TIGHTENING
    return IntegrationState(
        grid, order, tolerance, state.interval, state.number + 1, earlier=earlier
    )


def _next_pass(
    setup: Setup, state: IntegrationState, estimated: TimeErrorEstimate
) -> IntegrationState:
    """The start of a pass with shorter steps, and a higher order or a finer grid."""
    grid, order, error_ratio = state.grid, state.order, estimated.error_ratio
    name = report.named(setup, estimated.worst)
    excess = (
        f"{error_ratio:.3g} times what the tolerance allows"
        if error_ratio < math.inf
        else "not known"
    )
    stalled = (
        state.number > tuning.STALLED_AFTER
        and not estimated.may_accept_swings
        and tuning.STALLED_SHARE * state.earlier.get("misses", math.inf) < error_ratio < math.inf
    )
    if stalled or state.number >= tuning.MOST_PASSES:
        raise NotSolvedError(
            f"after {state.number} passes the error in {name} is {excess}. A chaotic flow has no "
            "sharp value at one instant: set [time] average_from. Otherwise try a looser --tol"
        )
    if (setup.problem.end or 0.0) > MOST_STEPS * (estimated.longest_step or math.inf):
        raise NotSolvedError(
            "the flow is unstable, and [time] end is too far to follow its oscillation to. Give "
            "an earlier end, or use --settle"
        )
    highest = setup.case.solver.order or _highest_order(grid)
    if setup.adaptive and (finer := refinement.at_fronts(setup, estimated.snapshot)) is not None:
        grid = finer
    elif setup.adaptive and (order >= highest or tuning.PASS_REFINE_ABOVE < error_ratio < math.inf):
        cells, indicator = state.indicator()
        grid = refinement.adapted(
            setup,
            cells,
            indicator,
            order,
            refinement.worst(cells, indicator) / tuning.PASS_REFINEMENT,
        )
    elif order >= highest and state.number > 1:
        if error_ratio < math.inf:
            raise NotSolvedError(f"on the fixed mesh the error in {name} is {excess}")
        # Only the steps were at fault. The same order runs again, and is judged afresh.
        step = {"longest_step": estimated.longest_step}
        return _pass_after(state, grid, order, step)
    elif setup.adaptive:
        excess_at = refinement.corner_excess(setup, *state.indicator())
        grid = corners.deepened(setup, grid, excess_at)
    # Order 2 on a fixed mesh has nothing below it to be judged against.
    if order < highest or grid is state.grid:
        order += 1
    earlier = estimated.for_next_pass()
    return _pass_after(state, grid, order, earlier)


def _so_far(setup: Setup, state: IntegrationState, integration: TimeIntegration | None) -> Result:
    """The values of the last whole pass, if a checkpoint holds them, or else those reached."""
    if comparable(setup, earlier := state.earlier):
        values, errors = earlier["values"], earlier.get("errors", {})
        unknowns = earlier.get("unknowns", 0)
        return report.result_of(setup, "transient", values, errors, None, {}, unknowns, NOT_CHECKED)
    if integration is None:
        return report.result_of(setup, "transient", {}, {}, None, {}, 0, NOT_CHECKED)
    history = {name: np.array(column) for name, column in integration.state.history.items()}
    values = {name: column[-1] for name, column in history.items() if np.isfinite(column[-1])}
    reached = values.pop("time") * setup.problem.scales.time
    tables, unknowns = {"history": history}, integration.discrete.unknowns
    result = report.result_of(
        setup,
        "transient",
        values,
        {},
        integration.ranges.clipped_fields(integration.fields()),
        tables,
        unknowns,
        NOT_CHECKED,
    )
    result.parameters |= {"time_reached": reached} | integration.ranges.reached(
        integration.snapshot
    )
    if reached < (asked := integration.settings.end) * (1 - 1e-9):
        result.parameters["time_asked"] = asked
    return result
