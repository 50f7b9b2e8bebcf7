"""The Rayleigh number at which a steady flow loses its stability."""

import math
from dataclasses import dataclass

import numpy as np

from fem_convection.errors import InputError, NotSolvedError
from fem_convection.measures.resolution import energy_change
from fem_convection.measures.snapshot import Snapshot
from fem_convection.solvers import eigen
from fem_convection.solvers.continuation import Branch, Point
from fem_convection.solvers.eigen import Mode
from fem_convection.studies import estimate, meshing, report
from fem_convection.studies.gauges import Gauges
from fem_convection.studies.level import Level
from fem_convection.studies.result import Result, Stability
from fem_convection.studies.route import Route
from fem_convection.studies.setup import Setup
from fem_convection.studies.verdict import blended, frequency_scale

# By default the search covers this factor either way from the case's own Ra.
DEFAULT_REACH = 1000.0


@dataclass(frozen=True)
class _Sample:
    """A steady state with its leading modes."""

    level: Level
    point: Point
    modes: list[Mode]

    @property
    def growth(self) -> float:
        return self.modes[0].value.real

    @property
    def values(self) -> dict[str, float]:
        frequency = abs(self.modes[0].value.imag)
        return {"critical_rayleigh": self.point.parameter, "angular_frequency": frequency}

    def snapshot(self) -> Snapshot:
        return self.level.snapshot(self.point.x)


