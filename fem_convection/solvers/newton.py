"""Newton's method in PETSc's SNES, which keeps a factorised Jacobian for as long as it serves.

SNES asks for the Jacobian, solves with it, and searches along the step. We supply the rule for
when the Jacobian is taken again, Anderson's correction of a step from an old one, and a test
of convergence that judges each field by its own size. Where a stored amount is steep, a step is
cut at the point where it has taken up the heat that it was meant to.
"""

import logging
import math
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from fem_convection.course import StoppedError
from fem_convection.errors import InputError, NotSolvedError
from fem_convection.log import logger
from fem_convection.solvers.options import PREFIX, PetscOptions
from fem_convection.solvers.storage import Storage
from fem_convection.solvers.system import FORCING, System

# Tuned for the least time on cavities from Ra = 1e4 to 1e8. They affect cost, not answers.
_CONTRACTION = 0.7  # a step from an old Jacobian must be this much shorter than the last
_LONGEST_OLD_STEP, _LONGEST_MIXED_STEP = 0.25, 1.0
_GROWTH = 1.5  # a step from a new Jacobian may be this much longer than the last such one
_SHIFT_CHANGE = 0.3  # an old Jacobian serves a time step that differs by this share
_REPEATS = 15  # linear stages with one shift, after which it is worth its own factors
_MEMORY = 10  # iterates in Anderson's mixing
_MAX_ITERATIONS = 80
_PATIENT_FROM = 10  # with more factorisations than this allowed, steps may grow
_LOOSEST_FORCING = 0.1  # the most of a residual that an iterative solve may leave
# Each kink of a steep system that a step crosses may need a Jacobian. This many more are allowed.
_FOR_KINKS = 20
# A step is cut if the residual along it ends below minus this share of its start, and the cut is
# sought until the residual is within the second share of zero.
_OVERSHOT, _NEAR_ZERO = 0.5, 0.1
# A stage may lose this share of its tolerance of a stored amount, since the losses add up.
_LOST, _LOST_IF_ROUGH, _ROUNDING = 0.01, 5e-4, 1e-11


@dataclass
class Attempt:
    """One nonlinear solve. In a time step, dx/dt = shift (x − base), and so for S and `stored`."""

    x: np.ndarray
    tolerance: float
    most_factorisations: int
    longest_step: float
    shift: float = 0.0
    base: np.ndarray | None = None
    stored: np.ndarray | None = None
    scales: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of the stored amounts
    renew: bool = False
    smooth: bool = True
    leak: float | None = None
    converged: bool = False
    failed: bool = False
    iterations: int = 0
    factorisations: int = 0
    last_size: float = np.inf
    last_fresh_size: float = np.inf
    last_norm: float = np.inf  # of the residual before the last step
    residual: np.ndarray = field(default_factory=lambda: np.zeros(0))
    # Iterates and their plain corrections since the last factorisation.
    history: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)

    @property
    def rate(self) -> np.ndarray | None:
        return None if self.base is None else self.shift * (self.x - self.base)


class _Jacobian:
    """The system's matrix as PETSc calls it, with a row of the identity at each fixed unknown."""

    def __init__(self, system: System) -> None:
        self._system = system

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        fixed = self._system.fixed
        product = self._system.jacobian(np.where(fixed, 0.0, x.array_r))
        y.array[:] = np.where(fixed, x.array_r, product)

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        solution = self._system.solve(x.array_r, approximate=True)
        y.array[:] = np.where(self._system.fixed, x.array_r, solution)


