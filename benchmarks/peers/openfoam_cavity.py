"""Side-heated square cavity in OpenFOAM (Debian package `openfoam`), buoyantBoussinesqSimpleFoam.

Central differences on a wall-graded grid; Nu from the hot-wall gradient, which is the
scheme's own conservative flux.

usage: python openfoam_cavity.py RA PR CELLS
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ra, pr, n = float(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
RATIO = 8.0  # largest cell over smallest
grading = f"((0.5 0.5 {RATIO}) (0.5 0.5 {1 / RATIO}))"


def field(dimensions, value, hot, cold=None, ends=None):
    patches = f"hot {{{hot}}} cold {{{cold or hot}}} ends {{{ends or hot}}} faces {{type empty;}}"
    inside = f"dimensions [{dimensions} 0 0 0]; internalField uniform {value};"
    return f"{inside} boundaryField {{{patches}}}"


def fixed(value):
    return f"type fixedValue; value uniform {value};"


FILES = {
    "system/blockMeshDict": (
        "dictionary",
        "vertices ((0 0 0)(1 0 0)(1 1 0)(0 1 0)(0 0 1)(1 0 1)(1 1 1)(0 1 1));"
        f"blocks (hex (0 1 2 3 4 5 6 7) ({n} {n} 1) simpleGrading ({grading} {grading} 1));"
        "boundary (cold {type wall; faces ((0 4 7 3));} hot {type wall; faces ((1 2 6 5));}"
        " ends {type wall; faces ((0 1 5 4)(3 7 6 2));}"
        " faces {type empty; faces ((0 3 2 1)(4 5 6 7));});",
    ),
    "system/controlDict": (
        "dictionary",
        "startFrom startTime; startTime 0; stopAt endTime; endTime 50000; deltaT 1;"
        "writeControl timeStep; writeInterval 50000; writePrecision 12;",
    ),
    "system/fvSchemes": (
        "dictionary",
        "ddtSchemes {default steadyState;} gradSchemes {default Gauss linear;}"
        "divSchemes {default Gauss linear; div(phi,U) bounded Gauss linear;"
        " div(phi,T) bounded Gauss linear;}"
        "laplacianSchemes {default Gauss linear orthogonal;} interpolationSchemes {default linear;}"
        "snGradSchemes {default orthogonal;}",
    ),
    "system/fvSolution": (
        "dictionary",
        "solvers {p_rgh {solver GAMG; smoother GaussSeidel; tolerance 1e-10; relTol 0.1;}"
        ' "(U|T)" {solver PBiCGStab; preconditioner DILU; tolerance 1e-10; relTol 0.1;}}'
        "SIMPLE {nNonOrthogonalCorrectors 0; pRefCell 0; pRefValue 0;"
        " residualControl {p_rgh 1e-5; U 1e-6; T 1e-6;}}"
        "relaxationFactors {fields {p_rgh 0.3;} equations {U 0.8; T 0.98;}}",
    ),
    "constant/g": ("uniformDimensionedVectorField", "dimensions [0 1 -2 0 0 0 0]; value (0 -1 0);"),
    "constant/transportProperties": (
        "dictionary",
        f"transportModel Newtonian; nu {(pr / ra) ** 0.5}; beta 1; TRef 0.5; Pr {pr}; Prt 1;",
    ),
    "constant/turbulenceProperties": ("dictionary", "simulationType laminar;"),
    "0/U": ("volVectorField", field("0 1 -1 0", "(0 0 0)", "type noSlip;")),
    "0/T": ("volScalarField", field("0 0 0 1", 0.5, fixed(1), fixed(0), "type zeroGradient;")),
    "0/p_rgh": ("volScalarField", field("0 2 -2 0", 0, "type fixedFluxPressure; value uniform 0;")),
    "0/alphat": ("volScalarField", field("0 2 -1 0", 0, fixed(0))),
}

with tempfile.TemporaryDirectory() as folder:
    case = Path(folder)
    for name, (kind, body) in FILES.items():
        path = case / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(
            f"FoamFile {{version 2.0; format ascii; class {kind}; object {path.name};}}\n{body}\n"
        )
    env = {"WM_PROJECT_DIR": "/usr/share/openfoam", **os.environ}
    for program in ("blockMesh", "buoyantBoussinesqSimpleFoam"):
        done = subprocess.run([program], cwd=case, env=env, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stdout[-1500:] + done.stderr[-1500:])
    last = max(int(d.name) for d in case.iterdir() if d.name.isdigit())
    cells = [
        float(t)
        for t in re.search(
            r"\(([^)]*)\)", (case / str(last) / "T").read_text().split("internalField")[1]
        )[1].split()
    ]

growth = RATIO ** (1 / (n // 2 - 1))
sizes = [growth ** min(i, n - 1 - i) for i in range(n)]
nu = sum((1 - cells[j * n + n - 1]) * sizes[j] for j in range(n)) / (sizes[-1] / 2)
print(f"cells={n * n} iterations={last} Nu={nu:.8f}")
