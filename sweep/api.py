"""The public functions. Each imports what it needs when called, so `import sweep` is instant."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, overload

from sweep.results import Estimate, Info, Method, Rate, Run

if TYPE_CHECKING:
    import distributed
    import xarray

PathText: TypeAlias = str | PathLike[str]


def algorithms() -> tuple[Method, ...]:
    """The built-in methods, with their update rules, parameters and tunings."""
    from sweep.algorithms.methods import METHODS

    return tuple(
        Method(
            name=method.name,
            description=method.description,
            parameters=method.parameters,
            steps=method.steps,
            tunings={name: dict(formulas) for name, formulas in method.tunings.items()},
        )
        for method in METHODS.values()
    )


def rate(
    algorithm: str,
    *,
    analysis: str | None = None,
    tuning: str | None = None,
    solver: str = "native",
    tolerance: float = 1e-6,
    **parameters: float | str,
) -> Rate:
    """Certify one point, by `analysis` or by every analysis that applies.

    Give `kappa`, or `m` and `L` with steps in your own units, and the method's parameters as
    numbers or formulas. A `tuning` supplies the parameters that you leave out.
    """
    from sweep.operations.point import rate_at

    return rate_at(algorithm, parameters, analysis, tuning, solver, tolerance)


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

    from sweep.operations.sweeps import estimate, execute, workplace

    place = workplace(workers, scheduler, client)
    return estimate(plan) if dry_run else execute(plan, place, overwrite, progress)


def info(store: PathText) -> Info:
    """A store's axes, progress, counts by status, best cells and provenance."""
    from sweep.operations.stores import describe, open_store
    from sweep.store.summary import summarise

    opened = open_store(store)
    return describe(opened, summarise(opened))


def open(store: PathText) -> xarray.Dataset:
    """A store's cells as a lazy dataset, once it is known to be in a format that we read."""
    from sweep.operations.stores import as_dataset, open_store

    return as_dataset(open_store(store))
