"""A gas whose density really changes."""

import math

import numpy as np
import pytest

from fem_convection import Case, InputError, solve
from fem_convection.case.expression import evaluate
from fem_convection.parallel import MPI
from fem_convection.postprocess.warnings import before_solve
from fem_convection.setup.setup import Options, prepare
from fem_convection.studies.stability.waves import why_unjudged
from tests.helpers import NUSSELT, SIDE_HEATED, cavity

# Walls at T₀ (1 ± 0.6), so that the absolute temperature over T₀ is 0.4 + 1.2 T.
GAS = {"approximation": "low-mach", "temperature_ratio": 4}
ROUGH = {"tolerance": 1e-2}
IDEAL = {"density": 1.2, "viscosity": 2e-5, "conductivity": 0.03, "heat_capacity": 1000}


def covers(quantity, exact, slack=0.0):
    return abs(quantity.value - exact) <= quantity.error + slack


def prepared(case):
    return prepare(case, Options(MPI.COMM_SELF))


def real(fluid=IDEAL, cold=300, hot=600, **tables):
    walls = {"left": {"temperature": cold}, "right": {"temperature": hot}}
    tables = {"geometry": {"size": [0.01, 0.01]}, "walls": walls} | tables
    return Case(flow={"approximation": "low-mach"}, fluid=fluid, **tables)


def test_a_gas_that_swirls_has_no_verdict_across_the_plane():
    assert why_unjudged(prepared(cavity(flow=GAS))) is None
    assert "swirling low-Mach gas" in why_unjudged(prepared(cavity(flow=GAS | {"taylor": 10})))


def test_the_cavity_at_240_and_960_kelvin_gives_the_spectral_solvers_values():
    result = solve(cavity(1e6, flow=GAS))
    assert covers(result["heat_flow.right"], 8.859777, 2e-6)
    assert covers(result["pressure_ratio"], 0.85633797)
    assert covers(result["kinetic_energy"], 2899.4158)


def test_it_tends_to_boussinesq_as_the_temperatures_close():
    result = solve(cavity(1e5, flow=GAS | {"temperature_ratio": 1.0001}))
    assert covers(result["nusselt.right"], NUSSELT[1e5])
    assert result["pressure_ratio"].value == pytest.approx(1, abs=1e-8)


def test_each_closed_cavity_keeps_its_own_mass():
    regions = {
        "wall": {"model": "solid", "box": [[0.45, 0], [0.55, 1]], "conductivity": 2},
        "hot": {"box": [[0.55, 0], [1, 1]]},
    }
    result = solve(cavity(0, flow=GAS, regions=regions, solver={"tolerance": 1e-3}))
    # Along a straight profile, the pressure is the logarithmic mean of the absolute temperatures.
    a, b, c, d = 0.4 + 1.2 * np.array([0, 0.45, 0.5, 0.95]) / 0.95
    cold, hot = (b - a) / math.log(b / a), (d - c) / math.log(d / c)
    assert covers(result["pressure_ratio.hot"], hot)
    assert covers(result["pressure_ratio"], (cold + hot) / 2)


@pytest.mark.slow
def test_the_heat_given_to_a_closed_gas_is_all_in_its_pressure():
    tables = {"heat": {"source": 1}, "initial": {"temperature": "x"}, "time": {"end": 0.2}}
    result = solve(cavity(1e3, {}, GAS, ROUGH, **tables))
    history = result.tables["history"]
    # dP/dt = γ ε q however it moves, from a start at which the mean density is 1.
    exact = 1 + 1.4 * 1.2 * history["time"] * math.log(4) / 1.2
    assert history["pressure_ratio"] == pytest.approx(exact, rel=1e-4)
    assert result["kinetic_energy"].value > 0.1


@pytest.mark.slow
def test_a_heated_open_gas_loses_the_mass_that_it_has_no_room_for():
    slip = {"velocity": "free-slip"}
    walls = {"right": {"velocity": "open", "ambient": 0}, "top": slip, "bottom": slip}
    tables = {"heat": {"source": 2}, "initial": {"temperature": 0}, "time": {"end": 0.2}}
    result = solve(cavity(0, walls, GAS, ROUGH, **tables))
    absolute = 0.4 * math.exp(1.2 * 2 * 0.2)
    assert covers(result["t_mean"], (absolute - 0.4) / 1.2)
    assert covers(result["gas_flow.right"], -1.2 * 2 / absolute)
    assert result["heat_imbalance"].value < 1e-4
    assert "pressure_ratio" not in result.quantities


