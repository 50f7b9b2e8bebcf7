"""Error bars from solutions at rising order, and whether they meet the tolerance."""

from collections.abc import Mapping, Sequence

import numpy as np

from fem_convection.adapt import tuning
from fem_convection.case.words import split_name
from fem_convection.mesh.grid import Grid
from fem_convection.model.declaration import Accuracy
from fem_convection.model.model import Model
from fem_convection.model.names import RADIATION, VOLUME_FLOW
from fem_convection.postprocess.formulas import formula_sizes
from fem_convection.postprocess.lines import sample_sizes

type Values = Mapping[str, float]

_SPEEDS = ("u", "v", "w", "u_max_mid", "v_max_mid")
_LEVELS = (
    "{name}",
    "mean_{name}",
    "bulk_{name}",
    "excess_{name}",
    "outer_{name}",
    "{t}_max",
    "{t}_min",
    "{t}_mean",
)


def magnitudes(
    model: Model, values: Values, gap: float, spreads: Values, conducted: Values
) -> dict[str, float]:
    """What each quantity's error is relative to: itself, unless it is near zero by chance.

    `spreads` and `conducted` give each scalar's range, and what that would carry by diffusion.
    """

    def largest(*kinds: str) -> float:
        return max(
            (abs(v) for name, v in values.items() if split_name(name)[1] in kinds), default=0
        )

    energy = max(largest("kinetic_energy"), tuning.AT_REST_ENERGY / gap**2)
    speed, grid = np.sqrt(2 * energy), model.motion.grid
    passage = speed * gap ** (model.dimension - 1) * grid.girth(grid.centres).mean()
    floors = {
        **dict.fromkeys(_SPEEDS, max(speed, tuning.OF_FASTEST * largest(*_SPEEDS))),
        "kinetic_energy": tuning.AT_REST_ENERGY / gap**2,
        "pressure": largest("pressure") + tuning.OF_ITS_KIND * speed / gap,
        "psi_max": tuning.OF_ITS_KIND * passage,
        VOLUME_FLOW: max(largest(VOLUME_FLOW), tuning.OF_ITS_KIND * passage),
    }
    levels: dict[str, float] = {}
    for scalar in model.scalars:
        flows = [f"{scalar.substance}_{kind}" for kind in ("flow", "source", "storage")]
        passing = max(largest(*flows), tuning.OF_CONDUCTED * conducted[scalar.name])
        # A uniform fluid still differs from its surroundings, and rounding carries that difference.
        beyond = float(np.ptp(scalar.prescribed)) if scalar.ambients else 0.0
        passing = max(passing, tuning.OF_CONDUCTED * beyond * passage / speed / gap)
        floors |= dict.fromkeys(flows, tuning.OF_ITS_KIND * passing)
        floors[scalar.number] = tuning.OF_ITS_KIND * largest(scalar.number) + tuning.LEAST_NUMBER
        floors[f"{scalar.substance}_convected"] = tuning.OF_ITS_KIND * passing
        levels |= dict.fromkeys(map(scalar.named, _LEVELS), spreads[scalar.name])
    # A surface's net radiation is the difference of what it emits and absorbs, and may vanish.
    floors[RADIATION] = max(largest(RADIATION), floors["heat_flow"])
    if model.dimension == 3 and largest(RADIATION):
        # The rays' error in any wall's heat is relative to the largest exchange, not to its own.
        share = min(1.0, floors[RADIATION] / (largest("heat_flow") + 1e-300))
        floors["heat_flow"] = floors[RADIATION]
        floors["nusselt"] = max(floors["nusselt"], share * largest("nusselt"))
    sizes = {}
    for name, value in values.items():
        kind = split_name(name)[1]
        if kind in levels:
            sizes[name] = levels[kind] + tuning.OF_LEVEL * abs(value) + tuning.LEAST_SPREAD
        elif (declared := model.quantity(name)) is not None and declared.size is not None:
            usual = declared.size(speed, {n: s + tuning.LEAST_SPREAD for n, s in spreads.items()})
            sizes[name] = max(abs(value), tuning.OF_ITS_KIND * usual, 1e-300)
        else:
            sizes[name] = max(abs(value), floors.get(kind, 1e-300))
    return formula_sizes(model, values, sizes) | sample_sizes(values, floors | levels)


def _ratio(changes: Sequence[float]) -> float:
    return float(np.clip(changes[-1] / max(changes[-2], 1e-300), *tuning.RATIO_LIMITS))


