"""A fluid of CoolProp in one phase at one pressure: where it exists, and its properties."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np

from fem_convection.case.fluids import coolprop_loading
from fem_convection.errors import InputError, suggestion

ATMOSPHERE = 101_325.0
ROOM_TEMPERATURE = 293.15
# Engineers write 0 °C and 100 °C for water, which melts at 0.003 °C and boils at 99.974 °C.
_ROUNDING = 0.05
_OUTPUTS = {
    "density": "Dmass",
    "viscosity": "viscosity",
    "conductivity": "conductivity",
    "heat_capacity": "Cpmass",
    "expansion": "d(Dmass)/d(T)|P",
}
_INCOMPRESSIBLE = "INCOMP::"
# CoolProp has no transport properties of krypton. These are ISO 15099's, a + b T in SI. They are
# for a dilute gas near room temperature, so they are used only within the limits below.
_KRYPTON = {"viscosity": (2.213e-6, 7.777e-8), "conductivity": (9.443e-4, 2.826e-5)}
_KRYPTON_KELVIN, _KRYPTON_PASCAL = (200.0, 400.0), 3e5


@dataclass(frozen=True)
class Limit:
    """An end of a phase's range of temperature, and what the fluid does there."""

    temperature: float
    event: str


@dataclass(frozen=True)
class Phase:
    """`kind` is "liquid", "gas" or "supercritical fluid". `written` is the user's name for it."""

    written: str
    name: str
    pressure: float
    kind: str
    lowest: Limit
    highest: Limit

    @property
    def range(self) -> tuple[float, float]:
        """The temperatures at which the properties may be asked for."""
        slack = 0.0 if self.name.startswith(_INCOMPRESSIBLE) else _ROUNDING
        return self.lowest.temperature - slack, self.highest.temperature + slack

    def refuse_beyond(self, coldest: float, hottest: float, slack: float, subject: str) -> None:
        """Raise if the temperatures leave the phase by more than `slack`."""
        for limit, reached, sign in ((self.lowest, coldest, -1), (self.highest, hottest, 1)):
            if sign * (reached - limit.temperature) > _ROUNDING + slack:
                cure = "The equations are for one phase: change the temperatures or the pressure"
                if reached < min(150.0, self.lowest.temperature - 10):
                    cure = 'Bare temperatures are kelvin: write "20 degC" for Celsius'
                raise InputError(
                    f"[fluid] {self.written}, taken as a {self.kind} at {self.pressure:g} Pa, "
                    f"{limit.event} at {kelvin(limit.temperature)}, but {subject} "
                    f"{kelvin(reached)}. {cure}"
                )

    def values(self, key: str, temperatures: np.ndarray) -> np.ndarray:
        """A property in SI, at temperatures within `range`."""
        values = self._outputs(_OUTPUTS[key], temperatures)
        if key == "expansion":
            values = -values / self._outputs("Dmass", temperatures)
        if self.name == "Krypton" and key in _KRYPTON and self.pressure <= _KRYPTON_PASCAL:
            known = np.clip(temperatures, *_KRYPTON_KELVIN) == temperatures
            values = np.where(known, _KRYPTON[key][0] + _KRYPTON[key][1] * temperatures, values)
        sound = np.isfinite(values) & ((values > 0) | (key == "expansion"))
        if not sound.all():
            where = f" at {kelvin(temperatures[~sound][0])}" if sound.any() else ""
            raise InputError(
                f"[fluid] CoolProp has no {key} of {self.written}{where} as a {self.kind} at "
                f"{self.pressure:g} Pa: give [fluid] {key}, as a number or a law in T"
            )
        return values

    def _outputs(self, output: str, temperatures: np.ndarray) -> np.ndarray:
        values = _lookup(output, "T", temperatures, self.pressure, self.name)
        if not self.name.startswith(_INCOMPRESSIBLE):
            # At the ends of the range CoolProp refuses, or picks the other phase, unless told.
            ends = (temperatures < self.lowest.temperature + _ROUNDING) | (
                temperatures > self.highest.temperature - _ROUNDING
            )
            told = "T|gas" if self.kind == "gas" else "T|liquid"
            if ends.any():
                imposed = _lookup(output, told, temperatures[ends], self.pressure, self.name)
                values[ends] = np.where(np.isfinite(imposed), imposed, values[ends])
        return values


def kelvin(temperature: float) -> str:
    return f"{temperature:.5g} K ({round(temperature - 273.15, 2) + 0.0:.4g} °C)"


def _lookup(
    output: str, given: str, temperatures: np.ndarray, pressure: float, name: str
) -> np.ndarray:
    """CoolProp's values, which are not finite where it has none."""
    from CoolProp.CoolProp import PropsSI

    try:
        values = PropsSI(output, given, np.ascontiguousarray(temperatures), "P", pressure, name)
    except ValueError:
        return np.full(len(temperatures), math.inf)
    return np.array(values, dtype=float).reshape(len(temperatures))


