"""The Rayleigh number at which a steady flow loses its stability; with none, the Ma or Pe."""

import math
from dataclasses import replace

import numpy as np

from fem_convection.errors import InputError, NotSolvedError
from fem_convection.model.names import RAYLEIGH
from fem_convection.out_of_memory import as_not_solved
from fem_convection.postprocess import report
from fem_convection.postprocess.diagnostics import Diagnostics
from fem_convection.postprocess.result import Quantity, Result, Stability, Table
from fem_convection.setup.setup import Setup
from fem_convection.studies.stability.branch_sample import mode_shape
from fem_convection.studies.stability.limit_search import LimitSearch
from fem_convection.studies.stability.neutral_curve import neutral_curve
from fem_convection.studies.stability.wave_limit import WaveLimitSearch
from fem_convection.studies.stability.waves import feels_radiation, why_unjudged

# By default the search covers this factor either way from the case's own Ra.
DEFAULT_REACH = 1000.0
# The search for the first instability goes down to this share of the range's lower end.
_NEARLY_ZERO = 1e-6
# It stops at this share of a limit that is known, so as not to find that one again.
_SHORT_OF = 0.98


def find_onset(setup: Setup, limits: tuple[float | None, float | None] = (None, None)) -> Result:
    """The limit of stability, sought from the case's own Ra and within `limits`."""
    setup = _with_control(setup)
    kind = WaveLimitSearch if _searches_waves(setup) else LimitSearch
    start, symbol = setup.control.target, setup.control.symbol
    low = limits[0] or start / DEFAULT_REACH
    high = limits[1] or max(min(DEFAULT_REACH * start, 1e9), 10 * start)
    if not 0 < low <= start <= high:
        raise InputError(
            f"the search starts at the case's {symbol} = {start:g}, which must be positive and "
            f"within the range from {low:g} to {high:g}"
        )
    search, tables = None, {}
    try:
        with as_not_solved(setup.comm):
            search = kind(setup, (low, high))
            found = _run(search, start)
    except NotSolvedError as error:
        raise report.failure(_result(setup, search, {}), f"{error}.") from None
    if found and kind is WaveLimitSearch:
        try:
            with as_not_solved(setup.comm):
                tables["neutral_curve"] = neutral_curve(search)
        except NotSolvedError as error:
            setup.warnings.append(f"The neutral curve was not found: {error}.")
    result = _result(setup, search, tables)
    result.parameters[f"{setup.control.number}_range"] = [low, high]
    if not found:
        rates = [row["growth_rate"] for row in search.diagram]
        state, span = ("stable", (start, high)) if rates[0] < 0 else ("unstable", (low, start))
        result.status = "no-onset"
        advice = "" if search.runs_away else " Widen the range with --min-ra or --max-ra."
        result.warnings.append(
            f"No loss of stability was found: the steady flow is {state} from {symbol} = "
            f"{span[0]:g} to {span[1]:g}.{advice}"
        )
    _add_first(result, search, found)
    return result


def _with_control(setup: Setup) -> Setup:
    """The setup with the parameter that an experiment would raise, and the others held."""
    motion = setup.model.motion
    if setup.model.declaration.averaged:
        raise InputError(
            "onset finds where a laminar flow loses its stability, and this flow is modelled as "
            "turbulent: remove [turbulence], and start from a lower Ra"
        )
    if motion.unheld:
        raise InputError(
            f"onset starts from conduction, but only the flow through the openings fixes the "
            f"{motion.unheld[0]} level. Give a wall a fixed value, or use sweep, which has a "
            "verdict for each point"
        )
    if not (motion.marangoni and setup.problem.scales.dimensional):
        return replace(setup, hold_walls=bool(setup.problem.rayleigh))
    # In real units Ra and Ma both grow with the temperature difference.
    if motion.through.moving:
        raise InputError(
            "onset in real units raises the temperature difference, and cannot do so under a "
            "surface-tension stress while a wall has a velocity too. Use sweep, which has a "
            "verdict for each point"
        )
    return setup


def _searches_waves(setup: Setup) -> bool:
    asked = setup.case.solver.third_dimension
    if setup.grid.dimension == 3 or not (setup.grid.axisymmetric if asked is None else asked):
        return False
    if (cause := why_unjudged(setup)) is not None:
        if asked:
            raise InputError(f"onset --third-dimension cannot search this case: {cause}")
        setup.warnings.append(f"Only axisymmetric disturbances were searched: {cause}.")
        return False
    if not feels_radiation(setup):
        return True
    cause = "radiation is not modelled for disturbances that vary along z or round the axis"
    if asked:
        raise InputError(f"onset --third-dimension does not take an emissivity: {cause}")
    setup.warnings.append(
        f"Only axisymmetric disturbances were searched, and others may set in sooner: {cause}."
    )
    return False


def _run(search: LimitSearch, start: float) -> bool:
    continuation = search.continuation
    if continuation.can_rest and (terms := search.setup.model.declaration.nonlinear_at_rest):
        raise InputError(
            f"onset cannot judge a fluid at rest with {terms[0]}, which stays nonlinear however "
            "weak the flow is. Leave that out, or sweep down in Ra from a flow"
        )
    # Waves may forestall any pattern in the plane, so one is followed only if it is asked for.
    unguided = isinstance(search, WaveLimitSearch) and not search.setup.model.has_initial
    if continuation.can_rest and (unguided or search.runs_away):
        return search.along_rest(start)
    continuation.start(start)
    continuation.reach(start)
    return search.along_rest(start) if continuation.resting else search.along_flow()


