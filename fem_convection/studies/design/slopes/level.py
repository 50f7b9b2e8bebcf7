"""The slopes of one discrete steady solution.

With λ from Jᵀλ = ∂Q/∂x, the function Q − λ·F is stationary in the state x. Its change from the
solved case to a neighbour, at the same x, is then the change of Q itself. Where the quantities
outnumber the parameters, the neighbour's own state is cheaper to find.

A change in a wall's values is a jump within one cell. It upsets the wall's flux by far more than
the true change, and more so on a finer mesh, so it enters only by its first-order term.
"""

from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np

from fem_convection.adapt.relaxation import copy_parameters
from fem_convection.adapt.solution import Solution
from fem_convection.course import INTERRUPTED, StoppedError
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.errors import InputError, NotSolvedError
from fem_convection.log import timed
from fem_convection.studies.design.slopes.measures import Measures
from fem_convection.studies.design.slopes.neighbours import Neighbour

_OF_TOLERANCE = 0.01  # the last correction of a linear solve, relative to its answer
_SLOW = 0.5  # old factors are renewed if a correction is more than this share of the last
_MOST_CORRECTIONS = 25
_SAME_VALUES = 1e-14  # a relative change in the walls' values that is only rounding
_ROUNDING = 1e-4  # corrections that stop falling below this are noise
# Two peaks tie if a tilt of the fields, to and fro, raises their maximum by this share of itself.
_TIE = 0.01
_SAME_PLACE = 0.2  # the relative difference of two gradients that belong to one peak


