"""The Gram program: the description of a bound after N steps that every solver and checker reads.

Its unknowns are the Gram matrix G of some basis vectors, and some values F. Each *fact* is an
affine function of them that is never negative, or else is zero. The program asks how large the
mean of a few of the values can be. Weights λ on the facts prove a bound if

    Σ λ·(fact) + (the mean) = bound − ⟨S, G⟩,      S ⪰ 0,      λ ≥ 0 on each inequality.

The program holds only indices into a table of coefficients, so one program serves every cell, in
any arithmetic. It needs no other cone: a matrix of facts is semidefinite when it equals the Gram
matrix of further basis vectors, and S splits into blocks wherever no fact joins two of them.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]

ZERO, ONE, MINUS_ONE = range(3)  # the first entries of every table of coefficients


class Sums(NamedTuple):
    """Sum i has the terms from start[i] to start[i + 1], each a coefficient times its factors."""

    start: Indices
    coefficient: Indices
    left: Indices
    right: Indices  # the same as `left`, where a term has one factor

    @classmethod
    def of(cls, sums: Sequence[Sequence[tuple[int, ...]]]) -> "Sums":
        terms = [(term[0], term[1], term[-1]) for term in chain.from_iterable(sums)]
        columns = np.array(terms, dtype=np.int64).reshape(-1, 3).T.copy()
        return cls(np.cumsum([0, *map(len, sums)], dtype=np.int64), *columns)

    def terms(self, index: int) -> Iterable[tuple[int, int, int]]:
        part = slice(self.start[index], self.start[index + 1])
        return zip(*(column[part].tolist() for column in self[1:]), strict=True)

    @property
    def owners(self) -> Indices:
        """The sum that each term belongs to."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))


@dataclass(frozen=True, eq=False)
class GramProgram:
    vectors: Sums  # each in terms of earlier ones. Those of the basis have no terms
    basis: Indices  # which vectors those are
    used: Indices  # the vectors that facts speak of
    products: Sums  # each fact's inner products, with factors that index `used`
    values: Sums  # each fact's values
    constants: Indices  # each fact's constant term
    is_equality: Mask
    is_likely: Mask  # the facts that most proofs need, where solvers start
    value_count: int
    objective: Indices  # the values whose mean is bounded
    guesses: Sums  # for each basis vector, the largest that it is likely to be, if that is known
    coincidences: tuple[tuple[int, int], ...]  # vectors that were taken as equal. −1 is zero

    @property
    def order(self) -> int:
        return len(self.basis)

    @property
    def facts(self) -> int:
        return len(self.constants)

    @cached_property
    def gains(self) -> NDArray[np.float64]:
        """The objective's weight on each value."""
        return np.bincount(self.objective, minlength=self.value_count) / len(self.objective)

    @cached_property
    def value_places(self) -> Indices:
        """Of the terms of `values`, in a flattened array [value, fact]."""
        return self.values.left * self.facts + self.values.owners

    @property
    def most_weights(self) -> int:
        """How many facts a certificate may use. The solver's time grows with the cube of that."""
        return min(self.facts, int(self.is_likely.sum()) + 200 + 24 * self.order)


@dataclass(frozen=True, eq=False)
class Instance:
    """A program at one cell. Each true coefficient is within its `radius` of that in `table`."""

    program: GramProgram
    table: NDArray[np.float64]
    radius: NDArray[np.float64]
    exact_table: Callable[[], list[Fraction]]


class Certificate(NamedTuple):
    """Weights on some facts. They meet the linear equations of a proof only to rounding, so a
    checker first changes a few of them, by as little, until the equations hold exactly."""

    facts: Indices
    weights: NDArray[np.float64]
