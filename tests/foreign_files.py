"""Meshes written the way other programs write them, from cells given as plain arrays."""

import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np

FACES = {
    4: ["013", "123", "032", "021"],
    5: ["014", "124", "234", "043", "0321"],
    6: ["0143", "1254", "0352", "021", "345"],
    8: ["0154", "1265", "2376", "0473", "0321", "4567"],
}


def mixed_cube(seed=0):
    """A unit cube of hexahedra, prisms and pyramids, with its nodes numbered at random."""
    points = [np.array(step) / 2 for step in itertools.product(range(3), repeat=3)]
    order = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
    cells = []
    for origin in itertools.product(range(2), repeat=3):
        corners = np.add(origin, order) @ [9, 3, 1]
        if origin[:2] == (0, 0):
            cells += [corners[[0, 1, 2, 4, 5, 6]], corners[[0, 2, 3, 4, 6, 7]]]
        elif origin == (1, 1, 1):
            cells += [np.append(corners[[*map(int, face)]], len(points)) for face in FACES[8]]
            points.append(np.full(3, 0.75))
        else:
            cells.append(corners)
    numbers = np.random.default_rng(seed).permutation(len(points))
    return np.array(points)[np.argsort(numbers)], sorted((numbers[c] for c in cells), key=len)


def sides(cells):
    """Each distinct face: its nodes, and the (cell, side) pairs that have it, counted from 1."""
    found = {}
    for number, cell in enumerate(cells, 1):
        for side, face in enumerate(FACES[len(cell)], 1):
            nodes = cell[[*map(int, face)]]
            found.setdefault(frozenset(nodes), (nodes, []))[1].append((number, side))
    return list(found.values())


def zone_of(points, nodes, owners):
    x = points[nodes, 0]
    return "inside" if owners[1:] else "hot" if x.max() == 0 else "cold" if x.min() == 1 else "rest"


def write_fluent(name, points, cells, binary=False):
    def section(kind, header, rows, dtype):
        if binary:
            data = np.concatenate(rows).astype(dtype).tobytes()
            return b"(30%d (%s)(%s)\nEnd of Binary Section 30%d)\n" % (kind, header, data, kind)
        word = str if kind == 10 else "{:x}".format
        text = "\n".join(" ".join(map(word, row)) for row in rows)
        return b"(%d (%s)(\n%s\n))\n" % (kind, header, text.encode())

    parts = [b'(0 "a comment (with brackets)")\n(2 3)\n', b"(12 (1 1 %x 1 0))\n" % len(cells)]
    parts.append(section(10, b"9 1 %x 1 3" % len(points), points, "<f8"))
    first = 1
    for zone, title in enumerate(("inside", "hot", "cold", "rest"), 10):
        rows = [
            [len(nodes), *(nodes + 1), *[*(cell for cell, _ in owners), 0][:2]]
            for nodes, owners in sides(cells)
            if zone_of(points, nodes, owners) == title
        ]
        header = b"%x %x %x %x 0" % (zone, first, first + len(rows) - 1, 2 + (zone > 10))
        parts += [section(13, header, rows, "<i4"), f"(39 ({zone} wall {title} 1)())\n".encode()]
        first += len(rows)
    Path(name).write_bytes(b"".join([*parts, b"(39 (1 fluid air 1)())\n"]))
    return name


def write_exodus(name, points, cells, netcdf4=False):
    def letters(names):
        return np.array([list(each.ljust(33, "\0")) for each in names], "S1")

    kinds = {5: "PYRAMID5", 6: "WEDGE", 8: "HEX8"}
    arrays = dict(zip(("coordx", "coordy", "coordz"), points.T, strict=True))
    for number, size in enumerate(kinds, 1):
        arrays[f"connect{number}"] = np.int32([cell + 1 for cell in cells if len(cell) == size])
    for number, title in enumerate(("hot", "cold"), 1):
        own = [o[0] for nodes, o in sides(cells) if zone_of(points, nodes, o) == title]
        arrays[f"elem_ss{number}"], arrays[f"side_ss{number}"] = np.int32(own).T
    arrays |= {"eb_prop1": np.int32([7, 8, 9]), "eb_names": letters(["air"] * 3)}
    arrays |= {"ss_prop1": np.int32([20, 30]), "ss_names": letters(["hot", "cold"])}
    if netcdf4:
        import h5py

        with h5py.File(name, "w") as file:
            file.update(arrays)
            for number, kind in enumerate(kinds.values(), 1):
                file[f"connect{number}"].attrs["elem_type"] = np.bytes_(kind)
        return name
    from scipy.io import netcdf_file

    with netcdf_file(name, "w", version=2) as file:
        for key, values in arrays.items():
            axes = [f"{key}{axis}" for axis in range(values.ndim)]
            for axis, size in zip(axes, values.shape, strict=True):
                file.createDimension(axis, size)
            file.createVariable(key, values.dtype, axes)[:] = values
        for number, kind in enumerate(kinds.values(), 1):
            file.variables[f"connect{number}"].elem_type = kind
    return name


def write_abaqus(name, points, cells):
    lines = ["*NODE", *(f"{n}, {x}, {y}, {z}" for n, (x, y, z) in enumerate(points, 1))]
    for number, cell in enumerate(cells, 1):
        lines += [f"*ELEMENT, TYPE=DC3D{len(cell)}, ELSET=air"]
        lines += [", ".join(map(str, [number, *(cell + 1)]))]
    # Abaqus's number for each of the sides in FACES.
    numbers = {5: "23451", 6: "34512", 8: "345612"}
    for title in ("hot", "cold"):
        lines.append(f"*SURFACE, NAME={title}")
        for nodes, owners in sides(cells):
            if zone_of(points, nodes, owners) == title:
                cell, side = owners[0]
                lines.append(f"{cell}, S{numbers[len(cells[cell - 1])][side - 1]}")
    Path(name).write_text("\n".join(lines))
    return name


def exported(script, name, dimension=0):
    """The file that gmsh saves from an OpenCASCADE drawing, meshed if `dimension` is given."""
    Path("source.geo").write_text(f'SetFactory("OpenCASCADE");\n{script}\n')
    code = "import gmsh, sys; gmsh.initialize(); gmsh.open('source.geo'); "
    code += f"gmsh.model.mesh.generate({dimension}); gmsh.write(sys.argv[1])"
    subprocess.run([sys.executable, "-c", code, name], check=True, capture_output=True)
    return name
