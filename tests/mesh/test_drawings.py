"""A drawing means what it means in gmsh, and can do nothing but draw."""

import hashlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from fem_convection import InputError, solve
from fem_convection.mesh.cad import script
from fem_convection.mesh.readers import files
from fem_convection.output import checkpoint
from fem_convection.parallel import MPI
from fem_convection.setup.setup import Options, prepare
from tests.helpers import ROOT, cavity
from tests.mesh.test_meshes import RING, WALLS

FAULTS = ROOT / "tests/faults/meshes"
BODY = """
Point(1) = {0, 0, 0, .5}; Point(2) = {w, 0, 0, .5}; Point(3) = {w, 1, 0, .5};
Point(4) = {0, 1, 0, .5}; Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Physical Curve("cold") = {4}; Physical Curve("hot") = {2}; Physical Surface(1) = {1};
"""
UNIT, MOVE = "w = 1;" + BODY, "Translate {1, 0, 0} {Point{2, 3};}"
# What `gmsh -2` saves, or what the script saved if it ends gmsh itself.
GMSH = "import gmsh; gmsh.initialize(['', '-2', '-v', '0', 'case/a.geo'], False, True)"


def drawing(text, **others):
    for name, content in {"a.geo": text, **others}.items():
        Path("case", name).parent.mkdir(parents=True, exist_ok=True)
        Path("case", name).write_text(content + "\n")
    return Path("case/a.geo")


@pytest.mark.parametrize(
    ("text", "others"),
    [
        (
            'w = 1; If (FileExists("no.geo")) Include "no.geo"; EndIf\n'
            'Include StrCat(CurrentDirectory, "sub/p.txt");' + BODY,
            {
                "sub/p.txt": 'If (FileExists("../../up.geo")) Merge "../../up.geo"; EndIf',
                "../up.geo": 'l() = ListFromFile(Sprintf("data/w%g.dat", 1)); w = l(1);',
                "../data/w1.dat": "2 3",
            },
        ),
        (UNIT + 'Mesh 2; RefineMesh; Save "a.msh"; Exit;' + MOVE, {}),
        (UNIT + 'Include "end.geo";' + MOVE, {"end.geo": 'Mesh 2; Save "a.msh"; Exit;'}),
        (
            UNIT.replace("Physical", "Mesh 2; RecombineMesh; Physical", 1) + 'Save "a.msh"; Exit;',
            {},
        ),
        (UNIT + "If (w > 1) Exit; EndIf\n" + MOVE + "Abort;" + MOVE, {}),
        ("Geometry.ScalingFactor = 2; Mesh.ScalingFactor = 0.01;" + UNIT, {}),
        ('S2N["w"] = 2; x = S2N["w"] + 1;' + BODY + "Mesh.SubdivisionAlgorithm = 1;", {}),
    ],
    ids=["beside", "refine", "exit", "recombine", "abort", "scaling", "subdivide"],
)
def test_a_drawing_gives_the_mesh_that_gmsh_saves(text, others):
    ours = files.read_mesh(drawing(text, **others))
    assert not Path("case/a.msh").exists()
    subprocess.run([sys.executable, "-c", GMSH], check=True)
    theirs = files.read_mesh(Path("case/a.msh"))
    assert ours.grid.nodes == pytest.approx(theirs.grid.nodes, abs=1e-12)
    assert (ours.groups["hot"] == theirs.groups["hot"]).all()


@pytest.mark.parametrize(
    ("text", "width"),
    [(UNIT + "Exit;" + MOVE, 1), (UNIT + "Mesh 2;" + MOVE, 2)],
    ids=["exit before meshing", "moved after meshing"],
)
def test_the_drawing_is_meshed_as_it_stands_at_its_end(text, width):
    grid = files.read_mesh(drawing(text)).grid
    assert grid.quadrature(1)[1].sum() == pytest.approx(width)


@pytest.mark.parametrize("end", ["Mesh 2;", "Mesh 2; Exit;"])
def test_a_scripts_own_coarse_mesh_still_follows_its_curves(end):
    text = RING.replace("0.45;", "5; Mesh.MinimumCirclePoints = 5;") + end
    grid = files.read_mesh(drawing(text)).grid
    assert grid.quadrature(4)[1].sum() == pytest.approx(3 * np.pi, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (UNIT.replace("{w, 0,", "{-3, 0,"), r"cross near \(0, 0.75, 0\)"),
        (UNIT + 'Printf("%s", w);', "line 6: a format"),
        (UNIT + "w = 1 é;", "only ASCII"),
    ],
    ids=["crossing sides", "format", "letter"],
)
def test_what_would_hang_or_crash_gmsh_is_refused_with_its_place(text, cause):
    with pytest.raises(InputError, match=cause):
        files.read_mesh(drawing(text))


def test_a_mesh_that_is_moved_off_its_drawing_is_refused():
    with pytest.raises(InputError, match="TransformMesh is not supported"):
        files.read_mesh(drawing(UNIT + "Mesh 2; TransformMesh{2,0,0,0, 0,1,0,0, 0,0,1,0};"))


def test_shapes_and_meshes_in_another_folder_are_loaded_without_their_options():
    source = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 3, 1}; Mesh 2;'
    drawing(source + 'Save "cad/s.brep"; Save "cad/s.msh";', **{"cad/s.brep.opt": 'Error("run");'})
    subprocess.run([sys.executable, "-c", GMSH], check=True)
    for line in ('Merge "cad/s.brep";', 's() = ShapeFromFile("cad/s.brep");', 'Merge "cad/s.msh";'):
        mesh = files.read_mesh(drawing('SetFactory("OpenCASCADE");' + line), trusted="msh" in line)
        assert mesh.grid.extent == pytest.approx([3, 1])


