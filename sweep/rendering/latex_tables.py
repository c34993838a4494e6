"""A table of text as a LaTeX tabular that needs no package. Whatever a cell holds stays text."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from sweep.rendering.notation import LatexNotation

_GREEK = "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu rho sigma tau omega"
_SYMBOL = re.compile(rf"({_GREEK.replace(' ', '|')}|[A-Za-z])(?:_([A-Za-z0-9]+))?")
_NUMBER = re.compile(r"(-?\d+\.?\d*)(?:e([-+]\d+))?")


def latex_table(rows: Iterable[Sequence[str]], has_heading: bool = True) -> Iterator[str]:
    """A line at a time."""
    first = next(rest := iter(rows))
    yield f"\\begin{{tabular}}{{{'l' * len(first)}}}\n\\hline\n"
    if has_heading:
        yield f"{_line(map(_heading, first))}\\hline\n"
    yield from (_line(map(_cell, row)) for row in (rest if has_heading else chain([first], rest)))
    yield "\\hline\n\\end{tabular}\n"


def _line(cells: Iterable[str]) -> str:
    return f"{' & '.join(cells)} \\\\\n"


def _heading(name: str) -> str:
    if not (symbol := _SYMBOL.fullmatch(name)):
        return _cell(name)
    letter = symbol[1] if len(symbol[1]) == 1 else f"\\{symbol[1]}"
    return f"${letter}_{{\\mathrm{{{symbol[2]}}}}}$" if symbol[2] else f"${letter}$"


def _cell(text: str) -> str:
    if number := _NUMBER.fullmatch(text := text.strip()):
        return f"${number[1]} \\cdot 10^{{{int(number[2])}}}$" if number[2] else f"${text}$"
    words = "--" if text == "-" else LatexNotation(None).words(text)
    # At the start of a row, these would be read as a part of the line break before it.
    return f"{{}}{words}" if words.startswith(("[", "*")) else words
