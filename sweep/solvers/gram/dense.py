"""Dense linear algebra for the compiled functions of this folder.

Products go to BLAS. Factorisations are written out, since LAPACK's stop at a pivot that is not
positive, and at order 12 cost more to call than to run. Plain Python does call LAPACK.
"""

import numpy as np
from scipy.linalg import lapack

from sweep.proofs.family import Floats
from sweep.solvers.compiling.lanes import quick, quick_or

_DEPENDENT = 1e-15  # a pivot this small beside its diagonal entry is all rounding
_PANEL = 64


def _cholesky_by_lapack(A: Floats, skips: bool = True) -> bool:
    """It begins again below each row that it skips."""
    order, least = A.shape[1], _DEPENDENT * abs(A.diagonal())
    done = 0
    while done < order:
        factor, failed = lapack.dpotrf(A[done:order, done:], lower=True)
        is_sound = factor.diagonal()[: failed - 1 if failed else None] ** 2
        count = int(np.append(is_sound > least[done:][: len(is_sound)], False).argmin())
        if done + count < order and not skips:
            return False
        end, factor = done + count, factor[:count, :count]
        A[done:end, done:end] = factor
        if count and end < len(A):
            A[end:, done:end] = below = lapack.dtrtrs(factor, A[end:, done:end].T, lower=True)[0].T
            A[end:, end:] -= below @ below[: order - end].T
        if end < order:
            A[end:, end], A[end, end] = 0.0, np.inf
        done = end + 1
    return True


@quick_or(_cholesky_by_lapack)
def cholesky(A: Floats, skips: bool) -> bool:
    """Overwrite the lower triangle with its factor, and any rows below the square with theirs.

    It fails at a pivot that is not positive, unless it `skips` that row as dependent.
    """
    rows, columns = A.shape
    for top in range(0, rows, 4):
        done = min(top, columns) if top + 4 <= rows else 0
        for j in range(done):
            a = b = c = d = 0.0
            for k in range(j):
                entry = A[j, k]
                a += A[top, k] * entry
                b += A[top + 1, k] * entry
                c += A[top + 2, k] * entry
                d += A[top + 3, k] * entry
            inverse = 1.0 / A[j, j]
            A[top, j] = (A[top, j] - a) * inverse
            A[top + 1, j] = (A[top + 1, j] - b) * inverse
            A[top + 2, j] = (A[top + 2, j] - c) * inverse
            A[top + 3, j] = (A[top + 3, j] - d) * inverse
        for i in range(top, min(top + 4, rows)):
            for j in range(done, min(i + 1, columns)):
                total = 0.0
                for k in range(j):
                    total += A[i, k] * A[j, k]
                rest = A[i, j] - total
                if j < i:
                    A[i, j] = rest / A[j, j]
                elif rest > _DEPENDENT * abs(A[i, i]):
                    A[i, i] = np.sqrt(rest)
                elif skips:
                    A[i, i] = np.inf
                else:
                    return False
    return True


@quick_or(_cholesky_by_lapack)
def cholesky_in_panels(A: Floats) -> None:
    """As `cholesky`, skipping dependent rows. Where A is large, BLAS does most of the work."""
    rows, columns = A.shape
    if columns < 4 * _PANEL:
        cholesky(A, True)
        return
    for left in range(0, columns, _PANEL):
        width = min(_PANEL, columns - left)
        done = np.empty((rows - left, left))
        for i in range(rows - left):
            for k in range(left):
                done[i, k] = A[left + i, k]
        panel = product(done, transposed(done[:width]))
        for i in range(rows - left):
            for j in range(width):
                panel[i, j] = A[left + i, left + j] - panel[i, j]
        for j in range(width):
            if not panel[j, j] > _DEPENDENT * abs(A[left + j, left + j]):
                panel[j, j] = 0.0
        cholesky(panel, True)
        for i in range(rows - left):
            for j in range(min(i + 1, width)):
                A[left + i, left + j] = panel[i, j]


def _solve_by_lapack(L: Floats, x: Floats, is_transposed: bool = False) -> None:
    if len(x):
        x[:] = lapack.dtrtrs(L[: len(x)].T, x, trans=not is_transposed)[0]


@quick_or(_solve_by_lapack)
def forward(L: Floats, x: Floats) -> None:
    """x ← L⁻¹x"""
    for i in range(len(x)):
        total = 0.0
        for k in range(i):
            total += L[i, k] * x[k]
        x[i] = (x[i] - total) / L[i, i]


@quick_or(lambda L, x: _solve_by_lapack(L, x, True))
def backward(L: Floats, x: Floats) -> None:
    """x ← L⁻ᵀx"""
    for i in range(len(x) - 1, -1, -1):
        x[i] = entry = x[i] / L[i, i]
        for k in range(i):
            x[k] -= L[i, k] * entry


@quick_or(np.dot)
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@quick
def flat(A: Floats) -> Floats:
    return A.reshape(A.size)


@quick_or(np.copyto)
def copy(x: Floats, source: Floats) -> None:
    for i in range(len(x)):
        x[i] = source[i]


@quick_or(lambda x, factor, change: np.add(x, factor * change, out=x))
def add(x: Floats, factor: float, change: Floats) -> None:
    for i in range(len(x)):
        x[i] += factor * change[i]


@quick_or(lambda a, b: abs(a) @ abs(b))
def dot_of_sizes(a: Floats, b: Floats) -> float:
    total = 0.0
    for k in range(len(a)):
        total += abs(a[k] * b[k])
    return total


@quick_or(lambda A: (A + A.T) / 2)
def symmetric(A: Floats) -> Floats:
    """It may overwrite A."""
    for i in range(len(A)):
        for j in range(i):
            A[i, j] = A[j, i] = (A[i, j] + A[j, i]) / 2
    return A


@quick_or(lambda A, factor, B: A + factor * B)
def combined(A: Floats, factor: float, B: Floats) -> Floats:
    """A + factor·B"""
    result = np.empty((len(A), A.shape[1]))
    for i in range(len(A)):
        for j in range(A.shape[1]):
            result[i, j] = A[i, j] + factor * B[i, j]
    return result


@quick_or(lambda A: A.T.copy())
def transposed(A: Floats) -> Floats:
    result = np.empty((A.shape[1], len(A)))
    for i in range(len(A)):
        for j in range(A.shape[1]):
            result[j, i] = A[i, j]
    return result


@quick
def product(A: Floats, B: Floats) -> Floats:
    result: Floats = np.dot(A, B)
    return result


@quick
def inverse_from(L: Floats) -> Floats:
    """(LLᵀ)⁻¹"""
    columns = np.zeros((len(L), len(L)))
    for i in range(len(L)):
        columns[i, i] = 1.0
        forward(L, columns[i])
    return product(columns, transposed(columns))


@quick
def longest_step(A: Floats, change: Floats, most: float, halvings: int) -> float:
    """Up to `most`, nearly the longest step along `change` that leaves A definite."""
    low, high = most, most
    while not cholesky(combined(A, low, change), False):
        low, high = 0.7 * low, low
        if low < 1e-10:
            return 0.0
    for _ in range(halvings if low < high else 0):
        middle = (low + high) / 2
        if cholesky(combined(A, middle, change), False):
            low = middle
        else:
            high = middle
    return low
