"""Take a store for one run: lock it, see that it is ours and of this plan, and that it will fit."""

import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from sweep import names
from sweep.errors import InputError, SweepError
from sweep.names import describe_bytes
from sweep.plan.planner import Plan
from sweep.store import layout
from sweep.store.reading import Store, read_header
from sweep.store.writing import lay_out, remove_partial_files

_log = logging.getLogger(__name__)


@contextmanager
def claim(plan: Plan, overwrite: bool) -> Iterator[Store]:
    """The plan's store, new or to be resumed, which no other run can take meanwhile."""
    with _unwritable_is_refused(plan.store):
        _admit(plan, overwrite)  # before the lock as well, so that a refusal writes nothing
    with locked(plan.store):
        if _admit(plan, overwrite):
            remove_partial_files(plan.store)
            _note_other_versions(plan.store)
        else:
            lay_out(plan)
        yield Store(plan.store)


@contextmanager
def locked(store: Path) -> Iterator[None]:
    """Keep other writers out. The system drops the lock when its process ends, however it ends."""
    path = store.resolve()
    with _unwritable_is_refused(store):
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path.with_name(f".{path.name}.lock"), blocking=False)
        try:
            lock.acquire()
        except Timeout:
            raise SweepError(
                f"another run is writing to {store}. Wait for it, or use another store."
            ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _unwritable_is_refused(store: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write to {store}: {error.strerror}. Use a store in another place."
        ) from None


def free_bytes(path: Path) -> int:
    return shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free


def _admit(plan: Plan, overwrite: bool) -> bool:
    """Refuse a store that this plan may not write. Gives whether there is one to resume."""
    path = plan.store
    header = read_header(path)
    if header is None and path.exists() and not _is_empty_folder(path):
        raise InputError(
            f"{path} exists and is not a ratesweep store, so it is left alone. "
            "Choose another --store."
        )
    resume = header is not None and header.laid_out and not overwrite
    needed = float(layout.most_bytes(plan))
    if resume:
        store = Store(path)
        if differences := _differences(plan, store.config):
            raise InputError(
                f"{path} holds another sweep, which differs in {names.join(differences)}. "
                "Choose another --store, or replace it with --overwrite."
            )
    if needed > (free := free_bytes(path)):
        # Only now is it worth a walk through the store to see what is there already.
        if resume:
            needed *= 1 - store.finished().mean()
        elif header:
            free += sum(file.lstat().st_size for file in path.rglob("*"))
    if needed > free:
        raise InputError(
            f"{path} needs up to {describe_bytes(needed)}, and its disk has {describe_bytes(free)} "
            "free. Make room, choose another --store, or store less with certificates = false."
        )
    return resume


def _is_empty_folder(path: Path) -> bool:
    """A run that was killed while writing its very first file leaves an empty folder too."""
    return path.is_dir() and all(e.name == f"zarr.0{layout.PARTIAL}" for e in path.iterdir())


def _differences(plan: Plan, stored: dict[str, Any]) -> list[str]:
    wanted = plan.resolved()
    # A tuning matters only by the formulas that it put among the axes.
    ignored = {"axes", "tuning"} | ({"tile"} if plan.tile_is_free else set())
    differences = [key for key in wanted if key not in ignored and wanted[key] != stored.get(key)]
    differences += [
        name for name, axis in wanted["axes"].items() if axis != stored["axes"].get(name)
    ]
    if not differences and list(wanted["tile"]) != list(stored["tile"]):
        differences.append("the order of its dimensions")
    return differences


def _note_other_versions(path: Path) -> None:
    stored = Store(path).attributes["versions"]
    if changed := [name for name, now in layout.versions().items() if stored.get(name) != now]:
        _log.warning(
            "%s was begun with other versions of %s, and goes on recording those. "
            "Any new tiles are as sound as the old, but may differ in their last digits.",
            path,
            names.join(changed),
        )
