"""Explicit steps: their residual and solves are the system's, and they agree with implicit ones."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import ufl

from fem_convection import Case, NotSolvedError, solve
from fem_convection.adapt.marching import March
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.discrete.imex_system import ImexSystem
from fem_convection.discrete.linalg.congruent_cells import kinds_of_cells
from fem_convection.model.declaration import Declaration, Term
from fem_convection.parallel import MPI
from fem_convection.setup.setup import Options, prepare
from tests.discrete.test_jacobian import random_vectors, small_case
from tests.discretised import discretised
from tests.helpers import FROM_BELOW, ROOT, SIDE_HEATED, cavity, run

START = {"initial": {"temperature": "x"}, "time": {"end": 0.02}}
FIXED, DRAG = {"cells": 4}, {"model": "darcy"}


def drawn(**flow):
    Path("square.geo").write_text(
        'SetFactory("OpenCASCADE"); Mesh.MeshSizeMin = 0.3; Mesh.MeshSizeMax = 0.3;'
        "Rectangle(1) = {0, 0, 0, 1, 1};"
        'Physical Curve("left") = {4}; Physical Curve("right") = {2};'
    )
    return cavity(flow.pop("ra", 1e4), flow=flow, geometry={"file": "square.geo"}, **START)


CASES = {
    "air": lambda: cavity(3e4, solver=FIXED, **START),
    "thinning": lambda: cavity(1e4, flow={"viscosity": "exp(-0.7*T)"}, solver=FIXED, **START),
    "very thinning": lambda: cavity(1e4, flow={"viscosity": "exp(-2*T)"}, solver=FIXED, **START),
    "stokes": lambda: cavity(1e4, flow={"model": "stokes"}, solver=FIXED, **START),
    "darcy": lambda: cavity(200, flow={"model": "darcy"}, solver=FIXED, **START),
    "weak drag": lambda: cavity(200, flow=DRAG | {"forchheimer": 2e-3}, solver=FIXED, **START),
    "strong drag": lambda: cavity(3000, flow=DRAG | {"forchheimer": 0.3}, solver=FIXED, **START),
    "drag from rest": lambda: cavity(
        2000,
        FROM_BELOW,
        DRAG | {"forchheimer": 0.1, "viscosity": "0.5*exp(-0.5*T)"},
        FIXED,
        **START | {"initial": {"temperature": "1 - y + 1e-3*sin(pi*y)*cos(pi*x)"}},
    ),
    "triangles": drawn,
    "darcy on triangles": lambda: drawn(ra=200, model="darcy"),
    "darcy round a block": lambda: cavity(
        200,
        flow={"model": "darcy"},
        regions={"block": {"box": [[0.3, 0], [0.6, 0.7]], "model": "solid", "conductivity": 3}},
        solver=FIXED,
        **START,
    ),
    "solute": lambda: cavity(
        1e4,
        {"left": {"temperature": 0, "concentration": 1}, "right": {"temperature": 1}},
        solute={"lewis": 3, "buoyancy_ratio": 0.5},
        solver=FIXED,
        **START,
    ),
    "shaken lid": lambda: cavity(
        1e3, SIDE_HEATED | {"top": {"velocity": ["80*x*(1-x)*sin(200*t)", 0]}}, None, FIXED, **START
    ),
    "open top": lambda: cavity(
        1e4, SIDE_HEATED | {"top": {"velocity": "open", "ambient": 0}}, None, FIXED, **START
    ),
    "round": lambda: cavity(
        1e4, solver=FIXED, geometry={"axisymmetric": True, "origin": [0.01, 0]}, **START
    ),
    "periodic": lambda: cavity(
        1e4,
        FROM_BELOW,
        None,
        FIXED,
        geometry={"periodic": ["x"], "size": [2, 1]},
        **START | {"initial": {"temperature": "1 - y + 0.2*sin(pi*y)*sin(pi*x + 1)"}},
    ),
}


@pytest.mark.parametrize(
    ("cell", "model", "order"),
    [
        ("quadrilateral", "brinkman", 5),
        ("annulus", "navier-stokes", 3),
        ("triangle", "darcy", 3),
        ("hexahedron", "darcy", 2),
        ("hexahedron", "navier-stokes", 3),
        ("tetrahedron", "stokes", 2),
    ],
)
def test_the_compiled_residual_is_that_of_dolfinx(cell, model, order):
    discrete = discretised(small_case(cell, model), order)
    x, rate, _ = random_vectors(discrete)
    expected = discrete.system.residual(x, rate)
    found = ImexSystem(discrete).residual(x, rate)
    assert found == pytest.approx(expected, abs=1e-12 * np.abs(expected).max())


def solve_error(case, order):
    return error_of_solve(discretised(case, order, comm=MPI.COMM_WORLD))


def error_of_solve(discrete):
    """How far the IMEX solve is from undoing the residual's slope at rest."""
    system, imex, rest = discrete.system, ImexSystem(discrete), discrete.given()
    change = system.noise() * ~system.fixed
    ahead, behind = (system.residual(rest + h * change, 70 * h * change) for h in (1e-6, -1e-6))
    found = imex.solve((ahead - behind) / 2e-6, 70.0)
    weights = system.weights(change)
    return system.norm(weights * (found - change)) / system.norm(weights * change)


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("name", ["air", "triangles", "darcy on triangles", "darcy round a block"])
def test_the_imex_solve_inverts_the_jacobian_at_rest(name, order):
    assert solve_error(CASES[name](), order) < 1e-4


