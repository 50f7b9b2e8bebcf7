"""The properties of a [fluid] table, from the user or from CoolProp."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from fem_convection.case.expression import Tree, evaluate, variables
from fem_convection.case.fluids.coolprop import Phase
from fem_convection.case.fluids.fitting import fitted
from fem_convection.errors import InputError

PROPERTIES = ("density", "viscosity", "conductivity", "heat_capacity", "expansion")
BASE, BUOYANT_DENSITY = "base", "buoyant_density"
# CoolProp's laws are fitted beyond the temperatures reached: by this share of their span, and
# by at least this many kelvin.
_MARGIN = 0.05
_LEAST_MARGIN = 0.05
# The slope of a given density is taken over this many kelvin.
_STEP = 1e-4


@dataclass(frozen=True)
class Basis:
    """What a case in real units is scaled on, in SI. A checkpoint stores it."""

    # The laws hold between these temperatures.
    coldest: float
    hottest: float
    # The properties that the equations hold constant are taken at this one.
    reference: float
    height: float
    # A closed gas's properties are taken at this many times its given pressure.
    pressure: float = 1.0


@dataclass(frozen=True)
class Material:
    """The laws that the user gave, and CoolProp's `phase` for the rest."""

    given: Mapping[str, Tree]
    phase: Phase | None
    concentration: float = 0.0  # at which a law in C gives its reference value
    real_density: bool = False  # whether the buoyancy follows ρ(T), and is not linear
    shear: float = 1.0  # at which a law in that gives its reference value, in 1/s
    # Each property of a mixture, as an expression in T and in that of the phase, which is BASE.
    mixing: Mapping[str, Tree] = field(default_factory=dict)
    melts_at: float = 0.0  # below this it is solid, by [melting]

    @property
    def density_law(self) -> Tree | None:
        """The user's density, if the buoyancy follows it."""
        law = self.given.get("density")
        return law if self.real_density and "T" in variables(law) else None

    @property
    def capacity_law(self) -> Tree | None:
        """The user's heat capacity, if it varies. The equations then follow it."""
        law = self.given.get("heat_capacity")
        return law if variables(law) else None

    @property
    def has_range(self) -> bool:
        """Whether some law holds only over `fitted_range`."""
        return self.phase is not None or self.real_density

    @property
    def varies(self) -> bool:
        """Whether anything about the fluid depends on its temperature."""
        return self.phase is not None or any("T" in variables(law) for law in self.given.values())

    @property
    def ideal(self) -> bool:
        """Whether its density is given as a number over T."""
        match self.density_law:
            case ("/", float(), "T"):
                return True
        return False

    def within(self, temperature: float) -> float:
        """The nearest temperature at which the fluid is in its phase."""
        temperature = max(temperature, self.melts_at)
        return temperature if self.phase is None else float(np.clip(temperature, *self.phase.range))

    def values(self, key: str, temperatures: np.ndarray) -> np.ndarray:
        """A property in SI. Beyond the phase's range, it is that at the nearer end."""
        if key in self.given:
            return evaluate(self.given[key], T=temperatures, C=self.concentration, shear=self.shear)
        if key == "expansion" and self.density_law is not None:
            here, below, above = (
                self.buoyant_density(temperatures + shift) for shift in (0, -_STEP, _STEP)
            )
            # A law may end at a wall's temperature, and then has a slope on one side.
            sides = np.array([below - here, here - above]) / (_STEP * here)
            return np.asarray(np.where(np.isnan(sides), sides[::-1], sides).mean(axis=0))
        return self._of_phase(key, key, temperatures)

    def _of_phase(self, key: str, rule: str, temperatures: np.ndarray) -> np.ndarray:
        assert self.phase is not None
        within = np.clip(temperatures, *self.phase.range)
        pure = self.phase.values(key, within)
        return evaluate(self.mixing[rule], T=within, base=pure) if self.mixing else pure

    def buoyant_density(self, temperatures: np.ndarray) -> np.ndarray:
        """The density that the buoyancy follows. A constant given beside a name does not count."""
        if self.density_law is not None:
            return evaluate(self.density_law, T=temperatures)
        return self._of_phase("density", BUOYANT_DENSITY, temperatures)

    def at(self, temperature: float) -> dict[str, float]:
        """All the properties at one temperature, refused unless they can be used."""
        found = {key: float(self.values(key, np.array([temperature]))[0]) for key in PROPERTIES}
        for key, value in found.items():
            if not np.isfinite(value) or (value <= 0 and key != "expansion"):
                raise InputError(
                    f"[fluid] {key} is not positive and finite at T = {temperature:.5g} K"
                )
        return found

    def fitted_range(self, basis: Basis) -> tuple[float, float]:
        """The temperatures between which the result of `law` holds."""
        margin = max(_MARGIN * (basis.hottest - basis.coldest), _LEAST_MARGIN)
        return (
            self.within(self.within(basis.coldest) - margin),
            self.within(self.within(basis.hottest) + margin),
        )

    def law(self, key: str, basis: Basis, aim: float) -> tuple[Tree, float]:
        """A property against T in kelvin, and its relative error, if possible within `aim`."""
        if key in self.given:
            return self.given[key], 0.0
        return fitted(partial(self.values, key), *self.fitted_range(basis), aim)


@dataclass(frozen=True)
class RealFluid:
    """How a problem in real units came by its properties. Temperatures are in kelvin."""

    material: Material
    basis: Basis
    # Whether the basis comes from a solution, and is not the first guess.
    solved: bool
    # The largest relative error of the fitted viscosity, conductivity and buoyancy.
    misfit: float
    # The β of Ra, in 1/K.
    expansion: float
    # qH/k or SH²/k, of the strongest flux or source.
    imposed_rise: float
    # Whether a flux or a source may take heat away.
    cooled: bool
    # From the lowest to the highest of the walls' given and ambient temperatures, at any time.
    wall_span: float
    # The walls' range at the end, if fixed temperatures alone drive the flow; else None.
    wall_range: tuple[float, float] | None
