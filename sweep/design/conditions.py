"""Polynomial conditions under which no point of a box has a certificate at a rate ρ.

**By duality.** A family's blocks are of two kinds: sign blocks X, whose entries are the unknowns
themselves, and the others, F(x). For any Z, <Z, F(x)> = −<W, X> with W linear in Z. If Z ⪰ 0 and
W ≻ 0, then F(x) ⪰ 0 and X ⪰ 0 force X = 0, which is no certificate.

**By a quadratic.** If the closed loop has a root beyond ρ, no sound analysis certifies ρ. This
covers the boxes that have no such Z, as where the step size is zero.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache

import numpy as np

from sweep.analyses.family import Family
from sweep.design.boxes import Box, Brief
from sweep.design.polynomials import Polynomial, Table, on_box, rational, table_of


@dataclass(frozen=True)
class Duality:
    """Which blocks have a Z, and which a W. Each block is the matrix of its row numbers."""

    z_blocks: tuple[np.ndarray, ...]
    w_blocks: tuple[np.ndarray, ...]
    unknown_of: dict[int, int]  # for each row of a sign block

    def rows(self, blocks: tuple[np.ndarray, ...]) -> list[tuple[int, int]]:
        """Each row number, and how often it stands in its block."""
        return [
            (int(block[i, j]), 1 if i == j else 2)
            for block in blocks
            for i, j in zip(*np.tril_indices(len(block)), strict=True)
        ]


@cache
def duality_of(family: Family) -> Duality:
    terms = defaultdict(list)
    for entry, exponents, coefficient in family.pencil.terms:
        power, row, unknown = map(int, np.unravel_index(entry, family.pencil.shape))
        is_plain = not power and not any(exponents) and coefficient == 1
        terms[row].append(unknown if is_plain else None)
    plain = {row: found[0] for row, found in terms.items() if found[1:] == [] and None not in found}
    blocks = list(family.layout())
    signs = [i for i, block in enumerate(blocks) if set(block.flat) <= plain.keys()]
    unknown_of = {int(row): int(plain[int(row)] or 0) for i in signs for row in blocks[i].flat}
    if sorted(unknown_of.values()) != list(range(family.unknowns)) or {*family.definite} - {*signs}:
        raise ValueError("a bound needs every unknown to stand once in a sign block")
    others = (block for i, block in enumerate(blocks) if i not in signs)
    return Duality(tuple(others), tuple(blocks[i] for i in signs), unknown_of)


def adjoint(brief: Brief, box: Box, rho: float) -> Table:
    """The map from Z to W on a box: [row of W, row of Z]."""
    duality, square = duality_of(brief.family), rational(rho) ** 2
    constant, slope = on_box(brief.family.pencil, brief, box)
    z_rows, w_rows = duality.rows(duality.z_blocks), duality.rows(duality.w_blocks)
    entries = (
        (constant[z, unknown] + slope[z, unknown] * square) * -z_count / w_count
        for unknown, w_count in ((duality.unknown_of[w], count) for w, count in w_rows)
        for z, z_count in z_rows
    )
    return table_of(entries, (len(w_rows), len(z_rows)))


def instabilities(brief: Brief, box: Box, rho: float) -> list[Polynomial]:
    """Polynomials that are positive only where the closed loop has a root beyond ρ."""
    tests, z = [], rational(rho)
    for coefficients in on_box(brief.family.characteristic, brief, box):
        order = len(coefficients)
        right, left, product = (_characteristic(coefficients, at) for at in (z, -z, 0 * z))
        # A real root above ρ, one below −ρ, or roots whose product is too large either way.
        tests += [-right, -left * (-1) ** order, product - z**order, -product - z**order]
    return tests


def _characteristic(coefficients: Table, z: object) -> Polynomial:
    value = coefficients[0].ring.one
    for coefficient in coefficients:  # they are of powers of z − 1
        value = value * z - value + coefficient
    return value
