"""What a discretisation will cost, and so which linear solver it gets and whether it fits."""

from functools import partial

import numpy as np

from fem_convection.adapt import tuning
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.discrete.linalg.choice import Choice, expected_jacobian
from fem_convection.discrete.linalg.coarse import CoarseLevel
from fem_convection.discrete.linalg.jacobians import AssembledJacobian
from fem_convection.errors import NotSolvedError
from fem_convection.log import logger
from fem_convection.mesh import reference
from fem_convection.mesh.grid import Grid
from fem_convection.mesh.lattice import coarsened, with_edges
from fem_convection.parallel import free_memory
from fem_convection.setup.setup import Setup
from fem_convection.setup.wall_mesh import rough_lattice
from fem_convection.solvers.iterative import TwoLevel, Unassembled
from fem_convection.solvers.linear import Direct, Method
from fem_convection.solvers.options import PetscOptions

# Smaller than the libraries themselves, so not worth the time of asking the system.
_ALWAYS_FITS_BYTES = 5e7
# For each entry of a whole cell matrix, the bytes that plain assembly takes for its two copies of
# the matrix, and those that MUMPS takes for its own. Fitted on a square and a cube.
_PLAIN_BYTES, _PLAIN_INPUT_BYTES = 22, 30
# On quadrilaterals and hexahedra, plain assembly takes order - 1 times as long, up to this.
_MOST_SLOWDOWN = 3.5
_SLOW = "This model cannot use"
# How many cells share a vertex, an edge and a face, inside a large mesh.
_SHARING = {
    "triangle": (6, 2, 1),
    "quadrilateral": (4, 2, 1),
    "tetrahedron": (22, 5.1, 2, 1),
    "hexahedron": (8, 4, 2, 1),
}


def discretise(
    setup: Setup,
    grid: Grid,
    order: int,
    beside: Discretisation | None = None,
    few_solves: bool = False,
) -> Discretisation:
    """The discretisation, with the linear solver that suits its size; refused if it cannot fit.

    With `few_solves`, a matrix will serve a few Newton steps only, and factors pay less.
    """
    if (reason := shortage(setup, grid, order)) is not None:
        raise NotSolvedError(reason)
    setup.before_solving(unknowns(setup, grid, order))
    warned = any(each.startswith(_SLOW) for each in setup.warnings)
    if not warned and (warning := slow_solver_warning(setup, grid, order)):
        logger.info("%s", warning)
        setup.warnings.append(warning)
    return Discretisation(setup, grid, order, beside, partial(_method, few_solves))


def slow_solver_warning(setup: Setup, grid: Grid, order: int) -> str | None:
    """A sentence, if something in the equations rules out the usual solver and that matters."""
    wanted = _wants_iterative(setup, grid, order) and not _options_need_matrix(setup)
    if wanted and (reason := _choice(setup, True).reason) is not None:
        return (
            f"{_SLOW} the solver that stores no matrix, because {reason}. The "
            "answer is the same, but it takes several times the memory, and more time."
        )
    if costly(setup, grid, order) and _slowdown(setup, grid, order) > 1:
        return (
            f"{_SLOW} the fast assembly, because {_choice(setup, False).reason}. "
            "The answer is the same, but it takes two to four times as long, and more memory."
        )
    return None


def _choice(setup: Setup, unassembled: bool) -> Choice:
    return expected_jacobian(setup.model, setup.grid, unassembled)


def _plain(setup: Setup) -> bool:
    """Whether the matrix is assembled whole, with nothing condensed."""
    return _choice(setup, False).kind is AssembledJacobian


def _slowdown(setup: Setup, grid: Grid, order: int) -> float:
    """How many times as long a solve takes as it would on the fast path."""
    gains = grid.cell not in reference.SIMPLICES and order > 2
    return min(order - 1, _MOST_SLOWDOWN) if gains and _plain(setup) else 1


def _method(few_solves: bool, fine: Discretisation) -> Method | Unassembled:
    setup = fine.setup
    direct = Direct(fine.grid.dimension, setup.petsc)
    mild = _mild(setup, fine.grid, fine.order)
    if not (mild or iterative(setup, fine.grid, fine.order, few_solves)):
        return direct
    fallback, exact = partial(_fallback, fine), partial(_for_exact_solves, fine)
    if (grid := _coarser(setup, fine.grid, fine.order)) is None:
        return Unassembled(None, direct, fallback, exact=exact)
    level = CoarseLevel(fine, Discretisation(setup, grid, 2, fine, _coarse_method))
    stored = TwoLevel(level, setup.petsc)
    if not _unassembled(setup):
        return stored
    assembled = stored if iterative(setup, fine.grid, fine.order) else direct
    diagonal = mild and _slower_than(setup, tuning.DIAGONAL_BELOW_RA)
    stiff = _layered_lattice(setup) and fine.order > 2
    return Unassembled(level, assembled, fallback, diagonal, exact, stiff)


