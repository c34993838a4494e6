from typing import TYPE_CHECKING

import numpy as np

from sweep.api import PathText
from sweep.lazy import lazy_module
from sweep.rendering.printout import remark
from sweep.results.sweeps import BestCells, Info
from sweep.store.queries.cell_source import CellSource
from sweep.store.queries.opening import open_source
from sweep.store.queries.summary import Summary, edges_reached, summarise
from sweep.store.reading import Store

if TYPE_CHECKING:  # the planner is slow to load, and only older stores need it
    from sweep.store import plans
else:
    plans = lazy_module("sweep.store.plans")


def info(store: PathText) -> Info:
    """Describe a store: its axes, progress, counts by status, best cells and provenance.

    Parameters
    ----------
    store : str or path
        A store's folder, URL or zip file. It may still be being written.

    Returns
    -------
    Info

    Raises
    ------
    InputError
        If that is no store, or another tool has changed its shape.
    SweepError
        If a chunk is lost or damaged.

    Examples
    --------
    With the store of the example in `run`:

    >>> facts = sweep.info("gradient.zarr")
    >>> facts.dimensions, facts.counts["diverges"]
    ({'kappa': 2, 'h': 5}, 2)
    """
    source = open_source(store)
    summary = summarise(source)
    remark(edges_reached(source, summary))
    return describe(source, summary)


def describe(source: CellSource, summary: Summary) -> Info:
    refined = sum(each.tiling.cells for each in source.annexes)
    return Info(
        store=source.address if isinstance(source, Store) else source.title,
        dimensions=dict(zip(source.dims, source.tiling.shape, strict=True)),
        cells=source.tiling.cells + refined,
        refined_cells=refined,
        tiles=len(source.tiling),
        finished_tiles=summary.finished_tiles,
        counts=summary.counts,
        best=_best_cells(source, summary),
        config=source.config,
        format_version=source.attributes["format_version"],
        versions=source.attributes["versions"],
        quantity=source.description.to_plain(),
        assumptions=_assumptions(source),
    )


def _assumptions(source: CellSource) -> tuple[str, ...]:
    if claim := source.attributes.get("claim"):
        return tuple(claim["assumptions"])
    return plans.assumptions_of(source) if isinstance(source, Store) else ()


def _best_cells(source: CellSource, summary: Summary) -> BestCells:
    tuned = {
        name: np.where(np.isfinite(summary.best), values, np.nan)
        for name, values in source.parameters_at(summary.cell).items()
        if name not in summary.problems
    }
    return BestCells(summary.problems, tuned | {source.description.minimised: summary.best})
