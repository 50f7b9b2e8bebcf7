"""That a flow is likely to be turbulent, and which line of the case takes a model for it."""

from dataclasses import replace

import numpy as np

from fem_convection.errors import InputError
from fem_convection.model import transition
from fem_convection.model.reynolds import forced_numbers
from fem_convection.postprocess.warnings.reached import Reached
from fem_convection.setup.setup import Setup

# Natural convection along a wall turns turbulent near this Grashof number on the height.
_TURBULENT_GRASHOF = 1e9
# No flow is turbulent below this Ra on its height, times Pr if that is below 1.
_SURELY_LAMINAR = 3e6


def about(setup: Setup, reached: Reached | None) -> list[str]:
    """In real units the state that is `reached` counts too. A modelled flow needs no warning."""
    case, problem, grid = setup.case, setup.problem, setup.grid
    # A dimensionless run in time may be meant to resolve every eddy.
    meant = case.time or case.solver.settle or (case.turbulence and case.turbulence.model != "auto")
    if setup.model.declaration.averaged or (reached is None and meant):
        return []
    possible = transition.can_be_turbulent(problem, grid)
    causes = [] if reached is None else _buoyant(setup, reached) + _forced(setup)
    foreseen = False
    if possible and (causes or _strong(setup, reached)):
        flow = transition.expected_flow(problem, grid)
        if foreseen := flow.turbulent:
            causes = causes or [str(flow.criterion)]
    cure, possible = "", possible and bool(causes) and takes_model(setup)
    if possible and case.turbulence is None and foreseen:
        cure = ' To model it, add the two lines [turbulence] and model = "auto".'
    elif possible and (case.turbulence is None or case.turbulence.model == "auto"):
        cure = ' To model it, write [turbulence] with model = "rans".'
    return [
        f"At {cause}, the real flow is likely to be turbulent. A laminar solution would "
        f"understate the transfer of heat.{cure}"
        for cause in causes
    ]


def takes_model(setup: Setup) -> bool:
    """Whether the case would be accepted with the model. Some physics are for laminar flow."""
    if not transition.can_be_turbulent(setup.problem, setup.grid):
        return False
    try:
        asking = replace(setup, case=setup.case.replace({"turbulence.model": "rans"}))
        asking.with_problem(replace(setup.problem, turbulent=True))
    except InputError:
        return False
    return True


def _strong(setup: Setup, reached: Reached | None) -> bool:
    """A quick bound, which spares most cases the estimate."""
    problem, motion = setup.problem, setup.model.motion
    rayleigh = motion.effective_rayleigh * (setup.height / problem.gap) ** 3
    if reached is not None:
        span = reached.buoyant_span / problem.scales.temperature
        rayleigh = max(rayleigh, problem.rayleigh * span * setup.height**3)
    return rayleigh > _SURELY_LAMINAR * min(problem.prandtl, 1.0)


def _forced(setup: Setup) -> list[str]:
    """The inlet or moving wall that is furthest past its limit, if one is."""
    motion = setup.model.motion
    found = forced_numbers(setup.problem, setup.grid, motion.through)
    peclet, limit, basis = max(found, key=lambda each: each[0] / each[1], default=(0.0, 1.0, ""))
    reynolds = peclet / motion.prandtl
    return [f"Re = {reynolds:.3g}, on {basis}"] if reynolds > limit else []


def _buoyant(setup: Setup, reached: Reached) -> list[str]:
    problem, scales = setup.problem, setup.problem.scales
    span = reached.buoyant_span / scales.temperature if problem.buoyancy else 0.0
    if (solute := problem.solute) is not None:
        by_solute = abs(solute.buoyancy_ratio) * np.ptp(reached.concentrations)
        span = max(span, by_solute / scales.concentration)
    rayleigh = problem.rayleigh * span
    if setup.model.motion.porous or rayleigh * setup.grid.gap**3 <= transition.NARROW_RAYLEIGH:
        return []
    rayleigh *= _buoyant_length(setup) ** 3
    if rayleigh / min(problem.prandtl, 10) <= _TURBULENT_GRASHOF:
        return []
    return [f"Ra = {rayleigh:.3g}, on its own span of temperature"]


def _buoyant_length(setup: Setup) -> float:
    """The height of the fluid; among openings, at most the size of what heats or cools it."""
    grid, problem, through = setup.grid, setup.problem, setup.model.motion.through
    height = 1.0 if grid.fluid.all() else float(np.ptp(grid.nodes[grid.fluid] @ problem.up))
    if not through.openings:
        return height
    scalars = setup.model.scalars
    walls = {name for each in scalars for name in each.active_walls} - set(through.openings)
    heated = [name for each in scalars for name, medium in each.media.items() if medium.source]
    cells = grid.in_regions(heated) | ~grid.fluid
    parts = [grid.wall_rule(grid.walls[name], 2).points for name in walls] + [grid.nodes[cells]]
    points = np.concatenate([each.reshape(-1, grid.dimension) for each in parts])
    return min(height, float(np.ptp(points, axis=0).max())) if len(points) else height
