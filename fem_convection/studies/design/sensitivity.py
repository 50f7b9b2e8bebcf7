"""The slopes of some quantities by the parameters of a case, held to its tolerance."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fem_convection.adapt import tuning
from fem_convection.adapt.solution import Solution
from fem_convection.adapt.stabilised_refinement import StabilisedRefinement
from fem_convection.case.schema import Case
from fem_convection.case.varied import Varied, parameters_of, varied
from fem_convection.discrete.discretisation import Discretisation
from fem_convection.errors import InputError, NotSolvedError
from fem_convection.postprocess import report
from fem_convection.postprocess.result import Result
from fem_convection.postprocess.warnings.openings import SLOPES_NOT_IN_BARS
from fem_convection.setup.goal import goal_of
from fem_convection.setup.setup import Options, Setup, prepare
from fem_convection.studies.design.points import Point, Points
from fem_convection.studies.design.slopes.bars import NoSlopeError, Slopes
from fem_convection.studies.design.slopes.measures import REFERENCE
from fem_convection.studies.design.slopes.orders import Orders, own_names, steady_differences
from fem_convection.studies.design.slopes.point import refusal
from fem_convection.studies.design.verdicts import judge_in_turn

_MOST_RUNS = 3  # in time, each at a tighter tolerance
_KINK = 3.0  # sides that differ by this many times the rest of the bar are told of


def slope_name(quantity: str, parameter: str) -> str:
    return f"d({quantity})/d({parameter})"


def _allowed(setup: Setup, names: Sequence[str], tolerance: float) -> np.ndarray:
    """The relative error of each quantity's slopes. Values at points are held more loosely."""
    loose = max(tuning.POINT_LOOSENING * tolerance, np.sqrt(tolerance) / tuning.POINT_LOOSENING)
    declared = (setup.model.quantity(name) for name in names)
    return np.array([loose if each and each.pointwise else tolerance for each in declared])


def _shortfall(found: Sequence[Slopes], allowed: np.ndarray) -> tuple[float, int, int]:
    """By what factor the worst slope misses the tolerance, with its quantity and parameter."""
    ratios = [(each.discretisation / each.sizes)[: len(allowed)] / allowed for each in found]
    table = np.nan_to_num(np.transpose(ratios), posinf=0.0)
    quantity, parameter = np.unravel_index(table.argmax(), table.shape)
    return float(table.max()), int(quantity), int(parameter)


class _HoldingSlopes(Orders):
    """Goes on until the slopes meet the tolerance too."""

    def __init__(self, setup: Setup, case: Case, of: list[str], by: Sequence[Varied]) -> None:
        super().__init__(setup)
        self._case, self._of, self._by = case, of, by

    def solved(self, discrete: Discretisation, guess: np.ndarray) -> Solution | None:
        if (solution := super().solved(discrete, guess)) is None:
            return None
        setup, values = self.setup, solution.values
        if not self._of:
            self._of += [report.named(setup, n) for n in setup.goal.leading(setup.model, values)]
        names = [n for n in own_names(setup, solution, self._of) if n in values and not refusal(n)]
        if len(self._of) <= len(self._by) and not setup.preliminary:
            # Newton's factors are still there.
            for name in names + [REFERENCE] * self.around(self._case).follows_temperatures:
                self.level(solution).adjoint(name)
        return solution

    def _judge(self) -> float | None:
        ratio, setup = super()._judge(), self.setup
        if ratio is None or ratio > 1 or setup.preliminary or self.best is None:
            return ratio
        chosen, errors, _, _ = self.best
        names = own_names(setup, chosen, self._of)
        if not names or any(map(refusal, names)):
            return ratio
        # If nothing finer can be had, these are still the answer.
        self._enough = list(self.solutions), self.best
        around, count = self.around(self._case), len(self._by)
        differences = steady_differences(around, [self], self._of, count, bars=True)
        setup.say(f"slopes on {chosen.discrete.unknowns:,} unknowns")
        found = []
        for each in self._by:
            with suppress(NoSlopeError):  # it is told of at the end
                found.append(differences.one_side(each, bars=True))
        if not found:
            return ratio
        missed, worst, _ = _shortfall(found, _allowed(setup, names, setup.tolerance))
        if missed <= 1:
            return ratio
        self.best = chosen, errors, missed, names[worst]
        return missed


class _StabilisedHoldingSlopes(_HoldingSlopes, StabilisedRefinement):
    pass


def _check_names(case: Case, options: Options, of: Sequence[str]) -> list[str]:
    """The quantities as the case spells them. An unknown one is refused before any solve."""
    for reason in filter(None, map(refusal, of)):
        raise InputError(reason)
    if not of or case.solver.settle:
        return list(of)
    setup = prepare(case, options)
    try:
        goal = goal_of(setup.case.replace({"solver.goal": list(of)}), setup.model, setup.grid)
    except InputError as error:
        if "no tolerance can hold" in str(error):
            return list(of)
        raise InputError(str(error).removeprefix("[solver] goal: ")) from None
    return [goal.shown(name) for name in goal.names] or list(of)


