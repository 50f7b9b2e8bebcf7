"""The short cuts in runs with a real fluid change no answer."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from fem_convection import Case
from fem_convection.case.expression import parse
from fem_convection.case.fluids import coolprop
from fem_convection.case.fluids.fitting import fitted, has_polynomial_fit
from fem_convection.runs import run_case
from fem_convection.setup.setup import Options, prepare
from fem_convection.studies.properties.property_run import follows_every_law
from fem_convection.studies.steady import SteadySeries, solve_steady
from tests.helpers import ROOT

SIDE = {"left": {"temperature": 300}, "right": {"heat_flux": 20}}
BELOW = {"top": {"temperature": 300}, "bottom": {"heat_flux": 20}}


def air(walls, reference, said, tolerance=1e-3, **tables):
    case = Case(
        geometry={"size": [0.03, 0.03]},
        fluid={"name": "air", "reference_temperature": reference},
        walls=walls,
        solver={"tolerance": tolerance, "stability": False},
        **tables,
    )
    setup = prepare(case, Options(MPI.COMM_SELF, lambda text, _: said.append(text)))
    return setup.on_basis(replace(setup.problem.fluid.basis, hottest=330.0))


@pytest.mark.slow
def test_a_start_from_the_last_flow_gives_the_flow_that_grows_from_conduction():
    series, said = SteadySeries(), []
    first = series(air(SIDE, 300, []))
    warm, cold = series(air(SIDE, 308, said)), solve_steady(air(SIDE, 308, []))
    assert "conduction" not in said
    for name in ("t_max", "t_mean", "kinetic_energy"):
        bars = warm[name].error + cold[name].error
        assert abs(warm[name].value - cold[name].value) <= bars
    assert abs(first["t_max"].value - cold["t_max"].value) > 10 * cold["t_max"].error


@pytest.mark.parametrize(
    ("walls", "reference", "tables"),
    [(SIDE, 360, {}), (BELOW, 301, {}), (SIDE, 301, {"initial": {"temperature": 305}})],
    ids=["far properties", "from rest", "from a guess"],
)
def test_a_flow_that_could_change_its_branch_is_found_afresh(walls, reference, tables):
    series, said = SteadySeries(), []
    series(air(walls, 300, [], 0.05, **tables))
    series(air(walls, reference, said, 0.05, **tables))
    assert "conduction" in said


def test_a_step_that_changes_the_flow_much_is_not_taken():
    series, said = SteadySeries(), []
    series(air(SIDE, 300, []))
    series(air({"right": SIDE["left"], "left": SIDE["right"]}, 300, said))
    assert "last flow" in said[0]
    assert "conduction" in said


def test_only_a_polynomial_fit_is_spared_the_search_for_peaks():
    smooth = fitted(lambda t: t**0.7, 280, 320, 1e-5)[0]
    peaked = fitted(lambda t: 1 + 1 / (1 + (t - 300) ** 2 / 0.04), 280, 320, 1e-5)[0]
    assert has_polynomial_fit(("/", 1.0, smooth))
    assert not has_polynomial_fit(peaked)
    assert not has_polynomial_fit(parse("exp(-(max(-1, min(1, T))/0.001)^2)"))


def states():
    """Limits and properties that rest on the saturation curve, up to the critical point."""
    found = []
    for name, pressure in (("water", 1e5), ("CO2", 7.37e6), ("CO2", 8e6), ("R11", 1e5)):
        for phase in coolprop.phases(name, pressure):
            temperatures = np.linspace(*np.clip(phase.range, 0, 400), 4)
            found += [*phase.range, *phase.values("conductivity", temperatures)]
            found += list(phase.values("heat_capacity", temperatures))
    return found


def test_the_quick_loading_of_coolprop_is_silent_and_changes_nothing():
    import CoolProp  # noqa: F401

    script = (
        "import json, os; from tests.studies.test_property_runs import states;"
        "from fem_convection.case.fluids.coolprop_loading import load;"
        "print(json.dumps([states(), load(), [n for n in os.environ if 'SUPERANC' in n]]))"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True
    )
    values, quick, switches = json.loads(run.stdout)
    assert quick
    assert not switches
    assert values == pytest.approx(states(), rel=1e-9)


def test_the_last_bar_that_is_shown_holds_the_error_of_the_properties():
    shown = []
    solver = {"tolerance": 1e-3, "stability": False, "goal": ["t_max"]}
    case = Case(geometry={"size": [0.03, 0.03]}, fluid={"name": "air"}, walls=SIDE, solver=solver)
    options = Options(MPI.COMM_SELF, estimate=lambda found, _: shown.append(found["t_max"]))
    final = run_case(case, options, None)["t_max"]
    assert shown[-1][:2] == pytest.approx((final.value, final.error))


@pytest.mark.parametrize("ratio", [{}, {"heat_capacity_ratio": 1.4}])
@pytest.mark.parametrize("capacity", [1000, "1000 + 0.3 * (T - 300)"])
def test_a_gas_keeps_any_reference_only_if_its_pressure_does_not_rest_on_it(ratio, capacity):
    gas = {"density": 1.2, "viscosity": 1.8e-5, "conductivity": 0.026, "heat_capacity": capacity}
    case = Case(
        geometry={"size": [0.01, 0.01]},
        flow={"approximation": "low-mach"} | ratio,
        fluid=gas,
        walls={"left": {"heat_flux": 1500}},
        initial={"temperature": 300},
        time={"end": 1},
    )
    setup, pressures = prepare(case, Options(MPI.COMM_SELF)), []
    for reference in (350, 450):
        basis = replace(setup.problem.fluid.basis, reference=reference, hottest=600)
        problem = setup.on_basis(basis).problem
        units = problem.scales
        heat = units.conductivity * units.time * units.temperature / units.length**2
        pressures.append(problem.gas.work * heat)
    assert follows_every_law(setup) == (pressures[0] == pytest.approx(pressures[1]))
