"""Features of the given laws, sources, wall values and initial state that a mesh could miss.

Solutions at several orders may all miss the same one, and so agree on a wrong answer.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any, Literal

import numpy as np

from fem_convection.case.expression import Tree, curves_in, evaluate, variables
from fem_convection.case.fluids.fitting import has_polynomial_fit
from fem_convection.case.narrow_features import Features, Touches
from fem_convection.case.problem import Problem
from fem_convection.errors import InputError
from fem_convection.mesh import reference
from fem_convection.mesh.grid import Grid
from fem_convection.mesh.partition import Partition
from fem_convection.mesh.snapshot import Snapshot
from fem_convection.model.model import Model
from fem_convection.model.names import CROSS_VELOCITY, VELOCITY
from fem_convection.model.scalar import Scalar
from fem_convection.setup import tabulated
from fem_convection.setup.composite import CompositeRule
from fem_convection.setup.fronts import misplaced

_MOST_POINTS, _MOST_INSTANTS = 1_000_000, 8
# What is missed of a narrow feature lies in one place, where it may count above the average.
_NARROW_WEIGHT = 2.0
# An expression that vanishes on its wall is rounding there, and has no size to be judged by.
_ROUNDING = 1e-9
_PEAK = 1.5  # a law that rises to this many times its ends has a peak, and no mere step
_LAST = 1 - 1e-9  # of the end
SPACE = ("x", "y", "z")

type Range = tuple[float, float]


@dataclass(frozen=True)
class Given:
    """An expression of the model, with the place and the field that it belongs to."""

    tree: Tree
    kind: Literal["law", "resistance", "supply", "value", "ambient", "initial", "factor"]
    field: str
    regions: tuple[str, ...]
    wall: str | None = None
    component: int = 0

    @property
    def is_value(self) -> bool:
        """Whether it is a scalar's own value, whose level means nothing."""
        return self.kind in ("value", "ambient", "initial") and self.field not in (
            VELOCITY,
            CROSS_VELOCITY,
        )

    def inside(self, grid: Grid) -> np.ndarray:
        """Which cells, or which facets of its wall, it acts on."""
        cells = grid.in_regions(self.regions)
        return cells if self.wall is None else cells[grid.walls[self.wall][:, 0]]


def _given(problem: Problem, model: Model) -> Iterator[Given]:
    """Every expression that the solution depends on."""
    laws = [Given(problem.viscosity, "law", VELOCITY, model.motion.regions)]
    for scalar in model.scalars:
        name, homes = scalar.name, tuple(scalar.media)
        if scalar.buoyancy_law != scalar.symbol:
            yield Given(scalar.buoyancy_law, "law", VELOCITY, model.motion.regions)
        for region, medium in () if scalar.own_terms else scalar.media.items():
            # What a table integrates needs no quadrature to find its peaks.
            diffusing = (scalar.potentials.get(law, (law,))[0] for law in medium.diffusivity)
            laws += [Given(law, "law", name, (region,)) for law in diffusing]
            amount = scalar.stored[region]
            for part in (amount.plain, amount.rest, *(factor for factor, _ in amount.parts)):
                yield Given(part, "law", name, (region,))
            yield Given(medium.source, "supply", name, (region,))
        for wall, flux in scalar.fluxes.items():
            match flux:
                case ("*", coefficient, ("-", ambient, scalar.symbol)):
                    yield Given(coefficient, "supply", name, homes, wall)
                    yield Given(ambient, "value", name, homes, wall)
                case _:
                    yield Given(flux, "supply", name, homes, wall)
        yield from (Given(tree, "value", name, homes, wall) for wall, tree in scalar.values.items())
        for wall, tree in scalar.ambients.items():
            yield Given(tree, "ambient", name, model.motion.regions, wall)
    for name, boundary in problem.walls.items():
        for component, tree in enumerate(boundary.velocity or ()):
            yield Given(tree, "value", VELOCITY, model.motion.regions, name, component)
        if boundary.swirl:
            yield Given(boundary.swirl, "value", CROSS_VELOCITY, model.motion.regions, name)
    for each in model.declaration.data:
        kind: Literal["supply", "factor"] = "supply" if each.supply else "factor"
        yield Given(each.tree, kind, each.field, (each.region,), each.wall)
    for law in laws:
        # A thin insulating layer hardly changes the integral of k, but rules that of 1/k.
        yield from (law, replace(law, tree=("/", 1.0, law.tree), kind="resistance"))
    # A steady run takes [initial] only as a guess.
    for field in model.declaration.fields if problem.end is not None else ():
        for component, tree in enumerate(field.initial):
            yield Given(tree, "initial", field.name, field.regions, component=component)


