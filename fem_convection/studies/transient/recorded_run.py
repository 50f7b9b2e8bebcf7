"""What every run in time does on one mesh: step, measure, keep the balances, and checkpoint."""

import math
import time as clock
from abc import ABC, abstractmethod
from array import array
from collections.abc import Callable, Iterator

import numpy as np

from fem_convection.adapt import cost
from fem_convection.adapt.marching import March
from fem_convection.adapt.time_loop import TimeLoop
from fem_convection.course import StoppedError
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.mesh.snapshot import Snapshot
from fem_convection.postprocess import report
from fem_convection.postprocess.diagnostics import Diagnostics
from fem_convection.setup.setup import Setup
from fem_convection.studies.transient.balance import Balance
from fem_convection.studies.transient.time_state import IntegrationState, Recorder

STEPPING, RECORDING = "stepping in time", "recording the history"


class RecordedRun(ABC):
    """Advances `state` row by row, and gives each row to `recorder`.

    Attributes:
        snapshot: The fields at the last row, and `rate` their rates of change.
    """

    snapshot: Snapshot
    rate: Snapshot

    def __init__(self, setup: Setup, state: IntegrationState, recorder: Recorder) -> None:
        assert setup.case.time is not None
        self.setup, self.state, self.recorder = setup, state, recorder
        self.settings, self._saved = setup.case.time, clock.monotonic()
        self.discrete: Discretisation = cost.discretise(setup, state.grid, state.order)
        self.diagnostics = Diagnostics(self.discrete)
        self.balances = [Balance(self.discrete, s, state.arrays) for s in setup.model.scalars]
        state.move_to(self.discrete.domain)

    def _make_loop(self, number: int = 1, kind: type[March] = March) -> None:
        state = self.state
        self.loop = TimeLoop(
            self.discrete, state.tolerance, state.interval, state.arrays, number, kind
        )
        self.march = self.loop.march

    def _take_up(self) -> None:
        """Go on from where the march was started or restored."""
        now = self.march.now
        self.snapshot, self.rate = map(self.discrete.snapshot, (now.x, now.rate))
        for balance in self.balances:
            balance.follow(now)

    def _explicit_steps(self, until: float, longest: Callable[[float], float]) -> Iterator[float]:
        """Step toward `until`, giving explicit steps' lengths. An implicit step ends the row."""
        for length in self.loop.steps(until, longest):
            for balance in self.balances:
                balance.step(self.march.now, length)
            if not self.march.explicit:
                return
            yield length

    def _measured(self) -> dict[str, float]:
        """The quantities now, which also go into the balances."""
        now = self.march.now
        self.snapshot, self.rate = map(self.discrete.snapshot, (now.x, now.rate))
        row = self.diagnostics.running(self.snapshot, self.march.residual(), now.time, self.rate)
        for balance in self.balances:
            balance.add(now, row)
        return row

    def _append(self, row: dict[str, float]) -> None:
        """Add a row to the history, whose first row fixes the columns."""
        history = self.state.history
        history |= {} if history else {name: array("d") for name in row}
        row = {name: row.get(name, math.nan) for name in history}
        for name, value in row.items():
            history[name].append(value)
        self.recorder.row(report.converted(self.setup, row))

    def _check_range(self) -> None:
        self.setup.check_laws(self.snapshot)
        self.setup.check_absolute(self.snapshot)

    def completed(self, snapshot: Snapshot) -> Snapshot:
        """The fields with the stream function and the true pressure."""
        return self.diagnostics.with_true_pressure(self.diagnostics.with_stream_function(snapshot))

    def rewind(self, like: Snapshot | None) -> None:
        """Make the stored history and frames those of the state."""
        history = {name: np.array(column) for name, column in self.state.history.items()}
        frames = [self.setup.problem.scales.time * time for time in self.state.frames]
        self.recorder.begin(
            report.converted(self.setup, history), frames, like if history else None
        )

    @abstractmethod
    def _keep(self) -> None:
        """Put in the state what this kind of run has to remember besides its steps."""

    def save(self) -> None:
        state = self.state
        state.numbers, vectors = self.march.stored()
        state.by_cell |= vectors
        state.arrays |= {each.key: np.array(each.record) for each in self.balances}
        if self.setup.preliminary:
            state.numbers["preliminary"] = 1
        self._keep()
        self.recorder.checkpoint(state)
        self._saved = clock.monotonic()

    def save_if_due(self) -> None:
        """Write a checkpoint when it is time to, and stop there if the run must end."""
        comm, due = self.setup.comm, clock.monotonic() - self._saved
        reason = self.setup.options.course.reason_to_stop(comm)
        if comm.bcast(due >= self.settings.checkpoint_seconds) or reason is not None:
            self.save()
        if reason is not None:
            raise StoppedError(reason)

    def release(self) -> None:
        self.diagnostics.release()
        (self.march if hasattr(self, "march") else self.discrete).release()
