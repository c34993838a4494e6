"""What a user asks of a design: a box at each kappa, and the settings."""

import logging
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from sweep import names
from sweep.errors import InputError
from sweep.facts.claims import Claim
from sweep.language.algorithm import CONSTANTS, Algorithm
from sweep.plan import limits
from sweep.plan.axes import whole_number
from sweep.plan.choices import Interval, parse_choice
from sweep.plan.claims import claim_for, note_readings
from sweep.plan.grid import Grid, check_values, grid_for, respelt
from sweep.plan.requirements import check_requirements
from sweep.quantities.catalogue import KINDS
from sweep.quantities.requests import Request
from sweep.synthesis.outcomes import (
    BRANCH_AND_BOUND,
    DEFAULT_GAP,
    METHODS,
    SCALARIZATIONS,
    Settings,
)

Corner = dict[str, float]

FREE_ONE = "Give one a range, as in h=0:2."

_log = logging.getLogger(__name__)


def settings_for(
    method: str | None = None,
    gap: float = DEFAULT_GAP,
    order: int | None = None,
    scalarization: str | None = None,
    solver: str | None = None,
    time_limit: float | None = None,
) -> Settings:
    known = (*METHODS, BRANCH_AND_BOUND)
    method = None if method is None else names.choose(method, known, "design method")
    if not (isinstance(gap, Real) and limits.LEAST_GAP <= gap < 1):
        raise InputError(f"gap is {names.quote(gap)}. Give {limits.LEAST_GAP:g} or more, below 1.")
    if order is not None and (order := whole_number(order)) is None:
        raise InputError("order must be a whole number from 1 up.")
    if scalarization is not None:
        scalarization = names.choose(scalarization, SCALARIZATIONS, "scalarization")
        if method != "paper":
            raise InputError('a scalarization belongs to the method "paper". Choose that method.')
    if solver is not None:
        solver = names.choose(solver, ("clarabel", "scs"), "solver of SOS programs")
    if time_limit is not None and not (isinstance(time_limit, Real) and 0 < time_limit < np.inf):
        raise InputError(f"time limit is {names.quote(time_limit)}. Give a number of seconds.")
    return Settings(method, float(gap), order, scalarization, solver, time_limit)


def note_lists(given: Mapping[str, object]) -> None:
    """A list of two numbers is a range, though for kappa and N it gives a design for each."""
    for name, value in given.items():
        is_pair = isinstance(value, list) and len(value) == 2 and not any(map(np.ndim, value))
        if is_pair and isinstance(value, list) and not names.find(name, ("kappa", "N")):
            _log.warning(
                "note: %s = %s is read as the range %s:%s, so the design chooses %s too. For a "
                "design at each of two values, make a call for each.",
                *(name, value, *value, name),
            )


def corners_for(
    algorithm: Algorithm, given: Mapping[str, object], tuning: str | None
) -> tuple[list[tuple[Corner, Corner]], Claim]:
    """The box's lowest and highest corner at each kappa, and the claim of a design in it."""
    ends = {k: ends_of(k, value) for k, value in respelt(algorithm, given, "the box").items()}
    ranged = [name for name, (_, high) in ends.items() if high is not None]
    if not ranged:
        raise InputError(f"no parameter is free, so there is nothing to design. {FREE_ONE}")
    lows = {name: low for name, (low, _) in ends.items()}
    highs = lows | {name: ends[name][1] for name in ranged}
    corners = []
    for side in (lows, highs):
        grid = grid_for(algorithm, side, tuning, owner="the box", own_units=True)
        _check_box(algorithm, grid, ranged)
        check_values(grid)
        corners.append(_rows(algorithm, grid))

    note_readings(algorithm, grid)
    pairs = list(zip(*corners, strict=True))
    for low, high in pairs:
        for name in ranged:
            if low[name] > high[name]:
                raise InputError(
                    f"{name} has the empty range {Interval(low[name], high[name])}. "
                    "Put the lower end first."
                )
        if low == high:
            raise InputError(f"every range is a single point, so nothing is free. {FREE_ONE}")
    for low, high in (pairs[0], pairs[-1]):
        # Just inside the corners, so that a range of steps may start at zero.
        given = {k: v for k, v in low.items() if k != "kappa" or "m" not in low}
        inside = {
            k: np.interp([1e-9, 1 - 1e-9], [0, 1], [v, high[k]])
            for k, v in given.items()
            if v < high[k]
        }
        near = {name: np.unique(values) for name, values in inside.items()}
        check_requirements(algorithm, grid_for(algorithm, given | near, None, own_units=True))
    return pairs, claim_for(algorithm, grid)


