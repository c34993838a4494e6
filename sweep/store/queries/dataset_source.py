"""The cells of an xarray dataset, after whatever a user has done to it.

Every answer comes from the dataset's own values. Its store is asked only for what the dataset
lacks, such as certificates, and only for cells that the two still agree on.
"""

from contextlib import suppress
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import xarray
from numpy.typing import NDArray

from sweep import names
from sweep.analyses.descriptions import CERTIFIED, LINEAR_RATE, Description
from sweep.errors import InputError, SweepError
from sweep.plan.axes import CASE
from sweep.plan.paths import Location, store_path
from sweep.plan.tiles import Region, Tiling, shape_of
from sweep.proofs.family import Floats
from sweep.store.damage import IsCopy
from sweep.store.format import layout
from sweep.store.format.headers import readable_folder
from sweep.store.format.layout import for_dataset, from_dataset
from sweep.store.queries.cell_source import ABSENT, CellSource
from sweep.store.queries.cells import values_at
from sweep.store.reading import Store

_TILE_CELLS = 1 << 18
_ROWS = "cell"


def open_copy(path: Location) -> "DatasetSource":
    folder = readable_folder(path)
    try:
        dataset = xarray.open_zarr(folder.for_zarr(read_only=True), consolidated=False)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is a copy of a store that xarray cannot open: {error}") from None
    dataset.encoding["source"] = str(path)
    return DatasetSource(dataset.assign_attrs(for_dataset(dataset.attrs)), path)


class DatasetSource(CellSource):
    def __init__(self, dataset: xarray.Dataset, copy: Location | None = None) -> None:
        """`copy` is where it was opened from, if that is xarray's copy of a store."""
        self.dataset, self.copy = dataset, copy
        self.attributes = from_dataset(dataset.attrs)
        if "config" not in self.attributes:
            if self.origin is None:
                raise InputError(
                    "this is neither a store's path nor a dataset that knows its store. Take one "
                    "from sweep.open, and keep its attributes."
                )
            self.attributes = self.origin.attributes
        if _ROWS in dataset.dims and CASE not in dataset.dims:  # as `query` gives a table
            self.dataset = dataset = dataset.rename({_ROWS: CASE})
        if CASE in dataset.dims and CASE not in dataset.variables:
            self.dataset = dataset = dataset.assign_coords({CASE: range(dataset.sizes[CASE])})
        self.title = "the dataset" if copy is None else str(copy)
        self.name = copy.name if copy else self.origin.name if self.origin else self.title
        if "quantity" in self.attributes:
            self.description = Description.from_plain(self.attributes["quantity"])
        else:
            self.description = self.origin.description if self.origin else LINEAR_RATE
        self._held = [name for name in ("status", *self.description.names) if name in dataset]
        self.dims = self._find_dims()
        self.tiling = Tiling.fit(tuple(dataset.sizes[dim] for dim in self.dims), _TILE_CELLS)

    def _find_dims(self) -> tuple[str, ...]:
        dataset = self.dataset
        if not self._held:
            raise InputError(f"{self.title} has lost {self.description.minimised}. Keep it.")
        if lost := [name for name in self.axes if name not in dataset.variables]:
            raise InputError(
                f"{self.title} has lost its axis {lost[0]}. Use .sel or .isel without drop."
            )
        variables = (dataset.variables[name] for name in (*self._held, *self.axes))
        dims = tuple(dict.fromkeys(str(dim) for each in variables for dim in each.dims))
        if others := [dim for dim in dims if dim not in (*self.axes, CASE)]:
            raise InputError(
                f"{self.title} runs along {others[0]}, which is none of its axes "
                f"({names.join(self.axes)}). Choose one value of it with .sel or .isel."
            )
        if empty := [dim for dim in dims if not dataset.sizes[dim]]:
            raise InputError(f"{self.title} holds no value of {empty[0]}. Select some.")
        return dims

    @cached_property
    def origin(self) -> Store | None:
        """The store that it says it was opened from. Its values may have changed since."""
        with suppress(SweepError, OSError):
            if self.copy is None and (path := self.dataset.encoding.get("source")):
                return Store(store_path(path))
        return None

    def unchanged_origin(self) -> Store:
        """Its store. That is refused unless it has every cell just as the dataset has it."""
        if self.copy is not None:
            raise IsCopy(self.copy)
        for number in range(len(self.tiling)):
            self.tile(number).borrow("status")
        assert self.origin is not None
        return self.origin

    def is_within_origin(self) -> bool:
        """Whether its store has all its cells, whatever their values are now."""
        return all(self.cells_in_origin(region) is not None for region in self.tiling)

    def store_of_designs(self) -> Store | None:
        has_designs = self.origin and f"{layout.DESIGNS}/status" in self.origin.arrays
        return self.origin if has_designs and self.is_within_origin() else None

    def lack_of_certificates(self) -> str | None:
        if self.copy is not None:
            return str(IsCopy(self.copy))
        if self.origin is None:
            return "the dataset holds no certificates, and its store is not at hand. Query that."
        return self.origin.lack_of_certificates()

    def dims_of(self, axis: str) -> tuple[str, ...]:
        return tuple(dim for dim in self.dims if dim in self.dataset.variables[axis].dims)

    def read_axis(self, axis: str, selection: tuple[Any, ...] = ()) -> Floats:
        variable = self.dataset.variables[axis].to_base_variable().transpose(*self.dims_of(axis))
        return np.asarray(variable[selection].values, dtype=np.float64)

    def axis_at(self, axis: str, places: tuple[NDArray[np.intp], ...]) -> Floats:
        return self.read_axis(axis, tuple(xarray.Variable("cell", each) for each in places))

    def tile(self, number: int) -> "DatasetTile":
        return DatasetTile(self, self.tiling.region(number), self._held)

    def cells_in_origin(self, region: Region) -> NDArray[np.intp] | None:
        """The flat index in its store of each cell of a region, or None if it lacks some."""
        if self.origin is None or self.origin.config != self.config:
            return None
        axes, places = self.axes_on(region), []
        for dim in self.origin.dims:
            if dim not in self.dataset.variables:
                return None
            wanted = np.broadcast_to(self.coordinate(dim, region), shape_of(region)).ravel()
            order = np.argsort(stored := self.origin.dimension(dim))
            at = np.searchsorted(stored, wanted, sorter=order)
            places.append(order[np.minimum(at, len(order) - 1)])
        cells = np.ravel_multi_index(places, self.origin.tiling.shape) if places else 0
        cells = np.broadcast_to(cells, prod(shape_of(region)))
        stored_axes = self.origin.parameters_at(cells)
        return cells if all((stored_axes[k] == at).all() for k, at in axes.items()) else None


