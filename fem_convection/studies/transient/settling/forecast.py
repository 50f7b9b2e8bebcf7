"""What a run in time will cost: before it starts, and while it goes on."""

import time as clock

from fem_convection.postprocess.warnings.turbulence import takes_model
from fem_convection.setup.setup import Setup
from fem_convection.studies.transient.settling import tuning


def duration(seconds: float) -> str:
    """To two digits, in a unit that suits it."""
    units = (("years", 3.15e7), ("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1))
    name, unit = next((each for each in units if seconds >= 2 * each[1]), units[-1])
    return f"{float(f'{max(seconds / unit, 1):.2g}'):,.0f} {name}"


def cost_warning(setup: Setup) -> str | None:
    """For a clear fluid at a very high Ra: what settling would take, and what it is worth."""
    motion, grid = setup.model.motion, setup.grid
    if (
        motion.porous
        or setup.model.declaration.averaged
        or motion.effective_rayleigh < tuning.FORECAST_ABOVE
    ):
        return None
    finer = (motion.effective_rayleigh / tuning.FORECAST_RAYLEIGH) ** tuning.FORECAST_POWER
    gaps = float(grid.extent.prod()) / grid.gap**grid.dimension
    seconds = tuning.FORECAST_SECONDS * finer ** (grid.dimension + 1) * gaps / setup.comm.size
    seconds *= tuning.FORECAST_DEPTH if grid.dimension == 3 else 1
    text = (
        f"At Ra = {motion.effective_rayleigh:.2g} across the gap the flow is turbulent, and every "
        f"eddy must be resolved. Its means to 3% would take roughly {duration(seconds)} on these "
        "ranks, or several times that."
    )
    if grid.dimension == 2:
        text += (
            " Real turbulence is three-dimensional, and the error bars do not cover that: a 2-D "
            "heat flow may be off by a third or more, and its speeds by a factor of two. A "
            "published correlation may serve better."
        )
    cure = ' To model the eddies instead, add [turbulence] with model = "auto".'
    return text + cure * takes_model(setup)


class Pace:
    """The seconds that a sample has taken lately."""

    def __init__(self) -> None:
        self._last, self._count, self.seconds = clock.monotonic(), 0, 0.0

    def note(self) -> None:
        now, self._count = clock.monotonic(), self._count + 1
        self.seconds += (now - self._last - self.seconds) / min(self._count, 200)
        self._last = now
