"""A room with a radiator under its window, from the drawing meshes/room.geo.

    ./run python demos/room.py        about twenty seconds on one core

A real room is turbulent, so this is a model 12 cm high, in air and in SI.
"""

from common import Demo

# isort: split
from pathlib import Path

from fem_convection import Case, solve

demo = Demo("room", __doc__)
height = "2 cm" if demo.small else "12 cm"
case = Case(
    geometry={"file": Path(__file__).parents[1] / "meshes/room.geo", "scale": height},
    fluid={"name": "air"},
    walls={
        "radiator": {"temperature": "25 degC"},
        "window": {"heat_transfer_coefficient": 10, "ambient": "15 degC"},
        "ceiling": {"heat_transfer_coefficient": 1, "ambient": "15 degC"},
    },
    solver={"tolerance": 0.05, "stability": False} if demo.small else {"tolerance": 1e-3},
)
result = solve(case, out=demo.folder, overwrite=True, plots=not demo.small)
rows = [
    [wall, flow.value, flow.error, result[f"mean_temperature.{wall}"].value - 273.15]
    for wall in case.walls
    if (flow := result[f"heat_flow.{wall}"])
]
demo.table("heat_flows", ["wall", "heat in (W/m)", "error", "mean temperature (°C)"], rows)
demo.say(
    f"Ra = {result.parameters['rayleigh']:.3g}, the air is at "
    f"{result['t_mean'].value - 273.15:.2f} °C on average, and the flow is "
    f"{result.stability.verdict}."
)
