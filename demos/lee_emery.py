"""Lee and Emery: the side-heated cavity against Pr, and with variable properties.

    ./run python demos/lee_emery.py        about a minute and a half on one core

Length is in the cavity's side and velocity in κ/L. The viscous term is the paper's laplacian form.
"""

from common import Demo, along, contours, panels

# isort: split
import numpy as np

from fem_convection import Case, correlation, solve, sweep

PRANDTL = [1.0, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01]
TABLE_2 = {
    1e4: [2.226, 2.186, 2.102, 2.011, 1.894, 1.701, 1.540],
    1e5: [4.471, 4.296, 4.019, 3.794, 3.542, 3.170, 2.871],
    1e6: [8.489, 8.100, 7.467, 7.106, 6.562, 6.000, 5.558],
}
# Cells a side: V_max, ψ_max and Nu. The last row is the paper's extrapolation.
TABLE_1 = {
    20: (73.245, 11.714, 4.274),
    30: (72.645, 11.165, 4.417),
    40: (72.605, 10.846, 4.471),
    50: (72.435, 10.703, 4.500),
    None: (71.893, 10.014, 4.660),
}
PROPERTIES = {"constant": (0, 0), "f1(T)": (1, 0), "f2(T)": (0, 1), "f1(T), f2(T)": (1, 1)}

demo = Demo("lee_emery", __doc__)
CAVITY = Case(
    flow={"rayleigh": 1e5, "prandtl": 1, "stress": "laplacian"},
    walls={"left": {"temperature": 0}, "right": {"temperature": 1}},
    solver={"tolerance": 1e-2 if demo.small else 1e-4, "stability": False},
)


def mesh_study():
    rows = []
    for cells in (20, None) if demo.small else TABLE_1:
        fixed = {"cells": cells, "order": 2, "grading": 0, "tolerance": 0.1} if cells else {}
        result = solve(CAVITY.replace(fixed))
        ours = [result[name].value for name in ("v_max_mid", "psi_max", "nusselt.right")]
        pairs = (value for pair in zip(ours, TABLE_1[cells], strict=True) for value in pair)
        rows.append([cells or "converged", *pairs, result["nusselt.right"].error])
    header = ["cells", "V_max", "paper", "psi_max", "paper", "Nu", "paper", "error in Nu"]
    demo.table("mesh_study", header, rows)


def power_law(x, nusselt):
    exponent, logarithm = np.polyfit(np.log(x), np.log(nusselt), 1)
    return [float(np.exp(logarithm)), float(exponent)]


def prandtl_table():
    rayleigh, prandtl = ([1e4, 1e5], PRANDTL[:2]) if demo.small else (list(TABLE_2), PRANDTL)
    result = sweep(CAVITY.replace({"stability": True}), {"ra": rayleigh, "pr": prandtl})
    table = result.tables["sweep"]
    ours = table["nusselt.right"].reshape(len(rayleigh), -1)
    paper = np.array([TABLE_2[ra][: len(prandtl)] for ra in rayleigh])
    columns = [table["ra"], table["pr"], ours.ravel(), table["nusselt.right.error"], paper.ravel()]
    rows = list(zip(*columns, table["verdict"], strict=True))
    demo.table("prandtl_table", ["Ra", "Pr", "Nu", "error", "paper", "verdict"], rows)
    fits = [
        [f"C Ra^n at Pr = {pr:g}", *power_law(rayleigh, a), *power_law(rayleigh, b)]
        for pr, a, b in zip(prandtl, ours.T, paper.T, strict=True)
    ] + [
        [f"C Pr^n at Ra = {ra:g}", *power_law(prandtl, a), *power_law(prandtl, b)]
        for ra, a, b in zip(rayleigh, ours, paper, strict=True)
    ]
    demo.table("fits", ["law", "C", "n", "C from the paper's table", "its n"], fits)
    c, m, n = (result[f"fit.{key}"].value for key in ("coefficient", "exponent.ra", "exponent.pr"))
    demo.say(f"Nu = {c:.3f} Ra^{m:.3f} Pr^{n:.3f}; the paper has 0.185 Ra^0.278 Pr^0.089")

    figure, [[axes]] = panels(size=(7, 4.8))
    for row, ra in enumerate(rayleigh):
        axes.loglog(prandtl, ours[row], f"C{row}o-", label=f"Ra = {ra:.0e}")
        axes.plot(prandtl, paper[row], f"C{row}s", fillstyle="none")
        axes.plot(prandtl, correlation("lee-emery", ra=ra, pr=prandtl)["nusselt"], f"C{row}:")
    unstable = table["verdict"] == "unstable"
    axes.plot(table["pr"][unstable], ours.ravel()[unstable], "kx", ms=10, label="unstable")
    axes.plot([], [], "ks", fillstyle="none", label="the paper's table")
    axes.plot([], [], "k:", label="its correlation")
    axes.set(xlabel="Pr", ylabel="Nu")
    figure.legend(loc="outside right center")
    demo.save(figure, "prandtl_table")


def fields_and_profiles(name, results, heights):
    figure, axes = panels(2, len(results), (2.9, 3.1))
    for column, (label, result) in zip(axes.T, results.items(), strict=True):
        levels = np.linspace(0, result["t_max"].value, 11)
        contours(column[0], result, "temperature", f"{label}: isotherms", levels)
        contours(column[1], result, "stream_function", f"ψ_max = {result['psi_max'].value:.4g}")
    demo.save(figure, f"{name}_fields")
    figure, axes = panels(len(heights), 2, (5, 3))
    x = np.linspace(0, 1, 301)
    for (left, right), y in zip(axes, heights, strict=True):
        for label, result in results.items():
            left.plot(x, along(result, "temperature", x, y), label=label)
            right.plot(x, along(result, "velocity", x, y)[:, 1])
        left.set(xlabel="X", ylabel=f"T at Y = {y}")
        right.set(xlabel="X", ylabel=f"V at Y = {y}")
    axes[0, 0].legend()
    demo.save(figure, f"{name}_profiles")


def property_study(name, case, law, heights, paper):
    kinds = dict(list(PROPERTIES.items())[:: 3 if demo.small else 1])
    results = {
        label: solve(
            case.replace({"viscosity": law if f1 else 1, "conductivity": law if f2 else 1})
        )
        for label, (f1, f2) in kinds.items()
    }
    rows = [
        [label, quantity, result[quantity].value, result[quantity].error, printed[number]]
        for quantity, printed in paper.items()
        for number, label in enumerate(PROPERTIES)
        if (result := results.get(label))
    ]
    demo.table(name, ["properties", "quantity", "ours", "error", "paper"], rows)
    fields_and_profiles(name, results, heights)


mesh_study()
prandtl_table()
fluids = (1,) if demo.small else (1, 0.1, 0.01)
fields_and_profiles(
    "prandtl", {f"Pr = {pr}": solve(CAVITY.replace({"pr": pr})) for pr in fluids}, [0.5]
)
property_study(
    "variable_properties",
    CAVITY,
    "0.5 + 0.5*T + T**2",
    [0.743, 0.5, 0.257],
    {"psi_max": [10.85, 11.04, 11.77, 11.32]},
)
property_study(
    "heat_flux",
    CAVITY.replace({"ra": 1e6, "walls.right.heat_flux": 1}),
    "1 + 3.57*T + 25.51*T**2",
    [0.743],
    {"t_max": [0.277, 0.316, 0.202, 0.215], "psi_max": [11.37, 10.72, 13.61, 13.06]},
)
