"""A pass through time made again, by implicit steps that end on its rows.

Neighbouring cases take the very same steps, so that their difference is smooth.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem_convection.adapt.marching import March
from fem_convection.errors import NotSolvedError
from fem_convection.setup.setup import Setup
from fem_convection.solvers import stepping
from fem_convection.solvers.newton import Attempt, Newton
from fem_convection.studies.transient.time_integration import TimeIntegration
from fem_convection.studies.transient.time_state import IntegrationState, Recorder

STEP = 1e-4  # of a parameter
_NEWTON_SHARE = 0.1  # of that step times the tolerance
_SPLIT_ABOVE = 3.0  # a step is halved if its error is this many times what its pass allowed
_TRUSTED, _SHORTEST = 1e-7, 1e-12  # shares of the run: a step whose error is not judged; the least
_MOST_KEPT = 5e7  # numbers in the corrections of a plan


@dataclass
class Plan:
    """The steps of a pass.

    Attributes:
        rows: For each row of the history, the ends of its steps as shares of the run.
        corrections: By a step's end, what Newton's method added to the guess of each stage.
    """

    rows: list[list[float]]
    corrections: dict[float, list[np.ndarray]] = field(default_factory=dict)


class _Guided(Newton):
    """Adds a neighbour's `known` corrections to its guesses, and notes those that it `made`."""

    known: list[np.ndarray]
    made: list[np.ndarray]

    def solve(self, guess: np.ndarray, tolerance: float, **how: Any) -> Attempt:
        known = self.known[len(self.made) : len(self.made) + 1]
        better = guess + sum(each for each in known if each.shape == guess.shape)
        attempt = super().solve(better, tolerance, **how)
        self.made.append((attempt.x - guess).astype(np.float32))
        return attempt


class _GivenSteps(March):
    def take(self, newton: Newton, to: float, allowed: float) -> bool:
        """One step to this time. False if it fails, or its error is more than `allowed`."""
        outcome = stepping.step(newton, self.now, to, self.tolerance)
        if outcome is None or not outcome[1] <= allowed:
            return False
        self._go_implicit(outcome[0], to - self.now.time)
        self.steps += 1
        return True


class Replay(TimeIntegration):
    """Follows a `plan`. If `choosing`, it halves the steps that are too long, in the plan too."""

    def __init__(self, setup: Setup, state: IntegrationState, plan: Plan, choosing: bool) -> None:
        self._plan, self._rows, self._choosing = plan, iter(plan.rows), choosing
        super().__init__(setup, state, Recorder())
        self._newton = _Guided(self.discrete.system, setup.petsc)

    def _make_loop(self, number: int = 1, kind: type[March] = March) -> None:
        super()._make_loop(number, kind)
        closely = max(_NEWTON_SHARE * STEP * self.setup.tolerance, 1e-11)
        self._steps = _GivenSteps(self.discrete, closely, self.state.interval, explicit=False)
        self.march = self.loop.march = self._steps

    def _step(self, share: float, to: float) -> bool:
        newton, corrections, length = self._newton, self._plan.corrections, to - self.march.now.time
        newton.known, newton.made = corrections.get(share, []), []
        judged = self._choosing and length > _TRUSTED * self.end
        allowed = _SPLIT_ABOVE * self.state.tolerance if judged else math.inf
        if not self._steps.take(newton, to, allowed):
            return False
        kept = len(corrections) * len(newton.made) * self.discrete.unknowns
        if self._choosing and kept < _MOST_KEPT:
            corrections[share] = newton.made
        for balance in self.balances:
            balance.step(self.march.now, length)
        return True

    def _advance(self, until: float) -> None:
        row = next(self._rows)
        pending, taken = row[::-1], []
        while pending:
            share, now = pending[-1], self.march.now.time
            to = share * self.end
            if self._step(share, until if abs(to - until) < 1e-3 * (to - now) else to):
                taken.append(pending.pop())
            elif to - now > _SHORTEST * self.end:
                pending.append((now / self.end + share) / 2)
            else:
                raise NotSolvedError("the time step collapsed in a run for the slopes.")
        if self._choosing:
            row[:] = taken

    def release(self) -> None:
        super().release()
        self._newton.close()
