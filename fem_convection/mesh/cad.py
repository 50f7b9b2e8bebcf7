"""STEP, IGES, BREP and DXF drawings as a gmsh model whose parts share their faces."""

import re
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

import gmsh
import numpy as np

from fem_convection.case.reading import decode
from fem_convection.errors import InputError
from fem_convection.mesh import outlines, step_names
from fem_convection.mesh.outlines import Names

# OpenCASCADE turns the lengths of STEP and IGES files into millimetres.
_MILLIMETRES = {"um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3, "inch": 25.4, "ft": 304.8}
_STEP_PREFIXES = {".MICRO.": "um", ".MILLI.": "mm", ".CENTI.": "cm", "$": "m"}
_IGES_UNITS = {"IN": "inch", "INCH": "inch", "MM": "mm", "FT": "ft", "M": "m", "CM": "cm"}
# The names that CAD programs make up.
_UNNAMED = re.compile(r"(?i)(open cascade.*|none|shapes|solid|shell|face|compound|[\W\d_]*)")
_CELLS_ACROSS = {2: 6, 3: 3}


def load(path: Path, filled: Collection[str], warnings: list[str]) -> tuple[float, str | None]:
    """Leave the drawing in gmsh, with a group for each name.

    Returns the factor that restores the file's own numbers, and the unit that it declares.
    """
    factor = 1.0
    if path.suffix.lower() == ".dxf":
        from fem_convection.mesh import dxf

        names, unit = dxf.draw(path)
    else:
        names, unit = _imported(path), _unit(path)
        factor = 1 / _MILLIMETRES[unit] if unit else 1.0
        faces, lost = step_names.face_names(decode(path.read_bytes()), factor)
        names |= faces
        if lost:
            warnings.append(
                f"the faces named {', '.join(lost[:5])} could not be found again: choose them "
                "with where."
            )
    if max(dimension for dimension, _ in names) == 1:
        names = outlines.fill(names, filled)
    else:
        names = _joined(names)
    groups: dict[tuple[int, str], list[int]] = defaultdict(list)
    top = gmsh.model.getDimension()
    for (dimension, tag), name in names.items():
        if name and dimension >= top - 1:
            groups[dimension, name].append(tag)
    for (dimension, name), tags in groups.items():
        gmsh.model.addPhysicalGroup(dimension, tags, name=name)
    sides = np.sort(np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0))[-top:]
    # Cells may be longer than a thin body is thick, but not by so much that they are poor.
    size = min(np.prod(sides) ** (1 / top) / _CELLS_ACROSS[top], 2 * sides[0] * (top - 1.75))
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    return factor, unit


def _imported(path: Path) -> Names:
    occ = gmsh.model.occ
    try:
        occ.importShapes(str(path), highestDimOnly=False)
    except Exception:
        raise InputError("OpenCASCADE cannot read it: export it again, as STEP") from None
    occ.synchronize()
    if gmsh.model.getDimension() < 1:
        raise InputError("it holds no curve, surface or solid")
    extent = np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0)
    if gmsh.model.getDimension() == 2 and extent.min() > 1e-6 * (1 + extent.max()):
        # IGES usually gives a body as its loose faces.
        occ.healShapes(tolerance=1e-6 * extent.max(), sewFaces=True, makeSolids=True)
        occ.synchronize()
        if gmsh.model.getDimension() == 2:
            raise InputError("its faces do not enclose a volume, nor lie in a coordinate plane")
    top = gmsh.model.getDimension()
    entities = [e for d in range(max(top - 1, 1), top + 1) for e in gmsh.model.getEntities(d)]
    labels = {entity: gmsh.model.getEntityName(*entity) for entity in entities}
    # A face with no name of its own is given its body's.
    bodies = {label for (dimension, _), label in labels.items() if dimension == top > 1}
    return {
        entity: "" if entity[0] < top and label in bodies else _name(label)
        for entity, label in labels.items()
    }


def _name(label: str) -> str:
    """The last part of a path such as Shapes/Assembly/Board."""
    last = label.rpartition("/")[2].strip()
    return "" if _UNNAMED.fullmatch(last) else last


def _joined(names: Names) -> Names:
    """Make bodies that touch share their faces. Where two overlap, the smaller keeps the space."""
    occ, top = gmsh.model.occ, gmsh.model.getDimension()
    if len(gmsh.model.getEntities(top)) == 1:
        return names
    entities = sorted(names, key=lambda entity: (-entity[0], -occ.getMass(*entity)))
    _, pieces = occ.fragment(entities[:1], entities[1:])
    occ.synchronize()
    found: Names = {}
    for entity, own in zip(entities, pieces, strict=True):
        if names[entity] or entity[0] == top:
            found |= dict.fromkeys(own, names[entity])
    return found


def _unit(path: Path) -> str | None:
    text = decode(path.read_bytes())
    if path.suffix.lower() in (".iges", ".igs"):
        header = "".join(line[:72] for line in text.splitlines() if line[72:73] == "G")
        found = re.search(r",\s*\d+\s*,\s*\dH(INCH|IN|MM|FT|CM|M)\s*,", header, re.IGNORECASE)
        return _IGES_UNITS[found[1].upper()] if found else None
    if found := re.search(r"CONVERSION_BASED_UNIT\s*\(\s*'(INCH|FOOT)", text, re.IGNORECASE):
        return "inch" if found[1].upper() == "INCH" else "ft"
    found = re.search(r"SI_UNIT\s*\(\s*(\$|\.\w+\.)\s*,\s*\.METRE\.", text)
    return _STEP_PREFIXES.get(found[1]) if found else None
