"""The answer to a query: a box of cells, those of its cells that pass the filters, or the best."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from sweep.errors import InputError
from sweep.solvers.rates import Status
from sweep.store.cells import FILTERED_OUT, Rows, blocks, rows_at
from sweep.store.reading import Store
from sweep.store.selection import Selection
from sweep.store.summary import Summary, summarise


@dataclass(frozen=True)
class Answer:
    store: Store
    selection: Selection
    best: bool = False
    certificates: bool = False
    per: str | None = None  # a dimension: with `best`, each of its values has its own best cells

    def __post_init__(self) -> None:
        if self.per is not None and not self.best:
            raise InputError("per divides the best cells. Ask for those too, with --best.")
        if self.certificates and not self.store.certificate_parts:
            raise InputError(
                f"{self.store.path} was computed with certificates = false, so it holds none. "
                "`sweep rate --json` gives the certificate of any one point."
            )

    @property
    def is_box(self) -> bool:
        return not (self.best or self.selection.filters)

    @cached_property
    def summary(self) -> Summary:
        summary = summarise(self.store, self.selection)
        if not len(summary.kappa):
            raise self._nothing_passes()
        return summary

    @cached_property
    def pending(self) -> int:
        """How many cells of the box are not computed yet."""
        every = blocks(self.store, self.selection)
        return sum(prod(block.shape) for block in every if block.tile.pending)

    @property
    def remarks(self) -> list[str]:
        """What a reader should know before trusting the rows."""
        remarks = list(self.selection.moves)
        if self.pending:
            share = self.pending / self.selection.cells
            remarks.append(
                f"{self.pending:,} of the {self.selection.cells:,} cells selected ({share:.1%}) "
                "are pending."
            )
        return remarks

    def __iter__(self) -> Iterator[Rows]:
        """The rows, a tile at a time. An empty answer is refused before any is given."""
        if self.best:
            yield from map(self._best_rows, self._summaries())
            return
        empty = True
        for block in blocks(self.store, self.selection):
            if (block.status != FILTERED_OUT).any():
                empty = False
                yield block.rows(self.certificates)
        if empty:
            raise self._nothing_passes()

    def _summaries(self) -> Iterator[Summary]:
        whole = self.summary  # which refuses an empty selection
        if self.per is None:
            yield whole
            return
        for index in self.selection.indices[self.per]:
            part = summarise(self.store, self.selection.along(**{self.per: index[None]}))
            if len(part.kappa):
                yield part

    def _best_rows(self, summary: Summary) -> Rows:
        """One for each kappa. Where nothing is certified it holds only kappa and a status."""
        rows = rows_at(self.store, summary.cell, self.certificates)
        lacking = summary.status != int(Status.certified)
        for name, column in rows.columns().items():
            if name not in ("kappa", "status", self.per):
                column[lacking] = np.nan
        return replace(rows, status=summary.status)

    def _nothing_passes(self) -> InputError:
        wanted = " and ".join(f"{name}={interval}" for name, interval in self.selection.filters)
        rho = summarise(self.store, replace(self.selection, filters=())).rho
        certified = np.isfinite(rho).any()
        found = f"The best rate is {np.nanmin(rho)}" if certified else "Nothing is certified"
        waiting = f", and {self.pending:,} cells are pending" if self.pending else ""
        return InputError(f"no selected cell has {wanted}. {found}{waiting}. Widen the selection.")
