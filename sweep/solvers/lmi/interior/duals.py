"""The dual of an LMI, as a table of facts. It asks for the worst case of one step.

A dual solution is orthogonal to the matrix of every unknown. Most unknowns have a row of their
own, as an entry of Q or the sign of a multiplier, and elimination gives the others one. The dual's
entries in the rows that are left are then free, and they are its *weights*.

They are about a third as many as the unknowns. Above all, a worst case is nearly unique where a
certificate is not, so their Schur complement keeps the digits that the unknowns' would lose.

The method's own G and g are the LMI's blocks, from which the unknowns are read back.
"""

from collections import Counter
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sweep.proofs.family import Family, Floats, Points
from sweep.proofs.gram_program import Indices
from sweep.solvers.compiling.lanes import LANES, load, quick, quick_or, store, strict
from sweep.solvers.gram.dense import dot, matrix, padded, set_all
from sweep.solvers.gram.tables import Blocks, Table


class Layout(NamedTuple):
    """Rows are in the order of a `Table`. A slot is a (row, unknown) pair that is not always zero.

    A bound is the first unknown, once a = 1. What a multiplies is then one more, which is 1.
    """

    is_bound: bool
    blocks: Blocks
    row: Indices  # [slot]
    unknown: Indices  # [slot]
    own_rows: Indices  # [unknown], or −1
    loose: Indices  # the unknowns that have none
    ends: Indices  # [2, row]: the rows of the two diagonal entries in line with it


class Sources(NamedTuple):
    """Where the family's circuits have the numbers of a layout."""

    slots: dict[int, int]  # each output of the pencil, and its place in [power of ρ², slot]
    rows: Indices


@lru_cache(maxsize=16)
def layout_of(family: Family) -> tuple[Layout, Sources] | None:
    """None if the bound is not linear in the unknowns."""
    blocks = sorted(family.layout(), key=lambda block: len(block) == 1)
    triangles = [np.tril_indices(len(block)) for block in blocks]
    rows = np.concatenate([block[each] for block, each in zip(blocks, triangles, strict=True)])
    place, orders = np.argsort(rows), [len(block) for block in blocks if len(block) > 1]
    ends = [np.diag(block)[np.array(each)] for block, each in zip(blocks, triangles, strict=True)]
    edges = np.cumsum([0, *orders])
    corners = (np.array(each) + edge for each, edge in zip(triangles, edges[:-1], strict=False))

    outputs = [entry for entry, _ in family.pencil.outputs]
    power, row, unknown = np.unravel_index(outputs, family.pencil.shape)
    if family.is_bound:  # a block with no constant part has been divided by the bound
        undivided = [block for block in blocks if np.isin(block, row[power == 0]).any()]
        has_a = (power == 1) & np.isin(row, np.concatenate([each.ravel() for each in undivided]))
        if unknown[has_a].any():
            return None
        power, unknown = 0 * power, np.where(has_a, family.unknowns, unknown)
    pairs, slots = np.unique(unknown * family.rows + place[row], return_inverse=True)
    unknown, row = np.divmod(pairs, family.rows)

    own_rows, is_variable = np.full(family.unknowns, -1), unknown < family.unknowns
    counts = Counter(row[is_variable].tolist())
    for j, r in zip(unknown[is_variable].tolist(), row[is_variable].tolist(), strict=True):
        if counts[r] == 1:
            own_rows[j] = r  # the last, as Q and the signs follow the block that has parameters
    if not orders or (family.is_bound and own_rows[0] < 0) or family.rows <= family.unknowns:
        return None
    return Layout(
        family.is_bound,
        Blocks(edges, *np.hstack(list(corners))),
        row,
        unknown,
        own_rows,
        np.flatnonzero(own_rows < 0),
        place[np.hstack(ends)],
    ), Sources(dict(zip(outputs, (power * len(pairs) + slots).tolist(), strict=True)), rows)


def numbers_at(family: Family, points: Points) -> tuple[Floats, Floats]:
    """The slots as [cell, power of ρ², slot], and the family's scale as [cell, row]."""
    found = layout_of(family)
    assert found
    (layout, sources), outputs = found, dict(family.pencil.outputs)
    places = tuple((place, outputs[entry]) for entry, place in sources.slots.items())
    pencil = replace(family.pencil, shape=(2, len(layout.row)), outputs=places)
    scale = family.scale(points.values)[sources.rows]
    scale *= (layout.ends[0] == layout.ends[1])[:, None]
    return np.moveaxis(pencil(points.values), -1, 0).copy(), scale.T.copy()


class Elimination(NamedTuple):
    matrices: Floats  # [unknown, row]
    factors: Floats  # [loose unknown, unknown]: how much of the first was taken off the second
    pivots: Indices  # [unknown]: its row
    free: Indices  # the other rows
    sizes: Floats  # [row]: of the dual's entries, or 0 once the row is a pivot


