"""Pairs of features in one small case. Each conserves energy, or is refused by name.

To add a feature, list its keys and a word that a refusal must name it by.
"""

import json
import re
import sys
from itertools import combinations
from pathlib import Path

import fem_convection as fc
from fem_convection.parallel import MPI
from tests.helpers import run

SIDE = 0.015
GAS = {"density": 1.2, "viscosity": 1.8e-5, "conductivity": 0.026, "heat_capacity": 1e3}
BASE = {f"fluid.{key}": value for key, value in GAS.items()} | {
    "fluid.expansion": 1 / 300,
    "geometry.size": [SIDE, SIDE],
    "walls.left.temperature": 303,
    "walls.right.temperature": 297,
    "solver.cells": 4,
    "solver.order": 3,
    "solver.tolerance": 0.3,
    "solver.stability": False,
}
BED = {
    "flow.model": "brinkman",
    "flow.permeability": 4e-6,
    "flow.porosity": 0.6,
}
BLOCK = {"model": "solid", "conductivity": 0.2, "density": 2, "heat_capacity": 900}
FEATURES = {
    "3-D": ("3-D|box", {"geometry.shape": "box", "geometry.size": [SIDE] * 3, "solver.cells": 2}),
    "axis": ("axi", {"geometry.axisymmetric": True, "geometry.origin": [SIDE, 0]}),
    "period": ("period", {"geometry.periodic": "y"}),
    "time": ("time", {"time.end": 2, "solver.tolerance": 0.05}),
    "verdict": ("stabil|verdict", {"solver.stability": True}),
    "darcy": ("(?i:darcy)|porous|bed", BED | {"flow.model": "darcy", "flow.permeability": 1e-6}),
    "solid": ("solid", {"regions.block": BLOCK | {"box": [[0, 0], [SIDE / 4, SIDE / 2]]}}),
    "source": ("source", {"heat.source": 2e3}),
    "radiation": (
        "emissiv|radiat",
        {f"walls.{name}.emissivity": 0.8 for name in ("left", "right", "top", "bottom")},
    ),
    "opening": ("open", {"walls.top.velocity": "open", "walls.top.ambient": 297}),
    "sheet": (
        "thickness|thin|sheet",
        {"walls.bottom": {"thickness": 1e-3, **{k: BLOCK[k] for k in BLOCK if k != "model"}}},
    ),
    "solute": (
        "solute",
        {
            "solute": {"diffusivity": 2e-5, "expansion": -0.01},
            "walls.left.concentration": 1,
            "walls.right.concentration": 0,
        },
    ),
    "magnet": ("magnet", {"flow.magnetic_field": [0.6, 0.3], "fluid.electrical_conductivity": 10}),
    "shear": ("shear", {"fluid.viscosity": "1.8e-5*(1 + (0.2*shear)^2)^-0.2"}),
    "particles": ("particles", {"fluid.particles": {"material": "copper", "fraction": 1e-4}}),
    "grains": (
        "grains",
        BED
        | {"grains": {"exchange": 1e3, "conductivity": 0.05, "heat_capacity": 900, "density": 2}},
    ),
    "dispersion": ("dispers", BED | {"flow.dispersivity": [3e-3, 3e-4]}),
    "rotation": ("rotat", {"flow.rotation": 0.5}),
    "swirl": (
        "swirl|axi",
        {
            "geometry.axisymmetric": True,
            "geometry.origin": [SIDE, 0],
            "walls.left.swirl": f"0.02*sin(pi*y/{SIDE})^2",
        },
    ),
    "gravity": ("gravity", {"flow.gravity": ["100*x", "-9.81"]}),
    "low-mach": ("(?i:low-mach)", {"flow.approximation": "low-mach", "fluid.expansion": None}),
    "friction": ("viscous_heating|friction", {"flow.viscous_heating": True}),
    "melting": ("melt", {"melting": {"temperature": 298.5, "latent_heat": 2e4, "range": 2}}),
    "turbulence": ("turbul", {"turbulence.model": "rans"}),
}
PAIRS = ["+".join(pair) for pair in combinations(FEATURES, 2)]
UNSOLVED = "not solved: "


