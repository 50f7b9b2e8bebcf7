"""Implicit time steps of fourth order, with the step chosen by error control.

The method is Kennedy and Carpenter's ESDIRK of the pair ARK4(3)6L[2]SA: L-stable and stiffly
accurate, with one diagonal coefficient, so that one factorisation serves every stage. Where
the system stores an amount S(x), the stages combine values of S, and so conserve it.

A front of melting is too rough in time for that order to pay, and takes Alexander's SDIRK of
second order. It has two stages to solve where the other has five, and builds on no earlier rate.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from fem_convection.solvers.newton import Attempt, Newton

_DIAGONAL = 1 / 4
_STAGES = (
    (1 / 4,),
    (8611 / 62500, -1743 / 31250),
    (5012029 / 34652500, -654441 / 2922500, 174375 / 388108),
    (
        15267082809 / 155376265600,
        -71443401 / 120774400,
        730878875 / 902184768,
        2285395 / 8070912,
    ),
    (82889 / 524892, 0.0, 15625 / 83664, 69875 / 102672, -2260 / 8211),
)
_THIRD_ORDER = (
    4586570599 / 29645900160,
    0.0,
    178811875 / 945068544,
    814220225 / 1159782912,
    -3700637 / 11593932,
    61727 / 225920,
)


@dataclass(frozen=True, eq=False)
class Scheme:
    """The rows of a method below its diagonal, and the weights of one to judge it by.

    Attributes:
        power: That of the step's length in the error of one step.
        storing: The share of the tolerance that a stage is solved to, where S is differenced.
        idle: The weight of the error in the fields, beside that in S.
        smooth: Whether rates are good for a guess at the next stage.
        leak: The share of the tolerance that a step may lose of S, which its last stage then
            checks alone. If None, Newton's method checks every stage.
    """

    diagonal: float
    stages: tuple[tuple[float, ...], ...]
    embedded: tuple[float, ...]
    power: int
    storing: float
    idle: float = 1.0
    smooth: bool = True
    leak: float | None = None

    @cached_property
    def weights(self) -> np.ndarray:
        """Those of the stages in the step's quadrature in time."""
        return np.array([*self.stages[-1], self.diagonal])

    @cached_property
    def times(self) -> np.ndarray:
        """The stages' places within the step."""
        return np.array([0.0, *(sum(row) + self.diagonal for row in self.stages)])


# Where S is differenced, each stage makes up for the last, and Newton checks the heat that is left.
FOURTH_ORDER = Scheme(_DIAGONAL, _STAGES, _THIRD_ORDER, power=4, storing=0.03)
# A gas's S has no peak. Looser stages would serve its fields, but show in its rate of storage.
EXPANDING = replace(FOURTH_ORDER, leak=3e-4)
# It is judged by the quadrature through its three rates that is exact for a parabola.
_D = 1 - math.sqrt(0.5)
_MIDDLE = 1 / (6 * _D * (1 - _D))
_PARABOLA = (0.5 - (1 - _D) * _MIDDLE, _MIDDLE, 0.5 - _D * _MIDDLE)
# The fields ripple as a front crosses each cell, and to follow that would gain nothing.
SECOND_ORDER = Scheme(
    _D, ((0.0,), (0.0, 1 - _D)), _PARABOLA, power=3, storing=10.0, idle=0.003, smooth=False
)
# With a constant M, every Newton iterate holds the right heat. Otherwise what each stage leaves
# unconverged is lost for good, so its tolerance is multiplied by this.
_VARYING_MASS, _ROUNDING = 1e-3, 1e-11
_START_RATE_TOLERANCE = 1e-6
# The step control, all safety choices. A step is accepted up to this many times the tolerance.
_ACCEPTED = 1.5
# The next step is the ideal one times the safety factor, within these factors of the last.
_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.85, 0.1, 4.0


@dataclass(frozen=True)
class Instant:
    """The state `x` at a time, and its rate of change."""

    time: float
    x: np.ndarray
    rate: np.ndarray


def euler_step(
    newton: Newton, x: np.ndarray, time: float, length: float, reuse: bool = False
) -> Attempt:
    """One backward step from `x`, which need not meet the walls or the constraints."""
    system = newton.system
    system.time.value = time
    stored = system.stored(x) if system.stores else None
    system.time.value = time + length
    return newton.solve(
        x, 1e-7, reuse=reuse, factorisations=20, shift=1 / length, base=x, stored=stored
    )


def start(newton: Newton, x: np.ndarray, lead: float, time: float = 0.0) -> Instant | None:
    """A state and rate that meet the walls and the constraints, `lead` after an abrupt start."""
    system = newton.system
    for step in (0, 1):
        attempt = euler_step(newton, x, time + step * lead / 2, lead / 2, reuse=step > 0)
        if not attempt.converged:
            return None
        x, rate = attempt.x, (attempt.x - x) * 2 / lead
    if system.stores:
        rate = newton.storage.consistent_rate(x, rate, attempt.residual, _START_RATE_TOLERANCE)
    # Fields with no time derivative carry only rounding in their rate.
    return Instant(time + lead, x, np.where(system.weights(x) > 0, rate, 0.0))


