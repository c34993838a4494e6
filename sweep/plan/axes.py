"""The values that users give for a name: in an entry of [axes], in a query or in a design."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import inf, isfinite, lcm
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sweep import names
from sweep.errors import InputError
from sweep.language.syntax.formulas import Formula, to_float
from sweep.plan import limits
from sweep.proofs.family import Floats

CASE = "case"  # the dimension of cells that are listed one by one

_ROUND_DIGITS = 9  # a point of a log scale that is all but so short a decimal is taken to be it


@dataclass(frozen=True)
class Listed:
    listed: tuple[float, ...]

    def __len__(self) -> int:
        return len(self.listed)

    @cached_property
    def values(self) -> Floats:
        return np.array(self.listed)

    def resolved(self) -> object:
        return list(self.listed)


@dataclass(frozen=True)
class Range:
    start: float
    stop: float
    num: int
    scale: str
    is_decimal: bool = True  # stores of formats 1 and 2 hold numpy's doubles instead

    def __len__(self) -> int:
        return self.num

    @cached_property
    def values(self) -> Floats:
        if self.is_decimal and self.scale == "linear":
            return decimals_between(self.start, self.stop, np.arange(self.num), self.num - 1 or 1)
        space = np.geomspace if self.scale == "log" else np.linspace
        with np.errstate(all="ignore"):
            values = space(self.start, self.stop, self.num)
            if self.is_decimal:
                values[1:-1] = _rounded_if_round(values[1:-1])
        return values

    def resolved(self) -> object:
        return {"start": self.start, "stop": self.stop, "num": self.num, "scale": self.scale}


def decimals_between(start: float, stop: float, steps: NDArray[np.int64], of: int) -> Floats:
    """The doubles nearest to start + (stop - start) * steps/of, for the ends as they were typed."""
    ends = [Fraction(repr(float(end))) for end in (start, stop)]
    unit = lcm(*(end.denominator for end in ends))
    first, last = (int(end * unit) for end in ends)
    if max(abs(first), abs(last), unit) * of < 1 << 52:  # so that only the division rounds
        return np.asarray((first * of + (last - first) * steps) / (unit * of))
    exact = ((first * of + (last - first) * int(step)) / (unit * of) for step in steps)
    return np.fromiter(exact, np.float64, len(steps))


def _rounded_if_round(values: Floats) -> Floats:
    places = _ROUND_DIGITS - 1 - np.floor(np.log10(values))
    up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
    rounded = np.rint(values * up / down) * down / up
    is_round = (abs(places) <= 22) & (abs(rounded - values) <= 1e-14 * values)
    return np.where(is_round, rounded, values)


@dataclass(frozen=True)
class Span:
    """A range with no `num`, from which a sample draws."""

    start: float
    stop: float
    scale: str

    def at(self, shares: Floats) -> Floats:
        if self.scale == "log":
            values = np.exp(np.log(self.start) * (1 - shares) + np.log(self.stop) * shares)
        else:
            values = self.start + (self.stop - self.start) * shares
        return np.asarray(np.clip(values, min(self.start, self.stop), max(self.start, self.stop)))


@dataclass(frozen=True, eq=False)
class Column:
    """A value for each case."""

    values: Floats
    span: Span | None = None  # if they were drawn

    def resolved(self) -> object:
        return dict(vars(self.span)) if self.span else self.values.tolist()


Dimension: TypeAlias = Listed | Range
Axis: TypeAlias = Dimension | Column | Formula


def parse_axis(name: str, value: Any, variables: Collection[str]) -> Axis:
    """`variables` are the names that a formula may use."""
    try:
        if isinstance(value, Column):
            return value
        if isinstance(value, Mapping):
            return _range(value)
        if hasattr(value, "__array__"):
            value = np.asarray(value).tolist()
        if isinstance(value, list | tuple | range):
            return _listed(value)
        if isinstance(value, str) and (formula := Formula.parse(value, variables)).uses:
            return formula
        return Formula.number(finite_number(value))
    except InputError as error:
        raise InputError(f"{name} {error}") from None


def whole_number(value: object) -> int | None:
    """`value` if it counts something: 1 or more, and written as 1000 or as 1e3."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return None
    number = min(to_float(value), 1e18)
    return int(number) if number >= 1 and number.is_integer() else None


def seeded(seed: object) -> np.random.Generator:
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed is {names.quote(seed)}. Give a whole number from 0 up.")
    return np.random.default_rng(int(seed))


def finite_number(value: object) -> float:
    if isinstance(value, str):
        number = float(Formula.parse(value, ())({}))
    elif isinstance(value, Real) and not isinstance(value, bool):
        number = to_float(value)
    else:
        raise InputError(f"has {names.quote(value)} where a number belongs.")
    if not isfinite(number):
        shown = names.quote(value if isinstance(value, str) else number)
        raise InputError(f"has {shown}, which is not finite. Give a finite number.")
    return number


