"""Writing and running a side-heated cavity for buoyantBoussinesqSimpleFoam (Debian's `openfoam`).

The cavity is 1 high, with its hot wall on the right. A file is a pair: its class and its text.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path


def fixed(value):
    return f"type fixedValue; value uniform {value};"


def field(dimensions, value, hot, cold=None, ends=None):
    patches = f"hot {{{hot}}} cold {{{cold or hot}}} ends {{{ends or hot}}} faces {{type empty;}}"
    kind = "volVectorField" if str(value).startswith("(") else "volScalarField"
    inside = f"dimensions [{dimensions} 0 0 0]; internalField uniform {value};"
    return kind, f"{inside} boundaryField {{{patches}}}"


def cavity(width, cells, ratios, viscosity, prandtl, turbulent_prandtl):
    """The mesh, the fluid and the laminar fields. `ratios` are the largest cell over the least."""
    w, (nx, ny) = width, cells
    across, up = (f"((0.5 0.5 {ratio}) (0.5 0.5 {1 / ratio}))" for ratio in ratios)
    gravity = "dimensions [0 1 -2 0 0 0 0]; value (0 -1 0);"
    return {
        "system/blockMeshDict": (
            "dictionary",
            f"vertices ((0 0 0)({w} 0 0)({w} 1 0)(0 1 0)(0 0 1)({w} 0 1)({w} 1 1)(0 1 1));"
            f"blocks (hex (0 1 2 3 4 5 6 7) ({nx} {ny} 1) simpleGrading ({across} {up} 1));"
            "boundary (cold {type wall; faces ((0 4 7 3));} hot {type wall; faces ((1 2 6 5));}"
            " ends {type wall; faces ((0 1 5 4)(3 7 6 2));}"
            " faces {type empty; faces ((0 3 2 1)(4 5 6 7));});",
        ),
        "constant/g": ("uniformDimensionedVectorField", gravity),
        "constant/transportProperties": (
            "dictionary",
            f"transportModel Newtonian; nu {viscosity}; beta 1; TRef 0.5; Pr {prandtl};"
            f" Prt {turbulent_prandtl};",
        ),
        "constant/turbulenceProperties": ("dictionary", "simulationType laminar;"),
        "0/U": field("0 1 -1 0", "(0 0 0)", "type noSlip;"),
        "0/T": field("0 0 0 1", 0.5, fixed(1), fixed(0), "type zeroGradient;"),
        "0/p_rgh": field("0 2 -2 0", 0, "type fixedFluxPressure; value uniform 0;"),
        "0/alphat": field("0 2 -1 0", 0, fixed(0)),
    }


def solved(files):
    """The cells' temperatures and velocities, by the iteration at which they were written."""
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder)
        for name, (kind, body) in files.items():
            path = case / name
            path.parent.mkdir(exist_ok=True)
            head = f"FoamFile {{version 2.0; format ascii; class {kind}; object {path.name};}}"
            path.write_text(f"{head}\n{body}\n")
        env = {"WM_PROJECT_DIR": "/usr/share/openfoam", **os.environ}
        for program in ("blockMesh", "buoyantBoussinesqSimpleFoam"):
            done = subprocess.run([program], cwd=case, env=env, capture_output=True, text=True)
            if done.returncode:
                sys.exit(done.stdout[-1500:] + done.stderr[-1500:])
        steps = sorted(int(d.name) for d in case.iterdir() if d.name.isdigit())[1:]
        return {step: [_numbers(case / str(step) / name) for name in "TU"] for step in steps}


def nusselt(temperatures, width, cells, ratios):
    """On the height, from the gradient at the hot wall, which is the scheme's conservative flux."""
    (nx, ny), (across, up) = cells, ratios
    dx, dy = _sizes(nx, across, width), _sizes(ny, up, 1)
    return sum((1 - temperatures[j * nx + nx - 1]) * dy[j] for j in range(ny)) / (dx[-1] / 2)


def _sizes(n, ratio, length):
    raw = [ratio ** (min(i, n - 1 - i) / (n // 2 - 1)) for i in range(n)]
    return [length * each / sum(raw) for each in raw]


def _numbers(path):
    inside = path.read_text().split("internalField")[1].split("boundaryField")[0].split("(", 1)[1]
    return [float(each) for each in re.findall(r"-?\d[\d.]*(?:e[-+]?\d+)?", inside)]
