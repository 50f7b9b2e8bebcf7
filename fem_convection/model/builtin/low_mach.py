"""A gas whose density really changes, at speeds far below that of sound.

    ∂ρ/∂t + ∇·(ρu) = 0,    ρ = P d(T),    ∂(ρh)/∂t + ∇·(ρu h) = ∇·(k ∇T) + q + W dP/dt

The flow and the heat take the `Density` from their material. This module adds the rest: the
dilatation in the stress, and the pressure P at which each closed cavity keeps its mass.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_convection.case.expression import Tree, substitute
from fem_convection.case.fluids.gas import Gas
from fem_convection.case.gas import LOW_MACH
from fem_convection.case.schema import Case
from fem_convection.case.units.gas import from_start
from fem_convection.errors import InputError
from fem_convection.mesh import interfaces
from fem_convection.model import elements, walls
from fem_convection.model.declaration import (
    Accuracy,
    Declaration,
    Field,
    Integral,
    Quantity,
    Role,
    Term,
    Unit,
)
from fem_convection.model.density import Density
from fem_convection.model.material import Material
from fem_convection.model.motion import fluid_regions
from fem_convection.model.names import GAS_FLOW, PRESSURE, PRESSURE_RATIO, TEMPERATURE
from fem_convection.model.physics import Physics
from fem_convection.model.scalar import Scalar
from fem_convection.model.setting import Setting
from fem_convection.model.symbols import Symbols
from fem_convection.model.through_flow import wet_facets

_RISE = "pressure_rise"
# Of a closed fluid, β T may differ from an ideal gas's 1 by these factors: if CoolProp gives its
# properties at the pressure that it reaches, and if only its law at one pressure is known.
_NAMED, _GIVEN = 2.0, 1.05


def of(case: Case) -> Physics | None:
    return LowMach() if case.flow.low_mach else None


class LowMach(Physics):
    def _scalars(self, setting: Setting) -> tuple[()]:
        if not setting.problem.has_fluid(setting.grid.regions):
            raise InputError(f"{LOW_MACH} needs fluid, and the case is all solid")
        if setting.grid.periods:
            raise InputError(
                f"{LOW_MACH} cannot be combined with periodic sides: draw several periods between "
                "walls, or half of one between mirrors"
            )
        if setting.problem.buoyancy_level is not None:
            raise InputError(
                f"{LOW_MACH} cannot be combined with a gravity that has a curl, since no pressure "
                "could hold the gas's own weight"
            )
        self._space = _Space(setting)
        return ()

    def _amended(self, setting: Setting, scalar: Scalar) -> Scalar:
        if scalar.name != TEMPERATURE:
            return scalar
        # Compression can take a closed gas beyond every given temperature.
        squeezed = bool(self._space.closed) and setting.problem.end is not None
        return replace(
            scalar,
            bounded=scalar.bounded and not squeezed,
            added_rate=True,
            # An open gas gains and loses mass, so what it holds and carries must share a level.
            carried_from=scalar.datum if self._space.vents else None,
        )

    def _material(self, setting: Setting, region: str, material: Material) -> Material:
        if not setting.problem.has_fluid([region]):
            return material
        density, factor = self._space.density, material.density
        return replace(material, mass=density, density=lambda s: factor(s) * density(s))

    def _declare(self, setting: Setting) -> Declaration:
        space, motion = self._space, setting.motion
        terms = [Term(partial(_dilatation, setting, name), name) for name in motion.regions]
        for name, wall in setting.problem.walls.items():
            wet = wet_facets(setting.grid, name, motion.regions)
            if wall.slip and len(wet) and walls.normal_axes(setting.grid, wet) is None:
                terms += [Term(partial(_slip, setting, r), r, name) for r in motion.regions]
        declared = Declaration(
            terms=tuple(terms),
            quantities=tuple(_gas_flows(setting, space.density)),
            labels=(("approximation", "low-mach"),),
            stiff=("its density changes",),
            unfitted=("a density that changes",),
            warnings=space.gas.notes,
            # Its mass balance lacks what a swirl carries across the plane.
            unjudged_across=("waves on a swirling low-Mach gas are not solved",)
            * setting.problem.swirling,
        )
        return declared + _closed(setting, space) if space.closed else declared


class _Space:
    """Where the gas is.

    Attributes:
        parts: A label for each cell, equal within each cavity.
        vents: The openings.
        closed: The regions that no opening leads to.
    """

    def __init__(self, setting: Setting) -> None:
        self._setting, problem, grid = setting, setting.problem, setting.grid
        assert problem.gas is not None
        self.gas: Gas = problem.gas
        regions = fluid_regions(problem, grid)
        self.parts = interfaces.parts(grid, grid.in_regions(regions))
        self.vents = [name for name, wall in problem.walls.items() if wall.open]
        cells = [cell for name in self.vents for cell in wet_facets(grid, name, regions)[:, 0]]
        vented = np.isin(self.parts, self.parts[cells])
        self.closed = tuple(name for name in regions if not vented[grid.in_regions([name])].all())
        if (mixed := grid.in_regions(self.closed) & vented).any():
            inside = grid.centres[grid.in_regions(self.closed) & ~mixed][0] * problem.scales.length
            raise InputError(
                f"{LOW_MACH}: a closed cavity has its own pressure, so it cannot share a region "
                "with gas that is open. Give it one of its own, as with [regions.inside] point = "
                f"[{', '.join(f'{each:.4g}' for each in inside)}]"
            )
        rise = _RISE if self.closed else None
        self.density = Density(self.gas, problem.law_range, rise, problem.end is not None)

    def cavities(self, *regions: str) -> int:
        return len(np.unique(self.parts[self._setting.grid.in_regions(regions)]))

    @cached_property
    def start(self) -> Tree:
        """d at the temperature from which the pressure ratio is counted."""
        problem = self._setting.problem
        if problem.scales.dimensional or not from_start(self._setting.case):
            return self.gas.fill
        given = problem.initial_temperature
        start = problem.reference_temperature if given is None else given
        return substitute(self.gas.density, {"T": start})


def _dilatation(setting: Setting, region: str, symbols: Symbols) -> Expr:
    """The part −(2/3) μ ∇·u of the stress."""
    viscosity = setting.materials[region].viscosity(symbols)
    return -2 / 3 * viscosity * symbols.velocity.div * symbols.test_velocity.div


def _slip(setting: Setting, region: str, symbols: Symbols) -> Expr:
    """What Nitsche's terms on a slipping wall lack: the dilatation, and the density in its flow."""
    material, n = setting.materials[region], symbols.coordinates.normal
    assert material.mass is not None
    u, v = symbols.velocity, symbols.test_velocity
    form = 2 / 3 * material.viscosity(symbols) * u.div * ufl.dot(v.value, n)
    return form + (material.mass(symbols) - 1) * symbols.test[PRESSURE] * ufl.dot(u.value, n)


