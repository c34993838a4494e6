"""Take a store for one run: lock it, see that it is ours and of this plan, and that it will fit."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from sweep import names
from sweep.errors import InputError
from sweep.language.steps import read_in_start
from sweep.plan.paths import Location, Url
from sweep.plan.planner import Plan
from sweep.plan.tiles import Tiling
from sweep.store import layout
from sweep.store.archives import refuse_archive
from sweep.store.folders import folder_at
from sweep.store.headers import read_header
from sweep.store.locks import locked, unwritable_is_refused
from sweep.store.plans import as_now_written, refuse_misread
from sweep.store.reading import Store
from sweep.store.restoring import attributes_from, restore_root
from sweep.store.space import require_space
from sweep.store.writing import lay_out

_log = logging.getLogger(__name__)


@contextmanager
def claim(
    plan: Plan,
    overwrite: bool,
    before_replacing: Callable[[], object] = lambda: None,
    check_new_tiles: Callable[[Tiling], object] = lambda _: None,
) -> Iterator[Store]:
    """The plan's store, new or to be resumed, which no other run can take meanwhile."""
    if not admit(plan, overwrite):  # before the lock as well, so that a refusal writes nothing
        check_new_tiles(plan.tiling)
    with locked(plan.store):
        if admit(plan, overwrite):
            folder_at(plan.store).remove_partial_files()
            if (header := read_header(plan.store)) and not header.root_is_whole:
                restore_root(plan.store, header.attributes or attributes_from(plan))
            _note_other_versions(plan.store)
        else:
            if overwrite and read_header(plan.store):
                before_replacing()
            lay_out(plan)
        yield Store(plan.store)


def admit(plan: Plan, overwrite: bool) -> bool:
    """Refuse a store that this plan may not write. Gives whether there is one to resume."""
    with unwritable_is_refused(plan.store):
        return _admit(plan, overwrite)


def _admit(plan: Plan, overwrite: bool) -> bool:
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
            raise InputError(
                f"{path} holds another sweep, which differs in {names.join(found)}. "
                "Choose another --store, or replace it with --overwrite."
            )
    require_space(plan, folder, (lambda: 1 - float(store.finished().mean())) if resume else None)
    return resume


def differences(
    plan: Plan, stored: dict[str, Any], format_version: int = layout.FORMAT_VERSION
) -> list[str]:
    """What sets the plan apart from a resolved config."""
    wanted = plan.resolved()
    if format_version < 3:
        wanted, stored = as_now_written(wanted), as_now_written(stored)
    # A tuning matters only by the formulas that it put among the axes.
    ignored = {"axes", "tuning"} | ({"tile"} if plan.tile_is_free else set())
    keys = [key for key in wanted | stored if key not in ignored]
    found = [key for key in keys if wanted.get(key) != stored.get(key)]
    found += [name for name, axis in wanted["axes"].items() if axis != stored["axes"].get(name)]
    if not found and _start_order(wanted) != _start_order(stored):
        found.append("the order of the entries of start")
    if not found and list(wanted["tile"]) != list(stored["tile"]):
        found.append("the order of its dimensions")
    return found


def _start_order(config: dict[str, Any]) -> set[tuple[str, str]]:
    own = config["algorithm"] if isinstance(config["algorithm"], dict) else {}
    return set(read_in_start((own | config).get("start", {}), earlier=True))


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
