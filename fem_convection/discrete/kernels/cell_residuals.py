"""The residual's integrals over cells, for runs that need it at every one of many short steps.

A generated kernel takes several cells at once, one to each lane of the processor's vectors, and
interpolates Lagrange elements on quadrilaterals and hexahedra one axis at a time. It serves the
forms that the point kernel supports.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from dolfinx import fem
from ufl import AbstractFiniteElement, Coefficient, Form

from fem_convection.discrete.equations import Equations
from fem_convection.discrete.kernels.compile import compiled_apart, compiled_library
from fem_convection.discrete.kernels.given_fields import GivenFields
from fem_convection.discrete.kernels.integrand import Integrand, UntranslatableError
from fem_convection.discrete.kernels.point_kernel import why_unsupported
from fem_convection.discrete.layout import Layout
from fem_convection.log import timed
from fem_convection.mesh import reference

_SOURCE = """
#include <math.h>
#if defined __GLIBC__ && defined __x86_64__
/* glibc has these for vectors, but offers them only with -ffast-math. */
__attribute__((simd("notinbranch"), const))
double exp(double), log(double), sin(double), cos(double);
#endif
#define LANES {lanes}
#define POINTS {points}
#define GEOMETRY(n) geometry[(n) * POINTS * LANES + i]
#if LANES > 4
#pragma GCC target("prefer-vector-width=512")
#endif
typedef double lanes __attribute__((vector_size(8 * LANES), may_alias));

/* to[b][i][a] (+)= sum over j of table[j][i] from[b][j][a] */
#define CONTRACTION(name, before, n, m, after, add) \\
  static __attribute__((noinline)) void name( \\
      const double *restrict table, const double *restrict from, double *restrict to) {{ \\
    for (int b = 0; b < before; b++) for (int a = 0; a < after; a++) {{ \\
      lanes sums[m], *out = (lanes *)to + b * m * after + a; \\
      for (int i = 0; i < m; i++) sums[i] = add ? out[i * after] : (lanes){{0}}; \\
      _Pragma("GCC unroll 1") for (int j = 0; j < n; j++) {{ \\
        const lanes value = ((const lanes *)from)[(b * n + j) * after + a]; \\
        for (int i = 0; i < m; i++) sums[i] += table[j * m + i] * value; \\
      }} \\
      for (int i = 0; i < m; i++) out[i * after] = sums[i]; \\
    }} \\
  }}
{contractions}

