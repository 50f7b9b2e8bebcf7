"""Passes through time for a case with a front: each on a finer mesh, and three give the bars."""

import math
from typing import Any

import numpy as np

from fem_convection.adapt import cost, front_meshes
from fem_convection.case.words import split_name
from fem_convection.errors import NotSolvedError
from fem_convection.mesh.grid import Grid
from fem_convection.model.front import resolution
from fem_convection.model.names import EVENTS, LIQUID_FRACTION, STORED_ENERGY
from fem_convection.model.nodal_phases import inertia_share
from fem_convection.postprocess import report
from fem_convection.postprocess.result import Result
from fem_convection.setup.setup import Setup
from fem_convection.studies.transient import front_course, nodal_integration
from fem_convection.studies.transient.time_error import TimeErrorEstimate, comparable
from fem_convection.studies.transient.time_integration import TimeIntegration
from fem_convection.studies.transient.time_state import IntegrationState, Recorder

# The steps' tolerance is this over the square of the resolution, and at most the second. By trial.
_STEP_TOLERANCE, _LOOSEST_STEPS = 1.0, 3e-3
# With no tolerance given, no pass follows one whose steps times unknowns are beyond this. That
# one takes about half a minute.
_MUCH_WORK = 4e5
_MOST_PASSES = 14
# A semi-implicit step costs about this share of an implicit one.
_SHORT_STEP = 1 / 500
# Semi-implicit steps take over if the flow passes between these many of the nodes' spacings in
# each implicit step of the first pass. Below, they would be short for the front's sake alone.
_SLOW_FLOW, _FAST_FLOW = 10.0, 400.0
# They follow a melt's swirls, which differ from mesh to mesh, so passes may agree by chance. This
# is then the least bar, over the resolution. Gallium moved by 0.56 after two such passes.
_LEAST_WITH_SWIRLS = 1.2
# A wall's flow ripples as the front crosses the cells, so passes are compared at all these shares
# of the run.
_LATE = np.linspace(0.85, 1, 7)


def _pass(
    grid: Grid, order: int, interval: float, number: int = 1, earlier: dict[str, Any] | None = None
) -> IntegrationState:
    tolerance = min(_STEP_TOLERANCE / resolution(grid, order) ** 2, _LOOSEST_STEPS)
    return IntegrationState(grid, order, tolerance, interval, number, earlier=earlier or {})


def first_pass(setup: Setup, interval: float) -> IntegrationState:
    grid, order = front_meshes.first_grid(setup), front_meshes.first_order(setup)
    return _pass(grid, order, interval, earlier={"until": _until(setup)})


def _until(setup: Setup) -> str | None:
    return setup.case.time.until if setup.case.time else None


def ends_elsewhere(setup: Setup, state: IntegrationState) -> bool:
    """Whether a stored pass was on its way to another end than the case now asks for.

    Its cells are then drawn to where the front had been, and the passes before give it no bars.
    """
    until = _until(setup)
    moved = state.number > 1 and not comparable(setup, state.earlier)
    return moved or state.earlier.get("until", until) != until


def _is_nodal(state: IntegrationState) -> bool:
    return bool(state.earlier.get("nodal"))


def _swirls(setup: Setup) -> float:
    return inertia_share(setup.model.motion.effective_rayleigh, setup.model.motion.prandtl)


def integration_of(setup: Setup, state: IntegrationState, recorder: Recorder) -> TimeIntegration:
    kind = nodal_integration.NodalIntegration if _is_nodal(state) else TimeIntegration
    return kind(setup, state, recorder)


def _finer(setup: Setup, state: IntegrationState, nodal: bool = False) -> tuple[Grid, int]:
    partition, indicator = state.indicator()
    swept = state.by_cell["swept"] > 0
    return front_meshes.next_level(setup, partition, state.order, indicator, swept, nodal)


def again(setup: Setup, state: IntegrationState) -> IntegrationState | None:
    """The same pass on a finer mesh, after it has broken down; None if there is to be none."""
    if _is_nodal(state):  # implicit steps are surer, and start their own three passes
        earlier = state.earlier | {"nodal": False, "levels": []}
        return _pass(state.grid, state.order, state.interval, state.number, earlier)
    if not setup.adaptive or state.regrids >= 3:
        return None
    grid, order = _finer(setup, state)
    if cost.shortage(setup, grid, order) is not None:
        return None
    finer = _pass(grid, order, state.interval, state.number, state.earlier)
    finer.regrids = state.regrids + 1
    return finer


def next_pass(
    setup: Setup, state: IntegrationState, estimated: TimeErrorEstimate
) -> IntegrationState:
    if state.number >= _MOST_PASSES:
        raise NotSolvedError(
            f"after {state.number} passes the error in {report.named(setup, estimated.worst)} is "
            f"{estimated.error_ratio:.3g} times what the tolerance allows. Try a looser --tol"
        )
    time, interval = setup.case.time, state.interval
    if time is not None and time.until is not None and time.output_interval is None:
        interval = min(interval, state.history["time"][-1] / 20)
    earlier = estimated.for_next_pass()
    passed = float(state.arrays.get("courant", [0.0])[0]) / len(state.history["time"])
    assert isinstance(estimated, FrontErrorEstimate)
    if state.number == 1 and _SLOW_FLOW < passed < _FAST_FLOW and estimated.may_go_nodal:
        # Their errors are of another kind, so the first pass has no part in their bars.
        earlier |= {"nodal": True, "levels": []}
        if not _swirls(setup):  # which the first mesh would not hold
            return _pass(state.grid, state.order, interval, state.number + 1, earlier)
    return _pass(*_finer(setup, state, earlier["nodal"]), interval, state.number + 1, earlier)


