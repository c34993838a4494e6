"""A whole sweep: claim the store, compute what it lacks, and sum it up."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from os import PathLike
from typing import Any, TypeAlias

import numpy as np

from sweep import names
from sweep.errors import InputError, SweepError
from sweep.execution import clusters
from sweep.execution.driver import RESUME, compute_tiles
from sweep.execution.task import Job
from sweep.operations.stores import describe
from sweep.plan.axes import whole_number
from sweep.plan.planner import Plan
from sweep.report.progress import RunProgress
from sweep.results import Estimate, Run
from sweep.solvers.rates import SOLVERS
from sweep.store import layout
from sweep.store.claim import claim, free_bytes
from sweep.store.reading import Store
from sweep.store.summary import summarise
from sweep.store.writing import remove_partial_files

# Gives a Dask client for so many tiles. It is not called when there are none.
Workplace: TypeAlias = Callable[[int], AbstractContextManager[Any]]


def workplace(workers: int | None, scheduler: str | PathLike[str] | None, client: Any) -> Workplace:
    choices = {"workers": workers, "scheduler": scheduler, "client": client}
    if len(given := [name for name, value in choices.items() if value is not None]) > 1:
        raise InputError(f"{names.join(given)} each say where the sweep runs. Give only one.")
    if client is not None:
        return lambda tiles: nullcontext(client)
    if scheduler is not None:
        address = clusters.scheduler_address(str(scheduler))
        return lambda tiles: clusters.joined_client(address)
    most = clusters.usable_cores() if workers is None else whole_number(workers)
    if most is None:
        raise InputError(f"workers is {names.quote(workers)}. Give a whole number from 1 up.")
    return lambda tiles: clusters.local_client(min(most, tiles))


def estimate(plan: Plan) -> Estimate:
    dims = plan.grid.dimensions
    return Estimate(
        store=plan.store,
        dimensions=dict(zip(dims, plan.tiling.shape, strict=True)),
        cells=plan.tiling.cells,
        tile=dict(zip(dims, plan.tiling.tile, strict=True)),
        tiles=len(plan.tiling),
        most_bytes=layout.most_bytes(plan),
        free_bytes=free_bytes(plan.store),
    )


def execute(plan: Plan, place: Workplace, overwrite: bool, progress: bool) -> Run:
    try:
        with claim(plan, overwrite) as store:
            computed = _fill(store, plan, place, progress)
            summary = summarise(store)
            if summary.counts["pending"]:
                raise SweepError(
                    f"{store.path} lacks tiles that were reported done. See that every worker "
                    f"writes to this very folder. {RESUME}"
                )
            from sweep.report.figure import save_figure  # matplotlib is slow to load

            figure = save_figure(store, summary)
            return Run(**vars(describe(store, summary)), computed_tiles=computed, figure=figure)
    except OSError as error:
        raise SweepError(
            f"cannot write {error.filename or plan.store}: {error.strerror or error}. {RESUME}"
        ) from error


def _fill(store: Store, plan: Plan, place: Workplace, progress: bool) -> int:
    """Compute the tiles that the store lacks, and give their number."""
    finished = store.finished()
    pending = np.flatnonzero(~finished)
    if len(pending):
        done = sum(store.tiling.cells_in(int(tile)) for tile in np.flatnonzero(finished))
        job = Job(store.path, store.digest, plan.family)
        watcher = RunProgress(store.tiling, done, progress, SOLVERS[plan.solver].slow_start)
        with place(len(pending)) as client, watcher:
            compute_tiles(client, job, map(int, pending), watcher)
        remove_partial_files(store.path)
    return len(pending)