@pytest.mark.parametrize("trusted", [False, True])
def test_a_missing_include_is_an_error(trusted):
    with pytest.raises(InputError, match=r"gone\.geo"):
        files.read_mesh(drawing('Include "gone.geo";' + UNIT), trusted)


@pytest.mark.parametrize(
    "text",
    [
        'Include "sub/p.geo";',
        'l() = ListFromFile("sub/w.dat");',
        'l() = ListFromFile(StrCat("sub/", name, ".dat"));',
        'If (FileExists("sub/new.dat")) w = 2; EndIf',
    ],
)
def test_the_fingerprint_changes_with_the_files_that_a_drawing_reads(text):
    path = drawing(text, **{"sub/p.geo": 'l() = ListFromFile("w.dat");', "sub/w.dat": "1"})
    before = files.fingerprint(path)
    drawing(text, **{"notes.md": "unread"})
    assert files.fingerprint(path) == before
    drawing(text, **{"sub/w.dat": "2", "sub/new.dat": "2"})
    assert files.fingerprint(path) != before


def test_the_fingerprint_of_a_drawing_that_reads_nothing_is_its_sha256():
    path = drawing(UNIT + 'Save "a.msh";', **{"a.msh": "saved", "hot": "a namesake"})
    assert files.fingerprint(path) == hashlib.sha256(path.read_bytes()).hexdigest()


def test_a_checkpoint_notices_a_changed_include_and_an_older_one_still_resumes(monkeypatch):
    path = drawing('Include "p.geo";' + BODY, **{"p.geo": "w = 1;"})
    case = cavity(10, WALLS, geometry={"file": path}, time={"end": 0.5}, solver={"tolerance": 0.1})
    case = case.replace({"initial.temperature": "x"})
    solve(case, out="out", plots=False)
    state = checkpoint.read_checkpoint(MPI.COMM_SELF, Path("out"), case)
    Path("case/p.geo").write_text("w = 2;")
    with pytest.raises(InputError, match="has changed"):
        checkpoint.read_checkpoint(MPI.COMM_SELF, Path("out"), case)
    with monkeypatch.context() as patch:
        patch.setattr(files, "fingerprint", lambda p: hashlib.sha256(p.read_bytes()).hexdigest())
        checkpoint.write_checkpoint(
            MPI.COMM_SELF, Path("out"), case, prepare(case, Options(MPI.COMM_SELF)).problem, state
        )
    assert checkpoint.read_checkpoint(MPI.COMM_SELF, Path("out"), case).order == state.order


@pytest.mark.parametrize("name", ["computed_command.geo", "suffix_case.geo"])
def test_disguised_commands_are_refused(name):
    with pytest.raises(InputError, match=r"line 2: .*--trust-geo"):
        files.read_mesh(FAULTS / name)


def test_a_command_in_a_string_of_a_skipped_branch_is_refused():
    with pytest.raises(InputError, match="--trust-geo"):
        files.read_mesh(drawing("""If (0) Printf("EndIf System 'touch made'; //"); EndIf"""))


def confinement(means):
    """The start of a script that applies these means. Skips where the system lacks them."""
    start = f"from fem_convection.mesh.readers import confinement; confinement.{means}\n"
    if subprocess.run([sys.executable, "-c", start], cwd=ROOT, capture_output=True).returncode:
        pytest.skip(f"this system fails {means}")
    return start


@pytest.mark.parametrize("trusted", [False, True])
def test_only_a_trusted_drawing_can_run_or_write_even_without_the_word_check(trusted, monkeypatch):
    confinement("confine()[0]")
    monkeypatch.setattr(script, "_refuse_commands", lambda *_: None)
    here = Path.cwd()
    path = drawing(f'{UNIT} SystemCall "touch {here}/ran"; Printf("x") > "{here}/written";')
    if trusted:
        files.read_mesh(path, trusted)
    else:
        with pytest.raises(InputError):
            files.read_mesh(path)
    assert [Path("ran").exists(), Path("written").exists()] == [trusted, trusted]


ATTEMPTS = """
import os, subprocess, sys
os.chdir(sys.argv[1])
for attempt in (
    lambda: subprocess.run(["true"]), lambda: open("new", "w"), lambda: open("old", "r+"),
    lambda: os.remove("old"), lambda: os.rename("old", "new"), lambda: os.mkdir("new"),
    lambda: os.symlink("old", "new"), lambda: open("old").read(),
):
    try:
        print(attempt())
    except PermissionError:
        print("denied")
"""


@pytest.mark.parametrize("means", ["with_seccomp()", "with_landlock()"])
def test_each_means_of_confinement_is_enough_alone(means):
    Path("old").write_text("kept")
    command = [sys.executable, "-c", confinement(means) + ATTEMPTS, Path.cwd()]
    assert subprocess.check_output(command, cwd=ROOT, text=True).split() == 7 * ["denied"] + [
        "kept"
    ]
    assert [path.name for path in Path().iterdir()] == ["old"]


@pytest.mark.slow
def test_a_tight_bar_covers_how_far_the_cells_miss_an_ellipse():
    Path("oval.geo").write_text(
        'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1, 0.25}; Physical Curve("rim") = {1};'
    )
    tables = {"geometry": {"file": "oval.geo"}, "heat": {"source": 1}}
    case = cavity(0, {"rim": {"temperature": 0}}, solver={"tolerance": 1e-6}, **tables)
    lost = solve(case)["heat_flow.rim"]
    assert abs(lost.value + np.pi / 4) < lost.error < 1e-6
