"""Cases in real units: the fluid's properties, its phase, and the scales."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from mpi4py import MPI

from fem_convection import Case, InputError, NotSolvedError, onset, solve
from fem_convection.case.expression import evaluate
from fem_convection.postprocess.warnings import before_solve
from fem_convection.setup.setup import Options, prepare
from tests.helpers import ROOT, rows

FAULTS = ROOT / "tests/faults/fluids"
# Only the properties are in question, so a small fixed mesh will do.
COARSE = {"tolerance": 0.1, "cells": 3, "order": 3}


def fault(name, changes=None):
    return Case.from_file(FAULTS / f"{name}.toml", {"stability": False} | (changes or {}))


def box(name, left, right, **fluid):
    walls = {"left": {"temperature": left}, "right": {"temperature": right}}
    return Case(geometry={"size": [0.005, 0.005]}, fluid={"name": name} | fluid, walls=walls)


def prepared(case):
    return prepare(case, Options(MPI.COMM_SELF))


def agree(first, second):
    return abs(first.value - second.value) <= first.error + second.error


def prandtl(name, temperature, pressure=101325):
    return PropsSI("Prandtl", "T", temperature, "P", pressure, name)


@pytest.mark.parametrize(
    ("name", "quantity", "value", "within"),
    [
        ("deg_in_a_unit", "heat_flow.right", 0.07246, 5e-5),
        ("no_gravity", "nusselt.left", 1, 1e-4),
        ("radiating_wall", "mean_temperature.right", 292.23, 0.005),
        ("reference_temperature", "heat_flow.right", 2.37409, 1e-5),
    ],
)
def test_a_case_in_real_units_gives_its_known_value(name, quantity, value, within):
    assert solve(fault(name))[quantity].value == pytest.approx(value, abs=within)


def test_water_heated_from_four_degrees_has_the_properties_that_it_reaches():
    case = fault("water_at_four_degrees", {"tolerance": 1e-3})
    result = solve(case)
    middle = (277.15 + result["t_max"].value) / 2
    assert result["t_max"].value < 323.15
    assert result.parameters["prandtl"] == pytest.approx(prandtl("Water", middle), rel=1e-3)
    exact = solve(case.replace({"reference_temperature": middle}))
    assert agree(result["nusselt.left"], exact["nusselt.left"])
    assert agree(result["kinetic_energy"], exact["kinetic_energy"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes", [{}, {"walls.right.temperature": "20 degC", "initial.temperature": "60 degC"}]
)
def test_a_run_in_time_that_settles_equals_the_steady_run(changes):
    case = fault("flux_in_time", changes | {"tolerance": 0.02, "output_interval": 100})
    in_time, steady = solve(case), solve(case.replace({"time": None, "initial": None}))
    assert agree(in_time["nusselt.left"], steady["nusselt.left"])
    assert in_time.parameters["prandtl"] == pytest.approx(steady.parameters["prandtl"], rel=5e-3)
    if not changes:
        assert in_time["nusselt.left"].value == pytest.approx(1.643, abs=2e-3)


def test_the_coldest_point_counts_although_it_lies_between_the_nodes():
    walls = {name: {"temperature": 313.15} for name in ("left", "right", "bottom", "top")}
    case = fault("water_at_four_degrees", {"walls": walls, "source": -6e6})
    result = solve(case)
    centre, square = np.full(2, 0.0025), np.indices((21, 21)).reshape(2, -1).T / 10 - 1
    for reach in (2.5e-3, 3e-4, 3e-5):
        points = centre + reach * square
        centre = points[np.nanargmin(result.sample("temperature", points))]
    middle = (313.15 + float(result.sample("temperature", centre))) / 2
    exact = solve(case.replace({"reference_temperature": middle}))
    assert agree(result["kinetic_energy"], exact["kinetic_energy"])


def test_a_hot_ambient_does_not_boil_water_that_stays_cool():
    oven = {"heat_transfer_coefficient": 1, "ambient": "250 degC"}
    result = solve(box("water", 293.15, 300).replace({"walls.right": oven, "stability": False}))
    middle = (293.15 + result["t_max"].value) / 2
    assert middle < 295
    assert result.parameters["reference_temperature_K"] == pytest.approx(middle, abs=0.01)
    assert result.parameters["phase"] == "liquid"


def test_a_flux_that_boils_the_water_is_refused():
    with pytest.raises(InputError, match=r"liquid .* boils at 373.12 K .* the flow reaches"):
        solve(fault("water_at_four_degrees", {"gravity": 0, "walls.right.heat_flux": 2e4}))


@pytest.mark.slow
def test_a_failed_run_counts_its_wrong_properties():
    case = fault("water_at_four_degrees", {"solver": COARSE | {"tolerance": 1e-7}})
    with pytest.raises(NotSolvedError) as caught:
        solve(case)
    result = caught.value.result
    assert any("properties were taken at" in warning for warning in result.warnings)
    found = result["nusselt.left"]
    assert found.error is not None and abs(found.value - 3.8743) <= found.error < found.value


@pytest.mark.slow
def test_onset_under_a_flux_has_the_properties_of_the_steady_flow():
    walls = {"top": {"temperature": "10 degC"}, "bottom": {"heat_flux": 3000}}
    case = fault("flux_in_time", {"time": None, "walls": walls, "tolerance": 1e-2})
    result, steady = onset(case), solve(case.replace({"stability": False}))
    assert steady.parameters["reference_temperature_K"] > 287
    assert result.parameters["rayleigh"] == pytest.approx(steady.parameters["rayleigh"], rel=1e-2)
    assert any("as a change of gravity would" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("case", "name", "within"),
    [
        (fault("near_critical"), "CO2", 2e-4),
        (box("water", 274, 372, reference_temperature=300), "Water", 1e-5),
        (box("incomp::meg-30%", 265, 350), "INCOMP::MEG-30%", 1e-5),
        (box("T66", 300, 400), "INCOMP::T66", 1e-5),
    ],
)
def test_the_properties_are_coolprops(case, name, within):
    problem, pressure = prepared(case).problem, case.fluid.pressure or 101325
    low, high = (case.walls[wall].temperature for wall in ("left", "right"))
    reference, share = case.fluid.reference_temperature or (low + high) / 2, np.linspace(0, 1, 777)

    def exact(key, temperature=reference):
        return PropsSI(key, "T", temperature, "P", pressure, name)

    for key in ("viscosity", "conductivity"):
        law = evaluate(getattr(problem, key), temperature=share) * exact(key)
        error = np.abs(law / exact(key, low + (high - low) * share) - 1).max()
        assert error <= min(within, 2 * problem.fluid.misfit + 1e-12)
    lightening = (exact("D", reference - 1e-3) - exact("D", reference + 1e-3)) / 2e-3 * (high - low)
    grashof = 9.80665 * lightening * exact("D") * case.geometry.size[1] ** 3 / exact("V") ** 2
    assert problem.prandtl == pytest.approx(exact("Prandtl"))
    assert problem.rayleigh == pytest.approx(grashof * problem.prandtl, rel=1e-5)


def test_water_may_touch_ice_and_steam_and_missing_properties_may_be_given():
    assert prepared(fault("ice_wall", {"format": 1})).problem.up == (0, -1)
    assert prepared(box("water", "0 degC", "100 degC")).problem.fluid.misfit < 1e-5
    capacity = PropsSI("C", "T", 294.15, "P", 101325, "Acetone")
    assert prepared(fault("own_transport")).problem.prandtl == pytest.approx(
        3.1e-4 * capacity / 0.16
    )


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (fault("frozen"), r"benzene, taken as a liquid .* freezes.* at 278.67 K"),
        (fault("own_transport", {"viscosity": None}), r"no viscosity .* give \[fluid\] viscosity"),
        (box("water", "-1 degC", "5 degC"), "freezes at 273.15 K"),
        (box("water", "90 degC", "101 degC"), "liquid .* boils"),
        (box("water", "95 degC", "200 degC"), "gas .* condenses"),
        (box("water", 20, 30), "Bare temperatures are kelvin"),
        (box("water", 290, 300, reference_temperature=400), "reference_temperature is 400 K"),
        (box("air", 300, 2500), "leaves CoolProp's range"),
        (box("INCOMP::MEG-30%", 250, 300), "freezes at 258"),
        (box("INCOMP::MEG", 280, 300), "needs a concentration"),
        (box("REFPROP::water", 280, 300), "not known"),
        (box("candle wax", 330, 340), "give density, viscosity"),
    ],
)
def test_a_fluid_outside_its_phase_is_refused(case, message):
    with pytest.raises(InputError, match=message):
        prepared(case)


def test_check_foresees_steam_and_turbulence():
    def warnings(case):
        return " ".join(before_solve(prepared(case)))

    assert "water is taken as a gas" in warnings(box("water", 390, 400))
    assert "turbulent" in warnings(fault("heated_floor"))
    assert "turbulent" in warnings(fault("heated_floor", {"walls.bottom": {}, "source": 12}))
    assert "turbulent" not in warnings(fault("heated_floor", {"size": [0.4, 0.2]}))


def test_the_height_is_measured_along_gravity():
    assert prepared(fault("y_up_units")).problem.rayleigh == pytest.approx(1e4)
    tilted = box("air", 290, 300).replace({"size": [0.01, 0.02], "gravity": [6, -8]})
    assert prepared(tilted).problem.scales.length == pytest.approx(0.6 * 0.01 + 0.8 * 0.02)


def test_a_released_checkpoint_in_real_units_goes_on():
    folder = Path(shutil.copytree(FAULTS / "released_run", "old"))
    case = Case.from_file(folder / "case.toml", {"time.end": 1.0})
    resumed = solve(case, out=folder, resume=True, plots=False)
    assert not any("started again" in warning for warning in resumed.warnings)
    assert agree(resumed["heat_flow.left"], solve(case)["heat_flow.left"])


@pytest.mark.parametrize("right", [{"heat_flux": 400}, {"temperature": "300 + 40*t"}])
def test_an_extended_run_has_the_properties_of_the_whole_run(right):
    case = Case.from_file(FAULTS / "released_run/case.toml", {"walls.right": right})
    first = solve(case, out="run", plots=False)
    again = solve(case, out="run", resume=True, plots=False)
    assert again["t_max"].value == first["t_max"].value
    longer = case.replace({"time.end": 1.0})
    resumed, fresh = solve(longer, out="run", resume=True, plots=False), solve(longer)
    assert agree(resumed["t_max"], fresh["t_max"])
    assert resumed["t_mean"].value == pytest.approx(fresh["t_mean"].value, abs=0.1)
    assert float(rows(Path("run/history.csv"))[-1]["time"]) == pytest.approx(1)


BRINE = Case(
    geometry={"size": [0.2, 0.1]},
    flow={"model": "darcy", "permeability": 1e-9, "gravity": 10, "porosity": 0.4},
    heat={"density": 2000, "heat_capacity": "T + 700"},
    fluid={"density": 1000, "viscosity": "1e-3*C/20", "conductivity": 2}
    | {"heat_capacity": 4000, "expansion": 2e-4},
    solute={"diffusivity": 1e-8, "expansion": -7e-4, "source": "1e-3*C", "unit": "kg/m^3"},
    walls={
        "left": {"temperature": 300, "concentration": 10},
        "right": {"temperature": 305, "concentration": 30},
        "top": {"mass_flux": 4e-6},
    },
)


def test_a_solute_and_a_bed_in_real_units_are_scaled_like_the_heat():
    problem = prepared(BRINE).problem
    solute, time = problem.solute, 0.1**2 / 5e-7
    assert problem.rayleigh == pytest.approx(10 * 2e-4 * 5 * 1e-9 * 0.1 / (1e-6 * 5e-7))
    assert (solute.lewis, solute.buoyancy_ratio) == pytest.approx((50, -14))
    assert solute.concentrations == pytest.approx({"left": 0, "right": 1})
    assert solute.fluxes == pytest.approx({"top": 2})
    trees = (solute.source, problem.viscosity, problem.heat_capacity)
    expected = [0.03 * time / 20, 1.5, 2000 * 1005 / 4e6]
    assert [evaluate(tree, T=1, C=1) for tree in trees] == pytest.approx(expected)
    assert problem.scales.of("c_max") == (20, 10, "kg/m^3")
    assert problem.scales.of("mass_flow.left")[0] == pytest.approx(2e-7)


NO_HEAT = {"walls.left.temperature": None, "walls.right.temperature": None, "heat": None}


@pytest.mark.parametrize(
    ("changes", "by_heat"),
    [
        ({}, 1e-3),
        ({"fluid.expansion": -2e-4}, -1e-3),
        ({"fluid.expansion": 0}, 0),
        (NO_HEAT, 0),
        (NO_HEAT | {"time.end": 100, "fluid.expansion": 0}, 0),
    ],
)
def test_salt_sinks_whatever_heat_does(changes, by_heat):
    problem = prepared(BRINE.replace(changes)).problem
    upward = problem.rayleigh * problem.up[1] / (10 * 1e-9 * 0.1 / (1e-6 * 5e-7))
    assert upward * problem.solute.buoyancy_ratio == pytest.approx(-7e-4 * 20)
    assert upward * evaluate(problem.buoyancy, T=1) == pytest.approx(by_heat)


def test_the_beds_heat_capacity_is_asked_for_only_when_it_is_missing():
    in_time = BRINE.replace({"time.end": 100})
    assert before_solve(prepared(in_time)) == []
    (note,) = before_solve(prepared(in_time.replace({"heat": None})))
    assert "bed's heat capacity" in note
