"""Check what a store holds: that every chunk decodes, and that every certificate is a proof."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.descriptions import CERTIFIED, PENDING
from sweep.analyses.quantity import Faults, Judged, Measurements, Quantity
from sweep.plan.tiles import shape_of
from sweep.proofs.family import Floats
from sweep.store.damage import Damage
from sweep.store.queries.selection import Indices
from sweep.store.reading import Store

if TYPE_CHECKING:  # workers have no use for the planner
    from sweep.plan.grid import Grid

_ROUNDING = 1e-13


class Share(NamedTuple):
    tile: int
    ranks: Indices | None  # which of its cells with a proof to recheck; None for all


@dataclass(frozen=True)
class Findings:
    checked: int = 0
    damage: list[Damage] = field(default_factory=list)
    failures: dict[str, Indices] = field(default_factory=dict)  # flat indices, by reason


def damaged_coordinates(store: Store, grid: "Grid") -> Iterator[tuple[str, int, Damage]]:
    """`grid` is that of the store's own config."""
    for name in store.coordinates:
        for chunk, region in enumerate(store.chunks_of(name)):
            try:
                stored, planned = store.read_chunk(name, chunk), grid.values(name, region)
                if not agree(stored, planned).all():
                    raise Damage(store.path, store.chunk_name(name, chunk), "damaged")
            except Damage as damage:
                yield name, chunk, damage


def agree(stored: Floats, planned: Floats) -> NDArray[np.bool_]:
    """Another machine may round a power or a logarithm otherwise, and a formula may cancel."""
    room = _ROUNDING * (abs(planned) + 1e-2 * abs(planned).max())
    return np.asarray(abs(stored - planned) <= room)


def audit_tile(store: Store, quantity: Quantity, share: Share) -> Findings:
    values, damage = {}, []
    for name in store.tiled:
        try:
            chunk = store.read_chunk(name, share.tile)
            values[name] = chunk.reshape(-1, *chunk.shape[len(store.dims) :])
        except Damage as error:
            damage.append(error)
    if damage:
        return Findings(damage=damage)

    description, status, region = (
        store.description,
        values["status"],
        store.tiling.region(share.tile),
    )
    parts = {part: values[path] for part, path in store.certificate_parts.items()}
    stored = Measurements(status, {name: values[name] for name in description.names}, parts)
    cells = np.flatnonzero(np.isin(status, description.codes_with_proof) & bool(parts))
    if parts and share.ranks is not None:
        cells = cells[share.ranks]
    faults: Faults = {}
    if len(cells):
        axes = {name: at[cells] for name, at in store.axes_on(region).items()}
        for reason, failed in quantity.check(axes, stored[cells]).items():
            faults[reason] = np.zeros(len(status), dtype=bool)
            faults[reason][cells] = failed
    computed = np.isin(status, [code for code in description.status_names if code != PENDING])
    stray = (status != CERTIFIED) & ~np.isnan(stored.columns[description.minimised])
    faults["its status is not that of a computed cell"] = ~computed
    faults[f"it has a {description.noun} but is not certified"] = stray
    faults |= quantity.inconsistencies(stored)
    if isinstance(quantity, Judged):
        faults |= quantity.check_statuses(store.axes_on(region), status)

    failures, named = {}, np.zeros(len(status), dtype=bool)
    for reason, faulty in faults.items():
        if (new := faulty & ~named).any():
            named |= new
            failures[reason] = flat_indices(store, share.tile, new)
    return Findings(len(cells), failures=failures)


def flat_indices(store: Store, tile: int, marked: NDArray[np.bool_]) -> Indices:
    """In the store, of the cells of a tile that are marked."""
    region = store.tiling.region(tile)
    inside = zip(np.argwhere(marked.reshape(shape_of(region))).T, region, strict=True)
    places = [offsets + part.start for offsets, part in inside]
    flat: Indices = np.atleast_1d(np.ravel_multi_index(places, store.tiling.shape))
    return flat if marked.any() else flat[:0]
