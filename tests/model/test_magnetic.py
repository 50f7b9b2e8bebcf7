"""A magnetic field, and a layer that lies in one or spins."""

import math

import pytest

import fem_convection as fc
from fem_convection.parallel import MPI
from fem_convection.postprocess.warnings import before_solve
from fem_convection.setup.setup import Options, prepare
from tests.helpers import FROM_BELOW, NUSSELT, cavity

SLOT = {"size": [1, 0.5], "periodic": ["y"]}
GAS = {"approximation": "low-mach", "temperature_ratio": 2}
METAL = {"density": 6e3, "viscosity": 2e-3, "conductivity": 30, "heat_capacity": 400}
SLIPPERY_CHANNEL = {name: wall | {"velocity": "free-slip"} for name, wall in FROM_BELOW.items()}
SLIPPERY_CHANNEL |= {name: {"velocity": "open", "ambient": 0} for name in ("left", "right")}


def in_slot(ra, hartmann, x):
    """The upward speed between a cold and a hot plate, across which the field lies."""
    return ra / hartmann**2 * (x - math.sinh(hartmann * x) / (2 * math.sinh(hartmann / 2)))


def test_a_slot_in_real_units_has_hartmann_layers():
    result = fc.solve(
        fc.Case(
            geometry={"size": ["2 cm", "2 cm"], "periodic": ["y"]},
            fluid=METAL | {"expansion": 1e-4, "electrical_conductivity": "3.2 MS/m"},
            parameters={"B": "25 mT"},
            flow={"magnetic_field": ["B", 0], "gravity": 10},
            walls={"left": {"temperature": 300}, "right": {"temperature": 301}},
            probes={"near": [0.018, 0.01]},
            solver={"stability": False},
        )
    )
    assert result.parameters["hartmann"] == pytest.approx(20)
    exact = in_slot(6e3 * 10 * 1e-4 * 0.02**2 / 2e-3, 20, 0.4)
    assert abs(result["v.near"].value - exact) < result["v.near"].error < 1e-2 * exact


def test_an_electrical_conductivity_with_no_field_is_warned_of():
    fluid = METAL | {"expansion": 1e-4, "electrical_conductivity": 3e6}
    walls = {"left": {"temperature": 300}, "right": {"temperature": 301}}
    for flow, warned in (({}, True), ({"magnetic_field": [0.1, 0]}, False)):
        setup = prepare(fc.Case(fluid=fluid, flow=flow, walls=walls), Options(MPI.COMM_SELF))
        assert any("has no effect" in each for each in before_solve(setup)) == warned


def test_a_field_brakes_darcy_flow_as_its_grains_do():
    flow = {"model": "darcy", "hartmann": 2, "magnetic_field": [3, 0]}
    result = fc.solve(cavity(10, flow=flow, geometry=SLOT, probes={"near": [0.9, 0.2]}))
    assert result["v.near"].value == pytest.approx(10 * 0.4 / (1 + 2**2))


def test_the_potential_cancels_a_field_along_the_roll():
    # The least rotation gives the flow three components, and so has the potential solved for.
    flow = {"hartmann": 20, "magnetic_field": [0, 0, 1], "taylor": 1e-9}
    result = fc.solve(cavity(1e3, flow=flow, solver={"tolerance": 1e-2}))
    assert abs(result["nusselt.right"].value - NUSSELT[1e3]) < result["nusselt.right"].error
    potential = result.sample("electric_potential", [[0.5, 0.5], [0.5, 0]])
    assert abs(potential[0] - potential[1]) == pytest.approx(result["psi_max"].value, 1e-3)


def test_a_drum_that_spins_in_a_field_has_the_potential_of_faradays_disc():
    walls = {name: wall | {"swirl": "2*x"} for name, wall in (FROM_BELOW | {"right": {}}).items()}
    flow = {"hartmann": 3, "magnetic_field": [0, 1]}
    result = fc.solve(cavity(0, walls, flow, {"tolerance": 1e-2}, geometry={"axisymmetric": True}))
    axis, rim = result.sample("electric_potential", [[0, 0.5], [1, 0.5]])
    assert rim - axis == pytest.approx(1)


def test_a_field_that_slants_out_of_the_plane_has_no_verdict_along_z():
    flow = {"hartmann": 50, "magnetic_field": [3, 0, 4]}
    slanted = fc.solve(cavity(1e3, flow=flow, solver={"stability": True, "tolerance": 1e-2}))
    flow = {"hartmann": 30, "magnetic_field": [1, 0]}
    plane = fc.solve(cavity(1e3, flow=flow, solver={"tolerance": 1e-2}))
    assert slanted["kinetic_energy"].value == pytest.approx(plane["kinetic_energy"].value)
    assert slanted.stability.third_dimension.growth_rate is None
    assert "slants out of the plane" in slanted.stability.third_dimension.reason


@pytest.mark.parametrize(
    ("flow", "tables", "message"),
    [
        ({"magnetic_field": None}, {}, "go together"),
        ({"magnetic_field": [0, 0]}, {}, "no direction"),
        ({}, {"geometry": {"axisymmetric": True}}, "along the axis"),
        ({}, {"geometry": {"shape": "box"}}, "3 components"),
        ({}, {"walls": FROM_BELOW | {"left": {"symmetry": True}}}, "at a slant"),
        ({"magnetic_field": [1, 0]}, {"walls": SLIPPERY_CHANNEL}, "nothing holds back"),
        (GAS | {"magnetic_field": [0, 0, 1]}, {}, "low-Mach gas"),
    ],
)
def test_a_field_that_cannot_be_modelled_is_refused(flow, tables, message):
    with pytest.raises(fc.InputError, match=message):
        fc.solve(cavity(flow={"hartmann": 5, "magnetic_field": [1, 1]} | flow, **tables))


@pytest.mark.parametrize(
    ("given", "critical", "wave_number"),
    [({"hartmann": 10}, 3757.2302, 4.01203), ({"taylor": 1e4, "pr": 7}, 4712.042, 4.78485)],
)
def test_a_field_or_rotation_delays_the_onset_of_a_layer(given, critical, wave_number):
    result = fc.layer(**given)
    assert result["critical_rayleigh"].value == pytest.approx(critical, 1e-7)
    assert result["wave_number"].value == pytest.approx(wave_number, 1e-5)
    assert "angular_frequency" not in result.quantities


def test_a_spinning_layer_of_mercury_first_oscillates():
    # The finite elements give this mode no growth, and this frequency, in one period of the layer.
    result = fc.layer(taylor=1e5, hartmann=5, pr=0.025)
    assert result["critical_rayleigh"].value == pytest.approx(6660.1793, 1e-7)
    assert result["angular_frequency"].value == pytest.approx(4.7244, 1e-5)
    assert result["steady_rayleigh"].value > 16_000
