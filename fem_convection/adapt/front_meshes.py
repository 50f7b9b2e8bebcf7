"""Finer and finer meshes for a case with a front, and the error bars that they give.

The front's width and the solid's drag follow the mesh, so results converge as a low power of the
resolution, whatever the order. The cells therefore shrink by a steady factor from level to level.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fem_convection.adapt import corners, refinement
from fem_convection.adapt.data_mesh import fitted_to_data
from fem_convection.case.words import split_name
from fem_convection.errors import NotSolvedError
from fem_convection.mesh import periodic
from fem_convection.mesh.grid import Grid
from fem_convection.mesh.lattice import redistributed, with_edges
from fem_convection.mesh.partition import Partition
from fem_convection.mesh.refinement.refine import refined
from fem_convection.mesh.snapshot import Snapshot
from fem_convection.model.front import melted, resolution
from fem_convection.model.names import EVENTS, LIQUID_FRACTION, STORED_ENERGY, TEMPERATURE
from fem_convection.postprocess.result import Result
from fem_convection.setup.setup import Setup

# All by trial, on Neumann's solution, a steady front, tin and octadecane.
_GROWTH, _LEAST_GROWTH = 1.5, 1.24  # of the resolution from level to level
_ORDER, _HIGHEST_UNSTRUCTURED, _HIGHEST_ON_FIXED_MESH = 3, 4, 8
# The least share of the most that a layer's cells multiply, where a front has been and elsewhere.
_AT_FRONT, _ELSEWHERE = 0.8, 0.35
_EVEN = (0.85, 1.25)  # the least and most density of even cells, over their mean
_UNIFORM = 1e-3  # nothing varies along an axis whose indicator is below this share of the worst
# Errors are taken to fall as a power of the resolution that is between these.
_SLOWEST, _FASTEST = 0.8, 1.2
_SAFETY, _OF_EARLIER = 1.35, 0.6
_LEAST_WITH_FLOW, _LEAST_AT_REST = 0.45, 0.1  # over the resolution
# With no tolerance given, a run that has become costly may stop at a bar of up to this.
LOOSEST = 0.1
# On the way to a steady flow, the error indicator may be this many times the usual.
ROUGHER = 4.0


def first_order(setup: Setup) -> int:
    grid, fixed = setup.grid, setup.case.solver.order
    if not setup.adaptive:
        return max(2, (fixed or 2) - 2)
    return fixed or (_ORDER if grid.edges and grid.dimension == 2 else 2)


def first_grid(setup: Setup) -> Grid:
    """In time a front may go anywhere, so the cells are more even than usual."""
    grid = setup.grid
    if grid.edges and setup.adaptive:
        widths = [np.diff(along) for along in grid.edges]
        grid = _lattice(setup, grid, [0.4 + 0.6 * each / each.mean() for each in widths])
    return corners.with_layers(setup, fitted_to_data(setup, grid))


def _lattice(setup: Setup, grid: Grid, wanted: Sequence[np.ndarray]) -> Grid:
    edges = []
    for axis, each in enumerate(wanted):
        least = periodic.FEWEST_CELLS if axis in periodic.periodic_axes(grid) else 1
        round_it = grid.polar and axis == 1
        edges.append(redistributed(grid, axis, each, math.pi / 4 if round_it else math.inf, least))
    return with_edges(grid, edges)


def at_front(setup: Setup, snapshot: Snapshot) -> np.ndarray:
    """Which of this rank's cells a front passes through."""
    liquid = melted(setup.model.declaration.fronts, snapshot, snapshot.fields[TEMPERATURE])[..., 0]
    return np.asarray((liquid.min(axis=1) < 0.8) & (liquid.max(axis=1) > 0.2))


