"""A case checked against its geometry and made ready to solve."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fem_convection.case import laws, radiation
from fem_convection.case.fluids.fluids import Basis
from fem_convection.case.problem import Problem, Scales
from fem_convection.case.scaling import scaled_problem
from fem_convection.case.schema import Case
from fem_convection.course import Course
from fem_convection.errors import InputError
from fem_convection.log import logger, timed
from fem_convection.mesh.grid import Grid
from fem_convection.mesh.lattice import with_edges
from fem_convection.mesh.locate import locate, spread_evenly
from fem_convection.mesh.snapshot import Snapshot
from fem_convection.model import flow_checks
from fem_convection.model.model import Model
from fem_convection.model.motion import ContinuationParameter
from fem_convection.model.physics import Physics
from fem_convection.model.rigid import Rigid
from fem_convection.model.singular import Singularity, singularities
from fem_convection.model.transition import is_modelled
from fem_convection.parallel import Comm, on_root
from fem_convection.setup import cavities, periodic_data, stored_state, surround
from fem_convection.setup.added_errors import AddedErrors
from fem_convection.setup.coarse_lattice import coarse_edges
from fem_convection.setup.endless import refuse_endless
from fem_convection.setup.first_mesh import (
    Outline,
    first_lattice,
    outline_of,
    thinned,
)
from fem_convection.setup.given_data import GivenData
from fem_convection.setup.goal import Goal, goal_of
from fem_convection.setup.lines import check_lines
from fem_convection.setup.schedule import Schedule
from fem_convection.setup.tracer_limits import DEFAULT_COUNT, check_tracers
from fem_convection.setup.uniqueness import check_levels
from fem_convection.setup.wall_mesh import with_wall_cells
from fem_convection.solvers.options import PetscOptions

if TYPE_CHECKING:
    from fem_convection.mesh.readers.files import MeshFile

# Tells what is being done, and what share of it is done where that is known.
type Progress = Callable[[str, float | None], None]
# Takes the goal's values so far, each with its bar and its unit, and the number of unknowns.
type Estimate = Callable[[Mapping[str, tuple[float, float | None, str]], int], None]


def _silent(text: str, share: float | None) -> None:
    """The progress report of a run that nobody watches."""


@dataclass(frozen=True)
class Options:
    """What a run is given beside its case: how it is carried out, and any physics to add."""

    comm: Comm
    progress: Progress = _silent
    trust_geo: bool = False
    launched: int | None = None  # the ranks started, if more than those of `comm`
    physics: tuple[Physics, ...] = ()
    warn: Callable[[list[str]], None] | None = None  # shows warnings before a study starts
    course: Course = field(default_factory=Course)
    estimate: Estimate | None = None
    remark: Callable[[str], None] | None = None  # shows a line that stays
    # Work that can wait until the answer is saved goes here. It is then called with the Result.
    after_answer: list[Callable[..., None]] | None = None

    @property
    def ranks(self) -> int:
        return self.launched or self.comm.size


@dataclass
class Setup:
    """What every study starts from: the case, its scaled problem, its model and its first grid."""

    case: Case
    options: Options
    problem: Problem
    model: Model
    grid: Grid  # the first grid, in the units of the equations
    petsc: PetscOptions
    goal: Goal = field(default_factory=Goal)
    warnings: list[str] = field(default_factory=list)
    # Gives a drawing's grid with its cells halved so many times.
    remesh: Callable[[int], Grid] | None = None
    mesh_file: "MeshFile | None" = None
    # The geometry as it was read, with the warnings that this gave.
    outline: tuple[Outline, list[str]] | None = None
    # Whether the run only finds the temperatures at which to take the fluid's properties.
    preliminary: bool = False
    added_errors: AddedErrors | None = None
    # Whether a branch is followed in Ra alone, with the walls at their full speed and pull.
    hold_walls: bool = False
    # The state that the run starts from, in the place of [initial]'s expressions.
    stored: stored_state.StoredState | None = None

    @property
    def control(self) -> ContinuationParameter:
        return self.model.motion.control(self.hold_walls)

    @property
    def comm(self) -> Comm:
        return self.options.comm

    @property
    def tolerance(self) -> float:
        if self.model.declaration.averaged:  # a tighter one would be lost in the model's error
            return self.case.solver.tolerance or (5e-2 if self.grid.dimension == 2 else 1e-1)
        if self.model.declaration.fronts:  # a front converges slowly
            return self.case.solver.tolerance or 1e-2
        loose = self.case.time is not None or self.grid.dimension == 3
        return self.case.solver.tolerance or (1e-3 if loose else 1e-4)

    @property
    def coarse(self) -> bool:
        """Whether the mesh has no layers at ordinary corners, and the bars allow for that."""
        foreseen = self.model.coarse is not None and not self.hold_walls
        return foreseen or bool(self.model.declaration.relaxation)

    @property
    def adaptive(self) -> bool:
        solver = self.case.solver
        return solver.refine and solver.cells is None

    @property
    def samples(self) -> dict[str, np.ndarray]:
        """Some points in each region."""
        nodes = {name: self.grid.nodes[self.grid.in_regions([name])] for name in self.grid.regions}
        return {name: thinned(np.concatenate(each), 300) for name, each in nodes.items()}

    @cached_property
    def height(self) -> float:
        """The extent of the domain along gravity."""
        return float(np.ptp(self.grid.nodes @ self.problem.up))

    @cached_property
    def given(self) -> GivenData:
        return GivenData(self.problem, self.model, self.grid)

    @cached_property
    def turns(self) -> "list[Rigid]":
        """The rotations about the origin that change nothing in the case, or in its section."""
        if self.problem.lift is None:
            return []
        from fem_convection.setup.turning import symmetric_turns

        return symmetric_turns(self.given)

    @cached_property
    def singular(self) -> dict[tuple[int, ...], Singularity]:
        """The first grid's singular corners."""
        return singularities(self.model, self.problem, self.grid)

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.given, self.grid)

    def later_spread(self, name: str) -> float:
        """A least size for a field that is flat until a source or a wall value is switched on."""
        return 0.0 if self.problem.end is None else 1e-4 * self.schedule.strongest.get(name, 0.0)

    @timed("reading the case and its geometry")
    def on_basis(self, basis: Basis) -> "Setup":
        """The same case with the fluid's properties at other temperatures."""
        assert self.outline is not None
        return _on_outline(self.case, self.options, basis, *self.outline)

    def with_problem(self, problem: Problem, waves: bool = False) -> "Setup":
        """The same case and grid with another problem, and so another model."""
        model = _model(self.case, self.options, problem, self.grid, waves)
        return replace(self, problem=problem, model=model)

    def beside(self, case: Case, outline: Outline, first: Grid, basis: Basis | None) -> "Setup":
        """That of a case which differs so slightly that nothing is checked or chosen again.

        `first` is its first grid, in the units of this one's equations.
        """
        problem, grid = _scaled(case, outline, basis, self.problem.scales)
        problem = replace(problem, turbulent=self.problem.turbulent)
        model = _model(case, self.options, problem, grid)
        first = first.scaled(self.problem.scales.length / problem.scales.length)
        parts = problem, model, first, self.petsc, self.goal
        return Setup(case, self.options, *parts, stored=self.stored)

    def unfixed(self) -> "Setup":
        """The same problem with its mesh and order left free, and part of the tolerance."""
        free = dict.fromkeys(("solver.cells", "solver.order", "solver.grading", "solver.refine"))
        case = self.case.replace(free | {"solver.tolerance": max(0.6 * self.tolerance, 1e-10)})
        grid = _first_lattice(case, self.model, self.problem, self.grid)
        return replace(self, case=case, grid=_with_wall_cells(case, self.model, grid))

    def say(self, text: str, share: float | None = None) -> None:
        logger.info("%s%s", text, "" if share is None else f": {share:.1%}")
        self.options.progress(text, share)

    def remark(self, text: str) -> None:
        """Tell why the run takes a turn that a user would wonder at."""
        (self.options.remark or logger.info)(text)

    def solving(self, what: str, unknowns: int) -> None:
        """Say that a solve begins, with its size, and its length if that is worth telling."""
        seconds = self.options.course.forecast(unknowns, self.grid.dimension)
        length = f", for about {seconds:.0f} s" if seconds > 2 else ""
        self.say(f"{what} on {unknowns:,} unknowns{length}")

    def before_solving(self, unknowns: int) -> None:
        """Refuse a steady solve of this size if the budget cannot afford it. Collective."""
        if self.problem.end is None:
            self.check_stop(self.options.course.forecast(unknowns, self.grid.dimension))

    def check_stop(self, seconds: float = 0.0) -> None:
        """Raise StoppedError if the run must end before work of about this length. Collective."""
        self.options.course.check(self.comm, seconds)

    def improved(
        self,
        values: Mapping[str, float],
        errors: Mapping[str, float | None],
        unknowns: int,
        snapshot: Snapshot | None = None,
    ) -> None:
        """Take a result with its bars, in the units of the equations, to show while we go on.

        Given its fields, the bars that are shown hold the added errors too. Collective.
        """
        self.options.course.answered |= any(error is not None for error in errors.values())
        if self.options.estimate is None:
            return
        if self.added_errors is not None and snapshot is not None:
            errors = self.added_errors.widened(values, errors, snapshot)
        found = {}
        for name in self.goal.leading(self.model, values):
            (factor, offset, unit), error = self.model.unit(name), errors.get(name)
            # The bars of a preliminary run leave out the error of its properties.
            bar = None if error is None or self.preliminary else float(factor * error)
            found[self.goal.shown(name)] = float(factor * values[name] + offset), bar, unit
        if found:
            self.options.estimate(found, unknowns)

    def check_laws(self, snapshot: Snapshot) -> None:
        """Refuse a solution that reaches values where a law is not positive."""
        self.given.check_tables(snapshot)
        for scalar in self.model.scalars:
            limited = not scalar.bounded and np.isfinite(scalar.law_range).any()
            if limited and np.isfinite(reached := snapshot.range(scalar.name)).all():
                laws.check_reached(self.problem, self.samples, *reached, scalar.symbol)
            if scalar.tables:
                scalar.check_tabulated(*snapshot.range(scalar.name))

    def check_absolute(self, snapshot: Snapshot) -> None:
        """Refuse a radiating solution that a sink has taken below absolute zero."""
        given, fluid = self.problem.emissivities, self.problem.fluid
        if given is None or fluid is None or not fluid.cooled:
            return
        if snapshot.range("temperature")[0] < given.absolute_zero:
            raise InputError(
                "the temperature falls below absolute zero: a negative heat_flux or source takes "
                "away more heat than radiation and the fluid can bring. Check its size and sign"
            )

    def point(self, place: str, given: tuple[float, ...]) -> np.ndarray:
        """A user's point in the units of the equations, refused if it is outside."""
        point = np.array(given) / self.problem.scales.length
        if locate(self.grid, point[None])[2][0] > 1e-6 * self.grid.gap:
            corners = self.grid.nodes * self.problem.scales.length
            spans = zip("xyz", corners.min(axis=(0, 1)), corners.max(axis=(0, 1)), strict=False)
            where = ", ".join(f"{axis} = {low:.6g} to {high:.6g}" for axis, low, high in spans)
            if self.case.geometry.scale != 1:
                where += ". A point is given in the lengths after [geometry] scale"
            raise InputError(f"{place} at {list(given)} is outside the domain, which spans {where}")
        return point

    def probes(self) -> dict[str, np.ndarray]:
        return {name: self.point(f"[probes] {name}", at) for name, at in self.case.probes.items()}

    def tracer_starts(self) -> np.ndarray:
        tracers = self.case.tracers
        if tracers is None:
            return np.zeros((0, self.grid.dimension))
        given = [self.point("[tracers] a start", start) for start in tracers.starts]
        fluid = self.grid if self.grid.fluid.all() else self.grid.only(self.grid.fluid)
        for start, point in zip(tracers.starts, given, strict=True):
            if locate(fluid, point[None])[2][0] > 1e-6 * self.grid.gap:
                raise InputError(f"[tracers] a start at {list(start)} is in a solid")
        count = tracers.count or (0 if given else DEFAULT_COUNT)
        return np.vstack([*given, spread_evenly(fluid, count)])


