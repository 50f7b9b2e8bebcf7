"""A system whose Jacobian is taken once, at rest, so that its factors serve a whole run.

At rest nothing is carried, so each scalar can be solved for alone, and then the flow that they
drive. The matrix holds storage, diffusion, pressure and buoyancy. The steps treat whatever else
is in the residual explicitly. They decline equations in which anything else joins two fields at
rest, since that may be stiff.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise

import numpy as np
import ufl

from fem_convection.case.expression import evaluate, variables
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.discrete.kernels import block_products, point_kernel
from fem_convection.discrete.kernels.cell_residuals import CellResiduals
from fem_convection.discrete.kernels.compile import compiled_apart
from fem_convection.discrete.linalg.congruent_cells import kinds_of_cells
from fem_convection.discrete.linalg.dissection import Dissection
from fem_convection.discrete.linalg.jacobians import CellMatrices
from fem_convection.discrete.periodic.bordered_system import PeriodicSystem
from fem_convection.log import logger, timed
from fem_convection.model.model import Model
from fem_convection.model.names import TEMPERATURE

# The factors of other steps are kept up to this many bytes, since steps go back and forth.
_KEPT_BYTES, _USUAL_SHIFTS = 3e8, 4
# By dimension, the steps that are lost before new factors are made. By trial on the contests.
_FACTORISATION_STEPS = {2: 35, 3: 150}
# While factors are made, about so many matrices of the widest front's size are held.
_WORKING_MATRICES = 4
# So large a shift that the matrix is the mass, to rounding.
_HUGE_SHIFT = 2.0**100
# The laws are tried at this many uniform values, with a disturbance of this share of each range.
_LEVELS, _DISTURBANCE = 5, 1e-6
# Extrapolation of third order is stable while the true stiffness is 1/2 to 8/7 of the matrix's.
_MOST_OVER_MATRIX = 1.08
_ROUNDING = 1e-10  # of a matrix, relative to its largest entry


def drag_growth(model: Model) -> tuple[float, float] | None:
    """The least and the most that a unit of speed adds to the drag's slope, relative to its rest.

    Inertia holds a short step stable whatever the drag, so both are then zero. None if not known.
    """
    motion, problem = model.motion, model.motion.problem
    if not motion.quadratic_drag or motion.prandtl < math.inf:
        return 0.0, 0.0
    if motion.viscous or motion.forcing.nonlinear or variables(problem.viscosity) - {"T"}:
        return None
    rest = next(each.origin for each in model.declaration.fields if each.name == TEMPERATURE)
    viscosity = float(evaluate(problem.viscosity, temperature=rest))
    beds = map(problem.region, motion.regions)
    slopes = [2 * bed.forchheimer * each / viscosity for bed in beds for each in bed.permeability]
    return min(slopes), max(slopes)


def why_unsupported(discrete: Discretisation) -> str | None:
    """Why a matrix at rest cannot serve; None if it can."""
    if stiff := discrete.model.declaration.stiff:
        return stiff[0]
    if discrete.model.declaration.couplings:
        return "it has radiation or a contact resistance"
    if isinstance(discrete.system, PeriodicSystem) and discrete.system.held:
        return "it holds the net flow along a period"
    if drag_growth(discrete.model) is None:
        return "it has no inertia, and a drag whose growth with the speed is not known"
    if not discrete.system.constant_mass:
        return "what it stores is not linear in its fields"
    if discrete.system.steep:
        return "a conductivity has a narrow peak"
    return point_kernel.why_unsupported(discrete.equations)


def _confined(matrices: np.ndarray, slots: np.ndarray, negligible: float = 0.0) -> bool:
    """Whether these rows of the cells' matrices have entries only in the same columns."""
    largest = np.abs(matrices[:, slots]).max(axis=(0, 1), initial=0)
    others = np.delete(largest, slots).max(initial=0)
    return bool(others <= _ROUNDING * largest[slots].max() + negligible)


