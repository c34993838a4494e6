"""What `query` and `export` share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from sweep import names
from sweep.api import PathText
from sweep.lazy import lazy_module
from sweep.rendering.printout import remark
from sweep.rendering.tables import on_saved_proof
from sweep.store.queries.opening import StoreOrDataset, open_together
from sweep.store.queries.results import QueryResult, ask

if TYPE_CHECKING:  # they need sympy
    from sweep.rendering import proof_folders
    from sweep.store import stored_proofs
else:
    proof_folders = lazy_module("sweep.rendering.proof_folders")
    stored_proofs = lazy_module("sweep.store.stored_proofs")


def answer_of(
    store: StoreOrDataset | Sequence[StoreOrDataset],
    where: Mapping[str, Any],
    save_proof: PathText | None,
    **options: Any,
) -> QueryResult:
    source = open_together(store)
    if save_proof is not None and names.find("save_proof", set(source.every_axis) - set(where)):
        where, save_proof = {**where, "save_proof": save_proof}, None  # an axis keeps its name
    answer = ask(source, where, **options)
    if save_proof is not None and (folder := proof_folders.folder_given(save_proof)):
        point = stored_proofs.point_selected(answer)
        proof_folders.refuse_uncovered(point.request, folder)
        remark(on_saved_proof(proof_folders.save_proof(point, folder)))
    return answer
