"""Song, Yoon and Cho: mass transfer across a Darcy–Forchheimer layer at high Ra.

    ./run python demos/song_yoon_cho.py        about seven minutes on one core; mpirun shortens it

Length is the depth and time is L²/D; the layer is twice as wide as deep. The paper's correlation
describes three-dimensional turbulence, so these plane flows show its change of slope, not its size.
"""

from common import Demo, panels

# isort: split
import warnings

import numpy as np
from mpi4py import MPI

from fem_convection import Case, correlation, solve

demo = Demo("song_yoon_cho", __doc__)
RAYLEIGH = [100] if demo.small else [125, 250, 500, 1000, 2000]
FORCHHEIMER = [0, 0.01] if demo.small else [0, 0.003, 0.03]


def sherwood(ra, y):
    """The mean over the last two thirds of a run, and its error bar, statistical error included."""
    speed = 2 * ra / (1 + np.sqrt(1 + 4 * y * ra))  # (1 + Y u) u = Ra
    end = (20 if demo.small else 150) / speed
    ripple = " + ".join(f"cos({n}*pi*x/2 + {n})" for n in (2, 3, 5, 8))
    case = Case(
        geometry={"size": [2, 1]},
        flow={"model": "darcy", "rayleigh": ra, "forchheimer": y},
        walls={"bottom": {"concentration": 1}, "top": {"concentration": 0}},
        initial={"concentration": f"1 - y + 0.02*sin(pi*y)*({ripple})"},
        time={"end": end, "average_from": end / 3},
        solver={"tolerance": 0.1 if demo.small else 0.04, "stability": False},
    )
    mean = solve(case, comm=MPI.COMM_SELF)["mean.sherwood.bottom"]
    return [y, ra, mean.value, mean.error]


world = MPI.COMM_WORLD
points = [(ra, y) for ra in RAYLEIGH[::-1] for y in FORCHHEIMER]
# The first point costs about as much as all the others, so it has a rank to itself.
if world.size == 1:
    mine = points
elif world.rank == 0:
    mine = points[:1]
else:
    mine = points[world.rank :: world.size - 1]
rows = sorted(row for share in world.allgather([sherwood(*p) for p in mine]) for row in share)
demo.table("sherwood", ["Y", "Ra", "Sh", "error"], rows)

figure, [[computed, paper]] = panels(1, 2, (5.6, 4.4))
for number, y in enumerate(FORCHHEIMER):
    _, ra, mean, error = np.array([row for row in rows if row[0] == y]).T
    slope = f", last slope {np.log2(mean[-1] / mean[-2]):.2f}" if len(ra) > 1 else ""
    computed.errorbar(ra, mean, error, fmt=f"C{number}o-", ms=4, label=f"Y = {y}{slope}")
ra = np.geomspace(1300, 4000)
computed.plot(ra, 0.0069 * ra + 2.75, "k--", label="Hewitt, Neufeld and Lister")
computed.set(xscale="log", yscale="log", xlabel="Ra", ylabel="Sh", title="computed, in 2-D")
computed.set_xticks(RAYLEIGH, map(str, RAYLEIGH))
computed.set_xticks([], minor=True)
computed.legend()

ra = np.geomspace(1e3, 1e9, 200)
for y in (0, 1e-7, 1e-5, 1e-3, 1e-1):
    with warnings.catch_warnings(action="ignore"):  # the part outside its range is shaded
        paper.loglog(
            ra, correlation("song-yoon-cho", ra=ra, forchheimer=y)["sherwood"], label=f"Y = {y:g}"
        )
paper.axvspan(1e2, 2.7e4, color="0.9", label="outside its range")
paper.plot(
    [row[1] for row in rows[: len(RAYLEIGH)]],
    [row[2] for row in rows[: len(RAYLEIGH)]],
    "C0o",
    ms=4,
)
paper.set(xlabel="Ra", ylabel="Sh", title="Song's correlation, and our Y = 0")
paper.legend()
demo.save(figure, "sherwood")
