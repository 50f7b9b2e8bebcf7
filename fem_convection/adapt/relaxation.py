"""A steady flow by ever longer steps in pseudo-time, for a model that declares a `Relaxation`.

Each step is one of Newton's iterations on a backward Euler step. Its length is chosen by how much
the last one changed the fields. The flow is first found with extra artificial diffusion, which is
then taken away as far as the flow stays steady. What is left counts in the error bars.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from dolfinx import fem

from fem_convection.adapt import cost
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.errors import NotSolvedError
from fem_convection.log import logger
from fem_convection.mesh import reference
from fem_convection.mesh.grid import Grid
from fem_convection.model.names import CALMING, LAG, OFFSET, VELOCITY
from fem_convection.setup.setup import Setup

# All by trial on benchmarks/turbulent_cases.py.
# Shifts, which are one over a step, in the model's rate: the first from rest, the first from a
# like flow, that below which the lag fades, and that below which a step counts as Newton's.
_FROM_REST, _FROM_LIKE, _FADING, _STEADY = 3.0, 0.03, 0.3, 1e-3
# The relative change that a step aims for, at which it is undone, and at which the steps end.
AIM, UNDONE, _SETTLED = 0.25, 0.55, 5e-3
# The most steps from rest, from a like flow, and on trial with less diffusion.
_MOST_FROM_REST, _MOST_FROM_LIKE, _MOST_ON_TRIAL = 45, 20, 12
# The amounts of extra diffusion, and which of them is tried first.
_CALMINGS, _FIRST = (0.0, 0.3, 0.6, 1.0, 1.6, 2.5), 3
# In a costly 3-D case at this tolerance or a looser one, this much is kept. With less, a higher
# order may find eddies that never settle, and each trial takes minutes.
_KEPT_FROM, _KEPT = 0.1, 0.6
# The first shift at a higher order in 3-D, where the flow changes more than in a plane.
_FROM_LOWER = 0.1
# A change in velocity is judged against at least this share of the expected speed.
_LEAST_SPEED = 0.03


def first_flow(setup: Setup, grid: Grid, order: int) -> tuple[Discretisation, np.ndarray]:
    """The steady flow on this grid. In 3-D, the long way from rest is taken on a rough one."""
    rough, known = cost.rough_grid(setup, grid), None
    for each in (grid,) if rough is None else (rough, grid):
        discrete = cost.discretise(setup, each, order)
        discrete.system.parameter.value, x = setup.control.target, None
        if known is not None:
            guess = discrete.vector(known[0])
            prepare_for(discrete, guess, known[1])
            if (x := relaxed(discrete, guess)) is not None and calming_of(discrete) <= known[1]:
                x = _least_calmed(discrete, x)
        x = from_rest(discrete) if x is None else x
        if x is not None and each is grid:
            return discrete, x
        known = None if x is None else (discrete.snapshot(x), calming_of(discrete))
        discrete.release()
    raise NotSolvedError("the mean flow keeps changing, even with extra damping")


def from_rest(discrete: Discretisation) -> np.ndarray | None:
    """The steady flow that the case's start leads to; None if the steps do not settle."""
    (relaxation,), calming = discrete.model.declaration.relaxation, _calming(discrete)
    start = discrete.snapshot(discrete.initial())
    fields = {**start.fields, **relaxation.start(discrete.equations.given)}
    rest = discrete.vector(replace(start, fields=fields))
    for amount in _CALMINGS[_FIRST:]:
        calming.value = amount
        if (x := _stepped(discrete, rest, _FROM_REST, _MOST_FROM_REST)) is not None:
            return _least_calmed(discrete, x)
    return None


def relaxed(discrete: Discretisation, guess: np.ndarray) -> np.ndarray | None:
    """The steady flow near `guess`, with more diffusion if it needs that; None if there is none."""
    calming = _calming(discrete)
    shift = _FROM_LOWER if discrete.grid.dimension == 3 and discrete.order > 2 else _FROM_LIKE
    for amount in [each for each in _CALMINGS if each >= calming.value][:3]:
        calming.value = amount
        if (x := _stepped(discrete, guess, shift, _MOST_FROM_LIKE)) is not None:
            return x
    return None


def calming_of(discrete: Discretisation) -> float:
    """The extra diffusion that its flow has needed."""
    return float(_calming(discrete).value) if discrete.model.declaration.relaxation else 0.0


def prepare_for(discrete: Discretisation, guess: np.ndarray, calming: float) -> None:
    """Set the parameters for a flow like `guess`, if the model declares a `Relaxation`."""
    if discrete.model.declaration.relaxation:
        _calming(discrete).value = max(calming, _least_calming(discrete.setup))
        centre(discrete, guess)


def copy_parameters(source: Discretisation, to: Discretisation) -> None:
    """Give a like discretisation the parameters that the steps have left in `source`."""
    for name, constant in source.equations.symbols.parameters.items():
        if name == CALMING or name.startswith(OFFSET):
            to.equations.symbols.parameters[name].value = constant.value


