"""From a Case and the outline of its geometry to the dimensionless Problem."""

import math
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fem_convection.case import fluids, laws
from fem_convection.case.consistency import FLUID_PROPERTIES, formulas
from fem_convection.case.expression import Tree, evaluate, parse, substitute, variables
from fem_convection.case.problem import Boundary, Problem, Scales, over_time
from fem_convection.case.schema import Case
from fem_convection.case.tables import Wall
from fem_convection.errors import InputError, suggestion

STANDARD_GRAVITY = 9.80665


def match_walls(case: Case, aliases: Mapping[str, str], source: str) -> dict[str, Wall]:
    """The case's walls under the geometry's own names. `aliases` maps names and numbers to them."""

    def folded(name: str) -> str:
        return unicodedata.normalize("NFC", name).strip().casefold()

    matched: dict[str, Wall] = {}
    for written, wall in case.walls.items():
        names = {name for alias, name in aliases.items() if folded(alias) == folded(written)}
        if written in aliases:
            names = {aliases[written]}
        if len(names) != 1:
            known = list(dict.fromkeys(aliases.values()))
            raise InputError(
                f"[walls.{written}] is not a wall of {source}.{suggestion(written, known)} "
                f"Its walls: {', '.join(known)}."
            )
        if (name := names.pop()) in matched:
            raise InputError(f"[walls.{written}] is the wall {name}, which is given twice")
        matched[name] = wall
    return matched


def scaled_problem(
    case: Case,
    walls: Mapping[str, Wall],
    wall_points: Mapping[str, np.ndarray],
    points: np.ndarray,
    reached: tuple[float, float] | None = None,
) -> Problem:
    """The dimensionless problem. Points sample the walls and the domain, in the case's units.

    `reached` is the range of temperature of an earlier solution, where a flux or a source
    leaves it unknown; a fluid's properties are then taken over that range.
    """
    _check_axes(case, points.shape[1])
    walls = {name: walls.get(name, Wall()) for name in wall_points}
    problem = _as_written(case, walls, points)
    problem = replace(problem, prescribed=_prescribed(problem, wall_points, points))
    if case.fluid is not None:
        problem = _without_dimensions(case, walls, problem, wall_points, points, reached)
        points = points / problem.scales.length
    return replace(problem, law_range=laws.positive_range(problem, points))


def _check_axes(case: Case, dimension: int) -> None:
    vectors: dict[str, Any] = {f"[probes] {name}": at for name, at in case.probes.items()}
    vectors["[flow] gravity"] = case.flow.gravity
    vectors["[initial] velocity"] = case.initial and case.initial.velocity
    vectors["[solver] cells"] = case.solver.cells
    for number, start in enumerate(case.tracers.starts if case.tracers else (), 1):
        vectors[f"[tracers] start {number}"] = start
    for place, vector in vectors.items():
        if isinstance(vector, tuple) and len(vector) != dimension:
            raise InputError(f"{place} needs {dimension} components in a {dimension}-D geometry")
    for place, tree in formulas(case):
        if dimension == 2 and "z" in variables(tree):
            raise InputError(f"{place} uses z, but the geometry is 2-D: its height is y")


def _tree(value: float | str | None) -> Tree | None:
    return None if value is None else parse(value)


def _as_written(case: Case, walls: Mapping[str, Wall], points: np.ndarray) -> Problem:
    flow, initial = case.flow, case.initial
    gravity = flow.gravity if isinstance(flow.gravity, tuple) else -np.eye(points.shape[1])[-1]
    prandtl = flow.prandtl or math.inf
    return Problem(
        model=flow.model,
        rayleigh=flow.grashof * prandtl if flow.grashof is not None else flow.rayleigh or 0.0,
        up=tuple(0.0 - float(part) / math.hypot(*gravity) for part in gravity),
        walls={
            name: Boundary(
                temperature=_tree(wall.temperature),
                heat_flux=_tree(wall.heat_flux),
                biot=_tree(wall.heat_transfer_coefficient if wall.biot is None else wall.biot),
                ambient=_tree(wall.ambient),
                slip=wall.velocity == "free-slip" or flow.model == "darcy",
            )
            for name, wall in walls.items()
        },
        prandtl=prandtl,
        viscosity=parse(flow.viscosity),
        conductivity=parse(case.heat.conductivity),
        source=parse(case.heat.source),
        stress=flow.stress or "symmetric",
        forchheimer=flow.forchheimer or 0.0,
        darcy=flow.darcy or 1.0,
        porosity=flow.porosity or 1.0,
        initial_temperature=_tree(initial.temperature) if initial else None,
        initial_velocity=(
            tuple(map(parse, initial.velocity)) if initial and initial.velocity else None
        ),
        end=case.time.end if case.time else None,
        scales=Scales(dimension=points.shape[1]),
    )


def _extremes(place: str, tree: Tree, points: np.ndarray, end: float | None) -> list[float]:
    values = np.array([(at.min(), at.max()) for at in over_time(tree, points, end)])
    if not (np.abs(values) < 1e30).all():
        raise InputError(f"{place} is not finite everywhere")
    return [float(values.min()), float(values.max())]


