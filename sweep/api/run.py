from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, overload

from sweep.api import PathText
from sweep.lazy import lazy_module
from sweep.plan.planner import Plan, make_plan
from sweep.results.sweeps import Estimate, Run

if TYPE_CHECKING:  # Dask and zarr load after the planning, so that bad input is refused at once
    import distributed

    from sweep.api import sweeping
    from sweep.execution import worker_source
else:
    sweeping = lazy_module("sweep.api.sweeping")
    worker_source = lazy_module("sweep.execution.worker_source")


@overload
def run(
    config: PathText | Mapping[str, Any],
    *,
    store: PathText | None = None,
    workers: int | None = None,
    scheduler: PathText | None = None,
    client: distributed.Client | None = None,
    cluster: PathText | Mapping[str, Any] | None = None,
    overwrite: bool = False,
    extend: bool = False,
    progress: bool = True,
    dry_run: Literal[False] = False,
) -> Run: ...


@overload
def run(
    config: PathText | Mapping[str, Any], *, dry_run: Literal[True], **options: Any
) -> Estimate: ...


def run(  # type: ignore[misc]
    config: PathText | Mapping[str, Any],
    *,
    store: PathText | None = None,
    workers: int | None = None,
    scheduler: PathText | None = None,
    client: distributed.Client | None = None,
    cluster: PathText | Mapping[str, Any] | None = None,
    overwrite: bool = False,
    extend: bool = False,
    progress: bool = True,
    dry_run: bool = False,
) -> Run | Estimate:
    """Plan, compute and store a sweep, or resume or extend it.

    Give at most one of `workers`, `scheduler`, `client` and `cluster`.

    Parameters
    ----------
    config : str, path or dict
        A TOML file, or its table. In a table, `algorithm` may be a decorated function.
    store : str or path, optional
        A folder or a URL to write to, in place of the config's own.
    workers : int, optional
        How many local processes compute. By default there is one for each usable core.
    scheduler : str or path, optional
        The address or the scheduler file of a running Dask cluster to compute on.
    client : distributed.Client, optional
        A Dask client of yours to compute on. It stays open.
    cluster : str, path or dict, optional
        A [cluster] table, or a file with one, to compute in batch jobs.
    overwrite : bool
        Replace the store if it is there. Only a store of ratesweep's is ever replaced.
    extend : bool
        If the store lacks some of the config's values, add them. Only new cells are computed.
    progress : bool
        Show progress on stderr.
    dry_run : bool
        Write nothing, and say what the sweep would take.

    Returns
    -------
    Run or Estimate
        The counts by status, the best cells and the figure's path. An `Estimate` for a dry run.

    Raises
    ------
    InputError
        If the config is bad, or the store holds another sweep. Nothing is written then.
    SweepError
        If the workers or the disk fail. Finished tiles are kept, and the same call resumes.

    Examples
    --------
    >>> axes = {"kappa": [2, 10], "h": [0.5, 1, 1.25, 1.5, 2.5]}
    >>> config = {"algorithm": "gradient", "analysis": "fazlyab", "axes": axes}
    >>> done = sweep.run(config, store="gradient.zarr", progress=False)
    >>> done.counts["certified"], done.best.h.values
    (8, array([1.25, 1.5 ]))
    >>> sweep.run(config, store="wider.zarr", progress=False).computed_cells
    10
    >>> wider = config | {"axes": axes | {"kappa": [2, 5, 10]}}
    >>> sweep.run(wider, store="wider.zarr", extend=True, progress=False).computed_cells
    5
    """

    def place_for(plan: Plan) -> worker_source.WorkerSource:
        return worker_source.WorkerSource.chosen(workers, scheduler, client, cluster, plan.cluster)

    def screen(plan: Plan) -> None:
        if not dry_run and plan.takes_long_to_check:
            sweeping.screen(plan, place_for(plan), overwrite, extend)

    plan = make_plan(config, store, screen=screen)
    chosen = replace(place_for(plan), quiet=not progress)
    if dry_run:
        return sweeping.estimate(plan, chosen, extend)
    done = sweeping.execute(plan, chosen, overwrite, progress, extend=extend)
    has_none = done.counts.get("no_certificate") and not done.counts["certified"]
    if has_none and (advice := plan.request.analysis.advice(plan.request)):
        logging.getLogger(__name__).warning("note: %s", advice)
    return done
