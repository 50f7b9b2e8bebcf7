"""The mean of a turbulent flow: eddies mix momentum and each scalar, right up to the walls."""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_convection.case.schema import Case
from fem_convection.errors import InputError
from fem_convection.model import eddies, elements, terms
from fem_convection.model.declaration import (
    Accuracy,
    Declaration,
    Dirichlet,
    Field,
    Integral,
    Quantity,
    Relaxation,
    Role,
    Term,
    Unit,
)
from fem_convection.model.eddies import ENERGY, FREQUENCY, Eddies, Scales
from fem_convection.model.material import inertia_weight
from fem_convection.model.names import CALMING, LAG, OFFSET, STABILISATION, WALL_DISTANCE
from fem_convection.model.physics import Physics
from fem_convection.model.setting import Setting
from fem_convection.model.stabilisation import Upwinding
from fem_convection.model.symbols import Parameter, Symbols
from fem_convection.model.transition import expected_flow
from fem_convection.model.wall_distance import clear_regions, no_slip_walls

# A steady solve starts with √k at this share of the expected speed, and the ω of a mixing length.
_STIRRED, _MIXING_LENGTH = 0.14, 0.225
# An inlet's intensity of turbulence, and its mixing length as a share of its width.
_INLET_INTENSITY, _INLET_LENGTH = 0.05, 0.07
# The shortest internal waves are damped at this share of their frequency.
_WAVES = 0.3
# A unit of calming, as a share of the flow's speed times its size; and where it sets in.
_CALM, _CALM_FROM, _IN_CORNERS = 1.5e-3, 0.03, 3.0
# The grad-div weight, as a share of the expected speed times the thickness of a boundary layer.
_GRAD_DIV = 1.0
# The eddies have died out below this share of the mean flow's energy. A live flow has 0.1 to 0.5.
_DEAD = 2e-3


def of(case: Case) -> Physics | None:
    return None if case.turbulence is None else Turbulence()


class Turbulence(Physics):
    def _acts(self, setting: Setting) -> bool:
        return setting.problem.turbulent

    def _declare(self, setting: Setting) -> Declaration:
        _refuse_unchecked(setting)
        problem, grid, through = setting.problem, setting.grid, setting.motion.through
        flow, regions = expected_flow(problem, grid), clear_regions(problem, grid)
        speed = max(flow.speed, problem.prandtl / grid.gap)
        scales = Scales(speed, speed / max(flow.height, grid.gap))
        field = partial(
            Field,
            role=Role.CLOSURE,
            elements=elements.lagrange,
            regions=regions,
            initial=(0.0,),
            vanishes_outside=True,
        )
        inside = partial(_mixing, setting, scales, _GRAD_DIV * speed * flow.layer)
        unit = Unit(*problem.scales.of("kinetic_energy"))
        mean = Integral.over(regions, lambda s: ufl.max_value(s.state[ENERGY], 0), mean=True)
        numbers = (LAG, CALMING, *(OFFSET + name for name in setting.scalars))
        limits: dict[str, Callable[..., np.ndarray]]
        limits = {ENERGY: partial(_energy_change, 1e-4 * speed**2), FREQUENCY: _frequency_change}
        start = partial(_stirred, problem.prandtl, scales)
        return Declaration(
            fields=(field(name=ENERGY, floor=3e-3 * speed**2), field(name=FREQUENCY, floor=3.0)),
            terms=(
                *(Term(partial(inside, region), region) for region in regions),
                *(
                    Term(partial(_crossing, setting, scales, wall, region), region, wall)
                    for wall in through.crossed
                    for region in regions
                ),
            ),
            conditions=tuple(
                Dirichlet(name, wall)
                for wall in no_slip_walls(problem, grid)
                for name in (ENERGY, FREQUENCY)
            ),
            parameters=(Parameter(STABILISATION, 1.0), *(Parameter(n, 0.0) for n in numbers)),
            quantities=(Quantity(ENERGY, unit, Accuracy.FREE, mean),),
            relaxation=(Relaxation(*scales, start, limits, partial(_quenched, flow.turbulent)),),
            averaged=("a model of turbulence",),
            stiff=("the eddy viscosity follows the flow",),
            unfitted=("a model of turbulence",),
        )


def _refuse_unchecked(setting: Setting) -> None:
    problem, grid, motion = setting.problem, setting.grid, setting.motion
    clear, flow = clear_regions(problem, grid), setting.case.flow
    materials = [setting.materials[name] for name in clear]
    unchecked = {
        "a porous region": len(clear) < len(motion.regions),
        'approximation = "low-mach"': any(each.mass for each in materials),
        "melting, or an added drag or enthalpy": any(m.drag or m.enthalpy for m in materials),
        "a region's latent_heat": any(each.latent_heat for each in setting.case.regions.values()),
        "rotation or swirl": problem.swirling or flow.rotates,
        "a marangoni wall": bool(motion.marangoni),
        "a magnetic field": bool(flow.hartmann or flow.magnetic_field),
        "viscous_heating": bool(flow.viscous_heating),
        "a viscosity that depends on the shear": problem.shear_law is not None,
    }
    for feature in (name for name, present in unchecked.items() if present):
        raise InputError(
            f"the model of turbulence does not allow for {feature}. Remove that, or write "
            '[turbulence] model = "laminar" and expect too little mixing'
        )