def _prescribed(
    problem: Problem, wall_points: Mapping[str, np.ndarray], points: np.ndarray
) -> tuple[float, float]:
    """The range of the given temperatures. All other given values must be finite."""
    known: list[float] = []
    for name, wall in problem.walls.items():
        for key in ("temperature", "ambient"):
            if (tree := getattr(wall, key)) is not None and wall.biot != 0.0:
                known += _extremes(f"[walls.{name}] {key}", tree, wall_points[name], problem.end)
    if problem.initial_temperature is not None:
        start = _extremes("[initial] temperature", problem.initial_temperature, points, None)
        known += start if problem.end is not None else []
    low, high = min(known, default=0.0), max(known, default=0.0)
    typical = {"T": (low + high) / 2}
    _extremes("[heat] source", substitute(problem.source, typical), points, problem.end)
    for part in problem.initial_velocity or ():
        _extremes("[initial] velocity", part, points, None)
    for name, wall in problem.walls.items():
        for key in ("heat_flux", "biot"):
            if (tree := getattr(wall, key)) is not None:
                place, tree = f"[walls.{name}] {key}", substitute(tree, typical)
                if _extremes(place, tree, wall_points[name], problem.end)[0] < 0 and key == "biot":
                    raise InputError(f"{place} must not be negative")
    return low, high


def _without_dimensions(
    case: Case,
    walls: Mapping[str, Wall],
    si: Problem,
    wall_points: Mapping[str, np.ndarray],
    points: np.ndarray,
    reached: tuple[float, float] | None,
) -> Problem:
    flow, fluid = case.flow, case.fluid
    assert fluid is not None
    low, high = si.prescribed
    if low <= 0:
        raise InputError(
            f'a temperature of {low:g} K is given or implied: bare numbers are kelvin ("20 degC" '
            "has a unit), and a run in time needs a wall or an [initial] temperature"
        )
    coldest, hottest = reached or si.prescribed
    material = fluids.properties(fluid, coldest, hottest)
    film = fluid.reference_temperature or (coldest + hottest) / 2
    at_film = {key: float(evaluate(law, temperature=film)) for key, law in material.items()}
    for key, value in at_film.items():
        if not math.isfinite(value) or (value <= 0 and key != "expansion"):
            raise InputError(f"[fluid] {key} is not positive and finite at T = {film:.5g} K")
    density, viscosity, conductivity, capacity, expansion = (
        at_film[key] for key in FLUID_PROPERTIES
    )
    height = float(np.ptp(points[:, -1]))
    diffusivity = conductivity / (density * capacity)
    rise = high - low or _imposed_rise(si, wall_points, points, height, conductivity) or 1.0
    porous = flow.permeability is not None
    scales = Scales(
        dimensional=True,
        dimension=points.shape[1],
        length=height,
        time=height**2 / diffusivity,
        temperature=rise,
        origin=low,
        conductivity=conductivity,
        pressure=viscosity * diffusivity / (flow.permeability or height**2),
    )
    names: dict[str, Tree] = {axis: ("*", height, axis) for axis in "xyz"}
    names |= {"t": ("*", scales.time, "t"), "T": ("+", low, ("*", rise, "T"))}

    def reduced(tree: Any, unit: float, origin: float = 0.0) -> Any:
        if tree is None or isinstance(tree, float):
            return None if tree is None else (tree - origin) / unit
        return ("/", ("-", substitute(tree, names), origin), unit)

    gravity = flow.gravity or STANDARD_GRAVITY
    weight = math.hypot(*gravity) if isinstance(gravity, tuple) else gravity
    area = flow.permeability or height**2
    prandtl = viscosity / (density * diffusivity)
    return replace(
        si,
        rayleigh=weight * abs(expansion) * rise * area * height * density / viscosity / diffusivity,
        # A fluid that contracts when warmed sinks where it is hot.
        up=tuple(part if expansion >= 0 else 0.0 - part for part in si.up),
        prandtl=prandtl,
        viscosity=reduced(material["viscosity"], viscosity),
        conductivity=reduced(material["conductivity"], conductivity),
        source=reduced(si.source, conductivity * rise / height**2),
        forchheimer=(flow.inertia_coefficient or 0.0) * area / (height * prandtl),
        darcy=area / height**2 if porous else 1.0,
        walls={
            name: replace(
                wall,
                temperature=reduced(wall.temperature, rise, low),
                ambient=reduced(wall.ambient, rise, low),
                heat_flux=reduced(wall.heat_flux, conductivity * rise / height),
                biot=reduced(wall.biot, 1.0 if walls[name].biot else conductivity / height),
            )
            for name, wall in si.walls.items()
        },
        initial_temperature=reduced(si.initial_temperature, rise, low),
        initial_velocity=si.initial_velocity
        and tuple(reduced(part, height / scales.time) for part in si.initial_velocity),
        end=si.end and si.end / scales.time,
        prescribed=(0.0, (high - low) / rise),
        scales=scales,
    )


def _imposed_rise(
    si: Problem,
    wall_points: Mapping[str, np.ndarray],
    points: np.ndarray,
    height: float,
    conductivity: float,
) -> float:
    """The temperature unit when all given temperatures are equal: qL/k or SL²/k."""
    drives = [(si.source, points, height**2)]
    drives += [(wall.heat_flux or 0.0, wall_points[n], height) for n, wall in si.walls.items()]
    return max(
        float(np.abs(values).max()) * size / conductivity
        for tree, where, size in drives
        for values in over_time(substitute(tree, {"T": si.prescribed[0]}), where, si.end)
    )
