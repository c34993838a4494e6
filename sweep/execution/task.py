"""What a worker does with one tile."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from sweep.analyses.family import Family, Points
from sweep.errors import InputError, SweepError
from sweep.solvers.rates import certify
from sweep.store.audit import Findings, Share, audit_tile
from sweep.store.reading import Store
from sweep.store.writing import write_tile


@dataclass(frozen=True)
class Job:
    """All that travels to a worker. It finds the rest in the store, and writes there."""

    path: Path
    digest: str
    family: Family

    def compute_tile(self, tile: int) -> None:
        store = _open(self.path, self.digest)
        # Dask repeats a task whose worker died, even if it had finished writing.
        if store.is_finished(tile):
            return
        region = store.tiling.region(tile)
        axes = {name: store.coordinate(name, region) for name in store.axes}
        points = Points.of(self.family.parameters, axes)
        rates = certify(self.family, points, store.config["solver"], store.config["tolerance"])
        write_tile(store, tile, self.family, rates)

    def audit_tile(self, share: Share) -> Findings:
        return audit_tile(_open(self.path, self.digest), self.family, share)


@lru_cache(maxsize=8)
def _open(path: Path, digest: str) -> Store:
    try:
        store = Store(path)
        if store.digest == digest:
            return store
    except InputError:
        pass
    raise SweepError(
        f"a worker does not find this sweep at {path}. "
        "Keep the store on a file system that every worker sees under that path."
    )
