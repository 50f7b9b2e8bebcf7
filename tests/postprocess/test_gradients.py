"""Every quantity's derivative by the state is that of the code which measures it."""

from pathlib import Path

import numpy as np
import pytest
import ufl

import fem_convection as fc
from fem_convection.adapt.solution import measured
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.parallel import MPI
from fem_convection.postprocess.diagnostics import Diagnostics
from fem_convection.postprocess.transmittance import u_values
from fem_convection.setup.setup import Options, prepare
from tests.discrete.test_radiation import enclosure
from tests.discrete.test_vertex_level import CONTACT, DARCY, MIXED
from tests.helpers import FROM_BELOW, ROOT, SIDE_HEATED, cavity, run

FEW = {"cells": 3}
PROBES = {"a": [0.45, 0.63]}
RESULTS = fc.Physics(
    results={
        "work": lambda s: s.p**2 * s.T * s.dx,
        "entropy": lambda s: ufl.sqrt(1 + ufl.grad(s.T) ** 2) * ufl.exp(s.T) * s.dx,
    }
)
ADDED = fc.Physics(
    fields={"q": {"uniform": True}},
    source=lambda s: s.q * (1 + s.T**2),
    material={"conductivity": lambda s: 1 + s.T**2 / 2},
    residual=lambda s: (s.T - 0.6) * s.test.q * s.dx + s.T**3 * s.test.T * s.ds("top"),
)
CORNERS = {
    "left": {"temperature": "1 - y/2"},
    "bottom": {"temperature": "1 - x"},
    "top": {"biot": 2, "ambient": 0},
    "right": {"heat_flux": "-0.3*T^2"},
}
BLOCK = {"block": {"box": [[0, 0], [0.4, 0.4]], "model": "solid", "source": 5}}
SKIN = {"skin": {"between": ["block", "rest"]}}
DUCT = {
    "left": {"velocity": ["0.01 m/s", 0], "temperature": 300},
    "right": {"velocity": "open", "ambient": 295},
    "bottom": {"heat_flux": 25},
    "top": {"temperature": 305},
}
PEAK = "1 + 3*exp(-((T - 0.5)/0.005)^2)"
# Each with its added physics.
CASES = {
    "shared corners": lambda: (
        cavity(2e3, CORNERS, solver=FEW, heat={"conductivity": "1 + T^2"}, probes=PROBES),
        RESULTS,
    ),
    "solid, solute, opening": lambda: (cavity(300, solver=FEW, probes=PROBES, **MIXED),),
    "darcy with a contact": lambda: (
        cavity(50, flow=DARCY, solver={"cells": [6, 2]}, **CONTACT),
        fc.Physics(results={"work": lambda s: s.p**2 * s.u[1] ** 2 * s.dx("rest")}),
    ),
    "darcy on triangles": lambda: (
        cavity(
            20,
            {"inner": {"temperature": 1}, "outer": {"temperature": 0}},
            DARCY,
            geometry={"file": _written("ring.geo", RING)},
        ),
    ),
    "radiation": lambda: (
        enclosure(
            walls={
                "left": {"temperature": "300 + 2000*y"},
                "top": {"temperature": 320},
                "right": {"heat_transfer_coefficient": 5, "ambient": 290},
            },
            solver=FEW,
            regions={
                "chip": {"model": "solid", "box": [[4e-3, 0], [6e-3, 3e-3]]}
                | {"conductivity": 1, "power": 0.5, "emissivity": 0.9}
            },
        ),
    ),
    "duct": lambda: (
        fc.Case(
            geometry={"size": [0.03, 0.01]},
            fluid={"density": 1.2, "viscosity": 2e-5, "conductivity": 0.026}
            | {"heat_capacity": "1000 + 2*(T - 300)", "expansion": 3e-3},
            walls=DUCT,
            solver=FEW,
        ),
    ),
    "round an axis": lambda: (
        cavity(
            1e3,
            {"right": {"temperature": 0}} | SKIN,
            solver=FEW,
            geometry={"axisymmetric": True},
            regions=BLOCK,
        ),
    ),
    "slot": lambda: (cavity(1e3, solver=FEW, geometry={"periodic": ["y"]}), RESULTS),
    "rolls that can slide": lambda: (
        cavity(
            3e3,
            FROM_BELOW,
            solver={"cells": [6, 3]},
            geometry={"periodic": ["x"], "size": [2, 1]},
            initial={"temperature": "1 - y + 0.3*sin(pi*y)*sin(pi*x + 0.3)"},
        ),
    ),
    "a glued chip": lambda: (
        fc.Case.from_file(ROOT / "tests/faults/glued_chip.toml").replace(
            {"rayleigh": 300, "cells": 6}
        ),
    ),
    "added terms": lambda: (
        cavity(1e3, SIDE_HEATED | SKIN, solver=FEW, regions=BLOCK),
        ADDED,
    ),
    "a peak in the conductivity": lambda: (
        cavity(100, SIDE_HEATED | SKIN, solver=FEW, regions=BLOCK, heat={"conductivity": PEAK}),
    ),
    "box": lambda: (cavity(1e3, CORNERS, solver={"cells": 2}, geometry={"shape": "box"}),),
}
RING = """SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1}; Disk(2) = {0.1, 0, 0, 0.4};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Physical Surface("gap") = {3};
inner() = Curve In BoundingBox{-0.4, -0.5, -1, 0.6, 0.5, 1};
outer() = Curve{:}; outer() -= inner();
Physical Curve("inner") = inner(); Physical Curve("outer") = outer();
Mesh.MeshSizeMin = 0.4;
"""


