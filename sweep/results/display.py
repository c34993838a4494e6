"""How a result gets its HTML and its tables. Results cannot import the code that renders them."""

from collections.abc import Callable
from typing import Any

_renderers: dict[str, Callable[[object], Any]] = {}


class Displayed:
    """The base of every result."""

    def _repr_html_(self) -> str | None:
        return str(_renderers["html"](self)) if _renderers else None

    def to_pandas(self) -> Any:
        """As a pandas.DataFrame, with a row for each design, best cell, analysis or job."""
        return _renderers["pandas"](self)

    def to_latex(self) -> str:
        """The tables that the command prints, each as a tabular that needs no package."""
        return str(_renderers["latex"](self))


def render_with(**renderers: Callable[[object], Any]) -> None:
    _renderers.update(renderers)
