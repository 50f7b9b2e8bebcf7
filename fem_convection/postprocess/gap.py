"""The gap across which heat passes, on which engineers take Ra and Nu."""

from collections.abc import Mapping

import numpy as np

from fem_convection.mesh.grid import Grid

_MOST_POINTS = 600
# Walls face each other if the distance between them varies by less than this share.
_EVEN = 0.03


def heated_gap(grid: Grid, values: Mapping[str, float]) -> float | None:
    """The fluid's width between the walls of the largest flows in and out, if they are parallel."""
    flows = {
        name: values.get(f"mean.heat_flow.{name}", values.get(f"heat_flow.{name}", 0.0))
        for name in grid.walls
    }
    first, second = (choose(flows, key=flows.__getitem__) for choose in (max, min))
    if not grid.fluid.any() or not flows[first] > 0 > flows[second]:
        return None
    rules = [grid.wall_rule(grid.walls[name], 9) for name in (first, second)]
    (points, normals), (others, facing) = (
        [each.reshape(-1, grid.dimension) for each in (rule.points, rule.normals)] for rule in rules
    )
    points, normals = (each[:: 1 + len(points) // 40] for each in (points, normals))
    others, facing = (each[:: 1 + len(others) // (20 * _MOST_POINTS)] for each in (others, facing))
    nearest = np.linalg.norm(points[:, None] - others, axis=2).argmin(axis=1)
    widths = np.sum((points - others[nearest]) * normals, axis=1)
    opposed = np.sum(normals * facing[nearest], axis=1) < _EVEN - 1
    if not opposed.all() or np.ptp(widths) > _EVEN * widths.mean():
        return None
    if grid.fluid.all():
        return float(widths.max())
    # Between panes, the fluid must be one plain layer.
    nodes = grid.nodes[grid.fluid]
    width = float(np.ptp(nodes @ normals[0]))
    flat = np.ptp(normals, axis=0).max() < 1e-6 and not grid.axisymmetric
    volume = grid.quadrature(2)[1][grid.fluid].sum()
    return width if flat and np.isclose(volume, np.ptp(nodes, axis=(0, 1)).prod(), atol=0) else None