@timed("reading the case and its geometry")
def prepare(case: Case, options: Options, basis: Basis | None = None) -> Setup:
    """Build or read the geometry, and refuse whatever can be refused before solving.

    In real units, `basis` has the temperatures at which to take the fluid's properties.
    """
    notes: list[str] = []
    outline = outline_of(case, options.comm, options.trust_geo, notes)
    return _on_outline(outline.plane_case or case, options, basis, outline, notes)


def _scaled(
    case: Case, outline: Outline, basis: Basis | None, near: Scales | None = None
) -> tuple[Problem, Grid]:
    """The problem, and the outline in its units."""
    grid = outline.grid.scaled(case.geometry.scale)
    case = cavities.as_solids(case, grid, outline.walls)
    problem = scaled_problem(case, outline.walls, outline.samples(case.geometry.scale), basis, near)
    grid = grid.scaled(1 / problem.scales.length)
    return replace(problem, gap=grid.gap), grid


def _on_outline(
    case: Case, options: Options, basis: Basis | None, outline: Outline, notes: list[str]
) -> Setup:
    warnings, scale = list(notes), case.geometry.scale
    problem, grid = _scaled(case, outline, basis)
    if case.turbulence is not None:
        # By the case alone, so that it stays so while a fluid's properties are found.
        first = (problem, grid) if basis is None else _scaled(case, outline, None)
        problem = replace(problem, turbulent=is_modelled(case, *first))
    length = problem.scales.length
    periodic_data.check_physics(problem, grid)
    model = _model(case, options, problem, grid)
    case = _noted(case, model)
    heat = model.temperature
    squeezed = problem.end is not None and model.density is not None and model.density.rise
    if problem.fluid is not None and (heat.added or squeezed):
        # The walls no longer tell which temperatures the fluid reaches.
        problem = replace(problem, fluid=replace(problem.fluid, wall_range=None, cooled=True))
    refuse_endless(case, model, grid)
    if case.geometry.surround is not None:
        surround.refuse_still(model)
        grid = surround.part_lattice(grid, model) if grid.edges else grid
    elif grid.edges and model.coarse is not None and case.solver.cells is None:
        grid = _first_lattice(case, model, problem, grid)
    elif grid.edges:
        layers = _layers_across(model, problem, grid)
        grid = first_lattice(case, outline.grid, layers).scaled(scale / length)
    grid = _with_wall_cells(case, model, grid)
    petsc = PetscOptions(case.solver.petsc)
    setup = Setup(
        case, options, problem, model, grid, petsc, warnings=warnings, mesh_file=outline.mesh_file
    )
    setup.outline, setup.goal = (outline, notes), goal_of(case, model, grid)
    if case.initial is not None and (path := case.initial.state) is not None:
        setup.stored = stored = on_root(options.comm, lambda: stored_state.read(Path(path)))
        stored_state.check(stored, model, grid)
    if (remesh := outline.remesh) is not None:
        setup.remesh = lambda n: _with_wall_cells(case, model, remesh(n).scaled(scale / length))
    warnings += _probes_on_cuts(grid, setup.probes())
    warnings += check_lines(setup)
    check_tracers(case, problem, model.motion)
    setup.tracer_starts()
    if grid.periods:
        warnings += periodic_data.check_expressions(setup.given, grid, setup.tolerance)
    for scalar in model.scalars if problem.end is None else ():
        check_levels(scalar, grid, length)
    flow_checks.refuse_unfixed(model.motion)
    warnings += [*flow_checks.warnings(model.motion), *model.declaration.warnings]
    warnings += [jump.warning for jump in model.jumps(grid)] + radiation.warnings(problem)
    return setup


