"""The `System` of equations with global unknowns, such as the pressure of a closed gas.

Each is carried by a linear field that has the same value at every vertex, so that snapshots,
checkpoints and transfers between meshes need not know of it. The linear solver holds that field
fixed, and a border supplies its one value and its one equation: the sum of the field's rows.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from dolfinx import fem

from fem_convection.discrete.kernels.cell_residuals import quick_residual
from fem_convection.discrete.system import FormSystem
from fem_convection.mesh.grid import connected_parts
from fem_convection.model.declaration import Field
from fem_convection.solvers.border import solved_small

_DIFFERENCE_STEP = 1e-6  # relative to the state


class GlobalSystem(FormSystem):
    """Call `border` before any other method."""

    def border(self, fields: Sequence[Field]) -> None:
        """Free these fields' unknowns, to move as one."""
        groups = [(row, each.by_cavity) for each in fields for row in self._groups(each)]
        self._uniform = np.array([row for row, _ in groups], float)
        self._of_cavity = np.array([by_cavity for _, by_cavity in groups])
        self._carriers = self._uniform.any(axis=0)
        self._vertices = self.total(self._uniform.sum(axis=1))
        self.fixed = self.fixed & ~self._carriers
        self._responses: dict[tuple[bool, bool], tuple[np.ndarray, np.ndarray]] = {}
        self._rows: dict[bool, np.ndarray] = {}
        self._base: np.ndarray | None = None  # the residual where the matrix was taken

    def _groups(self, field: Field) -> Iterator[np.ndarray]:
        """A mask of each set of the field's unknowns that share a value."""
        layout, domain = self._layout, self._layout.domain
        inside = domain.grid.in_regions(field.regions)
        labels = np.full(len(inside), -1)
        labels[inside] = connected_parts(domain.grid.vertices[inside]) if field.by_cavity else 0
        for label in np.unique(labels[inside]):
            mask = np.zeros(layout.cell_dofs.shape, dtype=bool)
            mask[labels[domain.cells] == label, self._equations.slots[field.name]] = True
            yield layout.marked(mask)

    def _sums(self, vector: np.ndarray) -> np.ndarray:
        return self.total(self._uniform @ vector)

    def _levelled(self, vector: np.ndarray) -> np.ndarray:
        """With each carrier's entries at their mean."""
        means = self._sums(vector) / self._vertices
        return np.where(self._carriers, means @ self._uniform, vector)

    def _assembled(self, forms: list[fem.Form]) -> np.ndarray:
        return self._levelled(super()._assembled(forms))

    def expect_many_residuals(self) -> None:
        if (quick := quick_residual(self._equations, self._layout, self.vector)) is not None:
            self._quick = lambda x, rate: self._levelled(quick(x, rate))

    def residual_gradient(
        self,
        x: np.ndarray,
        weights: np.ndarray,
        cells: np.ndarray | None = None,
        skipped: np.ndarray | None = None,
    ) -> np.ndarray:
        return super().residual_gradient(x, self._levelled(weights), cells, skipped)

    def constrained(self, x: np.ndarray) -> np.ndarray:
        return self._levelled(super().constrained(x))

    def consistent(self, x: np.ndarray) -> np.ndarray:
        if not self._of_cavity.any():
            return x
        x, own = self._levelled(x), self._uniform[self._of_cavity]
        here, above = (self.total(own @ self.residual(each)) for each in (x, x + own.sum(axis=0)))
        return np.asarray(x - here / (above - here) @ own)

    def noise(self) -> np.ndarray:
        return self._levelled(super().noise())

    def factorise(self, x: np.ndarray, shift: float = 0.0, rate: np.ndarray | None = None) -> None:
        self._responses, self._rows, self._base = {}, {}, None
        super().factorise(x, shift, rate)

    def _differenced(self, change: np.ndarray) -> np.ndarray:
        """A steady `jacobian` to six digits, which serve Newton's method and need no form."""
        at = self.factorised_at
        assert at is not None
        step = _DIFFERENCE_STEP / (self.norm(self.weights(at.x) * change) + 1e-30)
        if self._base is None:
            self._base = self.residual(at.x)
        return np.asarray((self.residual(at.x + step * change) - self._base) / step)

    def _product(self, change: np.ndarray, transpose: bool, rough: bool = False) -> np.ndarray:
        with self._factorised_with.restored():
            return self._differenced(change) if rough else self.jacobian(change, transpose)

    def _border(self, transpose: bool) -> np.ndarray:
        """The global equations' rows of the matrix, or of its transpose."""
        if transpose not in self._rows:
            self._rows[transpose] = np.array(
                [self._product(e, not transpose) for e in self._uniform]
            )
        return self._rows[transpose]

    def mass(self, rate: np.ndarray) -> np.ndarray:
        if self._of_cavity.any():
            # No disturbance changes a cavity's mass. One that did would give a false eigenvalue.
            rows, own = self._border(False)[self._of_cavity], self._uniform[self._of_cavity]
            rate = self._levelled(rate)
            rate = rate - self.total(rows @ rate) / self.total(np.sum(rows * own, axis=1)) @ own
        return super().mass(rate)

    def solve(
        self, load: np.ndarray, approximate: bool = False, transpose: bool = False
    ) -> np.ndarray:
        # A time step may be so short that its rounding would swamp a difference.
        steady = self.factorised_at is not None and not self.factorised_at.shift
        rough = approximate and steady and not transpose

        def bordered(change: np.ndarray) -> np.ndarray:
            if rough:
                return self._sums(self._product(change, False, rough))
            return self.total(self._border(transpose) @ change)

        if (kind := (transpose, rough)) not in self._responses:
            columns = (self._product(each, transpose, rough) for each in self._uniform)
            inner = [FormSystem.solve(self, each, False, transpose) for each in columns]
            responses = self._uniform - np.array(inner)
            self._responses[kind] = responses, np.array([bordered(each) for each in responses]).T
        responses, schur = self._responses[kind]
        solution = super().solve(load, approximate, transpose)
        left = self._sums(load) - bordered(solution)
        return np.asarray(solution + solved_small(schur, left) @ responses)