def _first_limit(search: LimitSearch, found: bool) -> LimitSearch | None:
    """The search that finds the first instability as Ra rises from zero, if any does."""
    setup, (low, high) = search.setup, search.limits
    start, stable = setup.control.target, search.diagram[0]["growth_rate"] < 0
    if search.resting and (found or stable):
        return search if found else None
    if search.continuation.can_rest:
        below = type(search)(setup, (_NEARLY_ZERO * low, high))
        first = below.along_rest(min(start, below.continuation.critical / 2))
    else:
        # Above this Ra, the branch from conduction has been checked already.
        top = start if stable else low
        if found and not (stable and not setup.model.has_initial):
            top = _SHORT_OF * search.critical
        below = type(search)(setup, (_NEARLY_ZERO * low, top))
        below.continuation.start(top, use_initial=False)
        first = below.along_flow()
    below.release()
    if not first and below.diagram[0]["growth_rate"] >= 0:
        raise NotSolvedError(
            f"the flow is unstable even at {search.symbol} = {below.limits[0]:.3g}"
        )
    if first and found:
        bars = sum(each.critical_error or 0 for each in (search, below))
        first = abs(below.critical - search.critical) > bars
    return below if first else search if found else None


def _add_first(result: Result, search: LimitSearch, found: bool) -> None:
    """Give the first instability too, and say so if it is not the one that was found."""
    if search.runs_away:
        growth = search.without_buoyancy.growth / search.setup.problem.scales.time
        result.warnings.append(
            f"The fluid at rest is unstable even at {search.symbol} = 0, with a growth rate of "
            f"{growth:.4g}: its heat runs away, as it does where a source or flux grows with T. "
            f"So no {search.symbol} marks the first instability."
        )
        return
    try:
        with as_not_solved(search.setup.comm):
            first = _first_limit(search, found)
    except NotSolvedError as error:
        result.warnings.append(f"The first instability was not found, and may lie lower: {error}.")
        return
    if first is None:
        return
    bar = first.critical_error
    name = f"first_critical_{search.setup.control.number}"
    result.quantities[name] = Quantity(float(first.critical), None if bar is None else float(bar))
    if first is search:
        return
    event = "the flow that grows from conduction first loses its stability"
    if first.resting:
        event = "convection sets in from rest"
    manner = ", as an oscillation," if first.orders[-1].values["angular_frequency"] else ""
    opening = "There is an instability outside the part of the branch that was searched"
    if found:
        opening = (
            f"{search.symbol} = {search.critical:.5g} is not the first instability but that of a "
            "later flow"
        )
    result.warnings.append(
        f"{opening}: {event}{manner} at {search.symbol} = {first.critical:.5g} ({name})."
    )


def _result(setup: Setup, search: LimitSearch | None, tables: dict[str, Table]) -> Result:
    stability = Stability(reason="the search failed before the first state was checked")
    if search is None or not search.diagram:
        return report.result_of(setup, "onset", {}, {}, None, {}, 0, stability)
    first, rows = search.diagram[0], search.diagram
    verdict = "stable" if first["growth_rate"] < 0 else "unstable"
    stability = Stability(verdict, first["growth_rate"], first["angular_frequency"])
    if isinstance(search, WaveLimitSearch):
        stability = search.at_start or stability
    table = {name: np.array([row.get(name, math.nan) for row in rows]) for name in first}
    table["stable"] = (table["growth_rate"] < 0).astype(int)
    values, mode, discrete = {}, None, search.continuation.discrete
    if search.orders:
        top = search.orders[-1]
        values, mode, discrete = top.values, mode_shape(top), top.discrete
        # A wave's flow leaves the plane, and so has no stream function.
        if top.waves is None:
            diagnostics = Diagnostics(discrete)
            mode = diagnostics.with_stream_function(mode)
            diagnostics.release()
        peak = max(mode.magnitude(scalar.name) for scalar in setup.model.scalars)
        mode = mode.adding(**{name: field / peak for name, field in mode.fields.items()})
    search.release()
    tables = {"branch": table} | tables
    result = report.result_of(
        setup, "onset", values, search.errors, None, tables, discrete.unknowns, stability
    )
    if setup.control.number != RAYLEIGH:
        result.parameters["control"] = setup.control.number
    if mode is not None:
        _add_companions(result, search)
        labels = (report.level_label(o.discrete.order, o.discrete.unknowns) for o in search.orders)
        orders = zip(labels, (each.values for each in search.orders), strict=True)
        report.add_convergence(result, setup, list(orders)[-4:])
        # A mode has no size of its own, so only its geometry takes the case's units.
        result._snapshot = report.user_snapshot(setup, mode, with_units=False)
        result.parameters["onset"] = "oscillatory" if values["angular_frequency"] else "steady"
    return result


def _add_companions(result: Result, search: LimitSearch) -> None:
    """The critical wave number, and what else was raised with the parameter of the search."""
    setup, top = search.setup, search.orders[-1]
    if top.wave_number is not None:
        change = np.ptp([each.wave_number or 0 for each in search.orders[-2:]])
        error = float(change + top.wave_number_error)
        result.quantities["wave_number"] = report.wave_number(setup, top.wave_number, error)
    motion, (_, own, number) = setup.model.motion, setup.control
    numbers = {
        "marangoni": abs(motion.marangoni),
        "peclet": motion.through.moving and motion.through.fastest,
    }
    for name, value in numbers.items() if not setup.hold_walls else ():
        if value and name != number:
            error = (search.critical_error or 0.0) * value / own
            result.quantities[f"critical_{name}"] = Quantity(search.critical * value / own, error)
