"""Rotation and swirl, against exact flows and against the same flow seen from another frame."""

import math

import pytest
from scipy.special import j1, jn_zeros

import fem_convection as fc
from tests.helpers import FROM_BELOW, SIDE_HEATED, cavity

DRUM = {"size": [1, 1], "axisymmetric": True}
SLIP = {"velocity": "free-slip"}
FLUID = {"density": 1e3, "viscosity": 1e-3, "conductivity": 0.5, "heat_capacity": 4e3}
FLUID |= {"expansion": 2e-4}


def covers(quantity, exact):
    return abs(quantity.value - exact) <= quantity.error + 1e-9 * abs(exact)


def test_a_turning_shaft_gives_couette_flow():
    walls = {"left": {"swirl": 3, "temperature": 1}, "top": SLIP, "bottom": SLIP}
    case = cavity(
        0,
        walls,
        geometry=DRUM | {"origin": [1, 0]},
        probes={"mid": [1.5, 0.3]},
        results={"stress": {"mean": "w_x - w/x", "on": "left"}},
    )
    result = fc.solve(case)
    # w = 4/r − r
    assert covers(result["w.mid"], 4 / 1.5 - 1.5)
    assert covers(result["stress"], -8)
    assert covers(result["kinetic_energy"], (16 * math.log(2) - 12 + 15 / 4) / 3)


def test_a_sliding_floor_in_a_rotating_layer_gives_the_ekman_spiral():
    walls = FROM_BELOW | {"bottom": {"temperature": 1, "velocity": [1, 0]}}
    layer = {"size": [1, 1], "periodic": ["x"]}
    result = fc.solve(cavity(0, walls, {"taylor": 400}, geometry=layer, probes={"a": [0.5, 0.3]}))
    # Seen from above the flow veers to the right of x, which is toward +z.
    root = (-20j) ** 0.5
    exact = (math.e ** (0.7 * root) - math.e ** (-0.7 * root)) / (math.e**root - math.e**-root)
    assert exact.imag > 0
    assert covers(result["u.a"], exact.real) and covers(result["w.a"], exact.imag)


def test_a_swirl_dies_away_as_a_bessel_function():
    zero = jn_zeros(1, 1)[0]
    series = " + ".join(
        f"{(-1) ** n * (zero / 2) ** (2 * n + 1) / math.factorial(n) / math.factorial(n + 1)}"
        f"*x^{2 * n + 1}"
        for n in range(12)
    )
    case = cavity(
        0,
        {"right": {"swirl": 0, "temperature": 0}, "top": SLIP, "bottom": SLIP},
        geometry=DRUM,
        initial={"velocity": [0, 0, series]},
        time={"end": 0.1},
        probes={"a": [0.5, 0.5]},
    )
    assert covers(fc.solve(case)["w.a"], j1(zero / 2) * math.exp(-0.071 * zero**2))


def test_spinning_every_wall_is_the_same_as_turning_the_frame():
    heat = {"right": {"temperature": "y*(1 - y)"}, "top": {"temperature": 0}, "bottom": {}}
    common = {"geometry": DRUM, "probes": {"a": [0.6, 0.8]}, "solver": {"tolerance": 1e-3}}
    turned = fc.solve(cavity(2e4, heat, {"taylor": (40 / 0.71) ** 2}, **common))
    spun = fc.solve(cavity(2e4, {n: w | {"swirl": "20*x"} for n, w in heat.items()}, **common))
    assert abs(turned["w.a"].value) > 0.5
    assert spun["w.a"].value - 12 == pytest.approx(turned["w.a"].value, rel=2e-3)
    assert spun["u.a"].value == pytest.approx(turned["u.a"].value, rel=2e-3)


