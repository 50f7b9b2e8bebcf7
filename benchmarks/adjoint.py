"""Would an adjoint choose better cells to refine than our indicator? python -m benchmarks.adjoint

Air at Ra = 1e6 on triangles of order 3, with the worst tenth of the cells refined in each round.
The adjoint of Nu is solved one order higher, and weights the residual there. The last two columns
compare its estimate of the error in Nu with that from one Newton step at that higher order.
"""

from fem_convection.parallel import MPI  # isort: skip

import tempfile
from pathlib import Path

import numpy as np
from dolfinx import fem
from scipy.sparse.linalg import splu

from fem_convection.adapt.continuation import Continuation
from fem_convection.adapt.indicators import error_indicator
from fem_convection.adapt.solution import measured
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.discrete.equations import jacobian_of
from fem_convection.discrete.kernels.compile import compiled
from fem_convection.mesh.refinement.refine import refined
from fem_convection.setup.setup import Options, prepare
from fem_convection.studies.steady import solve_steady
from tests.helpers import cavity

ORDER, ROUNDS, SHARE = 3, 7, 0.1
QUANTITIES = ("nusselt.right", "kinetic_energy")
SQUARE = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
MeshSize{:} = 0.1;
Physical Curve("left") = {4};
Physical Curve("right") = {2};
Physical Surface("inside") = {1};
"""


def by_modes(solution):
    return error_indicator(solution.discrete.model, solution.snapshot)[:, 0], ""


def by_adjoint(solution):
    low = solution.discrete
    high = Discretisation(low.setup, low.grid, ORDER + 1, low)
    system, symbols, layout = high.system, high.equations.symbols, high.layout
    residual, free = system.residual(x := high.vector(solution.snapshot)), ~system.fixed
    form = jacobian_of(high.equations.residual, symbols.functions, symbols.constant(0.0))
    matrix = fem.assemble_matrix(compiled(form, MPI.COMM_SELF)).to_scipy().tocsc()
    # Nu is the residual, tested with a temperature that is one on the hot wall.
    goal = high.given({"temperature": ("x",)}) * system.fixed
    factors, adjoint, step = splu(matrix[free][:, free]), goal.copy(), np.zeros(len(x))
    adjoint[free] = -factors.solve((goal @ matrix)[free], "T")
    step[free] = -factors.solve(residual[free])
    estimates = adjoint @ residual, goal @ system.residual(x + step)
    weight = adjoint - high.vector(low.snapshot(low.vector(high.snapshot(adjoint))))
    sharing = layout.summed(layout.cell_dofs, np.ones(layout.cell_dofs.shape))
    shares = np.abs(weight * residual * free / sharing)[layout.cell_dofs].sum(axis=1)
    own = solution.values["nusselt.right"]
    return shares, " ".join(f"{abs(each / own - 1):8.1e}" for each in estimates)


def rounds(setup, snapshot, indicator, exact):
    grid = setup.grid
    for _ in range(ROUNDS):
        discrete = Discretisation(setup, grid, ORDER)
        attempt = discrete.newton.solve(discrete.vector(snapshot), 1e-9, factorisations=12)
        assert attempt.converged
        solution = measured(discrete, attempt.x, attempt.residual)
        shares, estimates = indicator(solution)
        errors = (abs(solution.values[name] / exact[name].value - 1) for name in QUANTITIES)
        print(f"{discrete.unknowns:8,}", *(f"{each:8.1e}" for each in errors), estimates)
        marked = discrete.domain.gathered(shares >= np.quantile(shares, 1 - SHARE))
        grid, snapshot = refined(grid, marked), solution.snapshot
        discrete.release()


def main():
    options, solver = Options(MPI.COMM_SELF), {"tolerance": 1e-8, "stability": False}
    fine = solve_steady(prepare(cavity(1e6, solver=solver), options))
    guide = Continuation(prepare(cavity(1e6), options))
    guide.start(1e6), guide.reach(1e6)
    with tempfile.TemporaryDirectory() as folder:
        (script := Path(folder, "square.geo")).write_text(SQUARE)
        setup = prepare(cavity(1e6, geometry={"file": script}), options)
    for indicator in (by_modes, by_adjoint):
        print(f"{indicator.__name__}: unknowns, and the errors in Nu and in the kinetic energy")
        rounds(setup, guide.snapshot(), indicator, fine)


if __name__ == "__main__":
    main()
