"""The semi-implicit system of a front whose latent heat is held at the nodes.

Its vectors have the enthalpy in the place of the temperature. The matrix conducts that as if it
were a temperature, which is too much at a node that melts, and so is stable (as in Douglas and
Dupont's Laplace-modified steps). The drag is in the matrix, and stays fixed until it is renewed.
"""

import numpy as np

from fem_convection.case.expression import evaluate
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.discrete.imex_system import ImexSystem
from fem_convection.discrete.linalg.jacobians import CellMatrices
from fem_convection.log import timed
from fem_convection.mesh import reference
from fem_convection.model.names import TEMPERATURE
from fem_convection.model.nodal_phases import DRAG_LIQUID, LIQUID, SPACING, UNDERCOOLING


class NodalEnthalpy(ImexSystem):
    """All is collective.

    Attributes:
        dofs: The temperature's unknowns.
        melting: Which of them are in a region that melts.
        spacing: The usual distance between those.
        fastest: The matrix's diffusivity over the liquid's.
    """

    def __init__(self, discrete: Discretisation) -> None:
        super().__init__(discrete)
        (self._phases,), part = discrete.model.declaration.nodal, discrete.domain.part
        self.dofs = discrete.system.blocks[TEMPERATURE].dofs
        self._by_cell = discrete.layout.cell_dofs[:, discrete.equations.slots[TEMPERATURE]]
        self._basis = reference.lagrange(part.cell, discrete.order)
        local, weights = part.quadrature(discrete.equations.degree - 2 * (part.degree - 1))
        volumes, capacity = weights @ reference.tabulate(self._basis, local), np.zeros(len(part))
        # A node on an axis has no volume but for rounding, and must melt like the rest.
        volumes = np.maximum(volumes, 1e-9 * volumes.max(axis=1, keepdims=True))
        for region, medium in discrete.model.temperature.media.items():
            capacity[part.in_regions([region])] = evaluate(medium.capacity)
        self._inside = part.in_regions(self._phases.front.regions)
        melts, stores = (self._summed(volumes * each[:, None]) for each in (self._inside, capacity))
        self._share, self.melting = melts / stores, melts > 0
        # By (cell, node, axis), the square of the nodes' mean spacing.
        self._squares = np.sum(part.jacobians(self._basis.points) ** 2, axis=2) / discrete.order**2
        closest = np.sqrt(self._squares[self._inside, 0].min(axis=1))
        length, count = discrete.domain.total(np.array([closest.sum(), len(closest)]))
        self.spacing = float(length / count)
        self._cell_matrices = CellMatrices(discrete.equations, discrete.layout)
        # The matrix must conduct at least as fast as the solid does.
        solid = 1 + self._phases.capacity * discrete.domain.largest(self._share)
        self.fastest = max(1.0, max(1.0, self._phases.conductivity) / float(solid))

    def _summed(self, by_cell: np.ndarray) -> np.ndarray:
        return self._layout.summed(self._by_cell, by_cell)[self.dofs]

    def _give(self, name: str, values: np.ndarray) -> np.ndarray:
        """Set a given field from its values at `dofs`, and return them by (cell, node)."""
        equations, whole = self._discrete.equations, np.zeros(self._layout.size)
        whole[self.dofs] = values
        by_cell = self._layout.with_ghosts(whole)[self._by_cell]
        function = equations.symbols.given_fields[name]
        function.x.array[function.function_space.dofmap.list[: len(by_cell)]] = by_cell
        equations.given[name] = by_cell[..., None]
        return np.asarray(by_cell)

    def with_enthalpy(self, x: np.ndarray) -> np.ndarray:
        """The vector of a state."""
        y = x.copy()
        y[self.dofs] = self._phases.enthalpy(x[self.dofs], self._share)
        return y

    def with_temperature(self, y: np.ndarray) -> np.ndarray:
        """The state of a vector."""
        x = y.copy()
        x[self.dofs] = self._phases.temperature(y[self.dofs], self._share)
        return x

    def liquid(self, y: np.ndarray) -> np.ndarray:
        """The liquid fraction at `dofs`."""
        temperature = self._phases.temperature(y[self.dofs], self._share)
        return np.asarray(self._phases.liquid(temperature) * self.melting)

    def show(self, x: np.ndarray) -> None:
        """Make the given fields those of this state, for measuring it."""
        self._give(LIQUID, self._phases.liquid(x[self.dofs]))
        self._give(UNDERCOOLING, self._phases.undercooling(x[self.dofs]))

    def residual(self, x: np.ndarray, rate: np.ndarray) -> np.ndarray:
        x = self.with_temperature(x)
        if self._phases.conductivity != 1:
            self._give(UNDERCOOLING, self._phases.undercooling(x[self.dofs]))
        return super().residual(x, rate)

    def _spacing(self, liquid: np.ndarray) -> np.ndarray:
        """That of the nodes at `dofs`, along the slope of a liquid fraction by (cell, node)."""
        points = self._basis.points
        slopes = np.einsum("cn,pan->cpa", liquid, reference.tabulate(self._basis, points, True))
        weights = (np.mean(slopes**2, axis=1, keepdims=True) + 1e-3) * self._inside[:, None, None]
        whole = self._summed(np.sum(weights + 0 * self._squares, axis=2))
        across = self._summed(np.sum(weights / self._squares, axis=2))
        return np.sqrt(np.divide(whole, across, out=np.ones(len(whole)), where=self.melting))

    @timed("assembling Jacobians")
    def hold_solid(self, liquid: np.ndarray) -> None:
        """Make the drag that of this liquid fraction at `dofs`."""
        equations = self._discrete.equations
        before = np.concatenate([equations.given[name] for name in (DRAG_LIQUID, SPACING)], axis=2)
        spacing = self._give(SPACING, self._spacing(by_cell := self._give(DRAG_LIQUID, liquid)))
        self.forget()
        if self._driving is None:
            self._ready()
            for group in self._scalars:
                group.rescale(self.fastest)
            return
        changed = (np.stack([by_cell, spacing], axis=2) != before).any(axis=(1, 2))
        cells, flow = np.flatnonzero(changed & self._inside), self._groups[-1]
        equations.symbols.state_function.x.array[:] = self._layout.with_ghosts(self._rest)
        equations.symbols.rate_function.x.array[:] = 0
        for batch, matrices in self._cell_matrices(0.0, cells):
            flow.stiffness[self._kinds[cells[batch]]] = matrices[:, *np.ix_(flow.slots, flow.slots)]
