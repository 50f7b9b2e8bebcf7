"""A turbulent flow together with other features: energy is conserved, and the answer is one."""

import math
from pathlib import Path

import pytest

import fem_convection as fc
from tests.helpers import run, values

SIDES = {"left": {"temperature": 1}, "right": {"temperature": 0}}
SLOT = fc.Case(
    geometry={"size": [1, 6]},
    flow={"rayleigh": 1e7, "prandtl": 0.71},
    walls=SIDES,
    turbulence={"model": "auto"},
    solver={"order": 3, "refine": False, "tolerance": 0.3},
)
AIR = {"density": 1.2, "viscosity": 1.8e-5, "conductivity": 0.026, "heat_capacity": 1e3}
GAP = fc.Case(
    geometry={"size": [0.15, 2]},
    fluid=AIR | {"expansion": 1 / 300},
    walls={"left": {"temperature": 315}, "right": {"temperature": 285}},
    turbulence={"model": "auto"},
    solver=SLOT.solver,
)
DRAWING = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 6, 0}; Point(4) = {0, 6, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Transfinite Curve{1, 3} = 4; Transfinite Curve{2, 4} = 9; Transfinite Surface{1};
Physical Curve("left") = {4}; Physical Curve("right") = {2}; Physical Curve("ends") = {1, 3};
Physical Surface("air") = {1};
"""


@pytest.fixture(scope="module")
def plain():
    return fc.solve(SLOT)["heat_flow.left"]


def balanced(case):
    """The result of a flow that has eddies, and whose walls pass no net heat."""
    result = fc.solve(case)
    flows = [q.value for name, q in result.quantities.items() if name.startswith("heat_flow.")]
    assert abs(sum(flows)) < 2e-3 * max(flows)
    assert result["turbulent_energy"].value > 0.02 * result["kinetic_energy"].value
    return result


def test_a_wide_ring_passes_the_heat_of_the_plane_slot(plain):
    ring = balanced(SLOT.replace({"geometry.axisymmetric": True, "geometry.origin": [200, 0]}))
    by_length = ring["heat_flow.left"].value / (2 * math.pi * 200.5)
    assert by_length == pytest.approx(plain.value, rel=0.01)


def test_a_solid_lining_adds_its_resistance(plain):
    lining = {"box": [[0, 0], [0.1, 6]], "model": "solid", "conductivity": 50}
    lined = balanced(SLOT.replace({"geometry.size": [1.1, 6], "regions.lining": lining}))
    # Nu goes about as the cube root of what is left of the difference in temperature.
    flow, bare = lined["heat_flow.left"].value, plain.value
    assert flow == pytest.approx(bare * (1 - flow * 0.1 / (50 * 6)) ** (4 / 3), rel=0.015)


def test_radiation_adds_what_two_grey_plates_exchange():
    walls = ("left", "right", "top", "bottom")
    grey = balanced(GAP.replace({f"walls.{name}.emissivity": 0.3 for name in walls}))
    added = grey["heat_flow.left"].value - fc.solve(GAP)["heat_flow.left"].value
    assert added == pytest.approx(2 * 5.67e-8 * (315**4 - 285**4) / (2 / 0.3 - 1), rel=0.06)


def test_air_from_an_inlet_carries_the_heat_out_of_an_opening():
    walls = {
        "walls.bottom": {"velocity": [0, 1.0], "temperature": 285},
        "walls.top": {"velocity": "open", "ambient": 285},
        "walls.left": {"heat_flux": 100},
        "walls.right": {},
    }
    result = fc.solve(GAP.replace(walls))
    carried = result["heat_flow.top"].value + result["heat_flow.bottom"].value
    assert carried == pytest.approx(-200, rel=2e-3)
    assert result["turbulent_energy"].value > 1e-3 * result["kinetic_energy"].value


def test_few_triangles_from_a_file_lose_the_eddies_and_say_so(plain):
    Path("slot.geo").write_text(DRAWING)
    changes = {"geometry": {"file": "slot.geo"}, "solver.refine": True}
    result = fc.solve(SLOT.replace(changes))
    drawn = result["heat_flow.left"]
    assert drawn.value == pytest.approx(-result["heat_flow.right"].value, rel=2e-3)
    assert abs(drawn.value - plain.value) < drawn.error
    assert any("eddies have died out" in each for each in result.warnings)


def test_a_sweep_gives_the_heat_flow_of_a_run_on_its_own(plain):
    table = fc.sweep(SLOT, {"flow.rayleigh": [8e6, 1e7]}).tables["sweep"]
    assert table["heat_flow.left"][1] == pytest.approx(plain.value, rel=2e-3)


@pytest.mark.slow
def test_a_run_that_fell_short_is_resumed_on_two_ranks(plain):
    with pytest.raises(fc.NotSolvedError):
        fc.solve(SLOT.replace({"solver.tolerance": 1e-4}), out="out", plots=False)
    Path("case.toml").write_text(SLOT.to_toml())
    arguments = "run", "case.toml", "--out", "out", "--resume", "--no-plots", "--verbose"
    assert "starting from the last flow" in run(*arguments, ranks=2)
    assert values("out")["heat_flow.left"] == pytest.approx(plain.value, rel=2e-3)


@pytest.mark.slow
def test_long_steps_do_not_jump_a_peak_of_the_heat_capacity():
    latent, width = 0.5, 0.01
    peak = f"1 + {latent / width / math.sqrt(math.pi)}*exp(-((T - 0.8)/{width})^2)"
    slab = {"box": [[0, 0], [0.5, 0.1]], "model": "solid", "conductivity": 300}
    case = fc.Case(
        geometry={"size": [0.5, 1]},
        flow={"rayleigh": 1e9, "prandtl": 0.71},
        regions={"slab": slab | {"heat_capacity": peak}},
        walls={"bottom": {"heat_flux": -100}},
        initial={"temperature": 1},
        time={"end": 2.5e-3},
        turbulence={"model": "rans"},
        solver={"tolerance": 0.3, "cells": [4, 6]},
    )
    result = fc.solve(case)
    assert result["t_max.slab"].value < 0.8 - 3 * width
    fall = 0.5 * (1 - result["t_mean"].value) + 0.05 * latent
    assert fall == pytest.approx(100 * 0.5 * 2.5e-3, rel=5e-3)


def test_the_model_is_not_advised_where_it_would_be_refused():
    def advice(changes):
        case = SLOT.replace({"turbulence": None, "solver.max_unknowns": 1} | changes)
        with pytest.raises(fc.NotSolvedError) as failure:
            fc.solve(case)
        (warning,) = (each for each in failure.value.result.warnings if "turbulent" in each)
        return warning

    assert "[turbulence]" in advice({})
    assert "[turbulence]" not in advice({"walls.top": {"velocity": "free-slip", "marangoni": 10}})
