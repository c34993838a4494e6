"""Read a table of numbers from a CSV file, however a spreadsheet saved it.

Each error completes a sentence that begins with the file's name.
"""

import csv
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from io import StringIO
from itertools import islice
from math import isfinite
from pathlib import Path

import numpy as np

from sweep import names
from sweep.errors import InputError
from sweep.plan import limits
from sweep.plan.text import text_in
from sweep.proofs.family import Floats

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")

_SEPARATORS = ";\t,| "  # of those that read a heading equally well, the first is taken
_HEADING_WITHIN = 50  # rows
_GROUPING = " '’"  # between thousands, where it cannot be a decimal mark
_TYPED = str.maketrans("０１２３４５６７８９．－\u2212\u2013", "0123456789.---", "\ufeff\u200b")


def _number_with(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{grouping}{_GROUPING}]\d{{3}})+|\d+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.A)


_NUMBERS = {".": _number_with(".", ","), ",": _number_with(",", ".")}  # by the decimal mark


@dataclass(frozen=True)
class Sheet:
    columns: dict[str, list[str]]  # by their headings
    lines: list[int]  # of each row, in the file
    separator: str

    def has_numbers(self, name: str) -> bool:
        return any(map(_marks_of, self.columns[name]))

    def numbers(self, name: str) -> Floats:
        pairs = zip(self.lines, self.columns[name], strict=True)
        return np.array([self._number(text, line, name) for line, text in pairs])

    @cached_property
    def _marks(self) -> str:
        """The decimal marks that some number shows beyond doubt."""
        readings = {_marks_of(text) for column in self.columns.values() for text in column}
        return "".join(mark for mark in _NUMBERS if mark in readings)

    def _number(self, text: str, line: int, name: str) -> float:
        place = f"under {name} in line {line}"
        if not text:
            raise InputError(f"has nothing {place}. Give every case a value there.")
        if not (marks := _marks_of(text)):
            raise InputError(f"has {names.quote(text)} {place}. Write a number, as in 0.5.")
        if len(marks) > 1 and not set(marks).isdisjoint(text):
            # Where a point separates thousands, spreadsheets do not separate values by commas.
            marks = self._marks or ("." if "." in text and self.separator in ", " else "")
            if len(marks) != 1:
                decimal, whole = text.replace(",", "."), re.sub("[.,]", "", text)
                raise InputError(
                    f"has {text} {place}, which is ambiguous: its mark may be a decimal mark, or "
                    f"may separate thousands. Write {decimal}0 or {whole}."
                )
        plain = re.sub(rf"[^-+\deE{marks[0]}]", "", text).replace(",", ".")
        if not isfinite(number := float(plain)):
            raise InputError(f"has {names.quote(text)} {place}, which is too large. Lower it.")
        return number


def _marks_of(text: str) -> str:
    """The decimal marks under which it is a number."""
    return "".join(mark for mark, number in _NUMBERS.items() if number.fullmatch(text))


def read_columns(path: Path, expected: Collection[str]) -> Sheet:
    """The heading is the row with the most `expected` names. Titles may stand above it."""
    text, known = _text_of(path), names.Index(expected)
    found = (
        (sum(bool(names.find(cell, known)) for cell in row), -order, -line, separator, row)
        for order, separator in enumerate(_SEPARATORS)
        for line, row in islice(_rows(text, separator), _HEADING_WITHIN)
        # Only a row of nothing but names is split at spaces, since a title has them too.
        if separator != " " or all(names.find(cell, known) for cell in row if cell)
    )
    matches, _, line, separator, heading = max(found, default=(0, 0, 0, "", []))
    if not matches:
        raise InputError(
            "has no row that names an axis of this sweep. Head each column with one, as in kappa,h."
        )
    rows = {
        at: row
        for at, row in _rows(text, separator)
        if at > -line and row != heading and not _is_comment(row)
    }
    return Sheet(_columns(heading, rows, separator), list(rows), separator)


def _is_comment(row: list[str]) -> bool:
    """A spreadsheet's errors, such as #N/A, begin as comments do."""
    return bool(re.match(r"```|#(?![A-Z/0]+[!?]|N/A|#+$)", row[0])) and not any(map(_marks_of, row))


def _text_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(limits.CASES_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(
            f"cannot be read: {reason}. Give its path from the config's folder."
        ) from None
    if len(data) > limits.CASES_BYTES:
        raise InputError(f"is over the limit of {limits.CASES_BYTES >> 20} MB. Use fewer cases.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("is a workbook. Save its sheet as CSV.")
    return text_in(data).translate(_TYPED)


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Those that are not empty, each with its line."""
    reader = csv.reader(StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if any(cells := [_plain(cell) for cell in row]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"is not CSV at line {reader.line_num}: {error}. Save it again.") from None


def _plain(cell: str) -> str:
    """Without a spreadsheet's marks for text. Superscripts stay, or 10² would read as 102."""
    cell = (
        "".join(" " if unicodedata.category(c) == "Zs" else c for c in cell)
        if not cell.isascii()
        else cell
    )
    return re.sub(r"""^="(.*)"$|^'(.*?)'?$""", r"\1\2", cell.strip()).strip()


def _columns(
    heading: list[str], rows: dict[int, list[str]], separator: str
) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {}
    for name in filter(None, heading):
        if names.find(name, columns):
            raise InputError(f"has two columns headed {names.quote(name)}. Keep one.")
        columns[name] = []
    for line, row in rows.items():
        # The first column may go without a heading, as a data frame's index does.
        if any(cell for i, cell in enumerate(row[1:], 1) if not any(heading[i : i + 1])):
            cause = (
                "If its decimal mark is a comma, that is ambiguous: save it with semicolons."
                if separator == ","
                else "Give every column one."
            )
            raise InputError(f"has more values in line {line} than headings. {cause}")
        for i, name in enumerate(heading):
            if name:
                columns[name].append(row[i] if i < len(row) else "")
    return columns
