"""Pseudo-transient continuation: time steps, until Newton's method can reach a steady state."""

import math
from contextlib import suppress
from itertools import islice

import numpy as np

from fem_convection.adapt import relaxation, tuning
from fem_convection.adapt.time_loop import BreakdownError, TimeLoop
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.discrete.periodic.bordered_system import lacks_pattern
from fem_convection.errors import NotSolvedError
from fem_convection.model.names import VELOCITY
from fem_convection.model.velocity import top_speed
from fem_convection.solvers.newton import Attempt


def converged(
    discrete: Discretisation, guess: np.ndarray, tolerance: float, reuse: bool = False
) -> Attempt:
    """Newton's method from a coarser solution, which a coarse start may leave too rough for it."""
    declared = discrete.model.declaration.relaxation
    if declared and discrete.grid.dimension == 3 and discrete.system.factorised_at is None:
        # Newton's method seldom succeeds from another level, and each try would cost much.
        if (calmer := relaxation.relaxed(discrete, guess)) is not None:
            return discrete.newton.solve(calmer, tolerance)
        return Attempt(guess, tolerance, 0, 1.0)
    attempt = discrete.newton.solve(guess, tolerance, reuse=reuse)
    if not attempt.converged and discrete.model.declaration.kinked:
        # As a stiff fluid begins to yield, Newton's steps grow before they shrink.
        attempt = discrete.newton.solve(guess, tolerance, factorisations=60, longest_step=0.5)
    if attempt.converged or not discrete.setup.coarse:
        return attempt
    calmer = relaxation.relaxed(discrete, guess) if declared else _relaxed(discrete, guess)
    return attempt if calmer is None else discrete.newton.solve(calmer, tolerance)


def _relaxed(discrete: Discretisation, guess: np.ndarray) -> np.ndarray | None:
    """A state from which Newton's method may converge.

    A few implicit steps, from a fraction of the time in which the flow crosses the domain, carry
    the wiggles of `guess` away. None if even short ones fail.
    """
    x, grid = guess, discrete.grid
    crossing = top_speed(discrete.snapshot(x)) / grid.extent.max() + 1 / grid.gap**2
    shift = tuning.RELAX_FIRST_RATE * crossing
    for _ in range(tuning.RELAX_MOST_STEPS):
        discrete.setup.say(f"letting the flow relax on {discrete.unknowns:,} unknowns")
        attempt = discrete.newton.solve(x, tuning.RELAX_TOLERANCE, shift=shift, base=x)
        if not attempt.converged:
            shift *= tuning.RELAX_GROWTH**2
            continue
        x, shift = attempt.x, shift / tuning.RELAX_GROWTH
        if shift < tuning.RELAX_LAST_RATE * crossing:
            return x
    return None


def settled(discrete: Discretisation, rayleigh: float, x: np.ndarray) -> np.ndarray | None:
    """The steady state that `x` tends to; None if it finds none."""
    system, diffusion_time = discrete.system, discrete.grid.gap**2
    horizon = tuning.PSEUDO_HORIZON * diffusion_time / min(1.0, discrete.model.motion.prandtl)
    horizon *= max(scalar.lewis_number for scalar in discrete.model.scalars)
    system.parameter.value = rayleigh
    loop = TimeLoop(discrete, tuning.PSEUDO_STEP_TOLERANCE, horizon, {})
    try:
        loop.march.start(x)
    except NotSolvedError:
        return None

    def longest(time: float) -> float:
        """A weak flow that is growing must not be stepped over."""
        now, flow = loop.march.now, system.blocks[VELOCITY].dofs
        size = system.spreads(now.x)[VELOCITY]
        change = system.spreads(now.rate, centred=False)[VELOCITY] + 1e-300
        growing = system.dot(now.x[flow], now.rate[flow]) > 0
        return max(size / change, time) if growing and size > 1e-9 else math.inf

    with suppress(BreakdownError):
        for step, _ in enumerate(islice(loop.steps(horizon, longest), tuning.PSEUDO_MOST_STEPS), 1):
            symbol = discrete.setup.control.symbol
            discrete.setup.say(f"letting the flow settle at {symbol} = {rayleigh:.4g}, step {step}")
            x, time = loop.march.now.x, loop.march.now.time
            if step % tuning.PSEUDO_NEWTON_EVERY and time < horizon:
                continue
            attempt = discrete.newton.solve(x, 1e-4, factorisations=4)
            near = system.norm(system.weights(x) * (attempt.x - x)) < (
                tuning.PSEUDO_NEAR if step < tuning.PSEUDO_LATE_STEP else tuning.PSEUDO_LATE_NEAR
            )
            kept = (
                system.spreads(attempt.x)[VELOCITY]
                > tuning.PSEUDO_SPEED_KEPT * system.spreads(x)[VELOCITY]
            )
            # Beside the flow along a slot, a pattern that is still growing may be slight.
            kept = kept and (lacks_pattern(system, x) or not lacks_pattern(system, attempt.x))
            if attempt.converged and near and (kept or time > horizon / 10):
                return attempt.x
    return None
