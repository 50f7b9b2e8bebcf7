"""Min: an enclosure with a hot floor under cold sides and ceiling, started from rest.

    ./run python demos/min_enclosure.py        about a minute on one core

The left half is solved, with Pr = 0.73. Figures are in the paper's viscous units: τ = Pr t and
U = u/Pr. The floor's Nu is unbounded where its temperature jumps, so for Nu the jump is spread.
"""

from common import Demo, along, contours, panels

# isort: split
from functools import cache

import numpy as np

from fem_convection import Case, correlation, solve

PRANDTL, TAU = 0.73, 0.15
PAPER_ROLLS = {2: 1, 2.4: 1, 2.6: 2, 3.2: 2, 4: 3, 5: 3}

demo = Demo("min_enclosure", __doc__)
GRASHOF = [5e3] if demo.small else [5e3, 1e4, 3e4, 5e4]


@cache
def enclosure(gr, aspect=1, tau=TAU, corner=0):
    cold, half = {"temperature": -0.5}, aspect / 2
    floor = f"tanh(x/{corner}) * tanh(({aspect} - x)/{corner}) - 0.5" if corner else 0.5
    places = {"low, side": (0.1, 0.1), "low, middle": (0.9, 0.1)}
    places |= {"high, side": (0.1, 0.9), "high, middle": (0.9, 0.9)}
    case = Case(
        geometry={"size": [half, 1]},
        flow={"grashof": gr, "prandtl": PRANDTL},
        walls={"bottom": {"temperature": floor}, "top": cold, "left": cold}
        | {"right": {"velocity": "free-slip"}},
        initial={"temperature": 0},
        time={"end": tau / PRANDTL},
        probes={name: (x * half, y) for name, (x, y) in places.items()},
        tracers=None if corner else {"count": 12},
        solver={"tolerance": 0.1 if demo.small else 5e-3},
    )
    return solve(case)


def histories():
    figure, [[energy, *points]] = panels(1, 3)
    for gr in GRASHOF:
        history = enclosure(gr).tables["history"]
        tau = PRANDTL * history["time"]
        energy.plot(tau, history["kinetic_energy"] / PRANDTL**2, label=f"Gr = {gr:.0e}")
    energy.set(xlabel="τ", ylabel="mean kinetic energy", title="L/H = 1")
    for axes, gr in zip(points, (GRASHOF[0], GRASHOF[-1]), strict=True):
        history = enclosure(gr).tables["history"]
        for name in enclosure(gr).case.probes:
            axes.plot(PRANDTL * history["time"], history[f"temperature.{name}"], label=name)
        axes.set(xlabel="τ", ylabel="T", title=f"Gr = {gr:.0e}")
    energy.legend(fontsize=8), points[0].legend(fontsize=8)
    demo.save(figure, "histories")


def profiles(name, runs):
    figure, axes = panels(len(runs), 3, (4.2, 2.7))
    y = np.linspace(0, 1, 201)
    for (u, v, temperature), (title, result) in zip(axes, runs.items(), strict=True):
        x = y * result.case.geometry.size[0]
        for at in x[[50, 100, 150]]:
            u.plot(along(result, "velocity", at, y)[:, 0] / PRANDTL, y, label=f"X = {at:g}")
        for at in (0.3125, 0.5625, 0.8125):
            v.plot(x, along(result, "velocity", x, at)[:, 1] / PRANDTL, label=f"Y = {at}")
        for at in (0.1875, 0.4375, 0.8125):
            temperature.plot(x, along(result, "temperature", x, at), label=f"Y = {at}")
        u.set(xlabel="U", ylabel="Y"), v.set(xlabel="X", ylabel="V", title=title)
        temperature.set(xlabel="X", ylabel="T")
        for panel in (u, v, temperature):
            panel.legend(fontsize=7)
    demo.save(figure, name)


def isotherms_and_paths(name, runs, size):
    figure, axes = panels(len(runs), 2, size) if size[0] > size[1] else panels(2, len(runs), size)
    pairs = axes if size[0] > size[1] else axes.T
    for (left, right), (title, result) in zip(pairs, runs.items(), strict=True):
        contours(left, result, "temperature", title, np.linspace(-0.45, 0.45, 10))
        paths = result.tables["paths"]
        for particle in np.unique(paths["particle"]):
            x, y = (paths[axis][paths["particle"] == particle] for axis in "xy")
            right.plot(x, y, lw=0.7, marker="o", markevery=[0], ms=3)
        right.set(aspect=1, xlim=left.get_xlim(), ylim=(0, 1), xticks=[], yticks=[])
        right.set_title(f"path lines; rolls: {result['rolls'].value}", fontsize=10)
    demo.save(figure, name)


def nusselt():
    figure, [[axes]] = panels(size=(6.4, 4.4))
    rows = []
    for number, aspect in enumerate((1,) if demo.small else (1, 2, 2.4)):
        floors = [enclosure(gr, aspect, corner=0.05)["nusselt.bottom"] for gr in GRASHOF]
        paper = correlation("min", gr=GRASHOF, aspect=aspect)["nusselt"]
        for gr, floor, printed in zip(GRASHOF, floors, paper, strict=True):
            rows.append([aspect, gr, floor.value, floor.error, printed])
        axes.loglog(
            GRASHOF, [each.value for each in floors], f"C{number}o-", label=f"L/H = {aspect}"
        )
        axes.plot(GRASHOF, paper, f"C{number}:")
    axes.plot([], [], "k:", label="0.89 Gr^0.2 (H/L)^0.45")
    axes.set(xlabel="Gr", ylabel="Nu of the floor", title="the jump spread over 0.05 H")
    axes.legend()
    demo.save(figure, "nusselt")
    demo.table("nusselt", ["L/H", "Gr", "Nu", "error", "correlation"], rows)


histories()
square = {f"Gr = {gr:.0e}": enclosure(gr) for gr in GRASHOF}
profiles("profiles", square)
moments = (TAU,) if demo.small else (0.005, 0.05, 0.1)
profiles("profiles_in_time", {f"τ = {tau}": enclosure(GRASHOF[-1], tau=tau) for tau in moments})
isotherms_and_paths("square", square, (2.2, 3.6))
if not demo.small:
    wide = {aspect: enclosure(3e4, aspect) for aspect in PAPER_ROLLS}
    rolls = [[aspect, run["rolls"].value, PAPER_ROLLS[aspect]] for aspect, run in wide.items()]
    demo.table("rolls", ["L/H", "pairs of rolls", "paper"], rolls)
    isotherms_and_paths("wide", {f"L/H = {a}": run for a, run in wide.items()}, (4.6, 2.0))
    profiles("profiles_wide", {f"L/H = {aspect}": wide[aspect] for aspect in (2, 5)})
nusselt()