def _for_exact_solves(fine: Discretisation, many: bool) -> Method | None:
    """The direct solver, if its factors pay for a few exact solves, or for `many` and fit."""
    setup, grid, order = fine.setup, fine.grid, fine.order
    pays = not iterative(setup, grid, order)
    if many and not pays and setup.case.solver.linear == "auto":
        pays = fits(setup, tuning.MEMORY_MARGIN * memory(setup, grid, order, direct=True))
    return Direct(grid.dimension, setup.petsc) if pays else None


def _slower_than(setup: Setup, rayleigh: float) -> bool:
    """Whether the flow is slower than that at this Ra and Pr = 1."""
    motion = setup.model.motion
    return motion.effective_rayleigh < rayleigh * min(motion.prandtl, 1.0) ** 2


def _mild(setup: Setup, grid: Grid, order: int) -> bool:
    """Whether a steady flow is so mild that multigrid beats factors, even on a small mesh."""
    if not grid.edges or grid.dimension == 2 or setup.case.solver.linear != "auto":
        return False
    motion = setup.model.motion
    return (
        setup.problem.end is None
        and _slower_than(setup, tuning.MILD_BELOW_RA)
        and grid.extent.max() <= tuning.MILD_LONGEST * grid.gap
        and not (motion.porous or grid.periods or setup.model.declaration.couplings)
        and (coarse := _coarser(setup, grid, order)) is not None
        and unknowns(setup, grid, order) > max(tuning.MILD_FROM, 2 * unknowns(setup, coarse, 2))
        and _unassembled(setup)
        and not _too_large_for_coarsest(setup, coarse)
    )


def _fallback(fine: Discretisation) -> Method | str:
    """The direct solver, or else why the stall cannot be overcome."""
    setup = fine.setup
    if fits(setup, needed := memory(setup, fine.grid, fine.order, direct=True)):
        return Direct(fine.grid.dimension, setup.petsc)
    cause = (
        f"iterative solver stalled on {fine.unknowns:,} unknowns, and the direct one would "
        f"need {needed / 1e9:.3g} GB of memory"
    )
    if (warning := f"The {cause}.") not in setup.warnings:
        setup.warnings.append(warning)
    return f"the {cause}"


def _coarse_method(level: Discretisation) -> Method | Unassembled:
    """A coarse level that is still large gets one of its own. The user's options are not for it."""
    setup, direct = level.setup, Direct(level.grid.dimension)
    if not _too_large_for_coarsest(setup, level.grid):
        return direct
    grid = _coarser(setup, level.grid, 2)
    if grid is None or len(grid) >= len(level.grid) / 2:
        # A lattice with many breaks can be no coarser, and its long cells defeat the vertices.
        if level.grid.edges and not _wants_iterative(setup, level.grid, 2):
            return direct
        return Unassembled(None, direct, partial(_fallback, level))
    below = CoarseLevel(level, Discretisation(setup, grid, 2, level, _coarse_method))
    return Unassembled(below, TwoLevel(below, PetscOptions()), partial(_fallback, level))


def _too_large_for_coarsest(setup: Setup, level: Grid) -> bool:
    large = level.dimension == 3 and unknowns(setup, level, 2) > tuning.COARSEST_UNKNOWNS
    return large and _unassembled(setup)


def _unassembled(setup: Setup) -> bool:
    """Whether multigrid can do without a matrix."""
    return not _options_need_matrix(setup) and _choice(setup, True).reason is None


def _options_need_matrix(setup: Setup) -> bool:
    """Whether the user has options for PETSc's linear solvers."""
    return not all(name.startswith("snes_") for name in setup.petsc.given)


def _per_cell(setup: Setup, grid: Grid, order: int) -> np.ndarray:
    """An average cell's unknowns on its vertices, its edges, and so on to its inside."""
    declaration, counts = setup.model.declaration, np.zeros(grid.dimension + 1)
    elements = declaration.elements(grid.cell, order)
    for field in declaration.fields:
        for element in elements.get(field.name, ()):
            counts += grid.in_regions(field.regions).mean() * np.array(
                [*map(sum, element.num_entity_dofs)]
            )
    return counts


def _wall_components(setup: Setup, grid: Grid) -> float:
    """How many scalar fields an average side on a wall has. A pressure's lower order halves it."""
    declaration, count = setup.model.declaration, 0.0
    elements = declaration.elements(grid.cell, 2)
    for field in declaration.fields:
        size = sum(each.reference_value_size for each in elements.get(field.name, ()))
        sides = grid.in_regions(field.regions)[grid.boundary[:, 0]]
        count += size * sides.sum() / max(len(sides), 1) / (2 if field.floor is None else 1)
    return count


