"""Values with units, such as "20 degC", converted to SI before a case is validated."""

import re
from functools import cache
from typing import Any

from fem_convection.case.expression import parse
from fem_convection.errors import InputError

_SI = {
    "geometry": dict.fromkeys(("size", "radii", "scale"), "m"),
    "flow": {"gravity": "m/s^2", "permeability": "m^2", "inertia_coefficient": "1/m"},
    "heat": {"source": "W/m^3"},
    "fluid": {
        "pressure": "Pa",
        "reference_temperature": "K",
        "density": "kg/m^3",
        "viscosity": "Pa*s",
        "conductivity": "W/m/K",
        "heat_capacity": "J/kg/K",
        "expansion": "1/K",
    },
    "walls": {
        "temperature": "K",
        "ambient": "K",
        "heat_flux": "W/m^2",
        "heat_transfer_coefficient": "W/m^2/K",
    },
    "initial": {"temperature": "K", "velocity": "m/s"},
    "time": dict.fromkeys(("end", "output_interval", "average_from", "step"), "s"),
    "tracers": {"starts": "m", "duration": "s"},
}
_MEASURE = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^,]{1,40}?)\s*")
# Powers are one small integer, so a unit cannot hide a huge computation.
_UNIT = re.compile(r"(?:1?\s*/|[^\W\d]|[°·*() ]|\^-?\d(?![\d^]|\*\*))+")


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def in_si(data: dict[str, Any]) -> dict[str, Any]:
    """The case's data with each value that carries a unit replaced by its SI number."""
    dimensional = data.get("fluid") is not None

    def table(entries: Any, units: dict[str, str], title: str) -> Any:
        if not isinstance(entries, dict):
            return entries
        return entries | {
            key: _converted(value, units[key], f"[{title}] {key}", dimensional)
            for key, value in entries.items()
            if key in units
        }

    result = dict(data)
    for title, entries in data.items():
        if title == "walls" and isinstance(entries, dict):
            result[title] = {
                name: table(wall, _SI[title], f"walls.{name}") for name, wall in entries.items()
            }
        elif title == "probes" and isinstance(entries, dict):
            result[title] = table(entries, dict.fromkeys(entries, "m"), title)
        elif title in _SI:
            result[title] = table(entries, _SI[title], title)
    written = data.get("geometry")
    if isinstance(written, dict) and written.get("scale", 1) != 1:
        for key in ("size", "radii"):
            if str(written.get(key)) != str(result["geometry"].get(key)):
                raise InputError(f"[geometry] {key} has units, so scale would convert it twice")
    return result


def _converted(value: Any, unit: str, place: str, dimensional: bool) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(_converted(part, unit, place, dimensional) for part in value)
    if not isinstance(value, str):
        return value
    text = value.replace("\N{MINUS SIGN}", "-").replace("℃", "°C")
    if place.endswith("scale") and text.strip().isalpha():
        text = f"1 {text}"
    found = _MEASURE.fullmatch(text)
    if found is None or _is_expression(value):
        return value
    written = found[2].replace("**", "^").replace("²", "^2").replace("³", "^3")
    written = re.sub(r"(?<=[A-Za-z])(-?\d)", r"^\1", written)
    if not _UNIT.fullmatch(written):
        return value
    if not dimensional and not place.endswith("scale"):
        raise InputError(f'{place}: "{value}" is not arithmetic, and a unit needs a [fluid] table')
    written = f"1{written}" if written.startswith("/") else written
    try:
        return float(_registry().Quantity(float(found[1]), written).to(unit).magnitude)
    except Exception:
        hint = " (write degC, degF or K)" if unit == "K" else ""
        if "/" in written and " " in written.partition("/")[2].strip():
            hint = " (bracket all that follows the slash)"
        raise InputError(f'{place}: "{value}" cannot be converted to {unit}{hint}') from None


def _is_expression(text: str) -> bool:
    try:
        parse(text)
    except InputError:
        return False
    return True
