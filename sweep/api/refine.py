import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import distributed

from sweep import names
from sweep.analyses.quantity import Axes, Measurements, Quantity
from sweep.api import PathText, sweeping
from sweep.errors import InputError
from sweep.execution.driver import Need
from sweep.execution.task import compute_cells
from sweep.execution.worker_source import Runner, WorkerSource
from sweep.plan.axes import whole_number
from sweep.plan.paths import Location, store_path
from sweep.rendering.progress import print_line
from sweep.results.sweeps import Run
from sweep.store.format import layout
from sweep.store.plans import plan_of, refuse_misread
from sweep.store.queries.selection import select
from sweep.store.reading import Store
from sweep.store.refining import Refinement
from sweep.store.reservation import held
from sweep.synthesis.refinement import MOST_LEVELS

_log = logging.getLogger(__name__)

_LEVELS = {"best": 20, "edges": 4}  # by default
_NOTHING = {
    "best": "no cell is certified, so none is best. Try --around edges, or a wider box.",
    "edges": "no two neighbouring cells have different statuses, so there is no edge to refine.",
}
_FIRST_TASKS = 32  # that workers are found for, since later rounds are larger than the first
_LINE_EVERY = 5.0  # seconds


def refine(
    store: PathText,
    *,
    around: str = "best",
    levels: int | None = None,
    workers: int | None = None,
    scheduler: PathText | None = None,
    client: distributed.Client | None = None,
    cluster: PathText | Mapping[str, Any] | None = None,
    progress: bool = True,
    **where: Any,
) -> Run:
    """Add finer cells to a finished store, where they matter.

    They stay inside its box. Each has a certificate, and counts wherever the store is read. The
    same call resumes, and one with more levels goes on from there.

    Parameters
    ----------
    store : str or path
        A store's folder or URL.
    around : str
        "best" follows the valley of the best cell, for each kappa and each N. "edges" follows the
        edges between statuses.
    levels : int, optional
        How often the grid's spacing is halved, at most. The default is 20 round the best cell,
        which ends sooner once nothing is gained, and 4 along edges.
    workers, scheduler, client, cluster, progress
        As for `run`.
    **where
        Selects a part of the box, as for `query`.

    Returns
    -------
    Run
        The store as it now stands. `computed_cells` counts those that this call added.

    Raises
    ------
    InputError
        If that is no finished store, or no parameter varies in it.
    SweepError
        If the workers or the disk fail. Finished cells are kept, and the same call resumes.

    Examples
    --------
    With the store of the example in `run`, whose best step at kappa = 10 was 1.5:

    >>> best = sweep.refine("gradient.zarr", around="best", progress=False).best.sel(kappa=10)
    >>> round(float(best.h), 3), round(float(best.rho), 4)
    (1.818, 0.8182)
    """
    around = names.choose(around, _LEVELS, "place to refine around")
    count = _LEVELS[around] if levels is None else whole_number(levels)
    if count is None or count > MOST_LEVELS:
        raise InputError(f"levels is {names.quote(levels)}. Give 1 to {MOST_LEVELS}.")
    path = store_path(store)
    place = replace(WorkerSource.chosen(workers, scheduler, client, cluster), quiet=not progress)
    with sweeping.ready(place) as place, sweeping.resumable(path, "cells"):
        return _refine(path, around, count, where, place, progress)


def _refine(
    path: Location,
    around: str,
    levels: int,
    where: Mapping[str, object],
    place: WorkerSource,
    progress: bool,
) -> Run:
    with held(path) as store:
        refuse_misread(store)
        _refuse_unready(store)
        plan, selection = plan_of(store), select(store.alone(), where)
        if selection.filters:
            raise InputError(
                f"refine selects by axes, and not by {selection.filters[0][0]}. Drop it."
            )
        refinement = Refinement(store, plan, selection, around, levels)
        store.folder.remove_partial_files()
        with ExitStack() as workers:
            cells = refinement.run(_Rounds(plan.quantity, place, workers, progress))
        done = sweeping.conclude(Store(path), plan, place, progress, sweeping.Computed(0, cells))
    if not done.refined_cells:
        _log.warning("note: %s", _NOTHING[around])
    elif not cells and progress:
        _log.warning(
            "note: nothing was left to add. Levels count from the grid, so raise --levels."
        )
    return done


def _refuse_unready(store: Store) -> None:
    if not store.finished().all():
        raise InputError(f"{store.path} has pending cells. Finish it first, with `sweep run`.")
    taken = (*store.axes, *store.additions)
    if clash := next((name for name in (layout.REFINED, "case") if name in taken), None):
        raise InputError(
            f"refined cells need the name {clash}, which {store.path} uses. Rename it."
        )


class _Rounds:
    """Computes each round's batches. Workers start only once there is one."""

    def __init__(
        self, quantity: Quantity, place: WorkerSource, stack: ExitStack, shown: bool
    ) -> None:
        self._task, self._place, self._stack = partial(compute_cells, quantity), place, stack
        self._started: tuple[Runner, Need] | None = None
        self._shown, self._rounds, self._cells, self._next_line = shown, 0, 0, 0.0

    def __call__(self, batches: Sequence[Axes]) -> Iterator[Measurements]:
        if self._started is None:
            run = self._stack.enter_context(self._place.open(max(len(batches), _FIRST_TASKS)))
            self._started = run, self._stack.enter_context(self._place.demand.of(0))
        run, need = self._started
        # Batch jobs are kept from one round to the next.
        need.tasks, self._rounds = max(need.tasks, len(batches)), self._rounds + 1
        finished, turn = {}, 0
        for (number, _), measured in run(self._task, enumerate(batches), self._counted):
            finished[number] = measured
            self._cells += len(measured.status)
            self._say(f"Round {self._rounds:,}: {self._cells:,} new cells so far.")
            while turn in finished:
                yield finished.pop(turn)
                turn += 1

    def _counted(self, threads: int) -> None:
        if not threads:
            self._say("Waiting for Dask workers.")

    def _say(self, line: str) -> None:
        if self._shown and time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + _LINE_EVERY
            print_line(line)
