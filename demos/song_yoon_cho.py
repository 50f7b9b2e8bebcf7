"""Song, Yoon and Cho: mass transfer across a Darcy–Forchheimer layer at high Ra.

    ./run mpirun -n 2 python demos/song_yoon_cho.py        at most 20 minutes on two cores

Length is the depth and time is L²/D. The layer repeats sideways. Each flow runs until its mean has
settled or the budget is spent, and has the bar that this allows. sherwood.csv is kept up to date.
Run it again, with the same budget after a stop or with a larger one, and it goes on.

The paper's correlation describes three-dimensional turbulence above Ra = 2.7e4, so these plane
flows show its change of slope from 1 to 1/2, not its size.
"""

from common import Demo, panels

# isort: split
import csv
import fcntl
import json
import math
import time
import warnings

import numpy as np
from mpi4py import MPI

from fem_convection import Case, NotSolvedError, correlation, solve

BUDGET = {"type": float, "default": 40, "help": "minutes of processor time, on all cores together"}
demo, world = Demo("song_yoon_cho", __doc__, budget=BUDGET), MPI.COMM_WORLD
RAYLEIGH = [100, 140] if demo.small else [300, 600, 1250, 2500, 5000, 10_000]
FORCHHEIMER = [0, 0.01] if demo.small else [0, 0.01, 0.1]
POINTS = [(y, ra) for y in FORCHHEIMER for ra in RAYLEIGH]
HEADER = ["Y", "Ra", "Sh", "error", "Song's limit", "Hewitt", "regime", "status", "seconds"]
# A turn at one point takes at least these seconds, since it must first rebuild its matrices.
SHORTEST_TURN, USUAL_TURN = 10, 60


def speed(y, ra):
    """That of fluid with the full buoyancy: (1 + Y u) u = Ra."""
    return 2 * ra / (1 + math.sqrt(1 + 4 * y * ra))


def layer(y, ra, budget):
    # A faster flow has narrower columns, so a shorter piece holds several.
    width, tolerance = (2, 0.03) if speed(y, ra) < 2000 else (1, 0.05)
    return Case(
        geometry={"size": [width, 1], "periodic": ["x"]},
        flow={"model": "darcy", "rayleigh": ra, "forchheimer": y},
        walls={"bottom": {"concentration": 1}, "top": {"concentration": 0}},
        time={"end": "settled"},
        solver={
            "goal": ["mean.sherwood.bottom"],
            "tolerance": tolerance,
            "budget": budget,
            "third_dimension": False,
        },
    )


def path(point, suffix=""):
    return demo.folder / "points" / f"y={point[0]}_ra={point[1]}{suffix}"


def record(point):
    """What the turns at this point have found so far."""
    if (stored := path(point, ".json")).exists():
        return json.loads(stored.read_text())
    return {"Sh": math.nan, "error": math.nan, "regime": "", "status": "open", "seconds": 0.0}


def take_turn(point, seconds):
    """Go on with one flow for this long by the clock."""
    found, began, result = record(point), time.process_time(), None
    try:
        case = layer(*point, seconds)
        result = solve(case, out=path(point), resume=True, plots=False, comm=MPI.COMM_SELF)
        found["status"] = "settled"
    except NotSolvedError as error:
        result = error.result
        if "budget" not in str(error):
            found["status"] = "failed"
            print(f"Y = {point[0]}, Ra = {point[1]}: {error}", flush=True)
    finally:
        if result is not None and (mean := result.quantities.get("mean.sherwood.bottom")):
            found |= {"Sh": mean.value, "error": mean.error or math.nan}
            found["regime"] = result.regime or ""
        found["seconds"] += time.process_time() - began
        path(point, ".new").write_text(json.dumps(found))
        path(point, ".new").replace(path(point, ".json"))
    print(
        "Y = {}, Ra = {}: Sh = {Sh:.2f} ± {error:.2f}, {status}".format(*point, **found), flush=True
    )


def song(y, ra):
    with warnings.catch_warnings(action="ignore"):  # it is carried below its range
        return correlation("song-yoon-cho", ra=ra, forchheimer=y)["sherwood"]


def songs_limit(y, ra):
    """The lower of the correlation's asymptotes. Below its range, only they have a meaning."""
    far = 1e30
    return float(min(song(0, far) * ra / far, song(y, far) * (ra / far) ** 0.5 if y else math.inf))


