"""Meshes and drawings from other programs."""

import gzip
import math
import re
from pathlib import Path

import ezdxf
import numpy as np
import pytest

from fem_convection import Case, InputError, solve
from fem_convection.mesh.readers.files import read_mesh
from fem_convection.parallel import MPI
from fem_convection.setup.setup import Options, prepare
from tests import foreign_files
from tests.foreign_files import exported
from tests.helpers import NUSSELT, ROOT, cavity, run, values

FAULTS = ROOT / "tests/faults/meshes"
HOT_COLD = {"hot": {"temperature": 1}, "cold": {"temperature": 0}}
QUICK = {"solver.stability": False}


def sizes(file):
    """The volume of a mesh, and the area of each of its walls."""
    grid = file.grid_for([], [])
    areas = {name: grid.wall_rule(each, 6).weights.sum() for name, each in grid.walls.items()}
    return areas | {"volume": grid.quadrature(4)[1].sum()}


def prepared(case):
    return prepare(case, Options(MPI.COMM_SELF))


@pytest.mark.parametrize(
    "name",
    [
        "abaqus_heat",
        "abaqus_node_sets",
        "cgns",
        "dxf",
        "fluent",
        "no_groups",
        "slab",
        "step",
        "su2_names",
        "unv",
        "prisms",
    ],
)
def test_the_square_in_each_format_has_the_nusselt_number_of_the_square(name):
    result = solve(Case.from_file(FAULTS / f"{name}.toml", QUICK))
    nusselt = result["nusselt.hot"]
    assert abs(nusselt.value - NUSSELT[1e4]) <= nusselt.error + 1e-8
    assert any("as the plane flow" in each for each in result.warnings) == (name == "slab")


@pytest.mark.slow
def test_a_cube_with_layers_of_prisms_agrees_with_the_built_in_cube():
    ours = solve(Case.from_file(FAULTS / "prism_layers.toml", QUICK))["nusselt.hot"]
    box = solve(cavity(1e3, geometry={"shape": "box"}))["nusselt.left"]
    assert abs(ours.value - box.value) <= ours.error + box.error


def test_groups_of_cells_are_fluid_until_the_case_says_otherwise():
    case = Case.from_file(FAULTS / "solid_and_fluid.toml", QUICK)
    assert any("solid and fluid are taken as fluid" in each for each in prepared(case).warnings)
    changes = {"flow.rayleigh": 7e4, "flow.prandtl": 0.7, "regions.solid.model": "solid"}
    flow = solve(case.replace(changes | {"regions.solid.conductivity": 1}))["heat_flow.hot"]
    assert abs(flow.value - 2.07960) <= flow.error + 5e-6


WRITERS = {
    "text.msh": foreign_files.write_fluent,
    "binary.cas": lambda *mesh: foreign_files.write_fluent(*mesh, binary=True),
    "classic.exo": foreign_files.write_exodus,
    "netcdf4.e": lambda *mesh: foreign_files.write_exodus(*mesh, netcdf4=True),
    "solid.inp": foreign_files.write_abaqus,
}


@pytest.mark.parametrize(("seed", "name"), list(enumerate(WRITERS)))
def test_mixed_cells_fill_the_cube_and_keep_their_names(seed, name):
    file = read_mesh(Path(WRITERS[name](name, *foreign_files.mixed_cube(seed))))
    found = sizes(file)
    assert file.grid.cell == "tetrahedron" and "air" in file.regions
    # Faces that did not match would show as more boundary.
    assert sum(found.values()) == pytest.approx(7)
    assert [found[key] for key in ("hot", "cold", "volume")] == pytest.approx([1, 1, 1])
    assert not file.grid.wall_rule(np.argwhere(file.groups["hot"]), 1).points[..., 0].any()


