"""Wall time to a stated accuracy, beside the peers. Every answer is checked.

    python -m benchmarks.speed [CONTEST...] [--repeats N] [--ngsolve PYTHON] [--dedalus PYTHON]

It needs an idle machine with two cores, NGSolve (pip install ngsolve), Debian's openfoam, and
Dedalus (from conda-forge). A peer that is not installed is left out.
The contest `three-million` needs 12 GB.
"""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

from matplotlib.figure import Figure
from rich import box
from rich.console import Console
from rich.table import Table

from benchmarks.timing import Job
from fem_convection.validation.references import references

PEERS = Path(__file__).absolute().parent / "peers"
CASES = PEERS.with_name("cases")
NUSSELT = {each.name: each.expect.get("nusselt.right") for each in references()}
AIR = {ra: NUSSELT[f"air ra={ra:g}"] for ra in (1e5, 1e6, 1e8)}
CUBE = NUSSELT["cube ra=100000"]
ROOM = 298.15
BOX = "--set shape=box --set size=[1,1,1]"
# More ranks than cores: all must work, and those that wait must sleep.
CROWDED = {
    "FEM_CONVECTION_ALL_RANKS": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "100",
}
# These take minutes, and so run once.
LONG = ("tall", "fast-cube", "million", "million-shared", "three-million")

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("contests", nargs="*", metavar="CONTEST", help="default: all")
parser.add_argument("--repeats", type=int, default=5)
parser.add_argument("--ngsolve", default=sys.executable, help="a Python that has NGSolve")
parser.add_argument("--dedalus", default=sys.executable, help="a Python that has Dedalus")
parser.add_argument("--out", type=Path, default=Path("results/speed"))
arguments = parser.parse_args()


def ours(options, nusselt, allowed, ranks=1, verdict=False, name="", **environment):
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "fem_convection.cavity", *options.split()]
    command += ["--out", "out", "--no-plots", *["--no-stability"] * (not verdict)]
    name = f"ours {name or f'on {ranks}'}"
    return Job(name, command, min(ranks, 2), nusselt, allowed, environment)


def peer(name, options, nusselt, allowed, cores=1):
    python = arguments.ngsolve if name == "ngsolve" else sys.executable
    command = [python, str(PEERS / f"{name}_cavity.py"), *options.split()]
    return Job(f"{name} {options}", command, cores, nusselt, allowed)


def for_nusselt(options, peer_options, nusselt, allowed):
    """Ours with Nu as its goal, and NGSolve, each on one core."""
    own = ours(f"{options} --goal nusselt.right", nusselt, allowed, name="with its goal")
    return [own, peer("ngsolve", peer_options, nusselt, allowed)]


def second_solve(options, peer_options, nusselt, allowed):
    again, script = str(PEERS.with_name("again.py")), str(PEERS / "ngsolve_cavity.py")
    jobs = (
        ("ours again", [sys.executable, again, *options.split()]),
        ("ngsolve again", [arguments.ngsolve, again, script, *peer_options.split()]),
    )
    return [Job(*job, 1, nusselt, allowed) for job in jobs]


def in_time(case, quantity, expected, *peers):
    """Our run of a case file to its default tolerance, and peers as (script, options)."""
    command = [sys.executable, "-m", "fem_convection", "run", str(CASES / f"{case}.toml")]
    jobs = [("ours with its error bar", [*command, "--out", "out", "--no-plots"])]
    for script, options in peers:
        name = script.split("_")[0]
        command = [vars(arguments)[name], str(PEERS / f"{script}.py"), *options.split()]
        jobs.append((f"{name} {options}", command))
    return [Job(name, command, 1, expected, 1e-3, quantity=quantity) for name, command in jobs]


def with_solids(case, quantity, rise, cells):
    """Our run of a part in air and the peer's, each within 1% of its rise over the room."""
    path, expected = str(CASES / f"{case}.toml"), ROOM + rise
    run = [sys.executable, "-m", "fem_convection", "run", path, "--out", "out", "--no-plots"]
    script = [arguments.ngsolve, str(PEERS / "ngsolve_boxes.py"), path, *cells.split(), "3"]
    jobs = ("ours with its error bar", [*run, "--goal", quantity]), (f"ngsolve {cells}", script)
    return [Job(*job, 1, expected, 0.01 * rise / expected, quantity=quantity) for job in jobs]


def first_run():
    """Each repeat gets an empty cache, since a job runs in a fresh folder."""
    cold = ours("", AIR[1e5], 1e-4, verdict=True, name="uncompiled", FEM_CONVECTION_CACHE="cache")
    return [cold, ours("", AIR[1e5], 1e-4, verdict=True, name="compiled")]


def fixed(cells, order):
    return f"--set cells={cells} --set order={order}"


def large_cube(cells, ranks):
    options = f"--ra 1e6 {BOX} {fixed(cells, 3)} --tol 3e-3"
    name, crowded = f"{cells}³ cells on {ranks}", CROWDED if ranks > 2 else {}
    return ours(options, NUSSELT["cube ra=1e+06"], 1e-3, ranks, name=name, **crowded)


