"""A family as the index tables and the memory that the kernel works with.

The kernel knows no sizes and no sparsity: it reads them here. A *slot* is one (row, unknown) pair
whose coefficient is not identically zero. Symmetric and triangular matrices are kept as in the
family, by their lower triangles. Scaled matrices carry √2 off the diagonal, so that their inner
product is the dot product of their rows.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from itertools import product
from math import sqrt
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.family import Family, Floats, Term
from sweep.solvers.native.lanes import Rows

Indices: TypeAlias = NDArray[np.int64]


class Products(NamedTuple):
    """out[i] is the sum of a[left[k]] · b[right[k]] for k from starts[i] to starts[i + 1].

    Unsigned, which spares the innermost loop numba's test for negative indices.
    """

    starts: NDArray[np.uint64]
    left: NDArray[np.uint64]
    right: NDArray[np.uint64]


class Terms(NamedTuple):
    """Polynomials: term k adds coefficients[k] times its factors to out[entries[k]]."""

    entries: Indices
    coefficients: Floats
    starts: Indices
    factors: Indices  # symbols, one for each power
    roundings: Floats  # how many roundings the value of each term has met
    degree: int


class Program(NamedTuple):
    rows: int
    unknowns: int
    slots: int
    orders: Indices  # of the blocks
    identity: Floats  # [row]
    unscale: Floats  # [row]: takes the √2 off
    terms: Terms  # each slot's constant, then each slot's slope in ρ², then the starting scale
    congruence: Products  # factor, factor -> the map F ↦ LᵀFL on rows, before `weights`
    weights: Floats
    columns: Products  # that map, slots -> the scaled matrices [unknown, row]
    evaluate: Products  # slots, x -> F(x)
    multiply: Products  # two triangular factors -> their product


class Cells(NamedTuple):
    """What is fixed for the cell in each lane."""

    coefficients: Rows  # as `Program.terms` gives them, with the scale replaced by its factor
    errors: Rows  # [slot]: bounds the rounding error that a slot brings to F(x), per unit of x


class Workspace(NamedTuple):
    active: Cells
    waiting: Cells  # the next cells, evaluated together and handed to lanes as they come free
    symbols: Rows
    probe: Rows  # ρ
    factor: Rows  # L
    slots: Rows
    congruence: Rows
    columns: Rows  # [unknown, row], then the residual
    triangle: Rows  # [unknown, unknown + 1]
    x: Rows
    magnitudes: Rows  # |x|
    matrix: Rows
    error: Rows
    scratch: Rows
    outcome: Rows


@lru_cache(maxsize=16)
def program_for(family: Family) -> Program:
    rows, unknowns = family.rows, family.unknowns
    pairs = sorted({term.entry % (rows * unknowns) for term in family.pencil.terms})
    slots = [divmod(pair, unknowns) for pair in pairs]
    blocks = [block.tolist() for block in family.layout()]
    diagonal = [block[i][i] for block in blocks for i in range(len(block))]
    identity = np.isin(np.arange(rows), diagonal).astype(float)
    unscale = np.where(identity, 1, sqrt(0.5))

    # (LᵀFL)[i, j] is the sum of L[p, i] F[p, q] L[q, j] over p >= i and q >= j.
    maps: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
    multiply = []
    for block in blocks:
        for i, j in zip(*np.tril_indices(len(block)), strict=True):
            multiply.append([(block[i][k], block[k][j]) for k in range(j, i + 1)])
            for p, q in product(range(i, len(block)), range(j, len(block))):
                maps[block[i][j], block[p][q]].append((block[p][i], block[q][j]))
    position = {key: k for k, key in enumerate(maps)}
    by_unknown = [[(s, r) for s, (r, j) in enumerate(slots) if j == k] for k in range(unknowns)]

    return Program(
        rows,
        unknowns,
        len(slots),
        np.array(family.blocks, dtype=np.int64),
        identity,
        unscale,
        _terms(family, pairs),
        congruence=_products(maps.values()),
        weights=np.array([1 / unscale[row] for row, _ in maps]),
        columns=_products(
            [(position[row, r], s) for s, r in column if (row, r) in position]
            for column in by_unknown
            for row in range(rows)
        ),
        evaluate=_products(
            [(s, j) for s, (r, j) in enumerate(slots) if r == row] for row in range(rows)
        ),
        multiply=_products(multiply),
    )


def workspace_for(program: Program, symbols: int) -> Workspace:
    rows, unknowns, slots = program.rows, program.unknowns, program.slots
    entries = 2 * slots + rows
    return Workspace(
        active=Cells(Rows(entries), Rows(slots)),
        waiting=Cells(Rows(entries), Rows(entries)),
        symbols=Rows(symbols),
        probe=Rows(1),
        factor=Rows(rows),
        slots=Rows(slots),
        congruence=Rows(len(program.weights)),
        columns=Rows((unknowns + 1) * rows),
        triangle=Rows(unknowns * (unknowns + 1)),
        x=Rows(unknowns),
        magnitudes=Rows(unknowns),
        matrix=Rows(rows),
        error=Rows(rows),
        scratch=Rows(rows),
        outcome=Rows(1),
    )


def _products(sums: Iterable[list[tuple[int, int]]]) -> Products:
    listed = list(sums)
    pairs = np.array([pair for one in listed for pair in one], dtype=np.uint64)
    starts = _starts(map(len, listed)).astype(np.uint64)
    return Products(starts, pairs[:, 0].copy(), pairs[:, 1].copy())


def _terms(family: Family, pairs: list[int]) -> Terms:
    def in_slot(term: Term) -> Term:
        power, pair = divmod(term.entry, family.rows * family.unknowns)
        return term._replace(entry=power * len(pairs) + pairs.index(pair))

    terms = [
        *map(in_slot, family.pencil.terms),
        *(term._replace(entry=2 * len(pairs) + term.entry) for term in family.scale.terms),
    ]
    degrees = [sum(term.exponents) for term in terms]
    m = len(family.parameters)
    return Terms(
        entries=np.array([term.entry for term in terms], dtype=np.int64),
        coefficients=np.array([float(term.coefficient) for term in terms]),
        starts=_starts(degrees),
        factors=np.concatenate(
            [np.repeat(np.arange(m + 2, dtype=np.int64), term.exponents) for term in terms]
        ),
        # One for each product, one for each power of the rounded m, and one for the coefficient.
        roundings=np.array([sum(term.exponents) + term.exponents[m] + 1.0 for term in terms]),
        degree=max(degrees),
    )


def _starts(lengths: Iterable[int]) -> Indices:
    return np.cumsum([0, *lengths], dtype=np.int64)
