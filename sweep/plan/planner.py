"""A plan: everything that decides what a store will hold."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import prod
from os import PathLike
from pathlib import Path
from typing import Any

from sweep import names
from sweep.analyses.protocol import Request
from sweep.analyses.quantity import TILE_SECONDS, Quantity
from sweep.analyses.registry import analysis_named
from sweep.errors import InputError
from sweep.language.methods.tables import definition_of, method_from
from sweep.plan import limits
from sweep.plan.axes import whole_number
from sweep.plan.boxes import check_comparable
from sweep.plan.cases import Sample, with_cases
from sweep.plan.cluster import Cluster, parse_cluster
from sweep.plan.config import history_given, parse_config
from sweep.plan.grid import Grid
from sweep.plan.paths import Location, store_path
from sweep.plan.requests import quantity_for, read_request
from sweep.plan.text import read_toml
from sweep.plan.tiles import Tiling
from sweep.solvers.lmi.certification import SOLVERS

_ENOUGH_TILES = 64  # to share among a laptop's cores with a short tail
_QUICK_FORMULA = 10**7  # values
_MANY_TILES = 10**6  # each is several files


@dataclass(frozen=True)
class Plan:
    request: Request
    quantity: Quantity
    certificates: bool
    grid: Grid
    tiling: Tiling
    tile_is_free: bool  # the config left it to the planner, so an existing store's tile will do
    store: Location
    cluster: Cluster | None
    compare: bool
    sample: Sample | None = None

    @property
    def takes_long_to_check(self) -> bool:
        """Whether its formulas or its schedule may have very many values."""
        spans = (prod(self.grid.shape_along(name)) for name in self.grid.formulas)
        return bool(self.request.schedule.entries) or max(spans, default=0) > _QUICK_FORMULA

    def resolved(self) -> dict[str, Any]:
        """The config with every default and tuning filled in. It has no path: stores may move.

        Stores hold its digest, so that of a released config must never change.
        """
        request = self.request
        return {
            **definition_of(request.method),
            "analysis": request.analysis.name,
            "history": request.history,
            "tuning": self.grid.tuning,
            "tolerance": request.tolerance,
            "solver": request.solver,
            "certificates": self.certificates,
            "tile": dict(zip(self.grid.dimensions, self.tiling.tile, strict=True)),
            **({"sample": self.sample._asdict()} if self.sample else {}),
            **self.grid.resolved(),
            **request.settings,
        }


def make_plan(
    config: str | PathLike[str] | Mapping[str, Any],
    store: str | PathLike[str] | Location | None = None,
    old_format: int | None = None,
    screen: Callable[[Plan], object] = lambda _: None,
) -> Plan:
    """Plan a config, given as a file or as its table. `store` overrides the config's own.

    If it will take long to check every cell's values, `screen` first gets its chance to refuse.
    """
    if isinstance(config, Mapping):
        return _plan(config, None, store, old_format, screen)
    try:
        return _plan(read_toml(Path(config)), Path(config), store, old_format, screen)
    except InputError as error:
        raise InputError(f"{config}: {error}") from None


def _plan(
    table: Mapping[str, Any],
    file: Path | None,
    store: str | PathLike[str] | Location | None,
    old_format: int | None,
    screen: Callable[[Plan], object],
) -> Plan:
    config, own_keys = parse_config(table)
    analysis = analysis_named(config.analysis)
    history, solver = history_given(config.history), names.choose(config.solver, SOLVERS, "solver")
    method = method_from(config.algorithm, config.functions)
    given = Request(method, analysis, history, solver, config.tolerance, own_keys, True, old_format)
    axes, sample = with_cases(config, given, file.parent if file else Path())
    request, grid = read_request(given, axes, config.tuning)
    default_store = config.store or f"results/{file.stem if file else _file_name(method.name)}.zarr"
    place = store_path(default_store if store is None else store)
    cluster = parse_cluster(config.cluster)
    tiling = None if config.tile is None else _given_tiling(grid, config.tile)
    if config.compare:
        try:
            check_comparable(request, grid)
        except InputError as error:
            raise InputError(f"{error} Or remove compare = true.") from None

    def plan_for(request: Request, quantity: Quantity) -> Plan:
        return Plan(
            request,
            quantity,
            config.certificates,
            grid,
            own_tiling(grid, quantity) if tiling is None else tiling,
            tile_is_free=tiling is None,
            store=place,
            cluster=cluster,
            compare=config.compare,
            sample=sample,
        )

    return plan_for(*quantity_for(request, grid, screen=lambda *parts: screen(plan_for(*parts))))


def _file_name(text: str) -> str:
    return re.sub(r"\W+", "_", text)


def own_tiling(grid: Grid, quantity: Quantity, seconds: float = TILE_SECONDS) -> Tiling:
    """With tiles that take no longer than that, as far as can be."""
    (least, most), cells = quantity.cost.tile_cells, prod(grid.shape)
    wanted = max(least, min(cells // _ENOUGH_TILES, most), cells // _MANY_TILES)
    fewest = 4 * cells // limits.TILES  # tiles at the edges are partly empty
    return Tiling.fit(grid.shape, max(min(wanted, quantity.cost.cells_within(seconds)), fewest))


def _given_tiling(grid: Grid, tile: object) -> Tiling:
    if isinstance(tile, list | tuple) and len(tile) == len(grid.shape):
        tile = dict(zip(grid.dimensions, tile, strict=True))
    if isinstance(tile, Mapping):
        known = f"the dimensions are {names.join(list(grid.dimensions) or ['none'])}"
        extents = names.respell(tile, grid.dimensions, "tile", known)
        sizes = zip(grid.dimensions, grid.shape, strict=True)
        shape = tuple(min(_extent(extents.get(dim, size)), size) for dim, size in sizes)
        tiling = Tiling(grid.shape, shape)
    else:
        tiling = Tiling.fit(grid.shape, _extent(tile))

    if prod(tiling.tile) > limits.TILE_CELLS:
        raise InputError(f"tile is over the limit of {limits.TILE_CELLS:,} cells. Make it smaller.")
    if len(tiling) > limits.TILES:
        raise InputError(f"tile makes over the limit of {limits.TILES:,} tiles. Make it larger.")
    return tiling


def _extent(value: object) -> int:
    if (extent := whole_number(value)) is None:
        raise InputError(
            f"tile has {names.quote(value)}. Give a number of cells, or a whole number from 1 up "
            "for each dimension, as in { h = 100, beta = 50 }."
        )
    return extent
