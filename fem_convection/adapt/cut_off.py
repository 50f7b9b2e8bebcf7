"""The error from cutting off the fluid round a part, found by cutting it off at half the distance.

Both flows have the same cells near the part, so the error of the mesh cancels in their difference.
The mixing of the far field in 3-D is judged alike, by a flow with less of it. Details of
a drawing that the cells leave out count too, by the share of the surface that they change.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from fem_convection.adapt import cost
from fem_convection.adapt.pseudo_transient import converged
from fem_convection.adapt.solution import Solution, measured
from fem_convection.case.surround import SURROUNDINGS
from fem_convection.case.words import split_name
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.mesh import interfaces
from fem_convection.mesh.grid import Grid
from fem_convection.mesh.lattice import with_edges
from fem_convection.model.plume import MIXING, plume_of
from fem_convection.out_of_memory import as_not_solved
from fem_convection.setup.added_errors import Bars
from fem_convection.setup.setup import Setup

type Values = Mapping[str, float]

# A difference is the whole error if that falls as one over the distance. This allows for less.
# A lattice needs none: its last cells shrink too, which about doubled the difference on a sink.
_SAFETY = 1.5
# The draught's weight and the power by which it falls, in the plane and in space. The powers are
# those of a laminar plume's intake. The weights are 1.5 times those of a cylinder and a sphere.
_DRAUGHT = {2: (0.2, 0.4), 3: (0.04, 1.0)}
# A quantity that moves by this many times less than the draught's effect is fixed by the case.
_MOST_CHANCE = 1000
# The factors on the mixing to try, until one is solved with so many factorisations.
_MIXINGS, _FACTORISATIONS = (0.6, 1.7), 3
# Newton's tolerance, as a share of the run's: the quantities settle well before the fields do.
_NEWTON_SHARE = {2: 1e-2, 3: 0.2}
# An iterative solver's first steps fall short: with 0.2 it found a quarter of the change on a sink.
_ITERATIVE_SHARE = 0.03
# The share of the tolerance that the mesh makes room for, at most.
_MOST_ROOM = 0.6
_UNKNOWN = (
    "The error bars leave out the effect of where the surroundings are cut off, since no flow was "
    "found with less of them. Double [geometry] surround, and compare."
)


class CutOff:
    """What the bars of one run gain. It is infinite where it is not known.

    Args:
        sizes: Gives the size of each quantity of a solution.
        missing: Gives the factor by which some bars miss the tolerance, and the worst's name.
    """

    def __init__(
        self,
        sizes: Callable[[Solution], dict[str, float]],
        missing: Callable[[Solution, Bars, dict[str, float]], tuple[float, str]],
    ) -> None:
        self._sizes, self._missing = sizes, missing
        self._errors: dict[str, float] = {}
        self._repeated = False

    def find(self, first: Solution) -> None:
        discrete, setup = first.discrete, first.discrete.setup
        if setup.mesh_file is None or not setup.mesh_file.survey.bodies or setup.preliminary:
            return
        sizes, misfit = self._sizes(first), setup.mesh_file.survey.misfit
        if setup.case.geometry.surround is None:
            self._errors = {n: misfit * sizes[n] for n in _barred(setup, first.values) if misfit}
            return
        setup.say("finding the effect of where the surroundings are cut off")
        tolerance = _tolerance(discrete, discrete.linear_work().get("linear_solver") == "iterative")
        others = [_unmixed(first, tolerance), _nearer(first, tolerance)]
        if None in others and _UNKNOWN not in setup.warnings:
            setup.warnings.append(_UNKNOWN)
        self._errors = _summed(discrete, first.values, sizes, others)

    def found_again(self, top: Solution, bars: Bars) -> bool:
        """Find them once more on a finer solution, if the first estimate misses the tolerance."""
        if not self._errors or self._repeated:
            return False
        discrete, sizes = top.discrete, self._sizes(top)
        if not worth_repeating(discrete, self.share(top, bars, sizes)[0]):
            return False
        self._repeated, tolerance = True, _tolerance(discrete, iterative=True)
        discrete.setup.say("finding the effect of the cut-off again, on the finer solution")
        with as_not_solved(discrete.setup.comm):
            if (unmixed := _unmixed(top, tolerance)) is None:
                return False
            if (nearer := _nearer(top, tolerance, few_solves=True)) is None:
                return False
            self._errors = _summed(discrete, top.values, sizes, [unmixed, nearer])
        return True

    def share(self, solution: Solution, bars: Bars, sizes: dict[str, float]) -> tuple[float, str]:
        """The most of the tolerance that these errors take, and in what."""
        if not self._errors:
            return 0.0, ""
        alone = self.joined({name: bar and 0.0 for name, bar in bars.items()})
        return self._missing(solution, alone, sizes)

    def joined(self, bars: Bars) -> dict[str, float | None]:
        """The bars with what they gain."""
        added = self._errors
        sums = {n: None if bar is None else bar + added.get(n, 0.0) for n, bar in bars.items()}
        return {n: bar if bar is not None and np.isfinite(bar) else None for n, bar in sums.items()}


def worth_repeating(discrete: Discretisation, share: float) -> bool:
    """Whether errors that take this share of the tolerance should be found again on this flow.

    At the first order the few cells far from a part in 3-D add their own error to them.
    """
    return share > 1 and MIXING in discrete.equations.symbols.parameters


def _barred(setup: Setup, values: Values) -> set[str]:
    return values.keys() - {"rolls", *setup.model.imbalances}


def _summed(
    discrete: Discretisation, values: Values, sizes: Values, others: list[Values | None]
) -> dict[str, float]:
    setup = discrete.setup
    assert setup.mesh_file is not None
    beyond, found = _probes_beyond(setup), {}
    safety = 1.0 if discrete.grid.edges else _SAFETY
    unseen = _draught(setup) + setup.mesh_file.survey.misfit
    for name in _barred(setup, values):
        moved = sum(abs(values[name] - each.get(name, np.inf)) for each in others if each)
        moved = np.inf if split_name(name)[2][1:] in beyond else moved
        found[name] = float(safety * moved + min(unseen * sizes[name], _MOST_CHANCE * moved))
    return found


def _draught(setup: Setup) -> float:
    """The relative effect of the air that the plume beyond the opening would draw past the part.

    It falls slowly with the distance, and a near opening, which cools the part, can hide it.
    """
    times, grid = setup.case.geometry.surround, setup.grid
    if not (times and setup.problem.rayleigh):
        return 0.0
    weight, power = _DRAUGHT[grid.dimension + grid.axisymmetric]
    return float(weight * (times / 2) ** -power / max(plume_of(setup.model.motion).layers, 1.0))


def shortfall(setup: Setup, own: float, share: float, name: str) -> float:
    """The mesh's `own` shortfall, when these errors take `share` of the tolerance in `name`.

    If they take most of it, a finer mesh would cost much and gain little, so the mesh's error
    need only be within the tolerance, or within these errors if they are larger.
    """
    times, start = setup.case.geometry.surround, "Cutting off the surroundings"
    setup.warnings[:] = [each for each in setup.warnings if not each.startswith(start)]
    if share <= _MOST_ROOM:
        return own / (1 - share)
    whole, own = own + share, own / max(share, 1.0)
    if times and own <= 1 < whole:
        mixed = MIXING in dict(setup.model.declaration.parameters)
        rest = " What comes from mixing the plume far above the part will stay." * mixed
        setup.warnings.append(
            f"{start} leaves a doubt of {share:.2g} times the tolerance in "
            f"{setup.goal.shown(name)}. That is in its error bar, which may therefore exceed the "
            f"tolerance. To narrow it, give [geometry] surround = {2 * times:g}.{rest}"
        )
    return own


def _tolerance(discrete: Discretisation, iterative: bool) -> float:
    share = min(_NEWTON_SHARE[discrete.grid.dimension], _ITERATIVE_SHARE if iterative else 1.0)
    return max(discrete.setup.tolerance * share, 1e-10)


def _unmixed(known: Solution, tolerance: float) -> Values | None:
    """The values with no mixing, by a straight line through those with a little less or more."""
    discrete, x, values = known.discrete, known.x, known.values
    if (mixing := discrete.equations.symbols.parameters.get(MIXING)) is None:
        return {}
    usual, solve = float(mixing.value), discrete.newton.solve
    try:
        for factor in _MIXINGS:
            mixing.value = factor * usual
            attempt = solve(x, tolerance, reuse=True, factorisations=_FACTORISATIONS)
            if attempt.converged:
                other = measured(discrete, attempt.x, attempt.residual).values
                return {n: v + (other.get(n, np.inf) - v) / (1 - factor) for n, v in values.items()}
    finally:
        mixing.value = usual
    return None


def _nearer(known: Solution, tolerance: float, few_solves: bool = False) -> Values | None:
    discrete = known.discrete
    setup, snapshot = discrete.setup, discrete.snapshot(known.x)
    discrete.release()
    grid = nearer_grid(setup, discrete.grid)
    nearer = cost.discretise(setup, grid, discrete.order, few_solves=few_solves)
    try:
        nearer.system.parameter.value = discrete.system.parameter.value
        attempt = converged(nearer, nearer.vector(snapshot), tolerance)
        return measured(nearer, attempt.x, attempt.residual).values if attempt.converged else None
    finally:
        nearer.release()


def _probes_beyond(setup: Setup) -> set[str]:
    low, high = _nearer_box(setup)
    slack = 1e-9 * (high - low)
    probes = setup.probes().items()
    return {name for name, at in probes if ((at < low - slack) | (at > high + slack)).any()}


def nearer_grid(setup: Setup, grid: Grid) -> Grid:
    """The grid with half as much fluid on each open side."""
    box = _nearer_box(setup)
    if not grid.edges:
        return _only(grid, ((grid.centres > box[0]) & (grid.centres < box[1])).all(axis=1))
    edges = []
    for along, breaks, ends in zip(grid.edges, grid.breaks, box.T, strict=True):
        inner = breaks[1:-1]
        # The part's own planes stay, and so does any that a case chooses by beyond the box.
        ends = np.where(np.abs(ends - along[[0, -1]]) < 1e-9 * np.ptp(along), along[[0, -1]], ends)
        low, high = ends[0] if ends[0] < inner[0] else along[0], along[-1]
        high = ends[1] if ends[1] > inner[-1] else high
        # An edge just short of a new end would leave a sliver.
        first = low + (inner[0] - low) / 4 * (low > along[0])
        last = high - (high - inner[-1]) / 4 * (high < along[-1])
        edges.append(np.unique([low, *along[(along > first) & (along < last)], high]))
    return with_edges(grid, edges)


def _nearer_box(setup: Setup) -> np.ndarray:
    assert setup.mesh_file is not None
    scale = setup.case.geometry.scale / setup.problem.scales.length
    return scale * np.array(setup.mesh_file.survey.nearer)


def _only(grid: Grid, kept: np.ndarray) -> Grid:
    """These cells, whose new sides are a part of the opening."""
    numbers = np.cumsum(kept) - 1

    def carried(facets: np.ndarray) -> np.ndarray:
        own = facets[kept[facets[..., 0]].reshape(len(facets), -1).all(axis=1)]
        return np.stack([numbers[own[..., 0]], own[..., 1]], axis=-1)

    pairs = interfaces.inner_facets(grid)
    sides = kept[pairs[..., 0]]
    parted = sides[:, 0] != sides[:, 1]
    opening = np.concatenate([grid.walls[SURROUNDINGS], pairs[parted][sides[parted]]])
    vertices = np.unique(grid.vertices[kept], return_inverse=True)[1]
    walls = {name: carried(each) for name, each in {**grid.walls, SURROUNDINGS: opening}.items()}
    plain = Grid(grid.cell, grid.degree, grid.nodes[kept], vertices.reshape(kept.sum(), -1), walls)
    return replace(
        plain,
        regions=grid.regions,
        tags=None if grid.tags is None else grid.tags[kept],
        interfaces={name: carried(each) for name, each in grid.interfaces.items()},
        cuts=grid.cuts,
        solids=grid.solids,
        axisymmetric=grid.axisymmetric,
    )
