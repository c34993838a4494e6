"""The compiled functions of this folder, built or loaded at their first use."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from sweep.proofs.family import Floats
from sweep.proofs.gram_program import Sums
from sweep.solvers.compiling.cache import compiled
from sweep.solvers.gram import evaluation, path_following, rounding
from sweep.solvers.gram.path_following import Facts, Iterate


class Kernels(NamedTuple):
    prepare: Callable[..., Floats]
    appraise: Callable[..., Floats]
    begin: Callable[..., float]
    follow: Callable[..., float]
    proved_bound: Callable[..., float]


@cache
def kernels() -> Kernels:
    row, matrix, whole = np.zeros(1), np.zeros((1, 1)), np.zeros(1, dtype=np.int64)
    sums = Sums(whole, whole, whole, whole)
    facts = Facts(matrix, whole, whole, whole, whole, row, matrix, row, row, row > 0)
    at = Iterate(matrix, row, row, matrix, row)
    checked = (sums,) * 3, (whole,) * 3, (row, row, matrix), facts, row
    return Kernels(
        compiled(evaluation.prepare, sums, whole, sums, row, row, allocates=True),
        compiled(evaluation.appraise, facts, matrix, row, row, allocates=True),
        compiled(evaluation.begin, facts, row, at, row, allocates=True),
        compiled(path_following.follow, facts, at, at, row, 1.0, whole, allocates=True),
        compiled(rounding.proved_bound, *checked, allocates=True),
    )
