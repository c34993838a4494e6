"""Ask a store for cells."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, TypeAlias

from sweep import names
from sweep.errors import InputError
from sweep.operations.stores import open_store
from sweep.store.answers import Answer
from sweep.store.reading import Store
from sweep.store.selection import Selection, select

if TYPE_CHECKING:  # xarray is slow to load, and the commands do without it
    import xarray

Source: TypeAlias = "str | PathLike[str] | xarray.Dataset"


def locate(source: Source) -> tuple[Store, Selection | None]:
    """The store at a path, or the one behind a dataset and the cells that are left in that."""
    if isinstance(source, str | PathLike):
        return open_store(source), None
    if not (path := getattr(source, "encoding", {}).get("source")):
        raise InputError(
            "this is neither a store's path nor a dataset that knows its store. "
            "Take one from sweep.open, and narrow it with .sel or .isel."
        )
    from sweep.store.datasets import selection_of

    store = open_store(path)
    return store, selection_of(source, store)


def ask(
    source: Source,
    where: Mapping[str, object],
    *,
    best: bool = False,
    below: float | None = None,
    certificates: bool = False,
    per: str | None = None,
) -> Answer:
    store, within = locate(source)
    if per is not None:
        others = [dim for dim in store.dims if dim not in store.dims_of("kappa")]
        if not others:
            raise InputError(f"{store.path} has no dimension beside kappa to take the best per.")
        per = names.choose(per, others, "dimension")
    return Answer(store, select(store, where, below, within), best, certificates, per)


def as_dataset(answer: Answer) -> xarray.Dataset:
    from sweep.store.datasets import as_box, as_table

    if answer.is_box:
        dataset = as_box(answer.store, answer.selection, answer.certificates)
        dataset = dataset.load() if answer.selection.cells == 1 else dataset
    else:
        dataset = as_table(
            answer.store, list(answer), "kappa" if answer.best and not answer.per else "cell"
        )
    return dataset.assign_attrs(on_grid=not answer.selection.moves, pending=answer.pending)
