"""Values with units, such as "20 degC", converted to SI before a case is validated."""

import re
from contextlib import suppress
from typing import Any

from fem_convection.case.expression import parse
from fem_convection.case.tables import BY_NAME, SOLID
from fem_convection.case.units import measures, unit_text
from fem_convection.errors import InputError

# "{C}" stands for the unit of concentration.
_SI = {
    "geometry": dict.fromkeys(("size", "radii", "scale", "origin"), "m"),
    "flow": {
        "rotation": "1/s",
        "pressure_gradient": "Pa/m",
        "gravity": "m/s^2",
        "permeability": "m^2",
        "inertia_coefficient": "1/m",
        "magnetic_field": "T",
        "dispersivity": "m",
    },
    "grains": {
        "exchange": "W/m^3/K",
        "conductivity": "W/m/K",
        "heat_capacity": "J/kg/K",
        "density": "kg/m^3",
    },
    "heat": {"source": "W/m^3", "density": "kg/m^3", "heat_capacity": "J/kg/K"},
    "regions": {
        "box": "m",
        "point": "m",
        "conductivity": "W/m/K",
        "heat_capacity": "J/kg/K",
        "density": "kg/m^3",
        "source": "W/m^3",
        "permeability": "m^2",
        "inertia_coefficient": "1/m",
        "dispersivity": "m",
        "latent_heat": "J/kg",
        "melting_temperature": "K",
    },
    "melting": {
        "temperature": "K",
        "range": "K",
        "latent_heat": "J/kg",
        "solid_conductivity": "W/m/K",
        "solid_heat_capacity": "J/kg/K",
    },
    "solute": {"diffusivity": "m^2/s", "source": "{C}/s", "expansion": "1/{C}"},
    "fluid": {
        "pressure": "Pa",
        "reference_temperature": "K",
        "density": "kg/m^3",
        "viscosity": "Pa*s",
        "conductivity": "W/m/K",
        "heat_capacity": "J/kg/K",
        "expansion": "1/K",
        "electrical_conductivity": "S/m",
    },
    "walls": {
        "temperature": "K",
        "ambient": "K",
        "heat_flux": "W/m^2",
        "heat_transfer_coefficient": "W/m^2/K",
        "velocity": "m/s",
        "swirl": "m/s",
        "surface_tension_slope": "N/m/K",
        "concentration": "{C}",
        "ambient_concentration": "{C}",
        "mass_flux": "{C}*m/s",
        "contact_resistance": "m^2*K/W",
        "thickness": "m",
        "conductivity": "W/m/K",
        "density": "kg/m^3",
        "heat_capacity": "J/kg/K",
    },
    "initial": {"temperature": "K", "velocity": "m/s", "concentration": "{C}"},
    "time": dict.fromkeys(
        ("end", "max_end", "output_interval", "average_from", "step", "checkpoint_seconds"), "s"
    ),
    "results": {},
    "lines": {"from": "m", "to": "m"},
    "tracers": {"starts": "m", "duration": "s"},
    "solver": {"budget": "s"},
}
_LONGEST_UNIT = 40
_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"
_MEASURE = re.compile(rf"{_NUMBER}([^,]{{1,{_LONGEST_UNIT}}}?)\s*")
# Where a unit may start, after an expression.
_UNIT_START = re.compile(r"(?:\)\s*|\s+)(?=[^\W\d]|[°℃℉%]|1?\s*/)")
_MISPLACED_UNIT = re.compile(r"(?:\d|\)|\b[xyztT])\s+[^\W\d]|°|deg")
_TURNS_OR_RADIANS = re.compile(r"(?i)k?hz|1?\s*/\s*min")
# These take a unit even in a dimensionless case.
_ALWAYS = ("scale", "checkpoint_seconds", "budget")
_REAL_ONLY = ("density", "heat_transfer_coefficient", "outer_emissivity")


class _NeedsFluidError(InputError):
    """A unit in a case that is taken as dimensionless."""


def unit_of(place: tuple[str, ...]) -> str:
    """The SI unit of a key, or "" if it has none. A power in a plane is per metre too."""
    if place[0] in ("probes", "lines") or place[-1] == "where":
        return "m"
    if place[0] == "regions" and place[-1] == "power":
        return "W"
    return _SI.get(place[0], {}).get(place[-1], "")


def in_si(data: dict[str, Any]) -> dict[str, Any]:
    """The case's data with each value that carries a unit converted to SI.

    A case of solids alone gains an empty [fluid] table if anything shows it to be in real units.
    """
    regions, flow = _tables(data, "regions"), data.get("flow")
    solid = regions and all(str(each.get("model")).strip().lower() == SOLID for each in regions)
    scaled = isinstance(flow, dict) and (flow.keys() & {"rayleigh", "grashof", "prandtl"})
    if solid and not scaled and data.get("fluid") is None and data.get("transfer") != "mass":
        tables = (*regions, *_tables(data, "walls"))
        if all(each.get(key) is None for each in tables for key in _REAL_ONLY):
            with suppress(_NeedsFluidError):
                return _in_si(data)
        data = data | {"fluid": {}}
    return _in_si(data)