@pytest.mark.slow
def test_a_wave_round_the_axis_grows_alike_in_both_frames():
    solver = {"stability": True, "third_dimension": True, "tolerance": 1e-2}
    walls = {name: FROM_BELOW.get(name, {}) | {"swirl": "50*x"} for name in (*FROM_BELOW, "right")}
    turned, spun = (
        fc.solve(cavity(3000, *given, solver, geometry=DRUM)).stability.third_dimension
        for given in ((FROM_BELOW, {"prandtl": 1, "taylor": 1e4}), (walls, {"prandtl": 1}))
    )
    assert turned.wave_number == spun.wave_number == 2
    assert turned.growth_rate == pytest.approx(spun.growth_rate, rel=1e-3)
    # It creeps along the wall against the rotation.
    assert turned.angular_frequency > 1
    assert spun.angular_frequency == pytest.approx(2 * 50 - turned.angular_frequency, rel=1e-3)


def test_a_rotating_layer_that_slips_sets_in_as_chandrasekhar_found():
    walls = {name: wall | SLIP for name, wall in FROM_BELOW.items()}
    flow, layer = (
        {"model": "stokes", "taylor": 500},
        {"size": [2 * math.pi / 3, 1], "periodic": "x"},
    )
    result = fc.onset(cavity(1e3, walls, flow, {"tolerance": 1e-2}, geometry=layer))
    assert covers(result["critical_rayleigh"], ((math.pi**2 + 9) ** 3 + 500 * math.pi**2) / 9)


def test_real_units_give_the_dimensionless_flow_and_a_reversed_spin_its_mirror_image():
    walls = {"left": {"temperature": 300}, "right": {"temperature": 301}}
    solver = {"stability": False, "tolerance": 1e-3}
    real = fc.solve(
        fc.Case(
            geometry={"size": [0.01, 0.01]},
            fluid=FLUID,
            flow={"rotation": "-3 rpm"},
            walls=walls,
            probes={"a": [0.005, 0.008]},
            solver=solver,
        )
    )
    flow = {"prandtl": 8, "taylor": (2 * math.pi / 10 * 100) ** 2}
    plain = fc.solve(cavity(9.80665 * 1600, SIDE_HEATED, flow, solver, probes={"a": [0.5, 0.8]}))
    assert real.parameters["taylor"] == pytest.approx(flow["taylor"])
    assert real["w.a"].value == pytest.approx(-1.25e-5 * plain["w.a"].value, rel=1e-6)
    assert not [note for note in real.warnings if "Centrifugal" in note]


@pytest.mark.parametrize(("swirl", "cure"), [("3 rpm", '"0.3141593*x"'), ("3 Hz", "in rad/s")])
def test_a_swirl_that_is_given_as_a_rate_of_turning_is_told_its_speed(swirl, cure):
    with pytest.raises(fc.InputError) as refused:
        fc.Case(geometry={"axisymmetric": True}, fluid=FLUID, walls={"top": {"swirl": swirl}})
    assert cure in str(refused.value)


def test_a_fast_spin_warns_of_centrifugal_buoyancy():
    case = fc.Case(
        geometry={"size": [0.01, 0.01], "axisymmetric": True},
        fluid=FLUID | {"viscosity": 1.0},
        flow={"rotation": "10 rad/s"},
        walls={"top": {"temperature": 301}, "bottom": {"temperature": 300}},
        solver={"stability": False, "tolerance": 1e-2},
    )
    assert any("acceleration reaches 1 m/s²" in note for note in fc.solve(case).warnings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flow.rotation": 1}, "give taylor"),
        ({"walls.top.swirl": 1}, "axisymmetric = true"),
        ({"walls.top.swirl": 1, "walls.top.velocity": "free-slip"}, "holds the fluid"),
        ({"flow.taylor": 1, "walls.left": {"symmetry": True}}, "turns the other way"),
        ({"flow.taylor": 1, "flow.gravity": "radial"}, "no upright axis"),
    ],
)
def test_what_cannot_turn_is_refused(changes, message):
    with pytest.raises(fc.InputError, match=message):
        fc.solve(cavity().replace(changes))
