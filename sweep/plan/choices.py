"""What follows `name=` in a query or a design: a value, several values, or a range."""

import re
from dataclasses import dataclass
from math import inf
from typing import Any, TypeAlias

import numpy as np

from sweep.errors import InputError
from sweep.plan.axes import finite_number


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