@pytest.mark.parametrize("name", ["fluent.msh", "square.dxf"])
@pytest.mark.parametrize("end", [b"\r", b"  \r\n"])
def test_line_ends_do_not_matter(name, end):
    Path(name).write_bytes((FAULTS / name).read_bytes().replace(b"\n", end))
    assert sizes(read_mesh(Path(name)))["volume"] == pytest.approx(1)


def test_a_compressed_fluent_mesh_is_read_and_a_short_one_is_refused():
    raw = (FAULTS / "fluent.msh").read_bytes()
    Path("mesh.msh.gz").write_bytes(gzip.compress(raw))
    assert sizes(read_mesh(Path("mesh.msh.gz")))["ends"] == pytest.approx(2)
    Path("short.msh").write_bytes(raw[:600])
    with pytest.raises(InputError, match="truncated"):
        read_mesh(Path("short.msh"))


@pytest.mark.parametrize("suffix", ["unv", "cgns"])
def test_cells_outside_a_group_are_kept_in_three_dimensions(suffix):
    script = """Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0, 0, 1, 1, 1}; Coherence;
    Physical Surface("hot") = {1}; Physical Volume("brick") = {2};
    Mesh.SaveAll = 1; Mesh.SaveGroupsOfElements = 1; Mesh.MeshSizeMin = 1;"""
    file = read_mesh(Path(exported(script, f"two.{suffix}", 3)))
    found = sizes(file)
    assert (found["volume"], found["hot"]) == pytest.approx((2, 1))
    assert file.grid.quadrature(2)[1][file.regions["brick"]].sum() == pytest.approx(1)


@pytest.mark.parametrize("suffix", ["step", "STP", "iges", "brep"])
def test_a_cad_cylinder_keeps_its_volume(suffix):
    name = exported("Cylinder(1) = {0, 0, 0, 0, 0, 2, 1};", f"can.{suffix.lower()}")
    found = sizes(read_mesh(Path(name).rename(f"can.{suffix}")))
    assert (found["volume"], found["untagged"]) == pytest.approx((2 * np.pi, 6 * np.pi), rel=1e-4)


@pytest.mark.slow
def test_bodies_of_a_step_file_are_joined_and_chosen_by_position():
    name = exported("Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0, 0, 2, 1, 1};", "two.step")
    case = Case(
        geometry={"file": name},
        regions={
            "a": {"where": "x < 1", "model": "solid", "conductivity": 1},
            "b": {"where": "x > 1", "model": "solid", "conductivity": 4},
        },
        walls={
            "hot": {"where": "x == 0", "temperature": 1},
            "cold": {"where": "x == 3", "temperature": 0},
        },
    )
    assert solve(case)["heat_flow.hot"].value == pytest.approx(1 / (1 + 2 / 4))


def test_a_step_file_keeps_its_names_and_its_own_numbers():
    text = Path(exported("Box(1) = {0, 0, 0, 1, 2, 3};", "box.step")).read_text()
    text = re.sub(r"PRODUCT\('[^']*',\s*'[^']*'", "PRODUCT('Air','Air'", text)
    text = text.replace("ADVANCED_FACE(''", "ADVANCED_FACE('hot'", 1)
    Path("box.step").write_text(text.replace(".MILLI.,.METRE.", "$,.METRE."))
    file = read_mesh(Path("box.step"))
    assert (file.unit, list(file.regions)) == ("m", ["Air"])
    assert sizes(file) == pytest.approx({"hot": 6, "untagged": 16, "volume": 6})


@pytest.mark.parametrize(("flag", "unit"), [("6", "m"), ("1", "inch"), ("9", "um")])
def test_an_iges_file_keeps_its_own_numbers_in_any_unit(flag, unit):
    text = Path(exported("Box(1) = {0, 0, 0, 10, 10, 10};", "box.iges")).read_text()
    Path("box.iges").write_text(text.replace(",2,2HMM,", f",{flag},    ,"))
    file = read_mesh(Path("box.iges"))
    assert file.unit == unit and file.grid.extent == pytest.approx([10] * 3)