class _Group:
    """Fields that are solved for together, with their part of each kind of cell's matrix."""

    def __init__(
        self, discrete: Discretisation, names: list[str], kinds: int, single: bool
    ) -> None:
        equations, layout, system = discrete.equations, discrete.layout, discrete.system
        # The fields need not stand side by side among a cell's unknowns.
        self.slots, self.single = np.r_[*(equations.slots[name] for name in names)], single
        self.all_dofs = np.ascontiguousarray(layout.cell_dofs[:, self.slots], dtype=np.intc)
        size = self.all_dofs.shape[1]
        # The unknowns that diffuse, and those of a cell that are Lagrange multipliers.
        self.diffusing = np.zeros(layout.size, dtype=bool)
        self.multipliers = np.zeros(size, dtype=bool)
        self.parts: list[slice] = []  # of each element with a rate, among a cell's unknowns here
        self.fields, ends = 0, np.zeros(1, dtype=int)  # counts those that are no multiplier
        for name in names:
            ends = ends[-1] + np.cumsum([0, *(each.dim for each in equations.elements[name])])
            if system.blocks[name].floor == math.inf:
                self.multipliers[ends[0] : ends[-1]] = True
            else:
                self.fields += 1
                self.diffusing[system.blocks[name].dofs] = True
                self.parts += [slice(*pair) for pair in pairwise(ends)]
        self.stiffness = np.empty((kinds, size, size))
        self.masses = [np.empty((kinds, *[part.stop - part.start] * 2)) for part in self.parts]
        self.symmetric, self.scale = True, 1.0

    def take(self, kinds: slice, matrices: np.ndarray) -> None:
        self.stiffness[kinds] = matrices[:, *np.ix_(self.slots, self.slots)]
        own = self.stiffness[kinds]
        # The two products agree for a symmetric matrix, and hardly ever for another.
        probe = np.sin(np.arange(own.shape[1]) ** 2.0)
        right, left = own @ probe, probe @ own
        self.symmetric &= bool(np.abs(right - left).max() <= 1e-11 * np.abs(right).max())

    def take_masses(self, kinds: slice, matrices: np.ndarray) -> bool:
        """False if an element's equation holds the rate of another element."""
        alone = True
        for part, mass in zip(self.parts, self.masses, strict=True):
            slots = self.slots[part]
            mass[kinds] = matrices[:, *np.ix_(slots, slots)] / _HUGE_SHIFT
            # In a region where it has no rate, all that is left is its stiffness.
            alone &= _confined(matrices, slots, math.sqrt(_HUGE_SHIFT))
        return alone

    def rescale(self, scale: float) -> None:
        """Make the diffusion this many times that at rest."""
        self.stiffness[:, *np.ix_(~self.multipliers, ~self.multipliers)] *= scale / self.scale
        self.scale = scale

    def matrix(self, kinds: int | slice, shift: float) -> np.ndarray:
        matrix = self.stiffness[kinds].copy()
        for part, mass in zip(self.parts, self.masses, strict=True):
            matrix[..., part, part] += shift * mass[kinds]
        return matrix

    def pivots(self, shift: float) -> np.ndarray:
        """By kind, roughly what eliminating the others leaves on each multiplier's diagonal."""
        diagonal = np.abs(np.einsum("cii->ci", self.stiffness))
        for part, mass in zip(self.parts, self.masses, strict=True):
            diagonal[:, part] += shift * np.einsum("cii->ci", mass)
        inverse = np.divide(1, diagonal, out=np.zeros(diagonal.shape), where=diagonal > 0)
        rows = self.stiffness[:, self.multipliers]
        return np.asarray(np.einsum("cij,cij,cj->ci", rows, rows, inverse * ~self.multipliers))