def _written(name, text):
    path = Path(f"{MPI.COMM_WORLD.rank}{name}")
    path.write_text(text)
    return path


def solved(name, comm=MPI.COMM_SELF):
    case, *physics = CASES[name]()
    setup = prepare(case, Options(comm, physics=tuple(physics)))
    discrete = Discretisation(setup, setup.grid.base, 2)
    system, x = discrete.system, discrete.system.constrained(discrete.initial())
    for _ in range(30):
        system.factorise(x)
        step = system.solve(system.residual(x))
        x = x - system.limited(x, step)
        if system.norm(step * system.weights(x)) < 1e-11:
            discrete.release()
            return discrete, x
    raise AssertionError("Newton's method did not converge")


def values_at(discrete, x):
    values = measured(discrete, x, discrete.system.residual(x)).values
    values |= u_values(discrete.setup, discrete.grid, values)
    return {name: v for name, v in values.items() if name != "rolls" and "imbalance" not in name}


def differences(name, comm=MPI.COMM_SELF):
    """By quantity, a central difference in a random direction, and how far it may be off.

    With them comes the function that gives the same from a gradient.
    """
    discrete, x = solved(name, comm)
    system, direction = discrete.system, discrete.system.noise()
    for block, spread in zip(system.blocks.values(), system.spreads(x).values(), strict=True):
        direction[block.dofs] *= spread + 1e-3
    # A wall's given value can be a peak, which the maximum principle then cuts off.
    direction = system.constrained(x + direction) - system.constrained(x)
    step, diagnostics, values = 1e-6, Diagnostics(discrete), values_at(discrete, x)
    ahead, behind = (values_at(discrete, x + h * direction) for h in (step, -step))
    found = {}
    for each, value in values.items():
        expected = (ahead[each] - behind[each]) / (2 * step)
        allowed = 1e-5 * abs(expected) + 1e-7 * (1 + abs(value))
        if "_max" in each or "_min" in each or "resistance" in each:
            # A peak is placed to a part in 1e4 of a cell, and two that tie make a kink.
            kink = abs(ahead[each] - 2 * value + behind[each]) / (2 * step)
            allowed += 2e-3 * abs(expected) + 1.002 * kink
        found[each] = expected, allowed
    return found, lambda quantity: system.dot(diagnostics.gradient(quantity, x), direction)


