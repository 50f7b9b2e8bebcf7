"""Joining a grid's periodic sides, and what can move along its periods."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fem_convection.mesh import interfaces, reference
from fem_convection.mesh.grid import Grid

# With fewer, two different edges would have the same two ends.
FEWEST_CELLS = 3
# A sine below this is zero.
PARALLEL = 1e-7


def periodic_axes(grid: Grid) -> list[int]:
    """The axes along which a lattice repeats."""
    return [int(np.argmax(np.abs(period))) for period in grid.periods]


def joined_lattice(grid: Grid, axes: Sequence[int], walls: Sequence[tuple[str, str]]) -> Grid:
    """An uncut lattice with its two ends along these axes made one. `walls` names all the ends."""
    shape = np.array([len(along) for along in grid.edges])
    shorter = shape - np.isin(np.arange(len(shape)), axes)
    steps = np.unravel_index(grid.vertices, shape.tolist())
    gone = {name for axis in axes for name in walls[axis]}
    spans = np.diag([np.ptp(along) for along in grid.edges])
    return replace(
        grid,
        vertices=np.ravel_multi_index(steps, shorter.tolist(), mode="wrap"),
        walls={name: facets for name, facets in grid.walls.items() if name not in gone},
        periods=tuple(tuple(spans[axis].tolist()) for axis in axes),
    )


def unrolled(grid: Grid) -> Grid:
    """The same cells with a vertex of its own on each periodic side. Those sides are in no wall."""
    if not grid.periods:
        return grid
    return replace(grid, vertices=unrolled_vertices(grid, slice(None)), periods=())


def unrolled_vertices(grid: Grid, cells: np.ndarray | slice) -> np.ndarray:
    """Numbers for these cells' vertices, which differ from one periodic side to the other."""
    vertices = grid.vertices[cells]
    if not grid.periods:
        return vertices
    copies = np.column_stack(
        [vertices.ravel(), grid.windings[cells].reshape(-1, len(grid.periods))]
    )
    return np.unique(copies, axis=0, return_inverse=True)[1].reshape(vertices.shape)


def seam(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The facets on periodic sides, as (facet, either cell, cell and side).

    With them come the whole numbers of each period that lead from the first side to the second.
    """
    pairs = np.concatenate([interfaces.inner_facets(grid), interfaces.cut_facets(grid)])
    corners = reference.facet_corners(grid.cell)[pairs[..., 1]]
    middles = grid.nodes[pairs[..., :1], corners].mean(axis=2)
    turns = grid.turns(middles[:, 1] - middles[:, 0])
    return pairs[turns.any(axis=1)], turns[turns.any(axis=1)]


def span(vectors: np.ndarray) -> np.ndarray:
    """Orthonormal rows with the same span as these. They are axes wherever axes will do."""
    if not len(vectors):
        return vectors
    _, sizes, rows = np.linalg.svd(vectors, full_matrices=False)
    rows = rows[sizes > PARALLEL * sizes[0]]
    axes = np.eye(vectors.shape[1])[np.sum(rows**2, axis=0) > 1 - PARALLEL**2]
    return axes if len(axes) == len(rows) else rows


def across(directions: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Orthonormal rows for what, in the span of `directions`, is square to all the `normals`."""
    if not len(directions) or not len(normals):
        return directions
    padded = np.vstack([normals @ directions.T, np.zeros((len(directions),) * 2)])
    _, sizes, rows = np.linalg.svd(padded, full_matrices=False)
    return span(rows[sizes < PARALLEL * np.sqrt(len(normals))] @ directions)


def normals_of(grid: Grid, facets: np.ndarray) -> np.ndarray:
    return grid.wall_rule(facets, 2).normals.reshape(-1, grid.dimension)


def uniform_directions(
    grid: Grid, regions: Sequence[object], walls: Sequence[object]
) -> np.ndarray:
    """Orthonormal directions along the periods in which no wall or region ever changes.

    `regions` and `walls` describe each of the grid's own. Those that are equal count as one.
    """
    directions = span(np.reshape(grid.periods, (-1, grid.dimension)))
    if not len(directions):
        return directions
    pairs, kinds = interfaces.inner_facets(grid), np.array([*map(regions.index, regions)])
    kinds = kinds[np.zeros(len(grid), dtype=int) if grid.tags is None else grid.tags]
    borders = pairs[kinds[pairs[:, 0, 0]] != kinds[pairs[:, 1, 0]], 0]
    described = list(zip(walls, grid.walls.values(), strict=True))
    surfaces = [np.concatenate([f for other, f in described if other == wall]) for wall in walls]
    surfaces += [grid.interfaces[name][:, 0] for name in grid.cuts]
    directions = across(directions, normals_of(grid, np.concatenate([*surfaces, borders])))
    # A surface that gives way to another has a rim, which must lie along the direction too.
    for facets in surfaces:
        directions = across(directions, _rim_normals(grid, facets))
    return directions


def _rim_normals(grid: Grid, facets: np.ndarray) -> np.ndarray:
    """Unit vectors that span all that is square to the rim of these facets."""
    corners = reference.facet_corners(grid.cell)[facets[:, 1]]
    ends = {2: [[0], [1]], 3: [[0, 1], [0, 2], [1, 2]], 4: [[0, 1], [0, 2], [1, 3], [2, 3]]}
    local = corners[:, ends[corners.shape[1]]]
    cells = facets[:, 0, None, None]
    rows = np.sort(np.concatenate(grid.vertices[cells, local]), axis=1)
    _, first, sharing = np.unique(rows, axis=0, return_index=True, return_counts=True)
    rim = np.concatenate(grid.nodes[cells, local])[first[sharing == 1]]
    along = rim[:, -1] - rim[:, 0]
    along /= np.linalg.norm(along, axis=1, keepdims=True) + 1e-300
    return (np.eye(grid.dimension) - along[:, None] * along[..., None]).reshape(-1, grid.dimension)


def channels(grid: Grid) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each body of fluid that runs on without end: its cells, and orthonormal ways that it runs."""
    if not grid.periods:
        return
    pairs, turns = seam(grid)
    wet = grid.fluid[pairs[..., 0]].all(axis=1)
    bodies, pieces = (interfaces.parts(each, grid.fluid) for each in (grid, unrolled(grid)))
    for body in np.unique(bodies[pairs[wet, 0, 0]]):
        own = wet & (bodies[pairs[:, 0, 0]] == body)
        links = np.unique(np.column_stack([pieces[pairs[own, :, 0]], turns[own]]), axis=0)
        # What no placing of the pieces accounts for is the loops that wind round a period.
        names = np.unique(links[:, :2])
        incidence = (links[:, :1] == names) * 1.0 - (links[:, 1:2] == names)
        loops = links[:, 2:] - incidence @ np.linalg.lstsq(incidence, links[:, 2:])[0]
        if len(loops := loops[np.abs(loops).max(axis=1) > 1e-9]):
            yield bodies == body, span(loops @ np.array(grid.periods))
