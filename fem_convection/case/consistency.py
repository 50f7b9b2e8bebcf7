"""Rules that join several keys of a case."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from fem_convection.case.expression import Tree, parse, variables
from fem_convection.case.tables import Table, Wall
from fem_convection.errors import InputError

if TYPE_CHECKING:
    from fem_convection.case.schema import Case

MAX_FRAMES = 100_000
MAX_ASPECT = 1000
FLUID_PROPERTIES = ("density", "viscosity", "conductivity", "heat_capacity", "expansion")
_POROUS = ("forchheimer", "darcy", "porosity", "permeability", "inertia_coefficient")
_UNUSED = {
    "navier-stokes": dict.fromkeys(_POROUS, "it is a clear fluid; use darcy or brinkman"),
    "stokes": dict.fromkeys(_POROUS, "it is a clear fluid; use darcy or brinkman")
    | dict.fromkeys(("prandtl", "grashof"), "it has no inertia; give rayleigh alone"),
    "darcy": dict.fromkeys(("prandtl", "grashof"), "it has no inertia; give rayleigh alone")
    | dict.fromkeys(("stress", "darcy", "porosity"), "it has no viscous stress; use brinkman"),
    "brinkman": {},
}


def check(case: "Case") -> None:
    """Raise InputError at the first contradiction or gap."""
    _check_geometry(case)
    _check_model(case)
    if case.fluid is None:
        _check_dimensionless(case)
    else:
        _check_dimensional(case)
    for name, wall in case.walls.items():
        _check_wall(case, name, wall)
    _check_time(case)


def formulas(case: "Case") -> Iterator[tuple[str, Tree]]:
    """Every expression in the case, with the place where it stands."""
    tables: dict[str, Table | None] = {
        "flow": case.flow,
        "heat": case.heat,
        "initial": case.initial,
    }
    tables |= {f"walls.{name}": wall for name, wall in case.walls.items()}
    for title, table in tables.items():
        for key, value in table or ():
            if (title, key) == ("initial", "velocity"):
                yield from (("[initial] velocity", parse(part)) for part in value or ())
            elif isinstance(value, str) and key not in ("model", "stress", "velocity"):
                yield f"[{title}] {key}", parse(value)


def _check_geometry(case: "Case") -> None:
    geometry = case.geometry
    needed = {"annulus": "radii", "file": "file"}.get(geometry.shape, "size")
    for key in ("size", "radii", "file"):
        if key != needed and getattr(geometry, key) is not None:
            raise InputError(f'[geometry] {key} is not used by shape "{geometry.shape}"')
    if needed != "size" and getattr(geometry, needed) is None:
        raise InputError(f'[geometry] shape "{geometry.shape}" needs {needed}')
    if geometry.size is not None:
        axes = 3 if geometry.shape == "box" else 2
        if len(geometry.size) != axes:
            raise InputError(f"[geometry] size of a {geometry.shape} needs {axes} lengths")
        if max(geometry.size) > MAX_ASPECT * min(geometry.size):
            raise InputError(f"[geometry] size has an aspect ratio beyond {MAX_ASPECT}")
    if geometry.radii is not None and geometry.radii[0] >= geometry.radii[1]:
        raise InputError("[geometry] radii is [inner, outer], and the inner must be the smaller")
    if geometry.shape == "file" and (case.solver.cells or case.solver.grading is not None):
        raise InputError("[solver] cells and grading do not apply to a file: see [solver] refine")


def _check_model(case: "Case") -> None:
    flow = case.flow
    for key, reason in _UNUSED[flow.model].items():
        value = getattr(flow, key)
        if value is not None and not (key == "prandtl" and value == math.inf):
            raise InputError(f'[flow] {key} is not used by the model "{flow.model}": {reason}')
    if isinstance(flow.gravity, tuple) and not any(flow.gravity):
        raise InputError("[flow] gravity has no direction: all its components are zero")
    if flow.model == "darcy" and case.initial and case.initial.velocity:
        raise InputError("[initial] velocity is not used: Darcy flow follows the temperature")
    laws = {"[flow] viscosity": flow.viscosity, "[heat] conductivity": case.heat.conductivity}
    for place, law in laws.items():
        if isinstance(law, float) and law <= 0:
            raise InputError(f"{place} must be positive, not {law:g}")


def _check_dimensionless(case: "Case") -> None:
    flow = case.flow
    if (flow.rayleigh is None) == (flow.grashof is None):
        raise InputError("[flow] needs one of rayleigh and grashof (or a [fluid] table)")
    if flow.model in ("navier-stokes", "brinkman") and flow.prandtl is None:
        raise InputError(f'[flow] the model "{flow.model}" needs prandtl (inf drops inertia)')
    if flow.grashof is not None and flow.prandtl == math.inf:
        raise InputError("[flow] grashof needs a finite prandtl: give rayleigh instead")
    if flow.model == "brinkman" and flow.darcy is None:
        raise InputError('[flow] the model "brinkman" needs darcy, the Darcy number')
    for key in ("permeability", "inertia_coefficient"):
        if getattr(flow, key) is not None:
            raise InputError(f"[flow] {key} has dimensions, so it needs a [fluid] table")
    if isinstance(flow.gravity, float):
        raise InputError("[flow] gravity is a direction, such as [0, -1]")


def _check_dimensional(case: "Case") -> None:
    flow, fluid = case.flow, case.fluid
    assert fluid is not None
    if case.transfer == "mass":
        raise InputError("[fluid] describes heat transfer: write mass transfer without it")
    for key in ("rayleigh", "grashof", "prandtl", "darcy", "forchheimer"):
        if getattr(flow, key) is not None:
            raise InputError(f"[flow] {key} is derived from [fluid], so it cannot be given too")
    if flow.viscosity != 1.0 or case.heat.conductivity != 1.0:
        raise InputError("with a [fluid] table, viscosity and conductivity belong in that table")
    if flow.model in ("darcy", "brinkman") and flow.permeability is None:
        raise InputError(f'[flow] the model "{flow.model}" needs permeability')
    if fluid.name is None and fluid.pressure is not None:
        raise InputError("[fluid] pressure is used only with name")
    for key in FLUID_PROPERTIES:
        if fluid.name is None and getattr(fluid, key) is None:
            raise InputError(f"[fluid] needs {key}, or the name of a fluid")


def _check_wall(case: "Case", name: str, wall: Wall) -> None:
    exchange, other = "biot", "heat_transfer_coefficient"
    if case.fluid is not None:
        exchange, other = other, exchange
    if case.fluid is None and getattr(wall, other) is not None:
        raise InputError(f"[walls.{name}] {other} needs a [fluid] table: give biot instead")
    keys = ("temperature", "heat_flux", exchange, other)
    given = [key for key in keys if getattr(wall, key) is not None]
    if len(given) > 1:
        raise InputError(f"[walls.{name}] has both {given[0]} and {given[1]}: keep one")
    transfer = wall.biot if wall.biot is not None else wall.heat_transfer_coefficient
    if (transfer is None) != (wall.ambient is None):
        raise InputError(f"[walls.{name}] {exchange} and ambient go together")
    if isinstance(transfer, float) and transfer < 0:
        raise InputError(f"[walls.{name}] {given[0]} must not be negative")
    if case.flow.model == "darcy" and wall.velocity == "no-slip":
        raise InputError(
            f"[walls.{name}] cannot be no-slip: Darcy flow has no viscous stress to hold it at "
            'a wall. Use the model "brinkman"'
        )


def _check_time(case: "Case") -> None:
    time = case.time
    if time is None:
        for place, tree in formulas(case):
            if "t" in variables(tree):
                raise InputError(f"{place} depends on the time t, but there is no [time] table")
        if not any(
            wall.temperature is not None or wall.biot or wall.heat_transfer_coefficient
            for wall in case.walls.values()
        ):
            raise InputError(
                "no wall fixes the temperature level, so there is no single steady state: give "
                "one wall a temperature, or biot with ambient, or add a [time] table"
            )
        return
    if time.average_from is not None and time.average_from >= time.end:
        raise InputError("[time] average_from must come before end")
    if time.output_interval is not None and time.end > MAX_FRAMES * time.output_interval:
        raise InputError(f"[time] output_interval asks for more than {MAX_FRAMES} frames")
    if case.tracers is not None and case.tracers.duration is not None:
        raise InputError("[tracers] duration is for steady flows: in time they ride to the end")
