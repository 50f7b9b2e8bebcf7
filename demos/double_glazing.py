"""The heat that crosses a double-glazed pane, against the gap and the gas in it.

    ./run python demos/double_glazing.py        about a minute on one core

All in SI. The pane is 50 cm high, and its glass is at 0 °C and 15 °C. Radiation is left out.
In wider gaps the flow breaks into drifting rolls, and needs a run in time.
"""

from common import Demo, panels

from fem_convection import Case, solve

HEIGHT, DIFFERENCE = 0.5, 15

demo = Demo("double_glazing", __doc__)
figure, [[axes]] = panels(size=(6, 4.2))
rows = []
for gas in ("air",) if demo.small else ("air", "argon"):
    gaps, conductances = (10,) if demo.small else (6, 8, 10, 12, 14), []
    for gap in gaps:
        result = solve(
            Case(
                geometry={"size": [f"{gap} mm", 0.1 if demo.small else HEIGHT]},
                fluid={"name": gas},
                walls={"left": {"temperature": "0 degC"}, "right": {"temperature": "15 degC"}},
                solver={"tolerance": 1e-3},
            )
        )
        watts = result["heat_flow.right"]
        conductances.append(watts.value / (result.case.geometry.size[1] * DIFFERENCE))
        rows.append(
            [gas, gap, watts.value, watts.error, conductances[-1], result.stability.verdict]
        )
    axes.plot(gaps, conductances, "o-", label=gas)
demo.table("glazing", ["gas", "gap (mm)", "W per m of width", "error", "W/m²/K", "verdict"], rows)
axes.set(xlabel="gap (mm)", ylabel="conductance of the gas (W/m²/K)")
axes.legend()
demo.save(figure, "glazing")
