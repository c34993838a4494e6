"""The plan behind a store."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sweep.analyses.protocol import Point
from sweep.errors import InputError, SweepError
from sweep.language.methods.tables import is_traced, with_calls_inline
from sweep.plan.boxes import Box, following, varied
from sweep.plan.planner import Plan, make_plan
from sweep.store.format import layout
from sweep.store.format.stale_certificates import false_cells, misreading_of
from sweep.store.reading import Store

_AGAIN = "Compute it again with `sweep run --overwrite`, or into another --store."


def plan_of(store: Store) -> Plan:
    """From the store's own config, for proofs in the store's own format. No text is run as code.

    Raises SweepError if it is a store of a method that an earlier release misread.
    """
    if store.format_version == layout.FORMAT_VERSION:
        return make_plan(store.config, store.path)
    config = store.config if store.description.objective.is_rate else as_now_written(store.config)
    try:
        plan = make_plan(config, store.path, store.format_version)
    except InputError as error:
        cause = f"That release took one reading of a config that is now refused: {error}"
        raise _void(store, cause) from None
    if misreading := misreading_of(plan):
        raise _void(store, misreading)
    return plan


def boxes_of(store: Store, plan: Plan) -> list[Box]:
    """At each kappa and N, in ascending order. Only for a store that `check_comparable` accepts."""
    request, free = plan.request, varied(plan.request, plan.grid)
    places = [
        np.arange(len(store.dimension(d))) if d in store.problem_dims else [0] for d in store.dims
    ]
    columns = store.parameters_at(np.ravel_multi_index(np.ix_(*places), store.tiling.shape).ravel())
    keys = [key for key in dict.fromkeys([*request.reported, *store.axes]) if key in columns]
    rows = [
        {"kappa": 1.0} | dict(zip(keys, row, strict=True))
        for row in np.transpose([columns[key] for key in keys]).tolist()
    ]
    rows.sort(key=lambda row: [row[name] for name in store.problem_axes])
    low, high = (
        {dim: float(end(store.dimension(dim))) for dim in free} for end in (np.min, np.max)
    )
    axes = {name: np.array([value]) for name, value in rows[0].items()}
    like = Point(request, plan.quantity, axes, {name: rows[0][name] for name in request.reported})
    asked, formulas = replace(request, for_store=False), following(plan.grid, free)
    given = {name: store.config["axes"][name] for name in store.axes if name not in free}
    boxes = []
    for row in rows:
        fixed = given | {dim: row[dim] for dim in store.dims if dim not in free}
        boxes.append(Box(asked, fixed, None, free, row | low, row | high, formulas, like))
    return boxes


def as_now_written(config: Mapping[str, Any]) -> dict[str, Any]:
    """A resolved config from before format 3.

    The measure of a method in Python has only the states. It was written with the names of a step's
    calls, which now stand for the calls of the step before.
    """
    table = config["algorithm"]
    if not is_traced(table):
        return dict(config)
    now = with_calls_inline(table)
    copied = (
        key for key in ("measure", "initial") if key in table and config.get(key) == table[key]
    )
    return {**config, "algorithm": now} | {key: now[key] for key in copied}


def assumptions_of(store: Store) -> tuple[str, ...]:
    """Of a store from before format 3, which has no claim. One that was misread says that."""
    try:
        return plan_of(store).request.claim.assumptions
    except SweepError as error:
        return (str(error),)


def refuse_misread(store: Store) -> None:
    """Before more is added to a store of an earlier format."""
    if store.format_version == layout.FORMAT_VERSION:
        return
    for cause, count in false_cells(store, plan_of(store)):
        raise SweepError(
            f"{store.path} is from an earlier release, and {count:,} of its {_results(store)} no "
            f"longer hold: {cause}. {_AGAIN} `sweep verify` lists those cells."
        )


def _results(store: Store) -> str:
    return f"{store.description.noun}s"


def _void(store: Store, cause: str) -> SweepError:
    return SweepError(
        f"{store.path} is from an earlier release, and its {_results(store)} no longer hold. "
        f"{cause} {_AGAIN}"
    )
