"""Latent heat that is held at the nodes, as in the enthalpy method.

Each node's enthalpy gives its temperature and its liquid fraction, so the front needs no width.
The equations then read these as given fields, which the time steps keep up to date, and the rate
of the temperature in them stands for that of the enthalpy over the heat capacity.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_convection.model.front import Front

# The liquid fraction, and the integral of the solid's share from the temperature to the liquidus.
LIQUID, UNDERCOOLING = "nodal_liquid", "nodal_undercooling"
# The liquid fraction that the drag was last made for, and the nodes' spacing across the front.
DRAG_LIQUID, SPACING = "drag_liquid", "drag_spacing"
GIVEN = (LIQUID, UNDERCOOLING, DRAG_LIQUID, SPACING)
# A sharp front has the ramp of this resolution: just so wide that a temperature tells the phase.
SHARP = 1e6
# Between these Reynolds numbers, the square root of Ra/Pr, inertia comes to rule a melt.
_VISCOUS, _INERTIAL = 300.0, 3000.0


def inertia_share(rayleigh: float, prandtl: float) -> float:
    """From 0 in a melt like wax to 1 in one like a metal, which swirls unsteadily."""
    reynolds = np.clip(np.sqrt(rayleigh / prandtl), _VISCOUS, _INERTIAL)
    return float(np.log(reynolds / _VISCOUS) / np.log(_INERTIAL / _VISCOUS))


@dataclass(frozen=True)
class NodalPhases:
    """The enthalpy of a front's regions, in units of temperature.

    `share` is, by node, the volume that can melt over the heat capacity.

    Attributes:
        capacity: The solid's heat capacity less the liquid's.
        conductivity: The solid's over the liquid's.
    """

    front: Front
    latent: float
    capacity: float
    conductivity: float

    @cached_property
    def _ends(self) -> tuple[float, float]:
        return self.front.fraction(SHARP)[:2]

    def liquid(self, temperature: np.ndarray) -> np.ndarray:
        start, end = self._ends
        return np.asarray(((temperature - start) / (end - start)).clip(0, 1))

    def undercooling(self, temperature: np.ndarray) -> np.ndarray:
        start, end = self._ends
        under = np.maximum(end - temperature, 0)
        mushy = np.minimum(under, end - start)
        return np.asarray(under - mushy + mushy**2 / (2 * (end - start)))

    def enthalpy(self, temperature: np.ndarray, share: np.ndarray) -> np.ndarray:
        held = self.latent * self.liquid(temperature)
        return temperature + share * (held - self.capacity * self.undercooling(temperature))

    def temperature(self, enthalpy: np.ndarray, share: np.ndarray) -> np.ndarray:
        """The inverse of `enthalpy`."""
        start, end = self._ends
        span, latent = end - start, share * self.latent
        # What is missing of the enthalpy at the liquidus is a parabola in the solid's share.
        missing, slope = end + latent - enthalpy, span + latent
        if not self.capacity:
            mushy = missing.clip(0, slope)
            return np.asarray(end - span * mushy / slope - (missing - mushy))
        more = share * self.capacity
        mushy = missing.clip(0, slope + more * span / 2)
        solid = 2 * mushy / (slope + np.sqrt(slope**2 + 2 * more * span * mushy))
        return np.asarray(end - span * solid - (missing - mushy) / (1 + more * (missing > 0)))
