"""Melting and freezing: H gains f/Ste, and the solid is at rest.

The fluid carries no latent heat, since all that flows is liquid. Both phases have one density.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_convection.case.expression import variables
from fem_convection.case.melting import melts
from fem_convection.case.schema import Case
from fem_convection.errors import InputError
from fem_convection.model import nodal_phases, phases, terms
from fem_convection.model.declaration import (
    Accuracy,
    Declaration,
    Integral,
    Integrand,
    Quantity,
    Term,
    Unit,
)
from fem_convection.model.front import Ramp
from fem_convection.model.material import Material, bed_number
from fem_convection.model.names import (
    EVENTS,
    LIQUID_FRACTION,
    STORED_ENERGY,
    TEMPERATURE,
)
from fem_convection.model.nodal_phases import DRAG_LIQUID, LIQUID, SPACING, UNDERCOOLING
from fem_convection.model.phases import Phases
from fem_convection.model.physics import Physics
from fem_convection.model.scalar import Scalar
from fem_convection.model.setting import Setting
from fem_convection.model.symbols import Symbols

# All by trial, on a steady front, tin and octadecane. Halfway through the front, a flow dies away
# within about this share of the nodes' spacing. Less would lock the cells that the front cuts.
_PENETRATION = 0.22
# The drag is in inverse proportion to the liquid's share plus this.
_LEAST_LIQUID = 0.1
# A width further into the solid, it is greater by this factor.
_DEEP = 30.0
# Just behind the front, a bed keeps this share of its permeability, over the resolution.
_SEEPAGE = 1.5
_FROZEN = 1e12  # the drag where nothing can melt
# With the latent heat at the nodes, this share puts the no-slip surface of a viscous melt at the
# front. A fast one also meets the front's steps, so its drag ends at a liquid fraction that is
# lower by the second number. By trial on a steady front and gallium.
_NODAL_PENETRATION, _EARLIER = 0.45, 0.5


def of(case: Case) -> Physics | None:
    return Melting() if melts(case) else None


class Melting(Physics):
    _phases: dict[str, Phases]
    _own: int  # the terms that it adds to the temperature's
    _inside: int  # the terms in cells that the temperature had, with ours

    def _amended(self, setting: Setting, scalar: Scalar) -> Scalar:
        if scalar.name != TEMPERATURE:
            return scalar
        self._phases = phases.by_region(setting, scalar)
        storing = [
            Term(partial(_storage, each), name)
            for name, each in self._phases.items()
            if each.fixed is None or each.capacity
        ]
        conducting = [
            Term(partial(_conduction, each, scalar, name), name)
            for name, each in self._phases.items()
            if each.conductivity != 1 or each.constant
        ]
        self._own = len(storing) + len(conducting)
        self._inside = _in_cells(scalar) + self._own
        return replace(
            scalar,
            added=(*scalar.added, *storing, *conducting),
            added_rate=scalar.added_rate or bool(storing),
            added_flux=scalar.added_flux or bool(conducting),
        )

    def _material(self, setting: Setting, region: str, material: Material) -> Material:
        own = self._phases.get(region)
        if own is None or region not in setting.motion.regions or own.fixed == 1:
            return material

        def drag(symbols: Symbols) -> Expr:
            held = _drag(own, setting, region, symbols)
            return held if material.drag is None else held + material.drag(symbols)

        return replace(material, drag=drag)

    def _declare(self, setting: Setting) -> Declaration:
        fronts = dict.fromkeys(each.front for each in self._phases.values() if each.fixed is None)
        idle = any(each.fixed is not None for each in self._phases.values())
        if idle and _in_cells(setting.scalars[TEMPERATURE]) > self._inside:
            raise InputError(
                "the melting point lies outside the case's own temperatures, and added physics "
                "could take it there unseen: give that heat as the case's own source or heat_flux"
            )
        return Declaration(
            quantities=tuple(self._quantities(setting)),
            fronts=tuple(fronts),
            nodal=tuple(self._nodal(setting)),
            freezing=tuple(name for name in self._phases if name in setting.motion.regions),
            stiff=("it melts",) if fronts else (),
            warnings=tuple(phases.warnings(setting, self._phases)),
        )

    def _nodal(self, setting: Setting) -> Iterator[nodal_phases.NodalPhases]:
        """Only for one substance in a clear fluid, where no other term or law bends."""
        heat, problem, kinds = (
            setting.scalars[TEMPERATURE],
            setting.problem,
            {*self._phases.values()},
        )
        laws = [law for each in heat.media.values() for law in (each.capacity, *each.diffusivity)]
        own = kinds.pop()
        if own.front.solidus < own.front.liquidus:  # the nodal drag would let its mush flow
            return
        plain = len(heat.added) == self._own and not any(map(variables, [*laws, problem.viscosity]))
        clear = all(problem.region(name).clear for name in self._phases)
        if plain and clear and not kinds and own.fixed is None and setting.motion.viscous:
            yield nodal_phases.NodalPhases(own.front, own.latent, own.capacity, own.conductivity)

    def _quantities(self, setting: Setting) -> Iterator[Quantity]:
        volumes = {name: phases.volume(setting.grid, name) for name in self._phases}
        pores = sum(volumes[name] * each.porosity for name, each in self._phases.items())

        def fraction(name: str, weights: dict[str, float]) -> Quantity:
            parts = (Term(partial(_melted, self._phases[n], w), n) for n, w in weights.items())
            mean = Integral(tuple(parts), mean=True)
            return Quantity(name, Unit(), Accuracy.TIGHT, mean, size=lambda *_: 0.1)

        scale = sum(volumes.values()) / pores
        yield fraction(LIQUID_FRACTION, {n: p.porosity * scale for n, p in self._phases.items()})
        for name in filter(None, self._phases):
            yield fraction(f"{LIQUID_FRACTION}.{name}", {name: 1.0})
        if setting.problem.end is None:
            return
        scales, heat = setting.problem.scales, setting.scalars[TEMPERATURE]
        energy = heat.flow_unit.factor * scales.time, 0.0, heat.flow_unit.text.replace("W", "J")
        stored = Integral(tuple(self._stored(setting)), in_time_only=True)
        yield Quantity(STORED_ENERGY, Unit(*energy), Accuracy.TIGHT, stored)
        for name in EVENTS.values():
            yield Quantity(name, Unit(*scales.of("time")), Accuracy.TIGHT, as_goal=True)

    def _stored(self, setting: Setting) -> Iterator[Term]:
        """The heat that each region and each thin wall has gained since the start."""
        heat = setting.scalars[TEMPERATURE]
        for name, amount in heat.stored.items():

            def held(symbols: Symbols, name: str = name) -> Expr:
                own, value = heat.stored[name], symbols.state[TEMPERATURE]
                total = symbols.law(own.plain or 0.0) * value
                total += sum(symbols.law(a) * symbols.tabulated(t, value) for a, t in own.parts)
                if (enthalpy := setting.materials[name].enthalpy) is not None:
                    total += enthalpy(symbols)
                return total

            phases.refuse_unconserved(name, amount)
            yield Term(partial(_gained, heat, held), name)
            if name in self._phases:
                yield Term(partial(_latent_gained, heat, self._phases[name]), name)
        for wall, sheet in heat.sheets.items():
            # A sheet inside the domain has two sides, and each holds half.
            storage = sheet.storage / (1 if wall in setting.grid.walls else 2)

            def in_sheet(symbols: Symbols, storage: float = storage) -> Expr:
                return symbols.constant(storage) * symbols.state[TEMPERATURE]

            yield from (Term(partial(_gained, heat, in_sheet), n, wall) for n in heat.media)


def _in_cells(heat: Scalar) -> int:
    return sum(term.wall is None for term in heat.added)


def _gained(heat: Scalar, held: Integrand, symbols: Symbols) -> Expr:
    start = symbols.given(heat.reference if heat.initial is None else heat.initial)
    now = held(symbols)
    return now - ufl.replace(now, {symbols.state[TEMPERATURE]: start})


def _latent_gained(heat: Scalar, own: Phases, symbols: Symbols) -> Expr:
    if LIQUID not in symbols.given_fields:
        return _gained(heat, partial(_latent, own), symbols)
    start = symbols.given(heat.reference if heat.initial is None else heat.initial)
    ramp, given = own.front.fraction(nodal_phases.SHARP), symbols.given_fields
    melted = given[LIQUID] - _risen(ramp, start, symbols)
    cooled = given[UNDERCOOLING] - _undercooling(own, start, symbols)
    return symbols.constant(own.latent) * melted - symbols.constant(own.capacity) * cooled


def _risen(ramp: Ramp, value: Expr, symbols: Symbols) -> Expr:
    """`Ramp` of a temperature, in UFL."""
    start, end, rounding = map(symbols.constant, ramp)
    length = end - start - rounding

    def corner(along: Expr) -> Expr:
        curved = ufl.max_value(ufl.min_value(along, rounding), 0)
        return curved * (along - curved / 2) / rounding

    along = ufl.min_value(value, end) - start
    return (corner(along) - corner(along - length)) / length


def _fraction(own: Phases, symbols: Symbols) -> Expr:
    if own.fixed is not None:
        return symbols.constant(own.fixed)
    if LIQUID in symbols.given_fields:
        return symbols.given_fields[LIQUID]
    return _risen(own.front.fraction(symbols.resolution), symbols.state[TEMPERATURE], symbols)


def _melted(own: Phases, weight: float, symbols: Symbols) -> Expr:
    return symbols.constant(weight) * _fraction(own, symbols)


def _drag(own: Phases, setting: Setting, region: str, symbols: Symbols) -> Expr:
    """What holds the solid at rest. It is zero in the liquid, and grows as the mesh gets finer."""
    if own.fixed is not None:
        return symbols.constant(_FROZEN)
    if LIQUID in symbols.given_fields:
        return _nodal_drag(setting, symbols)
    nodes, bed = symbols.resolution, setting.problem.region(region)
    ramp = own.front.mobility(nodes)
    value = symbols.state[TEMPERATURE]
    value = symbols.rates.lagged(value, symbols.rate(value)) if setting.problem.end else value
    liquid, scale = _risen(ramp, value, symbols), bed_number("darcy", "", symbols)
    width, drag = ramp.end - ramp.start, ufl.zero()
    if not bed.clear:  # its pores close with the depth into the solid
        pores = symbols.constant(min(bed.permeability)) * bed_number("darcy", region, symbols)
        depth = ufl.max_value(symbols.constant(ramp.start) - value, 0) / symbols.constant(width)
        drag += (1 + depth**2) / (liquid + symbols.constant(_SEEPAGE / nodes)) / pores
    if setting.motion.viscous:
        length = _PENETRATION * setting.problem.gap / nodes
        deep = 1 - _risen(Ramp(ramp.start - width, ramp.start, ramp.rounding), value, symbols)
        drag += symbols.constant(length**-2) * (1 + _DEEP * deep) / (liquid + _LEAST_LIQUID)
    return scale * (1 - liquid) ** 2 * drag


def _nodal_drag(setting: Setting, symbols: Symbols) -> Expr:
    given, motion = symbols.given_fields, setting.motion
    free = 1 - _EARLIER * nodal_phases.inertia_share(motion.effective_rayleigh, motion.prandtl)
    liquid = ufl.min_value(ufl.max_value(given[DRAG_LIQUID] / symbols.constant(free), 0), 1)
    deep = ((1 - liquid) ** 4) ** 3
    drag = (1 - liquid) ** 2 * (1 + _DEEP * deep) / (liquid + _LEAST_LIQUID)
    return drag / (symbols.constant(_NODAL_PENETRATION) * given[SPACING]) ** 2


def _latent(own: Phases, symbols: Symbols) -> Expr:
    """What a volume holds beside the liquid's heat capacity."""
    held = symbols.constant(own.latent) * _fraction(own, symbols)
    if not own.capacity:
        return held
    under = _undercooling(own, symbols.state[TEMPERATURE], symbols)
    return held - symbols.constant(own.capacity) * under


