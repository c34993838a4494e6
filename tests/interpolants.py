"""A check of an interpolation certificate from the manual alone, sharing no code with the package.

It covers the momentum family at history 1. It works with gradients and function values as they
are, and with the inequality of Taylor, Hendrickx and Glineur in its usual form.
"""

from fractions import Fraction
from itertools import combinations

import numpy as np

from paper import is_semidefinite


def proves(parameters, rho, certificate):
    h, beta, gamma, kappa = (Fraction(parameters[name]) for name in ("h", "beta", "gamma", "kappa"))
    m, rho = 1 / kappa, Fraction(rho)
    exact = np.vectorize(Fraction, otypes=[object])
    Q, lam, mu = (exact(certificate[name]) for name in ("Q", "lambda", "mu"))
    previous, x, *u = np.eye(5, dtype=int).astype(object)
    states, y, F = [], [], np.eye(3, dtype=int).astype(object)
    for g in u:
        states.append([previous, x])
        y.append(x + gamma * (x - previous))
        previous, x = x, x + beta * (x - previous) - h * g
    points = {k: (y[k], u[k], F[k]) for k in range(3)} | {"*": (0 * x, 0 * x, 0 * F[0])}

    def inequality(i, j):
        """Its matrix and its weights on the values, in one array."""
        dy, du, df = (a - b for a, b in zip(points[i], points[j], strict=True))
        rest = du - m * dy
        matrix = -np.outer(points[j][1] + m / 2 * dy, dy) - np.outer(rest, rest) / (2 * (1 - m))
        return np.append((matrix + matrix.T) / 2, df) / (1 - m)

    def pairs(steps):
        listed = [(k, "*") for k in steps] + [(j, i) for i, j in combinations(steps, 2)]
        return [pair for i, j in listed for pair in ((i, j), (j, i))]

    def lyapunov(k):
        z = np.array([*states[k], *((u[j] - m * y[j]) / (1 - m) for j in (k, k + 1))])
        weighted = (w * inequality(*pair) for w, pair in zip(lam, pairs([k, k + 1]), strict=True))
        return np.append(z.T @ Q @ z, 0 * F[0]) + sum(weighted)

    left = rho**2 * lyapunov(0) - lyapunov(1)
    for weight, pair in zip(mu, [("*", 0), (0, 1), (0, 2)], strict=True):
        left = left - weight * inequality(*pair)
    weights = [*lam, *mu]
    for pair in (2, 0), (1, 0), (0, "*"):
        weights.append(left[25 + pair[0]] * (1 - m))
        left = left - weights[-1] * inequality(*pair)
    definite = is_semidefinite(Q) and is_semidefinite(left[:25].reshape(5, 5))
    return min(weights) > 0 and definite and not left[25:].any()
