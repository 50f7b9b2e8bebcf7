"""The abrupt start of a gas whose density follows its temperature."""

import numpy as np

from fem_convection.discrete.discretisation import Discretisation
from fem_convection.discrete.equations import SavedConstants
from fem_convection.errors import NotSolvedError
from fem_convection.model.names import PRESSURE, TEMPERATURE, VELOCITY

# A gas meets the jump at its walls in these shares, which are powers of two; or in larger ones,
# if its density then changes by less than the third number in each.
_FIRST_SHARE, _LEAST_SHARE, _DENSITY_PER_SHARE = 1 / 8, 1 / 128, 0.05
# The last share is solved so closely, since the first step turns what it leaves into a flow. Each
# may lose the second share of the tolerance of the heat.
_START_TOLERANCE, _START_LEAK = 1e-6, 1e-4


def expanded(
    discrete: Discretisation, x: np.ndarray, time: float, lead: float, tolerance: float
) -> np.ndarray:
    """`x` once the gas has made room for what the walls heat or cool at once.

    That takes a flow of any speed on a mesh, but none in truth, so the flow is not kept.
    """
    system = discrete.system
    x, numbers = system.consistent(x), discrete.equations.symbols.parameters
    system.time.value = time
    flow = np.concatenate([system.blocks[name].dofs for name in (VELOCITY, PRESSURE)])
    jump = np.where(system.fixed, system.constrained(x) - x, 0.0)
    jump[flow] = 0
    # All at once, the gas would move by more than a cell can follow.
    assert discrete.model.density is not None
    largest = discrete.domain.largest(np.abs(jump[system.blocks[TEMPERATURE].dofs]))
    left, share = 1.0, 1.0
    while share > _FIRST_SHARE and (
        share * largest * abs(discrete.model.density.gas.expansion) > _DENSITY_PER_SHARE
    ):
        share /= 2
    with SavedConstants(numbers.values()).restored():
        if "prandtl" in numbers:  # at such a speed, inertia would defeat Newton's method
            numbers["prandtl"].value = 10 * discrete.grid.gap**2 / lead
        while left > 0:
            attempt = discrete.newton.solve(
                x + share * jump,
                _START_TOLERANCE if share >= left else max(tolerance, _START_TOLERANCE),
                factorisations=8,
                shift=2 / lead,
                base=x,
                stored=system.stored(x),
                constrain=False,
                leak=_START_LEAK * tolerance,
            )
            if attempt.converged:
                attempt.x[flow] = x[flow]
                x, left = attempt.x, left - share
            elif (share := share / 2) < _LEAST_SHARE:
                raise NotSolvedError(
                    "the gas cannot start so far from its walls' temperatures. Let these "
                    "change over a short time, or give an [initial] temperature that meets them"
                )
    return x