class Level:
    """One solution, with the adjoints that have been asked of it."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.discrete, self.x = solution, solution.discrete, solution.x
        self._measures = Measures(self.discrete, solution.diagnostics)
        self._adjoints: dict[str, np.ndarray] = {}
        self._by_walls: dict[str, np.ndarray] = {}  # the gradients of Q − λ·F
        self._values: dict[tuple[str, ...], np.ndarray] = {}
        self._residual = self.discrete.system.residual(self.x)
        self._slopes: dict[tuple[object, ...], tuple[np.ndarray, np.ndarray]] = {}
        self._rivals: dict[tuple[str, ...], list[list[np.ndarray]]] = {}
        self._fresh = False

    def values(self, names: Sequence[str]) -> np.ndarray:
        if tuple(names) not in self._values:
            self._values[tuple(names)] = self._measures.at(names, self.x)
        return self._values[tuple(names)]

    def _corrected(
        self, defect: Callable[[np.ndarray], np.ndarray], transpose: bool = False
    ) -> np.ndarray:
        """What leaves no `defect`. Newton's last factors serve for as long as they converge."""
        system, setup = self.discrete.system, self.discrete.setup
        found, last = np.zeros(len(self.x)), np.inf
        weights = 1.0 if transpose else system.weights(self.x)
        for _ in range(_MOST_CORRECTIONS):
            # A spent budget does not stop this, since the slopes are the answer.
            if setup.options.course.reason_to_stop(setup.comm) == INTERRUPTED:
                raise StoppedError(INTERRUPTED)
            if system.factorised_at is None or system.factorised_at.shift:
                system.factorise(self.x)
                self._fresh = True
            step = system.solve(defect(found), approximate=True, transpose=transpose)
            found = found + step
            size = system.norm(weights * step) / (system.norm(weights * found) + 1e-300)
            exact = self._fresh and system.most_iterations <= 1 and transpose
            if size < _OF_TOLERANCE * setup.tolerance or (exact and np.isfinite(size)):
                return found
            if not size < _SLOW * last:
                if self._fresh and (size < _ROUNDING or system.most_iterations <= 1):
                    break
                if not self._fresh:
                    system.factorise(self.x)
                    self._fresh, size, found = True, np.inf, 0 * self.x
            last = size
        # A change that is itself rounding cannot be refined.
        if size < 10 * _ROUNDING or (not transpose and system.norm(weights * found) < 1e-9):
            return found
        raise NotSolvedError(
            "The slopes could not be found, since the equations are nearly singular here: the "
            "flow is at a fold or at its onset. Move a little away from this point."
        )

    def _adjoint_of(self, gradient: np.ndarray) -> np.ndarray:
        system = self.discrete.system

        def defect(adjoint: np.ndarray) -> np.ndarray:
            used = system.norm(adjoint) > 0
            return gradient - system.residual_gradient(self.x, adjoint) if used else gradient

        load = np.where(system.fixed, 0.0, gradient)
        return self._corrected(defect, transpose=True) if system.norm(load) else 0 * load

    @timed("solving for slopes")
    def adjoint(self, name: str) -> np.ndarray:
        if name not in self._adjoints:
            self._adjoints[name] = self._adjoint_of(self._measures.gradient(name, self.x))
        return self._adjoints[name]

    def rivals(
        self, names: Sequence[str], tilt: float, sizes: np.ndarray
    ) -> list[list[np.ndarray]]:
        """For each quantity, how its adjoint would change if another of its peaks were the highest.

        Peaks count that are within about the share `tilt` of the quantities' `sizes`.
        """
        if tuple(names) not in self._rivals:
            change = tilt * self._measures.tilted(self.x)
            ends = [self.x + change, self.x - change]
            bends = sum(self._measures.at(names, each) for each in ends) - 2 * self.values(names)
            self._rivals[tuple(names)] = [
                self._rivals_of(name, ends) if tied else []
                for name, tied in zip(names, np.abs(bends) > _TIE * tilt * sizes, strict=True)
            ]
        return self._rivals[tuple(names)]

    def _rivals_of(self, name: str, ends: Sequence[np.ndarray]) -> list[np.ndarray]:
        norm, own = self.discrete.system.norm, self._measures.gradient(name, self.x)
        changes = (self._measures.gradient(name, each) - own for each in ends)
        return [self._adjoint_of(each) for each in changes if norm(each) > _SAME_PLACE * norm(own)]

    def slopes(
        self, neighbour: Neighbour, names: Sequence[str], by_adjoints: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The quantities' slopes toward a neighbour, and that of the residual."""
        if (key := (neighbour, *names)) not in self._slopes:
            self._slopes[key] = self._differenced(neighbour, names, by_adjoints)
        return self._slopes[key]

    @timed("differencing for slopes")
    def _differenced(
        self, neighbour: Neighbour, names: Sequence[str], by_adjoints: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        own, grid = self.discrete, neighbour.moved(self.discrete.grid)
        beside = own if grid is own.grid else own.domain.moved(grid)
        other = Discretisation(neighbour.setup, grid, own.order, beside)
        copy_parameters(own, other)
        system, measures = other.system, Measures(other)
        alike = np.array_equal(system.fixed, own.system.fixed)
        if own.domain.total(float(not alike)):
            raise InputError("it changes the kind of a wall's condition")
        x = system.constrained(self.x)
        residual = system.residual(x)
        change = residual - self._residual
        if by_adjoints:
            values = measures.values(names, x, residual) - self.values(names)
            values -= self._weighed(names, change)
            smooth = [not self._measures.at_points(name) for name in names]
            if any(smooth) and system.norm(x - self.x) > _SAME_VALUES * system.norm(x):
                values[smooth] = self._without_jump(list(compress(names, smooth)), measures, x)
        else:

            def defect(shift: np.ndarray) -> np.ndarray:
                moved = system.norm(shift) > 0
                return self._residual - system.residual(x + shift) if moved else -change

            values = measures.at(names, x + self._corrected(defect)) - self.values(names)
        other.release()
        return values / neighbour.step, change / neighbour.step

    def _weighed(self, names: Sequence[str], change: np.ndarray) -> np.ndarray:
        """λ·change, for each quantity."""
        return self.discrete.system.total(np.array([self.adjoint(n) @ change for n in names]))

    def _without_jump(self, names: list[str], other: Measures, x: np.ndarray) -> np.ndarray:
        """The change of Q − λ·F toward a neighbour, whose walls have the values in `x`."""
        residual = other.discrete.system.residual(self.x)
        values = other.values(names, self.x, residual) - self.values(names)
        values -= self._weighed(names, residual - self._residual)
        system = self.discrete.system
        for name in names:
            if name not in self._by_walls:
                through_flow = system.residual_gradient(self.x, self.adjoint(name))
                self._by_walls[name] = self._measures.gradient(name, self.x) - through_flow
        by_walls = system.total(np.array([self._by_walls[n] @ (x - self.x) for n in names]))
        return np.asarray(values + by_walls)

    def release(self) -> None:
        self.discrete.release()
        self._fresh = False
