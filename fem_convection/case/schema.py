"""The Case: everything that a run is asked to do."""

import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from fem_convection.case import consistency, reading, words
from fem_convection.case.tables import (
    Flow,
    Fluid,
    Geometry,
    Heat,
    Initial,
    Point,
    Solver,
    Table,
    Time,
    Tracers,
    Wall,
    Word,
)
from fem_convection.case.units import in_si
from fem_convection.errors import InputError, suggestion

FORMAT = 1
_TABLES: dict[str, type[Table]] = {
    table.__name__.lower(): table
    for table in (Geometry, Flow, Heat, Fluid, Initial, Time, Tracers, Solver)
} | {"walls": Wall}
# Giving one of these replaces its rivals, so that --set and --vary can switch between them.
_RIVALS = (
    {"rayleigh", "grashof"},
    {"temperature", "heat_flux", "biot", "heat_transfer_coefficient"},
)


class Case(Table):
    """A validated, immutable case. Each table of the case file is a keyword, given as a dict."""

    format: Annotated[int, Field(ge=1, le=FORMAT)] = FORMAT
    transfer: Annotated[Literal["heat", "mass"], Word] = "heat"
    geometry: Geometry = Field(default_factory=Geometry)
    flow: Flow = Field(default_factory=Flow)
    heat: Heat = Field(default_factory=Heat)
    fluid: Fluid | None = None
    walls: dict[str, Wall] = Field(default_factory=dict)
    initial: Initial | None = None
    time: Time | None = None
    probes: dict[str, Point] = Field(default_factory=dict)
    tracers: Tracers | None = None
    solver: Solver = Field(default_factory=Solver)

    def __init__(self, /, **tables: Any) -> None:
        data = in_si(words.normalised(tables))
        geometry = data.get("geometry")
        if isinstance(geometry, dict) and "file" in geometry:
            geometry.setdefault("shape", "file")
        try:
            try:
                super().__init__(**data)
            except ValidationError as error:
                raise InputError(_explain(error)) from None
            consistency.check(self)
        except InputError as error:
            message = str(error)
            if data.get("transfer") == "mass":
                message = re.sub(r"\w+(?! transfer)\b", _mass_word, message)
            raise InputError(message) from None

    @classmethod
    def from_file(
        cls, path: str | PathLike[str], changes: Mapping[str, Any] | None = None
    ) -> "Case":
        """Read a case file, with `changes` such as {"flow.rayleigh": 1e6} laid over it."""
        path = Path(path)
        text = reading.decode(reading.read_bytes(path, reading.MAX_BYTES))
        try:
            data = words.normalised(reading.parse_toml(text))
            geometry = data.get("geometry")
            if isinstance(geometry, dict) and isinstance(geometry.get("file"), str):
                name = Path(geometry["file"].replace("\\", "/")).expanduser()
                geometry["file"] = str(path.absolute().parent / name)
            return cls(**_changed(data, changes or {}))
        except InputError as error:
            changed = {key.rpartition(".")[2] for key in changes or {}}
            ours = not any(f"] {key}" in str(error) for key in changed)
            line = reading.line_of(text, str(error)) if ours else ""
            raise InputError(f"{path}: {line}{error}") from None

    def replace(self, changes: Mapping[str, Any]) -> "Case":
        """A copy with other values, such as {"flow.rayleigh": 1e6}. None removes a key."""
        return Case(**_changed(self.model_dump(exclude_defaults=True), changes))

    def to_toml(self) -> str:
        """The text of a case file that gives this case."""
        import tomli_w

        data = self.model_dump(exclude_none=True)
        data["solver"] = self.solver.model_dump(exclude_defaults=True)
        data = {key: value for key, value in data.items() if value != {}}
        return tomli_w.dumps(words.in_mass_keys(data) if self.transfer == "mass" else data)


def _mass_word(found: re.Match[str]) -> str:
    return words.MASS_KEYS.get(found[0], found[0])


def _changed(data: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    for dotted, value in changes.items():
        *titles, key = _path(dotted)
        table = data
        for title in titles:
            title = next((old for old in table if old.casefold() == title.casefold()), title)
            table = table.setdefault(title, {})
            if not isinstance(table, dict):
                raise InputError(f'"{dotted}" cannot be set: {title} is not a table')
        if value is None:
            table.pop(key, None)
            continue
        for rivals in _RIVALS:
            for rival in rivals & set(table) if key in rivals else ():
                del table[rival]
        if key in ("temperature", "heat_flux"):
            table.pop("ambient", None)
        table[key] = value
    return data


def _path(dotted: str) -> list[str]:
    """The tables and key that a dotted name stands for. A key may stand alone if it is unique."""
    first, _, rest = dotted.partition(".")
    title = words.plain_key(first)
    if not rest:
        title = {"ra": "rayleigh", "pr": "prandtl", "gr": "grashof"}.get(title, title)
        homes = [name for name, table in _TABLES.items() if title in table.model_fields]
        if title in Case.model_fields:
            return [title]
        if not homes or homes[0] == "walls":
            raise InputError(f'"{dotted}" is not a key: write TABLE.KEY, as in flow.rayleigh')
        return [homes[0], title]
    if title == "walls" and "." in rest:
        name, _, key = rest.rpartition(".")
        return [title, name.strip("\"'"), words.plain_key(key)]
    if title in ("walls", "probes"):
        return [title, rest.strip("\"'")]
    key, _, option = rest.partition(".")
    return [title, words.plain_key(key), *([option] if option else [])]


def _explain(error: ValidationError) -> str:
    """One message for the fault most likely to be the cause: an unknown key comes first."""
    faults = error.errors()
    fault = next((one for one in faults if one["type"] == "extra_forbidden"), faults[0])
    where = [str(part) for part in fault["loc"]]
    depth = 2 if where[0] == "walls" and len(where) > 1 else 1
    title, key = ".".join(where[:depth]), "".join(where[depth : depth + 1])
    place = f"[{title}] {key}".strip()
    if fault["type"] == "extra_forbidden":
        known = list((_TABLES[where[0]] if key else Case).model_fields)
        kind = "key of this table" if key else "table of a case"
        hint = suggestion(key or title, known)
        return f"{place} is not a {kind}.{hint} Known: {', '.join(known)}."
    if fault["type"] == "value_error":
        return f"{place}: {fault['ctx']['error']}"
    if fault["type"] == "missing" and len(where) == depth + 1:
        return f"{place} is missing"
    if title == "format":
        return f"format {fault['input']!r} is not one that this version reads (up to {FORMAT})"
    if fault["type"] == "model_type":
        return f"{place} must be a table"
    shown = repr(fault["input"])[:60]
    cause = fault["msg"].replace("Input should", "must").replace("Tuple", "the list")
    cause = cause.replace("a valid tuple", "a list").replace(" after validation", "")
    if fault["type"] == "literal_error":
        choices = re.findall(r"'([^']+)'", fault["msg"])
        return f"{place} {cause}, not {shown}.{suggestion(str(fault['input']), choices)}"
    if fault["type"] == "too_long":
        cause += " (a decimal comma splits a number in two)"
    return f"{place} {cause}, not {shown}"