def test_no_part_of_a_cad_file_is_lost_in_silence():
    script = "Box(1) = {0, 0, 0, 4, 4, 4}; Sphere(2) = {2, 2, 2, 1};"
    script += "BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}"
    with pytest.raises(InputError, match="could not be sewn"):
        read_mesh(Path(exported(script, "void.iges")))
    script = "Box(1) = {0, 0, 0, 1, 1, 1}; Rectangle(20) = {0.2, 0.2, 0.5, 0.5, 0.5};"
    assert "bound no solid" in read_mesh(Path(exported(script, "baffle.step"))).warnings[0]


def test_a_block_on_the_floor_is_pointed_out_and_can_be_named_by_its_layer():
    document = ezdxf.new()
    space = document.modelspace()
    space.add_line((0, 0), (0, 4), {"layer": "hot"})
    space.add_lwpolyline([(0, 0), (4, 0), (4, 4), (0, 4)], close=True)
    block = [(1, 0), (2, 0), (2, 1), (1, 1)]
    space.add_lwpolyline(block, close=True, dxfattribs={"layer": "block"})
    space.add_circle((3, 3), 0.5, {"invisible": 1})
    document.saveas("room.dxf")
    assert "no hole" in read_mesh(Path("room.dxf")).warnings[0]
    file = read_mesh(Path("room.dxf"), regions=["block"])
    assert not file.warnings and sizes(file) == pytest.approx(
        {"hot": 4, "untagged": 12, "volume": 16}
    )
    assert file.grid.quadrature(2)[1][file.regions["block"]].sum() == pytest.approx(1)


def test_a_symmetry_zone_that_the_case_leaves_as_a_wall_is_pointed_out():
    Path("a.msh").write_text(
        (FAULTS / "fluent.msh").read_text().replace("wall ends", "symmetry ends")
    )
    case = cavity(walls=HOT_COLD, geometry={"file": "a.msh"})
    assert "ends is a symmetry zone" in prepared(case).warnings[0]
    assert not prepared(case.replace({"walls.ends.velocity": "free-slip"})).warnings


def test_millimetres_that_would_be_taken_as_metres_are_pointed_out():
    walls = {"hot": {"where": "x == 0", "temperature": 300}, "untagged": {"temperature": 290}}
    case = Case(geometry={"file": FAULTS / "square.step"}, fluid={"name": "air"}, walls=walls)
    assert any('scale = "mm"' in each for each in prepared(case).warnings)
    assert not any("scale" in w for w in prepared(case.replace({"geometry.scale": "mm"})).warnings)


def drawing(gap=0.0):
    """A 4 by 2 room with a round end, a pipe placed as a block, and an oval rod."""
    document = ezdxf.new()
    space = document.modelspace()
    space.add_lwpolyline([(0, 0, 0), (4, 0, 1), (4, 2, 0), (0, 2, 0)], format="xyb")
    space.add_line((0, gap), (0, 2), {"layer": "window"})
    document.blocks.new("pipe").add_circle((0, 0), 0.25)
    space.add_blockref("pipe", (1, 1), {"layer": "pipe", "xscale": -2, "yscale": 2})
    space.add_ellipse((3, 1), (0, 0.5), 0.5, dxfattribs={"layer": "rod"})
    space.add_text("a note")
    document.layers.add("guides").off()
    space.add_line((-1, 1), (6, 1), {"layer": "guides"})
    document.saveas("room.dxf")
    return Path("room.dxf")


def test_a_dxf_outline_has_true_arcs_holes_and_walls_by_layer():
    found = sizes(read_mesh(drawing()))
    expected = {"window": 2, "pipe": np.pi, "untagged": 8 + np.pi, "volume": 8 + np.pi / 8}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-5)


def test_a_dxf_layer_that_is_named_as_a_region_is_filled():
    file = read_mesh(drawing(), regions=["Rod"])
    areas = file.grid.quadrature(4)[1].sum(axis=1)
    assert areas[file.regions["rod"]].sum() == pytest.approx(np.pi / 8, rel=1e-4)
    assert areas.sum() == pytest.approx(8 + np.pi / 4, rel=1e-5)