def _tables(data: dict[str, Any], title: str) -> list[dict[str, Any]]:
    named = data.get(title)
    return [t for t in named.values() if isinstance(t, dict)] if isinstance(named, dict) else []


def _in_si(data: dict[str, Any]) -> dict[str, Any]:
    dimensional = data.get("fluid") is not None
    solute = data.get("solute")
    label = solute.get("unit") if isinstance(solute, dict) else None
    label = label.strip() if isinstance(label, str) else None

    def table(entries: Any, units: dict[str, str], title: str) -> Any:
        if not isinstance(entries, dict):
            return entries
        return entries | {
            key: _converted(value, units[key], f"[{title}] {key}", dimensional, label)
            for key, value in entries.items()
            if key in units
        }

    result = dict(data)
    if isinstance(flow := data.get("flow"), dict) and isinstance(flow.get("tilt"), str):
        data = data | {"flow": flow | {"tilt": _angle(flow["tilt"])}}
    for title, entries in data.items():
        if title in BY_NAME and isinstance(entries, dict):
            result[title] = {
                name: table(each, _SI[title], f"{title}.{name}") for name, each in entries.items()
            }
        elif title == "probes" and isinstance(entries, dict):
            result[title] = table(entries, dict.fromkeys(entries, "m"), title)
        elif title in _SI:
            result[title] = table(entries, _SI[title], title)
    if isinstance(fluid := result.get("fluid"), dict) and "particles" in fluid:
        fluid["particles"] = table(fluid["particles"], _SI["fluid"], "fluid.particles")
    written = data.get("geometry")
    if isinstance(written, dict) and written.get("scale", 1) != 1:
        for key in ("size", "radii", "origin"):
            if str(written.get(key)) != str(result["geometry"].get(key)):
                raise InputError(f"[geometry] {key} has units, so scale would convert it twice")
    shape = written if isinstance(written, dict) else {}
    for name, region in result["regions"].items() if _tables(data, "regions") else ():
        if not isinstance(region, dict):
            continue
        place = f"[regions.{name}]"
        if shape.get("scale", 1) != 1 and str(region.get("box")) != str(
            data["regions"][name].get("box")
        ):
            raise InputError(
                f"{place} box has units, so [geometry] scale would convert it twice: write bare "
                "numbers, in the geometry's own unit"
            )
        if isinstance(region.get("power"), str):
            region["power"] = _power(region["power"], f"{place} power", dimensional, shape)
    return result


def _angle(value: str) -> float | str:
    """In degrees, which need no [fluid] table."""
    if (found := _MEASURE.fullmatch(value)) is None or _is_expression(value):
        return value
    with suppress(InputError):
        if (unit := measures.unit(found[2])).dimensions == measures.ANGLE:
            return unit.to_si(float(found[1]))
    raise InputError(f'[flow] tilt is an angle, such as 30 or "30 deg", and not "{value}"')


def _power(value: str, place: str, dimensional: bool, geometry: dict[str, Any]) -> float | str:
    """A power in W or W/m. For a mesh file, whose dimension is not yet known, it keeps its unit."""
    failures = []
    for unit in ("W/m", "W"):
        try:
            power = _converted(value, unit, place, dimensional, None)
        except InputError as error:
            failures.append(error)
            continue
        if power == value:
            return value
        if "file" in geometry:
            return f"{power} {unit}"
        size = geometry.get("size")
        # Three lengths with no shape are refused later, and by their own name.
        spatial = str(geometry.get("shape")).lower() == "box" or (
            isinstance(size, list | tuple) and len(size) == 3
        )
        spatial |= geometry.get("axisymmetric") in (True, "true")
        check_power_unit(place, unit, 3 if spatial else 2)
        return power if isinstance(power, str) else float(power)
    raise failures[-1]


def check_power_unit(place: str, unit: str | None, dimension: int) -> None:
    """Refuse a power in W in a plane, or in W/m in space."""
    if dimension == 2 and unit == "W":
        raise InputError(f"{place} of a 2-D case is in W/m: divide by the depth along z")
    if dimension == 3 and unit == "W/m":
        raise InputError(f"{place} of a 3-D or axisymmetric case is the region's total, in W")


