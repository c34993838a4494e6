"""The place of a store, as a user gives it: a path, or an fsspec URL."""

import re
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from sweep import names
from sweep.errors import InputError

_URL = re.compile(r"([a-z][a-z0-9+._-]+)://(.*)", re.IGNORECASE | re.DOTALL)
# A password may hold a slash, and a port is not one. A query may hold a token.
_SECRET = re.compile(r"(?<=://)[^/\s:]*:(?!\d*/)\S*(?=@)|(?<=\?)[^\s=]+=\S*")


class Url(str):
    """It holds no credential, so it may be printed and saved. It has what we use of a Path."""

    __slots__ = ()

    @property
    def protocol(self) -> str:
        return self.partition("://")[0]

    @property
    def name(self) -> str:
        return self.rpartition("/")[2]

    @property
    def parent(self) -> "Url":
        return Url(self.rpartition("/")[0])

    def __truediv__(self, part: str) -> "Url":
        return Url(f"{self}/{part}")


Location: TypeAlias = Path | Url


def store_path(given: str | PathLike[str] | Location) -> Location:
    text = str(given)
    shown = names.quote(without_secrets(text))
    if not text.strip() or any(c < " " for c in text):
        raise InputError(f"the store {shown} is not a usable path. Write backslashes as / or \\\\.")
    if "://" in text:
        if not (url := _URL.fullmatch(text.strip())) or "::" in url[2].partition("[")[0]:
            raise InputError(f"the store {shown} is not one URL. Write it as s3://bucket/my.zarr.")
        protocol, rest = url[1].lower(), url[2]
        if protocol not in ("file", "local"):
            return _url(protocol, rest, shown)
        text = rest.removeprefix("localhost") if rest.startswith("localhost/") else rest
    try:
        return Path(text).expanduser().absolute()
    except RuntimeError:
        raise InputError(f"the store {shown} is in an unknown user's home.") from None


def address_of(place: Location) -> Path | str:
    """As results give it to users."""
    return place if isinstance(place, Path) else str(place)


def without_secrets(text: str) -> str:
    """Any text, with the credentials of its URLs blanked out."""
    return _SECRET.sub("***", text) if "://" in text else text


def _url(protocol: str, rest: str, shown: str) -> Url:
    import fsspec

    url = Url(f"{protocol}://{rest.rstrip('/')}")
    if "?" in url or without_secrets(url) != url:
        raise InputError(
            f"the store {shown} has a password or a query, which would be printed and saved. Leave "
            "it out, and give credentials through the environment or fsspec's configuration."
        )
    if not rest.strip("/"):
        raise InputError(f"the store {shown} names no place. Write it as s3://bucket/my.zarr.")
    if protocol not in (known := fsspec.available_protocols()):
        hint = names.suggestion(protocol, known)
        raise InputError(f"the store {shown} has a protocol that fsspec does not know.{hint}")
    return url