def test_a_dxf_spline_is_followed_and_a_line_across_divides_the_domain():
    document = ezdxf.new()
    space = document.modelspace()
    space.add_open_spline([(0, 0), (1, 2), (2, 0)], degree=2)
    space.add_line((0, 0), (2, 0))
    space.add_line((1, 0), (1, 1))
    document.saveas("arch.dxf", fmt="bin")
    assert sizes(read_mesh(Path("arch.dxf")))["volume"] == pytest.approx(4 / 3, rel=1e-5)


def test_a_gap_in_an_outline_is_refused_with_its_place():
    with pytest.raises(InputError, match=r"loose end near \(0, 0(\.01)?\)"):
        read_mesh(drawing(gap=0.01))


@pytest.mark.parametrize("name", ["part.SLDPRT", "plan.dwg", "mesh.msh.h5", "mesh.xyz", "mesh"])
def test_a_format_that_cannot_be_read_is_named_with_those_that_can(name):
    Path(name).write_bytes(b"\x00\x01 anything")
    with pytest.raises(InputError, match=r"cannot be read.*STEP.*Fluent") as refusal:
        read_mesh(Path(name))
    assert "damaged" not in str(refusal.value)


def slab(**changes):
    return Case.from_file(
        FAULTS / "slab.toml", {k.replace("__", "."): v for k, v in changes.items()}
    )


def test_a_slab_takes_points_and_gravity_in_three_components():
    setup = prepared(slab(flow__gravity=[-1, 0, 0], probes__a=[0.2, 0.3, 0.05]))
    assert setup.problem.up == (1, 0) and setup.case.probes == {"a": (0.2, 0.3)}
    assert prepared(setup.case).case == setup.case


def test_faces_that_slip_are_not_offered_for_a_plane_flow_that_a_field_brakes():
    for field, offered in (([1, 0, 0], False), ([0, 0, 1], True)):
        case = slab(flow__hartmann=50, flow__magnetic_field=field, heat__source="z")
        assert any('"free-slip"' in each for each in prepared(case).warnings) == offered


def test_a_slab_keeps_the_part_of_a_magnetic_field_that_crosses_it():
    setup = prepared(slab(flow__hartmann=50, flow__magnetic_field=[3, 0, 4]))
    assert setup.grid.dimension == 2 and setup.case.flow.magnetic_field == (3, 0, 4)


@pytest.mark.parametrize(
    ("changes", "warned"),
    [
        ({"walls__frontAndBack__velocity": "no-slip"}, False),
        ({"flow__gravity": [0, 0, -1]}, True),
        ({"heat__source": "z"}, True),
    ],
)
def test_a_slab_stays_three_dimensional_if_the_case_speaks_of_its_depth(changes, warned):
    setup = prepared(slab(**changes))
    assert setup.grid.dimension == 3
    assert any("solved in 3-D" in each for each in setup.warnings) == warned


def test_a_slab_of_prisms_is_solved_as_its_triangles_on_two_ranks():
    text = (FAULTS / "prisms.toml").read_text().replace("prisms.geo", str(FAULTS / "prisms.geo"))
    Path("case.toml").write_text(re.sub("frontAndBack.*", "", text))
    printed = run("run", "case.toml", "--out", "out", "--no-plots", "--no-stability", ranks=2)
    assert "plane flow" in printed
    assert math.isclose(values("out")["heat_flow.hot"], NUSSELT[1e4], rel_tol=1e-4)


def test_a_library_that_the_reader_cannot_load_is_named(monkeypatch):
    Path("gmsh.py").write_text('raise OSError("libGLU.so.1: cannot open shared object file")')
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))
    with pytest.raises(InputError, match=r"load a library: libGLU\.so\.1: cannot open"):
        read_mesh(FAULTS / "fluent.msh")
