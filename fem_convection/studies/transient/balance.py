"""The balance of a scalar over a run: what it stored, against what the walls and sources gave."""

from array import array
from collections.abc import Callable, Mapping

import numpy as np

from fem_convection.adapt import tuning
from fem_convection.adapt.source_balance import plain_capacity
from fem_convection.case.expression import evaluate, variables
from fem_convection.discrete.amounts import total_stored
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.mesh import reference
from fem_convection.model.scalar import Scalar
from fem_convection.postprocess.curves import Curve
from fem_convection.setup.given_data import SPACE
from fem_convection.solvers.stepping import Instant

# A row of the record: the time, the amount, the flow in, the flow out and the rate of storage.
# Then, for the steps since the row before: their number, the integral of that rate, and its doubt.
_COLUMNS = 8


def _mass(discrete: Discretisation, scalar: Scalar) -> np.ndarray:
    """What each unknown stores for each unit of its value, where no field changes that."""
    part = discrete.domain.part
    local, weights = part.quadrature(discrete.equations.degree - 2 * (part.degree - 1))
    table = reference.tabulate(reference.lagrange(part.cell, discrete.order), local)
    points, capacity = part.positions(local), np.zeros(weights.shape)
    for region, medium in scalar.media.items():
        here = part.in_regions([region])
        capacity[here] = evaluate(medium.capacity, points[here])
    dofs = discrete.layout.cell_dofs[:, discrete.equations.slots[scalar.name]]
    return discrete.layout.summed(dofs, scalar.lewis_number * capacity * weights @ table)


