"""The tables of a case file, key by key."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
)

from fem_convection.case import values
from fem_convection.case.expression import SHEAR
from fem_convection.case.models import DEFAULT_MODEL
from fem_convection.case.results import Line, ResultTable
from fem_convection.case.values import (
    ALL,
    OPEN,
    SETTLED,
    SIDES,
    SOLID,
    Count,
    Dispersivity,
    FluidLaw,
    Frozen,
    FrozenDict,
    Given,
    Law,
    Length,
    NonNegative,
    Number,
    Point,
    Positive,
    Ratio,
    Source,
    Start,
    Where,
    Word,
    split_power,
)

# The other layers take these words from here.
__all__ = ["ALL", "OPEN", "SETTLED", "SIDES", "SOLID", "split_power"]

# Format 1 keeps the buoyancy of a real fluid linear.
FORMAT = 2
MAX_ORDER = 10
# The keys of a thin wall, and all those that a surface inside the domain takes.
SHEET_KEYS = ("thickness", "material", "conductivity", "density", "heat_capacity")
INTERFACE_KEYS = ("between", "faces", "where", "contact_resistance", "emissivity", *SHEET_KEYS)


class Table(BaseModel):
    """A table that takes no unknown key and cannot be changed."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class Parameter(Table):
    """As it was written: a number, or text with a unit or with other parameters."""

    value: float | str
    uncertainty: float | str | None = None


class DataTable(Table):
    """Points in their `units`. Those of a file are kept too, so that a stored case is whole."""

    x: tuple[float, ...]
    y: tuple[float, ...]
    units: tuple[str, str]
    source: str | None = None


class Geometry(Table):
    shape: Annotated[Literal["rectangle", "box", "annulus", "file"], Word] = "rectangle"
    size: tuple[Length, ...] | None = None
    radii: tuple[Length, Length] | None = None
    file: Annotated[str, BeforeValidator(str)] | None = None
    scale: Length = 1.0
    origin: Point | None = None
    axisymmetric: bool | None = None
    periodic: Annotated[tuple[str, ...] | None, BeforeValidator(values.as_axes)] | None = None
    surround: Annotated[Number, Field(ge=0.5, le=1000)] | None = None
    floor: bool | None = None
    wall: Annotated[Literal["left", "right", "front", "back", "bottom", "top"], Word] | None = None


class Flow(Table):
    model: Annotated[str, Word, AfterValidator(values.as_model)] = DEFAULT_MODEL
    rayleigh: Annotated[NonNegative, Field(le=1e14)] | None = None
    grashof: Annotated[NonNegative, Field(le=1e16)] | None = None
    prandtl: Ratio | None = None
    viscosity: Annotated[float | str, values.as_formula([*"TCxyz", SHEAR])] = 1.0
    stress: Annotated[Literal["symmetric", "laplacian"], Word] | None = None
    gravity: Annotated[Any, BeforeValidator(values.as_gravity)] = None
    taylor: Annotated[NonNegative, Field(le=1e16)] | None = None
    rotation: Number | None = None
    pressure_gradient: Annotated[Any, BeforeValidator(partial(values.as_vector, "t"))] = None
    tilt: Annotated[Number, Field(ge=-360, le=360)] | None = None
    forchheimer: NonNegative | None = None
    darcy: Positive | None = None
    porosity: Annotated[Positive, Field(le=1)] | None = None
    permeability: Positive | None = None
    inertia_coefficient: NonNegative | None = None
    buoyancy: Law | None = None
    hartmann: Annotated[NonNegative, Field(le=1e6)] | None = None
    magnetic_field: Point | None = None
    dispersivity: Dispersivity | None = None
    approximation: Annotated[Literal["boussinesq", "low-mach"], Word] | None = None
    temperature_ratio: Annotated[Number, AfterValidator(values.as_temperature_ratio)] | None = None
    heat_capacity_ratio: Annotated[Number, Field(gt=1, le=1.7)] | None = None
    viscous_heating: Annotated[bool | float, PlainValidator(values.as_switch_or_size)] | None = None

    @property
    def low_mach(self) -> bool:
        """Whether the density changes in every term, and not in the buoyancy alone."""
        return self.approximation == "low-mach"

    @property
    def rotates(self) -> bool:
        return self.taylor is not None or self.rotation is not None

    @property
    def gravity_varies(self) -> bool:
        parts = self.gravity if isinstance(self.gravity, tuple) else (self.gravity,)
        return any(isinstance(part, str) for part in parts)

    def down(self, dimension: int) -> tuple[float, ...]:
        """The direction of gravity in the case's own axes, which `tilt` turns anticlockwise.

        Where gravity varies, it is down the last axis.
        """
        uniform = isinstance(self.gravity, tuple) and not self.gravity_varies
        given = self.gravity if uniform else (0, 0, -1)[-dimension:]
        across, *rest, up = (part / math.hypot(*given) for part in given)
        angle = math.radians(self.tilt or 0.0)
        # A quarter turn is exact, so that a layer heated from below can rest.
        cos, sin = (
            0.0 if abs(each) < 1e-15 else each for each in (math.cos(angle), math.sin(angle))
        )
        return (cos * across + sin * up, *rest, cos * up - sin * across)


