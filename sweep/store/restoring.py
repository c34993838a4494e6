"""Write a store's root anew, from the copy of its attributes or from the config that made it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sweep.errors import InputError
from sweep.plan.paths import Location
from sweep.store import layout
from sweep.store.folders import folder_at
from sweep.store.headers import metadata_on_disk, read_json
from sweep.store.reading import Store
from sweep.store.writing import mark_complete, write_root

if TYPE_CHECKING:
    from sweep.plan.planner import Plan


def attributes_from(plan: Plan) -> dict[str, Any]:
    """For a store that has lost both copies of its own. Its digest shows if the plan is its own."""
    status = read_json(folder_at(plan.store), f"status/{layout.METADATA}")
    stated, attributes = status["attributes"], layout.attributes(plan)
    if plan.tile_is_free:
        chunks = status["chunk_grid"]["configuration"]["chunk_shape"]
        attributes["config"]["tile"] = dict(zip(plan.grid.dimensions, chunks, strict=False))
    if layout.digest_of(attributes["config"]) != stated["plan_digest"]:
        raise InputError(
            f"{plan.store} has lost its attributes, and was made from another config than this. "
            "Give that one, or choose another --store, or replace it with `run --overwrite`."
        )
    attributes["format_version"] = stated.get("format_version", 1)
    if attributes["format_version"] == 1:
        del attributes["quantity"]
    if attributes["format_version"] < 3:
        del attributes["claim"]
    return attributes | {"versions": dict.fromkeys(attributes["versions"], "unknown")}


def restore_root(path: Location, attributes: Mapping[str, Any]) -> None:
    """The caller holds the lock. What a user has added stays: variables, and other attributes."""
    folder = folder_at(path)
    added = read_json(folder, layout.METADATA).get("attributes")
    added = (
        {k: v for k, v in added.items() if k not in attributes} if isinstance(added, dict) else {}
    )
    write_root(folder, {**attributes, **added}, metadata_on_disk(folder), with_identity=True)
    if Store(path).finished().all():
        mark_complete(path, True)
