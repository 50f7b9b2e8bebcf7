"""Warnings of inputs that are valid, but most likely mean something else."""

import math
import re
from pathlib import Path

from fem_convection.case.consistency import isothermal
from fem_convection.case.expression import parse, variables
from fem_convection.case.models import MODELS
from fem_convection.case.parameters import values_of
from fem_convection.case.schema import Case
from fem_convection.case.tables import SOLID
from fem_convection.case.written import Written, shown, values_by_place
from fem_convection.mesh.grid import REST
from fem_convection.postprocess.warnings import celsius
from fem_convection.setup.setup import Setup

# A unit vector that is written to one digit, such as [0.5, -0.9], is this near to 1.
_NEAR_ONE = 0.08
# Mercury's, 11 kJ/kg, is about the least of any substance in use.
_LEAST_LATENT_HEAT = 2000.0
_TEMPERATURE_NAMES = ("T", "temp", "Temp", "temperature", "Temperature")


def doubtful(setup: Setup) -> list[str]:
    notes = _misnamed_arguments(setup.case) + _source_switched_off(setup) + _unused(setup.case)
    if setup.case.fluid is None:
        return notes
    notes += celsius.in_temperatures(setup) + celsius.in_laws(setup) + _kilojoules(setup.case)
    if setup.grid.fluid.any():
        notes += _unit_gravity(setup.case) + _bed_conductivity(setup) + _no_field(setup.case)
    return notes


def _kilojoules(case: Case) -> list[str]:
    heats = {f"[regions.{name}]": each.latent_heat for name, each in case.regions.items()}
    heats["[melting]"] = case.melting.latent_heat if case.melting else None
    return [
        f"{place} latent_heat is {heat:g} J/kg, far below that of any common substance. If "
        f'kilojoules are meant, write "{heat:g} kJ/kg".'
        for place, heat in heats.items()
        if heat and heat < _LEAST_LATENT_HEAT
    ]


def _no_field(case: Case) -> list[str]:
    assert case.fluid is not None
    if case.fluid.electrical_conductivity is None or case.flow.magnetic_field is not None:
        return []
    return [
        "[fluid] electrical_conductivity has no effect without a magnetic field: give [flow] "
        'magnetic_field, as in ["50 mT", 0], or remove it.'
    ]


def _misnamed_arguments(case: Case) -> list[str]:
    # Without a solute, C is another name for T.
    right = (None, *_TEMPERATURE_NAMES, *(() if case.solute else ("C", "c")))
    names = {at: how.argument for at, how in case._written.items() if how.argument not in right}
    values = dict(values_by_place(case.model_dump())) if names else {}

    def varies(value: float | str | tuple[float | str, ...]) -> bool:
        return (
            any(map(varies, value)) if isinstance(value, tuple) else bool(variables(parse(value)))
        )

    return [
        f"{shown(place)} is a function of {name}, but a function's one argument is always the "
        f"temperature T. If that is meant, name it T. For position, time or concentration, give an "
        'expression in quotes, such as "1 + 4*x".'
        for place, name in names.items()
        if varies(values[place])
    ]


def _unused(case: Case) -> list[str]:
    """A parameter or a table that nothing uses would be varied to no effect."""
    if not (case.parameters or case.data) or case.added_physics:
        return []
    used = {name for link in case._links.values() for name in link.uses}
    used |= {word for each in case.results.values() for word in re.findall(r"\w+", each.text)}
    if case.geometry.file is not None and Path(case.geometry.file).suffix.lower() == ".geo":
        from fem_convection.mesh.cad.script import names_used

        used |= names_used(Path(case.geometry.file))
    values = values_of(case.parameters)
    for _ in values:
        used |= {other for name in used & values.keys() for other in values[name].uses}
    return [
        f"Nothing uses {name} of [{title}], so it has no effect: name it in a value, as in "
        f'"{name}{call}", or remove it.'
        for title, names, call in (("parameters", case.parameters, ""), ("data", case.data, "(t)"))
        for name in names
        if name not in used
    ]


def _source_switched_off(setup: Setup) -> list[str]:
    """A solid is expected to make no heat of its own, so only fluids and beds are named."""
    case = setup.case
    return [
        f"[regions.{name}] has no source, so it makes no heat: the source of [heat] acts only "
        "outside all regions. Give the region its source, or source = 0 if none is meant."
        for name, region in case.regions.items()
        if case.heat.source and region.source is None and region.power is None
        if region.model != SOLID and setup.grid.in_regions([name]).any()
    ]


def _unit_gravity(case: Case) -> list[str]:
    gravity = case.flow.gravity
    if (
        gravity is None
        or case.flow.gravity_varies
        or case._written.get(("flow", "gravity"), Written()).unit
    ):
        return []
    parts = gravity if isinstance(gravity, tuple) else (gravity,)
    size, diagonal = math.hypot(*parts), any(parts) and set(map(abs, parts)) <= {0, 1}
    if abs(size - 1) > _NEAR_ONE and not diagonal:
        return []
    earth = ", ".join(f"{9.81 * part / size:.4g}" for part in parts)
    return [
        f"[flow] gravity has a size of {size:.3g} m/s²: in real units it is an acceleration, and "
        f"not only a direction. For the Earth's, write {f'[{earth}]' if parts[1:] else earth}. If "
        'it is meant as it stands, add its unit, as in "1 m/s^2".'
    ]


def _bed_conductivity(setup: Setup) -> list[str]:
    case, fluid = setup.case, setup.problem.fluid
    assert case.fluid is not None and fluid is not None
    # In a porous case, a conductivity in [fluid] is that of the whole bed.
    if MODELS[case.flow.model].porous and case.fluid.conductivity is not None:
        return []
    places = []
    for name in setup.grid.regions:
        region, table = setup.problem.region(name), case.regions.get(name)
        bed = region.model != SOLID and not region.clear and setup.grid.in_regions([name]).any()
        if bed and (table is None or table.conductivity is None):
            places.append("[fluid]" if name == REST else f"[regions.{name}]")
    if not places or isothermal(case):
        return []
    value = fluid.material.at(fluid.basis.reference)["conductivity"]
    if case.grains is not None:
        return [
            f"The fluid conducts as if it filled the bed, with {value:.2g} W/(m K). Beside "
            f"[grains], give the porosity times that as the conductivity in {' and '.join(places)}."
        ]
    return [
        f"The bed's conductivity is taken as the fluid's, {value:.2g} W/(m K). Its solid conducts "
        f"too, often far better: give the whole bed's conductivity in {' and '.join(places)}."
    ]