class Newton:
    """Solves one system's F = 0, again and again."""

    def __init__(self, system: System, options: PetscOptions) -> None:
        self.system, self._options = system, options
        if (kind := str(options.given.get("snes_type"))).startswith(("ksp", "newtontr")):
            cause = (
                "takes one step only" if kind.startswith("ksp") else "needs a transposed Jacobian"
            )
            raise InputError(f"[solver.petsc] snes_type {kind} {cause}: use newtonls")
        self._stop: str | None = None
        self._shift, self._repeats = 0.0, 0  # the last linear stage's, and how often it came
        self._x = PETSc.Vec().createMPI(system.sizes, comm=system.comm)
        self._f = self._x.duplicate()
        jacobian = _Jacobian(system)
        self._matrix = PETSc.Mat().createPython((system.sizes,) * 2, jacobian, comm=system.comm)
        self._snes = snes = PETSc.SNES().create(system.comm)
        snes.setOptionsPrefix(PREFIX)
        snes.setFunction(self._evaluate, self._f)
        snes.setJacobian(self._linearise, self._matrix)
        snes.setTolerances(max_it=_MAX_ITERATIONS)
        snes.getLineSearch().setType("basic")
        # The plain ksp_ and pc_ options belong to the solver within the preconditioner.
        snes.ksp.setOptionsPrefix(f"{PREFIX}newton_")
        snes.ksp.setType("preonly")
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(jacobian)
        with options.applied():
            snes.setFromOptions()
        snes.setConvergenceTest(self._judge)
        self._reusing = snes.getType() == "newtonls" and "snes_lag_jacobian" not in options
        if self._reusing:
            snes.setLineSearchPreCheck(self._improve)

    @cached_property
    def storage(self) -> Storage:
        """For a system that `stores`."""
        return Storage(self.system)

    def solve(
        self,
        guess: np.ndarray,
        tolerance: float,
        *,
        reuse: bool = False,
        factorisations: int = 6,
        longest_step: float = 1.0,
        shift: float = 0.0,
        base: np.ndarray | None = None,
        stored: np.ndarray | None = None,
        smooth: bool = True,
        constrain: bool = True,
        leak: float | None = None,
    ) -> Attempt:
        """Iterate until a step changes no field by more than `tolerance`, relatively.

        Args:
            guess: Where to start. Its fixed unknowns are set here.
            tolerance: The relative size of the last step.
            reuse: Whether to try the factors of an earlier solve first.
            factorisations: How many to make before giving up.
            longest_step: The largest relative change in one iteration.
            shift: With `base`, makes this a stage of a time step.
            base: The state at which the rate would be zero.
            stored: The S at which its own rate would be zero, if the system has an S.
            constrain: False keeps the guess's own values at the fixed unknowns.
            smooth: If not, kinks are everywhere, and none of them asks for a new Jacobian.
            leak: The share of S that may be lost, if S has no peak. By default it may have one.
        """
        if base is not None and self.system.affine:
            stage = Attempt(guess, tolerance, factorisations, longest_step, shift, base)
            if self._solved_at_once(stage):
                return stage
        known = self.system.factorised_at
        factorisations += _FOR_KINKS if self.system.steep else 0
        guess = self.system.constrained(guess) if constrain else guess
        self._attempt = attempt = Attempt(
            guess, tolerance, factorisations, longest_step, shift, base
        )
        attempt.smooth, attempt.leak, attempt.stored = smooth, leak, stored
        if stored is not None and leak != math.inf:
            attempt.scales = self.storage.scales(attempt.x)
        attempt.renew = (
            not reuse or known is None or abs(known.shift - shift) > _SHIFT_CHANGE * shift
        )
        self._x.array[:] = self._start = attempt.x
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        form = nullcontext() if stored is None else self.system.differencing(shift)
        course, self._stop = self.system.course, None
        if course is not None:
            course.check(self.system.comm)
        began = course.elapsed if course else 0.0
        try:
            with np.errstate(all="ignore"), self._options.applied(), form:
                self._snes.solve(None, self._x)
        finally:
            self.system.forcing = FORCING
        reason, reasons = self._snes.getConvergedReason(), PETSc.SNES.ConvergedReason
        # A line search can fail on the rounding in a residual that has already converged.
        finished = attempt.converged and (reason > 0 or reason == reasons.DIVERGED_LINE_SEARCH)
        if self._stop is not None:
            raise StoppedError(self._stop)
        if finished and course is not None and attempt.factorisations:
            course.solved(self.system.sizes[1], course.elapsed - began)
        if not finished and self.system.failure:
            raise NotSolvedError(self.system.failure)
        if finished and reason < 0:
            self._evaluate(self._snes, self._x, self._f)
        attempt.converged, attempt.iterations = finished, self._snes.getIterationNumber()
        return attempt

    def _solved_at_once(self, stage: Attempt) -> bool:
        """A linear stage needs one solve, if the factors are those of its own step."""
        system, known, shift = self.system, self.system.factorised_at, stage.shift
        if known is None or system.course is not None:
            return False
        stage.x = system.constrained(stage.x)
        self._repeats = self._repeats + 1 if math.isclose(shift, self._shift) else 0
        self._shift = shift
        if not math.isclose(known.shift, shift):
            if self._repeats < _REPEATS:
                return False
            system.factorise(stage.x, shift, stage.rate)
        stage.x = stage.x - system.solve(system.residual(stage.x, stage.rate), approximate=True)
        stage.iterations, stage.converged = 1, math.isfinite(system.norm(stage.x))
        return stage.converged

    def _evaluate(self, _: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        attempt, fixed = self._attempt, self.system.fixed
        attempt.x = np.where(fixed, self._start, x.array_r)
        attempt.residual = self._residual(attempt.x)
        f.array[:] = np.where(fixed, x.array_r - self._start, attempt.residual)

    def _residual(self, x: np.ndarray) -> np.ndarray:
        system, attempt = self.system, self._attempt
        rate = None if attempt.base is None else attempt.shift * (x - attempt.base)
        if attempt.stored is None:
            return system.residual(x, rate)
        # The search along a step has usually been here already.
        if self._last is None or system.norm(x - self._last[0]) != 0:
            with system.differencing(attempt.shift):
                self._last = x, system.residual(x, rate) - attempt.shift * attempt.stored
        return self._last[1]

    def _linearise(self, _: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        attempt = self._attempt
        if attempt.renew or not self._reusing:
            attempt.x = np.array(x.array_r)
            self.system.factorise(attempt.x, attempt.shift, attempt.rate)
            attempt.factorisations += 1
            attempt.history = []
        if self._reusing:
            self.system.forcing = self._forcing(self._f.norm())
        for matrix in matrices[:1]:
            matrix.assemble()

    def _forcing(self, norm: float) -> float:
        """How much of this residual an iterative solve may leave, after Eisenstat and Walker."""
        attempt = self._attempt
        fall, attempt.last_norm = norm / (attempt.last_norm + 1e-300), norm
        if not attempt.history:
            return FORCING
        # Beyond the last forcing, the residual that is left comes from the Jacobian's own error.
        # A solve gains little by leaving less than half of that.
        inexact = (fall - self.system.forcing) / 2
        # Nor need the next step's error be below a tenth of the tolerance.
        spare = attempt.tolerance / (attempt.last_size * fall + 1e-300) / 10
        return float(np.clip(np.nan_to_num(max(inexact, spare)), FORCING, _LOOSEST_FORCING))

    def _improve(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Before the line search: solve again if the Jacobian was too old, then mix and limit."""
        system, attempt = self.system, self._attempt
        weights = system.weights(attempt.x, attempt.shift / attempt.tolerance)
        size = system.norm(weights * step.array_r)
        if not attempt.renew and self._too_old(size):
            attempt.failed = attempt.factorisations >= attempt.most_factorisations
            if not attempt.failed:
                attempt.renew = True
                self._linearise(self._snes, x, self._matrix)
                self._snes.ksp.solve(self._f, step)
                size = system.norm(weights * step.array_r)
        if attempt.renew:
            patient = attempt.most_factorisations > _PATIENT_FROM
            longest = np.inf if patient else max(_GROWTH * attempt.last_fresh_size, 1e-6)
            attempt.failed, attempt.last_fresh_size = not size < longest, size
            attempt.failed |= attempt.factorisations > attempt.most_factorisations
        if logger.isEnabledFor(logging.INFO):
            self._log(size, "new" if attempt.renew else "old")
        if attempt.failed:
            step.zeroEntries()
            return True
        attempt.renew, attempt.last_size = False, size
        attempt.history.append((attempt.x, np.array(step.array_r)))
        mixed = self._accelerated(weights)
        attempt.converged = max(size, system.norm(weights * mixed)) < attempt.tolerance
        # A field that starts from nothing is measured against what it becomes.
        length = system.norm(np.minimum(weights, system.weights(attempt.x - mixed)) * mixed)
        mixed = mixed * min(1.0, attempt.longest_step / max(length, 1e-300))
        step.array[:] = self._cut(mixed) if system.steep and not attempt.converged else mixed
        return True

    def _cut(self, step: np.ndarray) -> np.ndarray:
        """The step, short of where a steep term would undo it."""
        system, attempt = self.system, self._attempt
        shorter = system.limited(attempt.x, step)
        if attempt.stored is not None:
            shorter = shorter * self._share(shorter)
        attempt.renew = attempt.smooth and system.norm(shorter - step) > 0
        return shorter

    def _share(self, step: np.ndarray) -> float:
        """How much of the step leaves no residual along it.

        In conduction, a stage's residual is the gradient of a convex function. This is then that
        function's minimum along the step, and the iteration converges from any guess.
        """
        system, attempt, along = self.system, self._attempt, step * self.storage.direct
        if not (first := system.dot(along, attempt.residual)) > 0:
            return 1.0

        def left(share: float) -> float:
            return system.dot(along, self._residual(attempt.x - share * step)) / first

        low, high, at_low, at_high = 0.0, 1.0, 1.0, left(1.0)
        if not at_high < -_OVERSHOT:
            return 1.0
        for trial in range(_MAX_ITERATIONS):
            # False position is exact where it is straight, and halving finds a jump.
            share = low + (high - low) * (0.5 if trial % 3 else at_low / (at_low - at_high))
            if not abs(found := left(share)) > _NEAR_ZERO:
                break
            if found > 0:
                low, at_low = share, found
            else:
                high, at_high = share, found
        return share

    def _too_old(self, size: float) -> bool:
        attempt = self._attempt
        slow = not size < max(_CONTRACTION * attempt.last_size, attempt.tolerance / 4)
        return slow or len(attempt.history) >= 2 * _MEMORY or size > _LONGEST_OLD_STEP

    def _log(self, size: float, age: str) -> None:
        number, residual = self._snes.getIterationNumber() + 1, self._snes.getFunctionNorm()
        logger.info(
            "  Newton %2d: residual %.2e, step %.2e, %s Jacobian", number, residual, size, age
        )

    def _accelerated(self, weights: np.ndarray) -> np.ndarray:
        """Anderson's mixing of the recent corrections, which makes up for an old Jacobian."""
        iterates, corrections = map(np.array, zip(*self._attempt.history[-_MEMORY:], strict=True))
        if len(iterates) == 1:
            return np.asarray(corrections[0])
        changes = np.diff(corrections, axis=0)
        weighted = np.vstack([changes, corrections[-1]]) * weights
        gram = self.system.total(weighted @ weighted.T)
        lengths = np.sqrt(gram.diagonal()[:-1]) + 1e-300
        scaled = gram[:-1, :-1] / lengths / lengths[:, None]
        mix = np.linalg.lstsq(scaled, gram[:-1, -1] / lengths, rcond=1e-10)[0] / lengths
        mixed = np.asarray(corrections[-1] + mix @ (np.diff(iterates, axis=0) - changes))
        # Far from the solution the iterates can lie on one curved line, and then mix to anything.
        wild = self.system.norm(weights * mixed) > _LONGEST_MIXED_STEP
        return np.asarray(corrections[-1]) if wild else mixed

    def _judge(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        system, attempt, reasons = self.system, self._attempt, PETSc.SNES.ConvergedReason
        if iteration == 0:
            self._first_norm = norms[2]
            return int(reasons.ITERATING)
        if not self._reusing:
            # Another method's step may be short without being near, so Newton's is measured.
            self._evaluate(snes, self._x, self._f)
            if system.factorised_at is None:
                system.factorise(attempt.x, attempt.shift, attempt.rate)
            size = system.norm(system.weights(attempt.x) * system.solve(attempt.residual, True))
            attempt.converged, attempt.failed = size < attempt.tolerance, not np.isfinite(size)
            self._log(size, "new")
        if attempt.failed:
            return int(reasons.DIVERGED_DTOL)
        if attempt.converged and attempt.stored is not None and attempt.leak != math.inf:
            # Within a peak of the capacity, a step that is short in T may be long in heat.
            lost = self.storage.imbalance(attempt.residual / attempt.shift, attempt.scales)
            share = _LOST if attempt.smooth else _LOST_IF_ROUGH
            attempt.converged = lost < max(attempt.leak or share * attempt.tolerance, _ROUNDING)
            attempt.renew = attempt.smooth and not (attempt.converged or attempt.leak)
        # The error bars rest on our test, so a user's tolerances can only add to it.
        limits = {"snes_rtol": snes.rtol * self._first_norm, "snes_atol": snes.atol}
        asked = [limit for name, limit in limits.items() if name in self._options]
        attempt.converged &= not asked or norms[2] <= max(asked)
        if not attempt.converged and system.course is not None:
            # An error that was raised here would have to pass through PETSc.
            self._stop = system.course.reason_to_stop(system.comm)
        if self._stop is not None:
            return int(reasons.DIVERGED_MAX_IT)
        return int(reasons.CONVERGED_SNORM_RELATIVE if attempt.converged else reasons.ITERATING)

    def close(self) -> None:
        for held in (self._snes, self._matrix, self._x, self._f):
            held.destroy()