def _undercooling(own: Phases, value: Expr, symbols: Symbols) -> Expr:
    """The solid's share, integrated down from the liquidus."""
    front = own.front
    under = ufl.max_value(symbols.constant(front.liquidus) - value, 0)
    if front.liquidus > front.solidus:
        span = symbols.constant(front.liquidus - front.solidus)
        mushy = ufl.min_value(under, span)
        under = mushy * (under - mushy / 2) / span
    return under


def _storage(own: Phases, symbols: Symbols) -> Expr:
    if LIQUID in symbols.given_fields:  # the temperature's own rate holds it
        return symbols.constant(0.0) * symbols.test[TEMPERATURE]
    return symbols.rate(_latent(own, symbols)) * symbols.test[TEMPERATURE]


def _conduction(own: Phases, heat: Scalar, region: str, symbols: Symbols) -> Expr:
    """What the solid conducts beyond what the liquid would."""
    ratio, fraction = symbols.constant(own.conductivity), _fraction(own, symbols)
    laws = [symbols.law(law) for law in heat.media[region].diffusivity]
    liquid = held = symbols.coordinates.principal(laws)
    if LIQUID in symbols.given_fields:  # by Kirchhoff's transform
        under = symbols.given_fields[UNDERCOOLING]
        slope = symbols.coordinates.grad(under, under)
        return terms.diffusion(slope, symbols.test_grad(TEMPERATURE), (1 - ratio) * liquid)
    factor = ratio + (1 - ratio) * fraction
    if own.fixed is None:
        bulge = symbols.constant(_bulge(own, own.front.fraction(symbols.resolution)))
        factor *= ufl.exp(bulge * fraction * (1 - fraction))
    if own.constant:  # the liquid's law ends at the liquidus
        value = symbols.state[TEMPERATURE]
        held = ufl.replace(
            held, {value: ufl.max_value(value, symbols.constant(own.front.liquidus))}
        )
    conductivity = factor * held - liquid
    return terms.diffusion(symbols.grad(TEMPERATURE), symbols.test_grad(TEMPERATURE), conductivity)


def _bulge(own: Phases, ramp: Ramp) -> float:
    """The number that gives the conductivity its true integral across the ramp.

    Without it, a ramp that lies to one side of the melting point errs at first order.
    """
    from scipy.optimize import brentq

    fraction = ramp(ramp.start + (np.arange(200) + 0.5) / 200 * (ramp.end - ramp.start))
    mixed = own.conductivity + (1 - own.conductivity) * fraction
    solid = (own.front.middle - ramp.start) / (ramp.end - ramp.start)
    true = own.conductivity * solid + 1 - solid

    def excess(bulge: float) -> float:
        return float(np.mean(mixed * np.exp(bulge * fraction * (1 - fraction))) - true)

    return float(brentq(excess, -40, 40)) if excess(-40) < 0 else -40.0