class FrontErrorEstimate(TimeErrorEstimate):
    """A finished pass's values, with error bars from the two before."""

    def __init__(self, setup: Setup, integration: TimeIntegration) -> None:
        state = integration.state
        self._events = {
            name: found
            for word, name in EVENTS.items()
            if (found := front_course.event(state.history, word)) is not None
        }
        self._levels = state.earlier.get("levels", []) if comparable(setup, state.earlier) else []
        super().__init__(setup, integration)
        order = setup.case.solver.order or math.inf
        enough = len(self._levels) > 1 or (not setup.adaptive and state.order >= order)
        free = setup.case.solver.tolerance is None and self._work > _MUCH_WORK
        if not enough or any(self.errors.get(name) is None for name in self._events):
            self.error_ratio = math.inf
        elif free and 1 < self.error_ratio <= front_meshes.LOOSEST / setup.tolerance:
            self._tolerance_met, self.error_ratio = self.error_ratio * setup.tolerance, 1.0

    @property
    def _work(self) -> float:
        return super()._work * (_SHORT_STEP if _is_nodal(self._integration.state) else 1.0)

    @property
    def may_go_nodal(self) -> bool:
        return nodal_integration.suits(self._integration) and not self._at_rest

    @property
    def _at_rest(self) -> bool:
        """Whether the front has stopped by the end."""
        return bool(np.ptp(self._level()["late"][LIQUID_FRACTION]) <= 1e-4)

    def _more_values(self) -> dict[str, float]:
        return {name: time for name, (time, _) in self._events.items()}

    def _level(self) -> dict[str, Any]:
        """Each value, after those that it had shortly before the end."""
        state, times = self._integration.state, self._history["time"]
        late = {name: [value] for name, value in self.values.items()}
        for name in late.keys() & self._history.keys():
            if np.isfinite(row := np.interp(_LATE * times[-1], times, self._history[name])).all():
                late[name] = row.tolist()
        return {"nodes": resolution(state.grid, state.order), "late": late}

    def _parted(self, earlier: dict[str, Any]) -> dict[str, float]:
        """Not the mere change from the pass before, but all that finer passes would add."""
        if not self._levels:
            return {}
        levels, bars = [*self._levels, self._level()], {}
        least = _LEAST_WITH_SWIRLS * _swirls(self._setup) * _is_nodal(self._integration.state)
        for name in self.values:
            known = [each for each in levels if name in each["late"]]
            if len(known) < 2:
                bars[name] = math.inf
                continue
            rows = zip(*(each["late"][name][::-1] for each in known), strict=False)
            nodes = [each["nodes"] for each in known]
            found = [front_meshes.bar(values, nodes) for values in rows]
            bar = max(found[0], float(np.sqrt(np.mean(np.square(found)))))
            size = self._sizes[name]
            bars[name] = front_meshes.at_least(self._setup, nodes[-1], bar, size, least)
            bars[name] += self._events.get(name, (0.0, 0.0))[1]
        if "rolls" in bars:
            bars["rolls"] = abs(self.values["rolls"] - earlier["values"].get("rolls", math.inf))
        return bars

    def _compare(self, earlier: dict[str, Any]) -> None:
        # What has melted or frozen is judged against the most that has.
        for name in self.values:
            if split_name(name)[:2] in (("", LIQUID_FRACTION), ("", STORED_ENERGY)):
                self._sizes[name] = max(float(np.ptp(self._history[name])), 1e-9)
        super()._compare(earlier)

    def _swings_if_parted(self, changes: dict[str, float]) -> dict[str, float]:
        return {}  # the bars hold the differences over the last part of the run

    def _growing_mode(self) -> complex | None:
        # A front that still moves leaves no state to judge.
        judged = self._at_rest and not _is_nodal(self._integration.state)
        return super()._growing_mode() if judged else None

    def _main(self) -> dict[str, float]:
        names = [] if self._setup.goal.everything else front_meshes.main_names(self.values)
        return dict.fromkeys(names, self._setup.tolerance)

    def for_next_pass(self) -> dict[str, Any]:
        levels, nodal = [*self._levels[-1:], self._level()], _is_nodal(self._integration.state)
        own = {"levels": levels, "nodal": nodal, "until": _until(self._setup)}
        return super().for_next_pass() | own

    def result(self) -> Result:
        result, setup = super().result(), self._setup
        if self._tolerance_met > setup.tolerance:
            front_meshes.stop_early(result, setup.tolerance, self._tolerance_met)
        for word, name in EVENTS.items():
            asked = self._integration.settings.until == word or name in setup.goal.names
            if asked and name not in self.values:
                result.warnings.append(
                    f"Not all has {word} by [time] end, so there is no {name}: the liquid fraction "
                    f"is then {self.values[LIQUID_FRACTION]:.3g}."
                )
        return result