def check_comparable(request: Request, grid: Grid) -> None:
    """Refuse a sweep whose cells at one kappa and one N are not the grid of a box."""
    algorithm, problems = request.method, ("kappa", *KINDS[request.analysis].axes)
    if algorithm.period > 1 and not request.goal:
        raise InputError("a sweep with lists in [schedule] cannot be set beside a design.")
    free = [dim for dim, axis in grid.dimensions.items() if dim not in problems and len(axis) > 1]
    if not free:
        raise InputError("no parameter varies in this sweep, so there is no box to design over.")
    if not request.goal:
        _check_box(algorithm, grid, free)
        return
    refuse_counts(algorithm, free)
    for name in problems:  # a search follows any other formula
        if name in grid.axes and name in grid.formulas and grid.varies_along(name):
            raise InputError(f"{name} is a formula, but designs need its values. Give it a list.")


def refuse_counts(algorithm: Algorithm, free: Iterable[str]) -> None:
    if counts := [name for name in free if name in algorithm.counts]:
        raise InputError(
            f"{counts[0]} is a whole number, so a design cannot vary it. Give it one value."
        )


def _check_box(algorithm: Algorithm, grid: Grid, free: list[str]) -> None:
    refuse_counts(algorithm, free)
    for name, formula in grid.formulas.items():
        used = sorted(formula.uses.intersection(free))
        if used and name in algorithm.system.derived:
            raise InputError(
                f"a step takes {formula}, but a design needs steps that are ratios of polynomials "
                f"in {names.join(used)}. Make that the parameter, or give {used[0]} one value."
            )
        if used:
            raise InputError(
                f"{name} is a formula in {names.join(used)}, but a design needs a box. "
                f"Give {name} numbers, or a formula in kappa alone."
            )
    if (kappas := int(np.prod(grid.shape_along("kappa")))) > limits.DESIGNS:
        raise InputError(
            f"kappa has {kappas:,} values, over the limit of {limits.DESIGNS:,} for designs. "
            "Use fewer."
        )


def ends_of(name: str, value: Any) -> tuple[object, object]:
    """Each end as an axis takes it. The upper is None if this is no range."""
    value = np.asarray(value).tolist() if hasattr(value, "__array__") else value
    if name == "kappa" and isinstance(value, tuple | range):
        value = list(value)
    if isinstance(value, str) and ":" in value:
        value = tuple(end.strip() or None for end in value.split(":"))
    elif isinstance(value, slice):
        value = value.start, value.stop

    if name == "kappa" and not isinstance(value, tuple | Mapping):
        return parse_choice(name, value), None
    if not isinstance(value, tuple | list | range | Mapping):
        return value, None
    if name in CONSTANTS:
        raise InputError(f"{name} cannot be a range. For several classes, write kappa=10,100.")
    if not isinstance(value, tuple | list) or len(value) != 2 or any(map(np.ndim, value)):
        raise InputError(f"{name} must be one value or a range, as in {name}=0:1 or (0, 1).")
    if any(str(end).lstrip("+-").lower() in ("none", "inf", "infinity") for end in value):
        raise InputError(f"{name} is unbounded. Give both ends of its range, as in {name}=0:1.")
    return value[0], value[1]


def _rows(algorithm: Algorithm, grid: Grid) -> list[Corner]:
    keys = ("kappa", *(("m", "L") if "m" in grid.axes else ()), *algorithm.system.parameters)
    whole = (tuple(slice(0, size) for size in grid.shape_along(key)) for key in keys)
    columns = np.broadcast_arrays(*map(np.atleast_1d, map(grid.values, keys, whole)))
    return [dict(zip(keys, row, strict=True)) for row in np.transpose(columns).tolist()]