def _stirred(
    viscosity: float, scales: Scales, given: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Strong eddies everywhere, which keep the first steps of a steady solve smooth."""
    y, swirl = given[WALL_DISTANCE], _STIRRED * scales.speed
    ratio = swirl * y / _MIXING_LENGTH / (6 * viscosity / eddies.BETA + scales.rate * y**2)
    return {ENERGY: np.full_like(y, swirl**2), FREQUENCY: np.log1p(ratio)}


def _quenched(expected: bool, values: Mapping[str, float]) -> bool:
    return expected and values[ENERGY] < _DEAD * values["kinetic_energy"]


def _eddies(setting: Setting, scales: Scales, region: str, symbols: Symbols) -> tuple[Eddies, Expr]:
    """With the fluid's own kinematic viscosity."""
    material = setting.materials[region]
    viscosity = material.viscosity(symbols) / inertia_weight(material, symbols)
    least = symbols.constant(1e-4 * math.sqrt(setting.problem.prandtl / scales.rate))
    distance = ufl.max_value(symbols.given_fields[WALL_DISTANCE], least)
    return Eddies(symbols, scales, viscosity, distance), viscosity


def _mixing(
    setting: Setting, scales: Scales, grad_div: float, region: str, symbols: Symbols
) -> Expr:
    motion, u, v = setting.motion, symbols.velocity, symbols.test_velocity
    (model, viscosity), upwind = _eddies(setting, scales, region, symbols), Upwinding(symbols)
    weight, total = inertia_weight(setting.materials[region], symbols), viscosity + model.viscosity
    lift = motion.rayleigh(symbols) / weight * symbols.coordinates.vector(motion.lift(symbols))
    slope = symbols.coordinates.vector(ufl.grad(motion.buoyancy(symbols)))
    # The frequency of internal waves, without its cusp at zero, which Newton's steps would circle.
    fourth = ufl.dot(lift, slope) ** 2
    waves = fourth / (fourth + symbols.constant(scales.rate**4)) ** 0.75

    lag, (calm, in_corners) = symbols.parameters[LAG], _calming(scales, upwind, symbols)
    stress = terms.viscous_stress(u, v, model.viscosity + calm + in_corners, "symmetric")
    stress += upwind.diffusion(u.grad, v.grad, total, _WAVES * waves)
    stress += lag * waves * ufl.dot(symbols.acceleration, v.value)
    form = weight * (stress + terms.grad_div(u.div, v, symbols.constant(grad_div)))
    for scalar in motion.scalars:
        lewis = symbols.parameters[scalar.lewis.name] if scalar.lewis else 1
        slopes = symbols.grad(scalar.name), symbols.test_grad(scalar.name)
        eddy = model.viscosity / eddies.PRANDTL
        mixed = terms.diffusion(*slopes, eddy + calm) + upwind.diffusion(*slopes, 1 / lewis + eddy)
        form += lewis * symbols.law(scalar.carried_capacity) * mixed
        # The discrete flow's divergence acts as a source in proportion to the scalar, and would
        # stir a well-mixed fluid. So the mean is taken off, which adds nothing to the whole.
        offset = symbols.parameters[OFFSET + scalar.name]
        form -= lewis * offset * u.div * symbols.test[scalar.name]
    for name in (ENERGY, FREQUENCY):
        form += upwind.diffusion(symbols.grad(name), symbols.test_grad(name), total, _WAVES * waves)
    return form + model.balances(lift, slope, lag, upwind.rate)


def _calming(scales: Scales, upwind: Upwinding, symbols: Symbols) -> tuple[Expr, Expr]:
    """What a steady solve may need for a while: a diffusivity away from the walls, and a viscosity
    in the small cells of corners, whose laminar eddies need have no steady state."""
    size, y = scales.speed / scales.rate, symbols.given_fields[WALL_DISTANCE]
    amount, near = symbols.parameters[CALMING], symbols.constant((_CALM_FROM * size) ** 2)
    speed = symbols.parameters[STABILISATION] * symbols.constant(scales.speed)
    far = symbols.constant(_CALM * size) * y**2 / (y**2 + near)
    small = upwind.shortest**2 / upwind.longest * (near / (near + upwind.longest**2)) ** 2
    return amount**3 * speed * far, amount * speed * symbols.constant(_IN_CORNERS) * small


def _energy_change(least: float, energy: np.ndarray, change: np.ndarray) -> np.ndarray:
    """No step takes away most of k."""
    return np.maximum(change, -0.7 * np.maximum(energy, 0) - least)


def _frequency_change(logarithm: np.ndarray, change: np.ndarray) -> np.ndarray:
    return np.clip(change, -1, 1)


def _crossing(setting: Setting, scales: Scales, wall: str, region: str, symbols: Symbols) -> Expr:
    """The eddies that fluid brings in: those of still surroundings, or of a supply duct."""
    model, _ = _eddies(setting, scales, region, symbols)
    u, n, grid = symbols.velocity, symbols.coordinates.normal, setting.grid
    entering, energy, frequency, form = terms.entering(u, n), model.ambient_energy, 0, 0
    if wall in setting.motion.through.openings:
        weight = inertia_weight(setting.materials[region], symbols) * model.viscosity
        form = terms.transposed_traction(u, symbols.test_velocity, n, weight)
    else:
        spans = np.sort(np.ptp(np.concatenate(grid.wall_rule(grid.walls[wall], 2).points), axis=0))
        length = symbols.constant(_INLET_LENGTH * spans[1] * eddies.BETA_STAR**0.25)
        energy += 1.5 * (_INLET_INTENSITY * entering) ** 2
        frequency = ufl.ln(1 + ufl.sqrt(energy) / length / model.reference)
    for name, value in ((ENERGY, energy), (FREQUENCY, frequency)):
        form += entering * (symbols.state[name] - value) * symbols.test[name]
    return form
