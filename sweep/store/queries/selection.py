"""Which cells of a store a user means."""

from collections.abc import Iterator, Mapping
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
    is_void: bool = False  # it has no cell of this box, whatever the indices say
    annexes: tuple["Selection | None", ...] = ()  # of each of the source's, as far as they count

    @classmethod
    def own(cls, source: CellSource) -> "Selection":
        """All its cells, and none of its annexes'."""
        return cls(dict(zip(source.dims, map(np.arange, source.tiling.shape), strict=True)))

    @classmethod
    def everything(cls, source: CellSource) -> "Selection":
        return replace(cls.own(source), annexes=tuple(map(cls.own, source.annexes)))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.indices.values()))

    @property
    def cells(self) -> int:
        """Of the source's own."""
        return 0 if self.is_void else prod(self.shape)

    @property
    def all_cells(self) -> int:
        return self.cells + sum(each.cells for each in self.annexes if each)

    def along(self, **indices: Indices) -> "Selection":
        """Of the source's own box."""
        return replace(self, indices={**self.indices, **indices}, annexes=())

    def parts(self, source: CellSource) -> Iterator[tuple[CellSource, "Selection", int]]:
        """Each box that has cells in it, with those, and with the flat index of its first cell."""
        for (part, first), own in zip(source.parts(), (self, *self.annexes), strict=False):
            if own and own.cells:
                yield part, own.along(), first

    def unfiltered(self) -> "Selection":
        annexes = tuple(each and each.unfiltered() for each in self.annexes)
        return replace(self, filters=(), annexes=annexes)

    def at(self, source: CellSource, axis: str, value: float) -> "Selection":
        """Its cells that have this very value, in every part."""
        return _exactly(source, self, {axis: [value]})


def select(
    source: CellSource,
    where: Mapping[str, object],
    below: float | None = None,
) -> Selection:
    """The cells that are nearest to the values, and inside the ranges.

    Refined cells are never the nearest: they count where they have the very values.
    """
    description, known = source.description, dict.fromkeys([*source.every_axis, *source.dims])
    axes = f"the axes of {source.name} are {names.join(known)}"
    # A parameter may have the name of a column, but for its letter case.
    columns = [name for name in description.names if not names.find(name, known)]
    given = names.respell(where, (*known, *columns), "the selection", axes)
    choices = {name: parse_choice(name, value) for name, value in given.items()}
    if not source.annexes:
        selection = _nearest_cells(source, choices)
    elif _has_each_value(source, choices):
        selection = _exactly(source, Selection.everything(source), choices)
    else:
        selection = _nearest_in_parts(source, choices)
    if below is not None:
        if not isinstance(threshold := parse_choice("below", below), float):
            raise InputError(f"below takes one {description.noun}, as in 0.85.")
        under = Interval(-np.inf, np.nextafter(threshold, -np.inf))
        selection = with_filter(selection, description.minimised, under)
    return selection


def with_filter(selection: Selection, name: str, interval: Interval) -> Selection:
    annexes = tuple(each and with_filter(each, name, interval) for each in selection.annexes)
    return replace(selection, filters=(*selection.filters, (name, interval)), annexes=annexes)


def values_along(source: CellSource, selection: Selection, axis: str) -> Floats:
    """At each selected place of the dimensions that it varies along, in C order."""
    if axis in source.dims:
        return source.dimension(axis)[selection.indices[axis]]
    places = tuple(selection.indices[dim] for dim in source.dims_of(axis))
    return source.read_axis(axis, places).ravel()


def _in_order(source: CellSource, choices: Mapping[str, Choice]) -> list[str]:
    """Dimensions decide which values a formula takes, and the problem which cases there are."""
    return sorted(choices, key=lambda k: (k not in source.dims, k not in source.problem_axes))


def _nearest_cells(source: CellSource, choices: Mapping[str, Choice]) -> Selection:
    selection = Selection.own(source)
    tuned = (name for name in source.case_axes if name not in source.problem_axes)
    point = {name: value for name in tuned if isinstance(value := choices.get(name), float)}
    for name in _in_order(source, choices):
        if len(point) < 2 or name not in point:
            selection = _narrow(source, selection, name, choices[name])
    return _nearest_case(source, selection, point) if len(point) > 1 else selection


def _nearest_case(source: CellSource, selection: Selection, point: dict[str, float]) -> Selection:
    """Cases are scattered, so the values are met together, each in units of its own range."""
    columns = {name: values_along(source, selection, name) for name in point}
    for name, values in columns.items():
        _nearest(name, values, [point[name]])  # which refuses a value outside the box
    offsets = ((at - point[name]) / (np.ptp(at) or 1) for name, at in columns.items())
    nearest = np.sum([offset**2 for offset in offsets], axis=0).argmin()
    moves = [m for k, at in columns.items() for m in _moves(k, point[k], at[nearest], np.ptp(at))]
    for name, values in columns.items():
        selection = _narrow(source, selection, name, float(values[nearest]))
    return replace(selection, moves=(*selection.moves, *moves))


