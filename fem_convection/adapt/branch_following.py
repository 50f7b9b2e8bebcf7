"""Following a branch of steady flows on a grid that grows as needed, round folds and past ends."""

import math
from collections.abc import Callable

import numpy as np

from fem_convection.adapt import cost, refinement, tuning
from fem_convection.adapt.pseudo_transient import converged, settled
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.errors import NotSolvedError
from fem_convection.mesh.grid import Grid
from fem_convection.mesh.snapshot import Snapshot
from fem_convection.model.names import VELOCITY
from fem_convection.out_of_memory import as_not_solved
from fem_convection.setup.setup import Setup
from fem_convection.solvers.continuation import PATH_TOLERANCE, Branch, Point


class Following:
    """A branch of steady flows, with the discretisation that it is followed on.

    Where walls drive the flow too, `rayleigh` stands for the value of `Setup.control`.
    """

    setup: Setup
    discrete: Discretisation
    branch: Branch
    critical: float  # where the state of rest turns singular
    onset_guess = math.inf  # about that Ra, if it was not sought
    indicator_limit: float
    rival: str | None = None  # a cause, met on the way, to think that another flow is stable
    hasty: bool  # whether steps are long and loosely solved, as a coarse start allows
    _plume = False  # whether it leaves through an opening, and so seldom has another pattern
    _symbol: str
    _on_arc: bool
    _plain: bool  # whether the flow has grown from a weak one by plain steps alone

    after_step: Callable[[], object] = staticmethod(lambda: None)

    @property
    def x(self) -> np.ndarray:
        return self.branch.point.x

    @property
    def rayleigh(self) -> float:
        return self.branch.point.parameter

    def snapshot(self) -> Snapshot:
        return self.discrete.snapshot(self.x)

    def _branch(self, rayleigh: float, x: np.ndarray, factor: float, check_branch: bool) -> Branch:
        self.discrete.system.parameter.value = rayleigh
        watched = VELOCITY if check_branch else None
        return Branch(self.discrete.newton, Point(rayleigh, x), math.log(factor), watched)

    def reach(self, target: float) -> None:
        """Follow the branch to `target`."""
        for _ in range(tuning.CONTINUATION_MOST_STEPS):
            if self.rayleigh == target:
                self.discrete.system.parameter.value = target
                return
            self.advance(target)
            self.after_step()
        self._fail(self.x)

    def advance(self, target: float) -> None:
        """One step toward `target`, or as many as it takes to get round a fold."""
        self.setup.say(
            f"{self._symbol} = {self.rayleigh:.3g} on {self.discrete.unknowns:,} unknowns"
        )
        # Long steps could pass the point at which a layer overturns.
        onset = min(self.critical, self.onset_guess)
        near = 1 / tuning.COARSE_STEP < self.rayleigh / onset < tuning.COARSE_STEP
        if self.hasty:
            self.branch.pace(
                tuning.RA_STEP_CHECKED if near else tuning.COARSE_STEP,
                PATH_TOLERANCE if near else tuning.COARSE_PATH_TOLERANCE,
            )
        elif self._plain and self.branch.watched and self._plume:
            factor = tuning.RA_STEP_CHECKED if near else tuning.RA_STEP_OPEN
            self.branch.pace(factor, PATH_TOLERANCE / 10)
        if self.branch.advance(target):
            if self.rayleigh != target:
                self.keep_resolved()
            return
        # A grid that is too coarse invents folds, so it is suspected first.
        indicator = refinement.weighted_indicator(self.setup, self.snapshot())
        present = refinement.worst(self.discrete.domain, indicator)
        if present > tuning.RENEW_ABOVE / tuning.SUSPECT_GRID_MARGIN and self.setup.adaptive:
            self.indicator_limit = min(self.indicator_limit, present) / tuning.RENEW_TIGHTENING
            if self.keep_resolved():
                return
        onward = tuning.ARC_PAST_FAILURE if target > self.rayleigh else 1 / tuning.ARC_PAST_FAILURE
        self._follow_arc(target, onward * self.rayleigh)

    def step_toward(self, target: float) -> None:
        """Like `advance`, but one point at a time, so that no part of the branch is skipped."""
        branch, before = self.branch, self.branch.previous
        heading = 0.0 if before is None else self.rayleigh - before.parameter
        turned = self._on_arc and heading * (target - self.rayleigh) < 0
        self._on_arc = turned or not branch.advance(target)
        if self._on_arc:
            if not turned and before is not None and heading * (target - self.rayleigh) < 0:
                # The branch was built the other way, so its tangent is turned round.
                branch.previous = Point(self.rayleigh**2 / before.parameter, 2 * self.x - before.x)
            if not branch.follow_arc():
                self._fail(self.x)
        self.keep_resolved()

    def _follow_arc(self, target: float, until: float) -> None:
        """Go by arclength until Ra passes `until`, or lands on `target`."""
        origin, self._plain = self.rayleigh, False
        direction = math.copysign(1, until - origin)
        furthest, least, folds = (origin, self.snapshot()), origin, []
        for _ in range(tuning.CONTINUATION_MOST_STEPS // 2):
            before, now = self.branch.previous, self.branch.point
            if before is not None and (before.parameter - target) * (now.parameter - target) <= 0:
                share = (target - before.parameter) / (now.parameter - before.parameter)
                if math.isclose(before.parameter, self.critical):
                    share = math.sqrt(share)
                self.discrete.system.parameter.value = target
                attempt = self.discrete.newton.solve(before.x + share * (now.x - before.x), 1e-4)
                if attempt.converged:
                    self.branch.point = Point(target, attempt.x)
                    return
            if direction * (now.parameter - until) > 0:
                return
            self.setup.say(
                f"following the branch by arclength, {self._symbol} = {now.parameter:.4g}"
            )
            least = min(least, now.parameter)
            if self.setup.stored is not None and direction < 0 and now.parameter > 2 * origin:
                raise NotSolvedError(
                    f"the branch of [initial] state does not go below about {self._symbol} = "
                    f"{least:.3g}"
                )
            if now.parameter < 1e-3 * min(origin, target) or not self.branch.follow_arc():
                break
            self.keep_resolved()
            if self.rayleigh > furthest[0]:
                furthest = self.rayleigh, self.snapshot()
            if before is not None and before.parameter < now.parameter > self.rayleigh:
                folds.append(now.parameter)
                self.rival = f"its branch folds back near {self._symbol} = {folds[0]:.3g}"
                if sum(math.isclose(fold, now.parameter, rel_tol=5e-3) for fold in folds) > 2:
                    break  # the branch is a closed loop
        if not (target > furthest[0] and self._jump(target, *furthest)):
            self._fail(self.x)

    def _jump(self, target: float, end: float, last: Snapshot) -> bool:
        """Past the end of a branch, do as a real fluid does: move on to another pattern."""
        rayleigh = min(target, tuning.PAST_BRANCH_END * end)
        x = settled(self.discrete, rayleigh, self.discrete.vector(last))
        if x is None:
            self.branch = self._branch(
                end, self.discrete.vector(last), tuning.RA_STEP_NEW_BRANCH, True
            )
            return False
        self.branch = self._branch(rayleigh, x, tuning.RA_STEP_NEW_BRANCH, True)
        flow = "that grows from conduction" if self.setup.stored is None else "of [initial] state"
        self.setup.warnings.append(
            f"The flow {flow} ends near {self._symbol} = {end:.4g}. Beyond "
            "that, this is the pattern that it changes into. Other steady flows may exist: "
            "[initial] selects one, and `fem-convection branches` looks for them."
        )
        return True

    def keep_resolved(self) -> bool:
        """Renew the grid if the solution has outgrown it."""
        indicator = refinement.weighted_indicator(self.setup, self.snapshot())
        domain = self.discrete.domain
        if not self.setup.adaptive or refinement.worst(domain, indicator) < self.indicator_limit:
            return False
        return self.move(
            refinement.adapted(
                self.setup,
                domain,
                indicator,
                self.discrete.order,
                self.indicator_limit / tuning.RENEW_MARGIN,
            )
        )

    def move(self, grid: Grid, order: int | None = None) -> bool:
        """Carry the branch to another grid or order. False, and no change, if it is lost there."""
        old, branch = self.discrete, self.branch
        old.system.release()
        new = cost.discretise(self.setup, grid, order or old.order, old)
        points = branch.point, branch.previous

        def go_back() -> None:
            new.release()
            branch.newton, (branch.point, branch.previous) = old.newton, points

        try:
            with as_not_solved(self.setup.comm):
                branch.move(new.newton, lambda x: new.vector(old.snapshot(x)))
                new.system.parameter.value = self.rayleigh
                attempt = converged(new, self.x, PATH_TOLERANCE / 10)
        except NotSolvedError:
            go_back()
            raise
        if not attempt.converged:
            go_back()
            return False
        if branch.previous is not None:
            # The older point moves alike, so that the secant keeps its direction.
            shifted = branch.previous.x + attempt.x - self.x
            branch.previous = Point(branch.previous.parameter, shifted)
        branch.point = Point(self.rayleigh, attempt.x)
        self.discrete = new
        old.release()
        return True

    def _fail(self, x: np.ndarray) -> None:
        self.setup.check_laws(self.discrete.snapshot(x))
        raise NotSolvedError(
            f"the steady flow could not be followed beyond {self._symbol} = {self.rayleigh:.4g}"
        )
