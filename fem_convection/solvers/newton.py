"""Newton's method in PETSc's SNES, reusing a factorisation for as long as it serves."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_convection.solvers.system import System

# A step from an old factorisation must be this much shorter than the one before it.
_CONTRACTION = 0.7
_MEMORY = 10
_MAX_ITERATIONS = 80


@dataclass
class Attempt:
    """One nonlinear solve. In time, dx/dt = shift (x − base)."""

    x: np.ndarray
    tolerance: float
    factorisations_left: int
    longest_step: float
    shift: float = 0.0
    base: np.ndarray | None = None
    renew: bool = False
    converged: bool = False
    failed: bool = False
    iterations: int = 0
    factorisations: int = 0
    last_size: float = np.inf
    last_fresh_size: float = np.inf
    residual: np.ndarray = field(default_factory=lambda: np.zeros(0))
    # Iterates and their plain corrections since the last factorisation.
    history: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)


class Newton:
    def __init__(self, system: System) -> None:
        self.system = system
        sizes = (system.layout.size, system.layout.index_map.size_global)
        self._x = PETSc.Vec().createMPI(sizes, comm=system.comm)
        self._f = self._x.duplicate()
        # The Jacobian lives in the preconditioner, condensed and factorised.
        self._placeholder = PETSc.Mat().createConstantDiagonal((sizes, sizes), 1.0, system.comm)
        self._snes = snes = PETSc.SNES().create(system.comm)
        snes.setFunction(self._evaluate, self._f)
        snes.setJacobian(lambda *_: None, self._placeholder)
        snes.getLineSearch().setType("basic")
        snes.setTolerances(max_it=_MAX_ITERATIONS)
        snes.setConvergenceTest(self._judge)
        snes.ksp.setType("preonly")
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(_Preconditioner(self))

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
    ) -> Attempt:
        """Iterate until a step changes no field by more than `tolerance`, relatively."""
        known = self.system.factorised_at
        self._attempt = attempt = Attempt(
            self.system.constrained(guess), tolerance, factorisations, longest_step, shift, base
        )
        attempt.renew = not reuse or known is None or abs(known[1] - shift) > 0.3 * shift
        self._x.array[:] = attempt.x
        with np.errstate(all="ignore"):
            self._snes.solve(None, self._x)
        attempt.converged = self._snes.getConvergedReason() > 0
        return attempt

    def _evaluate(self, _: Any, x: Any, f: Any) -> None:
        attempt = self._attempt
        attempt.x = x.array_r.copy()
        rate = None if attempt.base is None else attempt.shift * (attempt.x - attempt.base)
        attempt.residual = self.system.residual(attempt.x, rate)
        f.array[:] = np.where(self.system.fixed, 0.0, attempt.residual)

    def _judge(self, *_: Any) -> int:
        reasons = PETSc.SNES.ConvergedReason
        if self._attempt.failed:
            return int(reasons.DIVERGED_DTOL)
        return int(reasons.CONVERGED_SNORM_RELATIVE if self._attempt.converged else 0)

    def step(self, residual: np.ndarray) -> np.ndarray:
        """What to take off the present iterate."""
        system, attempt = self.system, self._attempt
        attempt.iterations += 1
        weights = system.weights(attempt.x)
        if not attempt.renew:
            plain = system.solve(residual, rough=True)
            size = system.norm(weights * plain)
            slow = not size < max(_CONTRACTION * attempt.last_size, attempt.tolerance / 4)
            attempt.renew = slow or len(attempt.history) >= 2 * _MEMORY or size > 0.25
        if attempt.renew:
            if attempt.factorisations == attempt.factorisations_left:
                attempt.failed = True
                return 0 * residual
            system.factorise(attempt.x, attempt.shift)
            attempt.factorisations += 1
            attempt.renew, attempt.history = False, []
            plain = system.solve(residual, rough=True)
            size = system.norm(weights * plain)
            patient = attempt.factorisations_left > 10
            if not size < (np.inf if patient else max(1.5 * attempt.last_fresh_size, 1e-6)):
                attempt.failed = True
                return 0 * residual
            attempt.last_fresh_size = size
        attempt.last_size = size
        attempt.history.append((attempt.x, plain))
        step = self._accelerated(weights)
        length = max(size, system.norm(weights * step))
        attempt.converged = length < attempt.tolerance
        # A field that starts from nothing is measured against what it becomes.
        length = system.norm(np.minimum(weights, system.weights(attempt.x - step)) * step)
        return step * min(1.0, attempt.longest_step / max(length, 1e-300))

    def _accelerated(self, weights: np.ndarray) -> np.ndarray:
        """Anderson's mixing of the recent corrections, which makes up for an old Jacobian."""
        iterates, corrections = map(np.array, zip(*self._attempt.history[-_MEMORY:], strict=True))
        if len(iterates) == 1:
            return np.asarray(corrections[0])
        changes = np.diff(corrections, axis=0)
        weighted = np.vstack([changes, corrections[-1]]) * weights
        gram = self.system.layout.total(weighted @ weighted.T)
        lengths = np.sqrt(gram.diagonal()[:-1]) + 1e-300
        scaled = gram[:-1, :-1] / lengths / lengths[:, None]
        mix = np.linalg.lstsq(scaled, gram[:-1, -1] / lengths, rcond=1e-10)[0] / lengths
        return np.asarray(corrections[-1] + mix @ (np.diff(iterates, axis=0) - changes))

    def close(self) -> None:
        for held in (self._snes, self._placeholder, self._x, self._f):
            held.destroy()


class _Preconditioner:
    def __init__(self, newton: Newton) -> None:
        self._newton = newton

    def apply(self, _: Any, residual: Any, step: Any) -> None:
        step.array[:] = self._newton.step(residual.array_r)