void residual(long cells, const int *dofs, const double *tables, const double *restrict geometry,
              const double *restrict numbers, const double *state, const double *rate,
              const double *change, double *sum) {{
  double {arrays};
  for (; cells > 0; cells -= LANES, dofs += {size} * LANES, geometry += {items} * POINTS * LANES) {{
    {body}
  }}
}}
"""


@cache
def _lanes(dimension: int) -> int:
    """The cells to take at once. In 3-D, eight would not fit in the nearest cache."""
    info = Path("/proc/cpuinfo")
    return 8 if dimension == 2 and info.exists() and " avx512f" in info.read_text() else 4


class _Kernel:
    """The C source for one integrand, and the tables of basis functions that it reads."""

    def __init__(
        self, integrand: Integrand, elements: list[AbstractFiniteElement], local: np.ndarray
    ) -> None:
        self._local, self._dimension, self._elements = local, local.shape[1], elements
        self._line = local[: round(len(local) ** (1 / self._dimension)), -1:].copy()
        self._starts = np.cumsum([0] + [element.dim for element in elements])
        self.tables = np.zeros(0)
        self._contractions: dict[str, str] = {}
        self._arrays, self._body = {"cell": None, "work_0": None, "work_1": None}, []
        for function, element in sorted({each[:2] for each in integrand.inputs}):
            slots = sorted(each[2] for each in integrand.inputs if each[:2] == (function, element))
            self._interpolate(function, element, slots)
        self._body += ["for (int i = 0; i < POINTS * LANES; i++) {", *integrand.statements, "}"]
        for element in sorted({element for element, _ in integrand.outputs}):
            self._integrate(element, [slot for e, slot in integrand.outputs if e == element])
        self.lanes = _lanes(self._dimension)
        longest = self.lanes * max(len(local), *(element.dim for element in elements))
        self.source = _SOURCE.format(
            lanes=self.lanes,
            points=len(local),
            size=self._starts[-1],
            items=len(integrand.geometry),
            contractions="\n".join(self._contractions.values()),
            arrays=", ".join(f"{n}[{longest}] __attribute__((aligned(64)))" for n in self._arrays),
            body="\n    ".join(self._body),
        )
        # The order in which the kernel takes a cell's unknowns.
        self.order = np.concatenate(
            [s + _by_axes(e) for s, e in zip(self._starts, elements, strict=False)]
        )

    def _contract(
        self, table: np.ndarray, source: str, target: str, before: int, after: int, add: bool
    ) -> None:
        sizes = (before, *table.shape, after, int(add))
        name = "contract_" + "_".join(map(str, sizes))
        self._contractions[name] = f"CONTRACTION({name}, {', '.join(map(str, sizes))})"
        self._body.append(f"{name}(tables + {len(self.tables)}, {source}, {target});")
        self.tables = np.append(self.tables, table)
        self._arrays |= {source: None, target: None}

    def _along_each_axis(self, table: np.ndarray, source: str, target: str) -> None:
        names = [source, *(f"work_{axis}" for axis in range(self._dimension - 1)), target]
        for axis in range(self._dimension):
            before, after = table.shape[1] ** axis, len(table) ** (self._dimension - 1 - axis)
            self._contract(table, names[axis], names[axis + 1], before, after, False)

    def _along(self, axis: int, table: np.ndarray, source: str, target: str, add: bool) -> None:
        before, after = len(table) ** axis, len(table) ** (self._dimension - 1 - axis)
        self._contract(table, source, target, before, after, add)

    def _on_line(self, element: AbstractFiniteElement) -> tuple[np.ndarray, np.ndarray]:
        """Along one axis: from nodes to points, and from values there to slopes there."""
        values, slopes = reference.factor(element.basix_element).tabulate(1, self._line)
        return values[..., 0].T, (slopes[..., 0] @ np.linalg.pinv(values[..., 0])).T

    def _whole(self, element: AbstractFiniteElement) -> np.ndarray:
        """From unknowns to points: (slot, unknown, point)."""
        table = element.basix_element.tabulate(1, self._local)
        if not element.reference_value_shape:
            return np.asarray(table[..., 0].transpose(0, 2, 1))
        return np.array([*table[0].T, np.einsum("ipfi->fp", table[1:])])

    def _interpolate(self, function: str, number: int, slots: list[int]) -> None:
        element, name = self._elements[number], f"{function}_{number}"
        self._body.append(
            f"for (int i = 0; i < {element.dim} * LANES; i++) "
            f"cell[i] = {function}[dofs[{self._starts[number]} * LANES + i]];"
        )
        if not reference.is_product(element.basix_element):
            for slot in slots:
                self._contract(self._whole(element)[slot], "cell", f"{name}_{slot}", 1, 1, False)
            return
        values, slopes = self._on_line(element)
        self._along_each_axis(values, "cell", f"{name}_0")
        for slot in filter(None, slots):
            self._along(slot - 1, slopes, f"{name}_0", f"{name}_{slot}", False)

    def _integrate(self, number: int, slots: list[int]) -> None:
        element, name = self._elements[number], f"test_{number}"
        if reference.is_product(element.basix_element):
            values, slopes = self._on_line(element)
            for slot in filter(None, slots):
                self._along(slot - 1, slopes.T, f"{name}_{slot}", f"{name}_0", slot != slots[0])
            self._along_each_axis(values.T, f"{name}_0", "cell")
        else:
            for slot in slots:
                table = self._whole(element)[slot].T
                self._contract(table, f"{name}_{slot}", "cell", 1, 1, slot != slots[0])
        self._body.append(
            f"for (int i = 0; i < {element.dim} * LANES; i++) "
            f"sum[dofs[{self._starts[number]} * LANES + i]] += cell[i];"
        )


def _by_axes(element: AbstractFiniteElement) -> np.ndarray:
    basis = element.basix_element
    return reference.by_axes(basis) if reference.is_product(basis) else np.arange(basis.dim)


def _in_lanes(values: np.ndarray, lanes: int) -> np.ndarray:
    """(cell, ...) as (group, ..., lane). The last group is filled up with its last cell."""
    count = -(-len(values) // lanes)
    filled = values[np.minimum(np.arange(count * lanes), len(values) - 1)]
    return np.moveaxis(filled.reshape(count, lanes, *values.shape[1:]), 1, -1).copy()


class CellResiduals:
    """The sum of the residual's integrals over cells. Raises `UntranslatableError` if it cannot.

    Another `form` may be given in the residual's place, in the same functions and a `change`.
    """

    def __init__(
        self,
        equations: Equations,
        layout: Layout,
        form: Form | None = None,
        change: Coefficient | None = None,
    ) -> None:
        self._layout, grid = layout, layout.domain.part
        elements = layout.space.ufl_element().sub_elements
        local, weights = reference.cell_rule(grid.cell, equations.degree)
        jacobians = grid.jacobians(local)
        determinants = np.linalg.det(jacobians)
        geometry = {
            "weight": np.abs(determinants) * weights,
            "position": grid.positions(local),
            "inverse": np.linalg.inv(jacobians),
            "piola": jacobians / determinants[..., None, None],
            "density": 1 / determinants,
        }
        # H(div) unknowns must be turned to the reference basis. Those that only change sign are
        # read from a negated copy of the vector. If any mix, all are read cell by cell.
        dofs, size = layout.cell_dofs, layout.size + layout.index_map.num_ghosts
        counted = np.arange(1.0, dofs.size + 1).reshape(dofs.shape)
        turned = layout.turned(counted.copy(), "Tt_apply")
        self._turning = not np.allclose(np.abs(turned), counted, rtol=0, atol=1e-6)
        self._negating = bool((turned < 0).any()) and not self._turning
        dofs = counted.astype(int) - 1 if self._turning else dofs + size * (turned < 0)
        symbols = equations.symbols
        functions = {"state": symbols.state_function, "rate": symbols.rate_function}
        functions |= {} if change is None else {"change": change}
        self._calls, self._held, self._given = [], [], []
        for integral in (form or equations.residual).integrals_by_type("cell"):
            cells = dict(integral.subdomain_data())[integral.subdomain_id()]
            integrand = Integrand(integral.integrand(), functions)
            kernel = _Kernel(integrand, elements, local)
            function = compiled_library(kernel.source, layout.comm).residual
            function.argtypes, function.restype = [ctypes.c_long, *[ctypes.c_void_p] * 8], None
            items = [
                np.zeros((len(cells), len(local)))
                if kind == "given"
                else geometry[kind][cells, :, *at]
                for kind, at in integrand.geometry
            ]
            measures = _in_lanes(np.stack(items, axis=1), kernel.lanes)
            if integrand.given:
                places = {
                    n: at for n, (kind, at) in enumerate(integrand.geometry) if kind == "given"
                }
                fields = GivenFields(integrand.given, grid, local)
                self._given.append((fields, cells, places, measures))
            weight = integrand.geometry.index(("weight", ()))
            measures[-1:, weight, :, (len(cells) - 1) % kernel.lanes + 1 :] = 0
            numbers = np.zeros(len(integrand.constants))
            arrays = (
                _in_lanes(dofs[cells][:, kernel.order], kernel.lanes).astype(np.intc),
                kernel.tables,
                measures,
            )
            self._held.append(arrays)
            addresses = [each.ctypes.data for each in (*arrays, numbers)]
            values = [(constant.value.reshape(-1), at) for constant, at in integrand.constants]
            self._calls.append((function, (len(cells), *addresses), numbers, values))

    def __call__(self, x: np.ndarray, rate: np.ndarray) -> np.ndarray:
        self._read_given()
        return self._summed(self._read(x), self._read(rate), np.zeros(0))  # it reads no change

    def at(self, x: np.ndarray, rate: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The sum as a function of the change."""
        self._read_given()
        given = self._read(x), self._read(rate)
        return lambda change: self._summed(*given, self._read(change))

    def _read_given(self) -> None:
        """Put the present values of the given fields among the kernels' geometry."""
        for fields, cells, places, measures in self._given:
            if fields.changed():
                values = fields(cells)
                for item, (number, slot) in places.items():
                    measures[:, item] = _in_lanes(values[:, :, number, slot], measures.shape[-1])

    def _read(self, vector: np.ndarray) -> np.ndarray:
        read = self._layout.by_cell if self._turning else self._layout.with_ghosts
        values = np.ascontiguousarray(read(vector))
        return np.concatenate([values, -values]) if self._negating else values

    def _summed(self, *vectors: np.ndarray) -> np.ndarray:
        layout, sums = self._layout, np.zeros(vectors[0].shape)
        addresses = [each.ctypes.data for each in (*vectors, sums)]
        for function, arguments, numbers, values in self._calls:
            numbers[:] = [value[at] for value, at in values]
            function(*arguments, *addresses)
        if self._turning:
            return layout.summed(layout.cell_dofs, layout.turned(sums, "T_apply"))
        if self._negating:
            sums = sums[: len(sums) // 2] - sums[len(sums) // 2 :]
        return layout.without_ghosts(sums)


def quick_residual(
    equations: Equations,
    layout: Layout,
    assembled: Callable[[list[fem.Form], np.ndarray, np.ndarray], np.ndarray],
) -> Callable[[np.ndarray, np.ndarray], np.ndarray] | None:
    """The residual at a state and rate, with its walls `assembled`; None if no kernel serves."""
    if why_unsupported(equations) is not None:
        return None
    try:
        in_cells = timed("assembling residuals")(CellResiduals(equations, layout).__call__)
    except UntranslatableError:
        return None
    walls = compiled_apart(
        Form(equations.residual.integrals_by_type("exterior_facet")), layout.comm
    )
    return lambda x, rate: (
        in_cells(x, rate) + assembled(walls, x, rate) if walls else in_cells(x, rate)
    )
