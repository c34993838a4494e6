"""The kernels of this folder: as plain Python, or built or loaded at their first use."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from sweep.proofs.family import Floats
from sweep.proofs.gram_program import Sums
from sweep.solvers.compiling.cache import compiled
from sweep.solvers.compiling.points import is_uncompiled
from sweep.solvers.gram import evaluation, path_following, rounding
from sweep.solvers.gram.path_following import Facts, Iterate


class Kernels(NamedTuple):
    prepare: Callable[..., Floats]
    appraise: Callable[..., Floats]
    begin: Callable[..., float]
    follow: Callable[..., float]
    proved_bound: Callable[..., float]


_FEW = 1000  # facts, up to which one point is solved sooner by numpy than with the compiler's help
_PLAIN = Kernels(
    evaluation.prepare,
    evaluation.appraise,
    evaluation.begin,
    path_following.follow,
    rounding.proved_bound,
)


def kernels(facts: int = 0) -> Kernels:
    """For the work at hand, which may be to solve a program of so many facts."""
    return _PLAIN if is_uncompiled() and facts <= _FEW else _compiled()


@cache
def _compiled() -> Kernels:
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