def step(
    newton: Newton, now: Instant, to: float, tolerance: float, scheme: Scheme = FOURTH_ORDER
) -> tuple[Instant, float] | None:
    """The state at time `to` and the step's relative error; None if Newton fails."""
    system, length = newton.system, to - now.time
    shift, rates = 1 / (scheme.diagonal * length), [now.rate]
    x, iterations, stored, closely = now.x, 0, None, tolerance
    if not system.constant_mass:
        closely = max((scheme.storing if system.stores else _VARYING_MASS) * tolerance, _ROUNDING)
    if system.stores:
        system.time.value = now.time
        held, gains = system.stored(x), [newton.storage.gain(x, now.rate)]
    for stage, row in enumerate(scheme.stages, 1):
        base = now.x + length * (np.array(row) @ np.array(rates))
        if system.stores:
            stored = held + length * (np.array(row) @ np.array(gains))
        system.time.value = now.time + scheme.times[stage] * length
        guess = base + _extrapolated_rate(scheme, rates, stage) / shift if scheme.smooth else x
        last, leak = stage == len(scheme.stages), None
        if scheme.leak is not None:
            leak = scheme.leak * tolerance if last else math.inf
        attempt = newton.solve(
            guess,
            closely,
            reuse=iterations <= 5,
            factorisations=2,
            shift=shift,
            base=base,
            stored=stored,
            smooth=scheme.smooth,
            leak=leak,
        )
        if not attempt.converged:
            return None
        x, iterations = attempt.x, attempt.iterations
        rates.append(shift * (x - base))
        if system.stores:
            gains.append(newton.storage.gain(x, rates[-1]))
    excess = shift * length * (scheme.weights - scheme.embedded)
    missed = excess @ np.array(rates)
    if not system.stores:
        # Stiff components are damped in the estimate as they are in the solution.
        error = system.solve(system.mass(missed), approximate=True)
        return Instant(to, x, rates[-1]), system.norm(system.weights(x) * error)
    load = system.stored(x, missed) - system.stored(x) + excess @ np.array(gains)
    return _judged_with_storage(newton, attempt, to, load, tolerance, scheme.idle)


def _judged_with_storage(
    newton: Newton, last: Attempt, to: float, load: np.ndarray, tolerance: float, idle: float
) -> tuple[Instant, float]:
    """The step's end, and its error in the fields or in the stored amounts, whichever is more."""
    system, storage, x, rate = newton.system, newton.storage, last.x, last.rate
    assert rate is not None
    error = system.solve(load, approximate=True)
    weights = idle * system.weights(x, last.shift / tolerance)
    size = max(system.norm(weights * error), storage.distance(x, error, last.scales))
    if size <= _ACCEPTED * tolerance:
        rate = storage.consistent_rate(x, rate, last.residual, tolerance)
    return Instant(to, x, rate), size


def _extrapolated_rate(scheme: Scheme, rates: list[np.ndarray], stage: int) -> np.ndarray:
    """The rate at a stage, from a polynomial through the nearest of the earlier ones."""
    known, weights = _extrapolation(scheme, stage)
    return np.asarray(weights @ np.array([rates[index] for index in known]))


@cache
def _extrapolation(scheme: Scheme, stage: int) -> tuple[np.ndarray, np.ndarray]:
    times = scheme.times
    known = np.argsort(np.abs(times[:stage] - times[stage]))[:3]
    return known, np.linalg.inv(np.vander(times[known] - times[stage], increasing=True))[0]


class Stepper:
    """Steps are an output interval halved some number of times, so factorisations last."""

    def __init__(
        self,
        newton: Newton,
        now: Instant,
        length: float,
        tolerance: float,
        scheme: Scheme = FOURTH_ORDER,
    ) -> None:
        self.scheme = scheme
        self.newton, self.now, self.length, self.tolerance = newton, now, length, tolerance

    def advance(
        self,
        since: float,
        until: float,
        longest: float = math.inf,
        other_error: Callable[[Instant, Instant], float] = lambda before, after: 0.0,
    ) -> bool:
        """One step within the interval from `since` to `until`. False if the step collapses.

        `other_error` is held to the tolerance as the method's own estimate is.
        """
        span = until - since
        while self.length > 1e-14 * until:
            parts = 2 ** max(0, math.ceil(math.log2(span / min(self.length, longest)) - 1e-9))
            # Steps end on their own grid, so a longer one waits for its turn.
            position = (self.now.time - since) / span * parts
            reached = math.floor(position + 1e-6) + 1
            to = until if reached >= parts else since + span * reached / parts
            taken = to - self.now.time
            if taken <= 0:  # shorter than the time's own rounding
                return False
            outcome = step(self.newton, self.now, to, self.tolerance, self.scheme)
            error = math.inf if outcome is None else outcome[1]
            if outcome is not None and error <= self.tolerance * _ACCEPTED:
                error = max(error, other_error(self.now, outcome[0]))
            if outcome is None or not math.isfinite(error):
                self.length = taken / 4
                continue
            change = _SAFETY * (self.tolerance / max(error, 1e-300)) ** (1 / self.scheme.power)
            if error > self.tolerance * _ACCEPTED:
                self.length = taken * max(_MOST_SHRINKING, change)
                continue
            self.now = outcome[0]
            # A step that served is kept, so that its factorisation is too.
            longer = taken * min(_MOST_GROWTH, max(change, 1.0))
            self.length = longer if taken > 0.9 * span / parts else max(longer, self.length)
            return True
        return False