class ImexSystem:
    """The residual, and solves with W = shift M + the Jacobian at rest. All is collective.

    Attributes:
        between_ranks: The size of the largest dense matrix that joins the ranks.
        factor_bytes: Those of one factorisation on all ranks.
        memory: The bytes that the first solve will take on all ranks.
        factorisation_steps: As `multistep.Imex` asks.
    """

    @timed("assembling Jacobians")
    def __init__(self, discrete: Discretisation) -> None:
        equations, layout = discrete.equations, discrete.layout
        self.system, self._discrete, self._layout = discrete.system, discrete, layout
        self._in_cells = CellResiduals(equations, layout)
        on_walls = equations.residual.integrals_by_type("exterior_facet")
        self._on_walls = compiled_apart(ufl.Form(on_walls), layout.comm)
        self._functions, self._rest = block_products.library(layout.comm), discrete.given()
        scalars = [scalar.name for scalar in discrete.model.scalars]
        self._first, self._kinds = kinds_of_cells(equations, layout)
        kinds = len(self._first)
        self._scalars = [_Group(discrete, [name], kinds, single=False) for name in scalars]
        # A solve need only give a step's correction, to far less than single precision. The
        # scalars keep double precision all the same, so that their balances close.
        others = [name for name in equations.elements if name not in scalars]
        flow = [_Group(discrete, others, kinds, single=True)] if others else []
        self._groups, fixed = self._scalars + flow, layout.with_ghosts(self.system.fixed)
        self._orders = [
            Dissection(layout, each.all_dofs, fixed, self._kinds) for each in self._groups
        ]
        self.between_ranks = max(each.between_ranks for each in self._orders)
        entries = [
            order.entries * (4 if group.single else 8)
            for order, group in zip(self._orders, self._groups, strict=True)
        ]
        self.factor_bytes = layout.domain.total(float(sum(entries)))
        cells = sum(a.nbytes for group in self._groups for a in (group.stiffness, *group.masses))
        work = (
            _WORKING_MATRICES
            * 8
            * (max(o.widest for o in self._orders) ** 2 + self.between_ranks**2)
        )
        self.memory = layout.domain.total(float(cells + work)) + self.factor_bytes
        price = _FACTORISATION_STEPS[discrete.grid.dimension]
        self.factorisation_steps = price, price * (_USUAL_SHIFTS * self.factor_bytes > _KEPT_BYTES)
        self._fixed, self._size = (
            np.flatnonzero(self.system.fixed),
            len(layout.with_ghosts(self._rest)),
        )
        self._solves: dict[float, list[Callable[[np.ndarray], None]]] = {}
        self._driving: block_products.Sweep | None = None
        self._complete = True  # whether W holds all of the Jacobian at rest

    @timed("assembling Jacobians")
    def _assemble(self) -> block_products.Sweep:
        """Take the cells' matrices, and return what moves the scalars' share of the flow's load."""
        cell_matrices = CellMatrices(self._discrete.equations, self._layout)
        members = np.split(np.argsort(self._kinds), np.cumsum(np.bincount(self._kinds))[:-1])
        symbols = self._discrete.equations.symbols
        symbols.state_function.x.array[:] = self._layout.with_ghosts(self._rest)
        symbols.rate_function.x.array[:] = 0
        time, self.system.time.value = float(self.system.time.value), 0.0
        flow, sweep = self._groups[-1], block_products.Sweep(self._functions)
        for kinds, matrices in cell_matrices(0.0, self._first):
            for group in self._groups:
                group.take(kinds, matrices)
            self._complete &= all(_confined(matrices, each.slots) for each in self._scalars)
            for group in self._scalars if flow not in self._scalars else ():
                driving = -matrices[:, *np.ix_(flow.slots, group.slots)]
                for cells, matrix in zip(members[kinds], driving, strict=True):
                    used = matrix.any(axis=1)
                    packed = sweep.packed(matrix[used].T, True)
                    for cell in cells if used.any() else ():
                        sweep.spread(packed, group.all_dofs[cell], flow.all_dofs[cell, used])
        for kinds, matrices in cell_matrices(_HUGE_SHIFT, self._first):
            for group in self._groups:
                self._complete &= group.take_masses(kinds, matrices)
        self._complete = not self._layout.domain.total(float(not self._complete))
        self.system.time.value = time
        return sweep

    def _ready(self) -> block_products.Sweep:
        if self._driving is None:
            self._driving = self._assemble()
        return self._driving

    def residual(self, x: np.ndarray, rate: np.ndarray) -> np.ndarray:
        residual = self._in_cells(x, rate)
        if self._on_walls:
            residual += self.system.vector(self._on_walls, x, rate)
        return residual

    def cover(self, ranges: Mapping[str, tuple[float, float]], drag: float = 0.0) -> float:
        """Fit the matrix to the laws over these ranges of the scalars.

        The flow's speed adds at most `drag` times its stiffness at rest.

        Returns the least share of the matrix's stiffness that the laws then have: zero if the
        matrix cannot serve.
        """
        self._ready()
        if not self._complete:
            logger.info("  implicit steps, because a term joins fields that are solved for apart")
            return 0.0
        system, least = self.system, 1.0
        noise = _DISTURBANCE * system.noise() * ~system.fixed
        states = [self._rest]
        for share in np.linspace(0, 1, _LEVELS):
            states.append(self._rest.copy())
            for name, (low, high) in ranges.items():
                states[-1][system.blocks[name].dofs] = low + share * (high - low)
        time, system.time.value = float(system.time.value), 0.0
        for group in self._groups:
            change = noise * group.diffusing
            energies = [
                system.dot(
                    change, self.residual(x + change, 0 * x) - self.residual(x - change, 0 * x)
                )
                for x in states
            ]
            shares = np.array(energies) / energies[0] if energies[0] else np.ones(1)
            most = float(shares.max()) + (0.0 if group in self._scalars else drag)
            scale = round(max(1.0, most / _MOST_OVER_MATRIX), 2)
            if group.fields > 1 and np.ptp(shares) > _MOST_OVER_MATRIX - 1:
                least = 0.0  # one scale cannot fit them all
            if scale != group.scale:
                group.rescale(scale)
                self._solves = {}
            least = min(least, float(shares.min()) / scale)
        system.time.value = time
        return least

    @timed("factorising")
    def _factorised(self, shift: float) -> list[Callable[[np.ndarray], None]]:
        driving, layout = self._ready(), self._layout
        logger.info("  factors for a shift of %.4g", shift)
        solves: list[Callable[[np.ndarray], None]] = []
        for group, order in zip(self._groups, self._orders, strict=True):
            by_cell = group.pivots(shift)[self._kinds]
            pivots = layout.summed(group.all_dofs[:, group.multipliers], by_cell)
            solves += [] if group in self._scalars else [driving]
            solves.append(
                order.factorised(
                    self._functions,
                    partial(group.matrix, shift=shift),
                    layout.with_ghosts(pivots),
                    group.symmetric,
                    group.single,
                )
            )
        return solves

    def solve(self, load: np.ndarray, shift: float) -> np.ndarray:
        """W⁻¹ load, which is zero at the fixed unknowns; NaN if W is singular."""
        if (solves := self._solves.pop(shift, None)) is None:
            while self._solves and (len(self._solves) + 1) * self.factor_bytes > _KEPT_BYTES:
                del self._solves[next(iter(self._solves))]
            solves = self._factorised(shift)
        self._solves[shift] = solves
        y = np.concatenate([load, np.zeros(self._size - len(load))])
        # The fixed unknowns' rows must not drive the flow, and what is driven into them is dropped.
        y[self._fixed] = 0
        for solve in solves:
            solve(y)
        y[self._fixed] = 0
        return y[: len(load)]

    def product(self, change: np.ndarray, shift: float) -> np.ndarray:
        """W times `change`, in the rows of the scalars."""
        layout, product = self._layout, np.zeros(len(change))
        for group in self._scalars:
            by_cell = layout.with_ghosts(change)[group.all_dofs, None]
            kinds = self._kinds
            moved = group.stiffness[kinds] @ by_cell
            for part, mass in zip(group.parts, group.masses, strict=True):
                moved[:, part] += shift * (mass[kinds] @ by_cell[:, part])
            product += layout.summed(group.all_dofs, moved)
        return product

    def forget(self) -> None:
        """Free the factors."""
        self._solves = {}