def with_last_field(coupling):
    """A cavity with a diffusing field after the temperature, which is no transported scalar."""
    setup = prepare(CASES["air"](), Options(MPI.COMM_WORLD))
    field = replace(setup.model.declaration.fields[-1], name="last")

    def integrand(symbols):
        value, test, heat = symbols.state["last"], symbols.test["last"], "temperature"
        form = symbols.rate(value) * test + ufl.dot(ufl.grad(value), ufl.grad(test))
        return form - symbols.state[heat] * test + coupling(symbols) * symbols.test[heat]

    setup.model.declaration += Declaration(fields=(field,), terms=(Term(integrand),))
    return Discretisation(setup, setup.grid, 2)


def test_a_field_after_the_scalars_is_solved_for_with_the_flow():
    discrete = with_last_field(lambda symbols: 0)
    assert error_of_solve(discrete) < 1e-4 and ImexSystem(discrete).cover({}) == pytest.approx(1)


@pytest.mark.parametrize(
    "coupling",
    [lambda s: 1e4 * s.state["last"], lambda s: s.rate(s.state["last"])],
    ids=("value", "rate"),
)
def test_a_term_that_the_matrix_leaves_out_sends_the_run_to_implicit_steps(coupling):
    assert ImexSystem(with_last_field(coupling)).cover({}) == 0


def kinds(case):
    discrete = discretised(case, 3)
    return len(kinds_of_cells(discrete.equations, discrete.layout)[0])


def test_cells_share_a_matrix_only_if_their_shapes_and_terms_are_the_same():
    assert kinds(CASES["air"]()) == 4  # two widths and two heights
    assert kinds(cavity(1e4, heat={"conductivity": "1 + x"}, solver=FIXED, **START)) == 16
    assert kinds(CASES["round"]()) == 16
    assert kinds(CASES["open top"]()) == 8  # the pressure beyond it depends on position


def test_cells_on_a_wall_whose_film_varies_have_their_own_matrices():
    walls = {"right": {"temperature": 1}}
    walls["corner"] = {"where": "x < 1e-6 or y < 1e-6", "biot": "1 + 50*y + 9*x", "ambient": 0}
    case = cavity(1e3, walls, solver=FIXED | {"grading": 0}, **START)
    assert kinds(case) == 1 + 7 and solve_error(case, 3) < 1e-4


@pytest.mark.parametrize("name", ["air", "darcy"])
def test_the_imex_solve_holds_where_whole_patches_are_alike(name):
    case = CASES[name]().replace({"solver.cells": [16, 4], "solver.grading": 0})
    assert kinds(case) < 5
    assert solve_error(case, 3) < 1e-4


def test_the_imex_solve_is_the_same_on_three_ranks():
    script = "from tests.studies.test_marching import *\n"
    script += "for n in 'air', 'darcy round a block': assert solve_error(CASES[n](), 3) < 1e-4\n"
    script += "assert solve_error(CASES['air']().replace({'solver.cells': [2, 1]}), 4) < 1e-4"
    run(program=("-c", script), ranks=3)


def marched(discrete, tolerance, explicit):
    march = March(discrete, tolerance, 0.005, explicit)
    march.start(discrete.initial())
    assert all(march.run_to(0.005 * n) for n in range(1, 5))
    assert march.explicit == explicit
    discrete.release()
    return march.now.x


@pytest.mark.parametrize("name", CASES)
def test_explicit_steps_converge_on_the_implicit_ones_as_the_tolerance(name):
    discrete = discretised(CASES[name](), 3)
    system, exact = discrete.system, marched(discrete, 1e-6, False)
    for tolerance in (1e-3, 3e-5):
        error = system.norm(system.weights(exact) * (marched(discrete, tolerance, True) - exact))
        assert error < 2 * tolerance


def test_a_flow_that_has_settled_turns_to_long_implicit_steps():
    discrete = discretised(cavity(1e5, solver=FIXED, time={"end": 20}), 4)
    march = March(discrete, 1e-3, 1.0)
    march.start(discrete.initial())
    assert march.explicit and march.run_to(1.0) and not march.explicit
    before = march.steps
    assert all(march.run_to(time) for time in range(2, 21))
    assert march.steps - before < 25
    discrete.release()


@pytest.mark.parametrize("name", ["thinning", "drag from rest"])
def test_a_restored_march_takes_the_same_steps(name):
    discrete = discretised(CASES[name](), 3)
    first, second = (March(discrete, 1e-3, 0.005) for _ in "ab")
    first.start(discrete.initial())
    for steps in (1, 1, 20):
        assert all(first.advance(0.02) for _ in range(steps))
        second.restore(*first.stored())
        assert all(first.advance(0.02) and second.advance(0.02) for _ in range(steps))
        assert second.now.time == first.now.time
        assert second.now.x == pytest.approx(first.now.x, rel=1e-6, abs=1e-6)


@pytest.mark.slow
def test_a_fluid_left_at_rest_on_an_unstable_state_says_so():
    result = solve(Case.from_file(ROOT / "tests/faults/undisturbed.toml"))
    assert result["nusselt.bottom"].value == pytest.approx(1, abs=1e-4)
    assert any("at rest at the end, but unstable" in each for each in result.warnings)
    stable = cavity(1e3, FROM_BELOW, solver={"stability": True}, time={"end": 0.4})
    assert not solve(stable).warnings


def test_a_quench_on_too_coarse_a_mesh_stops_with_possible_temperatures():
    changes = {"solver": {"cells": 4, "order": 3}, "probes": {"low": ["3.5 cm", "2 mm"]}}
    case = Case.from_file(ROOT / "tests/faults/quench.toml").replace(changes)
    with pytest.raises(NotSolvedError, match="no longer resolves the flow") as stopped:
        solve(case)
    result = stopped.value.result
    reported = [
        *result.parameters["temperature_reached"],
        *result.tables["history"]["temperature.low"],
    ]
    assert min(reported) >= 293.15 - 1e-9 and max(reported) <= 358.15 + 1e-9
