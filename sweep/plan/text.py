"""Read a TOML file, however it was saved."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from sweep.errors import InputError
from sweep.names import quote
from sweep.plan import limits
from sweep.plan.paths import without_secrets

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

# An unclosed string matches to its end, so that no text is ever scanned twice.
_TOKEN = re.compile(
    r"""
      \#[^\n]*
    | \"\"\"(?:[^\\"]|\\.|"(?!""))*+"{0,5} | '''(?:[^']|'(?!''))*+'{0,5}
    | "(?:[^\\"\n]|\\.)*+"? | '[^'\n]*+'?
    | [“”„](?P<curly>[^“”„"\n\\]*+)[“”]
    | (?P<space>[^\S \t\n]|[\ufeff\u200b])
    | (?P<minus>\u2212)
    | (?<![\w-])(?P<key>[a-zA-Z0-9_-]*+\w[\w-]*+)
    | (?P<open>[\[{]) | (?P<close>[\]}]) | (?P<dot>\.) | (?P<end>[\n,=])
    """,
    re.VERBOSE | re.DOTALL,
)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(limits.CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}. Give the path of a config.") from None
    if len(data) > limits.CONFIG_BYTES:
        raise InputError("is over the limit of 1 MB. Write long lists as ranges.")
    text = _standardise(text_in(data))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.rstrip().split("\n")[: int(place[1]) if place else None][-1]
        raise InputError(
            f"is not valid TOML: {error}, in {quote(without_secrets(line.strip()))}. "
            "Give each key once, put names and formulas in quotes, and write numbers as 0.5."
        ) from None
    except ValueError:  # Python refuses to read an integer of thousands of digits
        raise InputError("has a number with too many digits. Shorten it.") from None


def text_in(data: bytes) -> str:
    """Of a file in any usual encoding, with any line ends."""
    return re.sub(r"\r+\n?", lambda ends: _newlines(ends[0]), _decode(data))


def _newlines(ends: str) -> str:
    return "\n" if ends.endswith("\n") else "\n" * len(ends)


def _decode(data: bytes) -> str:
    encodings = [encoding for mark, encoding in _MARKS.items() if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:100]:
        encodings = ["utf-16-be" if data[:100:2].count(0) > data[1:100:2].count(0) else "utf-16-le"]
    for encoding in encodings or ["utf-8-sig", "cp1252"]:
        try:
            return data.decode(encoding).rstrip("\x1a")
        except UnicodeDecodeError:
            continue
    raise InputError("is not text in an encoding that we know. Save it as UTF-8.")


def _standardise(text: str) -> str:
    """Rewrite what people type and TOML forbids, outside strings and comments.

    The same pass bounds nesting, which would exhaust the parser's stack, and dotted keys, which
    would cost it quadratic time.
    """
    brackets = dots = 0

    def rewrite(token: re.Match[str]) -> str:
        nonlocal brackets, dots
        match token.lastgroup:
            case "curly" | "key" as kind:
                return f'"{token[kind]}"'
            case "space":
                return " "
            case "minus":
                return "-"
            case "open":
                brackets += 1
            case "close":
                brackets -= 1
            case "dot":
                dots += 1
            case "end":
                dots = 0
        if max(brackets, dots) > limits.NESTING:
            raise InputError(f"nests deeper than the limit of {limits.NESTING}. Flatten it.")
        return token[0]

    return _TOKEN.sub(rewrite, text)
