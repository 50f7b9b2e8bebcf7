"""The steady states of a case, and the diagram of their branches."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fem_convection.adapt import cost
from fem_convection.adapt.continuation import first_order
from fem_convection.case.schema import Case
from fem_convection.errors import InputError, NotSolvedError
from fem_convection.out_of_memory import as_not_solved
from fem_convection.postprocess import report
from fem_convection.postprocess.diagnostics import Diagnostics
from fem_convection.postprocess.lines import is_sample
from fem_convection.postprocess.presentation.branches import BIFURCATION
from fem_convection.postprocess.result import Quantity, Result, Stability, Table
from fem_convection.setup.setup import Setup
from fem_convection.studies.branches import tuning
from fem_convection.studies.branches.bifurcations import UNRESOLVED, Bifurcation, Refiner
from fem_convection.studies.branches.diagram import Diagram
from fem_convection.studies.branches.guesses import deflate
from fem_convection.studies.branches.level import Level
from fem_convection.studies.branches.states import States
from fem_convection.studies.design.journal import Journal, column
from fem_convection.studies.design.shown import main_quantities
from fem_convection.studies.properties.properties import with_reached_properties
from fem_convection.studies.properties.property_errors import SLOPE_SAFETY
from fem_convection.studies.steady import solve_steady
from fem_convection.studies.sweep import other_warnings

MORE_MAY_EXIST = (
    "more steady states may exist, since no search can show that it has found them all. Mirror "
    "images are counted once"
)
_MOST_SHOWN = 4


def refuse_case(case: Case) -> None:
    """What can be refused before the geometry is read."""
    if case.time is not None:
        raise InputError("branches finds steady flows: remove the [time] table")
    if case.solver.settle:
        raise InputError("branches finds steady flows: remove [solver] settle")
    if case.geometry.surround is not None:
        raise InputError(
            "branches does not take [geometry] surround, since other states would depend on where "
            "the fluid is cut off. Draw the room round the part"
        )


def refuse_setup(setup: Setup, lowest: float | None) -> None:
    """What the search, or a diagram down to `lowest`, could not do."""
    if setup.grid.periods:
        raise InputError(
            "branches does not take periodic sides, along which a pattern has endless copies. "
            'Solve half a period between insulated walls with velocity = "free-slip"'
        )
    if setup.model.declaration.averaged:
        raise InputError(
            "branches does not take a model of turbulence, whose steady states are only means. "
            'For the laminar states, write [turbulence] model = "laminar"'
        )
    if lowest is None:
        return
    motion, (_, target, _), symbol = setup.model.motion, setup.control, setup.control.symbol
    if not 0 < lowest < target:
        raise InputError(
            f"the diagram runs from --min-ra up to the case's own {symbol} = {target:g}, so "
            f"--min-ra must be positive and below that, not {lowest:g}"
        )
    causes = {
        "only the flow through its openings fixes a level": motion.unheld,
        "it has both a Marangoni surface and a moving wall, in real units": motion.marangoni
        and motion.through.moving
        and setup.problem.scales.dimensional,
        "it has an emissivity in 3-D, whose rays spoil its symmetry": setup.grid.dimension == 3
        and setup.problem.emissivities is not None,
        "each state would give its fluid other properties (give them as numbers in [fluid])": (
            _properties_unknown(setup)
        ),
    }
    for cause in (cause for cause, holds in causes.items() if holds):
        raise InputError(
            f"branches cannot draw this case's diagram, since {cause}. Without --min-ra it still "
            "finds the states"
        )


def _properties_unknown(setup: Setup) -> bool:
    fluid = setup.problem.fluid
    return fluid is not None and fluid.material.varies and fluid.wall_range is None


def _with_own_properties(setup: Setup) -> Setup:
    """With the fluid's properties at the temperatures that an ordinary run reaches."""
    tried = [setup]

    def study(each: Setup) -> Result:
        tried.append(each)
        return solve_steady(replace(each, warnings=list(each.warnings)))

    try:
        rough = {"solver.stability": False, "solver.tolerance": 1e-2}
        with_reached_properties(replace(setup, case=setup.case.replace(rough)), study)
    except NotSolvedError:
        setup.check_stop()
    fluid = tried[-1].problem.fluid
    return setup if fluid is None else setup.on_basis(fluid.basis)


