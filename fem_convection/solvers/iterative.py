"""An iterative solve for large systems: ILU smoothing round a direct solve on a coarse level.

The coarse level is the same coupled problem, so it carries the advection, the buoyancy and the
pressure over long distances. Incomplete factors of the condensed matrix, whose rows couple all
fields across a cell, deal with the rest.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from petsc4py import PETSc

from fem_convection.solvers.linear import Action, Method
from fem_convection.solvers.options import PetscOptions

_RESTART, _MOST_ITERATIONS = 60, 240


class CoarseLevel(Protocol):
    def interpolation(self, dofs: np.ndarray) -> PETSc.Mat:
        """The matrix from the coarse unknowns to these of each rank's fine ones."""

    def reading(
        self, batches: Iterable[tuple[slice, np.ndarray]]
    ) -> Iterable[tuple[slice, np.ndarray]]:
        """Pass on the fine cells' matrices, and take from them what `linearise` will need."""

    def linearise(self, couplings: Sequence[PETSc.Mat] = ()) -> Action:
        """Factorise at the fine system's present state and shift, and return the solve."""

    def release(self) -> None:
        """Free the factors."""


class Unassembled(NamedTuple):
    """The choice of multigrid with no assembled matrix, in place of a `Method`.

    Attributes:
        coarse: The level below; None if the system is to make one on its own mesh.
        assembled: The method for equations that turn out to need a matrix.
        fallback: Gives a direct solver for when multigrid stalls, or says why there is none.
        diagonal: Whether to try a diagonal smoother first.
        exact: Gives the method that is to take over for exact solves, if any. It is told whether
            there will be hundreds.
        stiff: Whether the smoother needs its diagonal raised much, from the start.
    """

    coarse: CoarseLevel | None
    assembled: Method
    fallback: Callable[[], Method | str]
    diagonal: bool = False
    exact: Callable[[bool], Method | None] = lambda _: None
    stiff: bool = False


class TwoLevel:
    """Flexible GMRES, with the coarse solve and then the smoother as its preconditioner."""

    def __init__(self, coarse: CoarseLevel, options: PetscOptions) -> None:
        self.coarse, self.options = coarse, options
        self._held: list[PETSc.Object] = []

    def configure(self, ksp: PETSc.KSP, dofs: np.ndarray) -> None:
        self._transfer = self.coarse.interpolation(dofs)
        self._work = self._transfer.createVecRight()
        self._held, self._factorised = [self._transfer, self._work], False
        ksp.setType("fgmres")
        ksp.setGMRESRestart(_RESTART)
        ksp.setTolerances(max_it=_MOST_ITERATIONS)
        ksp.pc.setType("composite")
        ksp.pc.setCompositeType(ksp.pc.CompositeType.MULTIPLICATIVE)
        ksp.pc.addCompositePCType("python")
        ksp.pc.addCompositePCType("asm")
        ksp.pc.getCompositePC(0).setPythonContext(self)
        ksp.setFromOptions()

    def update(self, ksp: PETSc.KSP) -> None:
        self._solve = self.coarse.linearise()
        smoother = ksp.pc.getCompositePC(1) if ksp.pc.getType() == "composite" else None
        if self._factorised and smoother is not None and smoother.getType() == "asm":
            for block in smoother.getASMSubKSP():
                block.getOperators()[1].setUnfactored()
        # The smoother has its own copy of the matrix, which its factors may overwrite.
        with self.options.applied(sub_1_sub_pc_factor_in_place=True):
            ksp.setUp()
            if smoother is not None and not self._factorised:
                smoother.setUp()
        self._factorised = True

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self._correct(residual, correction, False)

    def applyTranspose(self, _: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self._correct(residual, correction, True)

    def _correct(self, residual: PETSc.Vec, correction: PETSc.Vec, transpose: bool) -> None:
        self._transfer.multTranspose(residual, self._work)
        self._work.array[:] = self._solve(self._work.array_r, transpose)
        self._transfer.mult(self._work, correction)

    def close(self) -> None:
        self.coarse.release()
        for held in self._held:
            held.destroy()
