"""Which cells of a store a user means."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sweep import names
from sweep.errors import InputError
from sweep.plan.axes import Choice, Interval, parse_choice
from sweep.proofs.family import Floats
from sweep.store.queries.cell_source import CellSource

Indices: TypeAlias = NDArray[np.intp]

# Grids hold such doubles as 0.30000000000000004, and tables print ten digits.
_SAME = 1e-9


@dataclass(frozen=True)
class Selection:
    """A box of cells, less those that fail a filter."""

    indices: Mapping[str, Indices]  # ascending, for each dimension of the store in its order
    fixed: frozenset[str] = frozenset()  # the dimensions that were given a single value
    filters: tuple[tuple[str, Interval], ...] = ()  # on a column, or on a formula's values
    moves: tuple[str, ...] = ()  # a sentence for each value that is off the grid

    @classmethod
    def everything(cls, source: CellSource) -> "Selection":
        return cls(dict(zip(source.dims, map(np.arange, source.tiling.shape), strict=True)))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.indices.values()))

    @property
    def cells(self) -> int:
        return prod(self.shape)

    def along(self, **indices: Indices) -> "Selection":
        return replace(self, indices={**self.indices, **indices})


def select(
    source: CellSource,
    where: Mapping[str, object],
    below: float | None = None,
) -> Selection:
    """The cells that are nearest to the values, and inside the ranges."""
    selection, description = Selection.everything(source), source.description
    axes = f"the axes of {source.name} are {names.join(source.axes)}"
    # A parameter may have the name of a column, but for its letter case.
    columns = [name for name in description.names if not names.find(name, source.axes)]
    given = names.respell(where, (*source.axes, *columns), "the selection", axes)
    # Dimensions go first, since they decide which values a formula takes.
    for name in sorted(given, key=lambda name: name not in source.dims):
        selection = _narrow(source, selection, name, parse_choice(name, given[name]))
    if below is not None:
        if not isinstance(threshold := parse_choice("below", below), float):
            raise InputError(f"below takes one {description.noun}, as in 0.85.")
        under = Interval(-np.inf, np.nextafter(threshold, -np.inf))
        selection = _filtered(selection, description.minimised, under)
    return selection


def _narrow(source: CellSource, selection: Selection, name: str, choice: Choice) -> Selection:
    if name not in source.axes:
        if not isinstance(choice, Interval):
            raise InputError(f"{name} takes a range, as in {name}=0.8:0.85 or {name}=:0.85.")
        return _filtered(selection, name, choice)

    own = source.dims_of(name)
    free = [dim for dim in own if len(selection.indices[dim]) > 1]
    if len(free) > 1:
        if not isinstance(choice, Interval):
            raise InputError(
                f"{name} is a formula in {names.join(free)}. Give those values, or {name} a range."
            )
        return _filtered(selection, name, _widened(choice, 0))

    if name in source.dims:
        values = source.dimension(name)[selection.indices[name]]
    else:
        values = source.read_axis(name, tuple(selection.indices[dim] for dim in own)).ravel()
    moves: list[str] = []
    if isinstance(choice, Interval):
        kept = _inside(name, values, choice)
    else:
        kept, moves = _nearest(name, values, choice if isinstance(choice, list) else [choice])
    if free:
        selection = selection.along(**{free[0]: selection.indices[free[0]][kept]})
    fixed = own if isinstance(choice, float) and len(kept) == 1 else ()
    return replace(selection, fixed=selection.fixed.union(fixed), moves=(*selection.moves, *moves))


def _filtered(selection: Selection, name: str, interval: Interval) -> Selection:
    return replace(selection, filters=(*selection.filters, (name, interval)))


def _widened(interval: Interval, extent: float) -> Interval:
    """With room for rounding. Near zero that goes by the `extent` of the axis."""
    low, high = (_SAME * abs(end) + 1e-15 * extent for end in (interval.low, interval.high))
    return Interval(interval.low - low, interval.high + high)


def _inside(name: str, values: Floats, interval: Interval) -> Indices:
    wide = _widened(interval, np.ptp(values))
    kept = np.flatnonzero((wide.low <= values) & (values <= wide.high))
    if not len(kept):
        raise InputError(f"{name}={interval} selects no cell: {_extent(name, values)}. Widen it.")
    return kept


def _nearest(name: str, values: Floats, wanted: list[float]) -> tuple[Indices, list[str]]:
    kept, moves = np.zeros(len(values), dtype=bool), []
    for value in wanted:
        nearest = values[np.abs(values - value).argmin()]
        same = _widened(Interval(value, value), np.ptp(values))
        if not same.low <= nearest <= same.high:
            if not values.min() < value < values.max():
                raise InputError(
                    f"{name} = {value:.12g} is outside the box: {_extent(name, values)}. "
                    "`sweep rate` certifies any one point."
                )
            moves.append(
                f"{name} = {value:.12g} is not on the grid. The nearest value is {nearest:.12g}."
            )
        kept |= values == nearest
    return np.flatnonzero(kept), moves


def _extent(name: str, values: Floats) -> str:
    if not np.ptp(values):
        return f"{name} is {values[0]:.12g} here"
    return f"{name} has {len(values):,} values from {values.min():.12g} to {values.max():.12g}"
