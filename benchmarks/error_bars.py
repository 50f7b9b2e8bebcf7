"""How often the error bars cover the true error, and whether the verdicts are right.

    python -m benchmarks.error_bars [--first SEED] [--cases N] [--verdicts N]

The truth is the independent spectral solver in tests/. Its answers take about ten seconds a
case, and are kept in results/ for the next run.
"""

import argparse
import json
from pathlib import Path

import numpy as np

from tests.random_cases import accuracy_case, spectral_solution, spectral_values, verdict_case

KEPT = Path("results/spectral")


def kept(name, compute):
    path = KEPT / f"{name}.json"
    if not path.exists():
        KEPT.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(compute()))
    return json.loads(path.read_text())


def true_values(seed):
    """Each value with its own uncertainty, from two resolutions."""

    def compute():
        coarse = spectral_solution(accuracy_case(seed)[1], 36)
        rough, fine = spectral_values(coarse), spectral_values(coarse.refined(44))
        return {name: (value, abs(value - rough[name])) for name, value in fine.items()}

    return kept(f"accuracy-{seed}", compute)


def true_eigenvalue(seed):
    def compute():
        problem = verdict_case(seed)[1]
        value = spectral_solution(problem, 36 if problem.pr < 0.1 else 26).leading(1)[0]
        return value.real, value.imag

    return complex(*kept(f"verdict-{seed}", compute))


def coverage(seeds):
    from fem_convection import solve

    ratios, excess = [], 0.0
    for seed in seeds:
        result = solve(accuracy_case(seed)[0].replace({"solver.stability": False}))
        for name, (value, doubt) in true_values(seed).items():
            ours = result[name]
            error = abs(ours.value - value)
            # A value that the reference knows less well than our bar says nothing about it.
            if doubt < ours.error:
                ratios.append(ours.error / max(error, 1e-16 * abs(value)))
            if name in ("nusselt.right", "kinetic_energy"):
                excess = max(excess, error / abs(value))
    ratios = np.array(ratios)
    print(
        f"{len(seeds)} cases, {len(ratios)} values: covered {np.mean(ratios >= 1):.1%}, median bar "
        f"{np.median(ratios):.1f} times the error, least {ratios.min():.2f}; largest relative "
        f"error in Nu or kinetic energy {excess:.1e}"
    )


def verdicts(seeds):
    from fem_convection import solve

    agreed = unstable = 0
    for seed in seeds:
        true, ours = true_eigenvalue(seed), solve(verdict_case(seed)[0]).stability
        unstable += true.real > 0
        agreed += ours.verdict == ("unstable" if true.real > 0 else "stable")
        print(f"{seed:3} {true:22.4f}  {ours.verdict} {ours.growth_rate} {ours.angular_frequency}")
    print(f"{agreed} of {len(seeds)} verdicts agree; {unstable} of the flows are unstable")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=100)
    parser.add_argument("--cases", type=int, default=48)
    parser.add_argument("--verdicts", type=int, default=24)
    arguments = parser.parse_args()
    if arguments.cases:
        coverage(range(arguments.first, arguments.first + arguments.cases))
    if arguments.verdicts:
        verdicts(range(arguments.first, arguments.first + arguments.verdicts))
