"""Which facets or cells meet a condition on position, and where it passes through them."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from fem_convection.case.expression import evaluate
from fem_convection.case.where import Condition
from fem_convection.mesh import reference
from fem_convection.mesh.grid import Grid

# A point this near to a comparison's edge, as a share of the domain's size, lies on it.
_ON_EDGE = 1e-5
# "x < 0.01" is meant for the side at x = 0, and not for strips of the floor and the roof too.
_WIDEST_SLACK = 0.0201
_IN_PART = 0.5


@dataclass
class Selection:
    """A condition, with the values at which the edges of its comparisons lie."""

    place: str
    condition: Condition
    scale: float  # from the grid's lengths to the condition's
    of_cells: bool
    edges: dict[int, float] = field(default_factory=dict)  # zero where not given

    def allow_slack(self, grid: Grid, facets: np.ndarray) -> float:
        """Move each edge onto a side of the domain that it was set just beside, to choose it.

        Returns the farthest move, as a share of the domain's size.
        """
        corners, farthest = _corners(grid, facets)[1], 0.0
        truths = self._truths(grid, facets)
        for number in range(len(truths)):
            values, slopes = self._margin(number, corners, grid)
            either = [
                self.condition.truth(
                    [*truths[:number], np.full(len(facets), own), *truths[number + 1 :]]
                )
                for own in (0.0, 1.0)
            ]
            reach = np.abs(slopes[:, 0]) @ grid.extent
            shares = np.abs(values[:, 0]) / np.where(reach > 0, reach, np.nan)
            along = np.ptp(values, axis=1) <= 0.1 * _ON_EDGE * reach
            sides = np.flatnonzero(along & (shares < _WIDEST_SLACK) & (either[0] != either[1]))
            if len(sides):
                nearest = sides[shares[sides].argmin()]
                self.edges[number] = float(values[nearest, 0])
                farthest = max(farthest, float(shares[nearest]))
        return farthest

    def truth(self, grid: Grid, items: np.ndarray) -> np.ndarray:
        """1, 0, or 0.5 for "in part", for each (cell, side), or each (cell,)."""
        return self.condition.truth(self._truths(grid, items))

    def crossings(self, grid: Grid, items: np.ndarray, number: int) -> tuple[np.ndarray, ...]:
        """Where one comparison's edge crosses the edges of the items that it decides.

        Returns the cells, the two corners of each edge, and the share of the way between them.
        """
        truths = self._truths(grid, items)
        items = items[(self.condition.truth(truths) == _IN_PART) & (truths[number] == _IN_PART)]
        local, points = _corners(grid, items)
        signs = self._signs(number, points, grid)
        pairs = np.array(list(combinations(range(local.shape[1]), 2)))
        item, pair = np.nonzero(signs[:, pairs].prod(axis=2) < 0)
        cells, (first, second) = items[item, 0], local[item[:, None], pairs[pair]].T
        start, end = reference.corners(grid.cell)[[first, second]]
        low, step = np.zeros(len(cells)), 1.0
        for _ in range(48 if len(cells) else 0):
            step /= 2
            table = reference.tabulate(grid.basis, start + (low + step)[:, None] * (end - start))
            at = np.einsum("en,eni->ei", table, grid.nodes[cells]) * self.scale
            value = evaluate(self.condition.comparisons[number].margin, at)
            low += step * (
                np.sign(value - self.edges.get(number, 0)) == signs[item, pairs[pair, 0]]
            )
        return cells, first, second, low

    def _margin(self, number: int, points: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """A comparison's margin, and its gradient in the grid's lengths."""
        tree, steps = self.condition.comparisons[number].margin, np.diag(1e-6 * grid.extent)
        values = evaluate(tree, points * self.scale)
        ahead, behind = (
            evaluate(tree, (points[..., None, :] + sign * steps) * self.scale) for sign in (1, -1)
        )
        slopes = np.nan_to_num((ahead - behind) / (2 * steps.diagonal()), posinf=0, neginf=0)
        return np.nan_to_num(values, nan=np.inf), slopes

    def _signs(self, number: int, points: np.ndarray, grid: Grid) -> np.ndarray:
        values, slopes = self._margin(number, points, grid)
        values = values - self.edges.get(number, 0.0)
        return np.sign(values) * (np.abs(values) > _ON_EDGE * (np.abs(slopes) @ grid.extent))

    def _truths(self, grid: Grid, items: np.ndarray) -> list[np.ndarray]:
        local, corners = _corners(grid, items)
        table = reference.tabulate(grid.basis, reference.corners(grid.cell)[local].mean(axis=1))
        middles = np.einsum("en,eni->ei", table, grid.nodes[items[:, 0]])
        truths = []
        for number, comparison in enumerate(self.condition.comparisons):
            signs, middle = self._signs(number, corners, grid), self._signs(number, middles, grid)
            values, slopes = self._margin(number, corners, grid)
            # On the edge itself, the comparison is taken as it was written.
            rounding = 1e-14 * np.sum(np.abs(slopes) * (np.abs(corners) + grid.extent), axis=2)
            room = 0.1 * _ON_EDGE * (np.abs(slopes) @ grid.extent)
            holds = (values < -rounding if comparison.strict else values <= room).all(axis=1)
            # A straight facet may stand for a curved edge, so there its middle does not count.
            on_edge = ~signs.any(axis=1) & ((middle == 0) | (not self.of_cells))
            on_edge &= (middle == 0) | (grid.degree == 1)
            signs = np.column_stack([signs, middle])
            met, failed = (signs < 0).any(axis=1), (signs > 0).any(axis=1)
            truths.append(np.where(on_edge, holds, np.where(met & failed, _IN_PART, met)))
        return truths


def _corners(grid: Grid, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The items' corners, as numbers within their cells and as points."""
    if items.shape[1] == 2:
        local = reference.facet_corners(grid.cell)[items[:, 1]]
    else:
        local = np.tile(np.arange(grid.vertices.shape[1]), (len(items), 1))
    return local, grid.nodes[items[:, :1], local]