def _constant(output: str, name: str, *state: str | float) -> float:
    """One number from CoolProp, or NaN if it has none."""
    from CoolProp.CoolProp import PropsSI

    try:
        return float(PropsSI(output, *state, name))
    except ValueError:
        return math.nan


@cache
def _full_name(written: str) -> str:
    """CoolProp's spelling of a fluid, an incompressible liquid or a solution."""
    from CoolProp.CoolProp import FluidsList, get_fluid_param_string, get_global_param_string

    backend, _, key = written.casefold().replace(" ", "").rpartition("::")
    pure = {
        alias.casefold(): fluid
        for fluid in FluidsList()
        for alias in (fluid, *get_fluid_param_string(fluid, "aliases").split(","))
        if alias
    }
    if backend in ("", "heos") and key in pure:
        return str(pure[key])
    liquids, solutions = (
        {name.casefold(): name for name in get_global_param_string(listing).split(",")}
        for listing in ("incompressible_list_pure", "incompressible_list_solution")
    )
    if backend in ("", "incomp"):
        if key in liquids:
            return _INCOMPRESSIBLE + liquids[key]
        found = re.fullmatch(r"(\w+?)(?:-(\d+\.?\d*)%|\[(\d*\.?\d+)\])?", key)
        if found and found[1] in solutions:
            return _solution(written, solutions[found[1]], found[2], found[3])
    known = [*FluidsList(), *(_INCOMPRESSIBLE + name for name in (liquids | solutions).values())]
    hint = suggestion(written, known) or (
        " In its place, give density, viscosity, conductivity, heat_capacity and expansion."
    )
    if "&" in key or key.endswith(".mix"):
        hint = " Of mixtures, only solutions such as INCOMP::MEG-30% are: give the properties."
    raise InputError(f'[fluid] name "{written}" is not known.{hint}')


def _solution(written: str, solute: str, percent: str | None, fraction: str | None) -> str:
    name = _INCOMPRESSIBLE + solute
    least, most = (_constant(f"fraction_{end}", name) for end in ("min", "max"))
    share = float(percent) / 100 if percent else float(fraction or math.nan)
    if not least <= share <= most:
        raise InputError(
            f'[fluid] name "{written}" needs a concentration from {100 * least:g}% to '
            f"{100 * most:g}%, as in {name}-{round(50 * (least + most))}%"
        )
    return f"{name}[{share!r}]"


def _coldest(name: str, pressure: float) -> Limit:
    import CoolProp

    state = CoolProp.AbstractState("HEOS", name)
    if pressure > state.pmax():
        raise InputError(f"[fluid] pressure is beyond CoolProp's {state.pmax():g} Pa for {name}")
    if pressure < state.p_triple():
        return Limit(state.Tmin(), "leaves CoolProp's range")
    with suppress(ValueError):
        return Limit(state.melting_line(CoolProp.iT, CoolProp.iP, pressure), "freezes")
    return Limit(state.Tmin(), "freezes, or leaves CoolProp's range,")


@cache
def phases(written: str, pressure: float) -> tuple[Phase, ...]:
    """The fluid's phases at this pressure, from the coldest."""
    coolprop_loading.load()
    name = _full_name(written)
    if not name.startswith(_INCOMPRESSIBLE):
        coolprop_loading.complete(name)
    hottest = Limit(_constant("Tmax", name), "leaves CoolProp's range")
    if name.startswith(_INCOMPRESSIBLE):
        return (_incompressible(written, name, pressure, hottest),)
    coldest = _coldest(name, pressure)
    if pressure >= _constant("pcrit", name):
        return (Phase(written, name, pressure, "supercritical fluid", coldest, hottest),)
    bubble, dew = (_constant("T", name, "P", pressure, "Q", quality) for quality in (0, 1))
    if not bubble > coldest.temperature:
        return (Phase(written, name, pressure, "gas", coldest, hottest),)
    return (
        Phase(written, name, pressure, "liquid", coldest, Limit(bubble, "boils")),
        Phase(written, name, pressure, "gas", Limit(dew, "condenses"), hottest),
    )


def _incompressible(written: str, name: str, pressure: float, hottest: Limit) -> Phase:
    coldest = Limit(_constant("Tmin", name), "leaves CoolProp's range")
    if (freezing := _constant("T_freeze", name)) > coldest.temperature:
        coldest = Limit(freezing, "freezes")
    # CoolProp has no boiling point of these liquids, but gives no density above it.
    temperatures = np.linspace(coldest.temperature, hottest.temperature, 4001)
    liquid = np.isfinite(_lookup("Dmass", "T", temperatures, pressure, name))
    if not liquid.any():
        raise InputError(f"[fluid] CoolProp has no liquid {written} at {pressure:g} Pa")
    if not liquid[-2]:
        hottest = Limit(float(temperatures[liquid][-1]), "boils")
    return Phase(written, name, pressure, "liquid", coldest, hottest)


def phase_at(written: str, pressure: float, temperature: float) -> Phase:
    """The phase at this temperature, or the nearest to it."""
    first, *others = phases(written, pressure)
    return others[0] if others and temperature > first.highest.temperature + _ROUNDING else first
