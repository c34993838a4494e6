"""Carry a certificate from a shorter history to a longer one, so that more history is never worse.

A longer history has the larger feasible set, but its LMI loses more digits, above all at rates
near 0 or 1. The shorter LMI is a part of it: the unknowns that reach no late row. Their certificate
stays one when the other unknowns get values that are tiny, and make the late rows definite.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sweep.proofs.family import Family, Floats

_TINY = 2.0**-150


class ShorterFamily(NamedTuple):
    family: Family
    unknowns: list[int]  # of the whole

    def lifted(self, certificates: Floats, padding: Floats) -> Floats:
        """`padding` certifies some rate, however large, in the whole family."""
        lifted = padding * _TINY ** (1 + len(self.family.shorter))  # less than any earlier padding
        lifted[:, self.unknowns] = certificates
        return lifted


@lru_cache(maxsize=16)
def shorter(family: Family) -> ShorterFamily:
    """The LMI with one step less of history."""
    *earlier, order = family.shorter
    blocks, places = list(family.layout()), [entry for entry, _ in family.pencil.outputs]
    _, rows, columns = np.unravel_index(places, family.pencil.shape)
    unknowns = np.setdiff1d(columns, columns[np.isin(rows, blocks[0][order:])]).tolist()
    reached = rows[np.isin(columns, unknowns)]
    kept = (np.flatnonzero(np.isin(np.diag(block), reached)) for block in blocks)
    blocks = [block[np.ix_(i, i)] for block, i in zip(blocks, kept, strict=True) if len(i)]
    lower = np.concatenate([block[np.tril_indices(len(block))] for block in blocks]).tolist()
    part = replace(
        family,
        blocks=tuple(map(len, blocks)),
        fields=(),
        pencil=family.pencil.taken([0, 1], lower, unknowns),
        scale=family.scale.taken(lower),
        emptiness=(),
        shorter=tuple(earlier),
    )
    return ShorterFamily(part, unknowns)
