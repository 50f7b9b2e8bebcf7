"""Side-heated square cavity as a DOLFINx user would write it after the tutorial.

P2/P1/P2 on a uniform grid, Newton with MUMPS, Ra raised by decades, Nu from the wall gradient.

usage: python dolfinx_tutorial_cavity.py RA PR CELLS
"""

import sys

from mpi4py import MPI  # isort: skip

import numpy as np
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem

ra_goal, pr, n = float(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
box = mesh.create_unit_square(MPI.COMM_WORLD, n, n)
cell = box.basix_cell()
W = fem.functionspace(
    box,
    mixed_element(
        [element("P", cell, 2, shape=(2,)), element("P", cell, 1), element("P", cell, 2)]
    ),
)
w, ra, prandtl = fem.Function(W), fem.Constant(box, 1.0), fem.Constant(box, pr)
(u, p, T), (v, q, s) = ufl.split(w), ufl.TestFunctions(W)
F = (
    ufl.inner(ufl.grad(u) * u, v) / prandtl
    + ufl.inner(ufl.grad(u), ufl.grad(v))
    - p * ufl.div(v)
    - q * ufl.div(u)
    - ra * (T - 0.5) * v[1]
    + ufl.dot(u, ufl.grad(T)) * s
    + ufl.inner(ufl.grad(T), ufl.grad(s))
) * ufl.dx

box.topology.create_connectivity(1, 2)
box.topology.create_connectivity(0, 2)
V, _ = W.sub(0).collapse()
cold, hot = (
    mesh.locate_entities_boundary(box, 1, lambda x, a=a: np.isclose(x[0], a)) for a in (0, 1)
)
corner = mesh.locate_entities_boundary(box, 0, lambda x: np.isclose(x[0] + x[1], 0))
walls = fem.locate_dofs_topological((W.sub(0), V), 1, mesh.exterior_facet_indices(box.topology))
bcs = [
    fem.dirichletbc(fem.Function(V), walls, W.sub(0)),
    fem.dirichletbc(0.0, fem.locate_dofs_topological(W.sub(1), 0, corner), W.sub(1)),
    fem.dirichletbc(0.0, fem.locate_dofs_topological(W.sub(2), 1, cold), W.sub(2)),
    fem.dirichletbc(1.0, fem.locate_dofs_topological(W.sub(2), 1, hot), W.sub(2)),
]
options = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "snes_linesearch_type": "none",
    "snes_error_if_not_converged": True,
}
problem = NonlinearProblem(F, w, bcs=bcs, petsc_options_prefix="cavity_", petsc_options=options)
w.sub(2).interpolate(lambda x: x[0])
for ra.value in [*(r for r in 10.0 ** np.arange(3, 9) if r < ra_goal), ra_goal]:
    problem.solve()

ds = ufl.Measure("ds", box, subdomain_data=mesh.meshtags(box, 1, np.sort(hot), 1))
nu = box.comm.allreduce(fem.assemble_scalar(fem.form(T.dx(0) * ds(1))))
if box.comm.rank == 0:
    print(f"unknowns={W.dofmap.index_map.size_global} Nu={nu:.8f}")
