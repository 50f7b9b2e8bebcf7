"""What a model consists of. Meshes, solvers and output work from this declaration alone."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from ufl import AbstractFiniteElement
from ufl.core.expr import Expr

from fem_convection.case.expression import Tree
from fem_convection.case.problem import Emissivities
from fem_convection.mesh.grid import Grid
from fem_convection.model.front import Front
from fem_convection.model.nodal_phases import NodalPhases
from fem_convection.model.symbols import Parameter, Symbols

type Integrand = Callable[[Symbols], Expr]


class Role(Enum):
    """What a field is to the steps, the error indicators and the output."""

    VELOCITY = auto()
    MULTIPLIER = auto()  # it enforces a constraint, and its own changes are not judged
    TRANSPORTED = auto()  # a continuous scalar, with a `Scalar` that describes it
    POTENTIAL = auto()  # it follows from the others at each instant, and is not judged itself
    CLOSURE = auto()  # a continuous scalar of a model's own, shown only if it has a `Quantity`
    ON_WALLS = auto()  # it has unknowns only on the field's `walls`, and is not shown
    GLOBAL = auto()  # one number for the whole domain, whose test function is 1


@dataclass(frozen=True, kw_only=True)
class Field:
    """An unknown function of position.

    Attributes:
        name: Its name in results, such as "temperature".
        elements: Gives its finite elements for a kind of cell and an order.
        regions: Where it lives. It has no unknowns elsewhere.
        walls: If there are any, it lives on these alone.
        initial: An expression for each component, for the start of a run in time.
        origin: The level that its size is measured from.
        floor: A change is judged against the field's size, or against this if larger. None
            marks a Lagrange multiplier, which is not judged.
        null_space: Whether only its gradient acts, so that it is free up to a constant.
        anchors: The walls that fix that constant, in the parts of the domain that they bound.
        vanishes_outside: Whether it is zero on the border of its regions, as a velocity is.
        by_cavity: Whether a global field has its own value in each separate part of its regions,
            which a linear equation in that part's other fields fixes.
    """

    name: str
    role: Role
    elements: Callable[[str, int], list[AbstractFiniteElement]]
    regions: tuple[str, ...]
    initial: tuple[Tree, ...]
    walls: tuple[str, ...] = ()
    origin: float = 0.0
    floor: float | None = None
    null_space: bool = False
    anchors: tuple[str, ...] = ()
    vanishes_outside: bool = False
    by_cavity: bool = False


@dataclass(frozen=True)
class Term:
    """An integrand of the residual, over the cells of a region or over a wall.

    Storage is a term like any other, written with `Symbols.rate`. A term that names a wall
    and a region acts on the part of the wall that bounds the region. None means all regions.
    On an interface that is cut, a term acts on both sides.
    """

    integrand: Integrand
    region: str | None = None
    wall: str | None = None


@dataclass(frozen=True)
class Dirichlet:
    """A field's fixed value on a wall: of every component, or of the normal one alone.

    A vector is zero unless it has `components`. Those grow in proportion to the parameter `drive`.
    """

    field: str
    wall: str
    value: Tree = 0.0
    normal_only: bool = False
    components: tuple[Tree, ...] = ()
    drive: Parameter | None = None
    crossed: bool = False  # whether they carry fluid through the wall


class Unit(NamedTuple):
    """The user's value is `offset + factor * value`."""

    factor: float = 1.0
    offset: float = 0.0
    text: str = ""


class Accuracy(Enum):
    """How tightly the tolerance holds a quantity."""

    TIGHT = auto()  # to the tolerance itself
    LOOSE = auto()  # as far as a solution of that quality gives it
    FREE = auto()  # not at all


@dataclass(frozen=True)
class Integral:
    """The sum of some terms with no test function, or their mean. Each names its region."""

    terms: tuple[Term, ...]
    mean: bool = False
    in_time_only: bool = False

    @classmethod
    def over(cls, regions: Iterable[str], integrand: Integrand, mean: bool = False) -> "Integral":
        return cls(tuple(Term(integrand, region) for region in regions), mean)


