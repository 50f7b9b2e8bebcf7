"""The kinds of value that the keys of a case take, and the check of each."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Annotated, Any, NoReturn

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
)

from fem_convection.case.callables import law_as_text
from fem_convection.case.expression import parse, switches, variables
from fem_convection.case.models import MODELS
from fem_convection.case.where import condition
from fem_convection.errors import InputError, suggestion

SIDES = ("left", "right", "front", "back", "bottom", "top")
SOLID = "solid"
OPEN = "open"
SETTLED = "settled"
ALL = "all"
RADIAL = "radial"
_VELOCITIES = ("no-slip", "free-slip", OPEN)


def as_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError("a number is needed, not true or false")
    if not isinstance(value, str):
        return value
    if value.strip().lower().lstrip("+") in ("inf", "infinity"):
        return math.inf
    if not isinstance(tree := parse(value), float):
        raise InputError(f'"{value}" must be a plain number here')
    return tree


def as_share(value: Any) -> Any:
    """A number, or text such as "2%"."""
    if isinstance(value, str) and value.rstrip().endswith("%"):
        return as_number(value.rstrip()[:-1]) / 100
    return value


def as_formula(allowed: Collection[str]) -> BeforeValidator:
    def check(value: Any) -> float | str:
        if function := callable(value):
            value = law_as_text(value)
        if not isinstance(value, str):
            if isinstance(value, bool) or not hasattr(value, "__float__"):
                raise InputError("a number or an expression in quotes is needed")
            value = float(value)
        tree = parse(value)
        if stray := sorted(variables(tree) - set(allowed)):
            hint = " (T is the temperature and t the time)" if stray[0] in "Tt" else ""
            if function:
                hint = ". A function's argument is the temperature: give an expression in quotes"
            raise InputError(f"it may depend on {', '.join(allowed)}, but not on {stray[0]}{hint}")
        if stray := sorted(switches(tree) - {"T", "C"}):
            raise InputError(
                f"if_less is for laws in T. Give a step in {stray[0]} a width, as in "
                f"tanh(({stray[0]} - 0.5)/0.01), or draw the parts as walls of their own"
            )
        return tree if isinstance(tree, float) else value.strip()

    return BeforeValidator(check)


def _where(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError('a condition in quotes is needed, such as "x < 1e-6"')
    condition(value.strip())
    return value.strip()


def _word(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return "-".join(value.lower().replace("_", " ").replace("\N{EN DASH}", " ").split())


def as_wall_velocity(value: Any) -> Any:
    if value is None:
        return None
    if isinstance(value, str):
        if (word := _word(value)) in _VELOCITIES:
            return word
    elif hasattr(value, "__len__") and not isinstance(value, Mapping) and len(value) in (2, 3):
        return tuple(map(as_formula("xyzt").func, value))  # type: ignore[arg-type]
    hint = suggestion(value, _VELOCITIES) if isinstance(value, str) else ""
    raise InputError(
        'it must be "no-slip", "free-slip", "open", or a vector such as [0, "6*x*(1 - x)"], not '
        f"{repr(value)[:60]}.{hint}"
    )


def as_axes(value: Any) -> Any:
    names = [_word(each) for each in (value if isinstance(value, list | tuple) else [value])]
    if any(name not in ("x", "y", "z") for name in names):
        raise InputError(f'a list of axes is needed, such as ["x"], not {repr(value)[:60]}')
    return tuple(sorted(set(names))) or None


def as_gravity(value: Any) -> Any:
    """A size, a vector of numbers or of expressions, or "radial"."""
    if value is None or (isinstance(value, str) and _word(value) == RADIAL):
        return value and RADIAL
    if not isinstance(value, str) and hasattr(value, "__len__"):
        return as_vector("xyzt", value)
    if isinstance(value, str) and (hint := suggestion(value, [RADIAL])):
        raise InputError(f'it must be a number, a vector or "{RADIAL}", not "{value}".{hint}')
    if not hasattr(size := as_number(value), "__float__") or not math.isfinite(size):
        raise InputError(f'it must be a finite number, a vector or "{RADIAL}"')
    if size < 0:
        raise InputError("one number is its size, so it cannot be negative; or give a vector")
    return float(size)


def as_vector(allowed: str, value: Any) -> tuple[float | str, ...] | None:
    """Two or three numbers, or expressions in the `allowed` variables."""
    if value is None:
        return None
    listed = hasattr(value, "__len__") and not isinstance(value, str | Mapping)
    if not listed or len(value) not in (2, 3):
        comma = " (a decimal comma splits a number in two)" * (listed and len(value) > 3)
        raise InputError(f"a list with one value for each axis is needed, such as [0, -1]{comma}")
    return tuple(map(as_formula(allowed).func, value))  # type: ignore[arg-type]


def as_model(name: str) -> str:
    if name not in MODELS:
        raise InputError(f'"{name}" is not one of {", ".join(MODELS)}.{suggestion(name, MODELS)}')
    return name


def as_region_model(name: str) -> str:
    known = [SOLID, *MODELS]
    if name not in known:
        raise InputError(f'"{name}" is not one of {", ".join(known)}.{suggestion(name, known)}')
    return name


def one_or_each_axis(one: Any) -> PlainValidator:
    """Takes one value, or a list of them. Unlike a union, it reports the fault itself."""

    def check(value: Any) -> Any:
        if isinstance(value, str) or not hasattr(value, "__len__"):
            return one(value)
        if len(value) not in (2, 3):
            raise InputError("give one value, or a list with one for each axis")
        return tuple(map(one, value))

    return PlainValidator(check)


def as_positive(value: Any) -> float:
    value = as_number(value)
    if not hasattr(value, "__float__") or not 0 < value < math.inf:
        raise InputError(f"a positive number is needed, not {value!r}")
    return float(value)


def as_temperature_ratio(ratio: float) -> float:
    if not 1 + 1e-7 <= ratio <= 100:
        raise InputError(
            f"it is the absolute temperature at T = 1 over that at T = 0, and must be above 1 and "
            f"at most 100, not {ratio:.9g}. At 1 the gas is that of the Boussinesq approximation"
        )
    return ratio


def as_switch_or_size(value: Any) -> bool | float:
    if isinstance(value, bool):
        return value
    return 0.0 if value == 0 else as_positive(value)


def as_end(value: Any) -> float:
    """A time; or infinity, which stands for "settled"."""
    if _word(value) == SETTLED:
        return math.inf
    if isinstance(value, str) and (hint := suggestion(value, [SETTLED])):
        raise InputError(f'it must be a time or "{SETTLED}", not "{value}".{hint}')
    return as_positive(value)


def as_goal(value: Any) -> Any:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(each, str) for each in names):
        raise InputError(f'a name such as "t_max.chip", a list of names, or "{ALL}" is needed')
    names = [ALL if _word(name) == ALL else name.strip() for name in names]
    if not names or (ALL in names and len(names) > 1):
        raise InputError(f'give one name or more, or "{ALL}" alone')
    return tuple(names)


def split_power(power: float | str) -> tuple[float | str, str | None]:
    """A power and its unit. "5.0 W" keeps its unit until a mesh file shows which one is right."""
    if (found := re.fullmatch(r"(.+) (W|W/m)", str(power))) is None:
        return power, None
    return tree if isinstance(tree := parse(found[1]), float) else found[1], found[2]


def as_power(value: Any) -> Any:
    power, unit = split_power(value)
    checked = as_formula("t").func(power)  # type: ignore[call-arg]
    return value if unit else checked


def as_two_corners(value: Any) -> Any:
    def is_pair(each: Any) -> bool:
        return not isinstance(each, str) and hasattr(each, "__len__") and len(each) >= 2

    if not (is_pair(value) and len(value) == 2 and all(map(is_pair, value))):
        raise InputError("two opposite corners are needed, as in [[0, 0], [0.5, 1]]")
    return value


def as_two_names(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError('two regions are needed, as in ["chip", "board"]')
    return tuple(map(str, value))


def as_emissivity(value: Any) -> float:
    if isinstance(value, Mapping) or not hasattr(number := as_number(value), "__float__"):
        raise InputError("a number from 0 to 1 is needed")
    if not 0 <= number <= 1:
        raise InputError(f"it must be from 0 to 1, not {number:g}")
    return float(number)


def as_two_emissivities(value: Any) -> tuple[float, ...]:
    """Those of two facing surfaces. One number stands for both."""
    pair = value if isinstance(value, list | tuple) else (value, value)
    if len(pair) != 2:
        raise InputError("one number is needed, or one for each of the two facing surfaces")
    return tuple(map(as_emissivity, pair))


def _dispersivity(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError("two lengths are needed, along the flow and across it, as in [0.1, 0.01]")
    return value


def as_points(value: Any) -> Any:
    """One point stands for a list of one."""
    listed = isinstance(value, list | tuple)
    return [value] if listed and not any(isinstance(v, list | tuple) for v in value) else value


def as_emissivity_by_side(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return as_emissivity(value)
    for side in value:
        if side not in SIDES:
            hint = suggestion(side, SIDES)
            raise InputError(f"{side} is not a side.{hint} The sides: {', '.join(SIDES)}")
    return FrozenDict({side: as_emissivity(each) for side, each in value.items()})


class FrozenDict(dict[str, Any]):
    """A dictionary that cannot be changed. Unlike a MappingProxyType, it can be pickled."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("a Case cannot be changed: use Case.replace")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return FrozenDict, (dict(self),)


Frozen = AfterValidator(lambda entries: FrozenDict(entries))
Word = BeforeValidator(_word)
Number = Annotated[float, BeforeValidator(as_number), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[int, BeforeValidator(as_number), Field(ge=1)]
Length = Annotated[Number, Field(ge=1e-9, le=1e9)]
Point = Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)]
Dispersivity = Annotated[tuple[NonNegative, NonNegative], BeforeValidator(_dispersivity)]
Ratio = Annotated[float, BeforeValidator(as_number), Field(ge=1e-12)]
Law = Annotated[float | str, as_formula("TCxyz")]
Given = Annotated[float | str, as_formula("xyzt")]
Source = Annotated[float | str, as_formula("TCxyzt")]
Start = Annotated[float | str, as_formula("xyz")]
Where = Annotated[str, BeforeValidator(_where)]
FluidLaw = Annotated[float | str, as_formula("TC")]