def _exactly(source: CellSource, within: Selection, choices: Mapping[str, Choice]) -> Selection:
    """It may hold no cell."""

    def narrowed(part: CellSource, selection: Selection | None) -> Selection | None:
        for name in _in_order(part, choices):
            has_it = name in (*part.axes, *part.description.names) or (
                name in part.dims and not part.is_refinement
            )
            if not (selection and selection.cells and has_it):
                return None
            selection = _narrow(part, selection, name, choices[name], is_exact=True)
        return selection if selection and selection.cells else None

    own = narrowed(source, within.along()) or replace(within, is_void=True)
    return replace(own, annexes=tuple(map(narrowed, source.annexes, within.annexes)))


def _has_each_value(source: CellSource, choices: Mapping[str, Choice]) -> bool:
    singles = ({k: v} for k, each in choices.items() if isinstance(each, list) for v in each)
    everything = Selection.everything(source)
    return all(_exactly(source, everything, {**choices, **one}).all_cells for one in ({}, *singles))


def _nearest_in_parts(source: CellSource, choices: Mapping[str, Choice]) -> Selection:
    boxes = [part for part, _ in source.parts() if not part.is_refinement]
    wanted = {
        k: v for k, v in choices.items() if k in source.every_axis and not isinstance(v, Interval)
    }
    taken, moves = dict(choices), list[str]()
    if len(boxes) == 1:
        own = _nearest_cells(source, choices)
        moves += own.moves
        found = {name: values_along(source, own, name) for name in wanted}
    else:
        found = {}
        for name, choice in wanted.items():
            has_it = (box for box in boxes if name in box.axes)
            values = np.unique(np.hstack([values_along(b, Selection.own(b), name) for b in has_it]))
            kept, its_moves = _nearest(name, values, np.ravel(choice).tolist())
            found[name] = values[kept]
            moves += its_moves
    for name, values in found.items():
        taken[name] = float(values[0]) if np.ndim(wanted[name]) == 0 else np.unique(values).tolist()
    if not (selection := _exactly(source, Selection.everything(source), taken)).all_cells:
        raise InputError(
            "none of the stores has a cell with all these values. Widen the selection."
        )
    return replace(selection, moves=tuple(moves))


def _narrow(
    source: CellSource, selection: Selection, name: str, choice: Choice, is_exact: bool = False
) -> Selection:
    if name not in source.coordinates:
        if not isinstance(choice, Interval):
            raise InputError(f"{name} takes a range, as in {name}=0.8:0.85 or {name}=:0.85.")
        return with_filter(selection, name, choice)

    own = source.dims_of(name)
    free = [dim for dim in own if len(selection.indices[dim]) > 1]
    if len(free) > 1:
        if not isinstance(choice, Interval):
            raise InputError(
                f"{name} is a formula in {names.join(free)}. Give those values, or {name} a range."
            )
        return with_filter(selection, name, _widened(choice, 0))

    values, moves = values_along(source, selection, name), list[str]()
    if isinstance(choice, Interval):
        kept = _inside(values, choice)
        if not (len(kept) or is_exact):
            raise InputError(f"{name}={choice} selects no cell: {_extent(name, values)}. Widen it.")
    elif is_exact:
        kept = np.unique(np.hstack([_inside(values, Interval(v, v)) for v in np.ravel(choice)]))
    else:
        kept, moves = _nearest(name, values, np.ravel(choice).tolist())
    if not len(kept):
        return replace(selection, is_void=True)
    if free:
        selection = selection.along(**{free[0]: selection.indices[free[0]][kept]})
    fixed = own if isinstance(choice, float) and len(kept) == 1 else ()
    return replace(selection, fixed=selection.fixed.union(fixed), moves=(*selection.moves, *moves))


def _widened(interval: Interval, extent: float) -> Interval:
    """With room for rounding. Near zero that goes by the `extent` of the axis."""
    low, high = (_SAME * abs(end) + 1e-15 * extent for end in (interval.low, interval.high))
    return Interval(interval.low - low, interval.high + high)


def _inside(values: Floats, interval: Interval) -> Indices:
    wide = _widened(interval, np.ptp(values))
    return np.flatnonzero((wide.low <= values) & (values <= wide.high))


def _nearest(name: str, values: Floats, wanted: list[float]) -> tuple[Indices, list[str]]:
    kept, moves = np.zeros(len(values), dtype=bool), []
    for value in wanted:
        nearest = values[np.abs(values - value).argmin()]
        moved = _moves(name, value, nearest, np.ptp(values))
        if moved and not values.min() < value < values.max():
            raise InputError(
                f"{name} = {value:.12g} is outside the box: {_extent(name, values)}. "
                "`sweep rate` certifies any one point."
            )
        moves += moved
        kept |= values == nearest
    return np.flatnonzero(kept), moves


def _moves(name: str, value: float, nearest: float, extent: float) -> list[str]:
    same = _widened(Interval(value, value), extent)
    if same.low <= nearest <= same.high:
        return []
    return [f"{name} = {value:.12g} is not on the grid. The nearest value is {nearest:.12g}."]


def _extent(name: str, values: Floats) -> str:
    if not np.ptp(values):
        return f"{name} is {values[0]:.12g} here"
    return f"{name} has {len(values):,} values from {values.min():.12g} to {values.max():.12g}"