def _model(
    case: Case, options: Options, problem: Problem, grid: Grid, waves: bool = False
) -> Model:
    """Every model is made here, so that none lacks the added physics."""
    return Model(case, problem, grid, options.physics, waves)


def _noted(case: Case, model: Model) -> Case:
    """The case with a note of its added physics, so that no other run passes for this one."""
    if case.added_physics and not model.added:
        raise InputError(
            f"this case was solved with added physics ({'; '.join(case.added_physics)}), which a "
            "case file cannot hold. Give it again from Python, as solve(case, physics=[...]), or "
            "remove added_physics to solve without it"
        )
    return case.replace({"added_physics": model.added}) if model.added else case


def _probes_on_cuts(grid: Grid, probes: dict[str, np.ndarray]) -> list[str]:
    """A warning for each probe that lies where the temperature has two values."""
    return [
        f"The probe {name} lies on {cut}, where the contact resistance makes the temperature "
        "jump. It reads one side, the fluid's if there is one: move it a little to choose."
        for cut in grid.cuts
        for name, point in probes.items()
        if all(
            locate(grid.only(cells), point[None])[2][0] < 1e-9 * grid.gap
            for cells in grid.interfaces[cut][..., 0].T
        )
    ]


def _first_lattice(case: Case, model: Model, problem: Problem, grid: Grid) -> Grid:
    """The lattice of our own choice, from any other in the units of the equations."""
    if model.coarse is not None and case.solver.grading is None:
        return with_edges(grid, coarse_edges(grid, problem, model.coarse))
    return first_lattice(case, grid, _layers_across(model, problem, grid))


def _with_wall_cells(case: Case, model: Model, grid: Grid) -> Grid:
    """The grid with the thin cells that the model needs, unless the user has fixed the mesh."""
    solver = case.solver
    fixed = solver.cells or solver.grading is not None or not (solver.refine or grid.edges)
    for wanted in () if fixed else model.declaration.wall_cells:
        grid = with_wall_cells(grid, wanted, keep_sizes=case.geometry.surround is not None)
    return grid


def _layers_across(model: Model, problem: Problem, grid: Grid) -> float:
    """Roughly how many boundary layers fit across the gap."""
    nodes = grid.nodes[grid.fluid] if grid.fluid.any() else grid.nodes
    height, power = np.ptp(nodes @ problem.up), 0.5 if model.motion.porous else 0.25
    return float(
        (model.motion.effective_rayleigh * model.largest_lewis * grid.gap / height) ** power
    )
