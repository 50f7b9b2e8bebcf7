"""Where the property laws are positive."""

import math

import numpy as np

from fem_convection.case.expression import Tree, evaluate, variables
from fem_convection.case.problem import Problem
from fem_convection.errors import InputError

# A law that falls to this fraction of its least prescribed value is about to change sign.
_VANISHING = 1e-3


def _laws(problem: Problem) -> dict[str, Tree]:
    tables = ("fluid", "fluid") if problem.scales.dimensional else ("flow", "heat")
    return {
        f"[{tables[0]}] viscosity": problem.viscosity,
        f"[{tables[1]}] conductivity": problem.conductivity,
    }


def _least(law: Tree, points: np.ndarray, temperatures: np.ndarray) -> np.ndarray:
    """The law's least value over `points` at each temperature; -1 where it is undefined."""
    where = points if variables(law) - {"T"} else points[:1]
    values = evaluate(law, where[None], temperature=temperatures[:, None])
    return np.where(np.isfinite(values), values, -1.0).min(axis=1)


def _refusal(problem: Problem, place: str, temperature: float) -> InputError:
    factor, offset, unit = problem.scales.of("temperature")
    return InputError(
        f"{place} is not positive and finite at T = {factor * temperature + offset:.4g}"
        f"{' ' * bool(unit)}{unit}, which this case reaches"
    )


def _limit(law: Tree, points: np.ndarray, start: float, reach: float, least: float) -> float:
    """How far from `start`, in the direction of `reach`, the law can be trusted."""
    temperatures = start + reach * np.geomspace(1e-10, 1e3, 2000)
    values = _least(law, points, temperatures)
    if (values > 0).all():
        return math.copysign(math.inf, reach)
    failure = int(np.argmax(values <= 0))
    # Underflow and overflow far away are no change of sign.
    decayed = failure > 0 and values[failure - 1] < 1e-30 * least
    sound = np.flatnonzero(values[:failure] > (0 if decayed else _VANISHING * least))
    return float(temperatures[sound[-1]]) if len(sound) else start - 1e-12 * reach


def positive_range(problem: Problem, points: np.ndarray) -> tuple[float, float]:
    """The widest range of T, around the prescribed one, on which both laws are positive."""
    low, high = problem.prescribed
    reach = max(high - low, 1.0)
    lowest, highest = -math.inf, math.inf
    for place, law in _laws(problem).items():
        temperatures = np.linspace(low, high, 1001)
        values = _least(law, points, temperatures)
        if values.min() <= 0:
            raise _refusal(problem, place, temperatures[np.argmax(values <= 0)])
        lowest = max(lowest, _limit(law, points, low, -reach, values.min()))
        highest = min(highest, _limit(law, points, high, reach, values.min()))
    return lowest, highest


def check_reached(problem: Problem, points: np.ndarray, coldest: float, hottest: float) -> None:
    """Refuse a solution whose temperatures leave the range where the laws hold."""
    low, high = problem.prescribed
    reach = max(high - low, 1.0)
    # Discrete solutions overshoot a prescribed temperature a little.
    slack = 0.02 * (hottest - coldest)
    for edge, start, reached, sign in (
        (problem.law_range[0], low, coldest, -1),
        (problem.law_range[1], high, hottest, 1),
    ):
        if sign * (reached - edge) > (slack if abs(edge - start) < slack else 0):
            beyond = edge + sign * np.geomspace(1e-9, 1, 400) * max(reach, abs(edge))
            failures = {
                place: np.flatnonzero(_least(law, points, beyond) <= 0)
                for place, law in _laws(problem).items()
            }
            first, place = min((bad[0], place) for place, bad in failures.items() if len(bad))
            raise _refusal(problem, place, beyond[first])
