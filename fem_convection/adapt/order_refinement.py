"""Solutions at rising order, whose differences give the error bars."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fem_convection.adapt import corners, cost, cut_off, estimate, refinement, surface_ends, tuning
from fem_convection.adapt.indicators import energy_change
from fem_convection.adapt.pseudo_transient import converged
from fem_convection.adapt.result_bars import least_bar
from fem_convection.adapt.solution import Solution, measured
from fem_convection.case.words import split_name
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.errors import NotSolvedError
from fem_convection.mesh.grid import Grid
from fem_convection.mesh.refinement.grading import GradedGrid
from fem_convection.mesh.snapshot import Snapshot
from fem_convection.out_of_memory import as_not_solved
from fem_convection.postprocess.diagnostics import conducted
from fem_convection.setup.added_errors import Bars
from fem_convection.setup.setup import Setup

type Sizes = dict[str, float]
# A solution, its error bars, the factor by which they miss the tolerance, and the worst's name.
type Judged = tuple[Solution, dict[str, float | None], float, str]


class OrderRefinement:
    """Solutions at rising order on one grid, which is refined when that stops paying."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.solutions: list[Solution] = []
        self.best: Judged | None = None
        self.after_solve: Callable[[Snapshot], object] = lambda _: None
        self._on_earlier_grids: list[Judged] = []
        self._cut_off = cut_off.CutOff(self.sizes, self._shortfall)
        self._strictness = 1.0  # the whole range over the rise that the worst quantity is held to
        # The last solutions with which the main quantities met the tolerance.
        self._enough: tuple[list[Solution], Judged] | None = None
        self.newton_tolerance = max(setup.tolerance * self._newton_share, 1e-11)

    @property
    def _newton_share(self) -> float:
        return tuning.NEWTON_SHARE[self.setup.grid.dimension]

    @property
    def _highest(self) -> int:
        setup, grid = self.setup, self.solutions[-1].discrete.grid
        if setup.case.solver.order:
            return setup.case.solver.order
        if grid.dimension == 3:
            return tuning.HIGHEST_ORDER_3D
        if isinstance(grid, GradedGrid):
            # Only the order lessens the error in the layers round a corner.
            tight = setup.tolerance <= tuning.TIGHT_TOLERANCE
            return tuning.HIGHEST_ORDER_GRADED_TIGHT if tight else tuning.HIGHEST_ORDER_GRADED
        return tuning.HIGHEST_ORDER_LATTICE if grid.edges else tuning.HIGHEST_ORDER_UNSTRUCTURED

    def solved(self, discrete: Discretisation, guess: np.ndarray) -> Solution | None:
        self.setup.solving(f"order {discrete.order}", discrete.unknowns)
        attempt = converged(discrete, guess, self.newton_tolerance, reuse=True)
        if not attempt.converged:
            return None
        solution = measured(discrete, attempt.x, attempt.residual)
        solution.newton_step = attempt.last_size
        self.setup.check_laws(solution.snapshot)
        self.setup.check_absolute(solution.snapshot)
        self.after_solve(solution.snapshot)
        return solution

    def above(self, below: Solution, grid: Grid, order: int) -> Solution | None:
        """The solution on this grid at this order, started from `below`."""
        below.discrete.release()
        with as_not_solved(self.setup.comm):
            discrete = cost.discretise(self.setup, grid, order, below.discrete, few_solves=True)
        try:
            with as_not_solved(self.setup.comm):
                solution = self.solved(discrete, self._guess(discrete, below))
        except NotSolvedError:
            discrete.release()
            raise
        if solution is None:
            discrete.release()
        elif grid is below.discrete.grid:
            solution.change = energy_change(self.setup.model, below.snapshot, solution.snapshot)
        return solution

    def _guess(self, discrete: Discretisation, below: Solution) -> np.ndarray:
        return discrete.vector(below.snapshot)

    def refine(self, first: Solution) -> Solution:
        """Go on until the tolerance is met, and return the solution to report."""
        self.setup.goal.refuse_missing(first.values)
        self.solutions, self.best = [first], (first, {}, math.inf, "")
        self._cut_off.find(first)
        try:
            return self._raised()
        except NotSolvedError:
            if self._enough is None or self.setup.options.course.interrupted:
                raise
        # Only what is held while it costs little has failed.
        self.solutions[-1].discrete.release()
        self.solutions, self.best = self._enough
        return self.best[0]

    def _raised(self) -> Solution:
        grids, fixed = 1, self.setup.case.solver.order
        while True:
            top = self.solutions[-1]
            grid, order = top.discrete.grid, top.discrete.order
            error_ratio = self._judge()
            assert self.best is not None
            if len(self.solutions) > 1 and self._cut_off.found_again(top, self.best[1]):
                error_ratio = self._judge()
            if error_ratio is not None and self._ends(error_ratio):
                return self.best[0]
            if error_ratio is not None:
                self._check_rays(top, error_ratio)
            deeper = grid if error_ratio is None else self._deepened(top)
            if deeper is grid and (error_ratio is None or self._order_will_do(error_ratio)):
                if (solution := self.above(top, grid, order + 1)) is not None:
                    self.solutions.append(solution)
                    continue
                error_ratio = tuning.FAILED_RATIO
            assert error_ratio is not None
            if not self.setup.adaptive or grids == tuning.MOST_GRIDS:
                raise NotSolvedError(
                    "the mesh is fixed" if grids == 1 else "refining no longer reduces the error"
                )
            if deeper is grid:
                self._check_patches(top, error_ratio)
            self._on_earlier_grids = [self.closest()]
            # On a grid that should suffice, the new orders end at about the present one.
            drop = 2 if error_ratio < tuning.NEAR_RATIO else 1
            lowest = order if len(self.solutions) < 3 else order - drop
            lowest = max(2 if order < 4 else 3, min(lowest, 5, self._highest - 2))
            lowest = min(order, 3) if self.setup.coarse and grid.dimension == 3 else lowest
            lowest = max(2, fixed - 2) if fixed else lowest
            finer = self._refined(top, error_ratio) if deeper is grid else deeper
            self.solutions, grids = [self._first_on(finer, top, lowest)], grids + 1

    def _ends(self, error_ratio: float) -> bool:
        return error_ratio <= 1

    def closest(self) -> Judged:
        """What came nearest to the tolerance: a finer grid starts at a lower order."""
        assert self.best is not None
        return min([self.best, *self._on_earlier_grids], key=lambda judged: judged[2])

    def beside(self, guide: "OrderRefinement", order: int) -> Solution:
        """Solve on the user's own grid, starting from `guide`'s answer and judged against it."""
        assert guide.best is not None
        self.best = known, uncertainties, _, _ = guide.best
        solution = self.above(known, self.setup.grid, order)
        if solution is None:
            raise NotSolvedError("Newton's method failed on the mesh that [solver] cells asks for")
        errors: dict[str, float | None] = dict.fromkeys(solution.values)
        for name, value in solution.values.items():
            if (uncertainty := uncertainties.get(name)) is not None:
                errors[name] = uncertainty + abs(value - known.values[name])
        sizes = self.sizes(solution)
        error_ratio, name = own = self._shortfall(solution, errors, sizes)
        if error_ratio <= 1:
            error_ratio, name = self._with_added(solution, errors, sizes, own)
        self.solutions, self.best = [solution], (solution, errors, error_ratio, name)
        if error_ratio > 1 and self.setup.case.solver.order:
            raise NotSolvedError("the mesh is fixed")
        return solution if error_ratio <= 1 else self.refine(solution)

    def _check_rays(self, top: Solution, error_ratio: float) -> None:
        """Stop if the view factors alone miss the tolerance, and are much of the error."""
        radiosity = top.discrete.radiosity
        if radiosity is None or not (radiosity.at_limit or top.discrete.grid.dimension == 3):
            return
        if radiosity.error / self.setup.tolerance > max(1.0, error_ratio / 3):
            raise NotSolvedError(
                f"the view factors are good only to {radiosity.error:.1g} with the most rays that "
                "are cast, and no finer mesh would improve them"
            )

    def _check_patches(self, top: Solution, error_ratio: float) -> None:
        """Stop if a finer grid with as many radiating patches has brought next to nothing."""
        for earlier, _, earlier_ratio, _ in self._on_earlier_grids:
            both = earlier.discrete.radiosity, top.discrete.radiosity
            if (
                all(each is not None and each.at_limit for each in both)
                and top.discrete.order >= earlier.discrete.order
                and tuning.LEAST_GAIN * error_ratio > earlier_ratio
            ):
                raise NotSolvedError(
                    "the radiating patches are at their limit, and a finer mesh no longer reduces "
                    "the error"
                )

    def _deepened(self, top: Solution) -> Grid:
        """The grid with more layers, if the corners alone take most of the tolerance."""
        assert self.best is not None
        setup, grid, (_, errors, error_ratio, name) = self.setup, top.discrete.grid, self.best
        if not isinstance(grid, GradedGrid):
            return grid
        values = [each.values.get(name, 0.0) for each in self.solutions]
        read_at, misread = corners.reading(setup, top.snapshot, name, values)
        if misread < (errors.get(name) or 0) / 2:
            read_at = read_at[:0]
        allowed = setup.tolerance / self._strictness
        if top.corner_error < tuning.DEEPEN_ABOVE * allowed and not len(read_at):
            return grid
        indicator = refinement.weighted_indicator(setup, top.snapshot)
        excess = self._strictness * refinement.corner_excess(setup, top.discrete.domain, indicator)
        # A value at a point converges as the root of the energy.
        excess[read_at] = np.maximum(excess[read_at], (2 * error_ratio) ** 2)
        deeper = corners.deepened(setup, grid, excess)
        if deeper is grid and top.corner_error > tuning.TOO_SINGULAR_ABOVE * setup.tolerance:
            raise NotSolvedError(corners.too_singular(setup, grid, int(excess.argmax())))
        return deeper

    @property
    def _grows_steadily(self) -> bool:
        """Whether each grid is a fixed factor larger, since the error does not tell the size."""
        return self.setup.coarse and self.setup.grid.dimension == 3

    def _refined(self, top: Solution, error_ratio: float) -> Grid:
        domain, order = top.discrete.domain, top.discrete.order
        indicator = refinement.weighted_indicator(self.setup, top.snapshot)
        indicator = refinement.with_missed(self.setup, indicator, top.missed, top.snapshot)
        if self._grows_steadily:
            return refinement.grown(self.setup, domain, indicator, order, tuning.COARSE_GROWTH)
        gain = tuning.REFINEMENT_FACTOR * error_ratio**tuning.REFINEMENT_POWER
        aim = refinement.worst(domain, indicator) / float(np.clip(gain, *tuning.REFINEMENT_LIMITS))
        return refinement.adapted(
            self.setup, domain, indicator, order, aim, tuning.LEAST_THICKENING
        )

    def _first_on(self, finer: Grid, top: Solution, order: int) -> Solution:
        for trial in range(order, max(order, top.discrete.order) + 1):
            if (solution := self.above(top, finer, trial)) is not None:
                return solution
        raise NotSolvedError("Newton's method failed on the finer mesh")

    def _judge(self) -> float | None:
        """The factor by which the error misses the tolerance; None if that is not yet known."""
        solutions, fixed = self.solutions[-3:], self.setup.case.solver.order
        top = solutions[-1]
        grid, order = top.discrete.grid, top.discrete.order
        if len(solutions) < 2 or order < (fixed or 0):
            return None
        # The lowest order has none below it, so it is judged against the one above.
        chosen = solutions[-2] if fixed and order > fixed else top
        sizes, changes = self.sizes(top), [each.change for each in solutions[1:]]
        unsolved = estimate.newton_error(grid, order, top.newton_step, self.newton_tolerance)
        unsolved += estimate.curved_misfit(grid, self.setup.tolerance)
        unseen, levels = unsolved + top.unseen, [each.values for each in solutions]
        early = self._may_end_early()
        errors: dict[str, float | None] = {}
        for name, value in chosen.values.items():
            orders = [solution.values.get(name, math.inf) for solution in solutions]
            pointwise = bool((declared := self.setup.model.quantity(name)) and declared.pointwise)
            bar, pointwise = self._bar(name, orders, changes, sizes, pointwise)
            if early and math.isfinite(bar):
                bar = estimate.two_order_bar(top.change, sizes[name], bar, pointwise)
            if pointwise:
                bar = max(bar, corners.reading(self.setup, top.snapshot, name, orders).error)
            bar = max(bar, least_bar(top.diagnostics, top.snapshot, name, levels, changes))
            bar += abs(value - orders[-1]) + unseen * sizes.get(name, 0.0)
            known = math.isfinite(bar) and not top.diagnostics.unbounded(name)
            errors[name] = bar if known else None
        for name in self.setup.model.imbalances:
            errors[name] = chosen.values[name] + self.newton_tolerance
        if "rolls" in errors:
            errors["rolls"] = abs(top.values["rolls"] - solutions[-2].values["rolls"])
        cut = self._cut_off.share(chosen, errors, sizes)
        error_ratio, name = self._shortfall(chosen, errors, sizes)
        shown = self._cut_off.joined(self._with_corners(errors))
        if error_ratio <= 1:
            error_ratio, name = self._with_added(chosen, errors, sizes, (error_ratio, name))
        error_ratio = cut_off.shortfall(self.setup, error_ratio, *cut)
        self.best = (chosen, shown, error_ratio, name)
        if top.unseen < tuning.MOST_UNSEEN:
            self.setup.improved(chosen.values, shown, chosen.discrete.unknowns, chosen.snapshot)
        # Two orders can agree by chance, so a third is wanted while it is cheap.
        needs_finer_grid = error_ratio > tuning.FAR_RATIO and order >= 5 and self.setup.adaptive
        needs_finer_grid |= self._misses_a_peak()
        enough = len(solutions) > 2 or self.setup.preliminary
        if early and error_ratio <= tuning.TWO_ORDERS_SHARE:
            rest = estimate.shortfall(self.setup.model, errors, sizes, self.setup.tolerance)
            enough |= not self._holds_main or rest[0] <= 1
        if not (enough or fixed or needs_finer_grid or self._too_costly(grid, order + 1)):
            return None
        if self._holds_main and error_ratio <= 1:
            self._hold_the_rest(errors, sizes)
        return self.best[2]

    def _bar(
        self, name: str, orders: list[float], changes: list[float], sizes: Sizes, pointwise: bool
    ) -> tuple[float, bool]:
        """A quantity's bar from its values at the last orders, and whether it acts as a point's."""
        grid, order = self.solutions[-1].discrete.grid, self.solutions[-1].discrete.order
        if self.setup.coarse and grid.dimension == 3 and np.isfinite(orders).all():
            # A solid's peak is as smooth as its mean.
            _, kind, place = split_name(name)
            pointwise = pointwise and place[1:] not in grid.solids
            bar = estimate.coarse_bar(order, orders, changes, sizes[name], pointwise, kind)
            return bar, pointwise
        bar = estimate.steady_bar(self.setup.model, grid, order, orders, changes, pointwise)
        return bar, pointwise

    def _too_costly(self, grid: Grid, order: int) -> bool:
        """Whether this order is not worth solving only to confirm the two below it."""
        return cost.costly(self.setup, grid, order)

    def _hold_the_rest(self, errors: dict[str, float | None], sizes: Sizes) -> None:
        """The main quantities meet the tolerance. Ask that of the others, while it costs little."""
        assert self.best is not None
        self._enough, top = (list(self.solutions), self.best), self.solutions[-1].discrete
        little = tuning.LITTLE_UNKNOWNS[top.grid.dimension]
        if cost.unknowns(self.setup, top.grid, top.order + 1) < little:
            rest = estimate.shortfall(self.setup.model, errors, sizes, self.setup.tolerance)
            self.best = (self.best[0], self.best[1], *max(rest, self.best[2:]))

    def _may_end_early(self) -> bool:
        """Whether there are two orders, and a third would cost too much to be a formality."""
        setup, top = self.setup, self.solutions[-1].discrete
        if len(self.solutions) != 2 or top.order < 5 or not (setup.goal.names or self._holds_main):
            return False
        if setup.case.solver.order or setup.given.kinked:
            return False
        if cost.costly(setup, top.grid, top.order + 1):
            return False
        large = cost.unknowns(setup, top.grid, top.order + 1) > tuning.TWO_ORDERS_FROM
        return large and estimate.converges_fast(setup.model, top.grid)

    def _with_added(
        self, solution: Solution, errors: Bars, sizes: Sizes, own: tuple[float, str]
    ) -> tuple[float, str]:
        """The shortfall of the whole bars, unless no mesh could make room for what is added."""
        if (added := self.setup.added_errors) is None:
            return own

        def shortfall(bars: Bars) -> tuple[float, str]:
            widened = added.widened(solution.values, bars, solution.snapshot)
            return self._shortfall(solution, widened, sizes)

        whole = shortfall(errors)
        added.shortfall = whole[0]
        if whole[0] > 1:
            none = {name: bar and 0.0 for name, bar in errors.items()}
            if shortfall(none)[0] > tuning.MOST_ADDED:
                return own
        return whole

    def _with_corners(self, errors: dict[str, float | None]) -> dict[str, float | None]:
        """The bars to report. At a loose tolerance, the last step is mostly that of the corners.

        Layers follow the error in energy, so no choice of mesh or order rests on these.
        """
        setup, solutions = self.setup, self.solutions[-3:]
        order, errors = solutions[-1].discrete.order, dict(errors)
        for name, bar in errors.items():
            values = [each.values[name] for each in solutions if name in each.values]
            errors[name] = bar and max(bar, surface_ends.bar(setup, name, order, values))
        loose = setup.tolerance >= tuning.FEW_LAYERS_FROM and not setup.preliminary
        if not (loose and setup.adaptive and setup.singular):
            return errors
        exponent, widened = min(each.exponent for each in setup.singular.values()), dict(errors)
        for name in errors.keys() - {"rolls", *setup.model.imbalances}:
            # A coarse start's own bars allow for corners, but for the flow through a contact.
            wanted = not setup.coarse or split_name(name)[2][1:] in setup.grid.cuts
            if (bar := errors[name]) is not None and exponent > 0 and wanted:
                steps = np.abs(np.diff([each.values[name] for each in solutions]))
                before = tuning.OF_EXPECTED_STEP * steps[0] * (setup.grid.dimension == 2)
                step = max(steps[-1], before)
                widened[name] = max(bar, estimate.corner_bar(order, step, exponent))
        return widened

    @property
    def _holds_main(self) -> bool:
        """Whether the main quantities are held, and the rest only while that costs little."""
        setup = self.setup
        real = setup.problem.scales.dimensional or setup.case.geometry.surround is not None
        real = real or bool(setup.model.declaration.averaged)
        return real and not (setup.goal.names or setup.goal.everything)

    def _shortfall(self, solution: Solution, errors: Bars, sizes: Sizes) -> tuple[float, str]:
        """By what factor the goal misses the tolerance, and the name of its worst quantity."""
        setup, values = self.setup, solution.values
        held = dict.fromkeys(setup.goal.among(values), setup.tolerance)
        if self._holds_main:
            held = estimate.main_tolerances(setup.model, values, setup.tolerance)
        rises = replace(setup.goal, names=tuple(held)).sizes(setup.model, values, sizes)
        if self._holds_main:
            # Where nothing is heated, a part's rise over the coldest wall is a matter of chance.
            least = 1.0 if setup.model.temperature.bounded else tuning.MAIN_LEAST_RISE
            rises = {name: max(rise, least * sizes[name]) for name, rise in rises.items()}
        error_ratio, name = estimate.shortfall(setup.model, errors, rises, setup.tolerance, held)
        self._strictness = max(1.0, sizes[name] / rises[name]) if name else 1.0
        return error_ratio, name

    def sizes(self, solution: Solution) -> dict[str, float]:
        snapshot, model = solution.snapshot, self.setup.model
        spreads = {scalar.name: snapshot.spread(scalar.name) for scalar in model.scalars}
        flows = {scalar.name: conducted(snapshot, scalar) for scalar in model.scalars}
        return estimate.magnitudes(model, solution.values, snapshot.grid.gap, spreads, flows)

    def _misses_a_peak(self) -> bool:
        """Whether a peak in T is too narrow for any order on this grid."""
        missed = self.solutions[-1].missed_share
        return self.setup.adaptive and missed > tuning.MISSED_PEAK_RATIO * self.setup.tolerance

    def _order_will_do(self, error_ratio: float) -> bool:
        """Whether the orders that remain should close the gap, at the rate seen so far."""
        top = self.solutions[-1]
        remaining = self._highest - top.discrete.order
        if remaining <= 0 or not self.setup.adaptive:
            return remaining > 0
        if self._misses_a_peak():
            return False
        return self._falls_enough(error_ratio, remaining)

    def _falls_enough(self, error_ratio: float, remaining: int) -> bool:
        top = self.solutions[-1]
        if (
            isinstance(top.discrete.grid, GradedGrid)
            and error_ratio * tuning.LAYER_ERROR_PER_ORDER**remaining < 1
        ):
            return True
        if len(self.solutions) < 3:
            return error_ratio <= tuning.FAR_RATIO
        ratio = top.change / max(self.solutions[-2].change, 1e-300)
        rate = min(ratio, tuning.ORDER_RATE_LIMIT) ** tuning.ORDER_RATE_POWER
        return bool(error_ratio * rate**remaining < 1)