def sensitivity(
    case: Case, options: Options, of: Sequence[str] = (), by: Sequence[str] | None = None
) -> Result:
    """Solve a case, and add the quantities "d(Q)/d(P)" in SI.

    Args:
        of: The quantities Q. By default the goal, or else the main result.
        by: The parameters or keys P. By default every parameter that follows from no other.

    Raises:
        NotSolvedError: The case or a slope missed the tolerance. Its result has what was found.
    """
    parameters = [varied(case, name) for name in dict.fromkeys(by or ())] or parameters_of(case)
    if not parameters:
        raise InputError(
            "this case has no [parameters] to take slopes by. Add some, or name keys such as ra"
        )
    names = list(dict.fromkeys(_check_names(case, options, of)))

    def refine(setup: Setup, _: bool) -> Orders:
        kind = _StabilisedHoldingSlopes if setup.model.declaration.relaxation else _HoldingSlopes
        return kind(setup, case, names, parameters)

    points = Points(options, refine)
    try:
        point, unsolved = points.solve(case), None
    except NotSolvedError as error:
        if points.nearest is None or options.course.interrupted:
            raise
        point, unsolved = points.nearest, str(error)
    setup = point.setup
    names = names or _main(point)
    allowed = _allowed(setup, names, setup.tolerance)
    notes: list[str] = []
    try:
        parameters = parameters if by else _usable(point, names, parameters, notes)
        point, found = _held(points, point, names, parameters, allowed)
    except NotSolvedError as error:
        raise report.failure(point.result, str(error)) from None
    finally:
        point.release()
    judge_in_turn(options, point, point.judge)
    result = _with_slopes(point, names, parameters, found, allowed)
    result.warnings += notes
    result.case = report.resolved_case(setup)
    result.parameters["tolerance"] = setup.tolerance
    if unsolved is not None:
        raise NotSolvedError(unsolved, result)
    missed, quantity, parameter = _shortfall(found, allowed)
    if missed > 1:
        raise report.failure(
            result,
            f"the error in {slope_name(names[quantity], parameters[parameter].name)} is "
            f"{missed:.3g} times what the tolerance allows. Try a looser --tol.",
        )
    return result


def _main(point: Point) -> list[str]:
    values = {name: each.value for name, each in point.result.quantities.items()}
    if not (names := point.setup.goal.leading(point.setup.model, values)):
        raise InputError(f"name a quantity to take the slopes of: {', '.join(point.sloped)}")
    return names


def _usable(point: Point, of: Sequence[str], by: list[Varied], notes: list[str]) -> list[Varied]:
    """The parameters that have slopes. One such as a count of fins must not cost the others."""
    try:
        point.detailed(of, by, bars=False)
    except NoSlopeError as error:
        if len(by) == 1:
            raise
        notes.append(f"T{str(error)[1:]}.")
        return _usable(point, of, [each for each in by if each is not error.varied], notes)
    return by


def _held(
    points: Points, point: Point, of: Sequence[str], by: Sequence[Varied], allowed: np.ndarray
) -> tuple[Point, list[Slopes]]:
    """The slopes. A steady run has held them already, and one in time is made again if need be."""
    found = point.detailed(of, by)
    for _ in range(_MOST_RUNS - 1 if point.setup.problem.end is not None else 0):
        if (missed := _shortfall(found, allowed)[0]) <= 1:
            break
        point.setup.remark("the slopes miss the tolerance, so the run is made again more finely")
        tighter = point.setup.tolerance / min(2 * missed, 10)
        try:
            finer = points.solve(point.case.replace({"solver.tolerance": tighter}))
            point, found = finer, finer.detailed(of, by)
        except NotSolvedError:
            break
    return point, found


def _with_slopes(
    point: Point,
    of: Sequence[str],
    by: Sequence[Varied],
    found: Sequence[Slopes],
    allowed: np.ndarray,
) -> Result:
    table, warnings = point.tabled(of, by, found), list(point.result.warnings)
    for row, name in enumerate(of):
        for each, slopes in zip(by, found, strict=True):
            slope, shown = table[name, each.name], slope_name(name, each.name)
            rest = slopes.discretisation[row] + slopes.others[row]
            if not np.isfinite(slope.value):
                del table[name, each.name]
                warnings.append(f"There is no {shown}, since {name} ends when {each.name} changes.")
            elif slopes.spread[row] > max(_KINK * rest, allowed[row] * slopes.sizes[row]):
                warnings.append(
                    f"{name} has a kink here, as a maximum has when it sits in two places: its "
                    f"slope differs as {each.name} rises or falls. The bar of {shown} covers both."
                )
            elif slopes.others[row] > allowed[row] * slopes.sizes[row]:
                warnings.append(
                    f"The bar of {shown} is wider than the tolerance, because of errors that no "
                    "mesh lessens: in a fluid's properties, in view factors, or of rounding."
                )
    if point.case.geometry.surround is not None and point.setup.problem.end is None:
        warnings.append(SLOPES_NOT_IN_BARS)
    quantities = point.result.quantities | {slope_name(*key): each for key, each in table.items()}
    return replace(point.result, study="sensitivity", quantities=quantities, warnings=warnings)
