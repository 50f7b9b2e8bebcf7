"""A first mesh with the thin cells on its walls that a model declares."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fem_convection.mesh import reference
from fem_convection.mesh.grid import Grid
from fem_convection.mesh.lattice import fewest_cells, holds_fluid, with_edges
from fem_convection.mesh.refinement.wall_layers import layered
from fem_convection.model.declaration import WallCells

# The fewest cells that would span the fluid without its layers, by dimension.
_ACROSS = {2: 5, 3: 3}
_LONGEST = 3.0  # in gaps
# In a rough lattice, the factors on the wall cells' thickness, on their growth, and on other cells.
_THICKER, _FASTER, _LONGER = 2.5, 2.0, 2.0


def with_wall_cells(grid: Grid, wanted: WallCells, keep_sizes: bool = False) -> Grid:
    """A lattice gets new edges; with `keep_sizes`, no cell grows. Any other grid is sliced."""
    if not grid.edges:
        return layered(grid, wanted.thickness(grid))
    return _graded(grid, wanted, keep_sizes)


def rough_lattice(grid: Grid, wanted: WallCells, keep_sizes: bool = False) -> Grid:
    """One with far fewer cells, that still has the layers on its walls."""
    rough = WallCells(
        lambda each: _THICKER * wanted.thickness(each),
        _FASTER * wanted.growth,
        _LONGER * wanted.at_ends,
    )
    return _graded(grid, rough, keep_sizes, _LONGER)


def _graded(grid: Grid, wanted: WallCells, keep_sizes: bool, longer: float = 1.0) -> Grid:
    thickness, edges = wanted.thickness(grid), list(grid.edges)
    for axis in range(1 if grid.polar else grid.dimension):
        firsts = _at_breaks(grid, thickness, axis, wanted.at_ends)
        edges[axis] = _along(grid, axis, firsts, wanted.growth, keep_sizes, longer)
    return with_edges(grid, edges)


def _at_breaks(grid: Grid, thickness: np.ndarray, axis: int, at_ends: float) -> np.ndarray:
    """The size of the cells beside each break of an axis."""
    edges, facing = grid.edges[axis], reference.outward_normals(grid.cell)[:, axis]
    layers = np.moveaxis(thickness.reshape(*(len(e) - 1 for e in grid.edges), -1), axis, 0)
    lower, upper = (
        layers[..., side].reshape(len(layers), -1).min(axis=1)
        for side in (facing.argmin(), facing.argmax())
    )
    sizes = np.minimum(np.append(lower, np.inf), np.append(np.inf, upper))
    ends = np.searchsorted(edges, replace(grid, tags=None).breaks[axis][1:-1])
    sizes[ends] = np.minimum(sizes[ends], at_ends)
    return sizes[np.searchsorted(edges, grid.breaks[axis])]


def _along(
    grid: Grid, axis: int, firsts: np.ndarray, growth: float, keep: bool, longer: float
) -> np.ndarray:
    old, breaks, wet = grid.edges[axis], grid.breaks[axis], holds_fluid(grid, axis)
    longest = min(np.diff(breaks)[wet].sum() / _ACROSS[grid.dimension], _LONGEST * grid.gap)
    pieces = []
    for (start, end), flows in zip(pairwise(breaks), wet, strict=True):
        if not flows:
            pieces.append(old[(old >= start) & (old < end)])
            continue
        # Crowded toward both ends, so that the integral below resolves any first size.
        at = start + (end - start) * (1 + np.tanh(np.linspace(-8, 8, 600)) / np.tanh(8)) / 2
        # Cells of this size form a geometric series that starts with the first.
        apart = np.abs(at[:, None] - breaks) + firsts / (growth - 1)
        limit = np.interp(at, (old[1:] + old[:-1]) / 2, np.diff(old)) if keep else longest
        density = 1 / np.minimum(math.log(growth) * apart.min(axis=1), longer * limit)
        passed = np.append(0, np.cumsum(np.diff(at) * (density[1:] + density[:-1]) / 2))
        count = max(math.ceil(passed[-1] - 0.3), fewest_cells(grid))
        pieces.append(np.r_[start, np.interp(np.arange(1, count) * passed[-1] / count, passed, at)])
    return np.concatenate([*pieces, breaks[-1:]])
