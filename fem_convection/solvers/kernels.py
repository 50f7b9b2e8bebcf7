"""Cell matrices straight from a compiled form, since DOLFINx only hands out their sum."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from dolfinx import fem

from fem_convection.solvers.layout import Layout

# Cells are taken in batches that stay in the processor's cache.
_BATCH_BYTES = 2_000_000


def cell_matrices(form: Any, layout: Layout) -> Iterator[tuple[slice, np.ndarray]]:
    """Batches of this rank's cells with their matrices, wall integrals included."""
    ffi, ufcx = form.module.ffi, form.ufcx_form
    geometry = layout.domain.mesh.geometry
    nodes = np.ascontiguousarray(geometry.x[geometry.dofmaps[0]])
    constants, packed = fem.pack_constants(form), fem.pack_coefficients(form)
    count, size = layout.cell_dofs.shape

    # Each integral: its kernel, its cells, their sides, and their coefficients.
    integrals = []
    for kind in (fem.IntegralType.cell, fem.IntegralType.exterior_facet):
        first, last = (ufcx.form_integral_offsets[kind.value + end] for end in (0, 1))
        for index in range(last - first):
            entities = np.asarray(form._cpp_object.domains(kind, index))
            cells, sides = entities.T if entities.ndim == 2 else (entities, 0 * entities)
            kernel = ufcx.form_integrals[first + index].tabulate_tensor_float64
            integrals.append((kernel, cells, sides.astype(np.intc), packed[kind, index]))

    def address(array: np.ndarray, row: int, kind: str = "double *") -> Any:
        return ffi.cast(kind, array.ctypes.data + row * array.strides[0])

    batch = max(1, _BATCH_BYTES // (8 * size * size))
    for start in range(0, count, batch):
        stop = min(start + batch, count)
        matrices = np.zeros((stop - start, size, size))
        for kernel, cells, sides, coefficients in integrals:
            for row in np.flatnonzero((cells >= start) & (cells < stop)).tolist():
                cell = int(cells[row])
                kernel(
                    address(matrices, cell - start),
                    address(coefficients, row),
                    address(constants, 0),
                    address(nodes, cell),
                    address(sides, row, "int *"),
                    ffi.NULL,
                    ffi.NULL,
                )
        yield slice(start, stop), layout.oriented(matrices, slice(start, stop))
