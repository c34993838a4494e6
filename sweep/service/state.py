"""The service's state folder: its keys, its address, and a record of each sweep."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from sweep.errors import InputError, SweepError
from sweep.execution import connections
from sweep.execution.connections import FORMAT_VERSION, OURS, SCHEDULER_FILE
from sweep.store.locking.guards import check_right_to_write
from sweep.store.locking.leases import Taken
from sweep.store.locking.locks import file_locked

_log = logging.getLogger(__name__)

MARKER = "service.json"
LOG = "service.log"
_FORMAT = "ratesweep service"
_LOCK = "service.lock"
_SWEEPS = "sweeps"
_OUR_NAMES = {
    MARKER,
    SCHEDULER_FILE,
    connections.KEY,
    connections.CERTIFICATE,
    _SWEEPS,
    "jobs.json",
    "job.sh",
}


@dataclass
class SavedSweep:
    """All that it takes to go on with a sweep. The store itself says which tiles are done."""

    id: str
    number: int  # in the order of submission
    store: str
    config: dict[str, Any] = field(repr=False)  # resolved
    tile_is_free: bool
    compare: bool
    total: int
    tiles: int
    overwrite: bool = False  # only until the store is laid out
    state: str = "queued"
    done: int = 0
    finished_tiles: int = 0
    error: str | None = None
    extend: bool = False


@dataclass(frozen=True)
class State:
    folder: Path

    def records(self) -> list[SavedSweep]:
        found = []
        for path in (self.folder / _SWEEPS).glob("*.json"):
            try:
                found.append(SavedSweep(**json.loads(path.read_bytes())))
            except (OSError, ValueError, TypeError):
                _log.warning("%s is damaged. Submit that sweep again, and it will resume.", path)
        return sorted(found, key=lambda record: record.number)

    def save(self, record: SavedSweep) -> None:
        connections.write_private(
            self.folder / _SWEEPS / f"{record.id}.json", json.dumps(asdict(record))
        )

    @contextmanager
    def announced(self, facts: Mapping[str, Any]) -> Iterator[Path]:
        """Dask's own tools read the file too, if they are given the keys."""
        path = self.folder / SCHEDULER_FILE
        connections.write_private(path, json.dumps({**facts, OURS: FORMAT_VERSION}, indent=2))
        try:
            yield path
        finally:
            with suppress(SweepError):  # then the file is another service's
                check_right_to_write()
                path.unlink(missing_ok=True)


@contextmanager
def taken(given: str | PathLike[str]) -> Iterator[State]:
    """A folder that only its owner can enter, and that no other service can take meanwhile."""
    if not str(given).strip() or "://" in str(given):
        raise InputError("the state folder must be a path on this machine, such as ~/sweeps.")
    held = ExitStack()
    try:
        folder = Path(given).expanduser().absolute()
        _admit(folder)
        connections.make_private(folder)
        held.enter_context(file_locked(folder / _LOCK, folder, timeout=1, mode=0o600))
    except Taken:
        raise SweepError(
            f"a service is running on {given} already. Use that one, or another --state."
        ) from None
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot keep state in {given}: {reason}. Choose another folder."
        ) from None
    with held:
        (folder / SCHEDULER_FILE).unlink(missing_ok=True)  # that of a service that was killed
        marker = {"format": _FORMAT, "format_version": FORMAT_VERSION}
        connections.write_private(folder / MARKER, json.dumps(marker))
        (folder / _SWEEPS).mkdir(mode=0o700, exist_ok=True)
        yield State(folder)


def _admit(folder: Path) -> None:
    """Other people's access to a folder of the user's files is not for us to take away."""
    if not folder.exists():
        return
    try:
        marker = json.loads((folder / MARKER).read_bytes())
        ours, version = marker["format"] == _FORMAT, int(marker["format_version"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        ours, version = False, 0
    if ours and version > FORMAT_VERSION:
        raise InputError(f"{folder} was written by a newer ratesweep. Upgrade this one.")
    # The shell makes the file for a redirected output before the service starts.
    harmless = (".log", ".out", ".err", ".lock", ".lease", ".partial")
    held = {path.name for path in folder.iterdir() if path.suffix not in harmless}
    if not ours and (held & _OUR_NAMES or (held and not connections.is_private(folder))):
        raise InputError(
            f"{folder} holds other files, so it is left alone. Give --state a new or empty folder."
        )