def _gas_flows(setting: Setting, density: Density) -> Iterator[Quantity]:
    def entering(symbols: Symbols) -> Expr:
        return -density(symbols) * ufl.dot(symbols.velocity.value, symbols.coordinates.normal)

    scales, fluid, unit = setting.problem.scales, setting.problem.fluid, Unit()
    if fluid is not None:
        factor = fluid.material.at(fluid.basis.reference)["density"] * scales.of("volume_flow")[0]
        unit = Unit(factor, 0.0, "kg/(m s)" if scales.per_depth else "kg/s")
    for wall in setting.motion.through.crossed:
        flow = Integral(tuple(Term(entering, region, wall) for region in setting.motion.regions))
        yield Quantity(f"{GAS_FLOW}.{wall}", unit, Accuracy.FREE, flow, as_goal=True)


def _closed(setting: Setting, space: _Space) -> Declaration:
    """The pressure of each closed cavity, and the equation that keeps its mass."""
    _check_closed(setting, space)
    gas, density, heat = space.gas, space.density, setting.scalars[TEMPERATURE]

    def mass(symbols: Symbols) -> Expr:
        gained = (density(symbols) - symbols.given(gas.fill)) / symbols.constant(gas.expansion)
        return gained * symbols.test[_RISE]

    def ratio(symbols: Symbols) -> Expr:
        # The mean of P d/fill is P over the pressure at which that d gives the same mass.
        same = space.start == gas.fill
        return density.pressure(symbols) * (1 if same else symbols.given(space.start))

    field = Field(
        name=_RISE,
        role=Role.GLOBAL,
        elements=elements.linear,
        regions=space.closed,
        initial=(0.0,),
        floor=0.3 * float(np.ptp(heat.prescribed)) + 1e-4,
        by_cavity=True,
    )
    places = {PRESSURE_RATIO: space.closed}
    if space.cavities(*space.closed) > 1:
        places |= {f"{PRESSURE_RATIO}.{name}": (name,) for name in space.closed if name}
    return Declaration(
        fields=(field,),
        terms=tuple(Term(mass, name) for name in space.closed),
        quantities=tuple(
            Quantity(name, Unit(), Accuracy.TIGHT, Integral.over(regions, ratio, mean=True))
            for name, regions in places.items()
        ),
    )


def _check_closed(setting: Setting, space: _Space) -> None:
    for wall in setting.motion.through.crossed:
        if len(wet_facets(setting.grid, wall, space.closed)):
            raise InputError(
                f"{LOW_MACH}: gas crosses [walls.{wall}] at a given velocity, and no opening lets "
                'it expand. Give the outlet velocity = "open"'
            )
    if (fluid := setting.problem.fluid) is None:
        return
    material, temperature = fluid.material, fluid.basis.reference
    ideal = material.at(temperature)["expansion"] * temperature
    limit = _NAMED if material.density_law is None else _GIVEN
    liquid = material.phase is not None and material.phase.kind == "liquid"
    if liquid or not 1 / limit < ideal < limit:
        raise InputError(
            f"{LOW_MACH} finds the pressure of a closed gas that is nearly ideal, and this fluid "
            f"is not: β T is {ideal:.3g}, where a gas has 1. Give it an opening, or remove the "
            "key: the buoyancy then still follows the real density"
        )
