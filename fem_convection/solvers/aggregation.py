"""Rough solves on a coarse level by PETSc's algebraic multigrid, with all fields kept together."""

import numpy as np
from petsc4py import PETSc

from fem_convection.solvers.options import PetscOptions

_MOST_ITERATIONS = 20
_SETTINGS: dict[str, str | float] = {
    "pc_type": "gamg",
    # Smoothed aggregates diverge on advection and buoyancy.
    "pc_gamg_agg_nsmooths": 0,
    "pc_gamg_aggressive_coarsening": 0,
    "pc_gamg_threshold": 0.0,
    "pc_gamg_coarse_eq_limit": 6000,
    "pc_gamg_parallel_coarse_grid_solver": 1,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_factor_zeropivot": 1e-100,
    "mg_coarse_ksp_type": "preonly",
    "mg_coarse_pc_type": "lu",
    "mg_coarse_pc_factor_mat_solver_type": "mumps",
    "mg_coarse_mat_mumps_icntl_14": 200,
}


class Aggregation:
    """A `Method` for a matrix with a block of unknowns at each vertex.

    It ends after a few iterations with the best that it has, so it suits only a preconditioner.
    """

    def __init__(self) -> None:
        self.options = PetscOptions()

    def configure(self, ksp: PETSc.KSP, dofs: np.ndarray) -> None:
        ksp.setType("fgmres")
        ksp.setConvergenceTest(self._judge)
        with self.options.applied(**_SETTINGS):
            ksp.pc.setFromOptions()

    def _judge(self, ksp: PETSc.KSP, iteration: int, residual: float) -> int:
        reasons = PETSc.KSP.ConvergedReason
        self._first: float = residual if iteration == 0 else self._first
        done = residual <= ksp.rtol * self._first or iteration >= _MOST_ITERATIONS
        return int(reasons.CONVERGED_ITS if done else reasons.ITERATING)

    def update(self, ksp: PETSc.KSP) -> None:
        with self.options.applied(**_SETTINGS):
            ksp.setUp()
            ksp.pc.setUp()
            ksp.pc.setUpOnBlocks()

    def close(self) -> None:
        """Nothing is held beyond the KSP."""