def hewitt(ra):
    """Hewitt, Neufeld and Lister's fit to plane Darcy flows above Ra = 1300."""
    return 0.0069 * ra + 2.75


def table():
    rows = []
    for y, ra in POINTS:
        row = record((y, ra)) | {"Y": y, "Ra": ra, "Song's limit": songs_limit(y, ra)}
        row["Hewitt"] = hewitt(ra) if not y and ra > 1300 else ""
        rows.append(
            [float(f"{c:.4g}") if isinstance(c := row[key], float) else c for key in HEADER]
        )
    return rows


def turn_order(point):
    """Faster flows get more time."""
    share = speed(*point)
    return record(point)["seconds"] / share, -share


def work(allowed):
    """Take turns at the open points that no other rank has, for this much processor time."""
    cpu, wall = time.process_time(), time.monotonic()
    while (left := allowed - (used := time.process_time() - cpu)) > SHORTEST_TURN:
        # On a busy machine the clock runs ahead of the processor.
        load = (time.monotonic() - wall) / used if used > SHORTEST_TURN else 1.0
        for point in sorted(POINTS, key=turn_order):
            with path(point, ".lock").open("w") as lock:
                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    continue
                if (found := record(point))["status"] == "open":
                    turn = min(max(USUAL_TURN, found["seconds"] / 2), left / min(load, 2))
                    take_turn(point, load * turn)
                    break
        else:
            return
        with (new := demo.folder / f"sherwood.{world.rank}").open("w", newline="") as file:
            csv.writer(file).writerows([HEADER, *table()])
        new.replace(demo.folder / "sherwood.csv")


def slope(ra, mean, error):
    """d ln Sh / d ln Ra by least squares. Its bar holds the points' own bars, and their misfit."""
    centred = np.log(ra) - np.log(ra).mean()
    weights = centred / np.sum(centred**2)
    value = weights @ np.log(mean)
    misfit = np.log(mean) - np.log(mean).mean() - value * centred
    return value, np.linalg.norm(weights * (error / mean + np.abs(misfit)))


(demo.folder / "points").mkdir(exist_ok=True)
spent = world.bcast(sum(record(point)["seconds"] for point in POINTS))
work((60 * demo.arguments.budget - spent) / world.size)
waiting = world.Ibarrier()
while not waiting.Test():  # a plain barrier would keep a core busy
    time.sleep(0.2)
rows = table()
demo.table("sherwood", HEADER, rows)
if any(row[HEADER.index("status")] == "open" for row in rows):
    demo.say("The open points have not met their tolerance. A larger --budget goes on with them.")
rows = [row for row in rows if math.isfinite(row[3])]

figure, [[computed, paper]] = panels(1, 2, (5.6, 4.4))
slopes = []
for number, y in enumerate(FORCHHEIMER):
    ra, mean, error = np.reshape([row[1:4] for row in rows if row[0] == y], (-1, 3)).T
    label = f"Y = {y}"
    if len(ra) > 1:
        value, bar = slope(ra[-3:], mean[-3:], error[-3:])
        slopes.append([y, ra[-3:][0], ra[-1], round(value, 4), round(bar, 4), 0.5 if y else 1.0])
        label += f", last slope {value:.2f} ± {bar:.2f}"
    computed.errorbar(ra, mean, error, fmt=f"C{number}o-", ms=4, label=label)
demo.table("slopes", ["Y", "from Ra", "to Ra", "slope", "error", "Song's slope"], slopes)
ra = np.geomspace(1300, 10_000)
computed.plot(ra, hewitt(ra), "k--", label="Hewitt, Neufeld and Lister")
computed.set(xscale="log", yscale="log", xlabel="Ra", ylabel="Sh", title="computed, in 2-D")
computed.set_xticks(RAYLEIGH, map(str, RAYLEIGH))
computed.set_xticks([], minor=True)
computed.legend()

ra = np.geomspace(1e3, 1e9, 200)
for y in (0, 1e-7, 1e-5, 1e-3, 1e-1):
    paper.loglog(ra, song(y, ra), label=f"Y = {y:g}")
paper.axvspan(1e2, 2.7e4, color="0.9", label="outside its range")
paper.plot(*np.reshape([row[1:3] for row in rows if not row[0]], (-1, 2)).T, "C0o", ms=4)
paper.set(xlabel="Ra", ylabel="Sh", title="Song's correlation, and our Y = 0")
paper.legend()
demo.save(figure, "sherwood")
