"""A run in time to a tolerance: whole passes at rising order and shorter steps, compared."""

import math
from typing import Any

import numpy as np

from fem_convection.case.words import split_name
from fem_convection.errors import NotSolvedError
from fem_convection.measures.averages import Window
from fem_convection.measures.snapshot import Snapshot
from fem_convection.studies import estimate, meshing, report
from fem_convection.studies.march import March, Pass, Recorder
from fem_convection.studies.result import Result, Stability
from fem_convection.studies.route import first_order, layering
from fem_convection.studies.setup import Setup

_MAX_PASSES = 6
_MAX_REGRIDS = 6
_NOT_CHECKED = Stability(reason="a run in time shows the flow's behaviour itself")


def solve_transient(setup: Setup, recorder: Recorder, resumed: Pass | None = None) -> Result:
    state = resumed or _first_pass(setup)
    best: Result | None = None
    while True:
        march = None
        try:
            march = March(setup, state, recorder)
            limit = _roughness_aim(setup) * 3
            scouting = state.number == 1 and setup.adaptive and state.regrids < _MAX_REGRIDS
            if not march.run(limit if scouting else math.inf):
                state = _regridded(setup, state)
                continue
            findings = _Findings(setup, march)
            best = findings.result()
            if findings.misses <= 1:
                return best
            state = _next_pass(setup, state, findings)
        except NotSolvedError as error:
            if best is None:
                best = _so_far(setup, march)
            raise report.failure(best, f"{error}. All that was reached is saved.") from None
        finally:
            if march is not None:
                march.release()


def _roughness_aim(setup: Setup) -> float:
    return float(3e-3 * (setup.tolerance / 1e-3) ** 0.35 * (1 if setup.grid.dimension == 2 else 3))


def _first_pass(setup: Setup) -> Pass:
    time, fixed = setup.case.time, setup.case.solver.order
    assert time is not None
    interval = (time.output_interval or time.end / 20) / setup.problem.scales.time
    order = max(2, fixed - 1) if fixed else first_order(setup) - (setup.grid.dimension == 3)
    return Pass(setup.grid, max(2, order), min(setup.tolerance, 3e-3), interval)


def _regridded(setup: Setup, state: Pass) -> Pass:
    """The first pass again, on a grid with room for the flow to sharpen further."""
    rough, aim = state.arrays["roughness"], _roughness_aim(setup) / 1.5
    # Parts that are smooth so far may not stay so.
    rough = np.maximum(rough, aim) if state.grid.edges else rough
    grid = meshing.adapted(setup, state.grid, rough, state.order, aim)
    return Pass(grid, state.order, state.tolerance, state.interval, regrids=state.regrids + 1)


def _next_pass(setup: Setup, state: Pass, findings: "_Findings") -> Pass:
    grid, order, misses = state.grid, state.order, findings.misses
    stuck = state.number > 3 and misses > 0.7 * state.earlier.get("misses", math.inf)
    if stuck or state.number == _MAX_PASSES:
        raise NotSolvedError(
            f"after {state.number} passes the error in {report.named(setup, findings.worst)} is "
            f"{misses:.3g} times what the tolerance allows. A chaotic flow has no sharp value at "
            "one instant: set [time] average_from. Otherwise try a looser --tol"
        )
    highest = setup.case.solver.order or (4 if grid.dimension == 3 else 7 if grid.edges else 5)
    if setup.adaptive and (order >= highest or 20 < misses < math.inf):
        rough = state.arrays["roughness"]
        grid = meshing.adapted(setup, grid, rough, order, meshing.worst(grid, rough) / 6)
    elif order >= highest and state.number > 1:
        raise NotSolvedError(
            f"on the fixed mesh the error in {report.named(setup, findings.worst)} is "
            f"{misses:.3g} times what the tolerance allows"
        )
    # Order 2 on a fixed mesh has nothing below it to be judged against.
    order += order < highest or grid is state.grid
    earlier = {"values": findings.values, "marks": findings.marks, "misses": min(misses, 1e300)}
    earlier |= {"end": setup.problem.end, "scatter": findings.scatter}
    return Pass(grid, order, state.tolerance / 8, state.interval, state.number + 1, 0, earlier)


