"""What a user asks of a design for a bound: a box of parameters and steps, at each kappa and N."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep import names
from sweep.analyses.family import Floats
from sweep.errors import InputError
from sweep.plan import limits
from sweep.plan.axes import whole_number
from sweep.plan.bound_point import BoundPoint, entries_of, read_point
from sweep.plan.choices import Interval, parse_choice
from sweep.plan.claims import note_readings
from sweep.plan.design_requests import FREE_ONE, ends_of, refuse_counts
from sweep.plan.methods import Given
from sweep.plan.requests import quantity_for
from sweep.quantities.protocol import Measurements

OPTIONS = ("measure", "initial", "aggregate", "start", "schedule", "functions", "per_step")

_PIECE_SECONDS = 1.0
_INSIDE = 1e-9  # of a range's width, so that a range of steps may start at zero


@dataclass(frozen=True)
class BoundBox:
    algorithm: Given
    options: Mapping[str, Any]  # as `read_point` takes them
    fixed: Mapping[str, object]
    free: tuple[str, ...]
    low: Floats
    high: Floats
    in_lists: frozenset[str]  # the names that stand for single steps

    def point(self, values: Floats) -> BoundPoint:
        """With every check that `bound` makes of its input."""
        given = {**self.fixed, **dict(zip(self.free, values.tolist(), strict=True))}
        request, grid = read_point(self.algorithm, given, **self.options)
        return BoundPoint(*quantity_for(request, grid, free=self.free), grid)

    def inside(self, values: Floats) -> Floats:
        margin = _INSIDE * (self.high - self.low)
        return np.clip(values, self.low + margin, self.high - margin)

    @cached_property
    def centre(self) -> BoundPoint:
        return self.point((self.low + self.high) / 2)

    def measured_at(self, points: Floats) -> Iterator[tuple[NDArray[np.intp], Measurements]]:
        """Of points given as [parameter, point]. Slow ones come a few at a time."""
        centre, axes = self.centre, dict(zip(self.free, points, strict=True))
        for name, formula in centre.grid.formulas.items():
            if name not in axes:
                axes[name] = np.full(points.shape[1], formula(axes))
        usable = np.flatnonzero(np.isfinite(list(axes.values())).all(axis=0))
        size = centre.quantity.cost.cells_within(_PIECE_SECONDS)
        for cells in (usable[i : i + size] for i in range(0, len(usable), size)):
            yield cells, centre.quantity.compute({name: axes[name][cells] for name in centre.axes})


def boxes_for(algorithm: Given, given: Mapping[str, Any], **options: Any) -> list[BoundBox]:
    """`given` has the parameters, and any of OPTIONS. `options` are further ones of `bound`."""
    options |= {key: given[key] for key in OPTIONS if key in given}
    per_step = options.pop("per_step", None) or ()
    values = {name: value for name, value in given.items() if name not in OPTIONS}
    choices = {
        key: _values_of(name, values[key])
        for key in values
        if (name := names.find(key, ("kappa", "N")))
    }
    if (count := prod(map(len, choices.values()))) > limits.DESIGNS:
        raise InputError(f"that is {count:,} designs, over the limit of {limits.DESIGNS:,}.")
    stepwise = [per_step] if isinstance(per_step, str) else per_step
    boxes = [
        _box(algorithm, values | dict(zip(choices, chosen, strict=True)), stepwise, options)
        for chosen in product(*choices.values())
    ]
    for box in (boxes[0], boxes[-1]):
        for corner in (box.low, box.high):
            box.point(box.inside(corner))
    request, grid = boxes[0].centre.request, boxes[0].centre.grid
    note_readings(request.method, grid, request)
    return boxes


def _values_of(name: str, given: object) -> list[float]:
    choice = parse_choice(name, list(given) if isinstance(given, tuple | range) else given)
    if isinstance(choice, Interval):
        raise InputError(f"{name} cannot be a range. For several values, write {name}=2,5,10.")
    return choice if isinstance(choice, list) else [choice]


def _box(
    algorithm: Given, values: Mapping[str, Any], stepwise: Sequence[str], options: Mapping[str, Any]
) -> BoundBox:
    lists = {name: steps for name, value in values.items() if (steps := _steps_of(name, value))}
    lists |= dict(_each_step(name, values) for name in stepwise)
    plain = {name: value for name, value in values.items() if name not in lists}
    written: dict[str, object] = {}
    in_lists: dict[str, object] = {}
    for name, steps in lists.items():
        own = {f"{name}_step{k}": step for k, step in enumerate(steps)}
        written[name], in_lists = list(own), in_lists | own

    ends = {name: ends_of(name, value) for name, value in (plain | in_lists).items()}
    lows = written | {name: low for name, (low, _) in ends.items()}
    highs = {name: high for name, (_, high) in ends.items() if high is not None}
    if len(highs) > limits.SEARCHED:
        raise InputError(
            f"the free values are over the limit of {limits.SEARCHED}. Lower N, or give "
            "a shorter list, which repeats, as in h=[0:4,0:4]."
        )
    (request, lowest), (_, highest) = (
        read_point(algorithm, side, **options) for side in (lows, lows | highs)
    )
    free: dict[str, Interval] = {}
    for given in highs:
        if not (name := names.find(given, lowest.axes) or ""):
            raise InputError(f"the ends of {given} change with the step. Give numbers.")
        refuse_counts(request.method, [name])
        ends_here = Interval(float(lowest.values(name)), float(highest.values(name)))
        if not ends_here.low <= ends_here.high:
            raise InputError(f"{name} has the empty range {ends_here}. Put the lower end first.")
        if ends_here.low < ends_here.high:
            free[name] = ends_here
            del lows[given]
    if not free:
        raise InputError(f"no parameter is free, so there is nothing to design. {FREE_ONE}")
    low, high = np.transpose([(each.low, each.high) for each in free.values()])
    return BoundBox(algorithm, options, lows, tuple(free), low, high, frozenset(in_lists))


def _steps_of(name: str, value: object) -> list[Any]:
    """The entries of a list of steps. Two numbers in a list are a range, as for a rate."""
    if isinstance(value, str) and (entries := entries_of(value)):
        return entries
    if not isinstance(value, list) or names.find(name, ("kappa", "N")):
        return []
    return value if len(value) != 2 or any(map(np.ndim, value)) else []


def _each_step(wanted: str, values: Mapping[str, Any]) -> tuple[str, list[Any]]:
    name, size = names.find(str(wanted), values), names.find("N", values)
    if name is None or _steps_of(name, values[name]) or ends_of(name, values[name])[1] is None:
        raise InputError(
            f"{names.quote(wanted)} is to be tuned at each step, so give it one range, as in h=0:4."
        )
    if size is None or (count := whole_number(values[size])) is None:
        raise InputError("to tune each step, give their number, as in N=3.")
    return name, [values[name]] * min(count, limits.SEARCHED + 1)
