"""One run with a real fluid, and the temperatures at which it asks for the properties."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_convection.case.fluids.fluids import PROPERTIES, Basis, RealFluid
from fem_convection.case.fluids.gas import compressed, pressure_effect
from fem_convection.case.words import split_name
from fem_convection.model.names import PRESSURE_RATIO
from fem_convection.postprocess import peaks
from fem_convection.postprocess.result import Result
from fem_convection.setup.setup import Setup

# A run has settled if, over this last share of its time, its mean temperatures move by less
# than this share of the final span of temperature.
_LAST_PART = 0.1
_SETTLED = 0.01


@dataclass(frozen=True)
class PropertyRun:
    """A result, the fluid that it was solved with, and the basis that its temperatures ask for."""

    result: Result
    fluid: RealFluid
    wanted: Basis
    # The uncertainty of the wanted reference temperature.
    uncertainty: float = 0.0
    # The least and the greatest pressure of a gas, over the given one.
    pressures: tuple[float, float] = (1.0, 1.0)
    # Whether the equations follow every law exactly, so that only Nu has the reference in it.
    exact: bool = False

    @property
    def mismatch(self) -> float:
        return self.wanted.reference - self.fluid.basis.reference

    @cached_property
    def misfit(self) -> float:
        """The relative error of the laws: of their fit, and of the pressure they were taken at."""
        return self.fluid.misfit + max(map(self.pressure_effect, self.pressures))

    def pressure_effect(self, ratio: float) -> float:
        return pressure_effect(self.fluid.material, self.fluid.basis, ratio)

    @property
    def covered(self) -> bool:
        """Whether the laws were fitted over all the temperatures reached."""
        material = self.fluid.material
        low, high = material.fitted_range(self.fluid.basis)
        coldest, hottest = map(material.within, (self.wanted.coldest, self.wanted.hottest))
        return self.exact or not material.has_range or low <= coldest <= hottest <= high

    def change(self, shift: float) -> float:
        """The relative change of the properties if the reference temperature moves by `shift`."""
        basis, total = self.fluid.basis, 0.0
        temperatures = [basis.reference, basis.reference + shift, basis.coldest, basis.hottest]
        for key in ("conductivity",) if self.exact else PROPERTIES:
            if key == "heat_capacity" and self.fluid.material.capacity_law is not None:
                continue  # the equations follow it, and its reference value is only their unit
            values = self.fluid.material.values(key, np.array(temperatures))
            # The expansion may pass through zero.
            size = np.nanmax(np.abs(values)) if key == "expansion" else values[0]
            total += abs(values[1] - values[0]) / size if size else 0.0
        return float(total)

    def refuse_other_phase(self, share: float) -> None:
        """Raise if the flow leaves its phase by more than this share of its span."""
        coldest, hottest = self.wanted.coldest, self.wanted.hottest
        coldest = max(coldest, self.fluid.material.melts_at)
        if (phase := compressed(self.fluid.material, self.pressures[1]).phase) is not None:
            phase.refuse_beyond(coldest, hottest, share * (hottest - coldest), "the flow reaches")


def fluid_of(setup: Setup) -> RealFluid:
    assert setup.problem.fluid is not None
    return setup.problem.fluid


def _extremes(result: Result, floor: float, coarse: bool) -> tuple[float, float, float] | None:
    """The lowest and highest temperature of the result's fluid, and their summed uncertainty.

    Nothing is colder than `floor`. On a `coarse` mesh the fluid overshoots the highest of all.
    """
    snapshot, peak = result._snapshot, result.quantities.get("t_max")
    if snapshot is None:
        return None
    # The last instant of a flow that has settled is no better than any other.
    name = "mean.temperature" if "mean.temperature" in snapshot.fields else "temperature"
    partition, wet = snapshot.partition, snapshot.part.fluid
    if partition.total(float(np.sum(~np.isfinite(snapshot.fields[name])))):
        return None
    least, most = partition.extremes(snapshot.fields[name][wet])
    low = min(-peaks.largest(snapshot, name, -1.0, wet), least)
    high = most if peak is None else peak.value
    if not snapshot.grid.fluid.all():
        high = min(peaks.largest(snapshot, name, 1.0, wet), high if coarse else np.inf)
    # The lowest has no error bar, but is known far better than the nodes alone would give it.
    uncertainty = (max(least, floor) - max(low, floor)) / 4 + (peak.error or 0.0 if peak else 0.0)
    return low, max(low, high), uncertainty


def _settled(result: Result, span: float, whole_span: float) -> bool:
    """Whether a run in time has come to a steady state that is not uniform, or has settled."""
    if result.regime is not None:
        return True
    history = result.tables.get("history")
    if history is None or span < 1e-3 * whole_span:
        return False
    times = history["time"]
    first = max(int(np.searchsorted(times, (1 - _LAST_PART) * times[-1], "right")) - 1, 0)
    return all(
        np.ptp(column[first:]) <= _SETTLED * span
        for name, column in history.items()
        if split_name(name)[1] in ("t_mean", "mean_temperature")
    )


def measured_run(setup: Setup, result: Result) -> PropertyRun:
    """The result, with the basis that the temperatures which it reached ask for."""
    fluid, problem = fluid_of(setup), setup.problem
    assert setup.case.fluid is not None
    low, high = problem.scales.origin + problem.scales.temperature * np.array(problem.prescribed)
    if (extremes := _extremes(result, -np.inf if fluid.cooled else low, setup.coarse)) is None:
        return PropertyRun(result, fluid, fluid.basis)
    final, uncertainty = extremes[:2], extremes[2] / 2
    key = "fluid_temperature_reached" if setup.grid.solids else "temperature_reached"
    reached = result.parameters.get(key, final)
    whole = min(reached[0], final[0]), max(reached[1], final[1])
    if fluid.wall_range is not None:
        final, whole = fluid.wall_range, (low, high)
    elif not fluid.cooled:
        # By the maximum principle, anything beyond these is the overshoot of a sharp corner.
        limits = low, high if setup.model.temperature.bounded else np.inf
        final, whole = (tuple(np.clip(each, *limits)) for each in (final, whole))
    steady = problem.end is None or _settled(result, final[1] - final[0], whole[1] - whole[0])
    middle = sum(map(fluid.material.within, final if steady else whole)) / 2
    given = setup.case.fluid.reference_temperature
    wanted = Basis(float(whole[0]), float(whole[1]), given or float(middle), fluid.basis.height)
    uncertainty = uncertainty if given is None and fluid.wall_range is None else 0.0
    pressures = _pressures(setup, result)
    wanted = replace(wanted, pressure=sum(pressures) / 2)
    exact = follows_every_law(setup)
    return PropertyRun(result, fluid, *setup.comm.bcast((wanted, uncertainty, pressures, exact)))


def follows_every_law(setup: Setup) -> bool:
    """Whether the reference temperature gives the equations nothing but their units."""
    material = fluid_of(setup).material
    # The pressure is then worked out from the heat capacity at the reference.
    pinned = setup.case.flow.heat_capacity_ratio is not None and material.capacity_law is not None
    return setup.model.density is not None and material.ideal and not (material.phase or pinned)


def _pressures(setup: Setup, result: Result) -> tuple[float, float]:
    """The range of a closed gas's pressure over the given one, in time and among its cavities."""
    values = {name: np.array([each.value]) for name, each in result.quantities.items()}
    if result.regime is None:
        values |= result.tables.get("history", {})
    kinds = {name: split_name(name)[:2] for name in values}
    found = [values[name] for name, kind in kinds.items() if kind == ("", PRESSURE_RATIO)]
    found += [values[name] for name, kind in kinds.items() if kind == ("mean.", PRESSURE_RATIO)]
    if not found or setup.model.motion.through.openings:
        found.append(np.ones(1))
    return float(min(map(np.min, found))), float(max(map(np.max, found)))


def reference_shift(run: PropertyRun, other: PropertyRun) -> float:
    return run.fluid.basis.reference - other.fluid.basis.reference