def _for_search(setup: Setup, diagram: bool) -> Setup:
    """On few unknowns. A diagram is in the number that `onset` would raise."""
    if setup.case.solver.cells is not None and cost.costly(setup, setup.grid, first_order(setup)):
        setup = setup.unfixed()
    # In real units Ra and Ma both grow with the temperature difference.
    together = setup.model.motion.marangoni and setup.problem.scales.dimensional
    held = diagram and bool(setup.problem.rayleigh) and not together
    return replace(setup, hold_walls=held, warnings=[])


def find_branches(setup: Setup, lowest: float | None, journal: Journal) -> Result:
    """The states at the case's own Ra; and given the `lowest` Ra, the diagram up from there."""
    journal.lead = main_quantities(setup.case)
    level = diagram = states = failure = None
    try:
        with as_not_solved(setup.comm):
            setup = _with_own_properties(setup) if _properties_unknown(setup) else setup
            level = Level(_for_search(setup, lowest is not None))
            states = States(setup, level, journal)
            diagram = Diagram(level, states.add, lowest or math.inf)
            diagram.after_branch = partial(_locate, diagram, Refiner(level.discrete), journal)
            _search(level, states, diagram)
    except NotSolvedError as error:
        failure = str(error)
    journal.begin()
    result = _result(setup, journal)
    if level is not None and states is not None and diagram is not None:
        result.warnings += _gaps(states, diagram)
        missed = _add_diagram(result, diagram) if lowest is not None else None
        failure = failure or missed
        level.discrete.release()
    if short := [str(r.settings["state"]) for r in journal.rows if r.result.status != "converged"]:
        failure = failure or f"the bars of state {', '.join(short)} are too wide"
    if failure or not journal.rows:
        cause = failure or "no steady state was found"
        raise report.failure(result, f"{cause}. What was found until then is saved.")
    return result


def _search(level: Level, states: States, diagram: Diagram) -> None:
    def met(x: np.ndarray) -> None:
        states.add(x)
        if level.target:
            diagram.from_state(x)

    if level.ordinary is not None:
        states.add(level.ordinary)
    if level.target:
        diagram.from_weak_flow()
    if level.ordinary is not None:
        met(level.ordinary)
    states.incomplete = deflate(level, states.rough, met, diagram.further_up)


def _locate(diagram: Diagram, refine: Refiner, journal: Journal) -> None:
    """Give the new bifurcations their bars, and store their table so far."""
    journal.begin()
    refine(_in_range(diagram, tuning.CEILING))
    if (rows := _bifurcations(diagram)) and journal.options.comm.rank == 0:
        with suppress(OSError):  # it fails again at the end, and is reported then
            journal.store.write("bifurcations", _table(rows))


def _in_range(diagram: Diagram, slack: float = 1.0) -> list[Bifurcation]:
    low, high = diagram.shown_from / slack, diagram.level.target * slack
    inside = (each for each in diagram.bifurcations if low <= each.parameter.value <= high)
    return sorted(inside, key=lambda each: each.parameter.value)


def _result(setup: Setup, journal: Journal) -> Result:
    verdict = Stability(reason="each state has its own verdict in states.csv")
    results = [row.result for row in journal.rows]
    size = max((each.unknowns for each in results), default=0)
    result = report.result_of(setup, "branches", {}, {}, None, {}, size, verdict)
    result.tables["states"] = table = journal.table()
    units = {name: each.unit for own in results for name, each in own.quantities.items()}
    names = [n for n in (*journal.lead, "kinetic_energy") if n in units and np.any(table[n])]
    # A column that only repeats another, or that is the same for every state, says nothing.
    shown: list[str] = []
    for name in names:
        values = np.abs(table[name])
        same = (np.allclose(values, np.abs(table[each]), rtol=1e-3) for each in shown)
        shown += [] if any(same) or (len(values) > 1 and np.allclose(values, values[0])) else [name]
    result.parameters |= {"keys": ["state"], "states": len(results), "caveat": MORE_MAY_EXIST}
    result.parameters["shown"] = {name: units[name] for name in (shown or names)[:_MOST_SHOWN]}
    pairs = [(f"state {row.settings['state']}", row.result) for row in journal.rows]
    result.warnings = other_warnings(pairs, "state", "states.csv") if pairs else result.warnings
    if any(each.uncertainty for each in setup.case.parameters.values()):
        result.warnings.append(
            "The uncertainty of the inputs is not carried to these states. To have it for one, "
            "run the case.toml in its folder."
        )
    return result


