"""A query's cells as text, written as they are read: a table for people, JSON or CSV."""

import csv
import json
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.descriptions import Description
from sweep.lazy import lazy_module
from sweep.rendering.tables import number_text, table, value_text
from sweep.store.queries.cells import Rows
from sweep.store.queries.results import QueryResult

if TYPE_CHECKING:  # it loads the language of methods, which no other listing needs
    from sweep.rendering import latex_tables
else:
    latex_tables = lazy_module("sweep.rendering.latex_tables")

_MOST_ROWS = 1000


def flat_columns(rows: Rows, description: Description) -> dict[str, NDArray[Any]]:
    """One number or word in each: a matrix P becomes P_0_0, P_0_1 and so on."""
    flat = {
        "_".join([name, *map(str, index)]): column[(slice(None), *index)]
        for name, column in rows.columns().items()
        for index in np.ndindex(column.shape[1:])
    }
    return flat | {"status": _status_names(rows, description)}


def _as_text(answer: QueryResult, rows: Rows, most: int) -> tuple[list[str], list[tuple[str, ...]]]:
    """The heading and the first lines. Each result is rounded so that it stays true."""
    formats: dict[str, Any] = {"status": str}
    formats |= {each.name: partial(value_text, each) for each in answer.source.description.columns}
    formats |= dict.fromkeys(answer.source.every_axis, number_text)
    columns = flat_columns(rows, answer.source.description)
    texts = (map(formats.get(k, _in_full), v[:most].tolist()) for k, v in columns.items())
    return list(columns), list(zip(*texts, strict=True))


def write_latex(answer: QueryResult, out: TextIO) -> None:
    header, first = next(batches := (_as_text(answer, rows, len(rows)) for rows in answer))
    rest = (line for _, lines in batches for line in lines)
    out.writelines(latex_tables.latex_table(chain([header], first, rest)))


def write_table(answer: QueryResult, out: TextIO) -> None:
    header: list[str] = []
    lines: list[tuple[str, ...]] = []
    total = 0
    for rows in answer:
        total += len(rows)
        if len(lines) < _MOST_ROWS:
            header, more = _as_text(answer, rows, _MOST_ROWS - len(lines))
            lines += more
        elif answer.is_box:
            total = answer.selection.cells
            break
    print(table([header, *lines]), file=out)
    if total > len(lines):
        print(f"... and {total - len(lines):,} more. --csv, --json and -o give all.", file=out)


def write_csv(answer: QueryResult, out: TextIO) -> None:
    writer = csv.writer(out, lineterminator="\n")
    for i, rows in enumerate(answer):
        columns = flat_columns(rows, answer.source.description)
        if i == 0:
            writer.writerow(map(inert, columns))
        writer.writerows(zip(*map(_blanked, columns.values()), strict=True))


def write_json(answer: QueryResult, out: TextIO) -> None:
    batches = iter(answer)
    first = next(batches)
    description = answer.source.description
    cells = (cell for rows in chain([first], batches) for cell in _documents(rows, description))
    out.write('{"cells": [')
    for i, cell in enumerate(cells):
        out.write((", " if i else "") + json.dumps(cell, allow_nan=False))
    rest = {"on_grid": not answer.selection.moves, "pending": answer.pending}
    out.write(f"], {json.dumps(rest)[1:]}\n")


def _documents(rows: Rows, description: Description) -> Iterator[dict[str, Any]]:
    parameters, values, parts = (
        {name: _blanked(column) for name, column in group.items()}
        for group in (rows.parameters, rows.values, rows.certificate)
    )
    for i, status in enumerate(_status_names(rows, description)):
        proved = parts and description.status_named(status).has_proof
        yield {
            "parameters": {name: column[i] for name, column in parameters.items()},
            "status": status,
            **{name: column[i] for name, column in values.items()},
            "certificate": {name: column[i] for name, column in parts.items()} if proved else None,
        }


def _status_names(rows: Rows, description: Description) -> NDArray[np.object_]:
    names = np.full(256, "", dtype=object)
    names[list(description.status_names)] = list(description.status_names.values())
    return np.asarray(names[rows.status])


def _blanked(column: NDArray[Any]) -> list[Any]:
    """As Python values, with None for what is not a finite number."""
    if column.dtype.kind == "f":
        column = np.where(np.isfinite(column), column.astype(object), np.array(None))
    return list(column.tolist())


def _in_full(number: float) -> str:
    """A rounded certificate would prove nothing."""
    return repr(number) if np.isfinite(number) else "-"


def inert(text: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


WRITERS: dict[str, Callable[[QueryResult, TextIO], None]] = {
    "table": write_table,
    "csv": write_csv,
    "json": write_json,
}
