"""How to reach a running scheduler: its address, its TLS keys, and the private files for them."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import Security

from sweep.errors import InputError

CERTIFICATE, KEY = "tls.crt", "tls.key"


def make_private(folder: Path) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    folder.mkdir(mode=0o700, exist_ok=True)
    if hasattr(os, "geteuid") and folder.stat().st_uid != os.geteuid():
        raise InputError(f"{folder} belongs to another user. Choose a folder of your own.")
    folder.chmod(0o700)
    if os.name == "posix" and not is_private(folder):
        raise InputError(f"{folder} cannot be closed to other users. Choose another file system.")


def is_private(folder: Path) -> bool:
    return not folder.stat().st_mode & 0o077


def private_opener(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def write_private(path: Path, text: str) -> None:
    """The file appears whole or not at all, even if the machine goes down."""
    partial = path.with_name(f"{path.name}.partial")
    partial.unlink(missing_ok=True)
    with open(partial, "x", encoding="utf-8", errors="surrogateescape", opener=private_opener) as f:
        f.write(text)
        f.flush()
        os.fsync(f.fileno())
    partial.replace(path)


def make_keys(folder: Path) -> Any:
    """One self-signed pair serves every role: to read it is to be trusted."""
    fresh = Security.temporary()
    write_private(folder / KEY, fresh.tls_client_key)
    write_private(folder / CERTIFICATE, fresh.tls_client_cert)
    return keys_in(folder)


def keys_in(folder: Path) -> Any:
    pair = {"cert": str(folder / CERTIFICATE), "key": str(folder / KEY)}
    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_{kind}": path for role in roles for kind, path in pair.items()}
    return Security(require_encryption=True, tls_ca_file=pair["cert"], **files)


SCHEDULER_FILE = "scheduler.json"
OURS = "ratesweep"  # the key that tells the service's file from any other of Dask's
FORMAT_VERSION = 1


@dataclass(frozen=True)
class SchedulerAddress:
    address: str
    state: Path | None = None  # a service's folder

    def security(self) -> Any:
        """None leaves it to the user's own Dask configuration."""
        return keys_in(self.state) if self.state else None


def address_for(scheduler: str) -> SchedulerAddress:
    remedy = "Give an address such as tcp://host:8786, or a Dask scheduler file."
    if (path := scheduler_file(scheduler)).is_file():
        try:
            facts = json.loads(path.read_bytes())
            address, newer = str(facts["address"]), facts.get(OURS, 0) > FORMAT_VERSION
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{scheduler} is not a scheduler file. {remedy}") from None
        if newer:
            raise InputError(f"{scheduler} was written by a newer ratesweep. Upgrade this one.")
        return SchedulerAddress(address, _keys_beside(path) if OURS in facts else None)
    host, _, port = scheduler.rpartition(":")
    if not (host and port.isdecimal() and int(port) < 1 << 16):
        raise InputError(f"the scheduler {scheduler} is neither an address nor a file. {remedy}")
    return SchedulerAddress(scheduler)


def scheduler_file(given: str) -> Path:
    """A service's state folder stands for the file in it."""
    path = Path(os.path.expanduser(given))
    try:
        path.is_file()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{given} cannot be read: {reason}. Only its owner may use it.") from None
    return path / SCHEDULER_FILE if path.is_dir() else path


def _keys_beside(path: Path) -> Path:
    folder = path.resolve().parent
    if not all(os.access(folder / name, os.R_OK) for name in (CERTIFICATE, KEY)):
        raise InputError(
            f"the service refuses clients without its TLS keys, and they are not beside {path}. "
            "Give the file in the service's own state folder."
        )
    return folder
