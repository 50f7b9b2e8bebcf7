"""Parts in 3-D start on few cells, and the tolerance holds the goal."""

import numpy as np
import pytest

from fem_convection import Case, NotSolvedError, solve
from fem_convection.adapt import estimate, refinement
from fem_convection.adapt.continuation import first_order
from fem_convection.parallel import MPI
from fem_convection.setup.setup import Options, prepare
from tests.helpers import ROOT, cavity
from tests.random_parts import AIR, OPEN, ROOM, part_case, solid

SINK = ROOT / "benchmarks/cases/sink.toml"
BLOCK = {"block": {"model": "solid", "box": [[0, 0, 0], [0.4, 0.4, 0.4]], "conductivity": 5}}


def prepared(case):
    return prepare(case, Options(MPI.COMM_WORLD))


def test_a_heat_sink_starts_at_order_two_with_its_fin_one_cell_thick_and_no_layers():
    setup = prepared(Case.from_file(SINK))
    assert refinement.first_grid(setup) is setup.grid
    assert len(setup.grid) < 120 and first_order(setup) == 2
    assert setup.grid.edges[0][1] * setup.problem.scales.length == pytest.approx(0.00075)


def test_the_foreseen_layer_is_that_of_the_flow_and_not_of_conduction():
    """Round a plate 0.1 m high and 36 K warm, it is 2.5 mm thick."""
    setup = prepared(Case.from_file(SINK))
    assert 1.5e-3 < setup.model.coarse.layer * setup.problem.scales.length < 5e-3


@pytest.mark.parametrize("seed", range(8))
def test_random_parts_start_on_few_cells_that_keep_every_face(seed):
    case = part_case(seed)
    setup = prepared(case)
    assert setup.coarse and len(setup.grid) <= 260
    for region in case.regions.values():
        for edges, faces in zip(setup.grid.edges, np.transpose(region.box), strict=True):
            apart = np.abs(edges[:, None] * setup.problem.scales.length - faces)
            assert apart.min(axis=0).max() < 1e-12


@pytest.mark.parametrize(("tolerance", "coarse"), [(None, False), (1e-3, False), (1e-2, True)])
def test_a_dimensionless_case_starts_coarse_only_at_a_loose_tolerance(tolerance, coarse):
    case = cavity(geometry={"shape": "box"}, regions=BLOCK, solver={"tolerance": tolerance})
    assert prepared(case).coarse == coarse


def test_cells_are_short_enough_for_rolls_in_a_wide_layer_on_a_plate():
    plate = solid([0, 0, 0], [0.2, 0.02, 0.002], 200)
    walls = {"bottom": {"temperature": ROOM + 20}, "top": {"temperature": ROOM}}
    geometry = {"shape": "box", "size": [0.2, 0.02, 0.017]}
    setup = prepared(Case(geometry=geometry, fluid=AIR, regions={"plate": plate}, walls=walls))
    assert np.diff(setup.grid.edges[0]).max() < 1.6 * setup.grid.gap


def test_a_coarse_bar_covers_an_error_that_falls_as_at_the_end_of_a_heater():
    values = [1 + 0.3 / order**2 for order in (2, 3, 4)]
    assert 1 < estimate.coarse_bar(4, values, [0.02, 0.01], 1.0, False) / (values[-1] - 1) < 3


def test_two_orders_that_agree_by_chance_keep_a_bar_but_a_given_flow_does_not():
    assert estimate.coarse_bar(3, [1.0, 1.001], [0.4], 1.0, False) > 0.01
    assert estimate.coarse_bar(3, [1.0, 1.0], [0.4], 1.0, False) == 0


@pytest.mark.slow
def test_a_speed_that_two_orders_agree_on_by_chance_keeps_a_bar_that_covers():
    speed = solve(part_case(1059, 0.05))["u_max_mid"]
    # The reference is from a finer mesh at order 4, by benchmarks/coarse_bars.py.
    assert speed.error > abs(speed.value - 0.014323) > 0.01 * speed.value


@pytest.mark.slow
def test_bars_cover_at_a_loose_tolerance_where_corners_have_few_layers():
    """The truth is from a run to 3e-4, which has 16 layers at the ends of the glue."""
    case = Case.from_file(ROOT / "tests/faults/glued_chip.toml")
    glue = solve(case.replace({"solver.tolerance": 3e-2}))["heat_flow.glue"]
    assert abs(glue.value - 0.55302) < glue.error < 0.1 * glue.value


def test_only_the_goal_is_held():
    fixed = {"cells": 4, "order": 3, "tolerance": 1e-4}
    result = solve(cavity(solver=fixed | {"goal": ["t_mean"]}))
    assert result.status == "converged"
    assert result["nusselt.right"].error > 1e-4 * abs(result["nusselt.right"].value)
    with pytest.raises(NotSolvedError, match="the mesh is fixed"):
        solve(cavity(solver=fixed))


def test_a_case_in_real_units_holds_its_main_flows_and_its_parts():
    setup = prepared(Case.from_file(SINK))
    values = {"heat_flow.top": -1.0, "heat_flow.back": 1e-3, "kinetic_energy": 1.0}
    values |= {"t_mean.base": 0.1, "t_max.fin": 0.1, "t_max": 0.1}
    held = estimate.main_tolerances(setup.model, values, 1e-2)
    assert held == dict.fromkeys(("heat_flow.top", "t_mean.base", "t_max.fin"), 1e-2)


@pytest.mark.slow
def test_a_long_tube_has_the_wall_temperature_of_developed_flow_on_few_unknowns():
    water = {"density": 1e3, "viscosity": 1e-3, "conductivity": 0.6, "heat_capacity": 4e3}
    inlet = {"velocity": [0, "0.1*(1 - (x/0.001)^2)"], "temperature": 300}
    case = Case(
        geometry={"size": [1e-3, 0.5], "axisymmetric": True},
        flow={"gravity": 0},
        fluid=water | {"expansion": 2e-4},
        walls={"bottom": inlet, "right": {"heat_flux": 1e3}, "top": OPEN | {"ambient": 300}},
        probes={"wall": [1e-3, 0.4]},
        solver={"stability": False},
    )
    result = solve(case)
    # The bulk has risen by 4 K, and Nu = 48/11.
    assert result["temperature.wall"].value == pytest.approx(304 + 2 / 0.6 * 11 / 48, abs=2e-3)
    assert result.unknowns < 30_000


@pytest.mark.slow
def test_a_heat_sink_has_its_rise_to_one_per_cent_with_a_true_bar():
    result = solve(Case.from_file(SINK))
    base = result["t_mean.base"]
    assert abs(base.value - 334.04) < base.error < 0.01 * (base.value - ROOM)  # by NGSolve
    assert result.unknowns < 60_000
