"""Of sweeps and their stores."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep.lazy import lazy_module
from sweep.results.display import Displayed

if TYPE_CHECKING:
    import xarray
    from numpy.typing import NDArray

    from sweep.results.designs import Comparison
else:
    xarray = lazy_module("xarray")


@dataclass(frozen=True)
class BestCells:
    problems: Mapping[str, NDArray[Any]]  # such as kappa and N
    found: Mapping[str, NDArray[Any]]  # the other parameters, and last the minimised column

    @classmethod
    def of(cls, info: object) -> BestCells:
        """Of an `Info`, with no dataset made."""
        if isinstance(best := vars(info)["best"], BestCells):
            return best
        parts = best.coords, best.data_vars
        return cls(*({name: each.values for name, each in part.items()} for part in parts))

    @property
    def columns(self) -> dict[str, NDArray[Any]]:
        return {**self.problems, **self.found}

    def dataset(self) -> xarray.Dataset:
        dim = next(iter(self.problems)) if len(self.problems) == 1 else "cell"
        variables = ({k: (dim, v) for k, v in each.items()} for each in (self.found, self.problems))
        return xarray.Dataset(next(variables), next(variables))


class AsDataset:
    """The field `best` of a dataclass: it may be given as `BestCells`, and reads as a dataset."""

    def __get__(self, info: object, owner: type) -> xarray.Dataset:
        if info is None:
            raise AttributeError("best")  # which tells the dataclass that there is no default
        if isinstance(best := vars(info)["best"], BestCells):
            best = vars(info)["best"] = best.dataset()
        return best  # type: ignore[no-any-return]

    def __set__(self, info: object, best: BestCells | xarray.Dataset) -> None:
        vars(info)["best"] = best


@dataclass(frozen=True, kw_only=True)
class Estimate(Displayed):
    """What a sweep would take, as `run` gives it with `dry_run=True`.

    Attributes
    ----------
    store : pathlib.Path or str
        Where it would be written.
    dimensions, tile : dict
        The size of the grid and of one tile, along each dimension.
    cells, tiles : int
        How many there are.
    most_bytes : int
        The most that the store can take.
    free_bytes : float
        The room on its disk. Behind a URL it is infinite.
    job_script : str or None
        What a batch scheduler would be given.
    seconds : float or None
        Roughly how long one core of this machine would compute, from a trial of a few cells.
    most_files : int
        The most files and folders that the store can have.
    free_files : float
        How many more its disk allows. It is infinite if no limit is known.
    new_cells : int or None
        How many of the cells are to be computed: all, unless a store is extended.

    Examples
    --------
    >>> axes = {"kappa": [2, 10], "h": {"start": 0, "stop": 2, "num": 500}}
    >>> config = {"algorithm": "gradient", "analysis": "fazlyab", "axes": axes}
    >>> sweep.run(config, dry_run=True).cells
    1000
    """

    store: Path | str
    dimensions: Mapping[str, int]
    cells: int
    tile: Mapping[str, int]
    tiles: int
    most_bytes: int
    free_bytes: float
    job_script: str | None = None  # for a batch scheduler
    seconds: float | None = None
    most_files: int = 0
    free_files: float = inf
    new_cells: int | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Info(Displayed):
    """A store as it stands.

    Attributes
    ----------
    store : pathlib.Path or str
        A folder or a URL.
    dimensions : dict
        The size of the grid along each dimension.
    cells, tiles, finished_tiles : int
        How many there are. Refined cells count among the cells, and are in no tile.
    refined_cells : int
        How many cells `refine` has added to those of the grid.
    counts : dict
        How many cells have each status.
    best : xarray.Dataset
        The best cell's parameters and its `rho` or `bound`, for each kappa and each N.
    config : dict
        With every default filled in. `run` takes it as it is.
    format_version : int
        Of the store.
    versions : dict
        Of the packages that began it.
    quantity : dict
        What it measures: its columns, its statuses and the parts of its proofs.
    assumptions : tuple of str
        All that the proofs assume and you did not write, in sentences.

    Examples
    --------
    With the store of the example in `run`:

    >>> facts = sweep.info("gradient.zarr")
    >>> facts.cells, facts.config["algorithm"]
    (10, 'gradient')
    """

    store: Path | str
    dimensions: Mapping[str, int]
    cells: int
    tiles: int
    finished_tiles: int
    counts: Mapping[str, int]
    best: AsDataset = AsDataset()
    config: Mapping[str, Any]
    format_version: int
    versions: Mapping[str, str]
    quantity: Mapping[str, Any] = field(default_factory=dict)
    assumptions: tuple[str, ...] = ()
    refined_cells: int = 0


@dataclass(frozen=True, kw_only=True, eq=False)
class Run(Info):
    """A finished sweep. It has every attribute of `Info` as well.

    Attributes
    ----------
    computed_tiles, computed_cells : int
        Those that an earlier run finished are not counted.
    figure : pathlib.Path or str
        The picture that was drawn beside the store.
    comparison : Comparison or None
        If the config has `compare = true`.

    Examples
    --------
    With the store of the example in `run`:

    >>> again = sweep.run(sweep.info("gradient.zarr").config, store="gradient.zarr")
    >>> again.computed_tiles, again.figure.name
    (0, 'gradient.png')
    """

    computed_tiles: int
    figure: Path | str
    comparison: Comparison | None = None
    computed_cells: int = 0


@dataclass(frozen=True, kw_only=True)
class Failure(Displayed):
    """A stored cell or design that does not stand up.

    Attributes
    ----------
    parameters : dict
        Where it is.
    rho : float
        The rate that it claims, or NaN.
    reason : str
        What is wrong with it.
    values : dict
        Every column of a cell, as it is stored.

    Examples
    --------
    In a copy of the store of the example in `run`, make one rate too good:

    >>> import shutil, zarr
    >>> forged = shutil.copytree("gradient.zarr", "forged.zarr")
    >>> zarr.open_array(forged, path="rho")[1, 1] = 0.5
    >>> sweep.verify(forged, progress=False).failures[0].parameters
    {'kappa': 10.0, 'h': 1.0}
    """

    parameters: Mapping[str, float]
    rho: float
    reason: str
    values: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Verification(Displayed):
    """What a check of a store found. It is true if nothing was wrong.

    Attributes
    ----------
    ok : bool
        Nothing was wrong.
    store : pathlib.Path or str
        A folder or a URL.
    certified, checked : int
        How many cells have a proof, and how many of those were rechecked.
    designs : int
        How many designs were rechecked, each with the proof of its bound.
    pending : int
        How many cells are not computed yet.
    failures : tuple of Failure
        The cells and designs that do not stand up.
    damaged : dict
        "missing" or "damaged", for each bad file.
    repaired_tiles : int
        How many were made pending, to be computed again.
    checked_apart : int
        How many proofs the stand-alone checker has passed too.
    not_checked_apart : str or None
        Why it got fewer, as for a method that proof files do not cover.
    theorem : str or None
        Of a saved proof: what the checker prints, which is nothing if it rejects the proof.

    Examples
    --------
    With the store of the example in `run`:

    >>> checked = sweep.verify("gradient.zarr", sample=3, progress=False)
    >>> bool(checked), checked.certified, checked.checked
    (True, 8, 3)
    """

    store: Path | str
    certified: int
    checked: int
    designs: int  # each with its certificate and the proof of its bound
    pending: int
    failures: tuple[Failure, ...]
    damaged: Mapping[str, str]
    repaired_tiles: int
    checked_apart: int = 0
    not_checked_apart: str | None = None
    theorem: str | None = field(default=None, repr=False)

    @property
    def ok(self) -> bool:
        return not (self.failures or self.damaged)

    def __bool__(self) -> bool:
        return self.ok


@dataclass(frozen=True, kw_only=True)
class Submission(Displayed):
    """A sweep that the service has taken on.

    Attributes
    ----------
    id : str
        For `status` and `cancel`.
    store : str
        Where it is written.

    Examples
    --------
    With a service on the folder "sweeps":

    >>> config = {"algorithm": "gradient", "analysis": "fazlyab", "axes": {"kappa": 10, "h": 1}}
    >>> sweep.submit(config, scheduler="sweeps/scheduler.json").store.endswith("gradient.zarr")
    True
    """

    id: str
    store: str


@dataclass(frozen=True, kw_only=True)
class Job(Displayed):
    """A submitted sweep as it stands.

    Attributes
    ----------
    id, store : str
        As in its `Submission`.
    state : str
        "queued", "running", "done", "failed" or "cancelled".
    is_active : bool
        It is queued or running.
    done, total : int
        Counts of cells.
    finished_tiles, tiles : int
        Counts of tiles.
    error : str or None
        Why it failed.
    note : str or None
        What it is waiting for.

    Examples
    --------
    With a service on the folder "sweeps":

    >>> config = {"algorithm": "gradient", "analysis": "fazlyab", "axes": {"kappa": 10, "h": 1}}
    >>> sent = sweep.submit(config, scheduler="sweeps/scheduler.json")
    >>> (job,) = sweep.status(sent.id, scheduler="sweeps/scheduler.json", watch=True).jobs
    >>> job.state, job.done, job.total
    ('done', 1, 1)
    """

    id: str
    state: str
    done: int
    total: int
    store: str
    finished_tiles: int
    tiles: int
    error: str | None
    note: str | None

    @property
    def is_active(self) -> bool:
        return self.state in ("queued", "running")


@dataclass(frozen=True, kw_only=True)
class Jobs(Displayed):
    """The sweeps that a service knows of.

    Attributes
    ----------
    jobs : tuple of Job
        In the order of their submission.

    Examples
    --------
    With a service on the folder "sweeps":

    >>> config = {"algorithm": "gradient", "analysis": "fazlyab", "axes": {"kappa": 10, "h": 1}}
    >>> sent = sweep.submit(config, scheduler="sweeps/scheduler.json")
    >>> sent.id in [job.id for job in sweep.status(scheduler="sweeps/scheduler.json").jobs]
    True
    """

    jobs: tuple[Job, ...]
