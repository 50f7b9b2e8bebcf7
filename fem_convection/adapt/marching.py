"""Advancing a state in time on one discretisation, by whichever steps are cheaper.

Explicit steps are limited by the flow's speed, but cost a small part of an implicit one. A run
starts with them, and turns to implicit steps while the fields change so slowly that those win.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields

import numpy as np

from fem_convection.adapt import cost, gas_start, tuning
from fem_convection.adapt.long_steps import LongSteps
from fem_convection.discrete import imex_system
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.discrete.kernels.integrand import UntranslatableError
from fem_convection.errors import NotSolvedError
from fem_convection.log import logger
from fem_convection.model.names import VELOCITY
from fem_convection.model.velocity import top_speed
from fem_convection.solvers import multistep, stepping
from fem_convection.solvers.multistep import Multistep
from fem_convection.solvers.stepping import Instant
from fem_convection.solvers.system import Linearisation

# A gas's early steps may err so many times more, up to this tolerance. Its first is so much longer.
_GAS_SLACK, _GAS_LOOSEST, _GAS_FIRST_STEP = 30, 1e-2, 16


@dataclass
class _Choice:
    """What the choice between the two kinds of step remembers."""

    since: float = 0.0  # the start of the span that ends at `until`
    until: float = 0.0
    explicit_step: float = 0.0  # the last; zero if there are to be none
    last_step: float = 0.0
    taken: int = 0  # steps of the present kind
    patience: int = 0  # the explicit steps before implicit ones are tried again
    began: float = 0.0  # the time of the start
    early: float = 0.0  # how long the flow takes to gather speed from there
    drag: float = 0.0  # the stiffness from the flow's speed that the fixed matrix has room for


def _imex(discrete: Discretisation) -> imex_system.ImexSystem | None:
    """The system for explicit steps, if they can serve."""
    setup = discrete.setup
    reason = imex_system.why_unsupported(discrete)
    if setup.petsc.given or setup.case.solver.linear == "iterative":
        reason = "[solver] chooses the linear solver"
    if reason is None:
        try:
            system = imex_system.ImexSystem(discrete)
            if system.between_ranks > tuning.MOST_BETWEEN_RANKS:
                reason = "its ranks share too many unknowns"
            elif not cost.fits(setup, system.memory):
                reason = "the factors for explicit ones do not fit in memory"
            else:
                return system
        except UntranslatableError as error:
            reason = str(error)
    logger.info("  implicit steps, because %s", reason)
    return None


def scheme_of(discrete: Discretisation) -> stepping.Scheme:
    """The method of implicit steps."""
    if discrete.system.expands:
        return stepping.EXPANDING
    return stepping.SECOND_ORDER if discrete.model.declaration.fronts else stepping.FOURTH_ORDER


def buoyant_time(discrete: Discretisation) -> float:
    """Roughly how long buoyancy takes to turn the fluid over."""
    motion, gap = discrete.model.motion, discrete.grid.gap
    rate = motion.effective_rayleigh
    if not motion.porous:
        rate = min(rate / tuning.VISCOUS_RATE_DIVISOR, math.sqrt(rate * min(motion.prandtl, 1e30)))
    return gap**2 / max(rate, 1.0)


def restored[T](kind: type[T], numbers: Mapping[str, float]) -> T:
    """A dataclass from a checkpoint's numbers. Fields that an older one lacks keep defaults."""
    names = (each.name for each in fields(kind))  # type: ignore[arg-type]
    return kind(**{name: numbers[name] for name in names if name in numbers})


