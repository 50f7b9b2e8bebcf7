"""What drives the flow and how hard, as the layers after the model need to know it."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_convection.case.expression import Tree, evaluate, substitute
from fem_convection.case.forces import sampled
from fem_convection.case.models import MODELS
from fem_convection.case.problem import Problem
from fem_convection.mesh.grid import Grid
from fem_convection.model import rigid, surroundings, walls
from fem_convection.model.names import DRIVE, PRESSURE, RAYLEIGH, TEMPERATURE
from fem_convection.model.scalar import Scalar
from fem_convection.model.symbols import Parameter, Symbols
from fem_convection.model.through_flow import ThroughFlow, wet_facets


class ContinuationParameter(NamedTuple):
    """The parameter that a branch is followed in, with the case's value and what it reads as."""

    name: str
    target: float
    number: str  # "rayleigh", "marangoni", "peclet"; or "drive", a factor on added forces

    @property
    def symbol(self) -> str:
        return DRIVE if self.number == DRIVE else self.number[:2].capitalize()


def fluid_regions(problem: Problem, grid: Grid) -> tuple[str, ...]:
    """The regions that are not solid."""
    return tuple(name for name in grid.regions if problem.region(name).model in MODELS)


@dataclass(frozen=True)
class Forcing:
    """What forces beside the scalars' buoyancy do to the fluid. Two are joined with `+`.

    Attributes:
        push: How much they vary over the fluid at rest, as Ra b does.
        pushes: Whether they push a fluid at rest at all, and `drives` whether even at Ra = 0.
        drags: The axes along which they depend on its velocity.
        nonlinear: Whether they do so other than linearly.
        axes: Those along which they act.
    """

    push: float = 0.0
    pushes: bool = False
    drives: bool = False
    drags: frozenset[int] = frozenset()
    nonlinear: bool = False
    axes: frozenset[int] = frozenset()

    def __add__(self, other: "Forcing") -> "Forcing":
        either = (a | b for a, b in zip(astuple(self)[1:], astuple(other)[1:], strict=True))
        return Forcing(self.push + other.push, *either)


