"""Octadecane melts round an upright tube with aluminium fins: how long does that take?

    ./run python demos/finned_tube.py        under ten minutes on one core

All in SI. The case is one pitch of a long store, turned round the tube's axis, from the middle of
one fin to the middle of the next. The fins reach the shell, so no wax passes between pitches.
The same store is solved with no flow, to show what convection gains.
"""

from common import Demo, panels

# isort: split
from fem_convection import Case, solve

TUBE, SHELL, PITCH, FIN = (
    0.006,
    0.018,
    0.008,
    0.0005,
)  # two radii, and the fins' spacing and thickness

demo = Demo("finned_tube", __doc__)
still = Case(
    geometry={"size": [SHELL - TUBE, PITCH], "origin": [TUBE, 0], "axisymmetric": True},
    fluid={"name": "octadecane"},
    flow={"gravity": 0},
    regions={
        "lower": {"material": "aluminium", "box": [[TUBE, 0], [SHELL, FIN / 2]]},
        "upper": {"material": "aluminium", "box": [[TUBE, PITCH - FIN / 2], [SHELL, PITCH]]},
    },
    walls={"left": {"temperature": "40 degC"}},
    initial={"temperature": "25 degC"},
    time={"end": "30 min", "until": "melted"},
    solver={"tolerance": 0.3, "cells": [3, 6], "order": 3} if demo.small else {"tolerance": 0.03},
)
cases = {"conduction": still}
if not demo.small:
    cases["convection"] = still.replace({"flow.gravity": None})

rows = []
figure, [[axes]] = panels(size=(5.6, 4))
for name, case in cases.items():
    result = solve(case, out=demo.folder / name, overwrite=True, plots=not demo.small)
    time, energy, history = (
        result["melting_time"],
        result["stored_energy"],
        result.tables["history"],
    )
    rows.append([name, time.value, time.error, energy.value, energy.error])
    axes.plot(history["time"], history["liquid_fraction"], label=name)
demo.table("store", ["by", "melted in (s)", "error (s)", "stored (J)", "error (J)"], rows)
axes.set(xlabel="time (s)", ylabel="liquid fraction")
axes.legend()
demo.save(figure, "store")
