"""A hot pipe inside a cold one: how much better the gap conducts as the air starts to move.

    ./run python demos/hot_pipe.py        about fifteen seconds on one core

The radii are in the ratio 2.6, Pr = 0.7, and Ra is on the gap.
"""

from common import Demo, panels

# isort: split
import numpy as np

from fem_convection import Case, solve, sweep

demo = Demo("hot_pipe", __doc__)
CASE = Case(
    geometry={"shape": "annulus", "radii": [0.625, 1.625]},
    flow={"rayleigh": 1e4, "prandtl": 0.7},
    walls={"inner": {"temperature": 1}, "outer": {"temperature": 0}},
    solver={"tolerance": 1e-2, "stability": False} if demo.small else {},
)
CONDUCTION = 2 * np.pi / np.log(2.6)

rayleigh = [1e4] if demo.small else [1e2, 1e3, 3e3, 1e4, 2e4, 5e4]
table = sweep(CASE, {"ra": rayleigh}).tables["sweep"]
names = ("heat_flow.inner", "heat_flow.outer", "heat_flow.inner.error")
inner, outer, error = (np.abs(table[name]) / CONDUCTION for name in names)
rows = list(zip(rayleigh, inner, outer, error, table["verdict"], strict=True))
demo.table("equivalent_conductivity", ["Ra", "inner wall", "outer wall", "error", "verdict"], rows)
figure, [[axes]] = panels(size=(5.6, 4))
axes.semilogx(rayleigh, inner, "o-")
axes.set(xlabel="Ra on the gap", ylabel="equivalent conductivity")
demo.save(figure, "equivalent_conductivity")
solve(CASE, out=demo.folder / "flow", overwrite=True, plots=not demo.small)