def next_level(
    setup: Setup,
    partition: Partition,
    order: int,
    indicator: np.ndarray,
    swept: np.ndarray,
    even: bool = False,
) -> tuple[Grid, int]:
    """A finer level, with its cells drawn to those that are `swept` by a front.

    With `even`, those differ little in size, since the smallest would set an explicit step.
    """
    grid, fixed = partition.grid, setup.case.solver.order
    if not setup.adaptive:
        if order >= max(fixed or _HIGHEST_ON_FIXED_MESH, 3):
            raise NotSolvedError("the mesh is fixed, and a front needs finer and finer ones")
        return grid, order + 1
    if not grid.base.edges and not fixed and order < _HIGHEST_UNSTRUCTURED:
        return grid, order + 1
    whole, rough = refinement.on_base(partition, indicator)
    crossed = refinement.on_base(partition, swept[:, None].astype(float))[1]
    rough, crossed = whole.gathered(rough), whole.gathered(crossed)[:, 0] > 0
    least = _LEAST_GROWTH * resolution(grid, order)
    if grid.base.edges:
        shares, growth = _shares(setup, grid.base, rough, crossed, even), _GROWTH
        while (
            resolution(base := _lattice(setup, grid.base, [growth * s for s in shares]), order)
            < least
        ):
            growth *= 1.1
    else:
        marked = crossed | (rough.max(axis=1) > _ELSEWHERE**3 * rough.max())
        base = refined(grid.base, marked, setup.comm)
        if resolution(base, order) < least:
            base = refined(grid.base, np.ones(len(marked), dtype=bool), setup.comm)
        order -= not fixed and resolution(base, order - 1) >= least
    excess = refinement.corner_excess(setup, partition, indicator)
    return corners.with_layers(setup, fitted_to_data(setup, base), grid, excess), order


def _shares(
    setup: Setup, grid: Grid, rough: np.ndarray, crossed: np.ndarray, even: bool
) -> list[np.ndarray]:
    """By axis of a lattice, each layer's share of the new cells. Their mean is 1."""
    counts, shares = [len(along) - 1 for along in grid.edges], []
    for axis, count in enumerate(counts):
        worst, met = (
            np.moveaxis(each.reshape(counts), axis, 0).reshape(count, -1).max(axis=1)
            for each in (rough[:, axis], crossed)
        )
        if not setup.model.motion.effective_rayleigh and worst.max() < _UNIFORM * rough.max():
            shares.append(np.full(count, 1e-3 / count))
            continue
        share = np.maximum(np.cbrt(worst / (worst.max() + 1e-300)), _ELSEWHERE)
        share = np.maximum(share, _AT_FRONT * met)
        if even and met.any():
            widths = np.diff(grid.edges[axis])
            usual = widths * share[met].sum() / widths[met].sum()
            share = np.where(met, share.clip(*(each * usual for each in _EVEN)), share)
        shares.append(share / share.mean())
    return shares


def bar(values: Sequence[float], resolutions: Sequence[float]) -> float:
    """The error left in the last of the values at two or three rising resolutions."""
    last, growth = values[-1] - values[-2], resolutions[-1] / resolutions[-2]
    fall = growth**_SLOWEST
    if len(values) == 2:
        return float(_SAFETY * abs(last) / (fall - 1))
    # What the earlier step would have been, between levels as far apart as the last two.
    spacing = math.log(growth) / math.log(resolutions[-2] / resolutions[-3])
    before = (values[-2] - values[-3]) * spacing
    # Where the values have turned, errors of both signs are at work and no rate can be read.
    steady = last * before > 0
    fall = float(np.clip(before / last, fall, growth**_FASTEST)) if steady else growth
    # The last step may be small by chance.
    return float(
        max(_SAFETY * abs(last) / (fall - 1), _OF_EARLIER * abs(before) / 2 / (growth - 1))
    )


def at_least(setup: Setup, nodes: float, bar: float, size: float, floor: float = 0.0) -> float:
    """The `bar`, raised to a share of the quantity's `size`, unless that is a given value.

    The drag's error and the cells' have opposite signs, so their sum may pause as they fall.
    The share is at least `floor` over the resolution.
    """
    flows = setup.model.motion.effective_rayleigh > 0
    least = max(_LEAST_WITH_FLOW if flows else _LEAST_AT_REST, floor) / nodes
    return max(bar, least * size) if bar > 1e-11 * size else bar


def main_names(values: Mapping[str, float]) -> list[str]:
    """What the tolerance holds in time, if there is no goal."""
    kinds = (LIQUID_FRACTION, STORED_ENERGY, *EVENTS.values())
    return [name for name in values if name in kinds or split_name(name)[:2] == ("mean.", kinds[0])]


def stop_early(result: Result, tolerance: float, met: float) -> None:
    """Say in the result that it has met a wider tolerance than the default."""
    met = math.ceil(1000 * met) / 1000
    result.parameters["tolerance"] = met
    if result.case is not None:
        result.case = result.case.replace({"solver.tolerance": met})
    result.warnings.append(
        f"The main results are within {met:.1%}, and the run stopped there, since a finer mesh "
        f"would take several times as long. --tol {tolerance:g} goes on to {tolerance:.0%}."
    )