def _slowness(changes: Sequence[float]) -> float:
    """From 0 where the fields converge fast, to 1 where they converge slowly."""
    return float(np.interp(_ratio(changes), tuning.SLOW_RATIOS, (0, 1)))


def error_bar(orders: Sequence[float], changes: Sequence[float], pointwise: bool = False) -> float:
    """The error left in the last of values at rising order, by the general rule.

    `changes` are the relative changes in the fields from each order to the next. Their ratio
    is a steadier guide to the rate than one quantity's differences, which cancel by chance.
    """
    last = abs(orders[-1] - orders[-2])
    if len(orders) == 2:
        return last
    # Integrals converge at twice the order of the fields.
    rate = _ratio(changes) ** (1 if pointwise else 2)
    expected = tuning.OF_EXPECTED_STEP * abs(orders[-2] - orders[-3]) * rate
    # Where the fields converge slowly the values wander, and a small last step means little.
    wander = tuning.OF_TWO_STEPS * abs(orders[-1] - orders[-3]) * _slowness(changes)
    return max(last, expected, wander) * max(
        tuning.LEAST_TAIL, tuning.TAIL_SAFETY * rate / (1 - rate)
    )


def _like_fitted_rectangles(grid: Grid, order: int) -> bool:
    plain = grid.rectangular and grid.base is grid and len(grid.regions) == 1
    plain = plain and not grid.axisymmetric
    return plain and grid.dimension == 2 and order >= tuning.FITTED_ORDER


def _rough(model: Model, grid: Grid) -> bool:
    motion = model.motion
    return bool(motion.through.openings or motion.marangoni or len(model.velocity_jumps(grid)))


def _beside_bed(model: Model) -> bool:
    return model.motion.viscous and len(model.motion.regions) > 1


def converges_fast(model: Model, grid: Grid) -> bool:
    """Whether one step from order to order is known to exceed all the later ones together."""
    bed = _beside_bed(model) and model.motion.porous
    return len(grid.base.edges) == 2 and not (_rough(model, grid) or bed or model.unfitted)


def steady_bar(
    model: Model,
    grid: Grid,
    order: int,
    orders: Sequence[float],
    changes: Sequence[float],
    pointwise: bool,
) -> float:
    """As `error_bar`, but with the weights that were fitted on this kind of case, if any were."""
    general = error_bar(orders, changes, pointwise)
    if len(orders) == 2 or not np.isfinite(orders).all():
        return general
    steps = abs(orders[-1] - orders[-2]), abs(orders[-2] - orders[-3])
    if model.declaration.kinked:
        # The quadrature meets the law's sharp bend wherever the flow stagnates, so values wander.
        unseen = changes[-1] ** (1 if pointwise else 2) * abs(orders[-1])
        return max(general, sum(steps), min(unseen, tuning.MOST_WANDER * sum(steps)))
    closed = model.motion.drive is None and not model.motion.through.openings and not model.unfitted
    if closed and _like_fitted_rectangles(grid, order):
        weights = tuning.RECTANGLE_POINT if pointwise else tuning.RECTANGLE_INTEGRAL
        return max(float(np.dot(weights, steps)), _slowness(changes) * general)
    if _rough(model, grid) and not pointwise:
        return max(float(np.dot(tuning.OPEN_INTEGRAL, steps)), general)
    if pointwise or grid.dimension == 3:
        return general
    if _beside_bed(model):
        return max(float(np.dot(tuning.BED_INTEGRAL, steps)), general)
    if not grid.base.edges:
        return max(float(np.dot(tuning.UNSTRUCTURED_INTEGRAL, steps)), general)
    return general


def corner_bar(order: int, last_step: float, exponent: float) -> float:
    """What higher orders would add to an integral, if its last step came from a corner's r^λ."""
    return float(tuning.COARSE_SAFETY * last_step / ((order / (order - 1)) ** (4 * exponent) - 1))


