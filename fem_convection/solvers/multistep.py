"""Steps that cost one residual and one solve, with a matrix that is factorised once.

The method is the backward difference formula, of which one Newton iteration is made from an
extrapolated state with a fixed matrix W. What W holds is thus implicit and all else explicit, as
in Ascher, Ruuth and Wetton's SBDF. The formula has a fixed leading coefficient, so that steps of
slightly different lengths share their factors.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fem_convection.solvers.stepping import Instant
from fem_convection.solvers.system import System

# A step is the interval over a whole number, near a power of this.
_LADDER = 2 ** (1 / 3)
# To land on a given time, a step may differ from its rung by this share.
_SLACK = 0.13
# The rest were set by trial on a square, a layer and a tank. They affect cost, not error bars.
# A step is taken again beyond this many times its limit, and grows toward this share of it.
_REJECTED, _AIM = 3.0, 0.5
_MOST_GROWTH, _MOST_REJECTIONS, _DEAR = 8.1, 8, 100
# After a change, so many steps pass before the next. A growth that fails doubles the wait.
_WAIT, _LONGEST_WAIT = 5, 2000
# An unstable mode turns by about a radian a step. It is taken for one if it turns by more than
# this, has grown by this factor, and has passed this share of the limit.
_UNSTABLE_TURN, _UNSTABLE_GROWTH, _UNSTABLE_SHARE = 0.5, 4.0, 0.02
_START_ITERATIONS, _START_TOLERANCE, _STAGE_ITERATIONS = 40, 1e-7, 3
_DIAGONAL = 0.43586652150845899942
_STAGES = (
    (),
    ((1 - _DIAGONAL) / 2,),
    (-1.5 * _DIAGONAL**2 + 4 * _DIAGONAL - 0.25, 1.5 * _DIAGONAL**2 - 5 * _DIAGONAL + 1.25),
)


class Imex(Protocol):
    """A system with a fixed approximation W of ∂F/∂x + shift ∂F/∂(dx/dt)."""

    @property
    def system(self) -> System: ...

    @property
    def factorisation_steps(self) -> tuple[int, int]:
        """The steps that factors cost for a new shift, and for one that was used before."""

    def residual(self, x: np.ndarray, rate: np.ndarray) -> np.ndarray: ...

    def solve(self, load: np.ndarray, shift: float) -> np.ndarray: ...

    def product(self, change: np.ndarray, shift: float) -> np.ndarray:
        """W times `change`, at least in the rows whose reactions are measured."""


def start(imex: Imex, x: np.ndarray, lead: float, time: float) -> Instant | None:
    """As `stepping.start`, with the fixed matrix."""
    system, shift = imex.system, 2 / lead
    for step in (1, 2):
        system.time.value = time + step * lead / 2
        base, x = x, system.constrained(x)
        for _ in range(_START_ITERATIONS):
            change = imex.solve(imex.residual(x, shift * (x - base)), shift)
            x = x - change
            if not (size := system.norm(system.weights(x) * change)) > _START_TOLERANCE:
                break
        if not size <= _START_TOLERANCE:
            return None
    return Instant(time + lead, x, np.where(system.weights(x) > 0, shift * (x - base), 0.0))


@dataclass
class StepControl:
    """What the choice of steps remembers."""

    divisions: int  # of the interval, which give the rung
    age: int = 0  # steps on this rung
    wait: int = _WAIT  # the age from which it may grow
    grown: int = 0  # 1 if it was reached from a shorter one
    least: float = 1e300  # the smallest error on it
    recent: float = 0.0  # about the largest of the last few errors
    used: int = 0  # a bit for each rung that was used


class Multistep:
    """Steps of the given `order` from `now`, which keep their differences within `limit`.

    Attributes:
        times: Those of the last states, the latest first.
        constrained: Gives a vector its fixed values.
    """

    def __init__(
        self, imex: Imex, now: Instant, interval: float, length: float, limit: float, order: int
    ) -> None:
        self.imex, self.now, self.interval = imex, now, interval
        self.limit, self.order = limit, order
        self._states = np.zeros((order + 1, len(now.x)))
        self.remember([now.time], [now.x])
        self.control = StepControl(self._rung(length))
        self._last: tuple[np.ndarray, np.ndarray, float] | None = None
        system = imex.system
        self.constrained: Callable[[np.ndarray], np.ndarray] = system.constrained
        blocks = [each for each in system.blocks.values() if each.floor < math.inf]
        self._floors = np.array([each.floor for each in blocks]) ** 2
        self._origin, self._means = np.zeros(len(now.x)), np.zeros((len(blocks), len(now.x)))
        for mean, block in zip(self._means, blocks, strict=True):
            self._origin[block.dofs] = block.origin
            mean[block.dofs] = 1 / max(system.dot(*np.ones((2, len(block.dofs)))), 1)
        self._work = np.empty((2, len(now.x)))

    def remember(self, times: list[float], states: list[np.ndarray]) -> None:
        """Take these as the last states, the latest first."""
        self.times, self._rows = times, list(range(len(self._states)))
        self._states[: len(states)] = states

    @property
    def states(self) -> list[np.ndarray]:
        return [self._states[row] for row in self._rows[: len(self.times)]]

    @property
    def length(self) -> float:
        return self.interval / self.control.divisions

    def _rung(self, length: float) -> int:
        """The divisions of the longest step that is no longer than `length`."""
        ratio = max(self.interval / length * (1 - 1e-9), 1.0)
        power = math.floor(math.log(ratio, _LADDER))
        return next(n for more in range(9) if (n := round(_LADDER ** (power + more))) >= ratio)

    def _shift(self, divisions: int) -> float:
        return sum(1 / n for n in range(1, self.order + 1)) * divisions / self.interval

    def _target(self, until: float) -> tuple[float, int]:
        """The next time, and the rung that serves for it."""
        time, divisions = self.now.time, self.control.divisions
        left = until - time
        if len(self.times) < 3:
            # The first two steps are of other methods, and as long as suits the same factors.
            divisions = max(divisions, self._rung(left / (5 - len(self.times))))
            step, back = 1 / self._shift(divisions), time - self.times[-1]
            if not back:
                return time + step / _DIAGONAL, divisions
            return time + step - back / 2 + math.hypot(step, back / 2), divisions
        divisions = self._landing(divisions, left)
        count = round(left * divisions / self.interval)
        return until if count == 1 else time + left / count, divisions

    def _landing(self, divisions: int, left: float) -> int:
        """The first rung from this one down whose steps nearly divide the time that is `left`."""
        while left > 0:
            steps = left * divisions / self.interval
            if abs(steps / max(1, round(steps)) - 1) <= _SLACK:
                break
            divisions = self._rung(self.interval / (divisions + 0.5))
        return divisions

    def _first(self, to: float, shift: float) -> tuple[Instant, float, float]:
        """As `_trial`, with no past: by Alexander's L-stable Runge–Kutta method of third order."""
        imex, now, length = self.imex, self.now, to - self.now.time
        rates: list[np.ndarray] = []
        for row in _STAGES:
            imex.system.time.value = now.time + (sum(row) + _DIAGONAL) * length
            base = now.x + length * sum(a * rate for a, rate in zip(row, rates, strict=True))
            x = self.constrained(base + (rates[-1] / shift if rates else 0))
            for _ in range(_STAGE_ITERATIONS):
                residual = imex.residual(x, shift * (x - base))
                x = x - (change := imex.solve(residual, shift))
            rates.append(shift * (x - base))
        self._last = residual, change, shift
        return Instant(to, x, rates[-1]), 0 * imex.system.norm(x), 0.0

    def _trial(self, to: float, shift: float) -> tuple[Instant, float, float]:
        """The step's end, its error, and how far what makes that error turns in a step."""
        system, ahead = self.imex.system, [to - each for each in self.times]
        # The polynomial through all the states gives the rate. The explicit terms take one of
        # lower degree, since that is more stable.
        through, guess = _lagrange(ahead), _lagrange(ahead[: self.order])
        guess += [0.0] * (len(ahead) - len(guess))
        natural = sum(1 / each for each in ahead)
        slope = [weight * (natural - 1 / own) for weight, own in zip(through, ahead, strict=True)]
        factors = np.zeros((3, len(self._states)))
        factors[:, self._rows[: len(ahead)]] = through, guess, slope
        # Vectors are reused and passed over few times, or they would cost as much as the solve.
        smooth, work = np.dot(factors[0], self._states, out=self._work[0]), self._work[1]
        system.time.value = to
        x, rate = self.constrained(factors[1] @ self._states), factors[2] @ self._states
        rate += np.multiply(np.subtract(x, smooth, out=work), shift, out=work)
        residual = self.imex.residual(x, rate)
        change = self.imex.solve(residual, shift)
        x -= change
        rate -= np.multiply(change, shift, out=work)
        self._last = residual, change, shift
        squares = [self._means @ np.square(change, out=work)]
        for level in (self._origin, smooth):
            squares.append(self._means @ np.square(np.subtract(x, level, out=work), out=work))
        changes, sizes, errors = system.total(np.array(squares))
        weights = 1 / np.maximum(sizes, self._floors)
        error, lower = math.sqrt(errors @ weights), math.sqrt(changes @ weights)
        # In units of an even step, if the steps were not even.
        error *= math.prod((n + 1) * ahead[0] / each for n, each in enumerate(ahead))
        return Instant(to, x, rate), error, error / (lower + 1e-300)

    def residual(self) -> np.ndarray:
        """The residual as the last step had it: zero at the free unknowns, so balances close."""
        if self._last is None:
            self.imex.system.time.value = self.now.time
            return self.imex.residual(self.now.x, self.now.rate)
        residual, change, shift = self._last
        return residual - self.imex.product(change, shift)

    def advance(self, until: float, longest: float = math.inf) -> bool:
        """One step toward `until`. False if none can be found."""
        if self.length > longest * (1 + 1e-9):
            self._change(self._landing(self._rung(longest), until - self.now.time))
        for _ in range(_MOST_REJECTIONS):
            to, divisions = self._target(until)
            if not to > self.now.time:
                break
            with np.errstate(all="ignore"):
                method = self._trial if len(self.times) > 1 else self._first
                now, error, turn = method(to, self._shift(divisions))
            judged = len(self.times) > self.order
            if error <= _REJECTED * self.limit or (math.isfinite(error) and not judged):
                self.now, self.times = now, [to, *self.times[: self.order]]
                self._rows.insert(0, self._rows.pop())
                self._states[self._rows[0]] = now.x
                if judged:
                    self._adapt(error, turn, longest, until - to)
                return True
            self._shorten(self.interval / divisions, error, until - self.now.time)
        self._last = None
        return False

    def _factor(self, error: float) -> float:
        return float((_AIM * self.limit / (error + 1e-300)) ** (1 / (self.order + 1)))

    def _change(self, divisions: int, wait: int | None = None, grown: int = 0) -> None:
        control = self.control
        used = control.used | _bit(control.divisions)
        self.control = StepControl(divisions, wait=wait or control.wait, grown=grown, used=used)

    def _shorten(self, length: float, error: float, left: float) -> None:
        control = self.control
        factor = min(max(self._factor(error), 0.25), 0.9) if math.isfinite(error) else 0.25
        wait = min(4 * control.wait, _LONGEST_WAIT) if control.grown else control.wait
        self._change(self._landing(self._rung(factor * length), left), wait)

    def _adapt(self, error: float, turn: float, longest: float, left: float) -> None:
        control = self.control
        control.age += 1
        if control.age < _WAIT - 1:
            return
        control.least, control.recent = min(control.least, error), max(0.8 * control.recent, error)
        noisy = turn > _UNSTABLE_TURN and error > _UNSTABLE_SHARE * self.limit
        # Where factors are dear, a step is kept until it nearly fails.
        dear = self.imex.factorisation_steps[0] > _DEAR
        if error > self.limit * (_REJECTED - 0.5 if dear else 1) or (
            noisy and error > _UNSTABLE_GROWTH * control.least
        ):
            self._shorten(self.length, error, left)
        elif control.age >= control.wait and not noisy:
            # Once a growth has failed, the limit is near and is felt for one rung at a time.
            most = (
                _MOST_GROWTH
                if control.wait == _WAIT
                else 2.0
                if self.length * 3 > self.interval
                else 1.51
            )
            factor = min(self._factor(control.recent), most)
            divisions = self._rung(min(factor * self.length, longest))
            # It must have lost by now about what the new factors will cost.
            lost = control.age * (1 - divisions / control.divisions)
            price = self.imex.factorisation_steps[bool(control.used & _bit(divisions))]
            if lost > price and self._landing(divisions, left) == divisions:
                self._change(divisions, max(_WAIT, control.wait // 2) if control.grown else None, 1)


def _bit(divisions: int) -> int:
    return 1 << round(math.log(divisions, _LADDER))


def _lagrange(ahead: list[float]) -> list[float]:
    """The weights that extrapolate to a time which is this far ahead of each state."""
    return [math.prod(b / (b - a) for b in ahead if b != a) for a in ahead]
