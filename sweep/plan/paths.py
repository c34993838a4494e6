"""The path of a store, as a user gives it."""

from os import PathLike
from pathlib import Path
from typing import TypeAlias

from sweep import names
from sweep.errors import InputError

Location: TypeAlias = Path


def store_path(given: str | PathLike[str] | Location) -> Location:
    text = str(given)
    if "://" in text:
        raise InputError(f"the store {names.quote(text)} is a URL. Give a folder's path.")
    if not text.strip() or any(c < " " for c in text):
        raise InputError(
            f"the store {names.quote(text)} is not a usable path. Write backslashes as / or \\\\."
        )
    try:
        return Path(text).expanduser().absolute()
    except RuntimeError:
        raise InputError(f"the store {names.quote(text)} is in an unknown user's home.") from None
