"""Running the program as a user does, and the cases that many tests start from."""

import csv
import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from fem_convection import Case

ROOT = Path(__file__).parents[1]
SIDE_HEATED = {"left": {"temperature": 0}, "right": {"temperature": 1}}
FROM_BELOW = {"bottom": {"temperature": 1}, "top": {"temperature": 0}}
CAVITY_TOML = """
[flow]
rayleigh = 1e4
prandtl = 0.71

[walls.left]
temperature = 0

[walls.right]
temperature = 1
"""
# From the spectral solver, for air in the unit square.
NUSSELT = {1e3: 1.11778971, 1e4: 2.24481576, 1e5: 4.52163615}


def cavity(ra=1e4, walls=SIDE_HEATED, flow=None, solver=None, **tables):
    inertia = {} if (flow or {}).get("model") in ("darcy", "stokes") else {"prandtl": 0.71}
    return Case(
        flow={"rayleigh": ra} | inertia | (flow or {}),
        walls=walls,
        solver={"stability": False} | (solver or {}),
        **tables,
    )


def start(*arguments, ranks=1, program=("-m", "fem_convection"), **environment):
    """Every rank is made to work, however few the cores."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    launcher = [shutil.which("mpirun", path=path), "-n", str(ranks)] if ranks > 1 else []
    settings = {"FEM_CONVECTION_ALL_RANKS": "1", "PYTHONPATH": str(ROOT), "PATH": path}
    # A rank that waits would otherwise spin on a core that the rank it waits for needs.
    settings["MPIR_CVAR_CH4_PROGRESS_THROTTLE"] = "1"
    settings["MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT"] = "100"
    settings |= {"MPIR_CVAR_POLLS_BEFORE_YIELD": "1", "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, (*program, *arguments))],
        env=os.environ | settings | environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def kill(process):
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        for each in [*parent.children(recursive=True), parent]:
            with suppress(psutil.NoSuchProcess):
                each.kill()
    process.communicate()


def run(*arguments, status=0, seconds=240, **options):
    """What the command printed. A hang fails the test."""
    process = start(*arguments, **options)
    try:
        out, error = process.communicate(timeout=seconds)
    except subprocess.TimeoutExpired:
        kill(process)
        raise
    assert process.returncode == status, out + error
    assert "Traceback" not in error
    return out + error


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def values(folder):
    return {name: each["value"] for name, each in summary(folder)["quantities"].items()}


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
