"""Warnings that the equations may not describe a real fluid in this case."""

import numpy as np

from fem_convection.case import radiation, regions
from fem_convection.case.expression import evaluate
from fem_convection.case.fluids import coolprop
from fem_convection.case.fluids.fluids import RealFluid
from fem_convection.case.gas import LOW_MACH
from fem_convection.postprocess.warnings import friction, spinning, turbulence
from fem_convection.postprocess.warnings.reached import Reached
from fem_convection.setup.setup import Setup

_STRAINED = "The Boussinesq approximation is strained"
_DENSITY_CHANGE = 0.1
# Changes, relative to the mean, beyond which one value of a property will not do.
_EXPANSION_CHANGE, _CAPACITY_CHANGE = 0.5, 0.2
# How many temperatures to try in a law of the user's, which may have a peak, and in CoolProp's.
_GIVEN_SAMPLES, _NAMED_SAMPLES = 2001, 33


def exceeded(setup: Setup, reached: Reached | None) -> list[str]:
    """Each limit of the model that a real fluid passes, in the state that it `reached`."""
    problem, fluid = setup.problem, setup.problem.fluid
    if fluid is None or reached is None:
        return turbulence.about(setup, None)
    notes = _about_properties(setup, fluid) + _about_density(setup, fluid, reached)
    notes += _about_constants(setup, fluid, reached) + _about_storage(setup)
    if any(problem.region(name).clear for name in setup.grid.regions):
        notes += radiation.left_out(problem, *reached.temperatures, bool(setup.grid.periods))
    notes += turbulence.about(setup, reached) + spinning.fast_channel(setup, reached)
    return notes + friction.left_out(setup, fluid, reached)


def _about_storage(setup: Setup) -> list[str]:
    case, notes = setup.case, []
    if setup.model.motion.porous and setup.problem.end and case.heat.heat_capacity is None:
        notes.append(
            "The fluid stores heat as if it filled the bed. Beside [grains], give its share of the "
            "bed's density, and its heat_capacity, in [heat]."
            if case.grains
            else "The bed's heat capacity is taken as the fluid's. If the solid stores heat too, "
            "temperatures change more slowly: give the bed's density and heat_capacity in [heat]."
        )
    judged = case.solver.stability or (case.solver.stability is None and setup.grid.dimension == 2)
    judged = judged and not setup.model.declaration.averaged
    if (names := regions.without_heat_capacity(case)) and (case.time or judged):
        effect = (
            "how fast temperatures change" if case.time else "only the stability and growth rate"
        )
        notes.append(
            f"The heat capacity of {', '.join(names)} is taken as the fluid's, which affects "
            f"{effect}. Give density and heat_capacity there to set it."
        )
    return notes


def _about_properties(setup: Setup, fluid: RealFluid) -> list[str]:
    notes, phase = [], fluid.material.phase
    if phase is None:
        return []
    usual = coolprop.phase_at(phase.written, coolprop.ATMOSPHERE, coolprop.ROOM_TEMPERATURE)
    assert setup.case.fluid is not None
    if phase.kind != usual.kind and (phase.kind == "gas" or setup.case.fluid.pressure is None):
        limit = phase.lowest if phase.kind == "gas" else phase.highest
        notes.append(
            f"{phase.written} is taken as a {phase.kind}: at {phase.pressure:g} Pa it "
            f"{limit.event} at {coolprop.kelvin(limit.temperature)}. If the {usual.kind} is meant, "
            "check the temperatures and [fluid] pressure."
        )
    if fluid.misfit > setup.tolerance:
        notes.append(
            f"The fluid's properties follow CoolProp's only to {fluid.misfit:.1g} of their size. "
            "The error bars include this."
        )
    return notes


def _weightless(setup: Setup) -> bool:
    return setup.case.flow.gravity == 0


def _subject(setup: Setup) -> str | None:
    """What a varying density or heat capacity spoils. Steady conduction depends on neither."""
    if setup.model.density is not None:
        return None  # it follows both
    if not _weightless(setup):
        return _STRAINED
    if setup.model.motion.through.moving or setup.model.motion.marangoni:
        return "The heat carried is approximate"
    return None if setup.problem.end is None else "The heat stored is approximate"


def _values(fluid: RealFluid, key: str, reached: Reached) -> np.ndarray:
    """A property over all the temperatures and concentrations that are reached."""
    if (law := fluid.material.given.get(key)) is None:
        values = fluid.material.values(key, np.linspace(*reached.temperatures, _NAMED_SAMPLES))
    else:
        concentrations = np.linspace(*reached.concentrations, 5)[:, None]
        values = evaluate(
            law, T=np.linspace(*reached.temperatures, _GIVEN_SAMPLES), C=concentrations
        )
    # A foreseen temperature may lie beyond the end of a law.
    return values[sound] if (sound := np.isfinite(values)).any() else np.ones(1)


def _about_density(setup: Setup, fluid: RealFluid, reached: Reached) -> list[str]:
    subject, change = _subject(setup), 0.0
    if subject is not None:
        expansion, density = (_values(fluid, key, reached) for key in ("expansion", "density"))
        by_expansion = abs(expansion.mean()) * np.ptp(reached.temperatures)
        change = max(by_expansion, np.ptp(density) / np.abs(density).mean())
    if setup.case.solute is not None:
        by_solute = abs(setup.case.solute.expansion or 0.0) * np.ptp(reached.concentrations)
        if by_solute > change:
            change = by_solute
            subject = "The solute is not dilute" if _weightless(setup) else _STRAINED
    if change <= _DENSITY_CHANGE:
        return []
    clear = all(setup.problem.region(name).clear for name in setup.model.motion.regions)
    gaseous = _values(fluid, "expansion", reached).mean() * np.mean(reached.temperatures) > 0.5
    clear, cure = clear and not setup.model.declaration.averaged, ""
    if clear and setup.case.solute is None and (gaseous or setup.model.motion.through.openings):
        cure = f" With {LOW_MACH}, the equations follow it."
    return [
        f"{subject}: the density changes by {change:.0%} "
        f"across the domain, which the error bars do not cover.{cure}"
    ]


def _about_constants(setup: Setup, fluid: RealFluid, reached: Reached) -> list[str]:
    """The properties that vary, and of which the equations use one value."""
    if (subject := _subject(setup)) is None:
        return []
    constants, notes = [], []
    if not fluid.material.real_density and not _weightless(setup):
        cure = " The buoyancy follows the real density without [fluid] expansion and format = 1."
        constants.append(("expansion", "expansion coefficient", _EXPANSION_CHANGE, "1/K", cure))
    if fluid.material.capacity_law is None:
        cure = " They follow a law in T that is given as [fluid] heat_capacity."
        constants.append(("heat_capacity", "heat capacity", _CAPACITY_CHANGE, "J/(kg K)", cure))
    for key, name, limit, unit, cure in constants:
        values = _values(fluid, key, reached)
        if np.ptp(values) > limit * abs(values.mean()):
            notes.append(
                f"{subject}: the {name} runs from {values.min():.3g} to {values.max():.3g} {unit}, "
                f"and the equations use one value.{cure}"
            )
    return notes
