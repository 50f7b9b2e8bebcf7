"""The time loop of every study, and the rules on its steps."""

import math
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from fem_convection.adapt.marching import March
from fem_convection.adapt.source_balance import Supply
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.errors import NotSolvedError
from fem_convection.solvers.stepping import Instant

# A far time is approached in stages that grow by this factor, since steps must stay well above
# the rounding of the time that they aim for.
_STAGE = 1024.0


class BreakdownError(NotSolvedError):
    """The steps cannot go on, perhaps because the mesh is too coarse."""


class TimeLoop:
    """Steps that meet `tolerance` and pass over nothing that the case gives. Collective.

    Start or restore its `march` first. A steady case is followed only for where it leads, so its
    steps are implicit, and its supplies are not checked.

    Args:
        interval: The usual time between outputs.
        totals: Where each supply's totals are kept, by substance.
        number: That of the pass. Later ones shorten every limit, so that error bars see it.
        kind: What takes the steps.
    """

    def __init__(
        self,
        discrete: Discretisation,
        tolerance: float,
        interval: float,
        totals: dict[str, np.ndarray],
        number: int = 1,
        kind: type[March] = March,
    ) -> None:
        self._discrete, self._number, setup = discrete, number, discrete.setup
        self.supplies, timed = [], setup.problem.end is not None
        for scalar in setup.model.scalars if timed else ():
            totals[scalar.substance] = np.array(totals.get(scalar.substance, (0.0, 0.0)))
            self.supplies.append(Supply(discrete, scalar, totals[scalar.substance]))
        asked = setup.case.time.step if setup.case.time else None
        self._asked = (asked or math.inf) / setup.problem.scales.time
        # In 2-D with nothing carried, implicit steps are as cheap, and of higher order.
        worthwhile = setup.model.motion.effective_rayleigh > 0 or discrete.grid.dimension == 3
        checked = any(supply.needs_checking for supply in self.supplies)
        self.march = kind(discrete, tolerance, interval, timed and worthwhile and not checked)

    @property
    def lost(self) -> float:
        """The largest share of a supply that the steps have wrongly gained or lost."""
        return max(float(abs(each.totals[0]) / (each.totals[1] + 1e-300)) for each in self.supplies)

    def longest_step(self, time: float) -> float:
        """What [time] step and the given values allow."""
        forced = self._discrete.setup.schedule.longest_step(time) / self._number
        return min(self._asked / min(self._number, 2), forced)

    def steps(self, until: float, longest: Callable[[float], float]) -> Iterator[float]:
        """Step to exactly `until`, and give each step's length once it is taken.

        `longest` is the study's own limit on a step from a given time.

        Raises:
            BreakdownError: No step can be found. The state is that of the last one.
        """
        march, setup = self.march, self._discrete.setup
        while (time := march.now.time) < until:
            stage = setup.schedule.next_stop(time, until)
            allowed = min(longest(time), self.longest_step(time))
            while stage / _STAGE > max(time, self._discrete.grid.gap**2):
                stage /= _STAGE
            if not march.advance(stage, allowed, self._supply_error):
                shown = time * setup.problem.scales.time
                raise BreakdownError(f"the time step collapsed at t = {shown:.6g}")
            for supply in () if march.explicit else self.supplies:
                supply.accept()
            yield march.now.time - time

    def _supply_error(self, *ends: Instant) -> float:
        states = cache(lambda: [self._discrete.snapshot(each.x) for each in ends])
        errors = (supply.error(ends[0].time, ends[1].time, states) for supply in self.supplies)
        return max(errors, default=0.0)
