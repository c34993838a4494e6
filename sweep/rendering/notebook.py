"""Results as HTML or LaTeX: what the command line prints, with real tables. All text is escaped."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields
from html import escape
from typing import Any
from uuid import uuid4

from sweep.rendering import (
    design_tables,
    jobs,
    point_tables,
    simulation_tables,
    sweep_tables,
    theorem_tables,
    worst_case_tables,
)
from sweep.rendering.latex_tables import latex_table
from sweep.rendering.tables import table, tables_written_by
from sweep.results.designs import Comparison, Designs
from sweep.results.points import Bound, Method, Rate, Simulation
from sweep.results.sweeps import Estimate, Info, Job, Jobs, Run, Verification
from sweep.results.theorems import Theorem
from sweep.results.worst_cases import WorstCase

_LONGEST_FIELD = 200  # characters
_LEFT = "text-align: left"

# Any other result is shown as a table of its fields.
_DESCRIBERS: dict[type, Callable[[Any], str]] = {
    Method: lambda method: point_tables.describe_methods([method]),
    Rate: point_tables.describe_rate,
    Bound: point_tables.describe_bound,
    Theorem: theorem_tables.describe_theorem,
    Simulation: simulation_tables.describe_simulation,
    WorstCase: worst_case_tables.describe_worst_case,
    Designs: design_tables.describe_designs,
    Comparison: design_tables.describe_comparison,
    Estimate: sweep_tables.describe_estimate,
    Info: sweep_tables.describe_info,
    Run: lambda run: sweep_tables.describe_run(
        run, run.comparison and design_tables.describe_comparison(run.comparison)
    ),
    Verification: lambda found: (
        f"{sweep_tables.describe_verification(found, bool(found.repaired_tiles))}\n"
        + _describe_fields(found, ("store", "ok", "certified", "checked", "designs", "pending"))
    ),
    Job: lambda job: jobs.describe_jobs([job]),
    Jobs: lambda found: jobs.describe_jobs(found.jobs),
}


def html_of(result: object) -> str:
    tables: list[str] = []
    mark = uuid4().hex  # stands for a table in the text, and no name of a user's can hold it

    def set_aside(rows: Sequence[Sequence[str]]) -> str:
        tables.append(_table(rows))
        return f"{mark}{len(tables) - 1}{mark}"

    with tables_written_by(set_aside):
        text = _DESCRIBERS.get(type(result), _describe_fields)(result)
    parts = [
        tables[int(part)] if place % 2 else _passage(part)
        for place, part in enumerate(text.split(mark))
    ]
    # These classes keep MathJax from reading what stands between dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def latex_of(result: object) -> str:
    """What stands between the tables becomes comments."""
    tables: list[str] = []
    mark = uuid4().hex

    def set_aside(rows: Sequence[Sequence[str]]) -> str:
        tables.append("".join(latex_table(rows, _has_heading(rows))))
        return f"\n{mark}\n"

    with tables_written_by(set_aside):
        text = _DESCRIBERS.get(type(result), _describe_fields)(result)
    lines = filter(str.strip, text.splitlines())
    return "".join(tables.pop(0) if line == mark else f"% {line}\n" for line in lines)


def _describe_fields(result: Any, names: Sequence[str] = ()) -> str:
    names = names or [field.name for field in fields(result) if field.repr]
    return table([row for name in names for row in _rows(name, getattr(result, name))])


def _rows(name: str, value: object) -> Iterator[tuple[str, str]]:
    if name == "parameters" and isinstance(value, Mapping):
        yield from ((key, str(each)) for key, each in value.items())
    elif value is not None:
        text = str(value)
        yield name, text if len(text) <= _LONGEST_FIELD else f"{text[:_LONGEST_FIELD]} ..."


def _passage(text: str) -> str:
    text = text.strip("\n")
    # Matrices are aligned by runs of spaces.
    tag = "pre" if "  " in text else "p"
    return f'<{tag} style="white-space: pre-wrap">{escape(text)}</{tag}>' if text else ""


def _table(rows: Sequence[Sequence[str]]) -> str:
    def line(row: Sequence[str], tag: str) -> str:
        cells = (f'<{tag} style="{_LEFT}">{escape(cell.strip())}</{tag}>' for cell in row)
        return f"<tr>{''.join(cells)}</tr>"

    head = f"<thead>{line(rows[0], 'th')}</thead>" if _has_heading(rows) else ""
    body = "".join(line(row, "td") for row in rows[bool(head) :])
    return f'<table style="margin-left: 0">{head}<tbody>{body}</tbody></table>'


def _has_heading(rows: Sequence[Sequence[str]]) -> bool:
    """A row of words, over columns that are not merely names and their values."""
    if len(rows) < 2 or any(map(_is_number, rows[0])):
        return False
    return len(rows[0]) > 2 or _is_number(rows[1][0])


def _is_number(cell: str) -> bool:
    return bool(re.match(r"\s*-?\d", cell))