class Balance:
    """One scalar's record on one mesh, which checkpoints store. Collective, but for `step`."""

    def __init__(
        self, discrete: Discretisation, scalar: Scalar, arrays: Mapping[str, np.ndarray]
    ) -> None:
        self.scalar, self._discrete, self.key = scalar, discrete, f"{scalar.substance}_balance"
        self.record = array("d", arrays.get(self.key, ()))
        # A capacity that another field changes is not the slope of any amount.
        known = (*scalar.stored.values(), scalar.carried)
        self.checked = all(each.conserved for each in known) and not scalar.unbalanced
        self.checked &= scalar.added_rate or not scalar.own_terms  # or it stores nothing
        self._capacity = plain_capacity(discrete, scalar)
        self._linear = all(variables(m.capacity) <= set(SPACE) for m in scalar.media.values())
        self._dofs, self._mass = (
            discrete.system.blocks[scalar.name].dofs,
            np.zeros(discrete.layout.size),
        )
        if scalar.added_rate and not (discrete.model.declaration.stiff or discrete.system.stores):
            # Each field then has only its own rate, so the mass is symmetric.
            self._mass[self._dofs] = 1.0
            self._mass = discrete.system.stored(discrete.given(), self._mass)
        elif self._linear:
            self._mass = _mass(discrete, scalar)
        self._rate, self._since_row = 0.0, [0.0, 0.0, 0.0]
        # From a state to the vector whose rate the equations take.
        self.stored_form: Callable[[np.ndarray], np.ndarray] = np.asarray

    def amount(self, x: np.ndarray) -> float:
        """What the state `x` holds."""
        if self.scalar.added_rate:  # only the equations know
            held = self._discrete.system.stored(x, self.stored_form(x))[self._dofs]
            return float(self._discrete.domain.total(float(held.sum())))
        if self._linear:
            return float(self._discrete.domain.total(float(self._mass @ x)))
        return total_stored(self._discrete, self.scalar, self._discrete.snapshot(x))

    def restore(self, x: np.ndarray, amount: float) -> None:
        """Shift the scalar in `x` evenly, so that it holds this amount."""
        from scipy.optimize import brentq

        even = np.zeros(len(x))
        even[self._dofs] = 1.0
        gained = self.amount(x) - amount
        furthest = 10 * gained / self._capacity
        if gained * (self.amount(x - furthest * even) - amount) < 0:
            x -= even * brentq(lambda by: self.amount(x - by * even) - amount, 0, furthest)

    def follow(self, now: Instant) -> None:
        """Take the next step to start from `now`."""
        self._rate, self._since_row = float(self._mass @ now.rate), [0.0, 0.0, 0.0]

    def step(self, now: Instant, length: float) -> None:
        """Count a step. Only explicit ones share a row, and their capacity is constant."""
        before, self._rate, sums = self._rate, float(self._mass @ now.rate), self._since_row
        sums[0] += 1
        sums[1] += length * (self._rate + before) / 2
        sums[2] += length * (self._rate - before) / 2

    def add(self, now: Instant, row: Mapping[str, float]) -> None:
        """Note a row of the history, which was measured at `now`."""
        name, domain = self.scalar.substance, self._discrete.domain
        flows = [row.get(f"{name}_flow.{wall}", 0.0) for wall in self._discrete.grid.walls]
        flows.append(row.get(f"{name}_source", 0.0))
        entering, leaving = (sum(max(sign * each, 0.0) for each in flows) for sign in (1, -1))
        self.record.extend([now.time, self.amount(now.x), entering, leaving])
        self.record.extend([row[f"{name}_storage"], self._since_row[0]])
        self.record.extend(domain.total(np.array(self._since_row[1:])))
        self._since_row = [0.0, 0.0, 0.0]

    def _gains(self, start: float) -> tuple[np.ndarray, ...]:
        """From each row after `start` to the next: the gain that no flow accounts for, the part
        of it that the integral's own error cannot explain, and what entered and left."""
        rows = np.array(self.record).reshape(-1, _COLUMNS)
        if len(rows) < 2 or not self.checked:
            return tuple(np.zeros((4, 1)))
        times, amounts, entering, leaving, storing = rows.T[:5]
        steps, stored, doubt = rows[1:].T[5:]
        lengths, net = np.diff(times), Curve(times, entering - leaving)
        # Rows that are many steps apart may alias the flows. There the steps' own rates are
        # integrated, and the flows add what they differ from those by at both ends.
        excess = entering - leaving - storing
        lasting = np.median([excess[:-1], excess[1:], 0 * lengths], axis=0)
        gains = np.diff(amounts) - np.where(steps > 1, stored + lengths * lasting, net.areas)
        bounds = np.where(steps > 1, np.abs(doubt), net.area_bounds)
        passed = (lengths * np.minimum(each[:-1], each[1:]) for each in (entering, leaving))
        columns = gains, gains - np.clip(gains, -bounds, bounds), *passed
        return tuple(np.append(0.0, each[times[1:] > start]) for each in columns)

    def gain(self, start: float = 0.0) -> float:
        """What was stored since `start` beyond the flows' integral, for whatever reason."""
        return float(self._gains(start)[0].sum())

    def unexplained(self) -> float:
        """The part of the whole gain that is a defect for certain."""
        gains, clear = (float(each.sum()) for each in self._gains(0.0)[:2])
        return min(gains, clear, key=abs)

    def defect(
        self, size: float, tolerance: float, start: float = 0.0, before: float = 0.0
    ) -> float:
        """The relative error that a wrong gain or loss since `start` leaves at the end.

        Args:
            size: What errors in the scalar's value are relative to.
            tolerance: That of the steps. They may err by as much, and the bars have that already.
            before: What was wrongly gained before `start`.
        """
        gains, clear, entered, left = (np.cumsum(each[::-1]) for each in self._gains(start))
        wrong = np.minimum(np.abs(gains), np.abs(clear))
        wrong[-1] += abs(before)
        whole = self._capacity * size
        if self._discrete.model.declaration.fronts:  # most of the heat may be latent
            whole = max(whole, float(np.ptp(self.record[1::_COLUMNS])))
        moved = np.clip(max(entered[-1], left[-1]), tuning.LEAST_MOVED * whole, whole)
        # What passes through the domain washes an earlier defect out.
        share = float(np.max(wrong / (moved + np.minimum(entered, left) + 1e-300)))
        return share if share > tolerance else 0.0

    def warnings(self, defect: float, tolerance: float) -> list[str]:
        """What to say of a `defect`, in a run that was asked for this `tolerance`."""
        if defect <= max(tolerance, tuning.DEFECT_WARNED):
            return []
        mass = self._discrete.setup.case.transfer == "mass"
        what = "mass" if mass else self.scalar.substance
        return [
            f"The {what} balance over the run does not close: the change in what is stored "
            f"differs from what the walls and sources gave by {defect:.2%} of the {what} that "
            "moved. The error bars include this. Try a shorter [time] step or a finer mesh."
        ]
