"""Check what a store holds: that every chunk decodes, and that every certificate is a proof."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sweep.analyses.family import Family, Points
from sweep.plan.tiles import shape_of
from sweep.solvers.exact import prove_all
from sweep.solvers.rates import Status
from sweep.store.reading import Damage, Store
from sweep.store.selection import Indices


class Share(NamedTuple):
    tile: int
    ranks: Indices | None  # which of its certified cells to recheck; None for all


@dataclass(frozen=True)
class Findings:
    checked: int = 0
    damage: list[Damage] = field(default_factory=list)
    failures: dict[str, Indices] = field(default_factory=dict)  # flat indices, by reason


def damaged_coordinates(store: Store) -> Iterator[tuple[str, int, Damage]]:
    for name in store.axes:
        for chunk in range(len(store.chunks_of(name))):
            try:
                if not np.isfinite(store.read_chunk(name, chunk)).all():
                    raise Damage(store.path, store.chunk_name(name, chunk), "damaged")
            except Damage as damage:
                yield name, chunk, damage


def audit_tile(store: Store, family: Family, share: Share) -> Findings:
    values, damage = {}, []
    for name in store.tiled:
        try:
            chunk = store.read_chunk(name, share.tile)
            values[name] = chunk.reshape(-1, *chunk.shape[len(store.dims) :])
        except Damage as error:
            damage.append(error)
    if damage:
        return Findings(damage=damage)

    status, rho, quadratic = values["status"], values["rho"], values["rho_quadratic"]
    certified = status == int(Status.certified)
    faults = {
        "its status is not that of a computed cell": (status < 1) | (status >= len(Status)),
        "it has a rate but is not certified": ~certified & ~np.isnan(rho),
        "its rate is below rho_quadratic": certified & (rho < quadratic),
    }
    region = store.tiling.region(share.tile)
    cells = np.flatnonzero(certified) if store.certificate_parts else np.empty(0, np.intp)
    if share.ranks is not None:
        cells = cells[share.ranks]
    if len(cells):
        axes = {name: store.coordinate(name, region) for name in store.axes}
        parts = {part: values[path][cells] for part, path in store.certificate_parts.items()}
        points = Points.of(family.parameters, axes)[cells]
        unproved = np.zeros_like(certified)
        unproved[cells] = ~prove_all(family, points, rho[cells], family.assemble(parts))
        faults = {"its certificate does not prove its rate": unproved} | faults

    failures, named = {}, np.zeros_like(certified)
    for reason, faulty in faults.items():
        if (new := faulty & ~named).any():
            named |= new
            inside = zip(np.argwhere(new.reshape(shape_of(region))).T, region, strict=True)
            places = [offsets + part.start for offsets, part in inside]
            failures[reason] = np.atleast_1d(np.ravel_multi_index(places, store.tiling.shape))
    return Findings(len(cells), failures=failures)
