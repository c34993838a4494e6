"""Refine a store: turn the points that walks want into cells, and find out what those hold.

Nothing records how far a refinement has come. It is always run from its start, and a cell that the
store has already is read and not computed. So the same command resumes, and more levels go on.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from math import prod

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.descriptions import CERTIFIED
from sweep.analyses.quantity import Axes, Measurements
from sweep.errors import InputError
from sweep.plan import limits
from sweep.plan.axes import CASE, decimals_between
from sweep.plan.boxes import varied
from sweep.plan.planner import Plan
from sweep.plan.requirements import meets_requirements
from sweep.proofs.family import Floats
from sweep.store.format.refined_group import RefinedWriter
from sweep.store.queries.cells import gather, values_at
from sweep.store.queries.selection import Indices, Selection, values_along
from sweep.store.queries.summary import NOT_TUNED, summarise
from sweep.store.reading import Store
from sweep.synthesis import refinement
from sweep.synthesis.refinement import NO_STATUS, UNIT, Outcomes, Points, Walk

# From batches of cells to what each holds, in their order.
Compute = Callable[[Sequence[Axes]], Iterator[Measurements]]

_TOGETHER = 64  # walks, whose rounds are one
_BATCHES = 32  # of a round, unless they would be too short or too long:
_BATCH_SECONDS = 0.05, 10.0
_CELLS_A_CROSSING = 4  # at the last level, with all the levels before it


@dataclass(frozen=True)
class _Ruler:
    """The values along one axis of a lattice."""

    knots: Floats  # ascending, one at each whole step
    is_log: bool
    indices: Indices | None = None  # of the knots in the store, if they are a dimension's

    def at(self, positions: Points) -> Floats:
        steps, within = np.divmod(positions, UNIT)
        values = self.knots[steps]
        for step in np.unique(steps[within > 0]):
            here, (low, high) = (steps == step) & (within > 0), self.knots[step : step + 2].tolist()
            if self.is_log:  # one at a time, since numpy's vector code may round otherwise
                values[here] = [low * (high / low) ** (i / UNIT) for i in within[here].tolist()]
            else:
                values[here] = decimals_between(low, high, within[here], UNIT)
        return values


@dataclass(frozen=True)
class _Search:
    """One walk, through a cell whose other axes are held."""

    walk: Walk
    rulers: Mapping[str, _Ruler]
    cell: int


class Refinement:
    """Raises InputError if the store has nothing to refine."""

    def __init__(
        self, store: Store, plan: Plan, selection: Selection, around: str, levels: int
    ) -> None:
        self._store, self._plan, self._selection, self._levels = store, plan, selection, levels
        held = (*plan.request.method.counts, *(NOT_TUNED if around == "best" else store.case_axes))
        axes = (name for name in varied(plan.request, plan.grid) if name not in held)
        apart = (name for name in axes if name not in store.problem_dims)
        self._axes = [name for name in apart if np.ptp(values_along(store, selection, name))]
        if not self._axes:
            raise InputError(
                f"{store.path} lists its cells, which so have no edges between them. Use "
                "--around best, or sweep a grid."
                if store.case_axes and around == "edges"
                else "no parameter varies among these cells, so there is nothing between them. "
                "kappa, N and whole numbers are not refined: add values with `sweep run --extend`."
            )
        self._searches = self._around_best if around == "best" else self._along_edges
        if around == "edges":
            self._refuse_too_many()

    def run(self, compute: Compute) -> int:
        """Gives how many cells were computed. The caller holds the store's lock."""
        searches, computed, earlier = self._searches(), 0, _Earlier(self._store, self._plan)
        with RefinedWriter(self._store) as writer:
            while group := list(islice(searches, _TOGETHER)):
                cells = np.array([each.cell for each in group])
                held = self._store.parameters_at(cells)
                wanted = {i: _next(each.walk, None) for i, each in enumerate(group)}
                while wanted := {i: at for i, at in wanted.items() if at is not None}:
                    asked = [(group[i], at, i) for i, at in wanted.items() if at is not None]
                    outcomes, count = self._round(asked, held, earlier, compute, writer)
                    wanted = {i: _next(group[i].walk, outcomes[n]) for n, i in enumerate(wanted)}
                    computed += count
        return computed

    def _round(
        self,
        asked: Sequence[tuple[_Search, Points, int]],
        held: Axes,
        earlier: "_Earlier",
        compute: Compute,
        writer: RefinedWriter,
    ) -> tuple[list[Outcomes], int]:
        """Each search comes with its points, and its row in `held`."""
        store, grid, minimised = self._store, self._plan.grid, self._store.description.minimised
        sizes, rows = [len(points) for _, points, _ in asked], [row for *_, row in asked]
        axes = {name: np.repeat(values[rows], sizes) for name, values in held.items()}
        for k, name in enumerate(self._axes):
            axes[name] = np.concatenate([s.rulers[name].at(points[:, k]) for s, points, _ in asked])
        known = grid.completed({name: axes[name] for name in grid.given}, sum(sizes))
        # Any other formula keeps its stored double, which another machine may round otherwise.
        moving = {dim for name in self._axes for dim in store.dims_of(name)}
        axes |= {
            k: known[k]
            for k in axes
            if moving & {*store.dims_of(k)} and k not in store.problem_axes
        }

        status, value = earlier.outcomes(axes)
        on_grid = np.concatenate([self._grid_cells(search, points) for search, points, _ in asked])
        stored = values_at(store, on_grid[on_grid >= 0], ("status", minimised))
        status[on_grid >= 0], value[on_grid >= 0] = stored["status"], stored[minimised]
        is_usable = meets_requirements(self._plan.request.system, known, len(status))
        lacking = np.flatnonzero((status == NO_STATUS) & is_usable)

        # A cell's last digits depend on its batch, so that must not depend on what a kill has left.
        least, most = map(self._plan.quantity.cost.cells_within, _BATCH_SECONDS)
        size = max(least, min(len(status) // _BATCHES, most))
        parts = [lacking[i : i + size] for i in range(0, len(lacking), size)]
        batches = [{name: values[part] for name, values in axes.items()} for part in parts]
        for measured, part, batch in zip(
            compute(batches) if parts else (), parts, batches, strict=True
        ):
            writer.append(batch, measured)
            status[part], value[part] = measured.status, measured.columns[minimised]
        cuts = np.cumsum(sizes)[:-1]
        return list(map(Outcomes, np.split(status, cuts), np.split(value, cuts))), len(lacking)

    def _grid_cells(self, search: _Search, points: Points) -> Indices:
        """The flat index of each point that is a cell of the grid, and otherwise -1."""
        store = self._store
        places = dict(
            zip(store.dims, np.unravel_index(search.cell, store.tiling.shape), strict=True)
        )
        for (name, ruler), positions in zip(search.rulers.items(), points.T, strict=True):
            if ruler.indices is None:
                return np.full(len(points), -1)
            places[name] = ruler.indices[positions // UNIT]
        cells = np.ravel_multi_index(tuple(places.values()), store.tiling.shape)
        return np.where((points % UNIT == 0).all(axis=1), cells, -1)

    def _ruler_along(self, dim: str) -> _Ruler:
        indices, values = self._selection.indices[dim], self._store.dimension(dim)
        indices = indices[np.argsort(values[indices])]
        return _Ruler(values[indices], self._store.is_log(dim), indices)

    def _ruler_through(self, axis: str, value: float, ends: Floats) -> _Ruler:
        """For scattered cells: about as fine as they lie, and with a knot at this value."""
        scattered = [name for name in self._axes if name in self._store.case_axes]
        count = max(2, round(len(self._selection.indices[CASE]) ** (1 / len(scattered))))
        is_log = self._store.is_log(axis)
        inner = (np.geomspace if is_log else np.linspace)(ends[0], ends[1], count + 1)[1:-1]
        inner[abs(inner - value).argmin()] = value
        return _Ruler(np.unique([*ends, *inner]), is_log)

    def _around_best(self) -> Iterator[_Search]:
        store, summary = self._store, summarise(self._store, self._selection)
        of_grid = {dim: self._ruler_along(dim) for dim in self._axes if dim in store.dims}
        ends = {name: self._ends_of(name) for name in self._axes if name not in of_grid}
        best, is_rate = store.parameters_at(summary.cell), store.description.objective.is_rate
        for i in np.flatnonzero(summary.status == CERTIFIED):
            rulers = {
                k: of_grid.get(k) or self._ruler_through(k, best[k][i], ends[k]) for k in self._axes
            }
            start = np.array(
                [np.searchsorted(each.knots, best[k][i]) for k, each in rulers.items()]
            )
            last, value = (
                np.array([len(each.knots) - 1 for each in rulers.values()]),
                summary.best[i],
            )
            least_gain = self._plan.request.tolerance * (1 if is_rate else abs(value))
            walk = refinement.around_best(
                start * UNIT, value, last * UNIT, self._levels, least_gain
            )
            yield _Search(walk, rulers, int(summary.cell[i]))

    def _ends_of(self, axis: str) -> Floats:
        """A sample never has the ends of its range."""
        values, span = (
            values_along(self._store, self._selection, axis),
            self._plan.grid.columns[axis].span,
        )
        if span and len(values) == self._store.tiling.shape[-1]:
            return np.sort([span.start, span.stop])
        return np.array([values.min(), values.max()])

    def _along_edges(self) -> Iterator[_Search]:
        rulers = {dim: self._ruler_along(dim) for dim in self._axes}
        for cell, status in self._slices(rulers):
            yield _Search(refinement.along_edges(status, self._levels), rulers, cell)

    def _slices(self, rulers: Mapping[str, _Ruler]) -> Iterator[tuple[int, NDArray[np.int8]]]:
        """For each value of the other dimensions: a cell, and the statuses along the rulers."""
        store, indices = self._store, self._selection.indices
        others = [dim for dim in store.dims if dim not in rulers]
        order = np.ix_(*(np.argsort(store.dimension(dim)[indices[dim]]) for dim in rulers))
        for place in np.ndindex(*(len(indices[dim]) for dim in others)):
            held = {dim: indices[dim][i : i + 1] for dim, i in zip(others, place, strict=True)}
            part = self._selection.along(**held)
            status = gather(store, part, ())[0].reshape([len(indices[dim]) for dim in rulers])
            cell = np.ravel_multi_index([at[0] for at in part.indices.values()], store.tiling.shape)
            yield int(cell), status[order]

    def _refuse_too_many(self) -> None:
        rulers = {dim: self._ruler_along(dim) for dim in self._axes}
        crossings = sum(refinement.count_crossings(status) for _, status in self._slices(rulers))
        cells = prod([_CELLS_A_CROSSING, crossings, 2 ** (self._levels * (len(rulers) - 1))])
        if cells > limits.REFINED:
            raise InputError(
                f"{self._levels} levels would add about {cells:,} cells, over the limit of "
                f"{limits.REFINED:,}. Use fewer, or select a part of the box, as in kappa=10 h=0:1."
            )


def _next(walk: Walk, outcomes: Outcomes | None) -> Points | None:
    try:
        return next(walk) if outcomes is None else walk.send(outcomes)
    except StopIteration:
        return None


class _Earlier:
    """The refined cells that the store had at the start. No walk asks twice for a later one."""

    def __init__(self, store: Store, plan: Plan) -> None:
        self._names, self._keys = list(plan.grid.given), None
        if refined := store.refined:
            keys = self._keys_of({name: refined.read_axis(name) for name in self._names})
            order, minimised = np.argsort(keys, kind="stable"), store.description.minimised
            status, columns = gather(refined, Selection.own(refined), [minimised])
            self._keys, self._outcomes = (
                keys[order],
                Outcomes(status[order], columns[minimised][order]),
            )

    def _keys_of(self, axes: Axes) -> NDArray[np.void]:
        rows = np.column_stack([axes[name] for name in self._names])
        return rows.view(f"V{8 * len(self._names)}").ravel()

    def outcomes(self, axes: Axes) -> Outcomes:
        """With NO_STATUS where it lacks the cell."""
        keys = self._keys_of(axes)
        if self._keys is None:
            return Outcomes(np.full(len(keys), NO_STATUS, np.int8), np.full(len(keys), np.nan))
        at = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        has_it, (status, value) = self._keys[at] == keys, self._outcomes
        return Outcomes(
            np.where(has_it, status[at], np.int8(NO_STATUS)), np.where(has_it, value[at], np.nan)
        )