class Motion:
    """The few facts about the flow that meshes, steps and searches are chosen by.

    Attributes:
        porous: Whether Ra is the Darcy–Rayleigh number.
        viscous: Whether there is a viscous stress, and so a continuous velocity.
        prandtl: Infinite where there is no inertia.
        through: The walls that move, and those that fluid crosses.
        unheld: The scalars whose level only the flow through the openings fixes.
        drive: If walls or added forces drive it too, the parameter that scales all that drives it.
    """

    def __init__(
        self, problem: Problem, grid: Grid, scalars: Sequence[Scalar], forcing: Forcing
    ) -> None:
        self.problem, self.grid, self.scalars, self.forcing = problem, grid, scalars, forcing
        forces = MODELS[problem.model]
        self.porous, self.viscous = forces.porous, forces.viscous_stress
        self.prandtl = problem.prandtl if forces.inertia else math.inf
        self.regions = fluid_regions(problem, grid)
        inertial = any(problem.region(name).forchheimer for name in self.regions)
        self.quadratic_drag = inertial or forcing.nonlinear
        self.through = ThroughFlow(problem, grid, self.regions)
        self.marangoni = max(
            (wall.marangoni for wall in problem.walls.values()), key=abs, default=0
        )
        steady = problem.end is None
        loose = (s for s in scalars if s.ambients and not (s.holding_walls or s.self_held))
        self.unheld = [each.name for each in loose if steady]
        driven = self.through.moving or self.marangoni or (self.unheld and problem.rayleigh)
        self.drive = Parameter(DRIVE, self._nominal[0]) if driven or forcing.drives else None

    @property
    def _nominal(self) -> tuple[float, str]:
        """The number that the drive is given as."""
        if self.problem.rayleigh:
            return self.problem.rayleigh, RAYLEIGH
        if self.marangoni:
            return abs(self.marangoni), "marangoni"
        return (self.through.fastest, "peclet") if self.through.moving else (1.0, DRIVE)

    def control(self, hold_walls: bool = False) -> ContinuationParameter:
        """All that drives the flow; or with `hold_walls` the buoyancy alone, if there is any."""
        if self.drive is None or (hold_walls and self.problem.rayleigh):
            return ContinuationParameter(RAYLEIGH, self.problem.rayleigh, RAYLEIGH)
        return ContinuationParameter(DRIVE, *self._nominal)

    @cached_property
    def effective_rayleigh(self) -> float:
        """Ra on the gap and on the prescribed spread of buoyancy, whatever their units.

        Walls that drive the flow add the Ra at which buoyancy would give it their speed.
        """
        gap = self.problem.gap
        peclet = self.wall_speed * gap
        walls = peclet if self.porous else peclet**2 / min(self.prandtl, 1.0)
        power = 1 if self.porous else 3
        push = (
            self.problem.rayleigh * self.buoyancy_spread() * self.strongest_lift + self.forcing.push
        )
        return push * gap**power + walls if self.regions else 0.0

    @cached_property
    def lifts(self) -> np.ndarray:
        """By (sample, axis), the force of a unit of Ra b at places and times in the fluid."""
        if self.problem.lift is None:
            return np.array([self.problem.up])
        return sampled(self.problem.lift, self._places, self.problem.end).reshape(
            -1, len(self.problem.up)
        )

    @property
    def _places(self) -> np.ndarray:
        centres = self.grid.centres[self.grid.fluid]
        # Off the centres too, since an outline may be one cell whose centre is special.
        corners = self.grid.nodes[self.grid.fluid][:, :4].transpose(1, 0, 2)
        places = np.concatenate([centres, *(0.13 * centres + 0.87 * corners)])
        return np.asarray(places[:: len(places) // 500 + 1])

    @property
    def strongest_lift(self) -> float:
        if self.problem.lift is None:
            return 1.0
        return float(np.linalg.norm(self.lifts, axis=1).max(initial=0))

    def lift(self, symbols: Symbols) -> Expr:
        """The force of a unit of Ra b: the unit vector against gravity, if that is uniform."""
        if self.problem.lift is None:
            return symbols.constant(self.problem.up)
        return ufl.as_vector([symbols.given(part) for part in self.problem.lift])

    def buoyancy(self, symbols: Symbols) -> Expr:
        """b less its value at the fields' references, which the pressure would only balance."""
        total = -symbols.constant(self.reference_buoyancy)
        for scalar in self.scalars:
            if scalar.buoyancy_law:
                ratio = scalar.buoyancy_ratio
                weight = symbols.parameters[ratio.name] if ratio else 1
                total += weight * symbols.given(scalar.buoyancy_law)
        return total

    def mean_gradient(self, symbols: Symbols) -> Expr:
        """The given mean gradient of the pressure, which grows with the drive."""
        parts = [symbols.given(part) for part in self.problem.pressure_gradient or ()]
        return self.driven(symbols) * ufl.as_vector(parts)

    def buoyancy_spread(self, rise: float = 0.2) -> float:
        """Over the prescribed values. A flux or a source of unit size spreads by about a fifth.

        `rise` stands for that fifth in the temperature.
        """
        spread, centre = 0.0, self.grid.centres.mean(axis=0)
        for scalar in self.scalars:
            low, high = scalar.prescribed
            driven = rise if scalar.name == TEMPERATURE else 0.2
            reach = high - low or (0.0 if scalar.bounded else driven)
            values = {scalar.symbol: np.linspace(low, low + reach, 9)}
            spread += float(np.ptp(np.nan_to_num(evaluate(scalar.buoyancy, centre, **values))))
        return spread

    @property
    def wall_speed(self) -> float:
        """That of the fastest wall, and what a surface's pull adds."""
        gap = self.problem.gap
        pull = abs(self.marangoni) * gap * (float(np.ptp(self.problem.prescribed)) or 0.2)
        return float(self.through.fastest + min(pull / 10, pull ** (2 / 3)) / gap)

    @property
    def boundary_layers(self) -> float:
        """Roughly how many of them fit across the gap."""
        return float(self.effective_rayleigh ** (0.5 if self.porous else 0.25))

    @cached_property
    def heads(self) -> dict[str, Tree]:
        """Beyond each opening, the pressure over Ra, less the part that the equations leave out."""
        heads: dict[str, Tree] = dict.fromkeys(self.through.openings, 0.0)
        for wall in heads if self.problem.rayleigh else ():
            outside = surroundings.ambient_buoyancy(wall, self.scalars)
            excess = ("-", outside, self.reference_buoyancy)
            heads[wall] = surroundings.head(wall, excess, self.problem, self.grid)
        return heads

    @property
    def slides_freely(self) -> bool:
        """Whether nothing holds back a uniform flow from one opening to another."""
        problem, grid = self.problem, self.grid
        braked = any(problem.region(name).model != problem.model for name in grid.regions)
        closed = [name for name, wall in problem.walls.items() if not wall.open]
        if self.porous or braked or not self.through.openings:
            return False
        if not all(problem.walls[name].slip for name in closed):
            return False
        normals = [grid.wall_rule(wet_facets(grid, n, self.regions), 2).normals for n in closed]
        # A magnetic field, for one, does not brake a flow along itself.
        dragged = np.diag([float(axis in self.forcing.drags) for axis in range(grid.dimension)])
        rows = np.vstack([dragged, *(n.reshape(-1, grid.dimension) for n in normals)])
        steady = problem.end is None or self.prandtl == math.inf
        return steady and int(np.linalg.matrix_rank(rows, 1e-6)) < grid.dimension

    @property
    def unbraked(self) -> bool:
        """Whether all walls slip, and neither a drag nor inertia fixes a motion along them."""
        problem = self.problem
        braked = any(problem.region(name).model != problem.model for name in self.grid.regions)
        slipping = all(wall.slip for wall in problem.walls.values()) and not self.grid.cuts
        if self.porous or braked or self.forcing.drags or not slipping or not self.regions:
            return False
        return problem.end is None or self.prandtl == math.inf

    @property
    def spins_freely(self) -> bool:
        """Whether nothing fixes the rate of a rigid rotation, as in an annulus that slips."""
        if not self.unbraked or self.grid.axisymmetric:
            return False
        return walls.is_round(self.grid) or (
            self.problem.lift is not None and rigid.is_shell(self.grid)
        )

    @cached_property
    def removes_spin(self) -> bool:
        """Whether it spins freely and feels no torque, so that its spin is held at zero."""
        problem, forcing = self.problem, self.forcing
        if problem.lift is None or problem.coriolis or forcing.axes or not self.spins_freely:
            return False
        lifts = self.lifts.reshape(-1, *self._places.shape)
        torques = [
            np.sum(lifts * turn.at(self._places), -1) for turn in rigid.turns(len(problem.up))
        ]
        central = np.abs(torques).max() <= 1e-9 * np.abs(lifts).max() * self.grid.extent.max()
        return bool(central) and problem.stress == "symmetric" and rigid.is_shell(self.grid)

    def driven(self, symbols: Symbols) -> Expr | float:
        """The share of the case's drive that acts."""
        if self.drive is None:
            return 1
        return symbols.parameters[DRIVE] / symbols.constant(self.drive.value)

    def rayleigh(self, symbols: Symbols) -> Expr:
        return symbols.parameters[RAYLEIGH] * self.driven(symbols)

    def pressure(self, symbols: Symbols) -> Expr:
        """That of the equations as written; with openings, the excess over the first one's."""
        pressure, rayleigh = symbols.state[PRESSURE], self.rayleigh(symbols)
        for head in self.heads.values():
            return pressure - rayleigh * symbols.given(head)
        if self.problem.pressure_gradient is not None:
            pressure += ufl.dot(self.mean_gradient(symbols), ufl.SpatialCoordinate(symbols.mesh))
        if self.problem.scales.dimensional or self.problem.lift is not None:
            return pressure
        rise = symbols.constant(self.reference_buoyancy * np.array(self.problem.up))
        return pressure + rayleigh * ufl.dot(rise, ufl.SpatialCoordinate(symbols.mesh))

    @cached_property
    def reference_buoyancy(self) -> float:
        """The part of b that is left out of the equations, and so out of their pressure."""
        if self.problem.buoyancy_level is not None:
            return self.problem.buoyancy_level
        centre = self.grid.centres.mean(axis=0)
        shares = (substitute(each.buoyancy, {each.symbol: each.reference}) for each in self.scalars)
        return float(sum(np.nan_to_num(evaluate(share, centre)) for share in shares))
