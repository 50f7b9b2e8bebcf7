"""A pass through time for a front beside a fast flow, with its latent heat at the nodes."""

from copy import copy
from dataclasses import replace

import numpy as np

from fem_convection.adapt.nodal_marching import NodalMarch
from fem_convection.case.expression import variables
from fem_convection.discrete.system import FormSystem
from fem_convection.mesh.snapshot import Snapshot
from fem_convection.model import nodal_phases
from fem_convection.model.declaration import GivenField
from fem_convection.model.names import LIQUID_FRACTION, TEMPERATURE
from fem_convection.setup.setup import Setup
from fem_convection.studies.transient.time_integration import TimeIntegration
from fem_convection.studies.transient.time_state import IntegrationState, Recorder


def suits(integration: TimeIntegration) -> bool:
    """Whether the case of this pass has nothing that only implicit steps can take."""
    setup, discrete = integration.setup, integration.discrete
    model, solver, grid = setup.model, setup.case.solver, discrete.grid
    motion, heat, declared = model.motion, model.temperature, model.declaration
    return all(
        (
            len(declared.nodal) == len(declared.stiff) == len(model.scalars) == 1,
            len(declared.fields) == 3 and type(discrete.system) is FormSystem,
            grid.dimension == 2 and grid.base.edges and setup.adaptive,
            not (declared.couplings or model.added or setup.schedule.forced),
            not (motion.through.crossed or motion.forcing.drags or motion.marangoni),
            not (setup.petsc.given or solver.linear == "iterative"),
            not any(each.needs_checking for each in integration.loop.supplies),
            not any("T" in variables(each) for each in heat.fluxes.values()) or heat.bounded,
            # Nodes would misplace a front that is there at the start.
            heat.initial is None or not variables(heat.initial),
        )
    )


class NodalIntegration(TimeIntegration):
    march: NodalMarch

    def __init__(self, setup: Setup, state: IntegrationState, recorder: Recorder) -> None:
        given = (GivenField(name, lambda _, at: 0 * at[..., 0]) for name in nodal_phases.GIVEN)
        model, declared = copy(setup.model), setup.model.declaration
        model.declaration = replace(declared, given=(*declared.given, *given))
        super().__init__(replace(setup, model=model), state, recorder)

    def _prepare_steps(self) -> None:
        self._make_loop(self.state.number, NodalMarch)
        for balance in self.balances:
            balance.stored_form = self.march.enthalpy.with_enthalpy

    def fields(self) -> Snapshot:
        (phases,), fields = self.setup.model.declaration.nodal, super().fields()
        liquid = phases.liquid(fields.fields[TEMPERATURE])
        liquid[~fields.part.in_regions(phases.front.regions)] = np.nan
        return fields.adding(**{LIQUID_FRACTION: liquid})
