"""Compute a sweep."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, overload

from sweep.api import PathText
from sweep.results.sweeps import Estimate, Run

if TYPE_CHECKING:
    import distributed


@overload
def run(
    config: PathText | Mapping[str, Any],
    *,
    store: PathText | None = None,
    workers: int | None = None,
    scheduler: PathText | None = None,
    client: distributed.Client | None = None,
    overwrite: bool = False,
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
    overwrite: bool = False,
    progress: bool = True,
    dry_run: bool = False,
) -> Run | Estimate:
    """Plan, compute and store a sweep, or resume it. `config` is a TOML file or its table.

    The tiles run on `workers` local processes (by default one for each usable core), on the Dask
    `scheduler` at an address or in a scheduler file, or on a `client` of yours, which stays open.
    `overwrite` replaces a store of ours. `dry_run` writes nothing and returns an `Estimate`.
    """
    from sweep.plan.planner import make_plan

    # Planned before Dask and zarr are loaded, so that bad input is refused at once.
    plan = make_plan(config, store)

    from sweep.execution.workplace import Workplace
    from sweep.operations.sweeps import estimate, execute

    place = Workplace.chosen(workers, scheduler, client)
    return estimate(plan) if dry_run else execute(plan, place, overwrite, progress)
