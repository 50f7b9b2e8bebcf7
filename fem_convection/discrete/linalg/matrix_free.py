"""Linear solves for large systems, with a Jacobian that is applied and never stored."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property, partial

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_constants
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from fem_convection.case.functions import IN_C
from fem_convection.discrete.constraints import Constraints
from fem_convection.discrete.couplings import LinearisedCouplings
from fem_convection.discrete.equations import Equations, SavedConstants
from fem_convection.discrete.kernels.cell_residuals import CellResiduals
from fem_convection.discrete.kernels.compile import compiled_apart
from fem_convection.discrete.layout import Layout
from fem_convection.discrete.linalg.block_ilu import BlockILU
from fem_convection.discrete.linalg.jacobians import CellMatrices
from fem_convection.discrete.linalg.vertex_level import VertexLevel, lagrange_fields
from fem_convection.log import logger, timed
from fem_convection.solvers.iterative import CoarseLevel
from fem_convection.solvers.jacobi import Jacobi
from fem_convection.solvers.multigrid import Multigrid
from fem_convection.solvers.system import FORCING, Block

# Incomplete factors of a fast flow's matrix blow up unless its diagonal is raised by a share
# (Manteuffel). By trial on the cube: 0.05 to 0.1 serves at Ra = 1e7, and costs little at 1e5.
_BOOSTS = (0.08, 0.25, 0.7)
# With more iterations than this for each digit, the diagonal smoother costs more than they do.
_JACOBI_ITERATIONS = 25


class MultigridJacobian(ABC):
    """A matrix under multigrid, known by its products and by its cells' parts.

    Args:
        layout: Of the unknowns.
        fixed: Those that are left out.
        multipliers: Those that have no diagonal.
        coarse: The level below.
        dofs: The unknowns of each cell's matrix.
        boosts: The shares by which the smoother's diagonal is raised, until one serves.
    """

    def __init__(
        self,
        layout: Layout,
        fixed: np.ndarray,
        multipliers: np.ndarray,
        coarse: CoarseLevel,
        dofs: np.ndarray,
        boosts: tuple[float, ...],
    ) -> None:
        self._free, self._coarse = ~fixed, coarse
        with timed("building meshes and spaces"):
            transfer = coarse.interpolation(np.arange(layout.size))
            free = transfer.createVecLeft()
            free.array[:] = self._free
            transfer.diagonalScale(free)
            free.destroy()
        self._new_smoother = partial(BlockILU, layout, fixed, multipliers, dofs)
        self.solver = Multigrid(self._times, transfer)
        self._boosts = boosts
        self._jacobi: Callable[[], Jacobi] | None = None  # the first smoother to try

    @cached_property
    def _smoother(self) -> BlockILU:
        with timed("building meshes and spaces"):
            return self._new_smoother(self._couplings.matrices)

    def _factorise(self, batches: Iterable[tuple[slice, np.ndarray]]) -> None:
        self._sound = self._smoother.factorise(batches, self._boosts[0], self._couplings.matrices)
        self.solver.smoother.action = self._smoother

    @abstractmethod
    def _times(self, change: np.ndarray, transpose: bool) -> np.ndarray:
        """The product of the matrix or its transpose, with the couplings."""

    @abstractmethod
    def _batches(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Batches of cells with their matrices."""

    @timed("factorising")
    def _take(self, couplings: LinearisedCouplings, finite: bool) -> None:
        """Make the smoother and the coarse level for a new matrix."""
        self._couplings = couplings
        self._finite, self._sound, self.solver.stalled = finite, False, False
        if not finite:
            return
        if self._jacobi is None:
            self._factorise(self._coarse.reading(self._batches()))
        else:
            self._sound, self.solver.smoother.action = True, self._jacobi()
        self.solver.coarse.action = self._coarse.linearise(couplings.matrices)

    @property
    def stalled(self) -> bool:
        """Whether the last solve failed by the fault of the method, and not of its input."""
        return self.solver.stalled or (not self._sound and self._finite)

    def _solved(self, load: np.ndarray, tolerance: float, transpose: bool) -> np.ndarray:
        """The solution; NaN if it is not reached."""
        solve = partial(self.solver.solve, load * self._free, tolerance, transpose)
        if self._jacobi is not None and self._sound:
            most = round(-_JACOBI_ITERATIONS * math.log10(min(tolerance, FORCING)))
            solution = solve(most)
            if not self.stalled:
                return np.full(len(load), np.nan) if solution is None else solution
            logger.info("  the diagonal smoother is too slow, so incomplete factors take over")
            self._jacobi = None
            with timed("factorising"):
                self._factorise(self._batches())
        solution = solve() if self._sound else None
        while solution is None and self.stalled and self._boosts[1:]:
            self._boosts = self._boosts[1:]
            logger.info("  the smoother's diagonal is raised by %g", self._boosts[0])
            with timed("factorising"):
                self._factorise(self._batches())
            solution = solve() if self._sound else None
        return np.full(len(load), np.nan) if solution is None else solution

    def close(self) -> None:
        self.solver.close()
        self._coarse.release()
        self._jacobi = None
        self.__dict__.pop("_smoother", None)


