"""Kim, Hyun and Koh: respiring produce as a Darcy layer heated from within.

    ./run python demos/kim_hyun_koh.py        about ten seconds on one core

First a store of potatoes in real units, with illustrative properties. Then the paper's table and
figures, in which length is the depth and temperature is in SL²/k.
"""

from common import Demo, contours, panels

# isort: split
import numpy as np

from fem_convection import Case, correlation, layer, solve, sweep

# External Ra: critical internal Ra, and Γ. Two entries have transposed digits.
TABLE_1 = {
    30: (273.40, 0.155947),
    20: (333.71, 0.159291),
    10: (407.51, 0.156703),
    0: (471.39, 0.153850),
    -10: (529.55, 0.151223),
    -20: (583.93, 0.148840),
    -30: (653.57, 0.146663),
    -100: (955.16, 0.135092),
}

demo = Demo("kim_hyun_koh", __doc__)
ONSET = layer(model="darcy", heating="internal")
CRITICAL, ROLL = ONSET["critical_rayleigh"].value, np.pi / ONSET["wave_number"].value


def store():
    """One roll's width of a wide heap between a floor and a lid at 5 °C."""
    tuber, porosity = 0.05, 0.4
    permeability = tuber**2 * porosity**3 / (150 * (1 - porosity) ** 2)  # Kozeny and Carman
    cool, rows = {"temperature": "5 degC"}, []
    for depth in (1.0,) if demo.small else (0.6, 0.8, 1.0, 1.2):
        result = solve(
            Case(
                geometry={"size": [ROLL * depth, depth]},
                flow={"model": "darcy", "permeability": permeability},
                # Air flows, and the whole bed conducts.
                fluid={"density": 1.27, "viscosity": 1.75e-5, "heat_capacity": 1006}
                | {"expansion": 1 / 278, "conductivity": "0.35 W/m/K"},
                heat={"source": "10 W/m^3"},
                walls={"bottom": cool, "top": cool},
            )
        )
        ra, made = result.parameters["rayleigh"], result["heat_source"].value
        hottest, floor = result["t_max"].value - 273.15, -result["heat_flow.bottom"].value / made
        still = 5 + 10 * depth**2 / (8 * 0.35)
        convects = "yes" if ra > CRITICAL else "no"
        rows.append([depth, ra, convects, hottest, still, floor, result.stability.verdict])
    header = ["depth (m)", "Ra", "convects", "hottest (°C)", "if still (°C)", "floor's share"]
    demo.table("store", [*header, "verdict"], rows)
    figure, [axes] = panels(1, 2, (3, 4.2))
    contours(axes[0], result, "temperature", f"{depth} m deep: 5 to {hottest:.1f} °C")
    contours(axes[1], result, "stream_function", "streamlines")
    demo.save(figure, "store")


def onset_table():
    rows = []
    for external, (critical, gamma) in list(TABLE_1.items())[: 2 if demo.small else None]:
        ours = layer(model="darcy", heating="internal", external_ra=external)
        found = [ours[name].value for name in ("critical_rayleigh", "gamma", "wave_number")]
        rows.append([external, found[0], critical, found[1], gamma, found[2]])
    demo.table("onset", ["Ra_D", "critical Ra_I", "paper", "gamma", "paper", "wave number"], rows)


def heat_flows():
    figure, [[plates, share]] = panels(1, 2, (5.4, 4))
    ra = np.linspace(200, 1500, 131)
    for number, external in enumerate((0,) if demo.small else (20, 0, -20, -100)):
        shape = correlation("kim-hyun-koh", ra=ra, external_ra=external)
        plates.plot(ra, shape["nusselt.top"], f"C{number}-", label=f"Ra_D = {external}")
        plates.plot(ra, shape["nusselt.bottom"], f"C{number}--")
    plates.set(xlabel="Ra_I", ylabel="Nu", title="upper plate (solid) and lower (dashed)")
    plates.legend()

    held = {"temperature": 0}
    roll = Case(
        geometry={"size": [ROLL, 1]},
        flow={"model": "darcy", "rayleigh": 400},
        heat={"source": 1},
        walls={"bottom": held, "top": held},
    )
    points = [1000] if demo.small else [400, 500, 600, 800, 1000, 1200, 1400]
    table = sweep(roll, {"ra": points}).tables["sweep"]
    full = -table["heat_flow.bottom"] / ROLL
    assumed = correlation("kim-hyun-koh", ra=points)["heat_share.bottom"]
    rows = list(zip(points, full, assumed, table["verdict"], strict=True))
    demo.table("floor_share", ["Ra_I", "full equations", "shape assumption", "verdict"], rows)
    curve = correlation("kim-hyun-koh", ra=ra)["heat_share.bottom"]
    share.plot(ra, curve, label="shape assumption")
    share.plot(points, full, "o", label="full equations")
    share.set(xlabel="Ra_I", ylabel="the floor's share η", title="plates at one temperature")
    share.legend()
    demo.save(figure, "heat_flows")


store()
onset_table()
heat_flows()