def centre(discrete: Discretisation, x: np.ndarray) -> None:
    """Tell the model each scalar's mean over the fluid."""
    part, by_cell = discrete.domain.part, discrete.layout.by_cell(x)
    local, weights = part.quadrature(discrete.order)
    table = reference.tabulate(reference.lagrange(part.cell, discrete.order), local)
    shares = weights * part.fluid[:, None] @ table
    for scalar in discrete.model.scalars:
        values = by_cell[:, discrete.equations.slots[scalar.name]]
        held, volume = discrete.domain.total(np.array([np.sum(shares * values), shares.sum()]))
        offset = discrete.equations.symbols.parameters[OFFSET + scalar.name]
        offset.value = held / volume - scalar.reference


def _calming(discrete: Discretisation) -> fem.Constant:
    return discrete.equations.symbols.parameters[CALMING]


def _least_calming(setup: Setup) -> float:
    loose = setup.grid.dimension == 3 and setup.tolerance >= _KEPT_FROM
    return _KEPT if loose and cost.costly(setup, setup.grid, 3) else 0.0


def _least_calmed(discrete: Discretisation, x: np.ndarray) -> np.ndarray:
    calming, least = _calming(discrete), _least_calming(discrete.setup)
    for amount in [each for each in reversed(_CALMINGS) if least <= each < calming.value]:
        before, calming.value = float(calming.value), amount
        if (less := _stepped(discrete, x, _STEADY, _MOST_ON_TRIAL, loose=amount > least)) is None:
            prepare_for(discrete, x, before)
            break
        x = less
    return x


def _stepped(
    discrete: Discretisation, guess: np.ndarray, shift: float, most: int, loose: bool = False
) -> np.ndarray | None:
    setup, (relaxation,) = discrete.setup, discrete.model.declaration.relaxation
    x = before = discrete.system.constrained(guess)
    resting, last, retreat = shift == _FROM_REST, math.inf, _STEADY
    # In 3-D a step costs more than several of the iterations that follow, which reuse a Jacobian.
    steady = _STEADY * (10 if discrete.grid.dimension == 3 else 1)
    for step in range(1, most + 1):
        setup.say(f"letting the flow develop on {discrete.unknowns:,} unknowns, step {step}")
        setup.check_stop()
        centre(discrete, x)
        with lagging(discrete, 1 / (shift * relaxation.rate)):
            discrete.system.factorise(x, shift * relaxation.rate, np.zeros_like(x))
            change, size = correction(discrete, x, discrete.system.residual)
        logger.info("  calming %g, shift %.2g: change %.2g", calming_of(discrete), shift, size)
        # From rest, the first changes are the whole of the flow.
        if size > UNDONE and not (resting and step < 3 and size < math.inf):
            # The step before has most likely gone wrong already.
            x, shift, last = before, 4 * max(shift, retreat), math.inf
            retreat = min(4 * retreat, _FADING)
            continue
        before, x = x, x - change
        if size < _SETTLED * (4 if loose else 1) and shift <= steady:
            return x
        if shift < 3 * _STEADY and size > last:  # Newton's steps are going round a kink
            shift = 3 * max(shift, _STEADY)
        else:
            shift /= float(np.clip(AIM / (size + 1e-300), 0.5, 2 if size > AIM / 5 else 4))
        last = size
    return None


def correction(
    discrete: Discretisation, x: np.ndarray, residual: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, float]:
    """Newton's step with the present factors, within the model's limits, and its relative size."""
    system, (relaxation,) = discrete.system, discrete.model.declaration.relaxation
    with np.errstate(all="ignore"):
        # A looser iterative solve leaves errors in the velocity that grow from step to step.
        system.forcing = 1e-4
        change = system.solve(residual(x), approximate=True)
        if system.failure:
            raise NotSolvedError(system.failure)
        for name, limit in relaxation.limits.items():
            dofs = system.blocks[name].dofs
            change[dofs] = -limit(x[dofs], -change[dofs])
        weights = np.minimum(system.weights(x), system.weights(x - change))
        sizes = {name: system.norm((weights * change)[b.dofs]) for name, b in system.blocks.items()}
        speed = system.spreads(change)[VELOCITY] / (_LEAST_SPEED * relaxation.speed)
    if not all(map(math.isfinite, sizes.values())):
        return change, math.inf
    return change, max((sizes | {VELOCITY: min(sizes[VELOCITY], speed)}).values())


@contextmanager
def lagging(discrete: Discretisation, step: float) -> Iterator[None]:
    """Within this, the model holds back what would change much within a step of this length."""
    lag = discrete.equations.symbols.parameters[LAG]
    lag.value = min(step, 1 / (_FADING * discrete.model.declaration.relaxation[0].rate))
    try:
        yield
    finally:
        lag.value = 0.0
