"""How often the bars of a coarse start cover the true error, the early ones too.

    python -m benchmarks.coarse_bars [--first SEED] [--cases N]

Each case of tests/random_parts.py is solved to 1%, and every bar on the way is checked. A run to
5% ends at one of those. The truth is our own solution at order 4 or 5 on a finer mesh, whose cells
crowd toward every face. It takes about half a minute, and is kept in true_values.json.
"""

import argparse
import time
from itertools import pairwise

import numpy as np

from benchmarks.error_bars import kept
from fem_convection.adapt import estimate
from fem_convection.adapt.continuation import Continuation
from fem_convection.adapt.order_refinement import OrderRefinement
from fem_convection.mesh.lattice import with_edges
from fem_convection.parallel import MPI
from fem_convection.setup.setup import Options, prepare
from tests.random_parts import KINDS, part_case


def finer(grid):
    """A lattice with half as many cells again, of which those at the breaks are the thinnest."""
    edges = []
    for along, breaks in zip(grid.edges, grid.breaks, strict=True):
        places = []
        for first, last in pairwise(np.searchsorted(along, breaks)):
            even = np.linspace(0, 1, int(1.5 * (last - first) + 0.5) + 1)[:-1]
            places += list(first + (last - first) * (even - np.sin(2 * np.pi * even) / 12))
        edges.append(np.interp([*places, len(along) - 1], range(len(along)), along))
    return with_edges(grid, edges)


def checked(seed):
    """For each bar that the run gave: whether it is a main one, its size, and the true error."""
    start, given = time.process_time(), []
    setup = prepare(part_case(seed), Options(MPI.COMM_WORLD))
    setup.improved = lambda *result: given.append((*result[:3], time.process_time() - start))
    continuation, orders = Continuation(setup), OrderRefinement(setup)
    continuation.start(setup.control.target)
    continuation.reach(setup.control.target)
    top = orders.refine(orders.solved(continuation.discrete, continuation.x))
    steps = ", ".join(f"{unknowns:,} at {seconds:.0f} s" for *_, unknowns, seconds in given)
    print(f"{seed} {KINDS[seed % len(KINDS)].__name__}: bars on {steps}", flush=True)

    def compute():
        fine = orders.above(top, finer(top.discrete.grid), max(4, top.discrete.order))
        fine.discrete.release()
        return {name: float(f"{value:.7g}") for name, value in fine.values.items()}

    truth = kept(f"part {seed}", compute)
    for each in (continuation, *orders.solutions):
        each.discrete.release()
    main, sizes = estimate.main_tolerances(setup.model, truth, 1.0), orders.sizes(top)
    for values, errors, unknowns, _ in given:
        for name in truth.keys() & errors.keys() - set(setup.model.imbalances):
            error, bar = abs(values[name] - truth[name]), errors[name]
            # What a balance or a wall fixes has no error to cover.
            if bar is not None and error > 1e-4 * sizes[name]:
                if error > bar:
                    print(f"  {name} on {unknowns:,} unknowns is {error / bar:.2f} bars off")
                yield name in main, bar, error


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--first", type=int, default=100, metavar="SEED")
    parser.add_argument("--cases", type=int, default=4)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.cases)
    rows = np.array([row for seed in seeds for row in checked(seed)])
    for label, chosen in (("main", rows[:, 0] == 1), ("other", rows[:, 0] == 0)):
        _, bars, errors = rows[chosen].T
        print(
            f"{label} quantities: {np.sum(bars >= errors)} of {len(bars)} bars cover; the median "
            f"bar is {np.median(bars / errors):.1f} times the error"
        )


if __name__ == "__main__":
    main()
