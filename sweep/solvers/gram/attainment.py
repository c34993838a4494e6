"""Vectors and values that meet every fact of a Gram program, and come near its bound.

The solver's own G has full rank, with a few eigenvalues that matter. Those are kept, and Newton's
method then restores the facts that were tight. Where the worst case lies at infinity, a cap on the
trace of G gives one that is finite and nearly as bad.
"""

from collections.abc import Iterator
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from sweep.proofs.family import Floats
from sweep.proofs.gram_program import Instance
from sweep.solvers.compiling.points import uncompiled
from sweep.solvers.gram.cells import NumericProgram
from sweep.solvers.gram.compiled import kernels
from sweep.solvers.gram.path_following import Facts
from sweep.solvers.gram.rounds import Task, native, optimise

_CAPS = 10.0, 300.0, 1e4  # on the norms, as multiples of their likely sizes
_SMALL_EIGENVALUES = 1e-3, 1e-5, 1e-7, 0.0
_TIGHT, _MET = 1e-6, 1e-11  # slacks, relative to their facts' terms
_NEWTON_STEPS = 25
_LARGEST_JACOBIAN = 2e7  # entries


class Attained(NamedTuple):
    objective: float
    vectors: Floats  # [vector, coordinate], with a last row of zeros for the vector −1
    values: Floats  # with a last 0, likewise


@uncompiled()
def attain(instance: Instance, bound: float, tolerance: float) -> Attained | None:
    """The worst that is found, which ends the search if it is within `tolerance` of `bound`."""
    problem, best = NumericProgram(instance, instance.program.facts), None
    if not problem.is_finite:
        return None
    for G, F in _answers(problem, isfinite(bound)):
        wanted = float(problem.facts.c @ F)
        for X, values in _factors(problem, G, F):
            objective = float(problem.facts.c @ values)
            if best is None or objective > best.objective:
                vectors = np.pad(problem.vectors @ X, ((0, 1), (0, 0)))
                best = Attained(objective, vectors, np.append(values, 0))
            if objective >= wanted - tolerance * abs(wanted):
                break
        if best and best.objective >= bound - 3 * tolerance * abs(bound):
            break
    return best


def _answers(problem: NumericProgram, is_bounded: bool) -> Iterator[tuple[Floats, Floats]]:
    if isfinite(problem.on_quadratics[0]):
        yield problem.on_quadratics[1:]
    program = problem.instance.program
    for cap in _CAPS if is_bounded else _CAPS[:1]:
        facts = _capped(problem.facts, cap * problem.sizes)
        every = np.ones(len(facts.b), dtype=bool)
        active = every if len(every) < 400 else np.append(program.is_likely, True)
        task = Task(facts, every, program.most_weights + 1, native(), lambda: -inf)
        found = optimise(task, problem.sizes, active, 1e-8)
        if found and np.isfinite(found.at.G).all():
            yield found.at.G, found.at.F


def _capped(facts: Facts, limits: Floats) -> Facts:
    """With one more fact: the mean of each basis vector's square over its limit's is at most 1."""
    rows, terms = len(facts.V) + np.arange(len(limits)), len(facts.left)
    return Facts(
        np.vstack([facts.V, np.eye(len(limits))]),
        np.append(facts.first, terms),
        np.append(facts.last, terms + len(limits)),
        np.append(facts.left, rows),
        np.append(facts.right, rows),
        np.append(facts.coefficient, -1 / limits**2 / len(limits)),
        np.pad(facts.E, ((0, 0), (0, 1))),
        np.append(facts.b, 1.0),
        facts.c,
        np.append(facts.is_equality, False),
    )


def _factors(problem: NumericProgram, G: Floats, F: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Points (X, F) that meet the facts, with XXᵀ near G, in order of their dimension."""
    sizes = np.maximum(problem.sizes, np.sqrt(abs(G.diagonal())))
    eigenvalues, directions = np.linalg.eigh(G / np.outer(sizes, sizes))
    X = (sizes[:, None] * directions * np.sqrt(eigenvalues.clip(0)))[:, ::-1]
    counts = (int((eigenvalues > small * eigenvalues[-1]).sum()) for small in _SMALL_EIGENVALUES)
    for rank in dict.fromkeys(max(1, count) for count in counts):
        for tight in (_TIGHT, 0.0):
            if restored := _restored(problem.facts, X[:, :rank].copy(), F.copy(), sizes, tight):
                yield restored
                break


def _restored(
    facts: Facts, X: Floats, F: Floats, sizes: Floats, tight: float
) -> tuple[Floats, Floats] | None:
    """By the least changes that make each fact zero, if it ever has less slack than `tight`."""
    scales, held, least = np.empty(len(facts.b)), facts.is_equality.copy(), inf
    owners = np.repeat(np.arange(len(facts.b)), facts.last - facts.first)
    for step in range(_NEWTON_STEPS):
        slacks = kernels().appraise(facts, X @ X.T, F, scales)
        # A fact whose terms all vanish is judged beside the objective.
        scales = np.maximum(scales, 1e-3 * abs(facts.c @ F) + 1e-300)
        relative = slacks / scales
        lack = np.where(facts.is_equality, abs(relative), -relative).max()
        if lack <= _MET:
            return X, F
        held |= relative < tight
        is_stuck, least = step > 3 and not lack < 0.8 * least, min(least, lack)
        if is_stuck or not isfinite(lack) or held.sum() * X.size > _LARGEST_JACOBIAN:
            break
        rows, used = np.cumsum(held) - 1, facts.V @ X
        slopes = np.zeros((held.sum(), *X.shape))
        for t in np.flatnonzero(held[owners]):
            a, b, row = facts.left[t], facts.right[t], slopes[rows[owners[t]]]
            row += facts.coefficient[t] * (
                np.outer(facts.V[a], used[b]) + np.outer(facts.V[b], used[a])
            )
        units = abs(F) + abs(facts.c @ F)
        by_vector = (slopes * sizes[:, None]).reshape(len(slopes), -1)
        jacobian = np.hstack([by_vector, facts.E.T[held] * units]) / scales[held, None]
        change = np.linalg.lstsq(jacobian, -relative[held], rcond=1e-9)[0]
        X += change[: X.size].reshape(X.shape) * sizes[:, None]
        F += change[X.size :] * units
    return None
