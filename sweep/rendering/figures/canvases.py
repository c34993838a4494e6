"""Where a figure of sweeps is drawn: on one of our own, or on axes that the user gives."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.errors import InputError
from sweep.rendering.figures.saving import ShownFigure
from sweep.rendering.figures.style import plain


class Canvas:
    def __init__(self, ax: object = None) -> None:
        given = [] if ax is None else list(np.ravel(np.array(ax, dtype=object)))
        if ax is not None and not (given and all(isinstance(each, Axes) for each in given)):
            raise InputError(
                "ax must be matplotlib's Axes, or several, as plt.subplots gives them."
            )
        self._given, self._columns = cast(list[Axes], given), 1
        self.figure: Figure = (
            given[0].get_figure(root=True)
            if given
            else ShownFigure(figsize=(7.5, 5.4), layout="constrained")
        )

    def panels(self, count: int) -> list[Axes]:
        """A figure of our own is sized to them."""
        if self._given:
            if len(self._given) < count:
                raise InputError(
                    f"this figure has {count} panels, and ax gives {len(self._given)}. Give one "
                    "for each, or select fewer, as with kappa=10."
                )
            return self._given[:count]
        self._columns = columns = count if count <= 3 else (count + 1) // 2
        rows = -(-count // columns)
        if count > 1:
            self.figure.set_size_inches(5.2 * columns, 4 * rows + 0.8)
        return [self.figure.add_subplot(rows, columns, i + 1) for i in range(count)]

    def panel(self) -> Axes:
        return self.panels(1)[0]

    def legend(self, entries: Mapping[str, Any], more_columns: int) -> None:
        """One for all the panels."""
        if self._given:
            self._given[0].legend(entries.values(), entries, fontsize=8)
        else:
            place: Any = {"loc": "outside lower center", "ncols": self._columns + more_columns}
            self.figure.legend(entries.values(), entries, frameon=False, **place)

    def title(self, text: str) -> None:
        """A user's figure keeps its own."""
        text = "\n".join(map(plain, text.split("\n")))
        if not self._given:
            self.figure.suptitle(text)
        elif len(self._given) == 1 and not self._given[0].get_title():
            self._given[0].set_title(text)