class _Search:
    def __init__(self, setup: Setup, limits: tuple[float, float]) -> None:
        self.setup, self.limits = setup, limits
        self.diagram: list[dict[str, float]] = []
        self.ladder: list[_Sample] = []
        self.errors: dict[str, float | None] = {}
        self.route = Route(setup)
        # Instabilities are finer than the flows that bear them.
        self.route.too_rough /= 3

    def sample(self, level: Level, point: Point, guess: np.ndarray | None = None) -> _Sample:
        self.setup.say(f"stability at Ra = {point.parameter:.6g} on {level.unknowns:,} unknowns")
        level.system.parameter.value = point.parameter
        frequency = frequency_scale(self.setup, level.snapshot(point.x), point.parameter)
        modes = eigen.rightmost(level.system, point.x, frequency, guess)
        if not modes:
            raise NotSolvedError(f"the eigenvalues did not converge at Ra = {point.parameter:.5g}")
        return _Sample(level, point, modes)

    def chart(self, sample: _Sample) -> _Sample:
        """Add the state to the branch diagram."""
        level, point = sample.level, sample.point
        level.system.parameter.value = point.parameter
        values = Gauges(level).running(sample.snapshot(), level.system.residual(point.x))
        walls = [name for name, wall in self.setup.problem.walls.items() if not wall.insulated]
        names = [f"{kind}.{wall}" for kind in ("nusselt", "heat_flow") for wall in walls]
        self.diagram.append(
            {"rayleigh": point.parameter}
            | {name: values[name] for name in (*names, "kinetic_energy") if name in values}
            | {"growth_rate": sample.growth, "angular_frequency": abs(sample.modes[0].value.imag)}
        )
        return sample

    def here(self) -> _Sample:
        route = self.route
        route.level.system.parameter.value = route.rayleigh
        attempt = route.level.newton.solve(route.x, 1e-6)
        x = attempt.x if attempt.converged else route.x
        return self.chart(self.sample(route.level, Point(route.rayleigh, x)))

    def bracket(self) -> tuple[_Sample, _Sample] | None:
        """Two states either side of the limit of stability, if it lies within the range."""
        route, now = self.route, self.here()
        limit = self.limits[now.growth < 0]
        for _ in range(300):
            if route.rayleigh == limit:
                return None
            before = now
            # A window of instability narrower than a step would be missed.
            route.branch.step = min(route.branch.step, math.log(1.6))
            route.step_toward(limit)
            now = self.here()
            if (now.growth < 0) != (before.growth < 0):
                return before, now
        raise NotSolvedError(f"the branch was still winding at Ra = {route.rayleigh:.5g}")

    def root(
        self, level: Level, ends: tuple[Point, Point], first: float, slope: float
    ) -> tuple[_Sample, float, float]:
        """Where the growth rate is zero along the chord between `ends`; its share and slope."""
        branch = Branch(level.newton, ends[0], 1.0, False)
        share, tried, guess = first, [], None
        rise = max(abs(math.log(ends[1].parameter / ends[0].parameter)), 1e-2)
        for _ in range(25):
            point = branch.between(*ends, share, 1e-9)
            if point is None:
                raise NotSolvedError("the steady flow was lost near its limit of stability")
            sample = self.sample(level, point, guess)
            tried.append((share, sample.growth))
            if len(tried) > 1:
                slope = (tried[-1][1] - tried[-2][1]) / (tried[-1][0] - tried[-2][0])
            step = -sample.growth / slope
            if abs(step) * rise < self.setup.tolerance / 100:
                return sample, share, slope
            target = share + float(np.clip(step, -1, 1))
            # The secant is kept between the nearest states on either side.
            sides = [[s for s, growth in tried if (growth > 0) == side] for side in (False, True)]
            if all(sides):
                low, high = sorted(side[-1] for side in sides)
                target = target if low < target < high else (low + high) / 2
            share = target
            guess = blended(sample.modes) if abs(step) * rise < 0.02 else None
        raise NotSolvedError("the growth rate would not settle on zero")

    def narrowed(self, before: _Sample, after: _Sample) -> tuple[tuple[Point, Point], float, float]:
        """A short chord round the root on the present level, with the root's share and slope."""
        level = after.level
        start = Point(before.point.parameter, level.vector(before.snapshot()))
        ends, slope = (start, after.point), after.growth - before.growth
        _, share, slope = self.root(level, ends, -before.growth / slope, slope)
        branch = Branch(level.newton, start, 1.0, False)
        low, high = (branch.between(*ends, share + side, 1e-9) for side in (-0.05, 0.05))
        return ((low, high), 0.5, slope / 10) if low and high else (ends, share, slope)

    def at_rest(self, level: Level, near: Snapshot) -> _Sample:
        """The motionless state turns unstable where its Jacobian is singular."""
        self.setup.say(f"onset on {level.unknowns:,} unknowns")
        level.system.parameter.value = 0.0
        attempt = level.newton.solve(level.vector(near), 1e-9, factorisations=12)
        critical, shape = eigen.first_bifurcation(level.system, attempt.x)
        if not attempt.converged or math.isinf(critical):
            raise NotSolvedError("the onset of convection was lost on a finer mesh")
        return _Sample(level, Point(critical, attempt.x), [Mode(0j, shape + 0j)])

    def refine(
        self, ends: tuple[Point, Point] | None, share: float = 0.0, slope: float = 1.0
    ) -> None:
        """Find the limit at rising order until it is known to the tolerance."""
        setup, level = self.setup, self.route.level
        near, changes = self.route.snapshot(), []
        for _ in range(12):
            if ends is None:
                sample = self.at_rest(level, near)
            else:
                sample, share, slope = self.root(level, ends, share, slope)
            if self.ladder and self.ladder[-1].level.grid is level.grid:
                changes.append(energy_change(*map(_pattern, (self.ladder[-1], sample))))
                self.ladder.append(sample)
                if self._settled(changes):
                    return
            else:
                self.ladder, changes = [sample], []
            grid, order = level.grid, level.order + 1
            if order > (setup.case.solver.order or (8 if grid.dimension == 2 else 5)) and changes:
                if not setup.adaptive:
                    break
                rough = meshing.weighted_roughness(setup, _pattern(sample))
                grid = meshing.adapted(
                    setup, grid, rough, level.order, meshing.worst(grid, rough) / 20
                )
                order = max(2, level.order - 2)
            level.release()
            old, level = level, Level(setup, grid, order, level)
            if ends is not None:
                low, high = (
                    Point(end.parameter, level.vector(old.snapshot(end.x))) for end in ends
                )
                ends = low, high
        raise NotSolvedError("the critical Rayleigh number did not converge on the finest mesh")

    def _settled(self, changes: list[float]) -> bool:
        rungs, tolerance = self.ladder[-3:], self.setup.tolerance
        sizes = {name: abs(value) + 1e-300 for name, value in rungs[-1].values.items()}
        self.errors = {
            name: estimate.error_bar(name, [rung.values[name] for rung in rungs], changes[-2:])
            + size * (tolerance / 50 + rungs[-1].level.overlooked)
            for name, size in sizes.items()
        }
        enough = len(rungs) == 3 or bool(self.setup.case.solver.order)
        return enough and all((self.errors[n] or 0) <= tolerance * sizes[n] for n in sizes)