class Heat(Table):
    conductivity: Law = 1.0
    source: Source = 0.0
    heat_capacity: Law | None = None
    density: Law | None = None


class RegionTable(Table):
    where: Where | None = None
    bodies: Annotated[tuple[Count, ...], Field(min_length=1)] | None = None
    box: Annotated[tuple[Point, Point], BeforeValidator(values.as_two_corners)] | None = None
    model: Annotated[str, Word, AfterValidator(values.as_region_model)] | None = None
    point: Annotated[tuple[Point, ...], BeforeValidator(values.as_points)] | None = None
    cavity: Annotated[Literal["unventilated", "slightly-ventilated"], Word] | None = None
    heat_direction: Annotated[Literal["x", "y"], Word] | None = None
    cavity_emissivity: Annotated[Any, BeforeValidator(values.as_two_emissivities)] | None = None
    material: str | None = None
    conductivity: (
        Annotated[Any, values.one_or_each_axis(values.as_formula("TCxyz").func)] | None
    ) = None
    heat_capacity: Law | None = None
    density: Law | None = None
    source: Source | None = None
    power: Annotated[float | str, BeforeValidator(values.as_power)] | None = None
    darcy: Positive | None = None
    permeability: Annotated[Any, values.one_or_each_axis(values.as_positive)] | None = None
    porosity: Annotated[Positive, Field(le=1)] | None = None
    forchheimer: NonNegative | None = None
    inertia_coefficient: NonNegative | None = None
    dispersivity: Dispersivity | None = None
    emissivity: Annotated[Any, BeforeValidator(values.as_emissivity_by_side)] | None = None
    latent_heat: Positive | None = None
    melting_temperature: Number | None = None


class Melting(Table):
    material: str | None = None
    temperature: Number | None = None
    stefan: Positive | None = None
    latent_heat: Positive | None = None
    range: NonNegative | None = None
    solid_conductivity: Positive | None = None
    solid_heat_capacity: Positive | None = None


class Solute(Table):
    lewis: Positive | None = None
    buoyancy_ratio: Number | None = None
    diffusivity: Law | None = None
    source: Source = 0.0
    expansion: Number | None = None
    unit: Annotated[str, Field(pattern=r"\S", max_length=20)] | None = None


class Grains(Table):
    exchange: Positive
    conductivity: Positive
    heat_capacity: Positive | None = None
    density: Positive | None = None


class Particles(Table):
    fraction: Annotated[NonNegative, Field(le=0.3), BeforeValidator(values.as_share)]
    material: str | None = None
    conductivity: Positive | None = None
    density: Positive | None = None
    heat_capacity: Positive | None = None
    expansion: Number | None = None


class Fluid(Table):
    name: str | None = None
    pressure: Positive | None = None
    reference_temperature: Positive | None = None
    density: FluidLaw | None = None
    viscosity: Annotated[float | str, values.as_formula([*"TC", SHEAR])] | None = None
    conductivity: FluidLaw | None = None
    heat_capacity: FluidLaw | None = None
    expansion: FluidLaw | None = None
    electrical_conductivity: Positive | None = None
    particles: Particles | None = None


class Turbulence(Table):
    model: Annotated[Literal["auto", "rans", "laminar"], Word]


class Outputs(Table):
    room: bool | None = None
    entropy: bool | None = None
    irreversibility: NonNegative | None = None