class DatasetTile:
    is_pending = None

    def __init__(self, source: DatasetSource, region: Region, held: list[str]) -> None:
        self._source, self._region, self._held = source, region, held
        self._read: dict[str, NDArray[Any]] = {}

    def __getitem__(self, path: str) -> NDArray[Any]:
        if path != "status":
            return self._values(path)
        # `where` and outer joins leave NaN in the place of a cell.
        status, description = self._values("status"), self._source.description
        masked = (status == CERTIFIED) & np.isnan(self._values(description.minimised))
        known = np.isin(status, list(description.status_names))
        return np.where(known & ~masked, status, ABSENT).astype(np.int8)

    def borrow(self, path: str) -> NDArray[Any]:
        """From the store."""
        source, shape = self._source, shape_of(self._region)
        if source.copy is not None:
            raise InputError(f"{source.copy} is a copy of a store, and lacks {path}.")
        if (cells := source.cells_in_origin(self._region)) is not None and source.origin:
            stored = values_at(source.origin, cells, [*self._held, path])
            pairs = ((self._values(name).ravel(), stored[name]) for name in self._held)
            if all(((here == there) | np.isnan(here)).all() for here, there in pairs):
                return stored[path].reshape(shape + stored[path].shape[1:])
        raise InputError(
            "this needs the store behind the dataset, but the dataset has cells or values that are "
            "not that store's, as after concat, merge or assign. Ask each store by its own path."
        )

    def _values(self, path: str) -> NDArray[Any]:
        if path not in self._read:
            self._read[path] = self._own(path) if path in self._held else self.borrow(path)
        return self._read[path]

    def _own(self, name: str) -> NDArray[Any]:
        dims, variable = self._source.dims, self._source.dataset.variables[name]
        part = variable.isel(dict(zip(dims, self._region, strict=True)), missing_dims="ignore")
        sizes = dict(zip(dims, shape_of(self._region), strict=True))
        return np.asarray(part.load().set_dims(sizes).values)  # type: ignore[no-untyped-call]
