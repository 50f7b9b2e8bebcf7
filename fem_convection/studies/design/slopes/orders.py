"""A steady point, and the run of rising orders that its slopes are taken on."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fem_convection.adapt.order_refinement import OrderRefinement
from fem_convection.adapt.solution import Solution
from fem_convection.adapt.stabilised_refinement import StabilisedRefinement
from fem_convection.case.schema import Case
from fem_convection.case.words import split_name
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.discrete.periodic.bordered_system import PeriodicSystem
from fem_convection.postprocess import report
from fem_convection.postprocess.profiles import MIDLINE_PEAKS
from fem_convection.postprocess.result import Result, Stability
from fem_convection.setup.setup import Setup
from fem_convection.studies.design.slopes.bars import Differences
from fem_convection.studies.design.slopes.level import Level
from fem_convection.studies.design.slopes.neighbours import Surroundings
from fem_convection.studies.design.slopes.point import Point
from fem_convection.studies.design.slopes.steady import SteadyDifferences


class Orders(OrderRefinement):
    """Keeps what the slopes need. If `rough`, it stops at two orders that agree."""

    def __init__(self, setup: Setup, rough: bool = False) -> None:
        super().__init__(setup)
        self._rough, self.last = rough, list[Solution]()
        self._levels: dict[int, Level] = {}
        self._around: Surroundings | None = None

    def around(self, case: Case) -> Surroundings:
        """The neighbours of this run. `case` is as it was given."""
        self._around = self._around or Surroundings(self.setup, case)
        return self._around

    def solved(self, discrete: Discretisation, guess: np.ndarray) -> Solution | None:
        self._levels = {k: v for k, v in self._levels.items() if v.discrete.grid is discrete.grid}
        if (solution := super().solved(discrete, guess)) is not None:
            self.last = [solution]
        return solution

    def level(self, solution: Solution) -> Level:
        if id(solution) not in self._levels:
            self._levels[id(solution)] = Level(solution)
        return self._levels[id(solution)]

    def _judge(self) -> float | None:
        ratio = super()._judge()
        if ratio is None and self._rough and self.best is not None and self.best[1]:
            return (
                self.best[2] if self.best[0] is self.solutions[-1] and self.best[2] <= 1 else None
            )
        return ratio

    def release(self) -> None:
        for each in self._levels.values():
            each.release()


class _StabilisedOrders(Orders, StabilisedRefinement):
    pass


def orders_for(setup: Setup, rough: bool) -> Orders:
    return (_StabilisedOrders if setup.model.declaration.relaxation else Orders)(setup, rough)


def steady_differences(
    around: Surroundings, runs: Sequence[Orders], of: Sequence[str], count: int, bars: bool
) -> Differences:
    """`runs` are that of the solution, after any that guided it on a mesh of our own choice."""
    own = runs[-1]
    judge = own if len(own.solutions) > 1 else runs[0]
    reported = own.best[0] if own.best else own.last[0]
    others = [each for each in judge.solutions[:-4:-1] if bars and each is not reported]
    levels = [own.level(reported), *map(judge.level, others)]
    return SteadyDifferences(around, judge, levels, own_names(own.setup, reported, of), count)


def own_names(setup: Setup, solution: Solution, of: Sequence[str]) -> list[str]:
    """The model's names for the user's. A steady flow is its own mean."""
    spelt = {report.named(setup, name): name for name in solution.values}
    return [spelt.get(name, name) for name in (each.removeprefix("mean.") for each in of)]


class SteadyPoint(Point):
    def __init__(self, case: Case, setup: Setup, result: Result, runs: list[Orders]) -> None:
        super().__init__(case, setup, result)
        self._runs = runs

    @cached_property
    def _slides(self) -> bool:
        solution = self._runs[-1].last[0]
        system = solution.discrete.system
        return isinstance(system, PeriodicSystem) and system.drift_velocity(solution.x) is not None

    def _refusal(self, name: str) -> str | None:
        _, kind, place = split_name(name)
        if (kind in MIDLINE_PEAKS or place[1:] in self.case.probes) and self._slides:
            return f"{name} has no slope, since the pattern may sit anywhere along its period"
        if (declared := self.setup.model.quantity(name)) is not None and declared.late:
            return f"{name} has no slope, since it uses means. Write it without them"
        return super()._refusal(name)

    def _differences(self, of: Sequence[str], count: int, bars: bool) -> Differences:
        return steady_differences(self._runs[-1].around(self.case), self._runs, of, count, bars)

    def judge(self) -> Stability:
        waiting = self.setup.options.after_answer
        while waiting:
            waiting.pop(0)(self.result)
        return self.result.stability

    def release(self) -> None:
        for each in self._runs:
            each.release()
