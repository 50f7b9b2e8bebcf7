"""The CPU seconds of runs in time, with the Boussinesq approximation and as a low-Mach gas.

    python -m benchmarks.gas [CASE ...]

Each is the lesser of two runs, so that compiling is left out.
"""

import math
import sys
import time

import fem_convection as fc
from fem_convection.studies.transient import tuning

SIDES = {"left": {"temperature": 0}, "right": {"temperature": 1}}
COLD = {"initial": {"temperature": 0}}
# Ra, the ratio of absolute temperatures, the end, the tolerance, and the other tables.
CASES = {
    "cavity": (1e4, 4, 0.05, 3e-2, {"walls": SIDES}),
    "faster": (1e5, 4, 0.05, 1e-3, {"walls": SIDES}),
    "floor": (
        *(3e4, 2, 0.1, 1e-2),
        COLD
        | {"geometry": {"size": [2, 1]}}
        | {"walls": {"bottom": {"heat_flux": "1 + x"}, "top": {"temperature": 0}}},
    ),
}


def seconds(case):
    began = time.process_time()
    fc.solve(case)
    return time.process_time() - began


def main(names):
    tuning.EARLY_BARS_AFTER = math.inf  # on a busy machine they would add a pass
    for name in names or CASES:
        rayleigh, ratio, end, tolerance, tables = CASES[name]
        flow = {"rayleigh": rayleigh, "prandtl": 0.71}
        plain = fc.Case(flow=flow, time={"end": end}, solver={"tolerance": tolerance}, **tables)
        gas = plain.replace({"flow.approximation": "low-mach", "flow.temperature_ratio": ratio})
        first, second = (min(seconds(case), seconds(case)) for case in (plain, gas))
        print(f"{name}: {first:.1f} s and {second:.1f} s, {second / first:.1f} times", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