def coarse_bar(
    order: int,
    orders: Sequence[float],
    changes: Sequence[float],
    size: float,
    pointwise: bool,
    kind: str = "",
) -> float:
    """The error left on a mesh with no layers at its edges, where it falls as a power of the order.

    `changes` are as for `error_bar`, `size` is the quantity's magnitude, and `kind` its name
    without the place.
    """
    last, change = abs(orders[-1] - orders[-2]), changes[-1]
    if len(orders) > 2:
        expected = abs(orders[-2] - orders[-3]) * _ratio(changes) ** 2
        last = max(last, tuning.OF_EXPECTED_STEP * expected)
    share = max(tuning.COARSE_OF_CHANGE * change, tuning.COARSE_OF_SPEED * (kind in _SPEEDS))
    most = tuning.COARSE_MOST_CHANCE_AT_POINTS if pointwise else tuning.COARSE_MOST_CHANCE
    by_chance = min(share * change * size, most * last)
    return float(max(corner_bar(order, last, 0.25 if pointwise else 0.5), by_chance))


def two_order_bar(change: float, size: float, last: float, pointwise: bool) -> float:
    """The bar from one step, which may be small by chance. A given value never moves."""
    share = tuning.TWO_ORDERS_OF_CHANGE * change**2
    share = max(share, tuning.TWO_ORDERS_OF_CHANGE_POINT * change * pointwise)
    return max(tuning.TWO_ORDERS_SAFETY * last, min(share * size, tuning.COARSE_MOST_CHANCE * last))


def curved_misfit(grid: Grid, tolerance: float) -> float:
    """The relative error from how curved cells miss a drawn curve, which no order shows."""
    drawn = grid.degree > 1 and grid.dimension == 2 and not grid.polar
    return min(tuning.CURVED_MISFIT, tuning.CURVED_OF_TOLERANCE * tolerance) if drawn else 0.0


def newton_error(grid: Grid, order: int, last_step: float, tolerance: float) -> float:
    """The relative error that Newton's method leaves, whose last step was within `tolerance`."""
    if not _like_fitted_rectangles(grid, order):
        return tolerance
    return max(last_step, tuning.OF_NEWTON_TOLERANCE * tolerance, tuning.BAR_ROUNDING)


def main_tolerances(model: Model, values: Values, tolerance: float) -> dict[str, float]:
    """What an engineer is after who names no goal: the main flows, and the parts' temperatures."""
    held: dict[str, float] = {}
    grid, at_points = model.motion.grid, max(tolerance, tuning.MAIN_POINT_TOLERANCE)
    for scalar in model.scalars:
        flow, mean, peak = map(scalar.named, ("{substance}_flow", "{t}_mean", "{t}_max"))
        flows = {f"{flow}.{w}": abs(values.get(f"{flow}.{w}", 0.0)) for w in grid.walls}
        least = tuning.MAIN_FLOW * max(flows.values(), default=0.0)
        # Where the power is given, each wall's share of it is held relative to the whole.
        power = abs(values.get(scalar.named("{substance}_source"), 0.0))
        held |= {n: tolerance * max(1, power / size) for n, size in flows.items() if size > least}
        # Under a given flux, it is the wall's temperature that is not known.
        heated = (w for w in scalar.fluxes if w not in scalar.holding_walls)
        held |= {f"{scalar.named('mean_{name}')}.{wall}": tolerance for wall in heated}
        held |= {f"{mean}.{region}": tolerance for region in grid.regions}
        held |= {f"{peak}.{region}": at_points for region in grid.solids}
        held |= {name: at_points for name in values if split_name(name)[1] == scalar.name}
        if not (scalar.bounded or grid.solids):
            held[mean] = tolerance
    return {name: allowed for name, allowed in held.items() if name in values}


def shortfall(
    model: Model,
    errors: Mapping[str, float | None],
    sizes: Values,
    tolerance: float,
    held: Values | None = None,
) -> tuple[float, str]:
    """By what factor the worst quantity misses the tolerance, and its name.

    If some are `held`, each to a tolerance of its own, and have bars, then only they count.
    """
    error_ratio = [
        (error / (allowed * sizes[name]), name)
        for name, allowed in (held or {}).items()
        if (error := errors.get(name)) is not None
    ]
    if error_ratio:
        return max(error_ratio)
    error_ratio = [(0.0, "")]
    for name, error in errors.items():
        accuracy = (
            Accuracy.LOOSE if (declared := model.quantity(name)) is None else declared.accuracy
        )
        if error is not None and accuracy is not Accuracy.FREE:
            promised = accuracy is Accuracy.TIGHT and split_name(name)[0] != "amplitude."
            loose = max(
                tuning.POINT_LOOSENING * tolerance, np.sqrt(tolerance) / tuning.POINT_LOOSENING
            )
            allowed = tolerance if promised else loose
            error_ratio.append((error / (allowed * sizes[name]), name))
    return max(error_ratio)
