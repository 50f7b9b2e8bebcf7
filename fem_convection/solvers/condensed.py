"""Linear solves by static condensation: PETSc sees only the unknowns that cells share."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from fem_convection.errors import InputError
from fem_convection.solvers.layout import Layout

_PREFIX = "fem_convection_"
# MUMPS's code for running out of the workspace that it had estimated.
_WORKSPACE_ERRORS = (-8, -9, -14, -15, -17, -20)


class Method(Protocol):
    """A way to solve with the condensed matrix."""

    def prepare(self, solver: "CondensedSolver") -> None: ...
    def close(self) -> None: ...


class Direct:
    """LU factors from MUMPS, whose analysis is kept from one matrix to the next."""

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self._options = options or {}

    def prepare(self, solver: "CondensedSolver") -> None:
        if solver.ksp.getType() is not None:
            factorise(solver.ksp)
            return
        use_mumps(solver.ksp, solver.layout.domain.grid.dimension)
        with with_options(solver.ksp, self._options) if self._options else nullcontext():
            factorise(solver.ksp)

    def close(self) -> None:
        """Nothing is held beyond the solver's own KSP."""


def use_mumps(ksp: Any, dimension: int) -> None:
    ksp.setType("preonly")
    ksp.pc.setType("lu")
    ksp.pc.setFactorSolverType("mumps")
    ksp.pc.setFactorSetUpSolverType()
    factors = ksp.pc.getFactorMatrix()
    # Nested dissection pays for its analysis only on larger matrices.
    small = factors.getSize()[0] < (500_000 if dimension == 2 else 3_000)
    factors.setMumpsIcntl(7, 0 if small else 5)
    factors.setMumpsIcntl(14, 40)


def factorise(ksp: Any) -> None:
    """Set up `ksp`, giving MUMPS more room for as long as it asks."""
    ksp.setUp()
    ksp.pc.setUp()  # the KSP would put off all but its first factorisation
    while ksp.pc.getFailedReason() and ksp.pc.getFactorSolverType() == "mumps":
        factors = ksp.pc.getFactorMatrix()
        room = factors.getMumpsIcntl(14)
        if factors.getMumpsInfog(1) not in _WORKSPACE_ERRORS or room > 2000:
            return
        factors.setMumpsIcntl(14, 3 * room)
        ksp.getOperators()[1].assemble()  # marks the matrix as changed
        ksp.pc.setFailedReason(0)
        ksp.pc.setUp()


@contextmanager
def with_options(ksp: Any, options: Mapping[str, Any]) -> Iterator[None]:
    """Lay PETSc options over our settings, for the parts that are set up meanwhile."""
    database = PETSc.Options(_PREFIX)
    for name, value in options.items():
        database[name.lstrip("-")] = value
    try:
        ksp.setFromOptions()
        yield
    except PETSc.Error as error:
        cause = str(error).strip().splitlines()[-1]
        raise InputError(f"PETSc cannot use the options in [solver.petsc]: {cause}") from None
    finally:
        for name in options:
            del database[name.lstrip("-")]


