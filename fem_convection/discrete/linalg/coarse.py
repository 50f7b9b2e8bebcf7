"""The coarse level of the iterative solver, and the interpolation from it."""

from collections.abc import Iterable, Sequence

import numpy as np
from petsc4py import PETSc

from fem_convection.discrete.discretisation import Discretisation
from fem_convection.discrete.system import FormSystem
from fem_convection.mesh import reference
from fem_convection.mesh.locate import locate
from fem_convection.mesh.partition import Partition
from fem_convection.model.names import VELOCITY
from fem_convection.solvers.linear import Action

# The damping is one turnover rate at this Péclet number of a cell. By trial on cubes.
_DAMPED_PECLET, _MOST_DAMPING = 100, 1.5
# The share of its load that a coarse level leaves, if it is itself solved by multigrid.
_FORCING = 0.1
_ROUNDING = 1e-12  # a smaller weight is zero


class CoarseLevel:
    """The same model on a coarser mesh or at a lower order, following the fine one."""

    def __init__(self, fine: Discretisation, coarse: Discretisation) -> None:
        self._fine, self._coarse = fine, coarse
        self.release, coarse.system.forcing = coarse.release, _FORCING

    def reading(
        self, batches: Iterable[tuple[slice, np.ndarray]]
    ) -> Iterable[tuple[slice, np.ndarray]]:
        """It has equations of its own, and so needs nothing of the fine matrices."""
        return batches

    def linearise(self, couplings: Sequence[PETSc.Mat] = ()) -> Action:
        fine, coarse, at = self._fine, self._coarse, self._fine.system.factorised_at
        assert at is not None
        for name, constant in fine.equations.symbols.parameters.items():
            coarse.equations.symbols.parameters[name].value = constant.value
        coarse.system.time.value = at.time
        x = coarse.vector(fine.snapshot(at.x))
        coarse.system.factorise(
            x, max(at.shift, self._damping(x)), None if at.rate is None else 0 * x
        )
        # It stands for the fine matrix alone, without the borders of a periodic system.
        return lambda load, transpose: FormSystem.solve(coarse.system, load, True, transpose)

    def _damping(self, x: np.ndarray) -> float:
        """A shift that keeps the coarse level from resonating where it cannot resolve the flow."""
        coarse = self._coarse
        if coarse.model.declaration.relaxation:  # its own diffusion sees to that
            return 0.0
        speed = coarse.snapshot(x).magnitude(VELOCITY)
        peclet = speed * float(np.ptp(coarse.grid.nodes, axis=1).max())
        return min(_MOST_DAMPING, (peclet / _DAMPED_PECLET) ** 2) * speed / coarse.grid.gap

    def interpolation(self, dofs: np.ndarray) -> PETSc.Mat:
        """Each of these fine unknowns is the coarse field at its node."""
        fine, coarse = self._fine, self._coarse
        numbers = coarse.layout.global_numbers().astype(PETSc.IntType)
        # Any one cell that holds an unknown tells where it is and which field it belongs to.
        cell_dofs = fine.layout.cell_dofs
        holder = np.zeros(cell_dofs.max(initial=0) + 1, dtype=int)
        holder[cell_dofs.ravel()] = np.arange(cell_dofs.size)
        cells, slots = np.divmod(holder[dofs], cell_dofs.shape[1])
        parts, lowers = (each.layout.space.ufl_element().sub_elements for each in (fine, coarse))
        weights = np.zeros((len(dofs), max(lower.dim for lower in lowers)))
        columns, start, offset = np.zeros(weights.shape, PETSc.IntType), 0, 0
        for part, lower in zip(parts, lowers, strict=True):
            chosen = np.flatnonzero((slots >= start) & (slots < start + part.dim))
            nodes = fine.domain.part.positions(part.basix_element.points)
            owners, local, _ = locate(coarse.grid, nodes[cells[chosen], slots[chosen] - start])
            own = _fetched(coarse.domain, numbers[:, offset : offset + lower.dim], owners)
            rising = np.argsort(own, axis=1)
            table = reference.tabulate(lower.basix_element, local)
            weights[chosen, : lower.dim] = np.take_along_axis(table, rising, 1)
            columns[chosen, : lower.dim] = np.take_along_axis(own, rising, 1)
            start, offset = start + part.dim, offset + lower.dim
        # A node on a side of a coarse cell takes nothing from the rest of it.
        used = (weights > _ROUNDING) | (weights < -_ROUNDING)
        starts = np.append(0, np.cumsum(used.sum(axis=1))).astype(PETSc.IntType)
        columns, weights = columns[used], weights[used]
        sizes = ((len(dofs), None), coarse.system.sizes)
        return PETSc.Mat().createAIJ(sizes, csr=(starts, columns, weights), comm=fine.domain.comm)


def _fetched(partition: Partition, by_cell: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The rows of `by_cell` for these cells of the whole grid, from the ranks that hold them."""
    comm, (distinct, places) = partition.comm, np.unique(cells, return_inverse=True)
    groups = [np.flatnonzero(partition.owners[distinct] == rank) for rank in range(comm.size)]
    asked = comm.alltoall([distinct[group] for group in groups])
    answers = comm.alltoall([by_cell[partition.local[each]] for each in asked])
    rows = np.empty((len(distinct), by_cell.shape[1]), by_cell.dtype)
    rows[np.concatenate(groups)] = np.concatenate(answers)
    return np.asarray(rows[places])