def test_a_heated_channel_passes_on_its_mass_and_not_its_volume():
    walls = {
        "left": {"velocity": ["60*y*(1 - y)", 0], "temperature": 0},
        "right": {"velocity": "open", "ambient": 0},
        "bottom": {"heat_flux": 2},
    }
    result = solve(cavity(0, walls, GAS, ROUGH, geometry={"size": [3, 1]}))
    carried = -result["heat_flow.right"].value
    assert result["gas_flow.right"].value == pytest.approx(-25, rel=1e-5)
    assert result["psi_max"].value == pytest.approx(25, rel=1e-3)
    assert result["volume_flow.right"].value == pytest.approx(-10 - 1.2 * carried, rel=1e-3)
    assert result["bulk_temperature.right"].value == pytest.approx(carried / 25, rel=1e-3)
    assert carried == pytest.approx(6 + result["heat_flow.left"].value, rel=1e-5)


@pytest.mark.slow
def test_a_heated_ideal_gas_goes_on_to_a_later_end_and_keeps_its_energy():
    tables = {"walls": {"right": {"heat_flux": 300}}, "initial": {"temperature": 300}}
    case = real(time={"end": 0.2, "output_interval": 0.1}, solver={"tolerance": 3e-2}, **tables)
    solve(case, out="gas", plots=False)
    result = solve(case.replace({"time.end": 0.4}), out="gas", plots=False, resume=True)
    assert not any("started again" in each for each in result.warnings)
    # Each cubic metre holds P (ρ c T − p), with ρ, T and p as at the start.
    exact = 1 + 300 / 0.01 * 0.4 / (1.2 * 1000 * 300 - 101325)
    assert result["pressure_ratio"].value == pytest.approx(exact, abs=2e-6)


def test_an_ideal_gas_in_real_units_has_the_mass_of_its_filling():
    tables = {"initial": {"temperature": 300}, "time": {"end": 1}}
    gas = prepared(real(**tables)).problem.gas
    # It is scaled at 450 K, and has the given density of 1.2 at the start.
    assert gas.fill == pytest.approx(1.5)
    assert evaluate(gas.density, T=np.array([0, 0.5, 1])) == pytest.approx([1.5, 1, 0.75])
    assert gas.work == pytest.approx(101325 / (0.8 * 1000 * 300))


def test_the_warning_of_a_large_change_of_density_names_its_cure():
    case = real({"name": "air"})
    assert not any("density" in each for each in before_solve(prepared(case)))
    notes = before_solve(prepared(case.replace({"flow.approximation": None})))
    assert any('approximation = "low-mach"' in each for each in notes)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: cavity(flow={"approximation": "low-mach"}), "needs temperature_ratio"),
        (lambda: cavity(flow={"temperature_ratio": 2}), "only with approximation"),
        (lambda: cavity(flow=GAS | {"temperature_ratio": 1}), "must be above 1"),
        (lambda: cavity(flow=GAS | {"model": "darcy"}), "a porous bed"),
        (lambda: cavity(flow=GAS, solute={"lewis": 2}), "a solute"),
        (lambda: cavity(flow=GAS, geometry={"periodic": ["y"]}), "periodic sides"),
        (lambda: cavity(1, SIDE_HEATED | {"top": {"temperature": -1}}, GAS), "absolute temp"),
        (lambda: real(IDEAL | {"expansion": 2e-4}), "no gas"),
        (lambda: real({"name": "water"}, 290, 330), "nearly ideal"),
        (lambda: real({"name": "water"}, 350, 600), "condenses"),
        (lambda: real(IDEAL | {"density": 100}, time={"end": 1}), "fit no gas"),
    ],
)
def test_what_a_gas_cannot_be_is_refused_by_name(make, words):
    with pytest.raises(InputError, match=words):
        solve(make())