def _gaps(states: States, diagram: Diagram) -> list[str]:
    """What the search has had to leave."""
    said = [f"A further state was met but is not listed: {cause}." for cause in states.doubtful]
    if states.incomplete:
        said.append(
            "At least one more steady state exists, which was not found: the counts of growing "
            "modes of these states do not add up as those of all states must."
        )
    if diagram.lost:
        places = ", ".join(dict.fromkeys(f"{each:.4g}" for each in sorted(diagram.lost)))
        said.append(
            f"Some branches could not be followed beyond {diagram.level.setup.control.symbol} = "
            f"{places}, so the states that they lead to may be missing."
        )
    if diagram.cut_short or len(states.rough) >= tuning.MOST_STATES:
        said.append(
            f"The search stops at {tuning.MOST_STATES} states or {tuning.MOST_BRANCHES} branches, "
            "and this case has more. A lower Ra has fewer."
        )
    return list(dict.fromkeys(said))


def _curves(diagram: Diagram) -> Table:
    """A row for each state along each branch, as the level of the search has it."""
    discrete, setup = diagram.level.discrete, diagram.level.setup
    diagnostics, rows = Diagnostics(discrete), []
    for number, curve in enumerate(diagram.curves, 1):
        for point, growing, rate in curve:
            discrete.system.parameter.value = point.parameter
            residual = discrete.system.residual(point.x)
            values = diagnostics.running(discrete.snapshot(point.x), residual)
            rows.append(
                {"branch": number, setup.control.number: point.parameter}
                | {"growing_modes": growing, "growth_rate": rate}
                | values
            )
    diagnostics.release()
    return report.converted(setup, {n: v for n, v in _table(rows).items() if not is_sample(n)})


def _table(rows: list[dict[str, Any]]) -> Table:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: column([row.get(name) for row in rows]) for name in names}


def _bifurcations(diagram: Diagram) -> list[dict[str, Any]]:
    """A row for each one within the range, in the user's units."""
    setup, found = diagram.level.setup, _in_range(diagram)
    number, fluid = setup.control.number, setup.problem.fluid
    # The fluid's laws are fitted, which no order mends.
    misfit = SLOPE_SAFETY * fluid.misfit if fluid else 0.0
    rate, rows = 1 / setup.problem.scales.time, []
    for place, each in enumerate(found, 1):
        at, frequency = (
            Quantity(factor * q.value, q.error and factor * (q.error + misfit * q.value))
            for q, factor in ((each.parameter, 1.0), (each.frequency, rate))
        )
        rows.append(
            {"bifurcation": place, "kind": each.kind, "branch": each.branch}
            | {number: at.value, f"{number}.error": at.error}
            | {"angular_frequency": frequency.value, "angular_frequency.error": frequency.error}
            | {"other_growing_modes": each.index}
        )
    return rows


def _add_diagram(result: Result, diagram: Diagram) -> str | None:
    """Add the branches and the bifurcations. Says if some of those miss the tolerance."""
    setup, found, rows = diagram.level.setup, _in_range(diagram), _bifurcations(diagram)
    number = setup.control.number
    for place, row in enumerate(rows, 1):
        result.quantities[f"{BIFURCATION}{place}"] = Quantity(row[number], row[f"{number}.error"])
    result.parameters |= {"control": number, "bifurcations": rows}
    result.parameters[f"{number}_range"] = [diagram.shown_from, diagram.level.target]
    if diagram.curves:
        result.tables["branches"] = _curves(diagram)
    if rows:
        result.tables["bifurcations"] = _table(rows)
    if any(each.kind == UNRESOLVED for each in found):
        result.warnings.append(
            "At an unresolved bifurcation a mode begins or ceases to grow, but the place is known "
            "only to about 1%. It is usually a pitchfork that the mesh, or a slight asymmetry of "
            "the case, has broken."
        )
    wide = [
        str(place)
        for place, each in enumerate(found, 1)
        if each.kind != UNRESOLVED and not each.within(setup.tolerance)
    ]
    return f"the bar of bifurcation {', '.join(wide)} is missing or too wide" if wide else None
