"""Problems in many dimensions, for splitting and stochastic methods."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sweep.proofs.family import Floats
from sweep.simulation.problems import Problem, Term

DIMENSION = 12

Generator = np.random.Generator


def with_slopes(slopes: Sequence[complex]) -> Term:
    """The linear map that multiplies each pair of coordinates, as a complex number, by a slope."""
    factors: Any = np.array(slopes, dtype=np.complex128)

    def times(x: Floats, by: Any) -> Floats:
        return np.asarray((np.ascontiguousarray(x).view(np.complex128) * by).view(np.float64))

    return Term(lambda y: times(y, factors), lambda t, z: times(z, 1 / (1 + t * factors)))


def rotation(generator: Generator) -> Floats:
    return np.asarray(np.linalg.qr(generator.normal(size=(DIMENSION, DIMENSION)))[0])


def design_matrix(m: float, L: float, generator: Generator) -> Floats:
    """Random rows, with four unknowns for each, and curvatures from m to L on their span.

    A run stays in that span, so the rows are given in a basis of it.
    """
    curvatures = np.geomspace(L, max(m, 1e-6 * L), DIMENSION)
    rows = generator.normal(size=(DIMENSION, 4 * DIMENSION)) * np.sqrt(curvatures)[:, None]
    left = np.linalg.svd(rows, full_matrices=False)[0]
    basis = rotation(generator)
    return np.asarray(left * np.sqrt(curvatures) @ basis)


def least_squares(rows: Floats) -> Term:
    curvatures, axes = np.linalg.eigh(rows.T @ rows)
    return Term(
        lambda y: (y @ axes * curvatures) @ axes.T,
        lambda t, z: (z @ axes / (1 + t * curvatures)) @ axes.T,
        matrix=rows.T @ rows,
    )


def sparse_solution(generator: Generator) -> Floats:
    return np.where(np.arange(DIMENSION) % 3, 0, generator.normal(size=DIMENSION))


def elastic_penalty(m: float, weight: float, solution: Floats, generator: Generator) -> Term:
    """weight·|x|₁ + m|x|²/2. The data are those for which `solution` is optimal."""
    slope = weight * np.where(solution, np.sign(solution), generator.uniform(-1, 1, DIMENSION))

    def prox(t: float, z: Floats) -> Floats:  # soft thresholding, about the solution
        low, high = ((z + t * (slope + side)) / (1 + t * m) for side in (-weight, weight))
        return np.asarray(np.clip(-solution, low, high))

    return Term(prox=prox)


def sampled(
    name: str, rows: Floats, variances: Sequence[float], generator: Generator
) -> list[Problem]:
    """Least squares by random rows and, if the variances allow it, by random blocks."""
    terms: Mapping[str, Term] = {name: least_squares(rows)}
    residuals = np.linalg.inv(rows)  # from a gradient
    # Keeping each row with probability p gives a relative variance of at most (1/p − 1)·spread.
    spread = np.linalg.norm(residuals * np.linalg.norm(rows, axis=1), 2) ** 2

    def value(x: Floats) -> Floats:
        return np.asarray(((x @ rows.T) ** 2).sum(axis=-1) / 2)

    def by_rows(gradient: Floats, variance: float) -> Floats:
        p = 1 / (1 + variance / spread)
        return np.asarray(
            (gradient @ residuals * ((generator.random(gradient.shape) < p) / p - 1)) @ rows
        )

    def by_blocks(gradient: Floats, variance: float) -> Floats:
        blocks = round(variance) + 1
        chosen = np.arange(DIMENSION) % blocks == generator.integers(
            blocks, size=(len(gradient), 1)
        )
        return np.asarray(gradient * (blocks * chosen - 1))

    problems = [Problem("sampled_rows", terms, value, by_rows)]
    if all(variance.is_integer() and variance < 2**31 for variance in variances):
        problems.append(Problem("sampled_blocks", terms, value, by_blocks))
    return problems