# The first job of each is compared with the others.
CONTESTS = {
    "ra8": [
        ours("--ra 1e8 --tol 2e-5", AIR[1e8], 2e-5),
        peer("ngsolve", "1e8 0.71 12 4,6 2.2", AIR[1e8], 2e-5),
    ],
    "ra6": [
        ours("--ra 1e6 --tol 2e-5", AIR[1e6], 2e-5),
        peer("ngsolve", "1e6 0.71 6 3,5 1.6", AIR[1e6], 2e-5),
        peer("openfoam", "1e6 0.71 160", AIR[1e6], 1e-3),
    ],
    "cube": [
        ours(BOX, CUBE, 1e-3, 2),
        peer("ngsolve", "1e5 0.71 4 2,3 1.6 2 3", CUBE, 1e-3, 2),
        # The peer is held to Nu alone; here our bar on Nu, but not on the rest, is within 1e-3.
        ours(f"{BOX} --tol 5e-3", CUBE, 1e-3, 2, name="to 5e-3"),
    ],
    "ra8-goal": for_nusselt("--ra 1e8 --tol 2e-5", "1e8 0.71 12 4,6 2.2", AIR[1e8], 2e-5),
    "ra6-goal": for_nusselt("--ra 1e6 --tol 2e-5", "1e6 0.71 6 3,5 1.6", AIR[1e6], 2e-5),
    "ra6-again": second_solve("1e6 2e-5", "1e6 0.71 6 3,5 1.6", AIR[1e6], 2e-5),
    "cube-goal": for_nusselt(BOX, "1e5 0.71 4 2,3 1.6 1 3", CUBE, 1e-3),
    # The rises are NGSolve's on finer meshes, and are good to about 0.15 K.
    "sink": with_solids("sink", "t_mean.base", 35.89, "3 8 12"),
    "sealed-box": with_solids("sealed_box", "t_mean.cpu", 35.09, "7 7 8"),
    "square-in-time": in_time(
        "square_in_time", "kinetic_energy", 589.6, ("ngsolve_in_time", "1e5 0.05 200 4 1.3 1 6 6")
    ),
    "cube-in-time": in_time(
        "cube_in_time", "kinetic_energy", 463.7, ("ngsolve_in_time", "1e5 0.05 100 3 1.3 1 5 5 5")
    ),
    "layer": in_time("layer", "nusselt.bottom", 7.570, ("dedalus_layer", "1e6 0.015 112 40 450")),
    "tall": in_time("tall_cavity", "mean.nusselt.left", 4.57946),
    "spare-ranks": [ours("", AIR[1e5], 1e-4, ranks) for ranks in (8, 1)],
    "two-ranks": [ours(fixed(36, 8), AIR[1e5], 1e-4, ranks) for ranks in (1, 2)],
    "two-ranks-low": [ours(fixed(72, 4), AIR[1e5], 1e-4, ranks) for ranks in (1, 2)],
    "verdict": [
        ours("", AIR[1e5], 1e-4, verdict=on, name=f"with{'' if on else 'out'} the verdict")
        for on in (True, False)
    ],
    "first-run": first_run(),
    "fast-cube": [ours(f"--ra 1e7 {BOX}", 16.34, 1e-3, 2)],  # Tric, Labrosse and Betrouni
    "million": [large_cube(20, ranks) for ranks in (1, 2)],
    "million-shared": [large_cube(20, 8)],
    "three-million": [large_cube(cells, 2) for cells in (30, 14)],
}


def available(job):
    if (name := job.name.split()[0]) in ("ngsolve", "dedalus"):
        probe = [job.command[0], "-c", f"import {name}"]
        return subprocess.run(probe, capture_output=True).returncode == 0
    return not job.name.startswith("openfoam") or shutil.which("blockMesh")


def main():
    if unknown := set(arguments.contests) - set(CONTESTS):
        parser.error(f"no contest {', '.join(unknown)}; there are: {', '.join(CONTESTS)}")
    header = ("contest", "job", "median s", "range", "first/this", "CPU s", "first/this", "MB")
    more = ("a rank", "error", "bar", "unknowns", "Krylov")
    table, wrong = Table(*header, *more, box=box.SIMPLE_HEAD), []
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes = figure.subplots()
    for number, name in enumerate(arguments.contests or CONTESTS):
        jobs = [job for job in CONTESTS[name] if available(job)]
        for job in CONTESTS[name]:
            print(f"{name}: {job.name}{'' if job in jobs else ' is not installed'}", flush=True)
        # In turn, so that a busy moment falls on all alike. The first round compiles.
        for _ in range(1 if name in LONG else arguments.repeats + 1):
            for job in jobs:
                job.run()
        for job in jobs:
            job.times = job.times[1:] or job.times
            job.processor_times = job.processor_times[-len(job.times) :]
        for job in jobs:
            wrong += [f"{name}: {job.name}"] * (job.error > job.allowed)
            table.add_row(
                name,
                job.name,
                f"{job.seconds:.2f}",
                f"{min(job.times):.2f}–{max(job.times):.2f}",
                f"{jobs[0].seconds / job.seconds:.2f}",
                f"{job.processor_seconds:.2f}",
                f"{jobs[0].processor_seconds / job.processor_seconds:.2f}",
                f"{job.megabytes:.0f}",
                f"{job.largest_process:.0f}",
                f"{job.error:.0e}",
                f"{job.bar:.0e}" if job.bar else "",
                str(job.summary.get("unknowns", "")),
                str(job.summary.get("parameters", {}).get("krylov_iterations", "")),
            )
            if not all(each.summary for each in jobs):
                marker = {"ours": "o", "ngsolve": "s", "openfoam": "^"}.get(
                    job.name.split()[0], "D"
                )
                label = f"{name}: {job.name if job.summary else job.name.split()[0]}"
                fill = "none" if job.summary and job is not jobs[0] else "full"
                axes.loglog(
                    job.seconds, job.error, f"C{number}{marker}", label=label, fillstyle=fill
                )
    Console(width=180).print(table)
    if axes.lines:
        axes.set(xlabel="wall time (s)", ylabel="relative error")
        figure.legend(loc="outside right center")
        arguments.out.mkdir(parents=True, exist_ok=True)
        figure.savefig(arguments.out / "error_against_time.png", dpi=150)
    return f"Wrong answers: {'; '.join(wrong)}" if wrong else None


sys.exit(main())
