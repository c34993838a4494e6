"""The least value that evolution finds in a box. Nothing shows that no other point is better.

A worst case is the largest of many smooth functions of the parameters, so its minima lie at kinks,
along narrow valleys. Neither stage uses a derivative.
"""

from collections.abc import Callable
from math import inf

import numpy as np
from scipy.optimize import differential_evolution, minimize

from sweep.analyses.family import Floats

_POPULATION = 12  # for each free parameter
_LARGEST_POPULATION = 96
_GENERATIONS = 60  # for each free parameter
_SETTLED = 1e-3  # evolution ends once its members' values are this close, relatively
_POLISH = 150  # evaluations for each free parameter, in each round
_ROUNDS = 4
_HOPELESS = 1e3  # above the logarithm of any double


def least(
    values_at: Callable[[Floats], Floats], low: Floats, high: Floats, gap: float
) -> Floats | None:
    """`values_at` takes points as [parameter, point], and gives NaN where it has no value.

    `gap` is the relative gain that is no longer worth seeking.
    """
    count, record, best = len(low), inf, None

    def scores(shares: Floats) -> Floats:
        nonlocal record, best
        points = np.clip(low + np.atleast_2d(shares.T) * (high - low), low, high)
        logarithms = np.log(np.maximum(values_at(points.T), np.finfo(float).tiny))
        if (logarithms < record).any():
            record, best = np.nanmin(logarithms), points[np.nanargmin(logarithms)]
        return np.asarray(np.nan_to_num(logarithms, nan=_HOPELESS))

    cube = [(0.0, 1.0)] * count
    differential_evolution(
        scores,
        cube,
        strategy="randtobest1bin",
        recombination=0.9,
        popsize=max(2, min(_POPULATION, _LARGEST_POPULATION // count)),
        maxiter=_GENERATIONS * count,
        tol=0,
        atol=_SETTLED,
        seed=0,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    # A simplex collapses at a kink, so it is started anew while that still gains.
    for _ in range(_ROUNDS):
        if best is None:
            break
        before, start = record, (best - low) / (high - low)
        steps = np.diag(np.where(start > 0.5, -1, 1) * _SETTLED)
        simplex = {"initial_simplex": [start, *start + steps], "adaptive": count > 2}
        limits = {"maxfev": _POLISH * count, "xatol": gap, "fatol": gap / 10}
        minimize(
            lambda shares: scores(shares)[0],
            start,
            method="Nelder-Mead",
            bounds=cube,
            options=simplex | limits,
        )
        if before - record < gap:
            break
    return best