@dataclass(frozen=True)
class Extreme:
    """The greatest value of some terms in their places; or with a `sign` of −1, the least."""

    terms: tuple[Term, ...]
    sign: int = 1


@dataclass(frozen=True)
class Quantity:
    """A reported number. A wall's or a probe's takes the entry of its kind, such as "heat_flow".

    Attributes:
        integral: Its form, if it is an integral. Flows through walls are reactions.
        pointwise: Whether it converges as a value at a point does, at half the order.
        as_goal: Whether it can be the goal, though it is otherwise free.
        size: Its usual size at a speed and at the scalars' spreads, for where it is near zero.
        extreme: Its terms, if it is a maximum or a minimum.
        formula: Its expression in the user's units, if it follows from other quantities and t.
        late: Whether that needs what only a whole study gives, such as a mean in time.
        steepness: The power to which its terms hold the slopes of each field that they read.
        kinked: Whether its terms have a corner, which no quadrature follows.
        own: Whether a user defined it.
    """

    name: str
    unit: Unit
    accuracy: Accuracy = Accuracy.LOOSE
    integral: Integral | None = None
    pointwise: bool = False
    as_goal: bool = False
    size: Callable[[float, Mapping[str, float]], float] | None = None
    extreme: Extreme | None = None
    formula: Tree | None = None
    late: bool = False
    steepness: tuple[tuple[str, float], ...] = ()
    kinked: bool = False
    own: bool = False

    @property
    def terms(self) -> tuple[Term, ...]:
        measured = self.integral or self.extreme
        return measured.terms if measured else ()


class GivenField(NamedTuple):
    """A known scalar, such as the distance from a wall, at (..., axis) points of a grid."""

    name: str
    values: Callable[[Grid, np.ndarray], np.ndarray]


class WallCells(NamedTuple):
    """The thin cells that the first mesh needs on its walls.

    Attributes:
        thickness: Gives that on each (cell, side) of a grid. It is infinite where any will do.
        growth: The ratio of each cell of a lattice to the one before.
        at_ends: The length of a lattice's cells where a wall ends.
    """

    thickness: Callable[[Grid], np.ndarray]
    growth: float
    at_ends: float


class Band(NamedTuple):
    """The share by which a model may miss the real transfer and speeds, and what that rests on."""

    transfer: float
    level: float  # for the transfer at a floor or a ceiling
    speed: float
    basis: str


class Relaxation(NamedTuple):
    """Asks that a steady flow be sought by steps in pseudo-time, and not along a branch.

    The steps set the parameter `LAG` to a time, by which the model may slow its fastest changes,
    `CALMING` to an amount of extra diffusion, and `OFFSET` with each scalar's name to its mean over
    its reference. A run in time takes the same kind of steps.

    Attributes:
        speed: The flow's expected speed, and `rate` that at which it turns over.
        start: Gives the nodal values of some fields to start from, from those of the given fields.
        limits: By field, gives the change to make, from its values and from Newton's change.
        quenched: Tells from the quantities whether the model has died out where it should act.
    """

    speed: float
    rate: float
    start: Callable[[Mapping[str, np.ndarray]], Mapping[str, np.ndarray]]
    limits: Mapping[str, Callable[[np.ndarray, np.ndarray], np.ndarray]]
    quenched: Callable[[Mapping[str, float]], bool] = lambda _: False


class Datum(NamedTuple):
    """An expression within a term, whose narrow features a mesh or a step could miss."""

    tree: Tree
    field: str
    region: str
    wall: str | None
    supply: bool  # whether it is a source or a wall's flux, and no mere factor


@dataclass(frozen=True)
class Contact:
    """A coupling across a named interface at which a field jumps: conductance times the jump."""

    field: str
    interface: str
    conductance: float


