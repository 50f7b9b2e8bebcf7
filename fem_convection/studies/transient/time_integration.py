"""One pass through time on one mesh, which can stop after any step and go on from there."""

import math
from functools import cached_property, lru_cache
from itertools import islice

import numpy as np

from fem_convection.adapt import corners, front_meshes, refinement, tuning
from fem_convection.adapt.marching import buoyant_time
from fem_convection.adapt.nodal_marching import CourantRate
from fem_convection.adapt.source_balance import plain_capacity
from fem_convection.adapt.time_loop import BreakdownError
from fem_convection.discrete.initial_heat import with_initial_heat
from fem_convection.discrete.projection import projected
from fem_convection.errors import InputError
from fem_convection.failures import dispensable
from fem_convection.log import timed
from fem_convection.mesh.snapshot import Snapshot
from fem_convection.model.names import EVENTS, VELOCITY
from fem_convection.postprocess import report
from fem_convection.postprocess.tracers import carried
from fem_convection.setup.setup import Setup
from fem_convection.studies.transient import front_course
from fem_convection.studies.transient.recorded_run import RECORDING, STEPPING, RecordedRun
from fem_convection.studies.transient.time_ranges import Ranges
from fem_convection.studies.transient.time_state import IntegrationState, Recorder

_MOST_PATH_POINTS = 4000
_UNRESOLVED = (
    "at t = {:.6g} the mesh no longer resolves the flow, and gives impossible values. It needs "
    "more cells, or a lower Rayleigh number"
)


