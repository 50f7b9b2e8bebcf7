"""Fields for ParaView: one grid that holds them all, or a temporal collection of such grids."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from fem_convection.output.folder import write_bytes

if TYPE_CHECKING:
    from fem_convection.discrete.snapshot import Snapshot
    from fem_convection.mesh.grid import Grid

_MOST_POINTS = 400_000
_SMOOTH_ACROSS, _SMOOTH_POINTS, _MOST_DIVISIONS = 100, 40_000, 20
# Among the names of the walls in a 2-D mesh's file.
AXIS, PERIODIC = "(axis)", "(periodic side)"
# XDMF's name for each cell, the order of its corners, and that order mirrored.
_CELLS = {
    "triangle": ("Triangle", [0, 1, 2], [0, 2, 1]),
    "quadrilateral": ("Quadrilateral", [0, 1, 3, 2], [0, 2, 3, 1]),
    "tetrahedron": ("Tetrahedron", [0, 1, 2, 3], [0, 2, 1, 3]),
    "hexahedron": ("Hexahedron", [0, 1, 3, 2, 4, 5, 7, 6], [0, 2, 3, 1, 4, 6, 7, 5]),
}


def hdf5_bytes(arrays: Mapping[str, np.ndarray]) -> bytes:
    """Built in memory, since HDF5 does not recover from a full disk."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        for name, values in arrays.items():
            file[name] = values
    return buffer.getvalue()


def _in_three_dimensions(vectors: np.ndarray) -> np.ndarray:
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