def case_of(pair):
    keys = dict(BASE)
    for name in pair.split("+"):
        keys |= json.loads(json.dumps(FEATURES[name][1]))
    if "geometry.origin" in keys:
        if "flow.magnetic_field" in keys:
            keys["flow.magnetic_field"][0] = 0  # it must lie along the axis
        for corner in keys.get("regions.block", {}).get("box", ()):
            corner[0] += SIDE
    if len(keys["geometry.size"]) == 3:
        for key in keys.keys() & {"flow.magnetic_field", "flow.gravity", "geometry.origin"}:
            keys[key] = [keys[key][0], 0, keys[key][1]]
        for corner, depth in zip(
            keys.get("regions.block", {}).get("box", ()), (0, SIDE), strict=False
        ):
            corner.insert(1, depth)
    if "geometry.periodic" in keys:
        keys = {
            k: v for k, v in keys.items() if not k.endswith(("top.emissivity", "bottom.emissivity"))
        }
    if "time.end" in keys and "flow.permeability" in keys and "grains" not in keys:
        keys |= {"heat.density": 1.5, "heat.heat_capacity": 1e3}
    if keys.get("flow.model") == "darcy" and not keys.keys() & {"solute", "grains"}:
        del keys["flow.porosity"]
    if "time.end" in keys and "melting" in keys:
        del keys["solver.cells"], keys["solver.order"]
    if "solute" in keys and "walls.top.ambient" in keys:
        keys["walls.top.ambient_concentration"] = 0
    tables = {}
    for dotted, value in keys.items():
        *titles, key = dotted.split(".")
        table = tables
        for title in titles:
            table = table.setdefault(title, {})
        if isinstance(value, dict):
            table.setdefault(key, {}).update(value)
        elif value is not None:
            table[key] = value
    return fc.Case(**tables)


def outcome(pair):
    """Each quantity's value and bar, or the message of a refusal."""
    try:
        result = fc.solve(case_of(pair))
    except fc.InputError as error:
        return str(error)
    except fc.NotSolvedError as error:
        return f"{UNSOLVED}{error}"
    return {name: [each.value, each.error] for name, each in result.quantities.items()}


def on_ranks(chosen, ranks):
    run("pairs.json", *chosen, program=("-m", "tests.pairs"), ranks=ranks, seconds=30 * len(chosen))
    return json.loads(Path("pairs.json").read_text())


def faults(pair, found):
    if isinstance(found, str) and found.startswith(UNSOLVED):
        return [found]
    if isinstance(found, str):
        named = any(re.search(FEATURES[name][0], found) for name in pair.split("+"))
        return [] if named else [f"refused, but not by name: {found}"]
    gains = [each for name, each in found.items() if name.startswith(("heat_flow.", "heat_source"))]
    stored, bar = found.get("heat_storage", (0, 0))
    left = sum(value for value, _ in gains) - stored
    largest = max(abs(value) for value, _ in gains)
    # The bars of so coarse a mesh are wide, and would hide a missing term.
    allowed = (
        min(sum(error or 0 for _, error in gains) + (bar or 0), 0.01 * largest) + 1e-8 * largest
    )
    return [] if abs(left) <= allowed else [f"{left / largest:.2g} of the heat is lost"]


def differences(first, second):
    """What two outcomes of a pair disagree on, beyond their bars."""
    if isinstance(first, str) or isinstance(second, str) or first.keys() != second.keys():
        return [] if first == second else ["the outcomes are of different kinds"]
    return [
        f"{name}: {a} ± {bar} against {b}"
        for name, (a, bar) in first.items()
        for b, other in [second[name]]
        if bar is not None and abs(a - b) > 0.1 * (bar + other) + 1e-9 * max(1, abs(a))
    ]


if __name__ == "__main__":
    outcomes = {pair: outcome(pair) for pair in sys.argv[2:]}
    if MPI.COMM_WORLD.rank == 0:
        Path(sys.argv[1]).write_text(json.dumps(outcomes))