def _pattern(sample: _Sample) -> Snapshot:
    """The critical mode with unit temperature, at a phase that is the same on every level."""
    level, shape = sample.level, sample.modes[0].shape
    real, imaginary = level.snapshot(shape.real), level.snapshot(shape.imag)
    local, weights = level.grid.quadrature(2 * level.order)
    place = level.grid.positions(local) / level.grid.extent
    uneven = weights * np.exp(
        np.sin(place @ [5.0, 3.0, 2.0][: level.grid.dimension]) + place[..., 0]
    )
    temperature = (
        real.in_cells("temperature", local) + 1j * imaginary.in_cells("temperature", local)
    )[..., 0]
    overlap = np.sum(uneven * temperature)
    factor = abs(overlap) / overlap / np.sqrt(np.average(np.abs(temperature) ** 2, None, weights))
    return level.snapshot((factor * shape).real)


def find_onset(setup: Setup, limits: tuple[float | None, float | None] = (None, None)) -> Result:
    start = setup.problem.rayleigh
    low = limits[0] or start / DEFAULT_REACH
    high = limits[1] or max(min(DEFAULT_REACH * start, 1e9), 10 * start)
    if not 0 < low <= start <= high:
        raise InputError(
            f"the search starts at the case's Ra = {start:g}, which must be positive and within "
            f"the range from {low:g} to {high:g}"
        )
    search = None
    try:
        search = _Search(setup, (low, high))
        found = _run(search, start)
    except NotSolvedError as error:
        raise report.failure(_result(setup, search), f"{error}.") from None
    result = _result(setup, search)
    result.parameters["rayleigh_range"] = [low, high]
    if not found:
        rates = [row["growth_rate"] for row in search.diagram]
        state, span = ("stable", (start, high)) if rates[0] < 0 else ("unstable", (low, start))
        result.status = "no-onset"
        result.warnings.append(
            f"No loss of stability was found: the steady flow is {state} from Ra = {span[0]:g} "
            f"to {span[1]:g}. Widen the range with --min-ra or --max-ra."
        )
    return result


def _run(search: _Search, start: float) -> bool:
    route, (low, high) = search.route, search.limits
    route.start(start)
    route.reach(start)
    if not route.resting:
        route.keep_resolved()
        if (sides := search.bracket()) is not None:
            search.refine(*search.narrowed(*sides))
        return sides is not None
    critical = route.critical
    for rayleigh in np.geomspace(
        start, np.clip(critical * (1.2 if start < critical else 0.8), low, high), 6
    ):
        search.chart(search.sample(route.level, Point(rayleigh, route.x)))
    if not low <= critical <= high:
        return False
    search.refine(None)
    return True


def _result(setup: Setup, search: _Search | None) -> Result:
    stability = Stability(reason="the search failed before the first state was checked")
    if search is None or not search.diagram:
        return report.result_of(setup, "onset", {}, {}, None, {}, 0, stability)
    first, rows = search.diagram[0], search.diagram
    verdict = "stable" if first["growth_rate"] < 0 else "unstable"
    stability = Stability(verdict, first["growth_rate"], first["angular_frequency"])
    table = {name: np.array([row.get(name, math.nan) for row in rows]) for name in first}
    table["stable"] = (table["growth_rate"] < 0).astype(int)
    values, mode, level = {}, None, search.route.level
    if search.ladder:
        top = search.ladder[-1]
        gauges = Gauges(level := top.level)
        values, mode = top.values, gauges.with_stream_function(_pattern(top))
        peak = np.abs(mode.fields["temperature"]).max()
        mode = mode.adding(**{name: field / peak for name, field in mode.fields.items()})
        gauges.release()
    level.release()
    search.route.level.release()
    tables = {"branch": table}
    result = report.result_of(
        setup, "onset", values, search.errors, None, tables, level.unknowns, stability
    )
    if mode is not None:
        # A mode has no size of its own, so only its geometry takes the case's units.
        fields = {report.named(setup, name): field for name, field in mode.fields.items()}
        result._snapshot = Snapshot(
            mode.grid.scaled(setup.problem.scales.length), mode.order, fields
        )
        result.parameters["onset"] = "oscillatory" if values["angular_frequency"] else "steady"
    return result
