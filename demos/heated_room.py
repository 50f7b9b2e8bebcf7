"""A room in three dimensions, with a radiator under its window, and a model of its turbulence.

    ./run python demos/heated_room.py        about six minutes on one core

The room is 4 m deep, 3 m wide and 2.5 m high. Half of it is solved, beside a mirror through the
middle of the window. Only convection is counted. With --small it is a section through the window,
at a quarter of the size.
"""

from common import Demo

# isort: split
from fem_convection import Case, solve

demo = Demo("heated_room", __doc__)
up, across, m = ("y", "", 0.25) if demo.small else ("z", " and y < 0.75", 1)
walls = {
    "radiator": {
        "where": f"x == 0 and {0.15 * m} < {up} < {0.75 * m}{across}",
        "temperature": "50 degC",
    },
    "window": {
        "where": f"x == 0 and {1.0 * m} < {up} < {2.2 * m}{across}",
        "heat_transfer_coefficient": 4,
        "ambient": "0 degC",
    },
    "right": {"temperature": "20 degC"},
}
# The occupied zone keeps 1 m from the window and half a metre from the other walls.
if demo.small:
    geometry, zone = {"size": [4 * m, 2.5 * m]}, [[1 * m, 0], [3.5 * m, 1.8 * m]]
else:
    geometry, zone = {"shape": "box", "size": [4, 1.5, 2.5]}, [[1, 0, 0], [3.5, 1, 1.8]]
    walls["front"] = {"symmetry": True}
case = Case(
    geometry=geometry,
    fluid={"name": "air"},
    turbulence={"model": "auto"},
    regions={"occupied": {"box": zone}},
    walls=walls,
    solver={"tolerance": 0.5} if demo.small else {},
)
result = solve(case, out=demo.folder, overwrite=True, plots=not demo.small)
flow = "heat_flow" if demo.small else "whole_heat_flow"
names = ["h.radiator"] + [f"{flow}.{wall}" for wall in ("radiator", "window", "right")]
names += [f"{kind}.occupied" for kind in ("t_mean", "stratification", "speed_max")]
rows = [[name, q.value, q.error, q.model_error, q.unit] for name in names if (q := result[name])]
demo.table("room", ["quantity", "value", "error", "model error", "unit"], rows)
for warning in result.warnings:
    demo.say(warning)
