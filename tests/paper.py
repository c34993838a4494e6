"""Theorem 1 as Fazlyab, Morari and Preciado print it (eq. 15), sharing no code with the package."""

from fractions import Fraction
from itertools import combinations, permutations

import numpy as np


def matrices(algorithm, parameters):
    """A, B, C and E of eqs. 8 and 11."""
    h = parameters["h"]
    if algorithm == "gradient":
        return [np.array(rows, dtype=object) for rows in ([[1]], [[-h]], [[1]], [[1]])]
    beta = parameters["beta"]
    gamma = {"heavy_ball": 0, "nesterov": beta}.get(algorithm, parameters.get("gamma"))
    tables = [[0, 1], [-beta, beta + 1]], [[0], [-h]], [[-gamma, gamma + 1]], [[0, 1]]
    return [np.array(rows, dtype=object) for rows in tables]


def inequality(system, m, L, rho, a, multiplier, P):
    """The matrix M, which a certificate makes negative semidefinite."""
    A, B, C, E = system
    half = Fraction(1, 2)
    zero, state = np.zeros((1, 1), dtype=int), np.eye(len(A), len(A) + 1, dtype=int)

    def form(top, weights):
        outer = np.vstack([np.hstack(top), [[0] * len(A) + [1]]])
        return outer.T @ np.array(weights, dtype=object) @ outer

    N1 = form([E @ A - C, E @ B], [[L / 2, half], [half, 0]])
    N2 = form([C - E, zero], [[-m / 2, half], [half, 0]])
    N3 = form([C, zero], [[-m / 2, half], [half, 0]])
    N4 = form([C, zero], [[-m * L / (m + L), half], [half, -1 / (m + L)]])
    step = np.hstack([A, B])
    M0 = step.T @ P @ step - rho**2 * (state.T @ P @ state)
    return M0 + a * (rho**2 * (N1 + N2) + (1 - rho**2) * (N1 + N3)) + multiplier * N4


def determinant(matrix):
    total = 0
    for order in permutations(range(len(matrix))):
        sign = (-1) ** sum(i > j for i, j in combinations(order, 2))
        total += sign * np.prod([matrix[i][j] for i, j in enumerate(order)])
    return total


def is_semidefinite(matrix):
    """By the signs of all principal minors."""
    size = len(matrix)
    subsets = (rows for k in range(1, size + 1) for rows in combinations(range(size), k))
    return all(determinant(matrix[np.ix_(rows, rows)]) >= 0 for rows in subsets)


def proves(algorithm, parameters, rho, certificate, system=None):
    """Whether the certificate proves rho, in rationals."""
    exact = {name: Fraction(float(value)) for name, value in parameters.items()}
    m, L = (exact["m"], exact["L"]) if "m" in exact else (1 / exact["kappa"], Fraction(1))
    a, multiplier = Fraction(float(certificate["a"])), Fraction(float(certificate["lambda"]))
    P = np.array([[Fraction(float(p)) for p in row] for row in certificate["P"]])
    system = system or matrices(algorithm, exact)
    M = inequality(system, m, L, Fraction(float(rho)), a, multiplier, P)
    signs = a >= 0 and multiplier >= 0 and (P == P.T).all() and is_semidefinite(P)
    return bool(signs and is_semidefinite(-M) and (a > 0 or determinant(P) > 0))


def rate_on_quadratics(algorithm, parameters):
    A, B, C, _ = (matrix.astype(float) for matrix in matrices(algorithm, parameters))
    curvatures = np.linspace(1 / parameters["kappa"], 1, 9)
    return max(abs(np.linalg.eigvals(A + q * B @ C)).max() for q in curvatures)


def promised_width(rho, tolerance=1e-6):
    return np.maximum(1e-9, np.minimum(tolerance, (1 - rho) / 100))
