"""The exact checker: doubles are read as the rationals that they are, and nothing is rounded."""

from collections.abc import Sequence
from fractions import Fraction
from math import isfinite, lcm, prod

from sweep.analyses.family import Family, Floats


class ExactLMI:
    """A family at one point. Its entries are integers: every block times one positive factor."""

    def __init__(self, family: Family, symbols: Sequence[Fraction]) -> None:
        terms = family.pencil.terms
        degrees = [max(column) for column in zip(*(term.exponents for term in terms), strict=True)]
        powers = [
            [value.numerator**k * value.denominator ** (degree - k) for k in range(degree + 1)]
            for value, degree in zip(symbols, degrees, strict=True)
        ]
        common = lcm(*(term.coefficient.denominator for term in terms))
        self._family = family
        self._layout = [block.tolist() for block in family.layout()]
        self._pencil = [0] * prod(family.pencil.shape)
        for entry, exponents, coefficient in terms:
            monomial = prod(power[k] for power, k in zip(powers, exponents, strict=True))
            self._pencil[entry] += int(coefficient * common) * monomial

    def proves(self, rho: float, certificate: Floats) -> bool:
        """Whether `certificate`, the vector of unknowns, proves the rate `rho`."""
        if not (0 <= rho < 1 and all(map(isfinite, certificate))):
            return False
        ratios = [float(value).as_integer_ratio() for value in certificate]
        common = max(denominator for _, denominator in ratios)  # all are powers of two
        x = [numerator * (common // denominator) for numerator, denominator in ratios]
        constant_and_slope = [
            sum(c * value for c, value in zip(self._pencil[at : at + len(x)], x, strict=True))
            for at in range(0, len(self._pencil), len(x))
        ]
        top, bottom = float(rho).as_integer_ratio()
        rows = self._family.rows
        entries = [
            bottom**2 * constant + top**2 * slope
            for constant, slope in zip(
                constant_and_slope[:rows], constant_and_slope[rows:], strict=True
            )
        ]
        ranks = [
            semidefinite_rank([[entries[row] for row in line] for line in block])
            for block in self._layout
        ]
        return None not in ranks and any(
            ranks[block] == self._family.blocks[block] for block in self._family.definite
        )


def semidefinite_rank(matrix: list[list[int]]) -> int | None:
    """The rank of a symmetric matrix, or None if it is not positive semidefinite.

    This is Bareiss's elimination: each step leaves a positive multiple of the Schur complement,
    and its division is exact.
    """
    rank, previous = 0, 1
    while matrix:
        (pivot, *edge), *rest = matrix
        if pivot < 0 or (pivot == 0 and any(edge)):
            return None
        matrix = [row[1:] for row in rest]
        if pivot > 0:
            matrix = [
                [(pivot * entry - a * b) // previous for entry, b in zip(row, edge, strict=True)]
                for row, a in zip(matrix, edge, strict=True)
            ]
            rank, previous = rank + 1, pivot
    return rank
