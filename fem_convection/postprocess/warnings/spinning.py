"""Warnings on a flow that turns, or that runs along an endless channel."""

import math

import numpy as np

from fem_convection.case.expression import variables
from fem_convection.case.forces import STANDARD_GRAVITY
from fem_convection.case.problem import over_time
from fem_convection.postprocess.warnings.reached import Reached
from fem_convection.setup.setup import Setup

# The usual limit on Ω²r/g in experiments on rotating convection.
_FROUDE = 0.05
# A dimensionless case does not tell βΔT, and is judged at this small one.
_SMALL_EXPANSION = 0.01
# On the mean speed and the hydraulic diameter. In a plane the fastest fluid has 3/2 of that speed.
_DUCT_REYNOLDS = 2300


def centrifugal(setup: Setup) -> list[str]:
    """A warning if the buoyancy of the centrifugal force, which is left out, is not small."""
    problem, scales = setup.problem, setup.problem.scales
    if not (problem.coriolis or problem.swirling) or problem.prandtl == math.inf:
        return []
    motion = setup.model.motion
    if not motion.viscous or not motion.buoyancy_spread() or not (pull := _outward(setup)):
        return []
    left_out = "Light fluid is then drawn toward the axis, which the equations leave out"
    cure = " Add Ω² times the distance from the axis to [flow] gravity." * bool(problem.coriolis)
    if scales.dimensional:
        pull *= scales.length / scales.time**2
        if pull <= _FROUDE * (gravity := _gravity(setup)):
            return []
        return [
            f"Centrifugal buoyancy is not small: the centrifugal acceleration reaches {pull:.3g} "
            f"m/s², beside a gravity of {gravity:.3g} m/s². {left_out}.{cure}"
        ]
    # Ra Pr is gβΔT in these units.
    weight = problem.rayleigh * problem.prandtl * (problem.darcy**-1 if motion.porous else 1)
    hot = setup.case.flow.temperature_ratio
    expansion = _SMALL_EXPANSION if hot is None else abs(2 * (hot - 1) / (hot + 1))
    if not weight or (ratio := pull / weight) * expansion <= _FROUDE:
        return []
    return [
        f"Centrifugal buoyancy is small only if βΔT is below {_FROUDE / ratio:.2g}: the "
        f"centrifugal acceleration is {ratio:.3g} βΔT times gravity. {left_out}.{cure}"
    ]


def _gravity(setup: Setup) -> float:
    flow, problem = setup.case.flow, setup.problem
    if problem.lift is None:
        return STANDARD_GRAVITY if flow.gravity is None else float(np.linalg.norm(flow.gravity))
    assert problem.fluid is not None
    scales = problem.scales
    lightening = abs(problem.fluid.expansion) * scales.temperature
    weight = problem.rayleigh * problem.prandtl * scales.length / scales.time**2
    return weight / problem.darcy / lightening if lightening else STANDARD_GRAVITY


def _outward(setup: Setup) -> float:
    """The greatest centrifugal acceleration that gravity does not hold already."""
    problem, grid = setup.problem, setup.grid
    spin = (problem.coriolis or 0.0) * problem.prandtl / 2
    nodes = grid.nodes[grid.fluid].reshape(-1, grid.dimension)
    if not grid.axisymmetric:  # the axis is taken through the middle, where it pulls least
        up = np.array(problem.up)
        nodes = nodes - (nodes.min(axis=0) + nodes.max(axis=0)) / 2
        nodes = np.linalg.norm(nodes - np.outer(nodes @ up, up), axis=1, keepdims=True)
    given = setup.case.flow.gravity
    written = isinstance(given, tuple) and any(map(variables, (problem.lift or ())[:-1]))
    pulls = [0.0 if written else spin**2 * float(nodes[:, 0].max())]
    for name, wall in problem.walls.items():
        # A gas's own density is in its inertia, and so in the pull of its swirl.
        if wall.swirl and setup.model.density is None:
            points = grid.wall_rule(grid.walls[name], 4).points
            radii = points[..., 0]
            for speed in over_time(wall.swirl, points, problem.end):
                whole = (speed + spin * radii) ** 2 - written * (spin * radii) ** 2
                pulls.append(float(np.abs(whole / radii).max()))
    return max(pulls)


def fast_channel(setup: Setup, reached: Reached) -> list[str]:
    """A warning if the net flow along a period is likely to be turbulent."""
    problem, grid = setup.problem, setup.grid
    if problem.pressure_gradient is None or setup.model.motion.porous:
        return []
    peclet = reached.speed / problem.scales.of("velocity")[0] * grid.gap
    if (
        reynolds := peclet / problem.prandtl * (4 / 3 if problem.scales.per_depth else 1)
    ) <= _DUCT_REYNOLDS:
        return []
    return [
        f"At Re = {reynolds:.3g}, on the mean speed and hydraulic diameter of the channel, the "
        "real flow is likely to be turbulent. A laminar solution would overstate the flow."
    ]
