"""TLS keys on disk, and the private files and folders that hold them."""

import os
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
