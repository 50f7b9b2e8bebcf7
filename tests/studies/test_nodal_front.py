"""A front whose latent heat is held at the nodes, and the semi-implicit steps that it takes."""

import math
from copy import deepcopy

import numpy as np
import pytest
from scipy.optimize import brentq

from fem_convection import Case, solve
from fem_convection.mesh.lattice import with_edges
from fem_convection.model.front import Front
from fem_convection.model.nodal_phases import NodalPhases
from fem_convection.parallel import MPI
from fem_convection.setup.setup import Options, prepare
from fem_convection.studies.transient.nodal_integration import NodalIntegration
from fem_convection.studies.transient.time_state import IntegrationState, Recorder

UNLIKE = {"temperature": 0, "stefan": 0.5, "solid_conductivity": 2, "solid_heat_capacity": 0.8}


def one_pass(cells, recorder=None, **tables):
    setup = prepare(Case(**tables), Options(MPI.COMM_WORLD))
    base = setup.grid.base
    edges = [np.linspace(e[0], e[-1], n + 1) for e, n in zip(base.edges, cells, strict=True)]
    state = IntegrationState(with_edges(base, edges), 3, 1e-3, setup.problem.end / 20, 2)
    return finished(setup, state, recorder)


def finished(setup, state, recorder=None):
    integration = NodalIntegration(setup, state, recorder or Recorder())
    integration.run(math.inf)
    integration.release()
    return setup, {name: np.array(column) for name, column in state.history.items()}


@pytest.mark.parametrize("span", [0, 0.4])
@pytest.mark.parametrize("capacity", [0, -0.5, 0.3])
def test_an_enthalpy_gives_back_its_temperature(span, capacity):
    front = Front(regions=("",), solidus=-span, liquidus=span, below=1, above=1)
    phases, share = NodalPhases(front, 20, capacity, 1), np.array([[0], [0.3], [1]])
    enthalpy = np.linspace(-2, 23, 101) + 0 * share
    temperature = phases.temperature(enthalpy, share)
    assert phases.enthalpy(temperature, share) == pytest.approx(enthalpy, abs=1e-7)
    assert phases.enthalpy(np.array(2.0), 1.0) - phases.enthalpy(np.array(-2.0), 1.0) == (
        pytest.approx(24 + 2 * capacity, abs=1e-5)
    )


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_neumanns_front_moves_between_unlike_phases(sign):
    # The conductivity and diffusivity of the phase that grows, and of the one that goes.
    (k, a), (other_k, other_a) = [(1, 1), (2, 2.5)][::sign]

    def excess(rate):
        given = k / math.sqrt(a) * math.exp(-(rate**2) / a) / math.erf(rate / math.sqrt(a))
        lost = math.exp(-(rate**2) / other_a) / math.erfc(rate / math.sqrt(other_a))
        return given - 0.3 * other_k / math.sqrt(other_a) * lost - 2 * math.sqrt(math.pi) * rate

    grown = 0.2
    _, history = one_pass(
        (20, 1),
        geometry={"size": [1, 0.1]},
        flow={"rayleigh": 1e-3, "prandtl": 1},
        melting=UNLIKE,
        walls={"left": {"temperature": sign}},
        initial={"temperature": -0.3 * sign},
        time={"end": (grown / 2 / brentq(excess, 0.01, 2)) ** 2},
    )
    liquid = history["liquid_fraction"][-1]
    assert (liquid if sign > 0 else 1 - liquid) == pytest.approx(grown, rel=0.01)


FINNED = {
    "flow": {"rayleigh": 5e4, "prandtl": 1},
    "melting": UNLIKE,
    "regions": {"fin": {"model": "solid", "box": [[0, 0.4], [0.6, 0.6]], "conductivity": 20}},
    "walls": {"left": {"heat_flux": 5}},
    "initial": {"temperature": -0.2},
    "time": {"end": 0.1, "checkpoint_seconds": 1e-9},
}


