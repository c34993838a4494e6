"""Files that the user asks for. Each appears whole or not at all, and never inside a store."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from sweep import names
from sweep.errors import InputError, SweepError
from sweep.store.format.headers import read_header

FIGURES = (".png", ".svg", ".pdf")


def output_path(given: str | PathLike[str], suffixes: Collection[str]) -> Path:
    if "://" in str(given):
        raise InputError("the output is a URL. Give the path of a file on this machine.")
    path = Path(os.path.expanduser(given)).absolute()
    if path.suffix.lower() not in suffixes:
        raise InputError(
            f"{names.quote(given)} must end in {names.join(suffixes, 'or')}, to say its format."
        )
    if path.is_dir():
        raise InputError(f"{given} is a folder. Give a file's name.")
    for folder in path.resolve().parents:
        if read_header(folder):
            raise InputError(f"{given} is inside the store {folder}. Write it somewhere else.")
    return path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which then takes the place of `path`."""
    path = path.resolve()
    draft = path.with_name(f".{path.stem[:100]}.{os.getpid()}.partial{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place.") from None
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        raise SweepError(f"cannot write {path}: {error.strerror or error}.") from error
    finally:
        draft.unlink(missing_ok=True)
