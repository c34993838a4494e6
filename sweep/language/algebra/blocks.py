"""Blocks of coordinates, as coefficients that differ from block to block.

`block(i, v)` is v times an *indicator*: a symbol that is 1 in block i and 0 in the others. So in
each block a method is an ordinary one, and a quadratic form is the sum of its values in the blocks.
The last indicator is 1 less the others. Here blocks are counted from 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sweep.language.algebra.scalars import Scalar, exact, symbol

_PREFIX = "block "  # no parameter has a space in its name


def indicators(count: int) -> list[Scalar]:
    first = [symbol(f"{_PREFIX}{i} of {count}") for i in range(1, count)]
    return [*first, exact(1) - sum(first)]


def in_block(index: int, count: int) -> Callable[[Scalar], Scalar]:
    """Gives a coefficient's value there."""
    point = {each: exact(int(i == index)) for i, each in enumerate(indicators(count)[:-1])}
    return lambda coefficient: exact(coefficient).xreplace(point)


def by_block(coefficient: Scalar) -> list[Scalar]:
    """Its value in each block, or its only value if it has no indicator."""
    found = (each.name for each in getattr(coefficient, "free_symbols", ()))
    count = next((int(name.split()[-1]) for name in found if name.startswith(_PREFIX)), 0)
    return [in_block(i, count)(coefficient) for i in range(count)] or [coefficient]


def joined(values: Sequence[Scalar]) -> Scalar:
    """The coefficient that has these values in the blocks."""
    if len(set(values)) == 1:
        return values[0]
    return sum(a * b for a, b in zip(values, indicators(len(values)), strict=True))


@dataclass(frozen=True)
class _Numbers:
    values: tuple[float, ...]

    __array_ufunc__ = None  # so that an array leaves the product to this class

    def __rmul__(self, array: Any) -> Any:
        return array * [self.values[i % len(self.values)] for i in range(array.shape[-1])]


def per_coordinate(number: Callable[[Scalar], float]) -> Callable[[Scalar], Any]:
    """Evaluates a coefficient for arrays [..., coordinate]. Coordinates take the blocks in turn."""

    def evaluated(coefficient: Scalar) -> Any:
        first, *others = map(number, by_block(coefficient))
        return _Numbers((first, *others)) if others else first

    return evaluated


def terms_of(coefficient: Scalar) -> list[tuple[int | None, Scalar]]:
    """For printing: each block that has it, from 1, or None where it is the same in all."""
    values = by_block(coefficient)
    listed = [(None, values[0])] if len(set(values)) == 1 else enumerate(values, 1)
    return [(block, value) for block, value in listed if value != 0]