class MatrixFreeJacobian(MultigridJacobian):
    """Products by sum factorisation, under multigrid.

    Args:
        equations: Those that the point kernel and `why_unsupported` accept.
        layout: Of their unknowns.
        constraints: Their fixed unknowns.
        coarse: The level below. By default it is the linear fields on the same mesh.
        assembled: Gives the sum of some linear forms, at a state and a rate.
        blocks: The fields, if the diagonal smoother is to be tried first.
        stiff: Whether to pass over the least boost.
    """

    def __init__(
        self,
        equations: Equations,
        layout: Layout,
        constraints: Constraints,
        coarse: CoarseLevel | None,
        assembled: Callable[[list, np.ndarray, np.ndarray], np.ndarray],
        blocks: Mapping[str, Block] | None = None,
        stiff: bool = False,
    ) -> None:
        symbols, self._layout, self._assembled = equations.symbols, layout, assembled
        self._equations, self._functions = (
            equations,
            (symbols.state_function, symbols.rate_function),
        )
        self._change, self._shift = fem.Function(symbols.space), symbols.constant(0.0)
        self._cell_matrices = CellMatrices(equations, layout)
        self._constants = [self._shift, *extract_constants(equations.residual)]
        # Both by whether they are transposed, and made when they are first needed.
        self._kernels: dict[bool, tuple[CellResiduals, list[fem.Form]]] = {}
        self._products: dict[bool, Callable[[np.ndarray], np.ndarray]] = {}
        self._compiled(False)
        fixed = constraints.fixed
        below = coarse or VertexLevel(layout, [*lagrange_fields(layout, constraints)], fixed)
        boosts = _BOOSTS[1:] if stiff else _BOOSTS
        super().__init__(layout, fixed, constraints.multipliers, below, layout.cell_dofs, boosts)
        if blocks and coarse:
            parts = blocks, constraints.multipliers, layout.domain.total, layout.comm.rank
            self._jacobi = partial(Jacobi, self._times, *parts)

    def factorise(self, shift: float, couplings: LinearisedCouplings) -> None:
        """Take the matrix at the present values of the equations' state, rate and constants."""
        self._at = x, _ = [each.x.array[: self._layout.size].copy() for each in self._functions]
        self._products, self._shift.value = {}, shift
        self._taken_with = SavedConstants(self._constants)
        self._take(couplings, bool(np.isfinite(self._layout.domain.total(float(x.sum())))))

    def _batches(self) -> Iterator[tuple[slice, np.ndarray]]:
        for function, values in zip(self._functions, self._at, strict=True):
            function.x.array[:] = self._layout.with_ghosts(values)
        return self._cell_matrices(float(self._shift.value))

    def _compiled(self, transpose: bool) -> tuple[CellResiduals, list[fem.Form]]:
        """The product's integrals over cells, and over walls."""
        if transpose not in self._kernels:
            action = _action(self._equations, self._change, self._shift, transpose)
            on_walls = ufl.Form(action.integrals_by_type("exterior_facet"))
            self._kernels[transpose] = (
                CellResiduals(self._equations, self._layout, action, self._change),
                compiled_apart(on_walls, self._layout.comm),
            )
        return self._kernels[transpose]

    def _times(self, change: np.ndarray, transpose: bool) -> np.ndarray:
        (in_cells, on_walls), change = self._compiled(transpose), change * self._free
        if transpose not in self._products:
            self._products[transpose] = in_cells.at(*self._at)
        product = self._products[transpose](change)
        if on_walls:
            self._change.x.array[:] = self._layout.with_ghosts(change)
            product += self._assembled(on_walls, *self._at)
        return np.asarray((product + self._couplings.times(change, transpose)) * self._free)

    def solve(self, load: np.ndarray, tolerance: float, transpose: bool = False) -> np.ndarray:
        self._compiled(transpose)  # not within PETSc, which would wrap a compiler's error
        with self._taken_with.restored():
            return self._solved(load, tolerance, transpose)


def _action(
    equations: Equations, change: ufl.Coefficient, shift: ufl.Constant, transpose: bool
) -> ufl.Form:
    """The Jacobian or its transpose times `change`, as a linear form."""
    symbols, integrals = equations.symbols, []
    test = ufl.TestFunction(symbols.space)
    for integral in equations.residual.integrals():
        integrand, direction = integral.integrand(), change
        if transpose:
            integrand, direction = ufl.replace(integrand, {test: change}), test
        by_state, by_rate = (
            ufl.derivative(integrand, each, direction)
            for each in (symbols.state_function, symbols.rate_function)
        )
        integrand = expand_derivatives(by_state + shift * by_rate)
        integrals += [] if integrand == 0 else [integral.reconstruct(integrand)]
    return ufl.Form(integrals)


def why_unsupported(equations: Equations) -> str | None:
    """Why the Jacobian of a form that takes the fast path has no product in C; None if it has."""

    def functions(expression: Expr) -> dict[str, Expr]:
        kinds = ufl.classes.MathFunction | ufl.classes.BesselFunction
        nodes = unique_pre_traversal(expression)
        return {type(node).__name__: node for node in nodes if isinstance(node, kinds)}

    # Each function is differentiated alone, which is far quicker than the whole form.
    argument = ufl.variable(equations.symbols.time)
    for integral in equations.residual.integrals_by_type("cell"):
        for node in functions(integral.integrand()).values():
            alone = node._ufl_expr_reconstruct_(*node.ufl_operands[:-1], argument)
            for kind in functions(alone + expand_derivatives(ufl.diff(alone, argument))):
                if kind not in IN_C:
                    return f"it uses {kind}"
    return None