def _so_far(setup: Setup, march: March | None) -> Result:
    if march is None:
        return report.result_of(setup, "transient", {}, {}, None, {}, 0, _NOT_CHECKED)
    history = {name: np.array(column) for name, column in march.state.history.items()}
    values = {name: column[-1] for name, column in history.items() if np.isfinite(column[-1])}
    reached = values.pop("time") * setup.problem.scales.time
    tables, unknowns = {"history": history}, march.level.unknowns
    result = report.result_of(
        setup, "transient", values, {}, march.fields(), tables, unknowns, _NOT_CHECKED
    )
    result.parameters["time_reached"] = reached
    return result


class _Findings:
    """A finished pass's values, with error bars from the pass before."""

    def __init__(self, setup: Setup, march: March) -> None:
        self._setup, self._march, state = setup, march, march.state
        self._history = history = {name: np.array(row) for name, row in state.history.items()}
        self._snapshot = snapshot = march.fields()
        columns = {name: row for name, row in history.items() if np.isfinite(row[-1])}
        times = columns.pop("time")
        self.values = {name: float(row[-1]) for name, row in columns.items()}
        self.values |= march.gauges.peaks(snapshot)
        # Two passes may cross at the end by chance, but hardly at the output time before it too.
        before = int(np.searchsorted(times, state.frames[-2]))
        near = state.frames[-2] > 0.8 * times[-1]
        self.marks = {name: float(row[before]) for name, row in columns.items() if near}
        self.scatter: dict[str, float] = {}
        self._notes: list[str] = []
        if march.settings.average_from is not None:
            self._average(Window(times, march.settings.average_from / setup.problem.scales.time))
        spread = float(np.ptp(snapshot.fields["temperature"]))
        # A value that has decayed, or passes through zero, is judged against its recent past.
        recent = times >= 0.75 * times[-1]
        typical = self.values | {n: float(np.nanmax(np.abs(r[recent]))) for n, r in columns.items()}
        spread = max(spread, 1e-2 * float(np.ptp(setup.problem.prescribed)))
        conducted = max(
            march.gauges.conducted(snapshot), spread * state.grid.gap ** (state.grid.dimension - 2)
        )
        self._sizes = estimate.magnitudes(typical, spread, state.grid.gap, conducted)
        energy = 1e-6 * float(history["kinetic_energy"].max())
        self._sizes["kinetic_energy"] = max(self._sizes["kinetic_energy"], energy)
        self.errors: dict[str, float | None] = {}
        self.misses, self.worst = math.inf, ""
        if state.earlier.get("end") == setup.problem.end:
            self._compare(state.earlier)

    def _average(self, window: Window) -> None:
        late = self._history["time"] > 0
        columns = {
            name: np.where(late, row, row[1])
            for name, row in self._history.items()
            if name not in ("time", "heat_imbalance") and np.isfinite(row[1:]).all()
        }
        found = (
            window.cycles(row, 1e-5) for name, row in columns.items() if name != "heat_storage"
        )
        periodic = [starts for starts in found if starts is not None]
        cycles = None
        if periodic:
            # Symmetric quantities can repeat twice in each period of the flow.
            longest = max(np.diff(starts).mean() for starts in periodic)
            whole = [starts for starts in periodic if np.diff(starts).mean() > 0.9 * longest]
            cycles = min(whole, key=lambda starts: np.ptp(np.diff(starts)))
            self.values["period"] = float(np.diff(cycles).mean())
            self.scatter["period"] = float(np.ptp(np.diff(cycles)))
        for name, row in columns.items():
            average = window.average(row, cycles)
            for statistic, (value, doubt) in vars(average).items():
                self.values[f"{statistic}.{name}"] = value
                self.scatter[f"{statistic}.{name}"] = doubt

    def _compare(self, earlier: dict[str, Any]) -> None:
        setup, walls = self._setup, self._march.gauges.jumps.walls
        averaging, judged = bool(self.scatter), {}
        for name, value in self.values.items():
            statistic, kind, place = split_name(name)
            size = self._sizes[name]
            if statistic == "amplitude.":
                size = self._sizes[name] = max(size, self._sizes[kind + place] / 10)
            change = abs(value - earlier["values"].get(name, math.inf))
            if name in self.marks and name in earlier["marks"]:
                change = max(change, np.nan_to_num(abs(self.marks[name] - earlier["marks"][name])))
            # This pass's own steps leave an error that no comparison need show.
            bar = change + 0.3 * self._march.state.tolerance * size * (name != "rolls")
            scatter = self.scatter.get(name, 0.0)
            known = math.isfinite(bar) and not report.unbounded(name, walls)
            self.errors[name] = bar + scatter if known else None
            # With averages asked for, they are what is promised; two samples of a chaotic
            # flow need agree only to within their scatter.
            if known and (statistic == "mean." or name == "period" or not averaging):
                chance = (
                    0.0 if "period" in self.values else scatter + earlier["scatter"].get(name, 0)
                )
                judged[name] = max(bar - chance, 0.0)
        self.errors["heat_imbalance"] = self.values["heat_imbalance"] + self._march.state.tolerance
        self.misses, self.worst = estimate.shortfall(judged, self._sizes, setup.tolerance)
        if averaging:
            self._judge_window()

    def _judge_window(self) -> None:
        tolerance = self._setup.tolerance
        means = {name: doubt for name, doubt in self.scatter.items() if name.startswith("mean.")}
        excess, name = estimate.shortfall(
            {name: doubt for name, doubt in means.items() if self.errors[name] is not None},
            self._sizes,
            tolerance,
        )
        if excess > 1:
            self._notes.append(
                f"The averaging window, not the solver, limits {report.named(self._setup, name)} "
                f"to {means[name] / self._sizes[name]:.2g} of its size, which its error bar "
                "includes. A later average_from or a longer run narrows it."
            )
        if "period" not in self.values:
            for name, error in self.errors.items():
                swing = self.values.get(f"amplitude.{name}")
                # Once two passes have parted, an instant is anywhere within the swing.
                if error is not None and error > 10 * tolerance * self._sizes[name] and swing:
                    self.errors[name] = max(error, swing)

    def _balanced(self, snapshot: Snapshot) -> bool:
        still = self._history["kinetic_energy"].max() < 1e-10 / snapshot.grid.gap**2
        return bool(still and self._setup.problem.rayleigh and all(layering(self._setup, snapshot)))

    def result(self) -> Result:
        march, arrays = self._march, self._march.state.arrays
        tables = march.gauges.tables(self._snapshot, march.end) | {"history": self._history}
        if arrays["paths"].shape[1]:
            tables["paths"] = report.path_table(arrays["path_times"], arrays["paths"])
        values = dict(self.values)
        if "rolls" in values and values["psi_max"] <= (self.errors.get("psi_max") or 0):
            values["rolls"] = 0
        result = report.result_of(
            self._setup,
            "transient",
            values,
            self.errors,
            self._snapshot,
            tables,
            march.level.unknowns,
            _NOT_CHECKED,
        )
        result.parameters |= {"steps": len(self._history["time"]) - 1, "passes": march.state.number}
        result.parameters |= march.level.linear_work()
        result.warnings += self._notes
        if self._balanced(self._snapshot):
            result.warnings.append(
                "The fluid stayed at rest although it is top-heavy, because nothing disturbed "
                "it. A real fluid may overturn: add a small ripple to [initial] temperature."
            )
        return result