class OutputMesh:
    """A finer mesh of straight cells, on which fields of high order look as they are."""

    def __init__(self, snapshot: "Snapshot", smooth: bool = False) -> None:
        from fem_convection.mesh import periodic, reference

        grid = periodic.unrolled(snapshot.grid)
        affordable = int((_MOST_POINTS / len(grid)) ** (1 / grid.dimension))
        wanted = 2 * snapshot.order if grid.dimension == 2 else snapshot.order + 2
        divisions = max(2, min(wanted, affordable, 12))
        if smooth and grid.dimension == 2:
            # In the large cells of a small mesh, isolines would show their corners.
            widest = (np.ptp(grid.nodes, axis=1) / grid.extent).max()
            fine = min(
                _SMOOTH_ACROSS * widest, (_SMOOTH_POINTS / len(grid)) ** 0.5, _MOST_DIVISIONS
            )
            divisions = max(divisions, int(fine))
        self._local = reference.lagrange(grid.cell, divisions, True).points
        self._numbers = reference.shared_numbers(grid.cell, grid.vertices, divisions)
        points = self._merged(grid.positions(self._local))
        cells = self._numbers[:, reference.subdivision(grid.cell, divisions)]
        cells = cells.reshape(-1, cells.shape[2])
        axes = [1, 2, 4 if grid.cell == "hexahedron" else 3][: grid.dimension]
        upright = np.linalg.det(points[cells[:, axes]] - points[cells[:, :1]]) > 0
        self._kind, order, mirrored = _CELLS[grid.cell]
        self.mesh = {
            "points": _in_three_dimensions(points),
            "cells": np.where(upright[:, None], cells[:, order], cells[:, mirrored]),
        }
        if grid.tags is not None:
            self.mesh["region"] = np.repeat(grid.tags, len(cells) // len(grid)).astype(np.int64)
        if grid.dimension == 2:
            self.mesh |= self._walls(snapshot.grid)
        self._shapes = {name: values.shape for name, values in self.fields(snapshot).items()}

    def _walls(self, grid: "Grid") -> dict[str, np.ndarray]:
        """The walls' names, and each edge on one as its two points and the wall's number."""
        from fem_convection.mesh import periodic, reference

        walls = [(AXIS if name in grid.axis else name, each) for name, each in grid.walls.items()]
        if grid.periods:
            walls.append((PERIODIC, periodic.seam(grid)[0].reshape(-1, 2)))
        heights = reference.outward_normals(grid.cell) @ self._local.T
        in_order = np.lexsort(self._local.T)
        along = np.array([in_order[np.isclose(each, each.max())[in_order]] for each in heights])
        edges = []
        for number, (_, facets) in enumerate(walls):
            points = self._numbers[facets[:, :1], along[facets[:, 1]]]
            edges.append(np.stack(np.broadcast_arrays(points[:, :-1], points[:, 1:], number), -1))
        names = np.array([name.encode() for name, _ in walls])
        return {"wall_names": names, "wall_edges": np.concatenate(edges).reshape(-1, 3)}

    def _merged(self, values: np.ndarray) -> np.ndarray:
        """The mean over the cells that share each point, of those in which the field lives."""
        known = ~np.isnan(values[:, 0, 0])
        numbers, size = self._numbers[known].ravel(), self._numbers.max() + 1
        sums = [
            np.bincount(numbers, part.ravel(), size) for part in np.moveaxis(values[known], 2, 0)
        ]
        with np.errstate(invalid="ignore"):
            return np.column_stack(sums) / np.bincount(numbers, minlength=size)[:, None]

    def fields(self, snapshot: "Snapshot") -> dict[str, np.ndarray]:
        merged = {n: self._merged(snapshot.in_cells(n, self._local)) for n in snapshot.fields}
        return {
            n: v[:, 0] if v.shape[1] == 1 else _in_three_dimensions(v) for n, v in merged.items()
        }

    def describe(self, parent: Element, mesh_file: str, field_file: str) -> Element:
        """Add the XML of one grid to `parent`."""

        def item(holder: Element, source: str, shape: tuple[int, ...], kind: str = "Float") -> None:
            size = " ".join(map(str, shape))
            attributes = {"Dimensions": size, "DataType": kind, "Precision": "8", "Format": "HDF"}
            ElementTree.SubElement(holder, "DataItem", attributes).text = source

        grid = ElementTree.SubElement(parent, "Grid", Name="fields", GridType="Uniform")
        cells, points = self.mesh["cells"].shape, self.mesh["points"].shape
        topology = ElementTree.SubElement(
            grid, "Topology", TopologyType=self._kind, NumberOfElements=str(cells[0])
        )
        item(topology, f"{mesh_file}:/cells", cells, "Int")
        geometry = ElementTree.SubElement(grid, "Geometry", GeometryType="XYZ")
        item(geometry, f"{mesh_file}:/points", points)
        for name, shape in self._shapes.items():
            kind = "Scalar" if len(shape) == 1 else "Vector"
            field = ElementTree.SubElement(
                grid, "Attribute", Name=name, AttributeType=kind, Center="Node"
            )
            item(field, f"{field_file}:/{name}", shape)
        if "region" in self.mesh:
            tags = ElementTree.SubElement(
                grid, "Attribute", Name="region", AttributeType="Scalar", Center="Cell"
            )
            item(tags, f"{mesh_file}:/region", cells[:1], "Int")
        return grid


def _document() -> tuple[Element, Element]:
    root = ElementTree.Element("Xdmf", Version="3.0")
    return root, ElementTree.SubElement(root, "Domain")


def _write_xml(path: Path, root: Element) -> None:
    ElementTree.indent(root)
    write_bytes(path, ElementTree.tostring(root, "utf-8", xml_declaration=True))


def write_fields(folder: Path, stem: str, snapshot: "Snapshot") -> None:
    output_mesh = OutputMesh(snapshot, smooth=True)
    write_bytes(folder / f"{stem}.h5", hdf5_bytes(output_mesh.mesh | output_mesh.fields(snapshot)))
    root, domain = _document()
    grid = output_mesh.describe(domain, f"{stem}.h5", f"{stem}.h5")
    # pyvista needs a time, and meshio.read refuses one. So the grid refers VTK to a twin that
    # has it, kept where meshio does not look.
    grid.set("Reference", "/Xdmf/Domain/Grid/Information/Grid")
    aside = ElementTree.SubElement(grid, "Information", Name="twin", Value="with a time")
    aside.text = "<main/>"
    twin = output_mesh.describe(aside, f"{stem}.h5", f"{stem}.h5")
    ElementTree.SubElement(twin, "Time", Value="0")
    _write_xml(folder / f"{stem}.xdmf", root)


def frame_file(number: int) -> str:
    return f"frames/{number:06d}.h5"


def write_series(folder: Path, output_mesh: OutputMesh, times: list[float]) -> None:
    """The index of the frames. Each is a file of its own, so none changes under a reader."""
    root, domain = _document()
    series = ElementTree.SubElement(
        domain, "Grid", Name="fields", GridType="Collection", CollectionType="Temporal"
    )
    for number, time in enumerate(times):
        grid = output_mesh.describe(series, "fields.h5", frame_file(number))
        ElementTree.SubElement(grid, "Time", Value=repr(float(time)))
    _write_xml(folder / "fields.xdmf", root)


def frame_times(path: Path) -> list[float]:
    """The times in an XDMF file of ours; none if it is steady."""
    times = ElementTree.parse(path).iterfind("Domain/Grid/Grid/Time")
    return [float(time.attrib["Value"]) for time in times]


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    with h5py.File(path, "r", locking=False) as file:
        return {name: values[()] for name, values in file.items()}


def line_ends(table: Mapping[str, np.ndarray]) -> np.ndarray:
    """The row after each unbroken line of a table of paths. A periodic side breaks one."""
    changes = [np.diff(table[key], append=-1) != 0 for key in ("particle", "lap") if key in table]
    return np.flatnonzero(np.any(changes, axis=0)) + 1


def write_paths(path: Path, table: Mapping[str, np.ndarray]) -> None:
    """Path lines as VTK polylines, with the time and the particle at every point."""
    points = _in_three_dimensions(np.column_stack([table[a] for a in "xyz" if a in table]))
    ends = line_ends(table)
    root = ElementTree.Element("VTKFile", type="PolyData", version="0.1")
    piece = ElementTree.SubElement(
        ElementTree.SubElement(root, "PolyData"),
        "Piece",
        NumberOfPoints=str(len(points)),
        NumberOfLines=str(len(ends)),
    )
    sections = {
        "PointData": {"time": table["time"], "particle": table["particle"]},
        "Points": {"points": points},
        "Lines": {"connectivity": np.arange(len(points)), "offsets": ends},
    }
    for title, arrays in sections.items():
        section = ElementTree.SubElement(piece, title)
        for name, values in arrays.items():
            attributes = {"type": "Float64" if values.dtype == float else "Int64", "Name": name}
            attributes |= {"NumberOfComponents": str(values[0].size), "format": "ascii"}
            text = " ".join(map(repr, values.ravel().tolist()))
            ElementTree.SubElement(section, "DataArray", attributes).text = text
    _write_xml(path, root)
