"""Whether a plane or axisymmetric flow is stable to disturbances that leave its plane."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from fem_convection.adapt import tuning
from fem_convection.adapt.solution import Solution
from fem_convection.course import StoppedError
from fem_convection.errors import NotSolvedError
from fem_convection.mesh.grid import Grid
from fem_convection.out_of_memory import as_not_solved
from fem_convection.postprocess.result import Stability, ThirdDimension
from fem_convection.setup.setup import Setup
from fem_convection.studies.stability.rates import frequency_scale, is_slow
from fem_convection.studies.stability.stability import growth_accuracy, richly_meshed
from fem_convection.studies.stability.wave_search import Wave, contenders, humps, summit
from fem_convection.studies.stability.waves import Waves, feels_radiation

# In shares of a wave's damping by diffusion: the error that the scan's order may have in a hump's
# growth rate, and the change in it beyond which the top of the hump is sought again.
_DOUBT, _MOVED = 0.25, 0.02
_HIGHEST_ORDER = 9


def judge_waves(
    setup: Setup, solutions: Sequence[Solution], plane: Stability, lean_rates: Sequence[float] = ()
) -> ThirdDimension:
    """The verdict on the flow that `solutions` hold at rising order, given that in its plane.

    `lean_rates` has the plane's growth rate on the lean level, if the flow is searched on one.
    """
    if setup.case.solver.third_dimension is False:
        return ThirdDimension(reason="the check was switched off")
    if plane.growth_rate is None:
        return ThirdDimension(reason=plane.reason)
    motion = setup.model.motion
    stirred = motion.regions and (setup.problem.rayleigh or motion.drive)
    if not (stirred or setup.grid.axisymmetric or setup.model.written_terms):
        # With conduction alone, any variation along z only adds to the damping.
        return _as_in_plane(plane)
    try:
        with as_not_solved(setup.comm):
            if lean_rates and _far_from_growing(setup, solutions, plane):
                return _as_in_plane(plane)
            found = _worst(setup, solutions, plane, lean_rates, exchange=True)
            if feels_radiation(setup):
                short = _worst(setup, solutions, plane, lean_rates, exchange=False)
                found = _bracketed(found, short)
    except StoppedError as error:
        return ThirdDimension(reason=str(error))
    except NotSolvedError as error:
        found = ThirdDimension(reason=str(error))
    if found.verdict != "stable" and found.growth_rate != plane.growth_rate:
        setup.warnings.append(_warning(setup, found, plane))
    return found


def _as_in_plane(plane: Stability) -> ThirdDimension:
    numbers = plane.growth_rate, plane.angular_frequency, plane.growth_rate_error
    return ThirdDimension(plane.verdict, *numbers, plane.reason, wave_number=0.0)


class _NearGrowingError(Exception):
    """A wave decays too slowly for a rough scan to settle the verdict."""


def _far_from_growing(setup: Setup, solutions: Sequence[Solution], plane: Stability) -> bool:
    """Whether, beside solids whose slow modes hide all others, no wave along z comes near growing.

    With light solids the fluid's own modes stand out, and converge in a tenth of the time. What a
    solid stores moves no threshold but an oscillation's, and that only a little.
    """
    top = solutions[-1]
    if plane.verdict != "stable" or setup.grid.axisymmetric:
        return False
    leader = complex(plane.growth_rate or 0, plane.angular_frequency or 0)
    if not is_slow(setup, leader, frequency_scale(setup, top.snapshot, setup.problem.rayleigh)):
        return False
    waves = Waves(top.discrete, tuning.LEAN_ORDER, grid=top.discrete.grid.base, light=True)

    @cache
    def at(number: float) -> Wave:
        wave = waves.at(number)
        if wave.growth > -tuning.FAR_FROM_GROWING * waves.band.damping(number):
            raise _NearGrowingError
        return wave

    try:
        waves.about(top.snapshot, setup.control.target)
        longest = at(waves.band.numbers()[0] / 3)
        humps(lambda number, _: at(number), waves.band, longest.growth)
    except _NearGrowingError:
        return False
    finally:
        waves.release()
    return True


def _levels(setup: Setup, solutions: Sequence[Solution], lean: bool) -> list[tuple[Grid, int]]:
    """The grid and the order of the scan, and then those to which its humps may be followed."""
    grid, finest = solutions[-1].discrete.grid, solutions[-1].discrete.order
    first = min(max(finest - 2, solutions[0].discrete.order, 3), finest)
    if richly_meshed(solutions[0]):
        first = max(finest - 2, 3)
    orders = range(first, max(first + 2, min(first + 5, _HIGHEST_ORDER + 1)))
    if lean:
        above = range(tuning.LEAN_ORDER + 1, orders.stop)
        return [(grid.base, tuning.LEAN_ORDER), *((grid, order) for order in above)]
    return [(grid, order) for order in orders]


def _worst(
    setup: Setup,
    solutions: Sequence[Solution],
    plane: Stability,
    lean_rates: Sequence[float],
    exchange: bool,
) -> ThirdDimension:
    """Scan at a low order, and follow the humps that matter to higher ones."""
    assert plane.growth_rate is not None
    leader = complex(plane.growth_rate, plane.angular_frequency or 0)
    finest = solutions[-1].discrete
    setup.check_stop()
    earlier: Waves | None = None
    tops: list[Wave] = []
    found = None
    for grid, order in _levels(setup, solutions, bool(lean_rates)):
        state = next((each for each in solutions if each.discrete.order == order), solutions[-1])
        try:
            waves = Waves(finest, order, exchange, grid)
        except NotSolvedError:
            if found is None:
                raise
            break
        try:
            waves.about(state.snapshot, setup.control.target, leader)
            # Long waves tend to the plane's rate on their own level.
            own = lean_rates and earlier is None and lean_rates[0] < 0
            before, tops = (
                tops,
                _followed(waves, earlier, tops, lean_rates[0] if own else leader.real),
            )
        except StoppedError:
            if found is None or found.verdict == "not-checked":
                raise
            break
        finally:
            waves.release()
        if not tops:
            return _as_in_plane(plane)
        earlier, top = waves, tops[0]
        if not before:
            continue
        value, damping = top.modes[0].value, waves.band.damping(top.number)
        change = min((value - each.modes[0].value for each in before), key=abs)
        error = max(abs(change.real) + abs(change.imag) / 10, abs(top.growth - before[0].growth))
        scale = abs(value) if waves.band.crowded else damping
        error += (setup.tolerance if order > finest.order else 1e-6) * scale
        found = _verdict(top, error + top.shortfall)
        # Nearly at its limit, a flow's growth rate is not worth knowing to a share of itself.
        accuracy = growth_accuracy(setup, top.growth) / 2
        if error <= accuracy * abs(top.growth) or error < min(abs(top.growth), 1e-3 * scale):
            break
    assert found is not None and found.growth_rate is not None
    along_z = not setup.grid.axisymmetric
    return _as_in_plane(plane) if along_z and found.growth_rate <= plane.growth_rate else found


def _followed(waves: Waves, earlier: Waves | None, tops: list[Wave], plane: float) -> list[Wave]:
    """The tops of the humps that could be the highest, from those of the order below if any."""
    band = waves.band
    rival = -math.inf if band.radius else plane
    if earlier is not None:
        now = [waves.again(waves.carried(top, earlier.discrete)) for top in tops]
        moved = max(
            abs(new.growth - old.growth) / (band.damping(old.number) + abs(old.growth))
            for new, old in zip(now, tops, strict=True)
        )
        if moved < _MOVED:
            return contenders(band, now, rival, _MOVED)
        if moved < _DOUBT:
            return contenders(band, [summit(waves.at, band, each) for each in now], rival, _DOUBT)
    rough = contenders(band, humps(waves.at, band, plane), rival, 2 * _DOUBT)
    return contenders(band, [summit(waves.at, band, each) for each in rough], rival, _DOUBT)


def _verdict(top: Wave, error: float) -> ThirdDimension:
    verdict, reason = "stable" if top.growth < 0 else "unstable", None
    if abs(top.growth) <= error:
        verdict = "not-checked"
        reason = "the growth rate is zero to within its error, so the flow is near its limit"
    frequency = abs(top.modes[0].value.imag)
    return ThirdDimension(verdict, top.growth, frequency, error, reason, top.number)


def _bracketed(long: ThirdDimension, short: ThirdDimension) -> ThirdDimension:
    """One verdict from those with radiation taken as for very long waves, and for very short."""
    rates = [each.growth_rate or 0.0 for each in (long, short)]
    worse = long if rates[0] >= rates[1] else short
    error = max(each.growth_rate_error or 0.0 for each in (long, short)) + abs(rates[0] - rates[1])
    if long.verdict == short.verdict or worse.wave_number == 0:  # the longest waves are exact
        return replace(worse, growth_rate_error=error)
    reason = "it depends on how radiation passes along the third dimension, which is not modelled"
    return replace(worse, verdict="not-checked", growth_rate_error=error, reason=reason)


def _warning(setup: Setup, found: ThirdDimension, plane: Stability) -> str:
    round_axis, scales = setup.grid.axisymmetric, setup.problem.scales
    where = "round the axis" if round_axis else "along z"
    if found.verdict != "unstable":
        return f"Stability to disturbances that vary {where} is not known: {found.reason}."
    assert found.growth_rate
    seconds, metres = (" s", " m") if scales.dimensional else ("", "")
    growth = f"grows e-fold in a time of {scales.time / found.growth_rate:.3g}{seconds}"
    if found.angular_frequency:
        period = 2 * math.pi / found.angular_frequency * scales.time
        growth += f", as an oscillation of period {period:.3g}{seconds}"
    if round_axis:
        wave = f"with wave number {found.wave_number:g} round the axis"
        outcome, cure = "is not axisymmetric", "the whole vessel in 3-D"
    else:
        wave = "that varies slowly along z"
        if found.wave_number:
            length = 2 * math.pi / found.wave_number * scales.length
            wave = f"of wavelength {length:.3g}{metres} along z"
        outcome = "is three-dimensional, unless end walls that are close together hold it"
        cure = "a 3-D case with the real depth"
    also = "also " if plane.verdict == "unstable" else ""
    return (
        f"The flow is {also}unstable in the third dimension: a disturbance {wave} {growth}. So "
        f"the real flow {outcome}. No 2-D run can show it, even in time: solve {cure}, with "
        "--settle."
    )