@dataclass(frozen=True, eq=False)
class Radiation:
    """A coupling between all the surfaces round some clear `regions`, through their temperature.

    `dirichlet` has the walls' given temperatures. No heat passes through `insulated` walls.
    `openings` are black at these ambient temperatures, and what they absorb leaves the domain.
    `mirrors` are flat walls that reflect all.
    """

    field: str
    regions: tuple[str, ...]
    emissivities: Emissivities
    reference: float
    dirichlet: Mapping[str, Tree]
    insulated: tuple[str, ...]
    openings: Mapping[str, Tree]
    mirrors: tuple[str, ...] = ()

    def emission(self, temperature: np.ndarray) -> np.ndarray:
        """A black surface's flux, less that at `reference`, so that no digits are lost."""
        own, base = (
            each - self.emissivities.absolute_zero for each in (temperature, self.reference)
        )
        above = (temperature - self.reference) * (own + base) * (own**2 + base**2)
        # Iterates can fall below absolute zero, and must be led back from there.
        return self.emissivities.stefan * np.where(own > 0, above, -(own**4) - base**4)

    def emission_slope(self, temperature: np.ndarray) -> np.ndarray:
        given = self.emissivities
        return 4 * given.stefan * np.abs(temperature - given.absolute_zero) ** 3


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """A set of equations. Two are joined with `+`.

    Attributes:
        fronts: Those whose width follows the mesh, so that results converge at a low order.
        averaged: The models that stand in for unresolved motion, so that the fields are means.
        labels: Words that say which equations these are, each under its key in the summary.
        nodal: Their latent heat, if it can be held at the nodes instead.
        freezing: The regions whose fluid may be solid.
        stiff: Why semi-implicit steps cannot serve, if they cannot.
        unfitted: Its terms that are unlike those on which the error bars' weights were fitted.
        kinked: Those of them that bend sharply wherever the flow stagnates.
        nonlinear_at_rest: Its terms that stay nonlinear however weak a flow is. A fluid at rest
            then has no onset and no verdict.
        caveats_across: What a verdict on disturbances across the plane has to assume.
        unjudged_across: Why there can be no such verdict, if there cannot.
    """

    fields: tuple[Field, ...] = ()
    terms: tuple[Term, ...] = ()
    conditions: tuple[Dirichlet, ...] = ()
    parameters: tuple[Parameter, ...] = ()
    quantities: tuple[Quantity, ...] = ()
    couplings: tuple[Contact | Radiation, ...] = ()
    given: tuple[GivenField, ...] = ()
    wall_cells: tuple[WallCells, ...] = ()
    bands: tuple[Band, ...] = ()
    relaxation: tuple[Relaxation, ...] = ()
    data: tuple[Datum, ...] = ()
    fronts: tuple[Front, ...] = ()
    averaged: tuple[str, ...] = ()
    labels: tuple[tuple[str, str], ...] = ()
    nodal: tuple[NodalPhases, ...] = ()
    freezing: tuple[str, ...] = ()
    stiff: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    unfitted: tuple[str, ...] = ()
    kinked: tuple[str, ...] = ()
    nonlinear_at_rest: tuple[str, ...] = ()
    caveats_across: tuple[str, ...] = ()
    unjudged_across: tuple[str, ...] = ()

    def __add__(self, other: "Declaration") -> "Declaration":
        names = (each.name for each in fields(Declaration))
        return Declaration(**{name: getattr(self, name) + getattr(other, name) for name in names})

    def named(self, *roles: Role) -> list[str]:
        """The names of the fields that have one of these roles."""
        return [each.name for each in self.fields if each.role in roles]

    def elements(self, cell: str, order: int) -> Mapping[str, list[AbstractFiniteElement]]:
        """The finite elements of each field that lives anywhere."""
        return {each.name: each.elements(cell, order) for each in self.fields if each.regions}