@strict
def blank_elimination(layout: Layout) -> Elimination:
    unknowns, rows = len(layout.own_rows), layout.ends.shape[1]
    return Elimination(
        matrix(unknowns + 1, rows),
        np.zeros((len(layout.loose), unknowns)),
        np.zeros(unknowns, np.int64),
        np.zeros(rows - unknowns, np.int64),
        np.zeros(padded(rows)),
    )


def _fill_at_once(layout: Layout, slots: Floats, level: float, matrices: Floats) -> None:
    matrices[:] = 0.0
    matrices[layout.unknown, layout.row] = slots[0] + level * slots[1]


@quick_or(_fill_at_once)
def _fill(layout: Layout, slots: Floats, level: float, matrices: Floats) -> None:
    set_all(matrices, 0.0)
    for k in range(len(layout.row)):
        j, row = np.uint64(layout.unknown[k]), np.uint64(layout.row[k])
        matrices[j, row] = slots[0, k] + level * slots[1, k]


def _pivot_at_once(matrices: Floats, j: int, sizes: Floats, factors: Floats) -> int:
    row = int(np.nan_to_num(abs(matrices[j]) * sizes - (sizes == 0)).argmax())
    factors[:] = matrices[:-1, row] / matrices[j, row]
    factors[j], others = 0.0, np.flatnonzero(factors)
    matrices[others] -= factors[others, None] * matrices[j]
    return row


@quick_or(_pivot_at_once)
def _pivot(matrices: Floats, j: int, sizes: Floats, factors: Floats) -> int:
    """Clear the other unknowns from the row where this one counts most, and give that row."""
    row, largest = 0, -1.0
    for r in range(len(sizes)):
        if sizes[r] and abs(matrices[j, r]) * sizes[r] > largest:
            row, largest = r, abs(matrices[j, r]) * sizes[r]
    inverse = 1 / matrices[j, row]
    for k in range(len(factors)):
        factors[k] = factor = 0.0 if k == j else matrices[k, row] * inverse
        for r in range(0, matrices.shape[1] if factor else 0, LANES):
            store(matrices, k, r, load(matrices, k, r) - factor * load(matrices, j, r))
    return row


def _tabulate_at_once(done: Elimination, table: Table) -> None:
    count, pivots = len(done.free), done.matrices[np.arange(len(done.pivots)), done.pivots]
    table.entries[:] = 0.0
    table.entries[done.free, np.arange(count)] = 1.0
    table.entries[done.pivots, :count] = -done.matrices[:-1, done.free] / pivots[:, None]
    table.transposed[:] = table.entries.T


@quick_or(_tabulate_at_once)
def _tabulate(done: Elimination, table: Table) -> None:
    entries, transposed = table.entries, table.transposed
    set_all(entries, 0.0)
    set_all(transposed, 0.0)
    for i in range(len(done.free)):
        entries[done.free[i], i] = transposed[i, done.free[i]] = 1.0
    for j in range(len(done.pivots)):
        row = np.uint64(done.pivots[j])
        inverse = -1 / done.matrices[j, row]
        for i in range(len(done.free)):
            entries[row, i] = transposed[i, row] = (
                done.matrices[j, np.uint64(done.free[i])] * inverse
            )


@quick
def eliminate(
    layout: Layout, slots: Floats, level: float, scale: Floats, done: Elimination, table: Table
) -> None:
    """Fill all of the table but its last fact. It has NaN if the unknowns are dependent."""
    sizes = done.sizes
    _fill(layout, slots, level, done.matrices)
    for row in range(len(scale)):
        sizes[row] = np.sqrt(scale[layout.ends[0, row]] * scale[layout.ends[1, row]]) + 1e-300
    for j in range(len(done.pivots)):
        done.pivots[j] = layout.own_rows[j]
        if done.pivots[j] >= 0:
            sizes[done.pivots[j]] = 0.0
    for k in range(len(layout.loose)):
        j = layout.loose[k]
        done.pivots[j] = _pivot(done.matrices, j, sizes, done.factors[k])
        sizes[done.pivots[j]] = 0.0
    count = 0
    for row in range(len(scale)):
        if sizes[row] and count < len(done.free):
            done.free[count], count = row, count + 1
    _tabulate(done, table)


@quick
def read_unknowns(layout: Layout, done: Elimination, rows: Floats, x: Floats) -> None:
    """Those that give these values to the rows of the pivots."""
    for j in range(len(done.pivots)):
        x[j] = rows[done.pivots[j]] / done.matrices[j, done.pivots[j]]
    for k in range(len(layout.loose) - 1, -1, -1):
        x[layout.loose[k]] -= dot(done.factors[k], x[: len(done.pivots)])


def _evaluate_at_once(
    layout: Layout, slots: Floats, x: Floats, factor: float, rows: Floats
) -> None:
    rows += np.bincount(layout.row, factor * slots * x[layout.unknown], len(rows))


@quick_or(_evaluate_at_once)
def add_rows(layout: Layout, slots: Floats, x: Floats, factor: float, rows: Floats) -> None:
    """Of one power's part of the LMI at x, times a factor."""
    for k in range(len(slots)):
        rows[np.uint64(layout.row[k])] += factor * slots[k] * x[np.uint64(layout.unknown[k])]
