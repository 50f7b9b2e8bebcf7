"""When a verdict that nobody asked for may start on fewer unknowns than the flow has."""

from fem_convection.adapt import cost, tuning
from fem_convection.adapt.solution import Solution
from fem_convection.model.velocity import top_speed
from fem_convection.setup.setup import Setup


def feeds_itself(setup: Setup) -> bool:
    """Whether a term can feed a mode that is far narrower or faster than anything in the flow.

    A source or a flux that does not depend on the solution drops out of the linearised equations.
    """
    feeds_back = not setup.model.temperature.bounded and setup.given.feeds_back
    return feeds_back or bool(setup.model.written_terms)


def buoyant_only(setup: Setup) -> bool:
    """Whether buoyancy and shear, on the scales of the flow, are all that can upset it."""
    motion = setup.model.motion
    layered = motion.porous and len(motion.regions) > 1
    turning = setup.problem.swirling or setup.turns
    return not (
        feeds_itself(setup) or motion.marangoni or motion.forcing.pushes or layered or turning
    )


def starts_lean(setup: Setup, usual: Solution) -> bool:
    """Whether the flow is so calm that a low order, with no layers at corners, shows its modes.

    `usual` is the solution that would otherwise be searched first.
    """
    solver, motion, grid = setup.case.solver, setup.model.motion, usual.discrete.grid
    if solver.stability or solver.third_dimension or grid.dimension == 3 or grid.periods:
        return False
    unknowns = usual.discrete.unknowns
    fewer = cost.unknowns(setup, grid.base, tuning.LEAN_ORDER) < 0.7 * unknowns
    if unknowns < tuning.LEAN_FROM or not (fewer and setup.adaptive and buoyant_only(setup)):
        return False
    slowest = min(1 / setup.model.largest_lewis, 1.0 if motion.porous else motion.prandtl)
    return top_speed(usual.snapshot) * grid.gap < tuning.CALM_BELOW * slowest