def test_a_melt_round_a_fin_stores_its_heat_and_goes_on_from_a_checkpoint():
    class Keeper(Recorder):
        kept = None

        def checkpoint(self, state):
            if self.kept is None and state.history and state.history["time"][-1] > 0.08:
                shared = {id(each): each for each in (state.grid, state.partition)}
                self.kept = deepcopy(state, shared)

    setup, history = one_pass((5, 5), keeper := Keeper(), **FINNED)
    assert history["stored_energy"][-1] == pytest.approx(5 * 0.1, rel=1e-4)
    assert history["liquid_fraction"][-1] > 0.05 and history["kinetic_energy"][-1] > 1
    _, resumed = finished(setup, keeper.kept)
    for name in ("liquid_fraction", "kinetic_energy"):
        assert resumed[name] == pytest.approx(history[name], rel=1e-5)


@pytest.mark.parametrize(("span", "nodal"), [({}, True), ({"range": 0.4}, False)])
def test_a_mush_keeps_the_implicit_steps_that_hold_it_at_rest(span, nodal):
    case = Case(**FINNED | {"melting": UNLIKE | span})
    assert bool(prepare(case, Options(MPI.COMM_WORLD)).model.declaration.nodal) == nodal


def test_a_melt_is_free_to_flow_along_its_axis():
    case = Case(
        geometry={"size": [1, 1], "axisymmetric": True},
        flow={"rayleigh": 5e4, "prandtl": 10},
        melting={"temperature": 0, "stefan": 1},
        walls={"right": {"temperature": 1}},
        initial={"temperature": -0.1},
        time={"end": 0.2},
    )
    setup = prepare(case, Options(MPI.COMM_WORLD))
    grid = with_edges(setup.grid.base, [np.linspace(0, 1, 7)] * 2)
    integration = NodalIntegration(setup, IntegrationState(grid, 3, 1e-3, 0.01, 2), Recorder())
    enthalpy = integration.march.enthalpy
    hot = enthalpy.with_enthalpy(np.ones(integration.discrete.layout.size))
    assert enthalpy.liquid(hot) == pytest.approx(1)
    integration.release()


@pytest.mark.slow
def test_a_convecting_melt_comes_to_the_steady_fronts_heat_flow():
    _, history = one_pass(
        (10, 10),
        flow={"rayleigh": 5e4, "prandtl": 10},
        melting={"temperature": 0, "stefan": 1},
        walls={"left": {"temperature": 1}, "right": {"temperature": -1}},
        initial={"temperature": -0.01},
        time={"end": 1.5},
    )
    # From a solver whose mesh follows the sharp front.
    assert history["heat_flow.left"][-1] == pytest.approx(4.0807896, rel=0.02)
    assert history["liquid_fraction"][-1] == pytest.approx(0.71365757, rel=0.02)


@pytest.mark.slow
def test_a_run_resumed_to_a_new_end_needs_no_finer_mesh_for_its_bars(tmp_path):
    case = Case(
        flow={"rayleigh": 0, "prandtl": 1},
        melting={"temperature": 0, "stefan": 0.5},
        walls={"left": {"temperature": 1}},
        initial={"temperature": 0},
        time={"end": 0.5},
        solver={"tolerance": 0.2, "cells": [6, 1], "order": 3, "stability": False},
    )
    first = solve(case, out=tmp_path / "out", plots=False)
    later = case.replace({"time.end": 2, "time.until": "melted"})
    result = solve(later, out=tmp_path / "out", plots=False, resume=True)
    assert result.parameters["passes"] == first.parameters["passes"]
    rate = brentq(lambda s: s * math.exp(s * s) * math.erf(s) - 0.5 / math.sqrt(math.pi), 0.01, 2)
    assert abs(result["melting_time"].value - 1 / (2 * rate) ** 2) < result["melting_time"].error
