"""Short semi-implicit steps for a front beside a fast flow, with its latent heat at the nodes.

The fields have a kink whenever a node melts, so no estimate of the error can choose the steps.
They keep to a Courant number instead, and so shorten from pass to pass as the cells do.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass

import numpy as np

from fem_convection.adapt.marching import March, restored
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.discrete.nodal_enthalpy import NodalEnthalpy
from fem_convection.mesh import reference
from fem_convection.model.names import VELOCITY
from fem_convection.solvers.multistep import Multistep, StepControl
from fem_convection.solvers.stepping import Instant

# All by trial on gallium, tin and octadecane. At a Courant number of 0.9 the steps are unstable.
COURANT = 0.55
# So many steps are taken between two looks at the flow, and at least so many in the longest
# step that the front allows.
_TOGETHER, _FEWEST = 8, 16
# A node's enthalpy lags by about this share of the time in which the front passes it.
_LAG = 0.02
# A step is at most this share of the time since the start. The first is this share of the run.
_EARLY, _FIRST = 1 / 30, 1e-5
_LEADING = 3  # steps that count as the start
# A step grows only by this factor or more, since it then needs new factors.
_GROWTH = 1.35
# A flow whose second difference in time is beyond this share of it is unstable. The step is then
# cut by the second factor, and recovers by the third at each look.
_ROUGH, _CUT, _RECOVERY = 0.05, 0.7, 1.002
# The drag is renewed when the nodes at the front have melted by this much.
_MELTED = 0.5
_UNCONTROLLED = 1e30  # a limit on the error that only a step which is not finite misses


class CourantRate:
    """The most of the nodes' spacings that a flow passes in a unit of time. Collective."""

    def __init__(self, discrete: Discretisation) -> None:
        part, self._largest = discrete.domain.part, discrete.domain.largest
        points = reference.lagrange(part.cell, discrete.order).points
        line = np.unique(points.round(9))
        spacing = np.gradient(line)[np.searchsorted(line, points.round(9))]
        self._across = np.linalg.inv(part.jacobians(points)) / spacing[..., None]

    def __call__(self, velocity: np.ndarray) -> float:
        """From its values by (cell, node, axis)."""
        axes = range(self._across.shape[-1])
        along = np.asarray(sum(self._across[..., n] * velocity[..., n, None] for n in axes))
        return float(self._largest(np.asarray(sum(np.abs(along[..., n]) for n in axes))))


@dataclass
class _Pace:
    """What the choice of steps remembers."""

    first: float = 0.0
    caution: float = 1.0  # a factor on the step


