"""Side-heated square cavity in OpenFOAM (Debian package `openfoam`), buoyantBoussinesqSimpleFoam.

Central differences on a wall-graded grid.

usage: python openfoam_cavity.py RA PR CELLS
"""

import sys

from openfoam_case import cavity, nusselt, solved

ra, pr, n = float(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
mesh = 1, (n, n), (8.0, 8.0)
FILES = cavity(*mesh, (pr / ra) ** 0.5, pr, 1) | {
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
}
last, (T, _) = solved(FILES).popitem()
print(f"cells={n * n} iterations={last} Nu={nusselt(T, *mesh):.8f}")