def _with_laws(given: list[Given], model: Model) -> Iterator[Given]:
    """These expressions, and the laws that the model has replaced by their integrals."""
    yield from (each for each in given if each.kind != "resistance")
    for scalar in model.scalars:
        for region, medium in scalar.media.items():
            for law in (*medium.diffusivity, medium.capacity):
                yield Given(law, "law", scalar.name, (region,))


def quadrature(grid: Grid, wall: str | None, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights, by cell or by facet of the wall."""
    if wall is not None:
        rule = grid.wall_rule(grid.walls[wall], degree)
        return rule.points, rule.weights
    local, weights = grid.quadrature(degree)
    return grid.positions(local), weights


def at_quadrature(snapshot: Snapshot, name: str, wall: str | None, degree: int) -> np.ndarray:
    """A scalar at the points of `quadrature`, on this rank's cells."""
    part, degree = snapshot.part, degree + 2 * (snapshot.grid.degree - 1)
    if wall is None:
        return snapshot.in_cells(name, reference.cell_rule(part.cell, degree)[0])[..., 0]
    cells, sides = part.walls[wall].T
    table = reference.tabulate(snapshot.basis, reference.facet_rule(part.cell, degree)[0])
    return np.asarray((table[sides] @ snapshot.fields[name][cells])[..., 0])


def outline(grid: Grid, wall: str | None) -> np.ndarray:
    """The nodes of each cell, or of each facet of the wall: (cell or facet, node, axis)."""
    if wall is None:
        return grid.nodes
    cells, sides = grid.walls[wall].T
    return grid.nodes[cells[:, None], np.array(grid.basis.entity_closure_dofs[-2])[sides]]


def _touching(nodes: np.ndarray) -> Touches:
    """A test for boxes near these cells, since an expression may be wild outside the domain."""
    centres = nodes.mean(axis=1)

    @cache
    def search_tree(axes: tuple[int, ...]) -> tuple[Any, np.ndarray]:
        from scipy.spatial import KDTree

        radii = np.linalg.norm((nodes - centres[:, None])[..., axes], axis=2).max(axis=1)
        return KDTree(centres[:, axes]), 1.1 * radii

    def touches(names: Sequence[str], low: np.ndarray, high: np.ndarray) -> np.ndarray:
        rows = [name in SPACE for name in names]
        tree, radii = search_tree(tuple(SPACE.index(name) for name in names if name in SPACE))
        distance, nearest = tree.query((low + high)[rows].T / 2, range(1, min(len(radii), 6) + 1))
        reach = np.linalg.norm((high - low)[rows], axis=0)[:, None] / 2
        return np.asarray((distance <= reach + radii[nearest] + 1e-9).any(axis=1))

    return touches


class GivenData:
    """The problem's expressions that vary, with their features. Each is searched only once."""

    def __init__(self, problem: Problem, model: Model, grid: Grid) -> None:
        self.problem, self.model, self._grid = problem, model, grid
        self._all = [each for each in _given(problem, model) if each.inside(grid).any()]
        self.varying = [each for each in self._all if variables(each.tree)]
        self._features: Callable[..., Features] = cache(self._search)
        self.corner_misfit: Callable[[Grid, int], np.ndarray] = lru_cache(2)(self._corner_misfit)
        self._tabulated = [
            each
            for each in dict.fromkeys(_with_laws(self._all, model))
            if any(curves_in(each.tree)) and each.inside(grid).any()
        ]
        for given in self._tabulated:
            end = 0.0 if given.kind == "initial" else problem.end or 0.0
            tabulated.refuse_beyond(given.tree, self._nodes(given), end, {})

    @property
    def kinked(self) -> bool:
        """Whether a given value has corners, round which higher orders gain slowly and unevenly."""
        return any(tabulated.has_corners(each.tree) for each in (*self.varying, *self._tabulated))

    def _nodes(self, given: Given) -> np.ndarray:
        nodes = outline(self._grid, given.wall)[given.inside(self._grid)]
        return np.asarray(nodes.reshape(-1, self._grid.dimension))

    def check_tables(self, snapshot: Snapshot) -> None:
        """Refuse a solution that leaves a table of T or C, where that table is used. Collective."""
        for given in self._tabulated:
            reached = {}
            for scalar in self.scalars_in(given.tree):
                values = at_quadrature(snapshot, scalar.name, given.wall, 2 * snapshot.order)
                values, whole = values[given.inside(snapshot.part)], snapshot.partition
                ends = -float(whole.largest(-values)), float(whole.largest(values))
                reached[scalar.symbol] = tabulated.without_overshoot(
                    ends, scalar.prescribed, scalar.bounded
                )
            if reached:
                end = self.problem.end or 0.0
                tabulated.refuse_beyond(given.tree, self._nodes(given)[::50], end, reached)

    def scalars_in(self, tree: Tree) -> list[Scalar]:
        return [scalar for scalar in self.model.scalars if scalar.symbol in variables(tree)]

    @property
    def feeds_back(self) -> bool:
        """Whether a source or a wall's flux depends on a scalar, other than by Newton's cooling."""
        supplies = (each for each in self.varying if each.kind in ("supply", "value"))
        return any(self.scalars_in(each.tree) for each in supplies)

    def features(self, given: Given, reached: Mapping[str, Range] | None = None) -> Features:
        """The features at the scalars' references, or over the ranges that they have `reached`."""
        ranges = []
        for scalar in self.scalars_in(given.tree):
            low = high = scalar.reference
            if reached is not None:
                # The range is rounded outward, so that few are ever searched.
                least, most = reached[scalar.name]
                unit = 2.0 ** math.ceil(math.log2(most - least + 1e-6 * (1 + abs(low)))) / 4
                low, high = unit * np.floor(least / unit), unit * np.ceil(most / unit)
                if given.kind in ("law", "resistance"):
                    low, high = np.clip([low, high], *scalar.law_range)
            ranges.append((scalar.symbol, (low, high)))
        return self._features(given, tuple(ranges))

    def _search(self, given: Given, scalars: tuple[tuple[str, Range], ...]) -> Features:
        inside = given.inside(self._grid)
        nodes = outline(self._grid, given.wall)[inside]
        bounds = zip(nodes.min(axis=(0, 1)), nodes.max(axis=(0, 1)), strict=True)
        end = 0.0 if given.kind == "initial" else self.problem.end or 0.0
        ranges = dict(zip(SPACE, bounds, strict=False)) | {"t": (0.0, end)} | dict(scalars)
        fills_box = self._grid.rectangular and inside.all()
        anywhere = fills_box or not variables(given.tree) & set(SPACE)
        return Features(given.tree, ranges, None if anywhere else _touching(nodes))

    def sharp(self, given: Given) -> bool:
        """Whether the expression has a narrow feature in space."""
        return bool(
            variables(given.tree) & set(SPACE) and self.features(given).narrow(*SPACE).any()
        )

    def instants(self, given: Given) -> list[float]:
        """When to look at an expression: at its strongest feature in each part of the run."""
        if given.kind == "initial" or "t" not in variables(given.tree) or not self.problem.end:
            return [0.0]
        features, end = self.features(given), self.problem.end
        times = ((features.low + features.high) / 2)[features.names.index("t")]
        chosen = [0.382 * end, end]
        if self.sharp(given) and len(times):
            parts = ((times - times.min()) / (np.ptp(times) + 1e-300) * _MOST_INSTANTS).round()
            # The narrowest may be weak beside the strongest, so both are taken.
            narrowest = features.size[[name in SPACE for name in features.names]].min(axis=0)
            chosen.append(times[narrowest.argmin()])
            ranked = np.argsort(-features.strength, kind="stable")
            chosen += list(times[ranked[np.unique(parts[ranked], return_index=True)[1]]])
        elif len(times):
            chosen.append(times[features.strength.argmax()])
        return sorted(set(map(float, chosen)))

    def oscillation(self, partition: Partition, order: int, degree: int) -> float:
        """A relative error that comparing orders need not show, under quadrature of `degree`."""
        shares = [0.0]
        for given in self.varying:
            wanted = given.kind not in ("resistance", "initial") or self.sharp(given)
            if wanted and variables(given.tree) & set(SPACE):
                missed = self._missed(given, partition, degree, self.instants(given))
                shares.append(partition.total(float(missed.sum())))
        return min(max(shares), 1.0) + float(self.corner_misfit(partition.grid, order).max()) / 2

    def missed_peaks(self, snapshot: Snapshot, time: float = 0.0) -> np.ndarray:
        """By cell, the share that quadrature gets wrong of laws with a peak or step in a scalar."""
        part, shares = snapshot.part, np.zeros(len(snapshot.part))
        if time:
            self._refuse_mixed_peaks(snapshot)
        for given in self.varying:
            if not (scalars := self.scalars_in(given.tree)) or self._smooth_fit(given):
                continue
            features = self.features(given, {s.name: snapshot.range(s.name) for s in scalars})
            letters = [scalar.symbol for scalar in scalars]
            # A step may lie between a cell's edge and its first point at every order.
            if features.narrow(*letters).any() or any(len(features.breaks[n]) for n in letters):
                degree = 2 * snapshot.order + 1
                missed = self._missed(given, snapshot.partition, degree, [time], snapshot)
                cells = np.arange(len(part)) if given.wall is None else part.walls[given.wall][:, 0]
                np.maximum.at(
                    shares, cells, missed / max(snapshot.partition.total(missed.sum()), 1)
                )
        # A wall's flow soon forgets where a front was, so only the last one counts.
        last = time >= (self.problem.end or math.inf) * _LAST
        return np.maximum(shares, misplaced(self.model, snapshot)) if last else shares

    def _refuse_mixed_peaks(self, snapshot: Snapshot) -> None:
        """Refuse a narrow peak of a capacity that no table holds: a step could pass over it."""
        for scalar in self.model.scalars:
            for region, amount in scalar.stored.items():
                if not amount.rest:
                    continue
                given = Given(amount.rest, "law", scalar.name, (region,))
                reached = {s.name: snapshot.range(s.name) for s in self.scalars_in(amount.rest)}
                low, high = reached[scalar.name]
                reached[scalar.name] = (
                    min(low, scalar.prescribed[0]),
                    max(high, scalar.prescribed[1]),
                )
                features = self.features(given, reached)
                at_ends = (
                    self.features(given, reached | {scalar.name: (end, end)}).extremes[1]
                    for end in reached[scalar.name]
                )
                if features.narrow(scalar.symbol).any() and features.extremes[1] > _PEAK * max(
                    at_ends
                ):
                    place = f"[regions.{region}] " if region else ""
                    raise InputError(
                        f"{place}heat_capacity has a narrow peak in {scalar.symbol} whose place or "
                        "width depends on position or on another field, so its heat could be lost. "
                        f"Write it as a law in {scalar.symbol} alone times a factor, give each "
                        "part a region of its own, or widen the peak"
                    )

    def _smooth_fit(self, given: Given) -> bool:
        """Whether it is a named fluid's or an ideal gas's law. A user's own are always searched."""
        fluid = self.problem.fluid
        ideal = self.model.density is not None and (fluid is None or fluid.material.ideal)
        if ideal and given.tree == self.model.temperature.buoyancy_law:
            return True
        named = fluid is not None and fluid.material.phase is not None
        return named and given.kind in ("law", "resistance") and has_polynomial_fit(given.tree)

    def _missed(
        self,
        given: Given,
        partition: Partition,
        degree: int,
        instants: list[float],
        state: Snapshot | None = None,
    ) -> np.ndarray:
        """By cell or facet here, the share of the integral that is wrong at the worst instant."""
        part, wall, total = partition.part, given.wall, partition.total
        inside, count = given.inside(part), int(given.inside(partition.grid).sum())
        axes = part.dimension if wall is None else part.dimension - 1
        affordable = 2 * int((_MOST_POINTS / len(instants) / count) ** (1 / axes))
        finest = max(degree + 6, min(affordable, 30 if part.cell == "tetrahedron" else 60))
        # A point of one rule may lie on a peak by chance, so a solution is judged by two.
        degrees = [degree, finest] if state is None else [degree, finest, degree + 1]
        # Even the finest rule errs at a table's corners, and a second one shows by how much.
        kinked = state is None and any(curves_in(given.tree))
        degrees += [finest - 4] * kinked
        points, weights = zip(*(quadrature(part, wall, each) for each in degrees), strict=True)
        weights = tuple(each * inside[:, None] for each in weights)
        scalars, reached = self.scalars_in(given.tree), None
        fields: dict[str, float | Snapshot] = {each.symbol: each.reference for each in scalars}
        sampled: list[dict[str, Any]] = [fields] * len(degrees)
        if state is not None:
            reached = {each.name: state.range(each.name) for each in scalars}
            lettered = replace(state, fields={s.symbol: state.fields[s.name] for s in scalars})
            fields = dict.fromkeys(lettered.fields, lettered)
            sampled = [{n: at_quadrature(lettered, n, wall, d) for n in fields} for d in degrees]
        narrow = state is not None or self.sharp(given)
        worst, size, area = np.zeros(len(inside)), 1e-300, total(float(weights[1].sum()))
        for time in instants:
            coarse, fine, *second = (
                np.nan_to_num(evaluate(given.tree, where, time, **values), posinf=0, neginf=0)
                for where, values in zip(points, sampled, strict=True)
            )
            level = total(float(np.sum(fine * weights[1]))) / area if given.is_value else 0.0
            weighted, uncertain = (fine - level) * weights[1], np.zeros(len(inside))
            exact, magnitude = weighted.sum(axis=1), np.abs(weighted).sum(axis=1)
            peak = float(np.abs(fine - level)[inside].max(initial=0))
            if narrow and inside.any():
                rule = CompositeRule(
                    self.features(given, reached), part, wall, {"t": time} | fields
                )
                exact[rule.owners] = magnitude[rule.owners] = 0
                for boxes in rule.parts(degree // 2 + 2):
                    offset = (boxes.values - level) * inside[boxes.owners, None]
                    np.add.at(exact, boxes.owners, np.sum(offset * boxes.weights, axis=1))
                    np.add.at(magnitude, boxes.owners, np.abs(offset * boxes.weights).sum(axis=1))
                    np.add.at(uncertain, boxes.owners, boxes.uncertainty * inside[boxes.owners])
                    peak = max(peak, float(np.abs(offset).max()))
            error = np.abs(exact - np.sum((coarse - level) * weights[0], axis=1))
            for other in second:
                error = np.maximum(error, np.abs(exact - np.sum((other - level) * weights[2], 1)))
            if given.kind == "initial":
                # The projection holds the heat, and diffusion soon spreads it over the nodes.
                spreading = (self.problem.end or 0.0) / self.model.largest_lewis
                error *= np.exp(-spreading * (degree / part.diameters) ** 2)
            scale, contrast = total(float(magnitude.sum())), self._contrast(given, level)
            scale += area * (contrast if given.is_value else _ROUNDING)
            if given.kind == "value":
                # A peak too thin to carry heat may still be the highest temperature.
                seen = 3 * partition.largest(np.abs(coarse - level)[inside]) + contrast
                unseen = max(0.0, 1 - seen / (partition.largest(np.array(peak)) + 1e-300))
                uncertain += scale * unseen * inside / count
            worst = max(worst, error + uncertain, key=lambda each: total(float(each.sum())))
            size = max(size, scale)
        return worst / size * (_NARROW_WEIGHT if narrow or kinked else 1.0)

    def _contrast(self, given: Given, level: float) -> float:
        """How far the same field's uniform given values lie from `level`."""
        trees = (each.tree for each in self._all if each.is_value and each.field == given.field)
        uniform = (abs(tree - level) for tree in trees if isinstance(tree, float))
        return max(uniform, default=0.0) + _ROUNDING * (1 + abs(level))

    def _corner_misfit(self, grid: Grid, order: int) -> np.ndarray:
        """By cell, how badly `order` fits a wall's value where it meets another fixed wall.

        There the flows through the walls err by about as much, however small the cell.
        """
        misfit, basis = np.zeros(len(grid)), reference.lagrange(grid.cell, order)
        for scalar in self.model.scalars:
            for name, tree in scalar.values.items():
                others = [grid.walls[other] for other in scalar.values if other != name]
                if not others or not variables(tree) & set(SPACE):
                    continue
                shared, facets = grid.facet_vertices(np.concatenate(others)), grid.walls[name]
                at_corner = np.isin(grid.facet_vertices(facets), shared).any(axis=1)
                rule = grid.wall_rule(facets[at_corner], 30)
                nodal, exact = (
                    np.nan_to_num(evaluate(tree, points, self.problem.end or 0.0))
                    for points in (grid.positions(basis.points, rule.cells), rule.points)
                )
                fitted = reference.tabulate(basis, rule.local)[rule.sides] @ nodal[..., None]
                relative = np.abs(fitted[..., 0] - exact) / (np.ptp(scalar.prescribed) or 1.0)
                np.maximum.at(misfit, rule.cells, relative.max(axis=1))
        return misfit