class CondensedSolver:
    """Solves A x = b with x = 0 at `fixed`. `inner` marks a cell's unknowns to eliminate.

    The unknowns in `last` have no diagonal, and come after those that give them a pivot.
    """

    def __init__(
        self, layout: Layout, fixed: np.ndarray, inner: np.ndarray, method: Method, last: Any = ()
    ) -> None:
        self.layout, self.method, comm = layout, method, layout.comm
        self._inner, self.outer = np.flatnonzero(inner), np.flatnonzero(~inner)
        self._inner_dofs = layout.cell_dofs[:, self._inner]
        self._outer_dofs = layout.cell_dofs[:, self.outer]
        sharing = layout.summed(self._outer_dofs, np.ones(self._outer_dofs.shape))
        # The unknowns that are left for PETSc, and each cell's rows among them.
        self.kept = np.flatnonzero((sharing > 0) & ~fixed)
        self.kept = self.kept[np.argsort(np.isin(self.kept, last), kind="stable")]
        counts = comm.allgather(len(self.kept))
        numbers = np.full(layout.size, -1)
        numbers[self.kept] = sum(counts[: comm.rank]) + np.arange(len(self.kept))
        self.rows = layout.with_ghosts(numbers)[self._outer_dofs].astype(PETSc.IntType, order="C")

        here = (self.rows >= sum(counts[: comm.rank])) & (self.rows < sum(counts[: comm.rank + 1]))
        foreign = ((self.rows >= 0) & ~here).any(axis=1, keepdims=True) + 0.0 * self.rows
        cut = layout.summed(self._outer_dofs, foreign)[self.kept] > 0
        cut |= (sharing > np.bincount(self._outer_dofs[here], minlength=layout.size))[self.kept]
        widths = self._row_widths(sharing).astype(PETSc.IntType)
        room = (
            np.minimum(widths, len(self.kept)),
            np.minimum(widths * cut, sum(counts) - len(self.kept)),
        )
        sizes = (len(self.kept), sum(counts))
        self.matrix = PETSc.Mat().createAIJ(
            (sizes, sizes), nnz=room if len(self.kept) else 0, comm=comm
        )
        self.ksp = PETSc.KSP().create(comm)
        self.ksp.setOptionsPrefix(_PREFIX)
        self.ksp.setOperators(self.matrix)
        self._solution, self._load = self.matrix.createVecs()
        cells, inside, outside = len(self.rows), len(self._inner), len(self.outer)
        self._inverse = np.empty((cells, inside, inside))
        self._extension = np.empty((cells, inside, outside))
        self._coupling = np.empty((cells, outside, inside))
        self._sound = False

    def _row_widths(self, sharing: np.ndarray) -> np.ndarray:
        """At least the number of entries in each row, and little more in a large matrix."""
        dofs = self._outer_dofs
        if self.layout.total(dofs.size * len(self.outer)) < 20_000_000:
            return np.asarray(sharing[self.kept] * len(self.outer))
        from scipy import sparse

        # Unknowns that lie in the same cells have the same row, so they are counted as one.
        cells = np.repeat(np.arange(len(dofs)), len(self.outer))
        labels = np.bincount(dofs.ravel(), np.random.default_rng(0).random(len(dofs))[cells])
        _, groups, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        holds = sparse.csr_array((np.ones(len(cells)), (groups[dofs.ravel()], cells)))
        widths = ((holds @ holds.T) > 0) @ sizes
        present = np.flatnonzero(labels)
        return self.layout.summed(present, widths[groups[present]])[self.kept]

    def factorise(self, batches: Iterable[tuple[slice, np.ndarray]]) -> None:
        """Take a new matrix, cell by cell."""
        if self.matrix.assembled:
            self.matrix.zeroEntries()
        order, split = np.concatenate([self._inner, self.outer]), len(self._inner)
        sound = True
        for cells, matrices in batches:
            matrices = matrices.take(order, axis=1).take(order, axis=2)
            try:
                self._inverse[cells] = np.linalg.inv(matrices[:, :split, :split])
            except np.linalg.LinAlgError:
                self._inverse[cells] = np.nan
            self._extension[cells] = self._inverse[cells] @ matrices[:, :split, split:]
            self._coupling[cells] = matrices[:, split:, :split]
            schur = matrices[:, split:, split:] - self._coupling[cells] @ self._extension[cells]
            sound &= bool(np.isfinite(schur.sum()))
            rows = self.rows[cells]
            self.matrix.setValuesRCV(rows, rows, schur.reshape(len(rows), -1), addv=True)
        self.matrix.assemble()
        self._sound = self.layout.total(int(not sound)) == 0
        if self._sound:
            self.method.prepare(self)

    def solve(self, load: np.ndarray, tolerance: float = 1e-10) -> np.ndarray:
        """A⁻¹ load; NaN if the matrix was singular or not finite."""
        layout = self.layout
        if not self._sound:
            return np.full(layout.size, np.nan)
        inside = self._inverse @ load[self._inner_dofs, None]
        moved = layout.summed(self._outer_dofs, self._coupling @ inside)
        self._load.array[:] = (load - moved)[self.kept]
        self.ksp.setTolerances(rtol=tolerance)
        self.ksp.solve(self._load, self._solution)
        if self.ksp.getConvergedReason() < 0:
            return np.full(layout.size, np.nan)
        solution = np.zeros(layout.size)
        solution[self.kept] = self._solution.array_r
        inside -= self._extension @ layout.with_ghosts(solution)[self._outer_dofs, None]
        solution[self._inner_dofs] = inside[..., 0]
        return solution

    def close(self) -> None:
        """Free PETSc's memory. Collective, so it cannot be left to the garbage collector."""
        self.method.close()
        for held in (self.ksp, self.matrix, self._solution, self._load):
            held.destroy()
