"""The answer to a query: a box of cells, those of its cells that pass the filters, or the best."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sweep import names
from sweep.analyses.descriptions import CERTIFIED
from sweep.errors import InputError
from sweep.plan.axes import Interval
from sweep.store.queries.cell_source import ABSENT, CellSource
from sweep.store.queries.cells import Rows, blocks, rows_at
from sweep.store.queries.selection import Selection, select
from sweep.store.queries.summary import Summary, summarise


@dataclass(frozen=True)
class QueryResult:
    source: CellSource
    selection: Selection
    best: bool = False
    certificates: bool = False
    per: str | None = None  # a dimension: with `best`, each of its values has its own best cells
    column: str | None = None  # in which they are best, if that is not the minimised one

    @property
    def is_box(self) -> bool:
        return not (self.best or self.selection.filters)

    @property
    def row_dim(self) -> str:
        """The dimension of its rows, if it is no box."""
        axes = self.source.problem_axes
        return axes[0] if self.best and not self.per and len(axes) == 1 else "cell"

    @cached_property
    def summary(self) -> Summary:
        summary = summarise(self.source, self.selection, self.column)
        if not len(summary):
            raise self._nothing_passes()
        return summary

    @cached_property
    def pending(self) -> int:
        """How many cells of the box are not computed yet."""
        return sum(block.pending for block in blocks(self.source, self.selection))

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
        for block in blocks(self.source, self.selection):
            if (block.status != ABSENT).any():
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
            selection = self.selection.along(**{self.per: index[None]})
            if len(part := summarise(self.source, selection, self.column)):
                yield part

    def _best_rows(self, summary: Summary) -> Rows:
        """One for each problem. Where nothing is certified it holds only that and a status."""
        rows = rows_at(self.source, summary.cell, self.certificates)
        for name, column in rows.columns().items():
            if name not in (*summary.problems, "status", self.per):
                column[summary.status != CERTIFIED] = np.nan
        return replace(rows, status=summary.status)

    def _nothing_passes(self) -> InputError:
        if not self.selection.filters:
            return InputError("every selected cell is masked. Widen the selection.")
        wanted = " and ".join(f"{name}={interval}" for name, interval in self.selection.filters)
        best = summarise(self.source, replace(self.selection, filters=())).best
        found = "Nothing is certified"
        if np.isfinite(best).any():
            found = f"The best {self.source.description.noun} is {np.nanmin(best)}"
        waiting = f", and {self.pending:,} cells are pending" if self.pending else ""
        return InputError(f"no selected cell has {wanted}. {found}{waiting}. Widen the selection.")


def ask(
    source: CellSource,
    where: Mapping[str, object],
    *,
    best: bool = False,
    below: float | None = None,
    certificates: bool = False,
    per: str | None = None,
    fastest: bool = False,
) -> QueryResult:
    if per is not None:
        if not (others := [dim for dim in source.dims if dim not in source.problem_dims]):
            beside = f" beside {names.join(source.problem_axes)}" if source.problem_axes else ""
            raise InputError(f"{source.title} has no dimension{beside} to take the best per.")
        per = names.choose(per, others, "dimension")
    selection = select(source, where, below)
    if best and fastest:
        raise InputError("best and fastest each choose the cells. Ask for only one.")
    traded, column = source.description.traded_rate, None
    if fastest and traded:
        column = traded.name
        selection = replace(selection, filters=(*selection.filters, (column, Interval(0, 1))))
    elif fastest and not source.description.objective.is_rate:
        raise InputError(f"{source.title} holds no rates, so none is fastest. Ask for the best.")
    best = best or fastest
    if per is not None and not best:
        raise InputError("per divides the best cells. Ask for those too, with --best.")
    if certificates and (lack := source.lack_of_certificates()):
        raise InputError(lack)
    return QueryResult(source, selection, best, certificates, per, column)
