"""Error bars for a model with artificial diffusion, whose effect falls only slowly with the order.

Comparing orders would show a small part of that effect. So it is measured apart, from the slope
of each quantity by the diffusion's weight, which takes one solve with the last factors.
"""

from collections.abc import Sequence

import numpy as np

from fem_convection.adapt.solution import Solution, measured
from fem_convection.model.names import STABILISATION

# The weight is lowered by this share, which is small enough for a linear change.
_STEP = 0.1
# Safety margins, which benchmarks/turbulent_cases.py checks. The factor on the whole effect;
# that on the last step from order to order, and for a value at a point; and that on the one before.
_OF_EFFECT, _OF_LAST, _OF_LAST_AT_POINT, _OF_EARLIER = 1.25, 1.5, 2.5, 0.5


def effects(solution: Solution) -> dict[str, float]:
    """What the diffusion adds to each quantity of a state that was just solved; or nothing."""
    discrete, x, values = solution.discrete, solution.x, solution.values
    weight, system = discrete.equations.symbols.parameters.get(STABILISATION), discrete.system
    if weight is None:
        return {}
    before, whole = system.residual(x), float(weight.value)
    weight.value = (1 - _STEP) * whole
    try:
        moved = x - system.solve(system.residual(x) - before, approximate=True)
        lower = measured(discrete, moved, system.residual(moved)).values
    finally:
        weight.value = whole
    return {name: (value - lower.get(name, value)) / _STEP for name, value in values.items()}


def bar(orders: Sequence[float], effect: float, pointwise: bool) -> float:
    """The error of the last of some values at rising order, given the diffusion's `effect`."""
    steps = np.abs(np.diff(orders))
    last = max(steps[-1], _OF_EARLIER * steps[0])
    return float((_OF_LAST_AT_POINT if pointwise else _OF_LAST) * last + _OF_EFFECT * abs(effect))
