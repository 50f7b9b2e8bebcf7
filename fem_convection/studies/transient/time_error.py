"""The results of one pass through time, with error bars from comparing it with the last."""

import math
from typing import Any

import numpy as np

from fem_convection.adapt import estimate, surface_ends, tuning
from fem_convection.case.words import split_name
from fem_convection.failures import dispensable
from fem_convection.postprocess import report
from fem_convection.postprocess.curves import Curve
from fem_convection.postprocess.diagnostics import conducted
from fem_convection.postprocess.result import Result, Stability
from fem_convection.postprocess.stratification import layering
from fem_convection.postprocess.tracers import path_table
from fem_convection.setup.setup import Setup
from fem_convection.solvers import eigen
from fem_convection.studies.stability.stability import frequency_scale, skipped
from fem_convection.studies.transient import tuning as passes
from fem_convection.studies.transient.time_integration import TimeIntegration
from fem_convection.studies.transient.window_means import WindowMeans

_OF_THE_FLOW = ("kinetic_energy", "psi_max", "u_max_mid", "v_max_mid", "u", "v", "w")
NOT_CHECKED = Stability(reason="a run in time shows the flow's behaviour itself")
_IRREGULAR = (
    "The flow is irregular, and each finer pass followed a different course. So the bars at the "
    "end hold each value's whole swing, and some are wider than the tolerance. [time] "
    "average_from gives means, which are sharper; with a goal, the passes go on."
)


def _span(setup: Setup) -> dict[str, float | None]:
    assert setup.case.time is not None
    return {"end": setup.problem.end, "average_from": setup.case.time.average_from}


def comparable(setup: Setup, earlier: dict[str, Any]) -> bool:
    """Whether the earlier pass ran to the same end, and was averaged over the same window."""
    return all(earlier.get(key) == time for key, time in _span(setup).items())


def _shortly_before(
    times: np.ndarray, columns: dict[str, np.ndarray], last_frame: float
) -> dict[str, float]:
    """The values shortly before the end, where two passes are also compared.

    At the end alone, their curves might cross by chance and so hide the error.
    """
    if last_frame > tuning.LATE * times[-1]:
        index = int(np.searchsorted(times, last_frame))
        return {name: float(row[index]) for name, row in columns.items()}
    time = np.array([tuning.SECOND_COMPARISON * times[-1]])
    whole = {name: row[1:] for name, row in columns.items() if np.isfinite(row[1:]).all()}
    return {name: float(Curve(times[1:], row).at(time)[0]) for name, row in whole.items()}