class Wall(Table):
    where: Where | None = None
    faces: Annotated[tuple[Count, ...], Field(min_length=1)] | None = None
    temperature: Given | None = None
    heat_flux: Source | None = None
    biot: Source | None = None
    heat_transfer_coefficient: Source | None = None
    outer_emissivity: Annotated[float, BeforeValidator(values.as_emissivity)] | None = None
    ambient: Given | None = None
    velocity: Annotated[Any, BeforeValidator(values.as_wall_velocity)] = None
    swirl: Given | None = None
    marangoni: Number | None = None
    surface_tension_slope: Number | None = None
    concentration: Given | None = None
    ambient_concentration: Given | None = None
    mass_flux: Source | None = None
    between: Annotated[tuple[str, str], BeforeValidator(values.as_two_names)] | None = None
    contact_resistance: NonNegative | None = None
    symmetry: bool | None = None
    thickness: Positive | None = None
    material: str | None = None
    conductivity: Positive | None = None
    density: Positive | None = None
    heat_capacity: Positive | None = None
    emissivity: Annotated[float, BeforeValidator(values.as_emissivity)] | None = None


class Initial(Table):
    temperature: Start | None = None
    velocity: Annotated[tuple[Start, ...], Field(min_length=2, max_length=3)] | None = None
    concentration: Start | None = None
    state: Annotated[str, BeforeValidator(str)] | None = None


class Time(Table):
    end: Annotated[
        float,
        PlainValidator(values.as_end),
        PlainSerializer(lambda end: end if end < math.inf else SETTLED),
    ]
    until: Annotated[Literal["melted", "frozen"], Word] | None = None
    output_interval: Positive | None = None
    average_from: NonNegative | None = None
    step: Positive | None = None
    checkpoint_seconds: NonNegative = 10.0
    max_end: Positive | None = None
    seed: Annotated[int, BeforeValidator(values.as_number), Field(ge=0)] | None = None

    @property
    def settled(self) -> bool:
        """Whether the run lasts until the flow has settled."""
        return self.end == math.inf


class Tracers(Table):
    starts: tuple[Point, ...] = ()
    count: Annotated[Count, Field(le=10_000)] | None = None
    duration: Positive | None = None


class Solver(Table):
    tolerance: Annotated[Number, Field(ge=1e-10, le=0.5)] | None = None
    goal: Annotated[tuple[str, ...], BeforeValidator(values.as_goal)] | None = None
    budget: Positive | None = None
    order: Annotated[Count, Field(ge=2, le=MAX_ORDER)] | None = None
    cells: tuple[Count, ...] | Count | None = None
    grading: Annotated[NonNegative, Field(le=5)] | None = None
    refine: bool = True
    max_unknowns: Count | None = None
    stability: bool | None = None
    settle: bool | None = None
    third_dimension: bool | None = None
    linear: Annotated[Literal["auto", "direct", "iterative"], Word] = "auto"
    petsc: Annotated[Mapping[str, str | int | float | bool], Frozen] = FrozenDict()


class CaseTables(Table):
    """All the tables of a case, before the rules that join them are checked."""

    format: Annotated[int, Field(ge=1, le=FORMAT)] = FORMAT
    transfer: Annotated[Literal["heat", "mass"], Word] = "heat"
    # A run writes here what was added to the case from Python, which the file cannot hold.
    added_physics: tuple[str, ...] | None = None
    parameters: Annotated[Mapping[str, Parameter], Frozen] = FrozenDict()
    geometry: Geometry = Field(default_factory=Geometry)
    flow: Flow = Field(default_factory=Flow)
    heat: Heat = Field(default_factory=Heat)
    solute: Solute | None = None
    grains: Grains | None = None
    fluid: Fluid | None = None
    turbulence: Turbulence | None = None
    melting: Melting | None = None
    regions: Annotated[Mapping[str, RegionTable], Frozen] = FrozenDict()
    walls: Annotated[Mapping[str, Wall], Frozen] = FrozenDict()
    initial: Initial | None = None
    time: Time | None = None
    probes: Annotated[Mapping[str, Point], Frozen] = FrozenDict()
    results: Annotated[Mapping[str, ResultTable], Frozen] = FrozenDict()
    lines: Annotated[Mapping[str, Line], Frozen] = FrozenDict()
    outputs: Outputs | None = None
    tracers: Tracers | None = None
    solver: Solver = Field(default_factory=Solver)
    data: Annotated[Mapping[str, DataTable], Frozen] = FrozenDict()


TABLES: dict[str, type[BaseModel]] = {
    table.__name__.lower(): table
    for table in (Geometry, Flow, Heat, Solute, Grains, Fluid, Initial, Time, Tracers, Solver)
} | {"regions": RegionTable, "walls": Wall, "results": ResultTable, "lines": Line}
TABLES |= {"melting": Melting, "turbulence": Turbulence, "outputs": Outputs}
# The tables that hold one table for each of the user's names.
BY_NAME = ("regions", "walls", "results", "lines")
