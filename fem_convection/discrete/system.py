"""The solvers' `System`, made from UFL forms."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem, la
from ufl.algorithms import expand_derivatives, extract_coefficients, extract_type
from ufl.classes import Condition

from fem_convection.course import work_of
from fem_convection.discrete.constraints import Constraints
from fem_convection.discrete.couplings import Coupling, LinearisedCouplings
from fem_convection.discrete.equations import Equations, SavedConstants, derivative_by, jacobian_of
from fem_convection.discrete.kernels.cell_residuals import quick_residual
from fem_convection.discrete.kernels.compile import compiled_apart
from fem_convection.discrete.kernels.kernels import Kernels
from fem_convection.discrete.layout import Layout
from fem_convection.discrete.linalg.choice import Jacobian, new_jacobian
from fem_convection.discrete.linalg.matrix_free import MultigridJacobian
from fem_convection.discrete.potentials import Potential
from fem_convection.log import logger, timed
from fem_convection.model.names import VELOCITY
from fem_convection.model.rates import tested_components
from fem_convection.solvers.iterative import Unassembled
from fem_convection.solvers.linear import Direct, LinearSolver, Method, Remainder
from fem_convection.solvers.system import Block, Linearisation, System

_EXACT = 1e-10  # the share of its load that a solve for an eigenvalue leaves
_DIFFERENCE_STEP = 1e-4  # relative
_HUGE_SHIFT = 2.0**200  # leaves only the storage in the residual, to rounding


class FormSystem(System):
    """The residual of `equations`, with everything else derived from that one form.

    Attributes:
        condense: Whether to use the fast path, where it can serve the form.
        parameter: Any of `equations.symbols.parameters` may be put here.
    """

    def __init__(
        self,
        equations: Equations,
        layout: Layout,
        constraints: Constraints,
        couplings: Sequence[Coupling],
        blocks: Mapping[str, Block],
        parameter: str,
        method: Callable[[], Method | Unassembled],
    ) -> None:
        self._symbols = symbols = equations.symbols
        super().__init__(
            layout.comm,
            layout.domain.total,
            constraints.fixed,
            blocks,
            symbols.parameters[parameter],
            symbols.time,
        )
        self._equations, self._layout, self._constraints = equations, layout, constraints
        self._potentials = [Potential(equations, layout, *each) for each in symbols.potentials]
        self._couplings, self._method = [*couplings, *self._potentials], method
        self.condense = not self._potentials  # they act on the unknowns inside a cell too
        rows = symbols.rates.rows
        self.stores = tuple(n for n, test in symbols.test.items() if tested_components(test) & rows)
        self.steep = bool(self.stores or self._potentials)
        self._work = la.vector(layout.index_map)
        self._actions: dict[bool, tuple[list[fem.Form], fem.Function, fem.Constant]] = {}
        self._by_parameter: dict[fem.Constant, list[fem.Form]] = {}
        self._linear: Jacobian | None = None
        self._fallback: Callable[[], Method | str] | None = None
        self._exact: Callable[[bool], Method | None] | None = None
        self._stalled_before = self._plain_factors = False
        self._quick: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
        self.most_iterations = 0  # of any Krylov solve

    @cached_property
    def _residual(self) -> list[fem.Form]:
        return compiled_apart(self._equations.residual, self.comm)

    def _load(self, x: np.ndarray, rate: np.ndarray | None = None) -> None:
        self._symbols.state_function.x.array[:] = self._layout.with_ghosts(x)
        self._symbols.rate_function.x.array[:] = (
            0 if rate is None else self._layout.with_ghosts(rate)
        )
        for potential in self._potentials:
            potential.load(x)

    @timed("assembling residuals")
    def _assembled(self, forms: list[fem.Form]) -> np.ndarray:
        self._work.array[:] = 0
        for form in forms:
            fem.assemble_vector(self._work.array, form)
        self._work.scatter_reverse(la.InsertMode.add)
        return np.array(self._work.array[: self._layout.size])

    def expect_many_residuals(self) -> None:
        """Compile a faster kernel for them, if one can serve."""
        if type(self) is FormSystem:  # others add to what is assembled
            self._quick = quick_residual(self._equations, self._layout, self.vector)

    def _uncoupled(self, x: np.ndarray, rate: np.ndarray | None) -> np.ndarray:
        self._load(x, rate)
        if self._quick is None:
            return self._assembled(self._residual)
        return self._quick(x, np.zeros(len(x)) if rate is None else rate)

    def residual(self, x: np.ndarray, rate: np.ndarray | None = None) -> np.ndarray:
        coupled = (each.residual(x, float(self.time.value)) for each in self._couplings)
        return sum(coupled, self._uncoupled(x, rate))

    def differencing(self, shift: float) -> AbstractContextManager[None]:
        return self._symbols.rates.as_multiples(shift)

    def stored(self, x: np.ndarray, change: np.ndarray | None = None) -> np.ndarray:
        # The residual's own kernels serve, so nothing more is compiled.
        rate = None if change is None else _HUGE_SHIFT * change
        with self.differencing(_HUGE_SHIFT):
            return self._uncoupled(x, rate) / _HUGE_SHIFT

    def limited(self, x: np.ndarray, step: np.ndarray) -> np.ndarray:
        for potential in self._potentials:
            step = potential.limited(x, step)
        return step

    def vector(self, forms: list[fem.Form], x: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """The sum of some linear forms in the equations' functions, at this state and rate."""
        self._load(x, rate)
        return self._assembled(forms)

    def cell_residuals(
        self,
        cells: np.ndarray,
        x: np.ndarray,
        rate: np.ndarray | None,
        skipped: np.ndarray | None = None,
    ) -> np.ndarray:
        """What each of these cells and its walls add to the residual, without the couplings.

        `skipped` is a (cell, side) mask of walls to leave out.
        """
        self._load(x, rate)
        return self._in_cells(self._residual, cells, skipped)

    def _in_cells(
        self, forms: list[fem.Form], cells: np.ndarray, skipped: np.ndarray | None
    ) -> np.ndarray:
        vectors = np.zeros((len(cells), self._layout.cell_dofs.shape[1]))
        for form in forms:
            Kernels(form, self._layout, skipped).add_to(vectors, cells)
        return vectors

    def parameter_derivative(self, x: np.ndarray) -> np.ndarray:
        parameter = self.parameter
        if parameter not in self._by_parameter:
            form = derivative_by(self._equations.residual, parameter)
            self._by_parameter[parameter] = compiled_apart(form, self.comm)
        self._load(x)
        derivative = self._assembled(self._by_parameter[parameter])
        if (change := self._constraints.slope(parameter, float(self.time.value))) is None:
            return derivative
        # The walls' values move with the parameter too.
        step = _DIFFERENCE_STEP * (abs(float(parameter.value)) or 1 / self._largest(change))
        ahead, behind = (self.residual(x + h * change) for h in (step, -step))
        return np.asarray(derivative + (ahead - behind) / (2 * step))

    def _largest(self, values: np.ndarray) -> float:
        return float(self._layout.domain.largest(np.abs(values))) + 1e-100

    def _new_linear(self) -> Jacobian:
        parts, method = (self._equations, self._layout, self._constraints), self._method()
        self._plain_factors = isinstance(method, Direct) and not method.options.given
        if isinstance(method, Unassembled):
            self._fallback, self._exact = method.fallback, method.exact
        return new_jacobian(*parts, method, self.blocks, self.vector, self.condense)

    @timed("assembling Jacobians")
    def factorise(self, x: np.ndarray, shift: float = 0.0, rate: np.ndarray | None = None) -> None:
        if self._linear is None:
            self._linear = self._new_linear()
        self.factorised_at = at = Linearisation(x.copy(), shift, float(self.time.value), rate)
        self._factorised_with = SavedConstants([self.time, *self._symbols.parameters.values()])
        self._factorised_as = SavedConstants(self._symbols.rates.switches)
        self._load(x, rate)
        couplings = LinearisedCouplings(self._couplings, at.x, at.time)
        if not couplings.complete and isinstance(self._linear.solver, LinearSolver):
            self._linear.solver.remainder = Remainder(couplings.remainder, self._layout.size)
        self._linear.factorise(shift, couplings)
        self._count(factorisations=1)

    def _count(self, factorisations: int = 0, solves: int = 0) -> None:
        if self.course is not None and self._linear is not None:
            iterations = self._linear.solver.most_iterations
            iterative = isinstance(self._linear, MultigridJacobian) or iterations > 1
            factors, solve = work_of(self.sizes[1], self._layout.domain.grid.dimension, iterative)
            self.course.work += factorisations * factors + solves * solve * max(iterations, 1)

    def _action(self, transpose: bool) -> tuple[list[fem.Form], fem.Function, fem.Constant]:
        if transpose not in self._actions:
            symbols = self._symbols
            change, shift = fem.Function(symbols.space), symbols.constant(0.0)
            form = jacobian_of(self._equations.residual, symbols.functions, shift)
            if transpose:
                form = ufl.adjoint(expand_derivatives(form))
            forms = compiled_apart(ufl.action(form, change), self.comm)
            self._actions[transpose] = forms, change, shift
        return self._actions[transpose]

    def jacobian(self, change: np.ndarray, transpose: bool = False) -> np.ndarray:
        (form, function, shift), at = self._action(transpose), self.factorised_at
        assert at is not None
        self._load(at.x, at.rate)
        function.x.array[:], shift.value = self._layout.with_ghosts(change), at.shift
        coupled = (each.product(at.x, at.time, change, transpose) for each in self._couplings)
        with self._factorised_as.restored():
            return sum(coupled, self._assembled(form))

    def residual_gradient(
        self,
        x: np.ndarray,
        weights: np.ndarray,
        cells: np.ndarray | None = None,
        skipped: np.ndarray | None = None,
    ) -> np.ndarray:
        """That of weights·F at a steady `x`, or of its `cell_residuals`. It needs no matrix."""

        def assembled(forms: list[fem.Form]) -> np.ndarray:
            if cells is None:
                return self._assembled(forms)
            by_cell = np.zeros(self._layout.cell_dofs.shape)
            by_cell[cells] = self._in_cells(forms, cells, skipped)
            return self._layout.assembled(by_cell)

        forms, function, shift = self._action(transpose=True)
        self._load(x)
        function.x.array[:], shift.value = self._layout.with_ghosts(weights), 0.0
        gradient = assembled(forms)
        for each in self._couplings:
            if isinstance(each, Potential):
                gradient += each.slopes(x) * assembled(each.transposed_action(function))
            elif cells is None:
                gradient += each.product(x, float(self.time.value), weights, transpose=True)
        return gradient

    @cached_property
    def _storage(self) -> ufl.Form:
        # F is linear in the rate, so the rate itself can stand for the direction.
        rate = self._symbols.rate_function
        return expand_derivatives(ufl.derivative(self._equations.residual, rate, rate))

    @cached_property
    def _mass(self) -> list[fem.Form]:
        return compiled_apart(self._storage, self.comm)

    @property
    def constant_mass(self) -> bool:
        return not self.stores and self._symbols.state_function not in self._storage.coefficients()

    @property
    def affine(self) -> bool:
        return self._plain_factors and self._constant_jacobian

    @cached_property
    def _constant_jacobian(self) -> bool:
        symbols = self._symbols
        # A flow is nonlinear, and its form would be slow to look through.
        flows = VELOCITY in self._constraints.dofs
        if flows or self.steep or self._couplings or type(self) is not FormSystem:
            return False
        # A switch between two constants, as a thermostat is, leaves no trace in the Jacobian.
        switches = extract_type(self._equations.residual, Condition)
        if any(symbols.state_function in extract_coefficients(each) for each in switches):
            return False
        form = jacobian_of(self._equations.residual, symbols.functions, symbols.constant(1.0))
        form = expand_derivatives(form)
        varying = {*symbols.functions.values(), symbols.time, *symbols.parameters.values()}
        return not varying & {*form.coefficients(), *form.constants()}

    def mass(self, rate: np.ndarray) -> np.ndarray:
        assert self.factorised_at is not None
        self._load(self.factorised_at.x, rate)
        return self._assembled(self._mass)

    def solve(
        self, load: np.ndarray, approximate: bool = False, transpose: bool = False
    ) -> np.ndarray:
        if not approximate:
            self._consider_factors(many=False)
        assert self._linear is not None
        solution = self._linear.solve(load, self.forcing if approximate else _EXACT, transpose)
        self.most_iterations = max(self.most_iterations, self._linear.solver.most_iterations)
        self._count(solves=1)
        stalled = isinstance(self._linear, MultigridJacobian) and self._linear.stalled
        if not stalled or self._fallback is None:
            return solution
        if isinstance(direct := self._fallback(), str):
            # One Newton step may stall from a wild guess, which a shorter step avoids.
            self.failure = direct if self._stalled_before or not approximate else None
            self._stalled_before = True
            return solution
        logger.info("  the iterative solver has stalled, so the direct one takes over")
        self._change_to(direct)
        return FormSystem.solve(self, load, transpose=transpose)

    def expect_many_solves(self) -> None:
        self._consider_factors(many=True)

    def _consider_factors(self, many: bool) -> None:
        if self._exact is not None and (method := self._exact(many)) is not None:
            self._change_to(method)

    def _change_to(self, method: Method) -> None:
        """Factorise the same matrix by this method, which serves from now on."""
        at, self._method, self._exact = self.factorised_at, lambda: method, None
        assert at is not None and self._linear is not None
        self._linear.close()
        self._linear = None
        with self._factorised_with.restored(), self._factorised_as.restored():
            FormSystem.factorise(self, at.x, at.shift, at.rate)

    def constrained(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.fixed, self._constraints.values(float(self.time.value)), x)

    def consistent(self, x: np.ndarray) -> np.ndarray:
        """`x` with any unknown that its other fields fix, such as a closed gas's pressure."""
        return x

    def noise(self) -> np.ndarray:
        layout = self._layout
        count = layout.cell_dofs.shape[1]
        numbers = layout.domain.cells[:, None] * count + np.arange(count)
        # The far digits of a sine scatter like random numbers, but need no common generator.
        return layout.from_cells(np.sin(numbers * math.e) * 1e5 % 1 - 0.5)

    def release(self) -> None:
        """Free the factorisation; it is made again when next needed."""
        if self._linear is not None:
            self._linear.close()
        for coupling in self._couplings:
            coupling.release()
        self._linear = self.factorised_at = None
