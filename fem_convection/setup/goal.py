"""The goal of a run: the quantities that the tolerance holds."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

from fem_convection.case.expression import variables
from fem_convection.case.schema import Case
from fem_convection.case.tables import ALL
from fem_convection.case.words import mass_name, split_name
from fem_convection.errors import InputError, suggestion
from fem_convection.mesh.grid import Grid
from fem_convection.model.declaration import Accuracy
from fem_convection.model.model import Model
from fem_convection.model.names import EVENTS, LIQUID_FRACTION, U_VALUE
from fem_convection.model.quantity_names import quantity_names
from fem_convection.model.surfaces import EXCESS, coefficient_name, coefficient_parts

# A temperature that is near the given one by chance is held to this share of the whole range.
_LEAST_RISE = 0.1
_PERIOD = "period"


@dataclass(frozen=True)
class Goal:
    """With no `names`, the tolerance holds each quantity as its `Accuracy` says.

    Attributes:
        names: Those that the user chose, in the words of heat transfer. Only they are held.
        everything: Whether the user asked for "all", so that no default may hold fewer.
        settling: Whether a quantity and its mean are the same thing, as they are with `settle`.
        mass: Whether the user speaks of mass transfer.
        parts: For an h, the flow and the difference, which are held where it is not measured.
    """

    names: tuple[str, ...] = ()
    everything: bool = False
    settling: bool = False
    mass: bool = False
    parts: Mapping[str, list[str]] = field(default_factory=dict)

    def holds(self, name: str) -> bool:
        """Whether the user chose this quantity, or one that is in proportion to it."""
        return bool(self.among([name]))

    def among(self, names: Collection[str]) -> list[str]:
        """The goal's quantities, by the names that they have here."""
        return [name for goal in self.names for name in self._found(goal, names)]

    def lacking(self, names: Collection[str]) -> list[str]:
        """The goal's quantities that none of these names stands for."""
        return [goal for goal in self.names if not self._found(goal, names)]

    def _found(self, goal: str, names: Collection[str]) -> list[str]:
        own = [name for name in names if self._plain(name) == self._plain(goal)]
        parts = [self._plain(each) for each in self.parts.get(goal, ())]
        return own or [name for name in names if self._plain(name) in parts]

    def leading(self, model: Model, values: Mapping[str, float]) -> list[str]:
        """What to show while a run goes on: the goal, or else the likeliest to be of interest."""
        if self.names:
            return self.among(values)
        if events := [name for name in EVENTS.values() if name in values]:
            return events
        values = {n: v for n, v in values.items() if not ((q := model.quantity(n)) and q.as_goal)}
        if model.declaration.fronts and LIQUID_FRACTION in values:
            return [LIQUID_FRACTION]
        heated = values.get("heat_source") or values.get("mean.heat_source")
        real = model.unit("heat_flow").text
        for kind in ("t_max" if heated else "", "" if real else "nusselt", "heat_flow"):
            if names := [n for n in values if split_name(n)[:2] in (("", kind), ("mean.", kind))]:
                # The last of those that are about equal, so that rounding does not choose.
                top = max(abs(values[name]) for name in names)
                return [name for name in names if abs(values[name]) >= 0.9 * top][-1:]
        return []

    def refuse_missing(self, names: Collection[str]) -> None:
        """Some quantities depend on the solution, so a study looks again at those it measures."""
        for goal in self.lacking(names):
            raise _unknown(self.shown(goal), list(map(self.shown, names)))

    def shown(self, name: str) -> str:
        return mass_name(name) if self.mass else name

    def sizes(
        self, model: Model, values: Mapping[str, float], sizes: Mapping[str, float]
    ) -> dict[str, float]:
        """`sizes`, in which a temperature of the goal has its rise over the lowest given one."""
        rises = {}
        for name in self.among([name for name in values if name in sizes]):
            statistic, kind, _ = split_name(name)
            if (declared := model.quantity(name)) and declared.formula is not None:
                # Its size is that of its inputs, of which it may be a small difference.
                rises[name] = min(max(abs(values[name]), _LEAST_RISE**2 * sizes[name]), sizes[name])
            for scalar in model.scalars if statistic != "amplitude." else ():
                if kind in map(scalar.named, _LEVELS):
                    rise = abs(values[name] - scalar.prescribed[0])
                    rises[name] = max(rise, _LEAST_RISE * sizes[name])
                elif kind == scalar.named(EXCESS):
                    rises[name] = max(abs(values[name]), _LEAST_RISE**2 * sizes[name])
        return {**sizes, **rises}

    def _plain(self, name: str) -> str:
        statistic, kind, place = split_name(name)
        statistic = "" if self.settling and statistic == "mean." else statistic
        return statistic + ("heat_flow" if kind == U_VALUE else kind) + place


