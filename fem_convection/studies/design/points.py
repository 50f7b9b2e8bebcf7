"""The points of a design study: cases solved one from another, each with its slopes."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from fem_convection.adapt.continuation import Reached
from fem_convection.case.schema import Case
from fem_convection.errors import InputError, NotSolvedError
from fem_convection.postprocess.result import Result, Stability
from fem_convection.setup.setup import Options, Setup, prepare
from fem_convection.studies.design.slopes.orders import Orders, SteadyPoint, orders_for
from fem_convection.studies.design.slopes.point import Point as Point
from fem_convection.studies.design.warm_start import OTHER_BRANCH, Flow, WarmStart, start_from
from fem_convection.studies.forewarning import forewarn
from fem_convection.studies.properties.properties import with_reached_properties
from fem_convection.studies.steady import SteadySeries


class Points:
    """Solves the cases of one study, each from the last flow where it can. Collective.

    Args:
        refine: Makes what raises a steady flow's order, from the setup and `rough`.

    Attributes:
        nearest: If the last case missed its tolerance but has bars, the point that it reached.
    """

    def __init__(
        self, options: Options, refine: Callable[[Setup, bool], Orders] = orders_for
    ) -> None:
        self._options, self._refine = options, refine
        self._flow: Flow | None = None
        self._warned = False
        self.nearest: Point | None = None

    def solve(
        self, case: Case, verdict: bool = False, fresh: bool = False, rough: bool = False
    ) -> Point:
        """Solve a case to its own tolerance and goal.

        Args:
            verdict: Whether to judge a steady flow's stability now. `Point.judge` does so later.
            fresh: Start from conduction, as a run on its own does, and so find the same branch.
            rough: Trust the bars of two orders. It suits a loose tolerance, far from the answer.

        Raises:
            InputError, NotSolvedError: As a run does. Further cases can still be solved.
        """
        self.nearest = None
        if case.solver.settle or (case.time is not None and case.time.settled):
            return self._settled(case, fresh, rough)
        options = replace(self._options, after_answer=[])
        setup = self._forewarned(prepare(case, options))
        if case.time is not None:
            from fem_convection.studies.design.slopes.in_time import PointInTime

            return PointInTime.solved(case, setup)
        point = self._steady(case, setup, fresh, rough)
        if verdict:
            point.judge()
        return point

    def _forewarned(self, setup: Setup) -> Setup:
        if not self._warned:
            setup.warnings += forewarn(setup)
        self._warned = True
        return setup

    def _settled(self, case: Case, fresh: bool, rough: bool) -> Point:
        """The steady flow if it is stable, and otherwise what a run in time settles to."""
        from fem_convection.studies.design.slopes.in_time import SettledPoint
        from fem_convection.studies.transient.settling import cases
        from fem_convection.studies.transient.settling.outcome import as_settled, travels

        options, guess = replace(self._options, after_answer=[]), None
        if (steady := cases.steady(case, options)) is not None:
            try:
                timeless = case.replace({"time": None})
                point = self._steady(timeless, self._forewarned(steady), fresh, rough)
            except NotSolvedError:
                if options.course.stopped or not steady.grid.fluid.any():
                    raise
            else:
                verdict, solid = point.judge().verdict, not steady.grid.fluid.any()
                if (verdict == "stable" and not travels(point.result)) or (
                    solid and verdict != "unstable"
                ):
                    as_settled(point.result)
                    return point
                guess, self._flow = point.result._snapshot, None
        setup, notes = cases.in_time(case, self._options)
        setup.warnings += notes
        return SettledPoint.solved(case, self._forewarned(setup), guess)

    def _steady(self, case: Case, setup: Setup, fresh: bool, rough: bool) -> Point:
        run = _SteadyRun(None if fresh else self._flow, lambda each: self._refine(each, rough))
        try:
            point = run.solve(case, replace(setup, warnings=list(setup.warnings)))
        except NotSolvedError as error:
            if run.began_warm and not setup.options.course.stopped:
                return self._steady(case, setup, True, rough)
            self.nearest = run.nearest(case, error.result)
            raise
        self._flow = run.flow()
        return point


class _SteadyRun:
    """One case, which is solved several times if its temperatures change its properties."""

    def __init__(self, flow: Flow | None, refine: Callable[[Setup], Orders]) -> None:
        self._flow, self._refine = flow, refine
        self._ways: list[WarmStart] = []
        self._orders: list[Orders] = []
        self._series = SteadySeries(self._follow, refine=self._raise_order)

    def _follow(self, setup: Setup, short_steps: bool, earlier: Reached | None) -> WarmStart:
        if self._flow is not None and not self._ways:
            earlier = start_from(self._flow, setup)
        self._ways.append(WarmStart(setup, short_steps, earlier))
        return self._ways[-1]

    def _raise_order(self, setup: Setup) -> Orders:
        self._orders.append(self._refine(setup))
        return self._orders[-1]

    def _study(self, setup: Setup) -> Result:
        self._setup, self._orders = setup, []
        return self._series(setup)

    @property
    def began_warm(self) -> bool:
        return bool(self._ways) and self._ways[0].warm

    @property
    def _single(self) -> bool:
        """Whether no other steady flow is suspected, since the last start from conduction."""
        cold = max((n for n, each in enumerate(self._ways) if not each.resumed), default=0)
        return all(each.single for each in self._ways[cold:])

    def solve(self, case: Case, setup: Setup) -> Point:
        fluid, known = setup.problem.fluid, self._flow and self._flow.setup.problem.fluid
        same = fluid and known and fluid.material == known.material
        if fluid and known and same and fluid.material.varies and fluid.wall_range is None:
            with suppress(InputError):
                setup = setup.on_basis(replace(known.basis, height=fluid.basis.height))
        result = with_reached_properties(setup, self._study)
        if setup.options.after_answer:
            result.stability = Stability(reason="it was not asked for")
        point = SteadyPoint(case, self._setup, result, self._orders)
        point.warm = self.began_warm and all(each.resumed for each in self._ways)
        if point.warm and not self._single:
            result.warnings.append(OTHER_BRANCH)
        return point

    def nearest(self, case: Case, result: Result | None) -> Point | None:
        """The point of a run that failed with this result, if that has bars from its last mesh."""
        orders = self._orders[-1] if self._orders and not self._setup.preliminary else None
        if result is None or orders is None or orders.best is None or not orders.best[1]:
            return None
        own = orders.best[0].discrete.unknowns == result.unknowns and any(
            each is orders.best[0] for each in orders.solutions
        )
        return SteadyPoint(case, self._setup, result, self._orders) if own else None

    def flow(self) -> Flow | None:
        """The solved flow as a start. Rest is none, since it is a solution at any Ra."""
        way, orders, setup = self._ways[-1], self._orders[0], self._setup
        if way.resting and setup.control.target and setup.grid.fluid.any():
            return None
        first = (orders.solutions or orders.last)[0].snapshot
        return Flow(orders.setup, first, way.indicator_limit, self._single)
