"""From a method and its axes to a quantity, in the same way for a sweep and for one point."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from math import prod

import numpy as np

from sweep.analyses.catalogue import DEFAULT_HISTORY
from sweep.analyses.family import Floats
from sweep.errors import InputError
from sweep.language.periods import lists_for, periodic
from sweep.language.tables import as_stored
from sweep.plan.bounds import check_steps, read_bound
from sweep.plan.claims import claim_for
from sweep.plan.class_constants import with_constants_set
from sweep.plan.grid import Grid, check_values, grid_for
from sweep.plan.requirements import check_requirements
from sweep.quantities.catalogue import KINDS
from sweep.quantities.protocol import Quantity
from sweep.quantities.requests import Request

_QUICK_LOOK = 1 << 14  # cells


def read_request(
    given: Request,
    axes: Mapping[str, object],
    tuning: str | None,
    *,
    owner: str = "[axes]",
    own_units: bool = False,
) -> tuple[Request, Grid]:
    """With its method and its settings resolved. The rest is as for `grid_for`."""
    kind = KINDS[given.analysis]
    if given.history != DEFAULT_HISTORY and not kind.keeps_history:
        raise InputError(
            f"history is {given.history}, but {given.analysis} keeps no history. Leave it out."
        )
    # Through its definition, so that what is computed is just what a reader of the store will get.
    # A state that a constant parameter makes redundant may be needed under a schedule.
    schedules = given.settings.get("schedule"), given.method.schedule
    method, axes, numbers = with_constants_set(given.method, axes, str(schedules))
    method = as_stored(method, whole=bool(kind.measure) or any(schedules))
    if kind.measure:
        read = read_bound(
            method, kind, given.settings, axes, tuning, owner=owner, own_units=own_units
        )
        request = replace(given, method=method, settings=read.settings, schedule=read.schedule)
        return replace(request, goal=read.goal), replace(read.grid, set_constants=numbers)
    settings = kind.resolve(method, given.settings)
    if "schedule" in kind.keys:
        lists = lists_for(method, settings.get("schedule", {}), axes, tuning, owner)
        method, settings = (
            periodic(method, lists, given.history),
            {"schedule": lists} if lists else {},
        )
    grid = grid_for(
        method,
        axes,
        tuning,
        owner=owner,
        own_units=own_units,
        more=kind.axes,
        needs_kappa=kind.needs_kappa,
    )
    return replace(given, method=method, settings=settings), grid


def quantity_for(
    request: Request,
    grid: Grid,
    *,
    free: Collection[str] = (),
    screen: Callable[[Request, Quantity], object] = lambda *_: None,
) -> tuple[Request, Quantity]:
    """It looks at every value of the grid. The request gains what it needs to know of them.

    The quantity must serve other values too of the parameters that are `free`. In a large grid,
    `screen` gets its chance to refuse before the look.
    """
    kind, is_large = KINDS[request.analysis], prod(grid.shape) > _QUICK_LOOK

    def look() -> None:
        check_values(grid)
        check_requirements(request.method, grid, request.system)

    if not is_large:
        look()
    formulas = {k: v for k, v in grid.formulas.items() if not v.uses and k not in free}
    whole = replace(
        request,
        sizes={axis: _sizes(grid, axis) for axis in kind.axes},
        zeros=tuple(name for name, formula in formulas.items() if formula({}) == 0),
        zeros_in_places=tuple(k for k, axis in grid.dimensions.items() if 0 in axis.values),
        claim=claim_for(request.method, grid, request),
    )
    quantity = kind.quantity(whole)
    if taken := [name for name in quantity.description.names if name in grid.axes]:
        raise InputError(f"{request.analysis} stores {taken[0]}, so no parameter can. Rename it.")
    if is_large:
        screen(whole, quantity)
        look()
    check_steps(whole, quantity, grid)
    return whole, quantity


def _sizes(grid: Grid, axis: str) -> Floats:
    """The values that an axis of the analysis takes, each once."""
    values = np.unique(np.concatenate([np.unique(piece) for _, piece in grid.pieces(axis)]))
    if len(bad := values[(values < 1) | (values != np.floor(values))]):
        raise InputError(f"{axis} is {bad[0]:.12g}, but it must be a whole number from 1 up.")
    return values
