"""The model of turbulence: known flows, its laminar limit, conservation, and what it refuses."""

import math

import numpy as np
import pytest

import fem_convection as fc
from fem_convection.validation.references import references

SIDES = {"left": {"temperature": 1}, "right": {"temperature": 0}}
RANS = {"model": "rans"}


def cavity(rayleigh, **tables):
    flow = {"rayleigh": rayleigh, "prandtl": 0.71}
    return fc.Case(**{"flow": flow, "walls": SIDES, "turbulence": RANS} | tables)


def test_the_tall_slot_passes_the_measured_heat_within_its_band():
    (slot,) = (each for each in references() if each.name == "turbulent slot")
    result = fc.solve(fc.Case(**slot.case))
    nusselt, speed = result["nusselt.left"], result["v_max_mid"]
    assert abs(nusselt.value - 7.57) < min(0.12 * 7.57, nusselt.model_error)
    assert nusselt.error < 0.02 * nusselt.value
    assert speed.value == pytest.approx(slot.expect["v_max_mid"], rel=0.2)
    assert result["heat_flow.left"].value == pytest.approx(-result["heat_flow.right"].value, 1e-4)
    assert result["turbulent_energy"].value > 0.1 * result["kinetic_energy"].value


def test_in_a_laminar_flow_the_eddies_die_away():
    result = fc.solve(cavity(1e5, solver={"tolerance": 0.01}))
    nusselt = result["nusselt.left"]
    assert abs(nusselt.value - 4.521636) < min(nusselt.error, 0.005 * 4.521636)
    assert result["turbulent_energy"].value < 1e-3 * result["kinetic_energy"].value


@pytest.mark.slow
def test_a_mixed_tank_cools_as_one_lump():
    biot, radius, end = 4.0, 0.25, 3e-3
    loss = {"biot": biot, "ambient": 0}
    tank = fc.Case(
        geometry={"size": [radius, 1], "axisymmetric": True},
        flow={"rayleigh": 2e9, "prandtl": 3},
        walls={"right": loss, "top": loss},
        initial={"temperature": 1},
        time={"end": end},
        solver={"tolerance": 0.2},
        turbulence=RANS,
    )
    result = fc.solve(tank)
    history, rate = result.tables["history"], biot * (2 / radius + 1)
    lost = -np.trapezoid(history["heat_flow.right"] + history["heat_flow.top"], history["time"])
    fall = 1 - result["t_mean"].value
    assert lost / (math.pi * radius**2) == pytest.approx(fall, rel=0.02)
    # The films inside add a little to the resistance of the lagging.
    assert 0.85 < fall / (1 - math.exp(-rate * end)) < 1


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"walls.top": {"velocity": "free-slip", "marangoni": 10}}, "marangoni"),
        ({"flow.hartmann": 10, "flow.magnetic_field": [1, 0]}, "magnetic"),
    ],
)
def test_what_the_eddies_do_not_allow_for_is_refused_by_name(change, named):
    with pytest.raises(fc.InputError, match=named):
        fc.solve(cavity(1e9).replace(change))


@pytest.mark.slow
def test_a_slab_between_mirrors_has_the_flow_of_the_plane():
    solver = {"order": 2, "grading": 1.5, "tolerance": 0.5}
    plane = cavity(1e6, geometry={"size": [1, 20]}, solver=solver | {"cells": [5, 6]})
    mirrors = {f"walls.{name}.symmetry": True for name in ("front", "back")}
    box = {"geometry": {"shape": "box", "size": [1, 2, 20]}, "solver.cells": [5, 1, 6]}
    flat, deep = fc.solve(plane), fc.solve(plane.replace(box | mirrors))
    assert flat["turbulent_energy"].value > 0.02 * flat["kinetic_energy"].value
    # The two kinds of cell have different rules of quadrature.
    for name in ("nusselt.left", "turbulent_energy"):
        assert deep[name].value == pytest.approx(flat[name].value, rel=5e-3)
    for name in ("stratification", "speed_max", "kinetic_energy"):
        assert abs(deep[name].value - flat[name].value) < flat[name].error / 2