def split_unit(value: str) -> tuple[float | str, str] | None:
    """A number or an expression, and the text that follows it, which may be a unit."""
    text = re.sub(r"^\s*[\N{MINUS SIGN}\N{EN DASH}]|(?<=\d[eE])\N{MINUS SIGN}", "-", value).strip()
    for start in reversed(list(_UNIT_START.finditer(text, max(len(text) - _LONGEST_UNIT, 0)))):
        head, tail = text[: start.end()].strip(), text[start.end() :]
        if _is_expression(head) and unit_text.is_unit(tail):
            tree = parse(head)
            bracketed = head[0] + head[-1] == "()" and _is_expression(head[1:-1])
            # In "20 + 5*x degC" and "1/2 in", the unit could belong to the last part alone.
            if bracketed or not (isinstance(tree, float) or tree[0] in ("+", "-")):
                return tree if isinstance(tree, float) else head, tail
    found = _MEASURE.fullmatch(text)
    return (float(found[1]), found[2]) if found and unit_text.is_unit(found[2]) else None


def _converted(value: Any, unit: str, place: str, dimensional: bool, label: str | None) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(_converted(part, unit, place, dimensional, label) for part in value)
    if not isinstance(value, str):
        return value
    # "2e-4/C" is arithmetic too, but it means per degree.
    per_degree = unit == "1/K" and re.fullmatch(rf"{_NUMBER}/\s*[Cc]\s*", value)
    if _is_expression(value) and not per_degree:
        return value
    if unit == "{C}" and label and (own := _before_label(value, label)) is not None:
        return own
    alone = place.endswith("scale") and value.strip().isalpha()
    if (measure := split_unit(f"1 {value}" if alone else value)) is None:
        if dimensional and _MISPLACED_UNIT.search(value) and not re.search(r"\d,\d", value):
            raise InputError(
                f'{place}: "{value}" is not arithmetic, nor one plain number with a unit. Put an '
                'expression in brackets before its unit, as in "(15 + 10*y) degC", or write it in '
                "SI, with temperatures in kelvin"
            )
        return value
    amount, written = measure
    if not dimensional and not place.endswith(_ALWAYS):
        raise _NeedsFluidError(
            f'{place}: "{value}" is not arithmetic, and a unit needs a [fluid] table'
        )
    if place.endswith("] rotation") and _TURNS_OR_RADIANS.fullmatch(written):
        raise InputError(f'{place}: "{value}" could mean turns or radians: write rpm or rad/s')
    if place.endswith("] swirl"):
        _refuse_angular_velocity(place, value, amount, written)
    if "{C}" in unit and not label:
        raise InputError(f'{place}: "{value}" has a unit, so [solute] needs unit too')
    unit = unit.replace("{C}", f"({label})")
    try:
        if place == "[melting] range" and isinstance(amount, float):  # a difference
            return unit_text.kelvin(amount, written) - unit_text.kelvin(0.0, written)
        return _in_unit(amount, written, unit, label)
    except InputError as error:
        left = f"{amount:g}" if isinstance(amount, float) else amount
        product = f". For a product write {left}*t" if written == "t" and unit != "s" else ""
        raise InputError(
            f'{place}: "{value}" cannot be converted to {unit}: {error}{product}'
        ) from None


def _refuse_angular_velocity(place: str, value: str, amount: float | str, written: str) -> None:
    rigid = "its angular velocity in rad/s times x"
    if not _TURNS_OR_RADIANS.fullmatch(written):
        try:
            spin = _in_unit(amount, written, "1/s", None)
        except InputError:
            return
        rigid = f'"{spin:.7g}*x"' if isinstance(spin, float) else f'"({spin})*x"'
    raise InputError(
        f'{place} is a speed round the axis, and "{value}" is a rate of turning. For a wall that '
        f"turns as one piece, write {rigid}, where x is the radius"
    )


def _before_label(value: str, label: str) -> float | str | None:
    """What stands before the case's own unit of concentration, which may be any text."""
    head = value.strip().removesuffix(label)
    measure = split_unit(f"{head} m") if head != value.strip() else None
    return measure[0] if measure is not None and measure[1] == "m" else None


def _in_unit(amount: float | str, written: str, unit: str, label: str | None) -> float | str:
    """A number in `unit`, or an expression that gives one. Its own variables stay in SI."""

    def convert(number: float) -> float:
        if unit == "K":
            return unit_text.kelvin(number, written)
        return unit_text.converted(number, written, unit, label)

    if isinstance(amount, float):
        return convert(amount)
    zero = convert(0.0)
    factor = f"{(convert(1e6) - zero) / 1e6:.15g}"
    text = amount if factor == "1" else f"{factor}*({amount})"
    return f"{zero:.15g} + {text}" if zero else text


def _is_expression(text: str) -> bool:
    try:
        parse(text)
    except InputError:
        return False
    return True