def unknowns(setup: Setup, grid: Grid, order: int) -> int:
    """An estimate, made before anything is built."""
    counts = _per_cell(setup, grid, order)
    rim = len(grid.boundary) * order ** (grid.dimension - 1) * _wall_components(setup, grid) / 2
    rim /= 2 if grid.cell == "tetrahedron" else 1
    return int(len(grid) * np.sum(counts / _SHARING[grid.cell]) + rim)


def expected_unknowns(setup: Setup) -> int:
    """Roughly the size that a run will end at."""
    grid, fixed = setup.grid, setup.case.solver.order
    size = unknowns(setup, grid, fixed or tuning.CORNER_USUAL_ORDER[grid.dimension] + 1)
    if not setup.adaptive:
        return size
    layers = setup.model.motion.boundary_layers
    return int(
        max(size, tuning.UNKNOWNS_PER_LAYER[grid.dimension] * layers ** (grid.dimension - 1))
    )


def costly(setup: Setup, grid: Grid, order: int) -> bool:
    """Whether the solve takes seconds, and so is to be solved only if it must be."""
    share = unknowns(setup, grid, order) / tuning.COSTLY_UNKNOWNS[grid.dimension]
    return share * _MOST_SLOWDOWN > 1 and share * _slowdown(setup, grid, order) > 1


def iterative(setup: Setup, grid: Grid, order: int, few_solves: bool = False) -> bool:
    """Whether factors would cost too much, and there is an iterative solver to take their place."""
    return _wants_iterative(setup, grid, order, few_solves) and (
        _unassembled(setup) or _coarser(setup, grid, order) is not None
    )


def _wants_iterative(setup: Setup, grid: Grid, order: int, few_solves: bool = False) -> bool:
    choice = setup.case.solver.linear
    if choice != "auto" or grid.dimension == 2:
        return choice == "iterative"
    limit = tuning.ITERATIVE_FROM * max(order, 3)
    if not setup.model.motion.viscous:
        limit = tuning.ITERATIVE_FROM_IN_DARCY * order
    elif _layered_lattice(setup) and _unassembled(setup):
        if order > 2 or rough_grid(setup, grid) is not None:
            limit = tuning.ITERATIVE_FROM_WITH_WALL_CELLS
    elif few_solves and grid.edges and _unassembled(setup):
        limit = tuning.ITERATIVE_FROM_IF_FEW_SOLVES
    return (
        unknowns(setup, grid, order) > limit
        or memory(setup, grid, order, direct=True) > tuning.MOST_DIRECT_BYTES
    )


def _layered_lattice(setup: Setup) -> bool:
    """Whether the first mesh is a 3-D lattice with thin cells on its walls."""
    grid = setup.grid
    return bool(setup.model.declaration.wall_cells and grid.dimension == 3 and grid.edges)


def rough_grid(setup: Setup, grid: Grid) -> Grid | None:
    """A much smaller lattice than `grid` that has its thin wall cells too, if there is one."""
    if not _layered_lattice(setup):
        return None
    (wanted,), surrounded = setup.model.declaration.wall_cells, setup.case.geometry.surround
    rough = rough_lattice(setup.grid, wanted, keep_sizes=surrounded is not None)
    return rough if len(rough) < tuning.ROUGH_SHARE * len(grid) else None


def _coarser(setup: Setup, grid: Grid, order: int) -> Grid | None:
    """The grid of the level below, at order 2. With None, that level is on the vertices."""
    # Another mesh is reached through nodal values, which Darcy's elements do not have.
    if not setup.model.motion.viscous:
        return None
    if _layered_lattice(setup):
        # A level that lacked the layers on the walls would be another flow altogether.
        return rough_grid(setup, grid) or (grid if order > 2 else None)
    if not grid.edges:
        return setup.grid if len(setup.grid) < len(grid) else grid if order > 2 else None
    # A fixed ratio of resolutions keeps the number of iterations constant.
    edges = []
    for axis, along in enumerate(grid.edges):
        count = len(along) - 1
        least = min(count, 12 if grid.polar and axis else 6)
        fewer = max(least, min(count, round(count * order / tuning.NODES_PER_COARSE_CELL)))
        edges.append(coarsened(grid, axis, fewer))
    return with_edges(grid, edges)


