"""The plan behind a store."""

from collections.abc import Mapping
from typing import Any

from sweep.errors import InputError, SweepError
from sweep.language.tables import is_traced, with_calls_inline
from sweep.plan.planner import Plan, make_plan
from sweep.store import layout
from sweep.store.misreadings import false_cells, misreading_of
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
        claim = plan_of(store).request.claim
    except SweepError as error:
        return (str(error),)
    return claim.assumptions if claim else ()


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