class TimeErrorEstimate:
    """A finished pass's values, with error bars from the pass before."""

    def __init__(self, setup: Setup, integration: TimeIntegration) -> None:
        self._setup, self._integration, state = setup, integration, integration.state
        self._history = history = {name: np.array(row) for name, row in state.history.items()}
        self.snapshot = snapshot = integration.fields()
        columns = {name: row for name, row in history.items() if np.isfinite(row[-1])}
        times = columns.pop("time")
        self.values = {name: float(row[-1]) for name, row in columns.items()}
        self.values |= integration.ranges.clipped(integration.diagnostics.peaks(snapshot))
        self.values |= self._more_values()
        self.before_end = _shortly_before(times, columns, state.frames[-2])
        self._notes: list[str] = []
        self._tolerance_met = setup.tolerance
        # A value that has decayed, or passes through zero, is judged against its recent past.
        recent = times >= tuning.RECENT * times[-1]
        typical = self.values | {n: float(np.nanmax(np.abs(r[recent]))) for n, r in columns.items()}
        spreads, flows, gap = {}, {}, state.grid.gap
        for scalar in setup.model.scalars:
            spread = max(
                snapshot.spread(scalar.name),
                tuning.LEAST_OF_PRESCRIBED * float(np.ptp(scalar.prescribed)),
            )
            least = spread * gap ** (state.grid.dimension - 2)
            flows[scalar.name] = max(conducted(snapshot, scalar), least)
            # A field that is all but uniform is judged against how far it has come.
            spreads[scalar.name] = max(spread, float(np.ptp(history[scalar.named("{t}_mean")])))
        self._sizes = estimate.magnitudes(setup.model, typical, gap, spreads, flows)
        energy = 1e-6 * float(history["kinetic_energy"].max())
        self._sizes["kinetic_energy"] = max(self._sizes["kinetic_energy"], energy)
        self._window: WindowMeans | None = None
        if integration.settings.average_from is not None:
            self._window = window = WindowMeans(
                integration, self._history, self._sizes, self._parted(state.earlier)
            )
            self.values |= window.values
            # An amplitude may be that of a brief pulse, and would then excuse any error in a mean.
            self._sizes |= estimate.magnitudes(setup.model, window.values, gap, spreads, flows)
            means = estimate.magnitudes(setup.model, window.typical, gap, spreads, flows)
            self._sizes |= {name: size for name, size in means.items() if name.startswith("mean.")}
        self.scatter = self._window.scatter if self._window else {}
        self._defects = [
            each.defect(self._sizes[each.scalar.named("{t}_mean")], state.tolerance)
            for each in integration.balances
        ]
        self._unseen = integration.unseen + tuning.DEFECT_MARGIN * sum(self._defects)
        fastest = history["kinetic_energy"][recent].max() * gap**2
        # Whether the flow is no more than the discretisation's noise, and whether it is top-heavy.
        self._noise, self._checked = fastest < tuning.AT_REST_ENERGY, False
        calm = fastest < tuning.CALM_ENERGY and setup.problem.rayleigh
        self._top_heavy = bool(calm and all(layering(setup, snapshot)))
        self.errors: dict[str, float | None] = {}
        self.error_ratio, self.worst = math.inf, "kinetic_energy"
        self._swings: dict[str, float] = {}
        if comparable(setup, state.earlier):
            self._compare(state.earlier)
        self.longest_step = state.earlier.get("longest_step")
        if (growing := self._growing_mode()) is not None:
            self._resolve_growth(growing)

    def _more_values(self) -> dict[str, float]:
        """Those that only the whole history gives."""
        return {}

    @property
    def bars(self) -> dict[str, float | None]:
        """The errors, if they can be trusted."""
        return self.errors if self._unseen < tuning.MOST_UNSEEN else {}

    def bar_roughly(self, rougher: dict[str, Any]) -> None:
        """Give a first pass wide bars from a `rougher` one. They serve only until the next."""
        share = passes.EARLY_OF_STEPS * self._integration.state.tolerance + self._unseen
        between = self._window.between_rows if self._window else {}
        changes = self._parted(rougher)
        swings = self._swings_if_parted(changes)
        for name, change in changes.items():
            change = max(change, swings.get(name, 0.0))
            bar = passes.EARLY_SAFETY * change + (name != "rolls") * share * self._sizes[name]
            bar += self.scatter.get(name, 0.0) + between.get(name, 0.0)
            known = math.isfinite(bar) and not self._integration.diagnostics.unbounded(name)
            self.errors[name] = bar if known else None

    def for_next_pass(self) -> dict[str, Any]:
        """What the next pass is compared with. Checkpoints store it under these keys."""
        paces = self._integration.state.arrays.get("paces", np.zeros((0, 2)))
        return _span(self._setup) | {
            "paces": (paces[:, 0] / np.maximum(paces[:, 1], 1)).tolist(),
            "values": self.values,
            "errors": self.bars,
            "unknowns": self._integration.discrete.unknowns,
            "marks": self.before_end,
            "scatter": self.scatter,
            "misses": min(self.error_ratio, 1e300),
            "longest_step": self.longest_step,
            "parted": bool(self._swings),
        }

    def _growing_mode(self) -> complex | None:
        """The eigenvalue of an instability that a flow which has all but settled may hide."""
        setup, integration, times = self._setup, self._integration, self._history["time"]
        energy = self._history["kinetic_energy"][times >= tuning.LATE * times[-1]]
        settled = energy.max() > 1e-10 and np.ptp(energy) < tuning.SETTLED_VARIATION * energy.max()
        if energy.max() <= 1e-10 and not all(scalar.bounded for scalar in setup.model.scalars):
            # At rest, only a source or a flux can make a field run away.
            means = [scalar.named("{t}_mean") for scalar in setup.model.scalars]
            late = times >= tuning.LATE * times[-1]
            settled = all(
                np.ptp(self._history[n][late]) < tuning.SETTLED_VARIATION * self._sizes[n]
                for n in means
            )
        if setup.schedule.forced or skipped(setup) or not (settled or self._top_heavy):
            return None
        setup.say("stability of the final state")
        frequency = frequency_scale(setup, self.snapshot, setup.problem.rayleigh)
        modes = eigen.rightmost(integration.discrete.system, integration.march.now.x, frequency)
        neutral, self._checked = tuning.NEUTRAL_GROWTH * frequency, bool(modes)
        return modes[0].value if modes and modes[0].value.real > neutral else None

    def _resolve_growth(self, growing: complex) -> None:
        """Ask for steps that resolve the `growing` mode; or, if they already do, warn of it.

        Long implicit steps damp it in every pass alike, so comparing passes does not show it.
        """
        times = self._history["time"]
        late = times >= tuning.LATE * times[-1]
        self.longest_step = 2 * math.pi / abs(growing) / tuning.STEPS_PER_PERIOD
        if np.diff(times)[late[1:]].max() > tuning.STEPS_PER_PERIOD_SLACK * self.longest_step:
            self.error_ratio, self.worst = math.inf, "kinetic_energy"
        elif "period" not in self.values:
            efold = self._setup.problem.scales.time / growing.real
            state = (
                "fluid is at rest at the end"
                if self._top_heavy
                else "flow is nearly steady at the end"
            )
            cure = "Use --settle" if self._top_heavy else "Run it for longer, use --settle"
            self._notes.append(
                f"The {state}, but unstable, so it would not last in nature: a disturbance "
                f"grows e-fold in a time of {efold:.3g}. {cure}, or add a small ripple to "
                "[initial] temperature."
            )

    def _parted(self, earlier: dict[str, Any]) -> dict[str, float]:
        """How far this pass is from an earlier one, at the end or shortly before it."""
        if not comparable(self._setup, earlier):
            return {}
        changes = {n: abs(v - earlier["values"].get(n, math.inf)) for n, v in self.values.items()}
        for name in changes.keys() & self.before_end.keys() & earlier["marks"].keys():
            change = np.nan_to_num(abs(self.before_end[name] - earlier["marks"][name]))
            changes[name] = max(changes[name], float(change))
        return changes

    def _swings_if_parted(self, changes: dict[str, float]) -> dict[str, float]:
        """Each column's late range about its trend, if two passes follow different flows.

        Their values at the end may then agree by chance.
        """
        energy, times = changes["kinetic_energy"], self._history["time"]
        apart = energy > passes.PARTED_ENERGY * self._sizes["kinetic_energy"]
        if self._window or self._noise or not apart:
            return {}
        late, swings = np.linspace(times[-1] / 2, times[-1], 200), {}
        for name in changes.keys() & self._history.keys():
            if np.isfinite(row := np.interp(late, times, self._history[name])).all():
                swings[name] = float(np.ptp(row - np.polynomial.Polynomial.fit(late, row, 1)(late)))
        again = self._integration.state.earlier.get("parted")
        return {name: each * (1 if again else passes.FIRST_SWING) for name, each in swings.items()}

    @property
    def may_accept_swings(self) -> bool:
        """Whether the passes have parted, in a case that will accept that once they are costly."""
        plain = bool(self._swings and self._main()) and not self._setup.goal.names
        return plain and self._work <= passes.MUCH_WORK

    def _accepts_swings(self, earlier: dict[str, Any]) -> bool:
        """Whether costly passes keep parting, and no goal says to try on."""
        setup, times = self._setup, self._history["time"]
        if not (self._swings and earlier.get("parted") and self._main()) or setup.goal.names:
            return False
        rising = np.diff(self._history["kinetic_energy"][times >= times[-1] / 2]) > 0
        return self._work > passes.MUCH_WORK and int(np.count_nonzero(np.diff(rising))) >= 2

    @property
    def _work(self) -> float:
        return self._integration.march.steps * self._integration.discrete.unknowns

    def _compare(self, earlier: dict[str, Any]) -> None:
        setup, diagnostics = self._setup, self._integration.diagnostics
        averaging, judged = bool(self.scatter), {}
        # With no wall to draw it off, what the steps gained or lost stays for good.
        drifts = {
            supply.scalar.named("{t}_mean"): abs(supply.totals[0]) / supply.capacity
            for supply in self._integration.loop.supplies
            if supply.totals[0] and not supply.scalar.values
        }
        # This pass's own steps leave an error that no comparison need show.
        unseen = tuning.STEP_ERROR_SHARE * self._integration.state.tolerance + self._unseen
        between = self._window.between_rows if self._window else {}
        changes = self._parted(earlier)
        self._swings = swings = self._swings_if_parted(changes)
        accepted = swings if self._accepts_swings(earlier) else {}
        slowness = tuning.FIRST_ORDER_TAIL if setup.model.declaration.relaxation else 1.0
        if accepted:
            self._notes.append(_IRREGULAR)
        for name, change in changes.items():
            change = max(slowness * change, swings.get(name, 0.0))
            statistic, kind, place = split_name(name)
            size = self._sizes[name]
            if statistic == "amplitude.":
                size = self._sizes[name] = max(
                    size, self._sizes[kind + place] / tuning.AMPLITUDE_DIVISOR
                )
            bar = change + drifts.get(kind, 0.0) + (0.0 if name == "rolls" else unseen * size)
            scatter = self.scatter.get(name, 0.0)
            known = math.isfinite(bar) and not diagnostics.unbounded(name)
            ends = surface_ends.bar(setup, name, self._integration.discrete.order, (0.0, change))
            self.errors[name] = max(bar, ends) + scatter + between.get(name, 0.0) if known else None
            # With averages asked for, they are what is promised; two samples need agree only
            # to within the scatter that the window leaves in them.
            if self._noise and kind in _OF_THE_FLOW:
                continue
            promised = statistic == "mean." or name == "period" or not averaging
            if known and (promised or setup.goal.holds(name)):
                chance = scatter and scatter + (earlier["scatter"].get(name) or scatter)
                judged[name] = max(bar - chance - accepted.get(name, 0.0), 0.0)
        for name in setup.model.imbalances:
            self.errors[name] = self.values[name] + self._integration.state.tolerance
        self.error_ratio, self.worst = self._shortfall(judged)
        wanted = not setup.goal.names or setup.goal.holds("period")
        if wanted and self.errors.get("period", 0) is None and self._integration.state.number < 4:
            # The pass before saw no period, so there is nothing yet to judge this one by.
            self.error_ratio, self.worst = math.inf, "period"
        if averaging:
            self._judge_window(between)

    def _shortfall(self, errors: dict[str, float]) -> tuple[float, str]:
        """By what factor the goal misses the tolerance, and the name of its worst quantity."""
        setup = self._setup
        held = dict.fromkeys(setup.goal.among(self.values), setup.tolerance) or self._main()
        sizes = setup.goal.sizes(setup.model, self.values, self._sizes)
        return estimate.shortfall(setup.model, errors, sizes, setup.tolerance, held)

    def _main(self) -> dict[str, float]:
        """The tolerances of a costly case in real units that names no goal; else none."""
        setup, cheap = self._setup, self._work < passes.LITTLE_WORK
        usual = cheap or not setup.problem.scales.dimensional
        if setup.goal.everything or (usual and not setup.model.declaration.averaged):
            return {}
        word = "mean." if self.scatter else ""
        values = {n.removeprefix(word): v for n, v in self.values.items() if n.startswith(word)}
        main = estimate.main_tolerances(setup.model, values, setup.tolerance)
        return {word + name: allowed for name, allowed in main.items()}

    def _judge_window(self, between: dict[str, float]) -> None:
        tolerance = self._setup.tolerance
        means = {
            name: uncertainty + between.get(name, 0.0)
            for name, uncertainty in self.scatter.items()
            if name.startswith("mean.")
        }
        barred = {name: each for name, each in means.items() if self.errors[name] is not None}
        excess, name = self._shortfall(barred)
        goal = self._setup.goal
        if excess > 1 and (not goal.names or goal.holds(name)):
            self._notes.append(
                f"The averaging window, not the solver, limits {report.named(self._setup, name)} "
                f"to {means[name] / self._sizes[name]:.2g} of its size, which its error bar "
                "includes. A later average_from or a longer run narrows it."
            )
        if self._window and self._window.random and "period" not in self.values:
            for name, error in self.errors.items():
                swing = self.values.get(f"amplitude.{name}")
                # Once two passes have parted, an instant is anywhere within the swing.
                if (
                    error is not None
                    and error > tuning.PARTED_ABOVE * tolerance * self._sizes[name]
                    and swing
                ):
                    self.errors[name] = max(error, swing)

    def result(self) -> Result:
        integration, arrays = self._integration, self._integration.state.arrays
        last = self.snapshot
        tables = integration.diagnostics.tables(last, integration.march.now.time) | {
            "history": self._history
        }
        if arrays["paths"].shape[1]:
            exits = self._setup.model.motion.through.crossed
            with dispensable(self._setup.comm, "The tracers' paths", self._setup.warnings):
                times, paths = arrays["path_times"], arrays["paths"]
                tables["paths"] = path_table(last.grid, exits, times, paths)
        values = dict(self.values)
        if "rolls" in values and values["psi_max"] <= (self.errors.get("psi_max") or 0):
            values["rolls"] = 0
        result = report.result_of(
            self._setup,
            "transient",
            values,
            self.bars,
            last,
            tables,
            integration.discrete.unknowns,
            NOT_CHECKED,
        )
        result.parameters |= {
            "steps": integration.march.steps,
            "passes": integration.state.number,
        }
        result.parameters |= integration.discrete.linear_work() | integration.ranges.reached(
            integration.snapshot
        )
        if comparable(self._setup, earlier := integration.state.earlier):
            label = report.level_label(integration.state.order, result.unknowns)
            passes = ("the pass before", earlier["values"]), (label, self.values)
            report.add_convergence(result, self._setup, passes)
        result.warnings += self._notes
        for balance, defect in zip(integration.balances, self._defects, strict=True):
            result.warnings += balance.warnings(defect, self._tolerance_met)
        if self._top_heavy and not self._checked:
            result.warnings.append(
                "The fluid stayed at rest although it is top-heavy, because nothing disturbed "
                "it. A real fluid may overturn: add a small ripple to [initial] temperature."
            )
        return result
