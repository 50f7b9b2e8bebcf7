"""Side-heated square cavity or cube in NGSolve, tuned as an expert would.

High-order Taylor-Hood on a graded grid, static condensation, coarse-to-fine
order sequencing, a reused factorisation, and the wall heat flow from the residual.

usage: python ngsolve_cavity.py RA PR CELLS ORDER,ORDER,... GRADING [THREADS [DIMENSION]]
"""

import math
import sys

import ngsolve as ng
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh

ra_goal, pr, cells = float(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
orders, grading = [int(k) for k in sys.argv[4].split(",")], float(sys.argv[5])
ng.SetNumThreads(int(sys.argv[6]) if len(sys.argv) > 6 else 1)
dimension = int(sys.argv[7]) if len(sys.argv) > 7 else 2


def graded(s):
    return 0.5 + 0.5 * math.tanh(grading * (2 * s - 1)) / math.tanh(grading)


def mapping(*point):
    return tuple(map(graded, point))


if dimension == 2:
    mesh, heated = (
        MakeStructured2DMesh(quads=True, nx=cells, ny=cells, mapping=mapping),
        "left|right",
    )
else:
    mesh, heated = MakeStructured3DMesh(hexes=True, nx=cells, mapping=mapping), "back|front"
ra = ng.Parameter(1.0)


def level(k):
    space = (
        ng.VectorH1(mesh, order=k, dirichlet=".*")
        * ng.H1(mesh, order=k - 1)
        * ng.H1(mesh, order=k, dirichlet=heated)
    )
    (u, p, T), (v, q, s) = space.TnT()
    state = ng.GridFunction(space)
    U, _, Th = state.components
    dx = ng.dx(bonus_intorder=1)
    linear = (
        ng.InnerProduct(ng.Grad(u), ng.Grad(v))
        - p * ng.div(v)
        - q * ng.div(u)
        - 1e-12 * p * q
        - ra * T * v[dimension - 1]
        + ng.grad(T) * ng.grad(s)
    )
    residual = ng.BilinearForm(space, nonassemble=True)
    residual += (linear + ng.Grad(u) * u * v / pr + u * ng.grad(T) * s).Compile() * dx
    jacobian = ng.BilinearForm(space, condense=True)
    jacobian += (
        linear + (ng.Grad(u) * U + ng.Grad(U) * u) * v / pr + (U * ng.grad(T) + u * ng.grad(Th)) * s
    ).Compile() * dx
    return state, residual, jacobian


def newton(state, residual, jacobian, tol, reuse):
    r, step, inverse, last = state.vec.CreateVector(), state.vec.CreateVector(), None, math.inf
    for _ in range(30 if reuse else 8):
        residual.Apply(state.vec, r)
        if inverse is None or not reuse:
            jacobian.Assemble()
            inverse = jacobian.mat.Inverse(state.space.FreeDofs(True), inverse="umfpack")
        r.data += jacobian.harmonic_extension_trans * r
        step.data = inverse * r
        step.data += jacobian.harmonic_extension * step
        step.data += jacobian.inner_solve * r
        state.vec.data -= step
        size = max(
            step[state.space.Range(i)].Norm() / state.vec[state.space.Range(i)].Norm()
            for i in (0, 2)
        )
        if size < tol:
            return True
        if size > 0.5 * last:
            inverse = None
        last = size
    return False


with ng.TaskManager():
    state, residual, jacobian = level(orders[0])
    state.components[2].Set(ng.x - 0.5)
    trial, reached, factor = min(ra_goal, 1e4 * min(pr, 1)), None, 10.0
    while reached != ra_goal:
        ra.Set(trial)
        saved = state.vec.FV().NumPy().copy()
        if newton(state, residual, jacobian, 3e-2, reuse=False):
            reached = trial
        else:
            state.vec.FV().NumPy()[:] = saved
            factor **= 0.5
            if factor < 1.01:
                sys.exit("continuation stalled")
        trial = min(ra_goal, reached * factor)
    for k in orders[1:]:
        coarse = state
        state, residual, jacobian = level(k)
        for fine_part, coarse_part in zip(state.components, coarse.components, strict=True):
            fine_part.Set(coarse_part, dual=True)
        tolerance = 1e-7 if k == orders[-1] and dimension == 2 else 1e-3
        if not newton(state, residual, jacobian, tolerance, reuse=True):
            sys.exit("Newton failed")
    weight, r = ng.GridFunction(state.space), state.vec.CreateVector()
    weight.components[2].Set(ng.x, dual=True)
    residual.Apply(state.vec, r)
    print(f"unknowns={state.space.ndof} Nu={ng.InnerProduct(r, weight.vec):.8f}")