class TimeIntegration(RecordedRun):
    """Steps `state` from its present time to the end."""

    def __init__(self, setup: Setup, state: IntegrationState, recorder: Recorder) -> None:
        super().__init__(setup, state, recorder)
        assert setup.problem.end is not None
        self.end = setup.problem.end
        first = self.settings.average_from
        self._averaged_from = math.inf if first is None else first / setup.problem.scales.time
        # No grid resolves an abrupt start, and diffusion or the flow soon forgets it.
        forgetting = min(
            tuning.EARLY_DIFFUSION_TIMES * state.grid.gap**2,
            tuning.EARLY_BUOYANT_TIMES * buoyant_time(self.discrete),
        )
        self._fronts = bool(setup.model.declaration.fronts)
        if self._fronts:  # but a front is slow to leave the wall
            forgetting = math.inf
        self._early = min(self.end / tuning.EARLY_PART, forgetting * self._sluggishness())
        self._give_up_at = state.numbers.get("give_up_at", math.inf)
        self.ranges = Ranges(setup, state.arrays)
        # By cell here: the worst indicator so far, and the most that was missed of a law's peak.
        count = len(self.discrete.domain.cells)
        self._indicator = state.by_cell.get("roughness", np.zeros((count, 1)))
        self._missed = state.by_cell.get("missed", np.zeros(count))
        self._swept = state.by_cell.get("swept", np.zeros(count))  # by a front
        self._prepare_steps()
        first = min(setup.tolerance, tuning.FIRST_STEP_TOLERANCE)
        self.march.explicit_tolerance = first * (state.tolerance / first) ** tuning.EXPLICIT_POWER
        if state.numbers:
            self.march.restore(state.numbers, state.by_cell)
            self.march.steps = int(state.numbers.get("steps", len(state.history["time"]) - 1))
            self._take_up()
            self.rewind(self._frame())
        else:
            # Before the old frames go, or a resume would look for them.
            recorder.checkpoint(state)
            self.rewind(None)
            self._start()

    def _prepare_steps(self) -> None:
        if self._fronts:
            self.discrete.system.expect_many_residuals()
        self._make_loop(self.state.number)

    def _sluggishness(self) -> float:
        """How many times the heat capacity of a bed's grains slows every change in it."""
        model, grid = self.setup.model, self.state.grid
        if not model.motion.porous or len(grid.regions) > 1 or len(model.scalars) > 1:
            return 1.0
        volume = float(grid.quadrature(2)[1].sum())
        return max(1.0, plain_capacity(self.discrete, model.temperature) / volume)

    def _start(self) -> None:
        discrete, state = self.discrete, self.state
        given = discrete.initial()
        self.ranges.begin(discrete.snapshot(given))
        given = with_initial_heat(discrete, self._projected(given))
        self.march.start(given, 0.0, self.setup.schedule.longest_step(0.0), self.end)
        self._take_up()
        # What enters at once where the walls differ from the start is in no row's flows.
        gained = [each.amount(self.march.now.x) - each.amount(given) for each in self.balances]
        state.arrays["gained_at_start"] = np.array(gained)
        state.arrays["paths"] = self.setup.tracer_starts()[None]
        state.arrays["path_times"] = np.zeros(1)
        self._record(0.0, True)

    def _projected(self, x: np.ndarray) -> np.ndarray:
        """The initial state with its sharp fields projected, since nodal values lose heat."""
        data, state = self.setup.given, self.state
        sharp = [each for each in data.varying if each.kind == "initial" and data.sharp(each)]
        if not sharp:
            return x
        snapshot = self.discrete.snapshot(x)
        for given in sharp:
            nodal = projected(data.features(given), self.discrete.domain, state.order, {"t": 0.0})
            snapshot.fields[given.field][..., given.component] = nodal
        return self.discrete.vector(snapshot)

    @property
    def unseen(self) -> float:
        """A relative error from the data and the corners, which comparing passes need not show."""
        missed = self.discrete.domain.total(float(self._missed.sum()))
        at_corners = corners.error(self.setup, self.snapshot)
        return self.discrete.data_oscillation + missed + self.loop.lost + at_corners

    def _keep(self) -> None:
        self.state.numbers["steps"] = self.march.steps
        if self._give_up_at < math.inf:
            self.state.numbers["give_up_at"] = self._give_up_at
        self._keep_indicators()

    def _keep_indicators(self) -> None:
        self.state.by_cell |= {"roughness": self._indicator, "missed": self._missed}
        self.state.by_cell |= {"swept": self._swept} if self._fronts else {}

    def _frame(self) -> Snapshot:
        """The present fields in the user's terms."""
        shown = self.ranges.clipped_fields(self.fields())
        return report.user_snapshot(self.setup, shown)

    def fields(self) -> Snapshot:
        """The present fields, as they are shown."""
        self.discrete.system.time.value = self.state.history["time"][-1]
        return self.completed(self.snapshot)

    @timed(RECORDING)
    def _record(self, time: float, frame: bool) -> None:
        row = self.ranges.clipped(self._measured())
        if self._fronts:
            self._note_front(time)
        if not self.state.history:
            # ΔT, and with it Nu, may be zero at the start alone.
            numbers = [
                f"{scalar.number}.{wall}"
                for scalar in self.setup.model.scalars
                for wall in self.discrete.grid.walls
                if len(scalar.active_walls) > 1 and f"{scalar.substance}_flow.{wall}" in row
            ]
            row = dict.fromkeys(numbers, math.nan) | row
        self._append({"time": time} | row)
        if frame or self._has_ended:
            self.state.frames.append(time)
            self.recorder.frame(time * self.setup.problem.scales.time, self._frame())

    def _note_front(self, time: float) -> None:
        """Keep where it has been, and how many of the nodes' spacings the flow has passed."""
        self._swept = np.maximum(self._swept, front_meshes.at_front(self.setup, self.snapshot))
        if self.state.number > 1:  # only the first pass chooses the kind of step
            return
        since = self.state.history["time"][-1] if self.state.history else time
        passed = (time - since) * self._courant(self.snapshot.fields[VELOCITY])
        self.state.arrays["courant"] = self.state.arrays.get("courant", np.zeros(1)) + passed

    @cached_property
    def _courant(self) -> CourantRate:
        return CourantRate(self.discrete)

    @property
    def _has_ended(self) -> bool:
        """Whether what [time] until waits for has happened."""
        word = self.settings.until
        return word is not None and front_course.event(self.state.history, word) is not None

    @property
    def _share_done(self) -> float | None:
        """A run that waits for an event takes its length from the pass before, if there is one."""
        time, word, before = self.march.now.time, self.settings.until, self.state.earlier
        if word is None:
            return time / self.end
        if "values" not in before:
            return None
        return float(min(time / before["values"].get(EVENTS[word], self.end), 0.99))

    def _note_missed_peaks(self, weight: float) -> None:
        """Keep the worst that the quadrature has done on narrow peaks of the laws."""
        setup, total = self.setup, self.discrete.domain.total
        missed = weight * setup.given.missed_peaks(self.snapshot, self.march.now.time)
        self._missed = max(self._missed, missed, key=lambda each: total(float(each.sum())))
        self._indicator = refinement.with_missed(setup, self._indicator, missed, self.snapshot)

    def _carry_tracers(
        self, before: tuple[Snapshot, Snapshot], start: float, length: float
    ) -> None:
        arrays = self.state.arrays
        if arrays["paths"].shape[1] == 0:
            return
        old, old_rate, new, new_rate = (
            each.fields[VELOCITY] for each in (*before, self.snapshot, self.rate)
        )

        @lru_cache(maxsize=4)
        def flow(s: float) -> Snapshot:
            """Hermite's cubic through the step's ends."""
            bend = (1 - 2 * s) * (new - old) + length * ((s - 1) * old_rate + s * new_rate)
            return self.snapshot.adding(velocity=old + s * (new - old) + s * (s - 1) * bend)

        path, exits = None, self.setup.model.motion.through.crossed
        with dispensable(self.setup.comm, "The tracers' paths", self.setup.warnings):
            path = carried(arrays["paths"][-1], flow, length, exits)
        if path is None:
            arrays["paths"] = arrays["paths"][:, :0]  # the run goes on without them
            return
        paths = np.concatenate([arrays["paths"], path[1:]])
        times = np.append(arrays["path_times"], np.linspace(start, start + length, len(path))[1:])
        while len(times) > _MOST_PATH_POINTS:
            kept = np.append(np.arange(0, len(times) - 1, 2), len(times) - 1)
            paths, times = paths[kept], times[kept]
        arrays["paths"], arrays["path_times"] = paths, times

    def _longest_step(self, time: float) -> float:
        averaged = (self.end - self._averaged_from) / tuning.FEWEST_AVERAGED_STEPS
        longest = min(
            self.state.interval,
            self.end / tuning.FEWEST_STEPS,
            max(averaged, self._averaged_from - time),
        )
        # Later passes halve it, so that the error bars see the step even where it sets no limit.
        needed = self.state.earlier.get("longest_step") or math.inf
        if self._fronts:
            nodes = self.discrete.equations.symbols.resolution
            needed = min(needed, front_course.longest_step(self.state.history, nodes, self.end))
        return min(longest / min(self.state.number, 2), needed)

    @timed(STEPPING)
    def _advance(self, until: float) -> None:
        """Go on to the next row of the history: one implicit step, or several explicit ones."""
        march, start = self.march, self.march.now.time
        longest = min(self._longest_step(start), self.loop.longest_step(start))
        apart = longest if longest < self.state.interval / 2 else self.state.interval
        watched = self._averaged_from
        if self.state.interval >= (1 - tuning.LATE) * self.end:
            watched = min(watched, tuning.LATE * self.end)  # passes are then compared between rows
        closely = self.state.arrays["paths"].shape[1] or start + longest >= watched
        # The time that explicit steps covered in each output interval, and their count.
        paces, frame = self.state.arrays.get("paces", np.zeros((0, 2))), len(self.state.frames) - 1
        if len(paces) <= frame:
            paces = self.state.arrays["paces"] = np.pad(
                paces, ((0, frame + 1 - len(paces)), (0, 0))
            )
        # Where stability sets the steps, they must still be shorter than those of the pass before.
        before = self.state.earlier.get("paces", [])[frame : frame + 1]
        march.longest_explicit = (sum(before) or math.inf) / tuning.PACE_TIGHTENING
        most = tuning.STEPS_PER_CLOSE_ROW if closely else tuning.STEPS_PER_ROW
        try:
            for step in islice(self._explicit_steps(until, self._longest_step), most):
                # The first steps of all are far shorter than the rest, and say nothing of them.
                paces[frame] = paces[frame] + (step, 1) if frame else (max(step, paces[0, 0]), 1)
                if march.now.time + step - start > apart * (1 + 1e-6):
                    return
        except BreakdownError:
            self.save()
            self._check_overshoot(self.discrete.snapshot(march.now.x), 1.0)
            raise

    def _check_overshoot(self, snapshot: Snapshot, weight: float) -> None:
        if weight * self.ranges.overshoot(snapshot) > tuning.MOST_OVERSHOOT:
            self.save()
            time = self.march.now.time * self.setup.problem.scales.time
            raise BreakdownError(_UNRESOLVED.format(time))

    def run(self, indicator_limit: float) -> bool:
        """Go on to the end. False, before long, if the error indicator passes `indicator_limit`."""
        if indicator_limit == math.inf:
            self._give_up_at = math.inf
        try:
            return self._run(indicator_limit)
        except (BreakdownError, InputError):
            # A mesh that is known to be too coarse is to blame, rather than the case.
            if self._give_up_at == math.inf:
                raise
            self._keep_indicators()
            return False

    def _run(self, indicator_limit: float) -> bool:
        state, march, setup = self.state, self.march, self.setup
        while march.now.time < (last := self.end * (1 - 1e-12)) and not self._has_ended:
            since, start = state.frames[-1], march.now.time
            until = (math.floor(since / state.interval + 1e-6) + 1) * state.interval
            until = self.end if until > self.end - 1e-6 * state.interval else until
            self._advance(until)
            before, now = (self.snapshot, self.rate), march.now
            self._record(now.time, now.time == until)
            self._carry_tracers(before, start, now.time - start)
            self._check_range()
            weight = min(1.0, now.time / self._early) ** 2
            self.ranges.widen(self.snapshot, early=weight < 1)
            indicator = weight * refinement.weighted_indicator(setup, self.snapshot)
            self._indicator = np.maximum(self._indicator, indicator)
            if now.time == until:
                self._note_missed_peaks(weight)
            worst = refinement.worst(self.discrete.domain, indicator)
            if worst > indicator_limit:
                # A mesh made for the flow so far would soon be outgrown in its turn.
                self._give_up_at = min(self._give_up_at, tuning.LOOK_AHEAD * now.time)
            seen = self._give_up_at < math.inf and now.time >= min(self._give_up_at, last)
            if seen or worst > tuning.LOOK_AHEAD_UP_TO * indicator_limit:
                self._keep_indicators()
                return False
            self._check_overshoot(self.snapshot, weight)
            setup.say(f"pass {state.number}, {self.discrete.unknowns:,} unknowns", self._share_done)
            self.save_if_due()
        self.save()
        return True
