"""Steps in time for a model that declares a `Relaxation`.

They are backward Euler steps, which follow the scalars and damp the flow's fast swings. Their error
is of first order, and shows between two passes.
"""

import math
from collections.abc import Callable

import numpy as np

from fem_convection.adapt import tuning
from fem_convection.adapt.relaxation import AIM, UNDONE, centre, correction, lagging
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.solvers.stepping import Instant, Stepper

# A step's error in the scalars may be this many times the tolerance, which is meant for steps of
# high order, and it is undone at the second factor beyond that.
_LOOSER, _UNDONE_ERROR = 10.0, 3.0
_FLOORS = 2.0  # the least size of a scalar, in those of its field's floor
_ITERATIONS, _SOLVED = 3, 2e-3
# A step may lose this share of the tolerance of a stored amount, and take so many Jacobians for it.
_LOST, _JACOBIANS = 0.02, 4


class LongSteps(Stepper):
    def __init__(
        self, discrete: Discretisation, now: Instant, length: float, tolerance: float
    ) -> None:
        super().__init__(discrete.newton, now, length, tolerance)
        self._discrete = discrete

    def advance(
        self,
        since: float,
        until: float,
        longest: float = math.inf,
        other_error: Callable[[Instant, Instant], float] = lambda before, after: 0.0,
    ) -> bool:
        aim = AIM * min(1.0, self.tolerance / tuning.FIRST_STEP_TOLERANCE) ** (1 / 6)
        while self.length > 1e-12 * until:
            left = until - self.now.time
            parts = math.ceil(left / min(self.length, longest) - 1e-9)
            taken = left / max(parts, 1)
            after, size = self._step(until if parts <= 1 else self.now.time + taken)
            error = self._error(after) if size <= UNDONE else math.inf
            if error <= _UNDONE_ERROR:
                error = max(error, other_error(self.now, after) / (_LOOSER * self.tolerance))
            if not error <= _UNDONE_ERROR:
                self.length = taken / 3
                continue
            growth = float(np.clip(min(aim / (size + 1e-300), (error + 1e-300) ** -0.5), 0.5, 2.5))
            self.now = after
            self.length = max(growth * taken, self.length if growth > 1 else 0.0)
            return True
        return False

    def _step(self, to: float) -> tuple[Instant, float]:
        """The state then, and the relative size of the first of Newton's iterations."""
        discrete, system, old = self._discrete, self._discrete.system, self.now.x
        shift, system.time.value = 1 / (to - self.now.time), self.now.time
        # A stored amount is itself differenced, so that no peak of a heat capacity is jumped.
        held = shift * system.stored(old) if system.stores else 0.0
        system.time.value = to

        def residual(x: np.ndarray) -> np.ndarray:
            with system.differencing(shift):
                return system.residual(x, shift * (x - old)) - held

        x, size = system.constrained(old), 0.0
        centre(discrete, x)
        with lagging(discrete, 1 / shift):
            for _ in range(_JACOBIANS):
                with system.differencing(shift):
                    system.factorise(x, shift, shift * (x - old))
                x, change = self._iterated(x, residual)
                size = max(size, change)
                rate = np.where(system.weights(x) > 0, shift * (x - old), 0.0)
                if not (system.stores and size <= UNDONE):
                    return Instant(to, x, rate), size
                storage, left = self.newton.storage, residual(x)
                if storage.imbalance(left / shift, storage.scales(x)) < _LOST * self.tolerance:
                    rate = storage.consistent_rate(x, rate, left, _LOOSER * self.tolerance)
                    return Instant(to, x, rate), size
        return Instant(to, x, rate), math.inf

    def _iterated(
        self, x: np.ndarray, residual: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, float]:
        """The state after a few iterations with the present factors, and the size of the first."""
        change, size = correction(self._discrete, x, residual)
        x, last = x - change, size
        # With a constant capacity one conserves heat. More bring the walls' flows up to date.
        for _ in range(_ITERATIONS - 1):
            if not _SOLVED < last <= UNDONE:
                break
            change, further = correction(self._discrete, x, residual)
            if not further < last / 2:
                break
            x, last = x - change, further
        return x, size

    def _error(self, after: Instant) -> float:
        """That of the scalars in a step, over what is allowed."""
        system, worst = self._discrete.system, 0.0
        missed = system.spreads((after.rate - self.now.rate) * (after.time - self.now.time), False)
        for scalar in self._discrete.model.scalars:
            # A mixed fluid's level says nothing of the differences that move it.
            block = system.blocks[scalar.name]
            low, high = self._discrete.domain.extremes(self.now.x[block.dofs])
            size = max(min(high - low, system.spreads(after.x)[scalar.name]), _FLOORS * block.floor)
            worst = max(worst, missed[scalar.name] / 2 / size)
        return worst / (_LOOSER * self.tolerance)
