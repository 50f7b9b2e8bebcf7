"""Eigenvalues of the linearised system, with SLEPc."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_convection.solvers.system import System


@dataclass(frozen=True)
class Mode:
    """A perturbation Re(shape · exp(value · t))."""

    value: complex
    shape: np.ndarray


class _Operator:
    """An action on vectors, as PETSc calls it: either as a matrix or as a preconditioner."""

    def __init__(self, system: System, action: Callable[[np.ndarray], np.ndarray]) -> None:
        self._system, self._action = system, action
        self.failed = False

    def mult(self, _: Any, x: Any, y: Any) -> None:
        result = self._action(x.array_r.copy())
        if not math.isfinite(self._system.norm(result)):
            self.failed, result = True, x.array_r
        y.array[:] = result

    apply = mult


def _rightmost_pairs(
    system: System,
    action: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    *,
    shift: float | None,
    count: int,
    space: int,
    restarts: int,
) -> list[tuple[complex, np.ndarray]]:
    """At least `count` eigenpairs of A, rightmost first; none unless that many converge.

    `action` is A itself, or with a `shift` it is (A − shift)⁻¹.
    """
    from slepc4py import SLEPc

    sizes = (system.layout.size, system.layout.index_map.size_global)
    operator = _Operator(system, action)
    matrix = PETSc.Mat().createPython((sizes, sizes), operator, comm=system.comm)
    real, imaginary = matrix.createVecs()
    solver = SLEPc.EPS().create(system.comm)
    try:
        solver.setOperators(matrix)
        solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        solver.setDimensions(count, min(space, sizes[1] - 1))
        solver.setTolerances(1e-7, restarts)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
        if shift is not None:
            # Nearest to the shift in real part alone: the constraints' infinite values come last.
            solver.setTarget(shift)
            solver.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_REAL)
            transform = solver.getST()
            transform.setType("sinvert")
            transform.setMatMode(SLEPc.ST.MatMode.SHELL)
            transform.getKSP().setType("preonly")
            transform.getKSP().pc.setType("python")
            transform.getKSP().pc.setPythonContext(operator)
        real.array[:] = start
        solver.setInitialSpace([real])
        solver.solve()
        if operator.failed or solver.getConverged() < count:
            return []
        pairs = []
        for index in range(min(solver.getConverged(), 2 * count + 4)):
            value = complex(solver.getEigenpair(index, real, imaginary))
            pairs.append((value, real.array_r + 1j * imaginary.array_r))
        return sorted(pairs, key=lambda pair: -pair[0].real)
    finally:
        for held in (solver, matrix, real, imaginary):
            held.destroy()


def _noise(system: System) -> np.ndarray:
    """A rough vector with no symmetry, the same for every partition."""
    shape = (len(system.layout.domain.grid), system.layout.cell_dofs.shape[1])
    return system.layout.from_cells(np.random.default_rng(0).standard_normal(shape))


def _unscaling(weights: np.ndarray) -> np.ndarray:
    return np.divide(1, weights, out=np.zeros(len(weights)), where=weights > 0)


def rightmost(
    system: System, x: np.ndarray, frequency: float, guess: np.ndarray | None = None
) -> list[Mode]:
    """The modes that grow fastest, first to last; none if the search does not converge.

    A real shift on the scale of `frequency` maps the imaginary axis to a circle with all the
    stable modes inside, so a fast oscillation is as exposed to Arnoldi as a slow decay. With
    a `guess` made of the leading modes of a similar state, a shorter search serves.
    """
    shift = frequency / 3
    system.factorise(x, shift)
    # Fields are scaled to like size, so that Arnoldi weighs them alike.
    weights = system.weights(x)
    sizes = _unscaling(weights)

    def inverse(vector: np.ndarray) -> np.ndarray:
        return -system.solve(system.mass(vector))

    def action(scaled: np.ndarray) -> np.ndarray:
        return weights * inverse(sizes * scaled)

    start = action(action(_noise(system)) if guess is None else weights * guess)
    count, space = (4, 110) if guess is None else (1, 40)
    pairs = _rightmost_pairs(
        system, action, start, shift=shift, count=count, space=space, restarts=4400 // space
    )
    modes = []
    for value, scaled in pairs:
        if value.imag >= 0:
            # One more application restores the pressure, which the weights leave out.
            shape = inverse(sizes * scaled.real) + 1j * inverse(sizes * scaled.imag)
            modes.append(Mode(value, shape * (value - shift)))
    return modes


def first_bifurcation(system: System, x: np.ndarray) -> tuple[float, np.ndarray]:
    """The least parameter at which a state that does not depend on it turns singular."""
    system.parameter.value = 0.0
    system.factorise(x)
    weights, resting = system.weights(x), system.drive(x)
    sizes = _unscaling(weights)

    def response(change: np.ndarray) -> np.ndarray:
        return -system.solve(system.drive(x + change) - resting)

    def action(scaled: np.ndarray) -> np.ndarray:
        return weights * response(sizes * scaled)

    start = action(_noise(system))
    pairs = _rightmost_pairs(system, action, start, shift=None, count=1, space=24, restarts=12)
    if not pairs or pairs[0][0].real <= 0:
        return math.inf, 0 * x
    return 1 / pairs[0][0].real, response(sizes * pairs[0][1].real) / pairs[0][0].real
