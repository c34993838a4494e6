"""A whole sweep: claim the store, compute what it lacks, and sum it up."""

import numpy as np

from sweep.design.outcomes import Settings
from sweep.errors import SweepError
from sweep.execution.driver import ClusterError
from sweep.execution.task import Job
from sweep.execution.workplace import Workplace
from sweep.operations.stores import describe
from sweep.plan.planner import Plan
from sweep.report.progress import Meter
from sweep.results.sweeps import Estimate, Run
from sweep.solvers.rates import SOLVERS
from sweep.store import layout
from sweep.store.claim import claim, free_bytes
from sweep.store.reading import Store
from sweep.store.summary import summarise
from sweep.store.writing import mark_complete, remove_partial_files

_RESUME = "Finished tiles are kept: the same command resumes."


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
                    "writes to this very folder, or try `sweep verify --repair`."
                )
            mark_complete(store.path, True)
            from sweep.operations.pictures import plot_beside  # matplotlib is slow to load

            comparison = None
            if plan.compare:
                from sweep.operations.comparisons import compare

                comparison = compare(store, summary, Settings(), place, progress, resume=True)
            figure = plot_beside(Store(store.path), summary)
            facts = vars(describe(store, summary))
            return Run(**facts, computed_tiles=computed, figure=figure, comparison=comparison)
    except ClusterError as error:
        raise SweepError(f"{error} {_RESUME}") from error
    except OSError as error:
        raise SweepError(
            f"cannot write {error.filename or plan.store}: {error.strerror or error}. {_RESUME}"
        ) from error


def _fill(store: Store, plan: Plan, place: Workplace, progress: bool) -> int:
    """Compute the tiles that the store lacks, and give their number."""
    tiling, finished = store.tiling, store.finished()
    pending = np.flatnonzero(~finished)
    if len(pending):
        mark_complete(store.path, False)
        done = sum(tiling.cells_in(int(tile)) for tile in np.flatnonzero(finished))
        job = Job(store.path, store.digest, plan.family)
        excuse = SOLVERS[plan.solver].slow_start
        meter = Meter(tiling.cells, "cells", progress, done=done, excuse=excuse)
        with place.open(len(pending)) as run, meter:
            for tile, _ in run(job.compute_tile, map(int, pending), meter.workers_counted):
                meter.advance(tiling.cells_in(tile))
        remove_partial_files(store.path)
    return len(pending)
