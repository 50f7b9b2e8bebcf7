"""Which kind of Jacobian serves some equations. The solve and the estimate of its cost both ask."""

from collections.abc import Callable, Mapping
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fem_convection.discrete.constraints import Constraints
from fem_convection.discrete.equations import Equations
from fem_convection.discrete.kernels import point_kernel
from fem_convection.discrete.layout import Layout
from fem_convection.discrete.linalg import matrix_free
from fem_convection.discrete.linalg.hybrid import HybridJacobian, has_fluxes
from fem_convection.discrete.linalg.jacobians import AssembledJacobian, CondensedJacobian
from fem_convection.discrete.linalg.matrix_free import MatrixFreeJacobian
from fem_convection.log import logger
from fem_convection.mesh.domain import Domain
from fem_convection.mesh.grid import Grid
from fem_convection.model.model import Model
from fem_convection.parallel import MPI
from fem_convection.solvers.iterative import Unassembled
from fem_convection.solvers.linear import Method
from fem_convection.solvers.system import Block

type Jacobian = AssembledJacobian | CondensedJacobian | MatrixFreeJacobian | HybridJacobian


class Choice(NamedTuple):
    """A kind of Jacobian, and what in the form rules out a better one, if anything does."""

    kind: type[Jacobian]
    reason: str | None = None


def choose_jacobian(equations: Equations, unassembled: bool) -> Choice:
    """The best kind for these equations. `unassembled` asks for one that stores no matrix."""
    if (reason := point_kernel.why_unsupported(equations)) is not None:
        return Choice(AssembledJacobian, reason)
    if not unassembled:
        return Choice(CondensedJacobian)
    if has_fluxes(equations):
        return Choice(HybridJacobian)
    reason = matrix_free.why_unsupported(equations)
    return Choice(MatrixFreeJacobian if reason is None else CondensedJacobian, reason)


_EXPECTED: WeakKeyDictionary[Model, dict[bool, Choice]] = WeakKeyDictionary()


def expected_jacobian(model: Model, grid: Grid, unassembled: bool) -> Choice:
    """What `choose_jacobian` will say on any mesh like `grid`. It is not collective.

    Neither the mesh nor the order matters to it, so the form is written on a few cells.
    """
    known = _EXPECTED.setdefault(model, {})
    if unassembled not in known:
        equations = Equations(model, Domain(_few_cells(grid), MPI.COMM_SELF), 2)
        known[unassembled] = choose_jacobian(equations, unassembled)
    return known[unassembled]


def _few_cells(grid: Grid) -> Grid:
    """A cell of each region and of each wall, with nothing to join them."""
    facets = {name: each[:1] for name, each in grid.walls.items()}
    facets |= {name: grid.interfaces[name][0] for name in grid.cuts}  # they may have terms too
    inside = [grid.in_regions([name]).argmax() for name in grid.regions]
    cells = np.unique([*inside, *(cell for each in facets.values() for cell in each[:, 0])])
    return Grid(
        grid.cell,
        grid.degree,
        grid.nodes[cells],
        np.arange(grid.vertices[cells].size).reshape(len(cells), -1),
        {n: np.c_[np.searchsorted(cells, each[:, 0]), each[:, 1]] for n, each in facets.items()},
        regions=grid.regions,
        tags=None if grid.tags is None else grid.tags[cells],
        solids=grid.solids,
        axisymmetric=grid.axisymmetric,
    )


def new_jacobian(
    equations: Equations,
    layout: Layout,
    constraints: Constraints,
    method: Method | Unassembled,
    blocks: Mapping[str, Block],
    assembled: Callable[[list, np.ndarray, np.ndarray], np.ndarray],
    condense: bool = True,
) -> Jacobian:
    """The Jacobian that `choose_jacobian` names, or plain assembly if not `condense`."""
    parts = equations, layout, constraints
    kind, reason = Choice(AssembledJacobian, "it was asked for")
    if condense:
        kind, reason = choose_jacobian(equations, isinstance(method, Unassembled))
    if isinstance(method, Unassembled):
        if kind is HybridJacobian:
            return HybridJacobian(*parts)
        if kind is MatrixFreeJacobian:
            fields = blocks if method.diagonal else None
            return MatrixFreeJacobian(*parts, method.coarse, assembled, fields, method.stiff)
        method = method.assembled
    if kind is AssembledJacobian:
        logger.info("  plain assembly, because %s", reason)
        return AssembledJacobian(*parts, method)
    if reason is not None:
        logger.info("  the matrix is stored, because %s", reason)
    return CondensedJacobian(*parts, method)
