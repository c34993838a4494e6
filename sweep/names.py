"""Words for people: match the names that they type, and phrase names and sizes for them."""

import difflib
import inspect
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, TypeVar

from sweep.errors import InputError

T = TypeVar("T")

_GREEK = str.maketrans({"κ": "kappa", "β": "beta", "γ": "gamma", "σ": "sigma"})


@lru_cache(maxsize=4096)
def _fold(name: str) -> str:
    plain = unicodedata.normalize("NFKC", name).casefold().translate(_GREEK)
    return re.sub(r"[\s_\-\u2010-\u2015]+", "_", plain.strip())


def spelt_out(name: str) -> str:
    """A name that a user coins, as we keep it."""
    return unicodedata.normalize("NFKC", str(name)).translate(_GREEK)


def identifier(name: str, what: str) -> str:
    if not (name.isidentifier() and name[0] != "_" and len(name) <= 40):
        raise InputError(
            f"{quote(name)} cannot name {what}. Use up to 40 letters, digits and _, a letter first."
        )
    return unicodedata.normalize("NFKC", name)


def quote(value: object, most: int = 60) -> str:
    """A user's value as it may stand in a one-line message."""
    text = str(value)
    text = text if len(text) <= most else text[: most - 3] + "..."
    return '"' + "".join(c if c.isprintable() else repr(c)[1:-1] for c in text) + '"'


def join(names: Iterable[str], word: str = "and") -> str:
    """The names as a phrase: "a, b and c"."""
    *rest, last = names
    return f"{', '.join(rest)} {word} {last}" if rest else last


def describe_bytes(count: float) -> str:
    for unit in ("kB", "MB", "GB", "TB"):
        count /= 1000
        if count < 999.5 or unit == "TB":
            break
    return f"{count:.3g} {unit}"


class Index(Collection[str]):
    """Names among which `find` takes the same time, however many they are."""

    def __init__(self, known: Iterable[str] = ()) -> None:
        self._names: dict[str, None] = {}
        self.by_fold: dict[str, str] = {}
        for name in known:
            self.add(name)

    def add(self, name: str) -> None:
        self._names[name] = None
        self.by_fold.setdefault(_fold(name), name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def find(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` spells, whatever its case, hyphens or Greek letters."""
    folded = _fold(name)
    if isinstance(known, Index):
        return known.by_fold.get(folded)
    return next((candidate for candidate in known if _fold(candidate) == folded), None)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing if none is near."""
    by_fold = {_fold(candidate): candidate for candidate in known}
    near = difflib.get_close_matches(_fold(name)[:60], by_fold, n=1, cutoff=0.55)
    return f' Did you mean "{by_fold[near[0]]}"?' if near else ""


def choose(name: str, known: Collection[str], what: str) -> str:
    """The known name that `name` spells, or an error that lists the choices."""
    found = find(name, known) if isinstance(name, str) else None
    if found is None:
        hint = suggestion(str(name), known)
        raise InputError(f"unknown {what} {quote(name)}. Choose {join(known, 'or')}.{hint}")
    return found


def as_keywords(values: Mapping[str, object], function: Callable[..., object]) -> dict[str, Any]:
    """A user's names, for the **keywords of `function`.

    A parameter may be called `gap` or `seed`, as an option is. Letter case is ignored in the
    first and not in the second, so capitals tell them apart.
    """
    own = inspect.signature(function).parameters
    return {name.upper() if name in own else name: value for name, value in values.items()}


def respell(
    table: Mapping[str, T], known: Collection[str], owner: str, but: str = ""
) -> dict[str, T]:
    """`table` under the known spellings of its keys, in its own order."""
    respelt: dict[str, T] = {}
    for key, value in table.items():
        name = find(str(key), known)
        if name is None:
            but = but or f"its keys are {join(known)}"
            raise InputError(f"{owner} has {quote(key)}, but {but}.{suggestion(str(key), known)}")
        if name in respelt:
            raise InputError(f"{owner} gives {name} twice, once as {quote(key)}. Keep one.")
        respelt[name] = value
    return respelt


def clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