_LEVELS = ("{name}", "mean_{name}", "{t}_max", "{t}_min", "{t}_mean", "bulk_{name}", "outer_{name}")


def goal_of(case: Case, model: Model, grid: Grid) -> Goal:
    """The case's goal, refused if the case has no such quantity."""
    given, mass = case.solver.goal or (), case.transfer == "mass"
    settling = bool(case.solver.settle or (case.time is not None and case.time.settled))
    if not given or given == (ALL,):
        return Goal((), bool(given), settling, mass)
    plain = list(
        dict.fromkeys(quantity_names(case, model.declaration, model.scalars, model.motion))
    )
    known = list(plain)
    if settling or (case.time is not None and case.time.average_from is not None):
        known += [word + name for word in ("mean.", "amplitude.") for name in plain] + [_PERIOD]
    spelt = {mass_name(name) if mass else name: name for name in known}
    names = []
    for name in given:
        alike = [each for each in spelt if each.casefold() == name.casefold()]
        if name not in spelt and len(alike) != 1:
            if name.partition(".")[2] in spelt or name == _PERIOD:
                raise InputError(
                    f'[solver] goal: "{name}" needs --settle, or a run in time with [time] '
                    "average_from"
                )
            raise _unknown(name, list(spelt))
        if settling and name.startswith("amplitude."):
            raise InputError(f'[solver] goal: --settle holds means, and cannot hold "{name}"')
        names.append(spelt[name if name in spelt else alike[0]])
        declared = model.quantity(names[-1])
        if declared and declared.accuracy is Accuracy.FREE and not declared.as_goal:
            raise InputError(f'[solver] goal: no tolerance can hold "{name}". Choose another')
    return Goal(tuple(dict.fromkeys(names)), False, settling, mass, dict(_parts(model, names)))


def _parts(model: Model, names: list[str]) -> Iterator[tuple[str, list[str]]]:
    for name, (statistic, kind, place) in zip(names, map(split_name, names), strict=True):
        if (declared := model.quantity(name)) and declared.late:
            yield name, sorted(_inputs(model, name))
        for scalar in (each for each in model.scalars if kind == coefficient_name(each)):
            yield (
                name,
                [statistic + n for n in coefficient_parts(scalar, place[1:], model.quantity)],
            )


def _inputs(model: Model, name: str) -> set[str]:
    """The quantities of a study that a late result follows from."""
    if not (declared := model.quantity(name)) or not declared.late:
        return {name}
    return set().union(*(_inputs(model, each) for each in variables(declared.formula)))


def _unknown(name: str, known: list[str]) -> InputError:
    kind = split_name(name)[1]
    kin = [each for each in known if split_name(each)[:2] == split_name(name)[:2]]
    kinds = dict.fromkeys(split_name(each)[1] for each in known)
    listed = f"Its {kind} results: {', '.join(kin)}" if kin else f"Its kinds: {', '.join(kinds)}"
    hint = suggestion(name, kin) or suggestion(name, known)
    return InputError(f'[solver] goal: this case has no result "{name}".{hint} {listed}.')
