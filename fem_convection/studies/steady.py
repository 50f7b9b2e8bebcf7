"""A steady flow to a tolerance: reach the target coarsely, then climb a ladder of orders."""

import math

import numpy as np

from fem_convection.errors import NotSolvedError
from fem_convection.measures.snapshot import Snapshot
from fem_convection.measures.tracers import carried
from fem_convection.studies import meshing, report, sizing
from fem_convection.studies.ladder import Ladder, Rung, measured
from fem_convection.studies.result import Result, Stability, Table
from fem_convection.studies.route import Route, first_order
from fem_convection.studies.setup import Setup, prepare
from fem_convection.studies.verdict import judge

_ADVICE = (
    "Try a looser --tol, more memory or a lower Ra. If the flow is unsteady in nature, add a "
    "[time] table."
)


def _fitted(route: Route) -> None:
    """Give the target a grid on which two more orders should meet the tolerance."""
    setup = route.setup
    if not setup.adaptive or not route.level.grid.edges:
        return
    aim = 2e-3 * (setup.tolerance / 1e-4) ** 0.35 * (1 if setup.grid.dimension == 2 else 6)
    if setup.problem.model == "navier-stokes":
        # In a liquid metal, eddies too weak to look rough still steer the main flow.
        aim *= min(1.0, setup.problem.prandtl / 0.3) ** 0.8
    # Thin layers leave a stratified core, whose faint ripples carry much buoyancy.
    aim *= min(1.0, 3e6 / (setup.problem.strength + 1)) ** 0.4
    aim = min(aim, route.too_rough)
    for slack in (1.5, 3, 6):
        grid = route.level.grid
        rough = meshing.weighted_roughness(setup, route.snapshot())
        if meshing.worst(grid, rough) < slack * aim:
            return
        if not route.move(meshing.adapted(setup, grid, rough, route.level.order, aim)):
            return


def _path_lines(setup: Setup, rung: Rung) -> dict[str, Table]:
    tracers = setup.case.tracers
    if tracers is None:
        return {}
    # By default, about one circuit of the domain at the typical speed.
    speed = math.sqrt(2 * rung.values["kinetic_energy"]) + 1e-6
    circuit = 2 * float(setup.grid.extent.sum()) / speed
    duration = tracers.duration / setup.problem.scales.time if tracers.duration else circuit
    path = carried(setup.tracer_starts(), lambda _: rung.snapshot, duration)
    return {"paths": report.path_table(np.linspace(0, duration, len(path)), path)}


def _result(
    setup: Setup, rung: Rung, errors: dict[str, float | None], stability: Stability
) -> Result:
    values = dict(rung.values)
    if "rolls" in values and values["psi_max"] <= (errors.get("psi_max") or 0):
        values["rolls"] = 0
    snapshot = rung.gauges.with_true_pressure(rung.snapshot)
    tables = rung.gauges.tables(snapshot) | _path_lines(setup, rung)
    rung.level.release()
    result = report.result_of(
        setup, "steady", values, errors, snapshot, tables, rung.level.unknowns, stability
    )
    result.parameters |= rung.level.linear_work()
    return result


def solve_steady(
    setup: Setup, neighbour: tuple[Snapshot, float] | None = None
) -> tuple[Result, Snapshot]:
    """The result, and its snapshot in the equations' units for a neighbouring case to start on."""
    result, snapshot = _solve(setup, neighbour)
    fluid, problem = setup.case.fluid, setup.problem
    for _ in range(3 if fluid is not None and not problem.bounded else 0):
        # The temperatures were not known beforehand, so the properties are taken again.
        assert result._snapshot is not None
        kelvin = result._snapshot.fields["temperature"]
        setup = prepare(setup.case, setup.options, (float(kelvin.min()), float(kelvin.max())))
        if math.isclose(problem.rayleigh, setup.problem.rayleigh, rel_tol=setup.tolerance):
            break
        problem = setup.problem
        result, snapshot = _solve(setup, None)
    return result, snapshot


def _solve(setup: Setup, neighbour: tuple[Snapshot, float] | None) -> tuple[Result, Snapshot]:
    # A large fixed mesh is solved once, from the answer on a mesh of our own choice.
    solver = setup.case.solver
    order = solver.order or first_order(setup)
    guided = solver.cells is not None and sizing.costly(setup, setup.grid, order)
    guide = setup.unfixed() if guided else setup
    target, ladder, route = setup.problem.rayleigh, Ladder(guide), None
    try:
        # Near a change of pattern, a quick route can end on a state that only nearly balances.
        for careful in (False, True):
            route = Route(guide, None if guided else neighbour, careful)
            route.start(target, neighbour)
            route.reach(target)
            _fitted(route)
            first = ladder.solved(route.level, route.x)
            if first is not None or route.careful:
                break
            route.level.release()
        if first is None:
            raise NotSolvedError("Newton's method stalled at the target")
        rung = ladder.climb(first)
        stability = judge(guide, ladder)
        if guided:
            known, ladder = ladder, Ladder(setup)
            rung = ladder.beside(known, order)
    except NotSolvedError as failure:
        raise _with_best(setup, route, ladder, str(failure)) from None
    assert ladder.best is not None
    for each in ladder.rungs:
        each.level.release()
    return _result(setup, rung, ladder.best[1], stability), rung.snapshot


def _with_best(setup: Setup, route: Route | None, ladder: Ladder, cause: str) -> NotSolvedError:
    """The failure, with how far the run got and the best that it has."""
    unchecked = Stability(reason="the steady flow was not solved to the tolerance")
    if ladder.best is not None:
        rung, errors, misses, name = ladder.best
        if errors and misses > 1:
            cause += (
                f"; on {rung.level.unknowns:,} unknowns the error in {report.named(setup, name)} "
                f"is {misses:.3g} times what the tolerance allows"
            )
        result = _result(setup, rung, errors, unchecked)
    elif route is not None:
        system = route.level.system
        system.parameter.value = route.rayleigh
        rung = measured(route.level, route.x, system.residual(route.x))
        result = _result(setup, rung, {}, unchecked)
        result.parameters["rayleigh_reached"] = route.rayleigh
        cause += f"; the saved values are for Ra = {route.rayleigh:.4g}, with no error bars"
    else:
        result = report.result_of(setup, "steady", {}, {}, None, {}, 0, unchecked)
    return report.failure(result, f"{cause}. {_ADVICE}")
