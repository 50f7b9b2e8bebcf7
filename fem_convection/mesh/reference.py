"""Polynomials and points on the reference cell."""

from functools import cache

import basix
import numpy as np
from basix.finite_element import FiniteElement

SIMPLICES = ("triangle", "tetrahedron")
# From so many points on, a product of bases along the axes is faster than basix.
_MANY_POINTS = 300


@cache
def lagrange(cell: str, degree: int, even: bool = False) -> FiniteElement:
    """The nodal basis of fields, or with `even` the evenly spaced one of geometry."""
    variant = basix.LagrangeVariant.equispaced if even else basix.LagrangeVariant.gll_warped
    return basix.create_element(basix.ElementFamily.P, basix.CellType[cell], degree, variant)


def tabulate(element: FiniteElement, points: np.ndarray, gradients: bool = False) -> np.ndarray:
    """A scalar basis at `points` (..., axis): (..., function), or (..., axis, function)."""
    flat = np.ascontiguousarray(points.reshape(-1, points.shape[-1]), dtype=float)
    if len(flat) >= _MANY_POINTS and not gradients and is_product(element):
        return _by_products(element, flat).reshape(*points.shape[:-1], element.dim)
    table = element.tabulate(1 if gradients else 0, flat)[..., 0]
    if not gradients:
        return table[0].reshape(*points.shape[:-1], element.dim)
    return table[1:].transpose(1, 0, 2).reshape(*points.shape, element.dim)


def is_product(element: FiniteElement) -> bool:
    """Whether it is a continuous Lagrange element on a quadrilateral or a hexahedron."""
    boxes = basix.CellType.quadrilateral, basix.CellType.hexahedron
    nodal = element.family == basix.ElementFamily.P and not element.discontinuous
    return nodal and element.cell_type in boxes


def factor(element: FiniteElement) -> FiniteElement:
    """The basis along one axis, of an element that `is_product`."""
    even = element.lagrange_variant == basix.LagrangeVariant.equispaced
    return lagrange("interval", element.degree, even)


def by_axes(element: FiniteElement) -> np.ndarray:
    """The element's function for each product of its `factor`s, with the last axis fastest."""
    nearest = np.abs(element.points[..., None] - factor(element).points[:, 0]).argmin(axis=2)
    return np.lexsort(nearest.T[::-1])


def _by_products(element: FiniteElement, points: np.ndarray) -> np.ndarray:
    table = np.ones((1, len(points)))
    for along in points.T:
        values = tabulate(factor(element), along[:, None]).T.copy()
        table = (table[:, None] * values).reshape(-1, len(points))
    return table[np.argsort(by_axes(element))].T.copy()


@cache
def corners(cell: str) -> np.ndarray:
    return np.asarray(basix.geometry(basix.CellType[cell]), dtype=float)


@cache
def facet_corners(cell: str) -> np.ndarray:
    """The local vertices of each facet."""
    return np.array(basix.topology(basix.CellType[cell])[-2])


@cache
def outward_normals(cell: str) -> np.ndarray:
    return np.asarray(basix.cell.facet_outward_normals(basix.CellType[cell]))


@cache
def cell_rule(cell: str, degree: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = basix.make_quadrature(basix.CellType[cell], degree)
    return np.asarray(points), np.asarray(weights)


@cache
def facet_rule(cell: str, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Quadrature points (facet, point, axis) in the cell, and weights (facet, point)."""
    facet = {"tetrahedron": "triangle", "hexahedron": "quadrilateral"}.get(cell, "interval")
    points, weights = cell_rule(facet, degree)
    ends = corners(cell)[facet_corners(cell)]
    spans = ends[:, 1 : 1 + points.shape[1]] - ends[:, :1]
    areas = np.sqrt(np.linalg.det(spans @ spans.transpose(0, 2, 1)))
    return ends[:, :1] + points @ spans, areas[:, None] * weights


def clamp(cell: str, points: np.ndarray) -> np.ndarray:
    """Points moved into the reference cell."""
    points = np.clip(points, 0, 1)
    if cell in SIMPLICES:
        points = points / np.maximum(points.sum(axis=-1, keepdims=True), 1)
    return points


def vertex_labels(vertices: np.ndarray) -> np.ndarray:
    """A random whole number for each vertex, the same in every run."""
    return np.random.default_rng(0).integers(
        2**63, size=vertices.max(initial=0) + 1, dtype=np.uint64
    )


def shared_numbers(cell: str, vertices: np.ndarray, divisions: int) -> np.ndarray:
    """Numbers for each cell's evenly spaced points, equal where neighbours share a point."""
    # A point is a whole-number blend of its vertices, so a blend of random labels names it.
    blend = tabulate(lagrange(cell, 1), lagrange(cell, divisions, True).points)
    weights = np.rint(blend * divisions ** corners(cell).shape[1]).astype(np.uint64)
    _, first, numbers = np.unique(
        vertex_labels(vertices)[vertices] @ weights.T, return_index=True, return_inverse=True
    )
    return np.argsort(np.argsort(first))[numbers].reshape(len(vertices), len(weights))


@cache
def subdivision(cell: str, divisions: int) -> np.ndarray:
    """Small cells that tile the cell, as indices of its evenly spaced points."""
    from itertools import permutations, product

    steps = np.rint(lagrange(cell, divisions, True).points * divisions).astype(int)
    index = {tuple(step): number for number, step in enumerate(steps)}
    dimension = steps.shape[1]
    origins = np.array(list(product(range(divisions), repeat=dimension)))
    if cell not in SIMPLICES:
        pieces = origins[:, None] + corners(cell).astype(int)
    else:
        # Kuhn's simplices tile the ordered region x ≥ y ≥ z, which shears onto the cell.
        walks = np.cumsum(np.eye(dimension, dtype=int)[list(permutations(range(dimension)))], 1)
        walks = np.pad(walks, ((0, 0), (1, 0), (0, 0)))
        ordered = (origins[:, None, None] + walks).reshape(-1, dimension + 1, dimension)
        pieces = -np.diff(ordered, axis=-1, append=0)
        pieces = pieces[(pieces >= 0).all(axis=(1, 2))]
    return np.array([[index[tuple(point)] for point in piece] for piece in pieces])