@pytest.mark.parametrize(
    ("name", "among"),
    [
        ("shared corners", {"nusselt.left", "work", "entropy", "u.a", "psi_max", "u_max_mid"}),
        ("solid, solute, opening", {"mass_flow.top", "volume_flow.top", "h.right", "c_min.left"}),
        ("darcy with a contact", {"heat_flow.skin", "mean_temperature.skin", "work"}),
        ("darcy on triangles", {"nusselt.inner", "psi_max", "kinetic_energy"}),
        ("radiation", {"radiation.chip", "u_value.top", "h.chip", "heat_convected.right"}),
        ("duct", {"heat_flow.right", "h.bottom", "bulk_temperature.right", "pressure.left"}),
        ("round an axis", {"heat_flow.skin", "psi_max", "t_mean.block", "resistance.block"}),
        ("slot", {"work", "nusselt.left"}),
        ("rolls that can slide", {"nusselt.top", "kinetic_energy"}),
        ("a glued chip", {"heat_flow.glue", "h.chip"}),
        ("added terms", {"q", "heat_flow.top", "heat_flow.skin"}),
        ("a peak in the conductivity", {"heat_flow.left", "heat_flow.skin"}),
        ("box", {"nusselt.bottom", "v_max_mid", "t_min.top", "t_max.front"}),
    ],
)
def test_every_gradient_agrees_with_central_differences(name, among):
    found, slope = differences(name)
    assert among <= found.keys()
    for each, (expected, allowed) in found.items():
        assert slope(each) == pytest.approx(expected, abs=allowed), each


@pytest.mark.parametrize(
    ("name", "quantity"),
    [
        ("shared corners", "nusselt.left"),
        ("darcy with a contact", "psi_max"),
        ("rolls that can slide", "heat_flow.top"),
        ("slot", "kinetic_energy"),
        ("added terms", "q"),
        ("added terms", "heat_flow.skin"),
    ],
)
def test_one_transposed_solve_gives_the_slope_by_the_rayleigh_number(name, quantity):
    discrete, x = solved(name)
    system = discrete.system
    gradient = Diagnostics(discrete).gradient(quantity, x)
    system.factorise(x)
    adjoint = system.solve(gradient, transpose=True)
    slope = -system.dot(adjoint, system.parameter_derivative(x))
    rayleigh, held, moved = float(system.parameter.value), [], []
    for factor in (1.001, 0.999):
        system.parameter.value = factor * rayleigh
        held.append(values_at(discrete, x)[quantity])
        moved.append(values_at(discrete, discrete.newton.solve(x, 1e-11).x)[quantity])
    discrete.release()
    direct, whole = ((ahead - behind) / (0.002 * rayleigh) for ahead, behind in (held, moved))
    assert direct + slope == pytest.approx(whole, rel=1e-4)
    assert abs(slope) > 0.1 * abs(whole)


@pytest.mark.parametrize(
    "name", ["radiation", "darcy with a contact", "slot", "rolls that can slide", "added terms"]
)
def test_the_transposed_jacobian_and_solve_are_transposes(name):
    discrete, x = solved(name)
    system = discrete.system
    a = system.constrained(system.noise()) - system.constrained(0 * x)
    b = system.constrained(np.random.default_rng(0).normal(size=len(x))) - system.constrained(0 * x)
    system.factorise(x, 3.0)
    for operator in (system.jacobian, system.solve):
        forward = system.dot(a, operator(b))
        assert system.dot(operator(a, transpose=True), b) == pytest.approx(forward, rel=1e-8)
        assert system.dot(operator(a), b) != pytest.approx(forward, rel=1e-4)
    discrete.release()


def test_a_weighted_sum_has_the_sum_of_the_gradients():
    discrete, x = solved("shared corners")
    gradient, weights = Diagnostics(discrete).gradient, {"nusselt.left": 2.0, "psi_max": -3.0}
    expected = sum(weight * gradient(name, x) for name, weight in weights.items())
    assert gradient(weights, x) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("rolls", "rolls has no derivative"),
        ("heat_imbalance", "heat_imbalance has no derivative"),
        ("nuselt.left", 'no quantity "nuselt.left".*nusselt.left'),
    ],
)
def test_what_has_no_derivative_is_refused_by_name(name, message):
    discrete, x = solved("shared corners")
    with pytest.raises(fc.InputError, match=message):
        Diagnostics(discrete).gradient(name, x)


ON_RANKS = """
from tests.postprocess.test_gradients import CASES, MPI, differences
for name in CASES:
    found, slope = differences(name, MPI.COMM_WORLD)
    weights = {each: 1 / allowed for each, (_, allowed) in found.items()}
    expected = sum(expected / allowed for expected, allowed in found.values())
    assert abs(slope(weights) - expected) < len(found) < abs(expected) / 100, name
MPI.COMM_WORLD.rank or print("all agree")
"""


@pytest.mark.slow
def test_the_gradients_hold_on_three_ranks():
    Path("script.py").write_text(ON_RANKS)
    assert "all agree" in run(program=("script.py",), ranks=3)