class NodalMarch(March):
    """`now` holds temperatures, but its rate is that of the enthalpy."""

    _stepper: Multistep

    def __init__(
        self, discrete: Discretisation, tolerance: float, interval: float, explicit: bool = True
    ) -> None:
        super().__init__(discrete, tolerance, interval, explicit=False)
        self._imex = self.enthalpy = NodalEnthalpy(discrete)
        self._courant, self._pace = CourantRate(discrete), _Pace()
        layout, slots = discrete.layout, discrete.equations.slots[VELOCITY]
        shape = len(layout.cell_dofs), discrete.grid.dimension, (discrete.order + 1) ** 2
        self._velocity = layout.cell_dofs[:, slots].reshape(shape).mT

    @property
    def now(self) -> Instant:
        return self._now

    def _begin(self, now: Instant, length: float) -> None:
        self._stepper = Multistep(self.enthalpy, now, self.interval, length, _UNCONTROLLED, 2)
        self._stepper.constrained = lambda y: np.where(self.discrete.system.fixed, now.x, y)

    def _note(self) -> None:
        now = self._stepper.now
        self._now = Instant(now.time, self.enthalpy.with_temperature(now.x), now.rate)

    def start(
        self, x: np.ndarray, time: float = 0.0, longest: float = math.inf, span: float = math.inf
    ) -> None:
        self.discrete.system.time.value = time
        # The enthalpy at the drag's last renewal, and the one that the drag was made for.
        self._renewed = self._held = self.enthalpy.with_enthalpy(
            self.discrete.system.constrained(x)
        )
        self.enthalpy.hold_solid(self.enthalpy.liquid(self._held))
        self._pace = _Pace(_FIRST * min(span, 20 * self.interval))
        self._begin(Instant(time, self._held, 0 * x), self._pace.first)
        # The rates of an abrupt start are unbounded, and no row could hold them.
        for _ in range(_LEADING):
            self._stepper.advance(time + min(span, self.interval), self._pace.first)
        self._note()

    def _renew_drag(self) -> None:
        """If the front has moved, make the drag for where it will be halfway to the next time."""
        y, enthalpy = self._stepper.now.x, self.enthalpy
        moved = np.abs(enthalpy.liquid(y) - enthalpy.liquid(self._renewed))
        squares, total = self.discrete.domain.total(np.array([moved @ moved, moved.sum()]))
        if squares > _MELTED * total:
            self._held, self._renewed = y + (y - self._renewed) / 2, y
            enthalpy.hold_solid(enthalpy.liquid(self._held))

    def _length(self, longest: float) -> float:
        """That of the next steps, where the front allows the `longest`."""
        stepper, pace, system = self._stepper, self._pace, self.discrete.system
        if len(states := stepper.states) > 2:
            flow, block = system.blocks[VELOCITY].dofs, system.blocks[VELOCITY]
            latest, middle, earliest = (each[flow] for each in states)
            last, before = -np.diff(stepper.times)
            bend = latest - middle - (middle - earliest) * last / before
            sums = np.array([bend @ bend, latest @ latest + len(flow) * block.floor**2])
            bent, size = system.total(sums)
            rough = bent > _ROUGH**2 * size and stepper.now.time > pace.first / _EARLY
            pace.caution = min(1.0, pace.caution * (_CUT if rough else _RECOVERY))
        rate = self._courant(self.discrete.layout.with_ghosts(stepper.now.x)[self._velocity])
        wanted = pace.caution * min(
            COURANT / (rate + 1e-300),
            longest / _FEWEST,
            self.enthalpy.spacing * math.sqrt(_LAG / 5 * longest / self.enthalpy.fastest),
            max(_EARLY * stepper.now.time, pace.first),
        )
        return stepper.length if 1 <= wanted / stepper.length < _GROWTH else wanted

    def advance(
        self,
        until: float,
        longest: float = math.inf,
        other_error: Callable[[Instant, Instant], float] = lambda before, after: 0.0,
    ) -> bool:
        """A few steps toward `until`. False if they collapse."""
        self._renew_drag()
        stepper, length = self._stepper, self._length(min(longest, self.interval))
        sound = length > 1e-4 * self._pace.first
        for _ in range(_TOGETHER):
            if sound and stepper.now.time < until:
                sound = stepper.advance(until, length)
                self.steps += 1
        self._note()
        return sound

    def residual(self) -> np.ndarray:
        self.discrete.system.time.value = self.now.time
        residual = self._stepper.residual()
        self.enthalpy.show(self.now.x)
        return residual

    def stored(self) -> tuple[dict[str, float], dict[str, np.ndarray]]:
        now, stepper = self.now, self._stepper
        numbers = {"time": now.time, "past": len(stepper.times)}
        numbers |= asdict(stepper.control) | asdict(self._pace)
        numbers |= {f"past_{n}": time for n, time in enumerate(stepper.times)}
        vectors = {"state": now.x, "rate": now.rate, "held": self._held, "renewed": self._renewed}
        vectors |= {f"past_{n}": y for n, y in enumerate(stepper.states)}
        return numbers, {name: self.discrete.layout.by_cell(each) for name, each in vectors.items()}

    def restore(self, numbers: Mapping[str, float], arrays: Mapping[str, np.ndarray]) -> None:
        def vector(name: str) -> np.ndarray:
            return self.discrete.layout.from_cells(arrays[name])

        self._held, self._renewed = vector("held"), vector("renewed")
        self._pace = restored(_Pace, numbers)
        self.enthalpy.hold_solid(self.enthalpy.liquid(self._held))
        past = [f"past_{n}" for n in range(int(numbers["past"]))]
        self._begin(Instant(numbers["time"], vector(past[0]), vector("rate")), self._pace.first)
        self._stepper.remember([numbers[name] for name in past], [vector(name) for name in past])
        self._stepper.control = restored(StepControl, numbers)
        self._note()
        self.enthalpy.show(self.now.x)
