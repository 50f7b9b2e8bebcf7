"""An iterative solve for large systems: ILU smoothing round a direct solve on a coarse level.

The coarse level is the same coupled problem, so it carries the advection, the buoyancy and the
pressure over long distances. Incomplete factors of the condensed matrix, whose rows couple all
fields across a cell, deal with the rest.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fem_convection.solvers.condensed import CondensedSolver, with_options
from fem_convection.solvers.system import System


class TwoLevel:
    """`linearise` factorises the coarse system at the fine one's present state and shift.

    `prolongation(rows)` is the sparse interpolation from all the coarse unknowns to those of
    this rank's fine ones.
    """

    def __init__(
        self,
        coarse: System,
        linearise: Callable[[], None],
        prolongation: Callable[[np.ndarray], Any],
        options: Mapping[str, Any],
    ) -> None:
        self._coarse, self._linearise = coarse, linearise
        self._prolongation, self._options = prolongation, options

    def prepare(self, solver: CondensedSolver) -> None:
        self._linearise()
        ksp = solver.ksp
        if ksp.getType() is None:
            self._transfer = self._prolongation(solver.kept)
            ksp.setType("fgmres")
            ksp.setGMRESRestart(60)
            ksp.setTolerances(max_it=240)
            ksp.pc.setType("composite")
            ksp.pc.setCompositeType(ksp.pc.CompositeType.MULTIPLICATIVE)
            ksp.pc.addCompositePCType("python")
            ksp.pc.addCompositePCType("asm")
            ksp.pc.getCompositePC(0).setPythonContext(self)
            smoother = ksp.pc.getCompositePC(1)
            # The smoother has its own copy of the matrix, which its factors may overwrite.
            with with_options(ksp, {"sub_1_sub_pc_factor_in_place": True, **self._options}):
                ksp.setUp()
                if ksp.pc.getType() == "composite":
                    smoother.setUp()
        elif ksp.pc.getType() == "composite" and ksp.pc.getCompositePC(1).getType() == "asm":
            for block in ksp.pc.getCompositePC(1).getASMSubKSP():
                block.getOperators()[1].setUnfactored()
        ksp.setUp()

    def apply(self, _: Any, residual: Any, correction: Any) -> None:
        layout = self._coarse.layout
        first, last = layout.index_map.local_range
        load = layout.comm.allreduce(self._transfer.T @ residual.array_r)
        whole = np.concatenate(layout.comm.allgather(self._coarse.solve(load[first:last])))
        correction.array[:] = self._transfer @ whole

    def close(self) -> None:
        self._coarse.release()
