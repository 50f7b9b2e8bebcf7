"""Fields for ParaView: one grid that holds them all, or a temporal collection of such grids."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from fem_convection.output.folder import write_bytes

# Among the names of the walls in a 2-D mesh's file.
AXIS, PERIODIC = "(axis)", "(periodic side)"


def in_three_dimensions(vectors: np.ndarray) -> np.ndarray:
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


@dataclass(frozen=True)
class Layout:
    """The kind of a grid's cells, the shapes of its arrays, and whether it has regions."""

    kind: str
    cells: tuple[int, ...]
    points: tuple[int, ...]
    fields: Mapping[str, tuple[int, ...]]
    regions: bool

    def describe(self, parent: Element, mesh_file: str, field_file: str) -> Element:
        """Add the XML of one grid to `parent`."""

        def item(holder: Element, source: str, shape: tuple[int, ...], kind: str = "Float") -> None:
            size = " ".join(map(str, shape))
            attributes = {"Dimensions": size, "DataType": kind, "Precision": "8", "Format": "HDF"}
            ElementTree.SubElement(holder, "DataItem", attributes).text = source

        grid = ElementTree.SubElement(parent, "Grid", Name="fields", GridType="Uniform")
        cells, points = self.cells, self.points
        topology = ElementTree.SubElement(
            grid, "Topology", TopologyType=self.kind, NumberOfElements=str(cells[0])
        )
        item(topology, f"{mesh_file}:/cells", cells, "Int")
        geometry = ElementTree.SubElement(grid, "Geometry", GeometryType="XYZ")
        item(geometry, f"{mesh_file}:/points", points)
        for name, shape in self.fields.items():
            kind = "Scalar" if len(shape) == 1 else "Vector"
            field = ElementTree.SubElement(
                grid, "Attribute", Name=name, AttributeType=kind, Center="Node"
            )
            item(field, f"{field_file}:/{name}", shape)
        if self.regions:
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


def write_grid(folder: Path, stem: str, layout: Layout) -> None:
    """The XML of the one grid in the HDF5 file of the same stem."""
    root, domain = _document()
    grid = layout.describe(domain, f"{stem}.h5", f"{stem}.h5")
    # pyvista needs a time, and meshio.read refuses one. So the grid refers VTK to a twin that
    # has it, kept where meshio does not look.
    grid.set("Reference", "/Xdmf/Domain/Grid/Information/Grid")
    aside = ElementTree.SubElement(grid, "Information", Name="twin", Value="with a time")
    aside.text = "<main/>"
    twin = layout.describe(aside, f"{stem}.h5", f"{stem}.h5")
    ElementTree.SubElement(twin, "Time", Value="0")
    _write_xml(folder / f"{stem}.xdmf", root)


def frame_file(number: int) -> str:
    return f"frames/{number:06d}.h5"


def write_series(folder: Path, layout: Layout, times: list[float]) -> None:
    """The index of the frames. Each is a file of its own, so none changes under a reader."""
    root, domain = _document()
    series = ElementTree.SubElement(
        domain, "Grid", Name="fields", GridType="Collection", CollectionType="Temporal"
    )
    for number, time in enumerate(times):
        grid = layout.describe(series, "fields.h5", frame_file(number))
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
    points = in_three_dimensions(np.column_stack([table[a] for a in "xyz" if a in table]))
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
