"""Take a store for one run: lock it, see that it is ours and will fit, and lay it out."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from sweep import names
from sweep.errors import InputError
from sweep.names import describe_bytes
from sweep.plan.paths import Location, Url
from sweep.plan.planner import Plan
from sweep.plan.tiles import Tiling
from sweep.store.backends.archives import refuse_archive
from sweep.store.backends.folders import Folder, folder_at
from sweep.store.extension import Extension, NotWider
from sweep.store.format import layout
from sweep.store.format.headers import read_header
from sweep.store.locking.locks import locked, unwritable_is_refused
from sweep.store.plans import differences, refuse_misread
from sweep.store.reading import Store
from sweep.store.writing import attributes_from, lay_out, restore_root, settle


def require_space(
    plan: Plan, folder: Folder, share_pending: Callable[[], float] | None = None
) -> None:
    """With `share_pending` the store is resumed. Without, whatever the folder holds is replaced."""
    size, files = float(layout.most_bytes(plan)), float(layout.most_files(plan))
    free_bytes, free_files = folder.free_bytes(), folder.free_files()
    if size <= free_bytes and files <= free_files:
        return
    # Only now is it worth a walk through the store to see what is there already.
    if share_pending:
        share = share_pending()
        size, files = size * share, files * share
    else:
        for _, held in folder.sizes_below(""):
            free_bytes, free_files = free_bytes + held, free_files + 1
    if size > free_bytes:
        raise InputError(
            f"{plan.store} needs up to {describe_bytes(size)}, and its disk has "
            f"{describe_bytes(free_bytes)} free. Make room, choose another --store, or store less "
            "with certificates = false."
        )
    if files > free_files:
        raise InputError(
            f"{plan.store} needs up to {files:,.0f} files and folders, and its disk allows "
            f"{free_files:,.0f} more. Make fewer with a larger tile or with certificates = false, "
            "or choose another --store."
        )


_log = logging.getLogger(__name__)


@contextmanager
def reserve(
    plan: Plan,
    overwrite: bool,
    before_replacing: Callable[[], object] = lambda: None,
    check_new_tiles: Callable[[Tiling], object] = lambda _: None,
    extend: bool = False,
) -> Iterator[Store]:
    """The plan's store, which no other run can take meanwhile: new, to resume, or to extend."""
    # Before the lock as well, so that a refusal writes nothing.
    if not admit(plan, overwrite, extend):
        check_new_tiles(plan.tiling)
    with locked(plan.store):
        if admit(plan, overwrite, extend):
            folder_at(plan.store).remove_partial_files()
            settle(plan.store)
            if (header := read_header(plan.store)) and not header.root_is_whole:
                restore_root(plan.store, header.attributes or attributes_from(plan))
            _note_other_versions(plan.store)
        else:
            if overwrite and read_header(plan.store):
                before_replacing()
            lay_out(plan)
        yield Store(plan.store)


@contextmanager
def held(path: Location) -> Iterator[Store]:
    """A store that exists, to add to. No run can take it meanwhile."""
    refuse_archive(path)
    Store(path)  # which refuses what is none, before a lock is put beside it
    with locked(path):
        settle(path)
        if not (store := Store(path)).root_is_whole:
            restore_root(path, store.attributes)
        yield Store(path)


def extension_of(plan: Plan, store: Store) -> Extension | None:
    """For a store that `admit` has let the plan extend. None if it has every cell already."""
    is_wider = differences(plan, store.config, store.format_version)
    return Extension(plan, store) if is_wider else None


def admit(plan: Plan, overwrite: bool, extend: bool = False) -> bool:
    """Refuse a store that this plan may not write. Gives whether there is one to go on with."""
    if overwrite and extend:
        raise InputError("overwrite replaces a store, and extend keeps it. Give only one.")
    with unwritable_is_refused(plan.store):
        return _admit(plan, overwrite, extend)


def _admit(plan: Plan, overwrite: bool, extend: bool) -> bool:
    path = plan.store
    if isinstance(path, Url) and "://" not in path.parent:  # the lock and the figure go beside it
        raise InputError(f"{path} is a whole bucket. Name a folder in it, as in {path}/my.zarr.")
    refuse_archive(path)
    folder, header = folder_at(path), read_header(path)
    # A run that was killed while writing its very first file leaves an empty folder too.
    if header is None and folder.entries() not in ([], [f"zarr.0{layout.PARTIAL}"]):
        raise InputError(
            f"{path} exists and is not a ratesweep store, so it is left alone. "
            "Choose another --store."
        )
    resume = header is not None and header.laid_out and not overwrite
    if resume and header and not header.attributes:
        attributes_from(plan)  # which refuses another sweep
        return True
    if resume:
        store = Store(path)
        refuse_misread(store)
        if found := differences(plan, store.config, store.format_version):
            _admit_extension(plan, store, found, extend)
            return True
    require_space(plan, folder, (lambda: 1 - float(store.finished().mean())) if resume else None)
    return resume


def _admit_extension(plan: Plan, store: Store, found: list[str], extend: bool) -> None:
    other = f"{store.path} holds another sweep, which differs in {names.join(found)}."
    otherwise = "another --store, or replace it with --overwrite."
    try:
        extension = Extension(plan, store)
    except NotWider as why:
        is_close = extend or set(found) <= {*plan.grid.axes, "cases", "sample"}
        because = f" --extend only adds values, and {why}." if is_close else ""
        raise InputError(f"{other}{because} Choose {otherwise}") from None
    if not extend:
        raise InputError(
            f"{other} This config adds {extension.new_cells:,} cells to it: add --extend to "
            f"compute only those. Or choose {otherwise}"
        )
    extension.refuse_losses()
    require_space(replace(extension.plan, store=store.path), store.folder, extension.share_to_write)


def _note_other_versions(path: Location) -> None:
    stored = Store(path).attributes["versions"]
    if changed := [
        name for name, now in layout.versions().items() if stored.get(name) not in (now, "unknown")
    ]:
        _log.warning(
            "%s was begun with other versions of %s, and goes on recording those. "
            "Any new tiles are as sound as the old, but may differ in their last digits.",
            path,
            names.join(changed),
        )
