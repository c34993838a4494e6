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
from sweep.store.queries.cells import Rows, every_block, rows_at
from sweep.store.queries.selection import Selection, select, values_along, with_filter
from sweep.store.queries.summary import Summary, edges_reached, summarise


@dataclass(frozen=True)
class QueryResult:
    source: CellSource
    selection: Selection
    best: bool = False
    certificates: bool = False
    per: str | None = None  # an axis: with `best`, each of its values has its own best cells
    column: str | None = None  # in which they are best, if that is not the minimised one

    @property
    def is_box(self) -> bool:
        return not (self.best or self.selection.filters or any(self.selection.annexes))

    @property
    def table_paths(self) -> dict[str, str]:
        """The array behind each of its columns. A box has no use for the axes of other stores."""
        source = self.source
        lacking = {*source.every_axis} - {*source.axes} if self.is_box else set()
        return {k: v for k, v in source.table_paths(self.certificates).items() if k not in lacking}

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
        return sum(block.pending for block in every_block(self.source, self.selection))

    @property
    def remarks(self) -> list[str]:
        """What a reader should know before trusting the rows."""
        remarks = list(self.selection.moves)
        if self.pending:
            cells = self.selection.all_cells
            remarks.append(
                f"{self.pending:,} of the {cells:,} cells selected ({self.pending / cells:.1%}) "
                "are pending."
            )
        if self.best and not (self.per or self.column):
            remarks += edges_reached(self.source, self.summary, self.selection)
        return remarks

    def __iter__(self) -> Iterator[Rows]:
        """The rows, a tile at a time. An empty answer is refused before any is given."""
        if self.best:
            yield from map(self._best_rows, self._summaries())
            return
        empty = True
        for block in every_block(self.source, self.selection):
            if (block.status != ABSENT).any():
                empty = False
                yield block.rows(self.certificates, self.source.every_axis)
        if empty:
            raise self._nothing_passes()

    def _summaries(self) -> Iterator[Summary]:
        whole = self.summary  # which refuses an empty selection
        if self.per is None:
            yield whole
            return
        parts = [each for each in self.selection.parts(self.source) if self.per in each[0].axes]
        # A value that only a few refined cells have would not have been searched.
        boxes = [each for each in parts if not each[0].is_refinement] or parts
        values = (v for part, own, _ in boxes for v in values_along(part, own, self.per).tolist())
        for value in dict.fromkeys(values):
            selection = self.selection.at(self.source, self.per, value)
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
        best = summarise(self.source, self.selection.unfiltered()).best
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
        if not (others := _axes_beside_problem(source)):
            beside = f" beside {names.join(source.problem_axes)}" if source.problem_axes else ""
            raise InputError(f"{source.title} has no dimension{beside} to take the best per.")
        per = names.choose(per, others, "dimension")
    selection = select(source, where, below)
    if best and fastest:
        raise InputError("best and fastest each choose the cells. Ask for only one.")
    traded, column = source.description.traded_rate, None
    if fastest and traded:
        column = traded.name
        selection = with_filter(selection, column, Interval(0, 1))
    elif fastest and not source.description.objective.is_rate:
        raise InputError(f"{source.title} holds no rates, so none is fastest. Ask for the best.")
    best = best or fastest
    if per is not None and not best:
        raise InputError("per divides the best cells. Ask for those too, with --best.")
    for part, _ in source.parts() if certificates else ():
        if lack := part.lack_of_certificates():
            raise InputError(lack)
        if part.description.parts != source.description.parts:
            raise InputError(
                f"the certificates of {source.title} and {part.title} have different shapes. Ask "
                "each store for its own."
            )
    return QueryResult(source, selection, best, certificates, per, column)


def _axes_beside_problem(source: CellSource) -> list[str]:
    """Those that were given several values, by a list, a range, the cases or the stores."""
    found: list[str] = []
    for part, _ in source.parts():
        found += [dim for dim in part.dims if dim in part.axes and dim not in part.problem_dims]
        found += () if part.is_refinement else part.case_axes
        found += part.axes if part is not source and not part.is_refinement else ()
    return [axis for axis in dict.fromkeys(found) if axis not in source.problem_axes]
