"""A viscosity that depends on the shear, and a fluid with particles in it."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import fem_convection as fc
from tests.helpers import FROM_BELOW, cavity

SLOT = {"size": [1, 0.5], "periodic": ["y"]}
WATER = {"density": 1e3, "conductivity": 0.6, "heat_capacity": 4e3, "expansion": 2e-4}
WALLS = {"left": {"temperature": 300}, "right": {"temperature": 301}}


def in_slot(push, index, x):
    """The speed of a power-law fluid at x from the middle. Its stress is push (c² − x²)/2."""

    def speed(end, c):
        def rate(at):
            return np.sign(c - at) * abs(push * (c * c - at * at) / 2) ** (1 / index)

        return quad(rate, 0, end, points=[min(c, end)], epsrel=1e-9)[0]

    return speed(x, brentq(lambda c: speed(0.5, c), 0.1, 0.45))


@pytest.mark.parametrize("index", [0.6, 1.5])
def test_the_bar_of_a_plain_power_law_covers_the_exact_flow_in_a_slot(index):
    flow, probes = {"viscosity": f"shear^({index} - 1)"}, {"peak": [0.8, 0.2]}
    result = fc.solve(
        cavity(300, flow=flow, solver={"tolerance": 1e-2}, geometry=SLOT, probes=probes)
    )
    exact = in_slot(300, index, 0.3)
    assert abs(result["v.peak"].value - exact) < result["v.peak"].error < 0.1 * exact


def test_a_stiff_fluid_at_rest_yields_to_the_exact_flow_in_a_pipe():
    flow = {"model": "stokes", "viscosity": "shear^-0.5", "pressure_gradient": [0, -10]}
    tables = {"geometry": SLOT | {"axisymmetric": True}, "probes": {"half": [0.5, 0.2]}}
    case = cavity(0, {"right": {"temperature": 0}}, flow, {"tolerance": 1e-2}, **tables)
    found = fc.solve(case)["v.half"]
    assert abs(found.value - 25 / 3 * (1 - 0.5**3)) < found.error < 1e-2


def test_in_real_units_the_shear_is_per_second():
    case = fc.Case(
        geometry={"size": [0.01, 0.02], "periodic": ["y"]},
        parameters={"n": 0.8},
        fluid=WATER | {"viscosity": "0.02*shear^(n - 1)"},
        flow={"gravity": 10},
        walls=WALLS,
        probes={"peak": [0.008, 0.01]},
        solver={"stability": False, "tolerance": 1e-2},
    )
    found, exact = fc.solve(case)["v.peak"], 0.01 * in_slot(2 * 0.01 / 0.02, 0.8, 0.3)
    assert abs(found.value - exact) < found.error < 0.1 * exact


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        ({"viscosity": "1 - shear/50"}, "not positive"),
        ({"viscosity": "shear^-1.2"}, "stress that falls"),
        ({"viscosity": "shear^-0.2", "model": "darcy"}, "pores of a bed"),
        ({"viscosity": "shear^-0.2", "stress": "laplacian"}, "laplacian"),
    ],
)
def test_a_law_that_no_fluid_has_is_refused(flow, message):
    with pytest.raises(fc.InputError, match=message):
        fc.solve(cavity(flow=flow))


def test_a_power_law_at_rest_has_no_onset():
    with pytest.raises(fc.InputError, match="no value at zero shear"):
        fc.onset(cavity(1e3, FROM_BELOW, {"viscosity": "shear^-0.2"}))


def test_particles_give_the_fluid_of_the_mixture_rules():
    def solved(fluid):
        tables = {"geometry": {"size": [0.01, 0.01]}, "walls": WALLS}
        return fc.solve(fc.Case(fluid=fluid, solver={"stability": False}, **tables))

    density = 0.95 * 1e3 + 0.05 * 8933
    by_hand = {
        "density": density,
        "heat_capacity": (0.95 * 4e6 + 0.05 * 8933 * 385) / density,
        "expansion": (0.95 * 0.2 + 0.05 * 8933 * 4.95e-5) / density,
        "viscosity": 1e-3 / 0.95**2.5,
        "conductivity": 0.6 * (401 + 1.2 - 0.1 * (0.6 - 401)) / (401 + 1.2 + 0.05 * (0.6 - 401)),
    }
    copper = {"material": "copper", "fraction": "5%"}
    mixed, plain = solved(WATER | {"viscosity": 1e-3, "particles": copper}), solved(by_hand)
    for name in ("heat_flow.right", "kinetic_energy"):
        assert mixed[name].value == pytest.approx(plain[name].value, 1e-8)


@pytest.mark.parametrize(
    ("particles", "message"),
    [
        ({"material": "coper"}, 'Did you mean "copper"'),
        ({"material": "brass"}, "needs expansion"),
        ({"material": "copper", "fraction": 2}, r"\[fluid.particles\] fraction"),
        ({"material": "copper", "size": 2}, "Known: fraction"),
    ],
)
def test_unknown_particles_are_refused(particles, message):
    with pytest.raises(fc.InputError, match=message):
        fc.Case(fluid={"name": "water", "particles": {"fraction": 0.02} | particles}, walls=WALLS)