def _check_size(points: int) -> None:
    if points > limits.AXIS_POINTS:
        raise InputError(
            f"has {points:,} points, over the limit of {limits.AXIS_POINTS:,}. Use fewer."
        )


def _listed(values: Collection[Any]) -> Listed:
    if len(values) == 0:
        raise InputError("is an empty list. Give at least one value.")
    _check_size(len(values))
    numbers: dict[float, None] = {}
    for value in values:
        number = finite_number(value)
        if number in numbers:
            raise InputError(f"repeats the value {number:.12g}. Give each value once.")
        numbers[number] = None
    return Listed(tuple(numbers))


def _range_keys(table: Mapping[str, object], *needed: str) -> dict[str, object]:
    table = names.respell(table, ("start", "stop", "num", "scale"), "is a range that")
    if missing := [key for key in needed if key not in table]:
        drawn = " Or draw from it, with sample = { cells = 1024 }." if missing == ["num"] else ""
        raise InputError(
            f"is a range without {names.join(missing)}. Write {{ start = 0, stop = 1, num = 11 }}."
            + drawn
        )
    return table


def _range(table: Mapping[str, object]) -> Range:
    table = _range_keys(table, "start", "stop", "num")
    span, num = parse_span(table), whole_number(table["num"])
    if num is None:
        raise InputError(f"has num = {names.quote(table['num'])}. Give a whole number from 1 up.")
    _check_size(num)
    if num == 1 and span.start != span.stop:
        raise InputError(
            "has num = 1, which cannot include both ends. Raise num, or give a number."
        )
    return Range(span.start, span.stop, num, span.scale)


def parse_span(table: Mapping[str, object]) -> Span:
    """Its errors complete a sentence that begins with the axis's name."""
    table = _range_keys(table, "start", "stop")
    start, stop = finite_number(table["start"]), finite_number(table["stop"])
    scale = names.find(str(table.get("scale", "linear")), ("linear", "log"))
    if scale is None:
        raise InputError(f'has scale = {names.quote(table["scale"])}. Choose "linear" or "log".')
    if scale == "log" and min(start, stop) <= 0:
        raise InputError("has a log scale, so its start and stop must be positive.")
    if not isfinite(stop - start):
        raise InputError("has a length that is not finite. Bring start and stop closer.")
    return Span(start, stop, scale)


@dataclass(frozen=True)
class Interval:
    """Ends included. An end that was left out is infinite."""

    low: float
    high: float

    def __str__(self) -> str:
        return ":".join("" if abs(end) == inf else f"{end:.12g}" for end in (self.low, self.high))


Choice: TypeAlias = float | list[float] | Interval


def parse_choice(name: str, value: Any) -> Choice:
    """From text such as "0.5" or "0:2", or from a number, a list, a pair or a slice."""
    try:
        if isinstance(value, str) and value.count(":") == 1:
            value = tuple(end.strip() or None for end in value.split(":"))
        elif isinstance(value, str) and "," in value and "(" not in value:
            if name != "kappa" and re.fullmatch(r"[-+]?\d+,\d+", value):
                raise InputError(
                    f"is {value}, which could be one number or two. Write "
                    f"{value.replace(',', '.')} for one, or {value}.0 for two."
                )
            value = value.split(",")
        elif isinstance(value, slice) and value.step is None:
            value = value.start, value.stop
        elif hasattr(value, "__array__"):
            value = np.asarray(value).tolist()

        if isinstance(value, tuple):
            return _interval(value)
        if isinstance(value, list):
            if not value:
                raise InputError("is an empty list. Give at least one value.")
            return list(dict.fromkeys(map(finite_number, value)))
        return finite_number(value)
    except InputError as error:
        raise InputError(f"{name} {error}") from None


def _interval(ends: tuple[Any, ...]) -> Interval:
    if len(ends) != 2:
        raise InputError("is a tuple, which must be (low, high). Give several values as a list.")
    low, high = (
        limit if end in (None, limit) else finite_number(end)
        for end, limit in zip(ends, (-inf, inf), strict=True)
    )
    if low > high:
        raise InputError(f"has the empty range {Interval(low, high)}. Put the lower end first.")
    return Interval(low, high)


def steps_given(steps: object, most: int) -> int | None:
    """Of a run."""
    if steps is not None and not 0 < (whole_number(steps) or 0) <= most:
        raise InputError(f"steps is {names.quote(steps)}. Give 1 to {most:,}.")
    return None if steps is None else whole_number(steps)
