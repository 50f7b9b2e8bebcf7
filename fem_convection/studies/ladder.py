"""Solutions at rising order, whose differences give the error bars."""

import math
from dataclasses import dataclass

import numpy as np

from fem_convection.errors import NotSolvedError
from fem_convection.geometry.grid import Grid
from fem_convection.measures.resolution import energy_change
from fem_convection.measures.snapshot import Snapshot
from fem_convection.studies import estimate, meshing, report, sizing
from fem_convection.studies.gauges import Gauges
from fem_convection.studies.level import Level
from fem_convection.studies.setup import Setup

_MAX_GRIDS = 12


@dataclass
class Rung:
    """A converged solution on one level, and its change from the rung below."""

    gauges: Gauges
    x: np.ndarray
    snapshot: Snapshot
    values: dict[str, float]
    change: float = math.nan

    @property
    def level(self) -> Level:
        return self.gauges.level


def measured(level: Level, x: np.ndarray, residual: np.ndarray) -> Rung:
    gauges = Gauges(level)
    snapshot = gauges.with_stream_function(level.snapshot(x))
    values = gauges.running(snapshot, residual) | gauges.peaks(snapshot)
    gauges.release()
    return Rung(gauges, x, snapshot, values)


class Ladder:
    """Solutions at rising order on one grid, which is refined when that stops paying."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.rungs: list[Rung] = []
        self.best: tuple[Rung, dict[str, float | None], float, str] | None = None
        three = setup.grid.dimension == 3
        self.newton_tolerance = max(setup.tolerance * (2e-2 if three else 1e-4), 1e-11)
        self._highest = setup.case.solver.order or (5 if three else 8 if setup.grid.edges else 6)

    def solved(self, level: Level, guess: np.ndarray) -> Rung | None:
        self.setup.say(f"order {level.order} on {level.unknowns:,} unknowns")
        attempt = level.newton.solve(guess, self.newton_tolerance, reuse=True)
        if not attempt.converged:
            return None
        rung = measured(level, attempt.x, attempt.residual)
        self.setup.check_laws(rung.snapshot)
        return rung

    def above(self, below: Rung, grid: Grid, order: int) -> Rung | None:
        """The solution on another level, started from `below`."""
        below.level.release()
        level = Level(self.setup, grid, order, below.level)
        rung = self.solved(level, level.vector(below.snapshot))
        if rung is None:
            level.release()
        elif grid is below.level.grid:
            rung.change = energy_change(below.snapshot, rung.snapshot)
        return rung

    def climb(self, first: Rung) -> Rung:
        """Go on until the tolerance is met, and return the rung to report."""
        self.rungs, grids = [first], 1
        self.best = (first, {}, math.inf, "")
        fixed = self.setup.case.solver.order
        while True:
            top = self.rungs[-1]
            grid, order = top.level.grid, top.level.order
            misses = self._judge()
            if misses is not None and misses <= 1:
                assert self.best is not None
                return self.best[0]
            if misses is None or self._order_will_do(misses):
                if (rung := self.above(top, grid, order + 1)) is not None:
                    self.rungs.append(rung)
                    continue
                misses = 30.0
            if not self.setup.adaptive or grids == _MAX_GRIDS:
                raise NotSolvedError(
                    "the mesh is fixed" if grids == 1 else "refining no longer reduces the error"
                )
            # The new ladder ends at about the present order, on a grid that should suffice.
            lowest = order if len(self.rungs) < 3 else order - 1 - (misses < 10)
            lowest = max(2 if order < 4 else 3, min(lowest, 5, self._highest - 2))
            lowest = max(2, fixed - 2) if fixed else lowest
            self.rungs, grids = [self._refined(top, misses, lowest)], grids + 1

    def beside(self, guide: "Ladder", order: int) -> Rung:
        """Solve on the user's own grid, starting from `guide`'s answer and judged against it."""
        assert guide.best is not None
        self.best = known, doubts, _, _ = guide.best
        rung = self.above(known, self.setup.grid, order)
        if rung is None:
            raise NotSolvedError("Newton's method failed on the mesh that [solver] cells asks for")
        errors: dict[str, float | None] = dict.fromkeys(rung.values)
        for name, value in rung.values.items():
            if (doubt := doubts.get(name)) is not None:
                errors[name] = doubt + abs(value - known.values[name])
        misses, name = estimate.shortfall(errors, self.sizes(rung), self.setup.tolerance)
        self.rungs, self.best = [rung], (rung, errors, misses, name)
        if misses > 1 and self.setup.case.solver.order:
            raise NotSolvedError("the mesh is fixed")
        return rung if misses <= 1 else self.climb(rung)

    def _refined(self, top: Rung, misses: float, order: int) -> Rung:
        grid = top.level.grid
        rough = meshing.weighted_roughness(self.setup, top.snapshot)
        aim = meshing.worst(grid, rough) / float(np.clip(4 * misses**0.6, 6, 200))
        finer = meshing.adapted(self.setup, grid, rough, top.level.order, aim, thinning=1.12)
        for trial in range(order, max(order, top.level.order) + 1):
            if (rung := self.above(top, finer, trial)) is not None:
                return rung
        raise NotSolvedError("Newton's method failed on the finer mesh")

    def _judge(self) -> float | None:
        """The factor by which the error misses the tolerance; None if that is not yet known."""
        rungs, fixed = self.rungs[-3:], self.setup.case.solver.order
        top = rungs[-1]
        order = top.level.order
        if len(rungs) < 2 or order < (fixed or 0):
            return None
        # The lowest order has none below it, so it is judged against the one above.
        chosen = rungs[-2] if fixed and order > fixed else top
        sizes, unseen = self.sizes(top), self.newton_tolerance + top.level.overlooked
        errors: dict[str, float | None] = {}
        for name, value in chosen.values.items():
            ladder = [rung.values.get(name, math.inf) for rung in rungs]
            bar = estimate.error_bar(name, ladder, [rung.change for rung in rungs[1:]])
            bar += abs(value - ladder[-1]) + unseen * sizes.get(name, 0.0)
            known = math.isfinite(bar) and not report.unbounded(name, top.gauges.jumps.walls)
            errors[name] = bar if known else None
        errors["heat_imbalance"] = chosen.values["heat_imbalance"] + self.newton_tolerance
        if "rolls" in errors:
            errors["rolls"] = abs(top.values["rolls"] - rungs[-2].values["rolls"])
        misses, name = estimate.shortfall(errors, sizes, self.setup.tolerance)
        self.best = (chosen, errors, misses, name)
        # Two rungs can agree by chance, so a third is wanted while it is cheap.
        hopeless = misses > 25 and order >= 5 and self.setup.adaptive
        costly = sizing.costly(self.setup, top.level.grid, order + 1)
        return misses if len(rungs) > 2 or fixed or hopeless or costly else None

    def sizes(self, rung: Rung) -> dict[str, float]:
        snapshot = rung.snapshot
        spread = float(np.ptp(snapshot.fields["temperature"]))
        conducted = rung.gauges.conducted(snapshot)
        return estimate.magnitudes(rung.values, spread, snapshot.grid.gap, conducted)

    def _order_will_do(self, misses: float) -> bool:
        """Whether the orders that remain should close the gap, at the rate seen so far."""
        top = self.rungs[-1]
        remaining = self._highest - top.level.order
        if remaining <= 0 or not self.setup.adaptive:
            return remaining > 0
        if len(self.rungs) < 3:
            return misses <= 25
        rate = min(top.change / max(self.rungs[-2].change, 1e-300), 0.95) ** 1.5
        return bool(misses * rate**remaining < 1)
