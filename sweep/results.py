"""What the public functions return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True, kw_only=True)
class Method:
    """A built-in method."""

    name: str
    description: str
    parameters: tuple[str, ...]
    steps: tuple[str, ...]
    tunings: Mapping[str, Mapping[str, str]]


@dataclass(frozen=True, kw_only=True)
class Result:
    """What one analysis says of one point. `rho` and `certificate` are None unless certified."""

    analysis: str
    status: str
    rho: float | None
    rho_lower: float
    rho_quadratic: float
    certificate: Mapping[str, Any] | None


@dataclass(frozen=True, kw_only=True)
class Rate:
    """One point, under each analysis that ran. The properties are those of the best result."""

    algorithm: str
    parameters: Mapping[str, float]
    results: tuple[Result, ...]

    @property
    def _best(self) -> Result:
        return min(self.results, key=lambda result: 1 if result.rho is None else result.rho)

    @property
    def analysis(self) -> str:
        return self._best.analysis

    @property
    def status(self) -> str:
        return self._best.status

    @property
    def rho(self) -> float | None:
        return self._best.rho

    @property
    def rho_lower(self) -> float:
        return self._best.rho_lower

    @property
    def rho_quadratic(self) -> float:
        return self._best.rho_quadratic

    @property
    def certificate(self) -> Mapping[str, Any] | None:
        return self._best.certificate


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """What a sweep would take."""

    store: Path
    dimensions: Mapping[str, int]
    cells: int
    tile: Mapping[str, int]
    tiles: int
    most_bytes: int
    free_bytes: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Info:
    """A store as it stands. `best` has the best cell's parameters and `rho` along `kappa`."""

    store: Path
    dimensions: Mapping[str, int]
    cells: int
    tiles: int
    finished_tiles: int
    counts: Mapping[str, int]
    best: xarray.Dataset
    config: Mapping[str, Any]
    format_version: int
    versions: Mapping[str, str]


@dataclass(frozen=True, kw_only=True, eq=False)
class Run(Info):
    """A finished sweep. `computed_tiles` leaves out those that an earlier run finished."""

    computed_tiles: int
    figure: Path


@dataclass(frozen=True, kw_only=True)
class Failure:
    """A stored cell that does not stand up."""

    parameters: Mapping[str, float]
    rho: float
    reason: str


@dataclass(frozen=True, kw_only=True)
class Verification:
    """What a check of a store found. It is true if nothing was wrong.

    `damaged` maps each bad file to "missing" or "damaged".
    """

    store: Path
    certified: int
    checked: int
    pending: int
    failures: tuple[Failure, ...]
    damaged: Mapping[str, str]
    repaired_tiles: int

    @property
    def ok(self) -> bool:
        return not (self.failures or self.damaged)

    def __bool__(self) -> bool:
        return self.ok


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation:
    """Runs of a method. `runs` has `x`, `error` and `bound` by `problem` and `step`."""

    algorithm: str
    parameters: Mapping[str, float]
    analysis: str
    status: str
    rho: float | None
    runs: xarray.Dataset
    figure: Path | None
