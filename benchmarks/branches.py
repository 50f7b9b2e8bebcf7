"""The steady states of two squares that are heated from below, and the bifurcations of one.

    python -m benchmarks.branches [darcy] [air] [bifurcations]

The references are from spectral solvers. The exit status is 1 if any is missed.
"""

import sys
import tempfile
import time
from unittest import mock

import numpy as np

import fem_convection as fc
from fem_convection.studies.branches import study, tuning

WALLS = {"bottom": {"temperature": 1}, "top": {"temperature": 0}}
# Each state's Nu and growth rate.
STATES = {
    "darcy": (
        {"model": "darcy", "rayleigh": 100},
        [(1, 30.65), (1.941849, 13.95), (2.136303, -6.25), (2.645923, -11.81)],
    ),
    "air": (
        {"prandtl": 0.71, "rayleigh": 1e4},
        [(1, 27.13), (1.511406, 6.86), (2.158076, -11.17)],
    ),
}
FROM_REST = [2585.0, 6742.3, 19634.0, 23320.1, 25703.4, 41708.3, 47351.9, 74705.3, 86161.3]
FROM_REST += [94319.9, 99862.0]


def states(name):
    flow, known = STATES[name]
    with tempfile.TemporaryDirectory() as folder:
        table = fc.branches(fc.Case(flow=flow, walls=WALLS), out=folder).tables["states"]
    misses = abs(len(table["verdict"]) - len(known))
    for row, (nusselt, growth) in zip(np.argsort(table["nusselt.bottom"]), known, strict=False):
        value, bar, rate, verdict = (
            table[key][row]
            for key in ("nusselt.bottom", "nusselt.bottom.error", "growth_rate", "verdict")
        )
        print(f"Nu {value:.6f} ± {bar:.0e} ({nusselt}), growth {rate:.3f} ({growth}), {verdict}")
        misses += abs(value - nusselt) > bar + 5e-7 or abs(rate - growth) > 0.01
        misses += verdict != ("stable" if growth < 0 else "unstable")
    return misses


def from_rest():
    """The search ends with its first branch, that of conduction: the others take minutes."""
    case = fc.Case(
        flow={"prandtl": 0.71, "rayleigh": 1e5}, walls=WALLS, solver={"stability": False}
    )

    def first_branch(level, states, diagram):
        diagram.from_weak_flow()

    with (
        mock.patch.object(tuning, "MOST_BRANCHES", 1),
        mock.patch.object(study, "_search", first_branch),
    ):
        table = fc.branches(case, min_ra=2000).tables["bifurcations"]
    misses = abs(len(table["kind"]) - len(FROM_REST))
    for value, bar, known in zip(
        table["rayleigh"], table["rayleigh.error"], FROM_REST, strict=False
    ):
        print(f"Ra {value:.2f} ± {bar:.2f} ({known}), off by {abs(value / known - 1):.0e}")
        misses += not abs(value - known) <= min(bar + 0.05, 1e-4 * known)
    return misses


def main(names):
    misses = 0
    for name in names or (*STATES, "bifurcations"):
        began = time.process_time()
        missed = from_rest() if name == "bifurcations" else states(name)
        print(f"{name}: {missed} misses, {time.process_time() - began:.0f} s", flush=True)
        misses += missed
    return misses


if __name__ == "__main__":
    sys.exit(bool(main(sys.argv[1:])))
