"""The cells that a wider sweep has in common with an earlier store."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sweep.analyses.descriptions import PENDING, Description
from sweep.analyses.quantity import Axes, Measurements, Quantity
from sweep.plan.paths import Location
from sweep.plan.tiles import Region, shape_of
from sweep.store.queries.cells import values_at
from sweep.store.queries.selection import Indices
from sweep.store.reading import Store

NEW = -1  # the place of a value that the earlier store lacks


@dataclass(frozen=True, eq=False)
class Overlap:
    path: Location  # of the earlier store
    digest: str
    # For each dimension, each value's index there. An axis that was a number has the index 0.
    places: Mapping[str, Indices]

    def completed(
        self, earlier: Store, quantity: Quantity, region: Region, axes: Axes
    ) -> tuple[Measurements, int]:
        """The cells of a region of the wider sweep, and how many of them had to be computed."""
        along = np.ix_(*(at[part] for at, part in zip(self.places.values(), region, strict=True)))
        places = dict(zip(self.places, np.broadcast_arrays(*along), strict=True))
        is_old = np.all([at != NEW for at in places.values()], axis=0)
        if not is_old.any():
            return quantity.compute(axes), is_old.size
        cells = np.zeros(shape_of(region), dtype=np.intp)
        for dim, size in zip(earlier.dims, earlier.tiling.shape, strict=True):
            cells = cells * size + places[dim]
        # A new cell starts as a copy of an old one.
        cells = np.where(is_old, cells, cells[is_old][0]).ravel()
        whole = measurements_at(earlier, cells, quantity.description)
        if len(lacking := np.flatnonzero(~is_old.ravel() | (whole.status == PENDING))):
            new = quantity.compute({name: values[lacking] for name, values in axes.items()})
            whole.status[lacking] = new.status
            for ours, theirs in ((whole.columns, new.columns), (whole.parts, new.parts)):
                for name, values in ours.items():
                    values[lacking] = theirs[name]
        return whole, len(lacking)


def measurements_at(store: Store, cells: Indices, description: Description) -> Measurements:
    """With their proofs, if it has any, padded to the shapes of `description`."""
    stored, parts = values_at(store, cells, list(store.results)), {}
    for part in description.parts if store.certificate_parts else ():
        own = stored[store.certificate_parts[part.name]]
        room = [(0, 0), *((0, a - b) for a, b in zip(part.shape, own.shape[1:], strict=True))]
        parts[part.name] = np.pad(own, room, constant_values=np.nan) if np.any(room) else own
    return Measurements(stored["status"], {name: stored[name] for name in description.names}, parts)
