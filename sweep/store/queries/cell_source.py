"""Cells to read, wherever they are: in a store, or in a dataset that a user has worked on.

A source is one box of cells. Further boxes may count with it, as its *annexes*: its refined cells,
and the other stores of a query. Their flat indices follow its own, one annex after another.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from math import prod
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.descriptions import Description
from sweep.plan.axes import CASE
from sweep.plan.tiles import Region, Tiling, shape_of
from sweep.proofs.family import Floats
from sweep.store.format import layout

ABSENT = -1  # stands in for the status of a cell that is masked, or that fails a filter


# From a function of a source and an item, and some items, to each item with its outcome.
OnWorkers = Callable[[Callable[[Any, Any], Any], Iterable[Any]], Iterator[tuple[Any, Any]]]


class Tile(Protocol):
    def __getitem__(self, path: str) -> NDArray[Any]:
        """The status, a column or a part of the proofs, on the whole tile."""

    @property
    def is_pending(self) -> bool | None:
        """None if only its status can tell, cell by cell."""


class CellSource(ABC):
    """An array goes by its path in a store: an axis, `status`, a column or certificates/PART."""

    title: str  # for messages
    name: str  # for legends
    attributes: Mapping[str, Any]
    description: Description
    dims: tuple[str, ...]
    tiling: Tiling
    on_workers: OnWorkers | None = None  # if there are any at hand that can read it
    annexes: tuple["CellSource", ...] = ()
    is_refinement = False

    @abstractmethod
    def dims_of(self, axis: str) -> tuple[str, ...]:
        """Those that an axis varies along, in the order of `dims`."""

    @abstractmethod
    def read_axis(self, axis: str, selection: tuple[Any, ...] = ()) -> Floats:
        """The outer product of one slice or list of indices for each of its dimensions."""

    @abstractmethod
    def axis_at(self, axis: str, places: tuple[NDArray[np.intp], ...]) -> Floats:
        """At some cells, given by their indices along each of its dimensions."""

    @abstractmethod
    def tile(self, number: int) -> Tile: ...

    @abstractmethod
    def lack_of_certificates(self) -> str | None:
        """Why it has none, with the remedy."""

    def store_of_designs(self) -> "CellSource | None":
        """The store whose designs are over a box that holds all these cells."""
        return self

    @property
    def config(self) -> dict[str, Any]:
        config: dict[str, Any] = self.attributes["config"]
        return config

    @cached_property
    def axes(self) -> tuple[str, ...]:
        """Those that state the problem, such as kappa, and then the parameters."""
        return tuple(dict.fromkeys([*self.problem_axes, *layout.axes_of(self.config)]))

    @property
    def every_axis(self) -> tuple[str, ...]:
        """With those of its annexes. Where a cell lacks one, that is NaN."""
        return tuple(dict.fromkeys(axis for part in (self, *self.annexes) for axis in part.axes))

    @property
    def coordinates(self) -> tuple[str, ...]:
        """Its axes, and the numbers of its cases."""
        return tuple(dict.fromkeys([*self.axes, *self.dims]))

    @property
    def case_axes(self) -> tuple[str, ...]:
        """Those whose values were listed or drawn for each case, and that are not formulas."""
        if CASE not in self.dims or CASE in self.axes:
            return ()
        given = layout.axes_of(self.config)
        along = (axis for axis in self.axes if self.dims_of(axis) == (CASE,))
        return tuple(axis for axis in along if not isinstance(given[axis], str | float))

    @cached_property
    def problem_axes(self) -> tuple[str, ...]:
        """Each of their values has its own best cell."""
        given = layout.axes_of(self.config)
        return tuple(name for name in self.description.best_for_each if name in given)

    @cached_property
    def problem_dims(self) -> tuple[str, ...]:
        along = {dim for axis in self.problem_axes for dim in self.dims_of(axis)}
        return tuple(dim for dim in self.dims if dim in along)

    @cached_property
    def certificate_parts(self) -> dict[str, str]:
        """The path of each part of the proofs, if they were stored."""
        parts = self.description.parts if self.config["certificates"] else ()
        names = sorted((part.name for part in parts), key=str.lower)
        return {name: f"{layout.CERTIFICATES}/{name}" for name in names}

    @cached_property
    def results(self) -> dict[str, layout.Variable]:
        """Each array that has a value for every cell, as if there were just one cell."""
        variables = layout.per_cell(self.description, self.config["certificates"])
        return {variable.path: variable for variable in variables}

    def table_paths(self, certificates: bool) -> dict[str, str]:
        """The array behind each column of a table of cells."""
        parts = self.certificate_parts if certificates else {}
        plain = (*self.every_axis, "status", *self.description.names)
        labelled = {layout.label_of(part, plain): path for part, path in parts.items()}
        return {name: name for name in plain} | labelled

    def is_log(self, axis: str) -> bool:
        """Whether its values are best spread on a logarithmic scale."""
        given, least = layout.axes_of(self.config)[axis], (values := self.read_axis(axis)).min()
        if isinstance(given, Mapping):
            return bool(given["scale"] == "log" and least > 0)
        return bool(0 < 50 * least <= values.max())

    def dimension(self, dim: str) -> Floats:
        if dim not in self._dimensions:
            self._dimensions[dim] = self.read_axis(dim)
        return self._dimensions[dim]

    @cached_property
    def _dimensions(self) -> dict[str, Floats]:
        return {}

    def parts(self) -> Iterator[tuple["CellSource", int]]:
        """Itself and its annexes, each with the flat index of its first cell."""
        first = 0
        for part in (self, *self.annexes):
            yield part, first
            first += part.tiling.cells

    def by_part(
        self, cells: NDArray[np.intp]
    ) -> Iterator[tuple["CellSource", NDArray[np.intp], NDArray[np.intp]]]:
        """For each part with any of these flat indices: which of them, and its own for those."""
        for part, first in self.parts():
            if len(which := np.flatnonzero((first <= cells) & (cells < first + part.tiling.cells))):
                yield part, which, cells[which] - first

    def parameters_at(self, cells: NDArray[np.intp]) -> dict[str, Floats]:
        """Every axis at the cells with these flat indices."""
        table = {axis: np.full(len(cells), np.nan) for axis in self.every_axis}
        for part, which, own in self.by_part(cells):
            for axis, values in part._own_parameters_at(own).items():
                table[axis][which] = values
        return table

    def _own_parameters_at(self, cells: NDArray[np.intp]) -> dict[str, Floats]:
        places = np.unravel_index(cells, self.tiling.shape) if self.dims else ()
        index = dict(zip(self.dims, places, strict=True))

        def values(axis: str) -> Floats:
            if axis in index:
                return self.dimension(axis)[index[axis]]
            if not (own := self.dims_of(axis)):
                return np.full(len(cells), self.read_axis(axis))
            return self.axis_at(axis, tuple(index[dim] for dim in own))

        return {axis: values(axis) for axis in self.axes}

    def coordinate(self, axis: str, region: Region) -> Floats:
        """An axis on a region, shaped to broadcast over it."""
        own = self.dims_of(axis)
        values = self.read_axis(axis, tuple(region[self.dims.index(dim)] for dim in own))
        return np.expand_dims(values, tuple(i for i, dim in enumerate(self.dims) if dim not in own))

    def axes_on(self, region: Region) -> dict[str, Floats]:
        """Every axis at each cell of a region, in C order."""
        shape = shape_of(region)
        spread = (np.broadcast_to(self.coordinate(axis, region), shape) for axis in self.axes)
        return {axis: at.reshape(prod(shape)) for axis, at in zip(self.axes, spread, strict=True)}