class March:
    """Time steps that meet `tolerance`. Call `start` or `restore` first. All is collective.

    Attributes:
        interval: The usual time between two calls of `run_to`. Steps divide it.
        steps: How many were taken.
        explicit_tolerance: That of explicit steps, which may be set before the start.
        longest_explicit: A limit on explicit steps alone.
    """

    def __init__(
        self, discrete: Discretisation, tolerance: float, interval: float, explicit: bool = True
    ) -> None:
        self.discrete, self.tolerance, self.interval, self.steps = discrete, tolerance, interval, 0
        self.explicit_tolerance, self.longest_explicit = tolerance, math.inf
        self._choice = _Choice()
        self._imex = _imex(discrete) if explicit else None
        if discrete.system.expands:
            discrete.system.expect_many_residuals()
        self._ranges = {each.name: each.prescribed for each in discrete.model.scalars}
        self._drag_growth = imex_system.drag_growth(discrete.model) or (0.0, 0.0)
        self._stepper: Multistep | stepping.Stepper

    @property
    def now(self) -> Instant:
        return self._stepper.now

    @property
    def explicit(self) -> bool:
        """Whether the present steps are explicit."""
        return isinstance(self._stepper, Multistep)

    def start(
        self, x: np.ndarray, time: float = 0.0, longest: float = math.inf, span: float = math.inf
    ) -> None:
        """Begin from `x`, which need not meet the walls' values or conserve mass.

        The given values may change over a time as short as `longest`, and the run lasts `span`.
        """
        discrete, self._choice = self.discrete, _Choice()
        lead = tuning.LEAD_SHARE * min(self.interval, span, discrete.grid.gap**2)
        lead = min(lead, tuning.LEAD_SHARE_OF_FORCED * longest)
        self._widen_ranges(x)
        self._choice.began = time
        self._choice.early = min(span / 10, longest, buoyant_time(discrete))
        now = None
        if self._imex and any(self._drag_growth):
            # The flow starts at its full speed, which only Newton's method can find.
            if now := stepping.start(discrete.newton, x, lead, time):
                self._fit_drag(now.x)
            discrete.release()
        order = self._order()
        if order and self._imex and (now := now or multistep.start(self._imex, x, lead, time)):
            self._imex.forget()
            scale = min(self.interval, span / 20, longest, buoyant_time(discrete))
            length = tuning.EXPLICIT_START * self.explicit_tolerance ** (1 / 3) * scale
            self._go_explicit(now, min(length, self._courant_step(now.x)), order)
            return
        self._imex, length = None, tuning.FIRST_STEP_IN_LEADS * lead
        if discrete.system.expands:
            x = gas_start.expanded(discrete, x, time, lead, self.tolerance)
            length *= _GAS_FIRST_STEP
        if (now := stepping.start(discrete.newton, x, lead, time)) is None:
            what = "flow" if discrete.grid.fluid.any() else "first step"
            raise NotSolvedError(f"no {what} could be found that fits the initial state")
        self._go_implicit(now, length)

    def _courant_step(self, x: np.ndarray) -> float:
        """A step that is surely stable for the flow in `x`."""
        snapshot = self.discrete.snapshot(x)
        jacobians = snapshot.part.jacobians(snapshot.basis.points)
        across = np.linalg.solve(jacobians, snapshot.fields[VELOCITY][..., None])
        rate = snapshot.partition.largest(np.abs(across).sum(axis=2)) * snapshot.order**2
        return tuning.EXPLICIT_START_COURANT / max(float(rate), 1e-300)

    def _widen_ranges(self, x: np.ndarray) -> bool:
        """See that the laws' ranges hold the scalars in `x`. True if they had to grow."""
        before = dict(self._ranges)
        for scalar in self.discrete.model.scalars:
            (low, high), dofs = before[scalar.name], self.discrete.system.blocks[scalar.name].dofs
            if not scalar.bounded:
                least, most = self.discrete.domain.extremes(x[dofs])
                margin = tuning.LAW_RANGE_MARGIN * (most - least)
                low, high = (
                    least - margin if least < low else low,
                    most + margin if most > high else high,
                )
                self._ranges[scalar.name] = (float(low), float(high))
        return before != self._ranges

    def _fit_drag(self, x: np.ndarray) -> bool:
        """See that the room for drag suits the flow in `x`. True if it had to change."""
        if not (growth := self._drag_growth[1]):
            return False
        needed, room = 1 + growth * top_speed(self.discrete.snapshot(x)), 1 + self._choice.drag
        if needed <= room <= tuning.MOST_DRAG_ROOM * needed:
            return False
        self._choice.drag = tuning.DRAG_ROOM * needed - 1
        return True

    def _order(self) -> int:
        """Fit the fixed matrix to the laws. Returns the highest stable order; zero for none."""
        drag, (least, most) = self._choice.drag, self._drag_growth
        share = self._imex.cover(self._ranges, drag) if self._imex else 0.0
        if share >= tuning.THIRD_ORDER_SHARE:
            return 3
        # The fluid is at rest only at single points, so its usual speed sets how far it lags.
        share *= 1 + (most and tuning.USUAL_OF_TOP_SPEED * drag * least / most)
        return 2 * (share >= tuning.SECOND_ORDER_SHARE)

    def _go_explicit(self, now: Instant, length: float, order: int) -> None:
        assert self._imex is not None
        limit = self._limit(order, now.time)
        self._stepper = Multistep(self._imex, now, self.interval, length, limit, order)
        self._choice.taken, self._anchor = 0, now.x

    def _limit(self, order: int, time: float) -> float:
        """What an explicit step's differences are held to.

        They are relative to the present fields. Soon after the start those are a small part of
        what they will become, and so is the same relative error.
        """
        limit = tuning.EXPLICIT_LIMIT * self.explicit_tolerance ** (1 + 1 / order)
        slack = (self._choice.early / max(time - self._choice.began, 1e-30)) ** 2
        return min(limit, tuning.EXPLICIT_LOOSEST) * min(max(slack, 1), tuning.EARLY_SLACK)

    def _gas_tolerance(self, time: float) -> float:
        """An error in the thin layers of the start fades as their age then over their age now."""
        slack = min(self._choice.early / max(time - self._choice.began, 1e-30), _GAS_SLACK)
        return max(self.tolerance, min(slack * self.tolerance, _GAS_LOOSEST))

    def _go_implicit(self, now: Instant, length: float) -> None:
        if self._imex:
            self._imex.forget()
        if self.discrete.model.declaration.relaxation:
            self._stepper = LongSteps(self.discrete, now, length, self.tolerance)
        else:
            newton, scheme = self.discrete.newton, scheme_of(self.discrete)
            self._stepper = stepping.Stepper(newton, now, length, self.tolerance, scheme)
        self._choice.taken = 0

    def _choose(self, longest: float) -> None:
        """Before a step: turn to the other kind, if it promises to be cheaper."""
        stepper, choice, system = self._stepper, self._choice, self.discrete.system
        price, now = tuning.IMPLICIT_COST[self.discrete.grid.dimension], stepper.now
        if isinstance(stepper, Multistep):
            if not choice.taken % tuning.DRAG_CHECKED_EVERY and self._fit_drag(now.x):
                self._refit(stepper)
                return
            if not choice.taken or choice.taken % price:
                return
            change = system.norm(system.weights(now.x) * (now.x - self._anchor))
            self._anchor, slow = now.x, change < tuning.SLOW_CHANGE * self.tolerance**0.25
            if slow and choice.taken >= choice.patience and longest > price * stepper.length:
                logger.info("  implicit steps from t = %.6g", now.time)
                choice.explicit_step = stepper.length
                self._go_implicit(now, price * stepper.length)
            return
        short = (
            max(choice.last_step, min(stepper.length, longest) / 2)
            < tuning.IMPLICIT_MARGIN * price * choice.explicit_step
        )
        if not short or choice.taken <= 2:
            return
        self._fit_drag(now.x)
        if order := self._order():
            logger.info("  explicit steps from t = %.6g", now.time)
            choice.patience = max(4 * choice.patience, 10 * price)
            self.discrete.release()
            self._go_explicit(now, min(choice.explicit_step, stepper.length) / 4, order)

    def _begin_span(self, until: float) -> None:
        self._choice.since, self._choice.until, stepper = self.now.time, until, self._stepper
        if self._imex and self._widen_ranges(self.now.x) and isinstance(stepper, Multistep):
            self._refit(stepper)

    def _refit(self, stepper: Multistep) -> None:
        if not (order := self._order()):
            self._give_up_explicit()
        elif order < stepper.order:
            self._go_explicit(self.now, stepper.length / 4, order)

    def _give_up_explicit(self) -> None:
        logger.info("  implicit steps from t = %.6g to the end", self.now.time)
        self._choice.explicit_step, self._imex = 0.0, None
        self._go_implicit(self.now, self._stepper.length)

    def advance(
        self,
        until: float,
        longest: float = math.inf,
        other_error: Callable[[Instant, Instant], float] = lambda before, after: 0.0,
    ) -> bool:
        """One step toward `until`, on which the steps land exactly. False if the step collapses.

        An implicit step also holds `other_error` to the tolerance.
        """
        if until != self._choice.until:
            self._begin_span(until)
        self._choose(min(longest, until - self._choice.since))
        stepper, before = self._stepper, self.now.time
        if isinstance(stepper, Multistep):
            stepper.limit = self._limit(stepper.order, before)
            if not stepper.advance(until, min(longest, self.longest_explicit)):
                self._give_up_explicit()
        elif self.discrete.system.expands:
            stepper.tolerance = self._gas_tolerance(before + min(stepper.length, longest))
        if isinstance(self._stepper, stepping.Stepper) and not self._stepper.advance(
            self._choice.since, until, longest, other_error
        ):
            return False
        self.steps += 1
        self._choice.taken += 1
        self._choice.last_step = self.now.time - before
        return True

    def run_to(self, until: float, longest: float = math.inf) -> bool:
        """Step to exactly `until`. False if the step collapses."""
        while self.now.time < until:
            if not self.advance(until, longest):
                return False
        return True

    def residual(self) -> np.ndarray:
        """The present residual, whose rows at fixed unknowns are the walls' reactions."""
        self.discrete.system.time.value = self.now.time
        if isinstance(self._stepper, Multistep):
            return self._stepper.residual()
        return self.discrete.system.residual(self.now.x, self.now.rate)

    def release(self) -> None:
        """Free the factors. They are made again if they are needed."""
        if self._imex:
            self._imex.forget()
        self.discrete.release()

    def stored(self) -> tuple[dict[str, float], dict[str, np.ndarray]]:
        """Numbers, and arrays by cell here, from which `restore` goes on with equal steps."""
        now, discrete, stepper = self.now, self.discrete, self._stepper
        at = discrete.system.factorised_at or Linearisation(now.x, 0.0, now.time)
        numbers = {"time": now.time, "step": stepper.length, **asdict(self._choice)}
        numbers |= {"shift": at.shift, "linearised_time": at.time, "explicit_order": 0}
        for name, (low, high) in self._ranges.items():
            numbers |= {f"lowest_{name}": low, f"highest_{name}": high}
        vectors = {"state": now.x, "rate": now.rate, "linearised": at.x}
        vectors["linearised_rate"] = 0 * now.x if at.rate is None else at.rate
        if isinstance(stepper, Multistep):
            numbers |= {"explicit_order": stepper.order, "past": len(stepper.times)}
            numbers |= asdict(stepper.control) | {"explicit_interval": stepper.interval}
            numbers |= {f"past_{n}": time for n, time in enumerate(stepper.times)}
            vectors |= {f"past_{n}": x for n, x in enumerate(stepper.states)}
            vectors["anchor"] = self._anchor
        return numbers, {name: discrete.layout.by_cell(each) for name, each in vectors.items()}

    def restore(self, numbers: Mapping[str, float], arrays: Mapping[str, np.ndarray]) -> None:
        """Go on from what `stored` gave, for the cells of this rank."""
        discrete = self.discrete

        def vector(name: str) -> np.ndarray:
            return discrete.layout.from_cells(arrays[name])

        now = Instant(numbers["time"], vector("state"), vector("rate"))
        for name in self._ranges if "explicit_order" in numbers else ():
            self._ranges[name] = numbers[f"lowest_{name}"], numbers[f"highest_{name}"]
        self._choice.drag = numbers.get("drag", 0.0)  # the fixed matrix is fitted to it
        if (order := int(numbers.get("explicit_order", 0))) and self._order():
            self._go_explicit(now, numbers["step"], order)
            stepper = self._stepper
            assert isinstance(stepper, Multistep)
            stepper.interval = numbers.get("explicit_interval", self.interval)
            past = [f"past_{n}" for n in range(int(numbers["past"]))]
            stepper.remember([numbers[name] for name in past], [vector(name) for name in past])
            stepper.control = restored(multistep.StepControl, numbers)
            self._anchor = vector("anchor")
        else:
            if numbers["shift"]:
                # The same factorisation gives the same iterates, and so the same steps.
                rate = vector("linearised_rate") if "linearised_rate" in arrays else None
                discrete.system.time.value = numbers["linearised_time"]
                with discrete.system.differencing(numbers["shift"]):
                    discrete.system.factorise(vector("linearised"), numbers["shift"], rate)
            self._go_implicit(now, numbers["step"])
        self._choice = restored(_Choice, numbers)
