"""Running a module of this package as a process of its own, for work that may crash."""

import os
import subprocess
import sys
from pathlib import Path


def run_module(
    name: str, *arguments: object, seconds: float, folder: Path | None = None
) -> subprocess.CompletedProcess[str]:
    """Raises subprocess.TimeoutExpired after `seconds`."""
    search = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    return subprocess.run(
        # -P keeps a user's files in the working folder from shadowing modules.
        [sys.executable, "-P", "-m", f"fem_convection.{name}", *map(str, arguments)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(search)},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=seconds,
    )