def memory(setup: Setup, grid: Grid, order: int, direct: bool = False) -> float:
    """Bytes for the solver that will serve, or for the `direct` one."""
    counts = _per_cell(setup, grid, order)
    if direct or not iterative(setup, grid, order):
        return _with_factors(grid, counts, _plain(setup))
    coarse = _coarser(setup, grid, order)
    if coarse is None:
        return _on_vertices(setup, grid, order)
    below = memory(setup, coarse, 2, direct=True)
    if _too_large_for_coarsest(setup, coarse):
        below = 2 * _without_matrix(setup, coarse, 2)
    if _unassembled(setup):
        return _without_matrix(setup, grid, order) + below
    plain = _plain(setup)
    smoother = tuning.SMOOTHER_BYTES * len(grid) * (counts if plain else counts[:-1]).sum() ** 2
    krylov = tuning.KRYLOV_BYTES * unknowns(setup, grid, order)
    return float(_stored(grid, counts, plain) + smoother + krylov + below)


def _stored(grid: Grid, counts: np.ndarray, plain: bool) -> float:
    """Bytes for the whole matrix, or for the condensed one and what eliminates the insides."""
    inner, outer = float(counts[-1]), float(counts[:-1].sum())
    if plain:
        return len(grid) * _PLAIN_BYTES * (inner + outer) ** 2
    return len(grid) * (8 * inner * (inner + 2 * outer) + 12 * outer**2)


def _with_factors(grid: Grid, counts: np.ndarray, plain: bool) -> float:
    """Bytes for the matrix and its factors."""
    needed = _stored(grid, counts, plain) + tuning.FACTOR_BYTES[grid.dimension] * _fill(
        grid, counts
    )
    if plain:
        # MUMPS then reads the cells' insides too, and keeps their factors.
        needed += len(grid) * _PLAIN_INPUT_BYTES * (counts.sum() ** 2 - counts[:-1].sum() ** 2)
    return float(needed)


def _fill(grid: Grid, counts: np.ndarray) -> float:
    """How the factors grow under nested dissection, with these unknowns in each cell."""
    if grid.dimension == 2:
        side = len(grid) ** 0.5 * np.sum(counts[:-1] / _SHARING[grid.cell][:-1])
        return float(side**2 * np.log2(2 + len(grid)) / 2)
    entities = np.array([*map(len, reference.lagrange(grid.cell, 1).entity_dofs)])
    vertices = len(grid) * entities[0] / _SHARING[grid.cell][0]
    # A thin shape has small separators, and shows itself by its many sides on the walls.
    thickness = tuning.THICKNESS[grid.cell] * len(grid) / (len(grid.boundary) + 1)
    in_separator = (counts / entities)[:-1] @ tuning.SEPARATOR[grid.cell]
    fill = in_separator**2 * vertices * min(vertices ** (1 / 3), thickness)
    return float(fill * tuning.PERIOD_FILL ** len(grid.periods))


def _without_matrix(setup: Setup, grid: Grid, order: int) -> float:
    entries = len(grid) * float(_per_cell(setup, grid, order).sum()) ** 2
    return tuning.BLOCK_BYTES * entries + tuning.KRYLOV_BYTES * unknowns(setup, grid, order)


def _on_vertices(setup: Setup, grid: Grid, order: int) -> float:
    """Bytes for multigrid whose coarse level is on the same mesh."""
    coarse = len(grid) / _SHARING[grid.cell][0] * tuning.VERTEX_BYTES
    if setup.model.motion.viscous:
        return _without_matrix(setup, grid, order) + coarse
    counts = _per_cell(setup, grid, order)
    # A cell's own copy of its fluxes makes them count both inside and outside.
    entries = float(counts.sum() ** 2 + 1.5 * counts[:-1].sum() ** 2)
    return 8 * len(grid) * entries + tuning.KRYLOV_BYTES * unknowns(setup, grid, order) + coarse


def fits(setup: Setup, needed: float) -> bool:
    """Whether so many bytes can be had on all ranks together."""
    return needed <= _ALWAYS_FITS_BYTES or needed <= free_memory(setup.comm)


def shortage(setup: Setup, grid: Grid, order: int) -> str | None:
    """Why this mesh and order cannot be had, if it cannot."""
    count, limit = unknowns(setup, grid, order), setup.case.solver.max_unknowns
    if limit is not None and count > limit:
        return f"the next mesh needs about {count:,} unknowns, beyond [solver] max_unknowns"
    # Most cases are so small that their equations need not be looked at.
    if _with_factors(grid, _per_cell(setup, grid, order), plain=True) <= _ALWAYS_FITS_BYTES:
        return None
    needed = memory(setup, grid, order)
    if needed > _ALWAYS_FITS_BYTES and needed > (free := free_memory(setup.comm)):
        return (
            f"the next mesh, of about {count:,} unknowns, needs {needed / 1e9:.3g} GB of memory "
            f"and {free / 1e9:.3g} GB is free"
        )
    return None
