"""Guess a formula from computed points. Only a proof makes it a result."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product
from math import isfinite, log

import numpy as np
from sympy import Symbol, factor

from sweep.errors import InputError
from sweep.proofs.family import Floats
from sweep.theorems.counterexamples import rate_point
from sweep.theorems.questions import RateQuestion
from sweep.theorems.ratios import Ratio, simplest_between

_MOST_DEGREE = 4
_SPARE = 2  # more points than a fit has free numbers
_LARGEST = 100_000  # whole coefficient
_NEAR_ENDS = 5
_IN_RANGE = (
    0.01,
    0.025,
    0.04,
    0.055,
    0.07,
    0.2,
    0.35,
    0.5,
    0.65,
    0.8,
    0.93,
    0.945,
    0.96,
    0.975,
    0.99,
)
_WITHOUT_END = np.linspace(0.2, 0.92, 12).tolist()


def rates(question: RateQuestion) -> Iterator[str]:
    """One that fits the points, if there is one, and then one that is a little worse than them."""
    name, found = question.variable, {}
    if name is None:
        return
    is_finite = isfinite(question.ends.high - question.ends.low)
    for value in map(question.inside, _IN_RANGE if is_finite else _WITHOUT_END):
        with suppress(InputError):
            point = rate_point(question, value, tolerance=1e-9)
            if rho := point.proved or point.column("rho_attained"):
                found[value] = rho
    if len(found) < _NEAR_ENDS:
        return
    x, y = np.array(list(found.items())).T
    if whole := _formula(name, x, y):
        yield whole[0]
    elif is_finite:
        left, right = (
            _formula(name, x[part], y[part])
            for part in (slice(_NEAR_ENDS), slice(-_NEAR_ENDS, None))
        )
        if left and right and _agree(np.maximum(left[1](x), right[1](x)), y):
            yield f"max({left[0]}, {right[0]})"
    if name == "kappa" and y.max() < 1:
        yield _with_room(x, y)


def decays(worst: Mapping[int, float]) -> Iterator[str]:
    """One that fits the points, if there is one, and then the powers that they may fall by."""
    if len(worst) < 2:
        return
    x, y = np.array(list(worst.items()), dtype=np.float64).T
    if (ratio := _fitted(x, y, relative=True)) is not None and ratio.growth < 0:
        yield _text(ratio, "N")
    slope = log(y[-2] / y[-1]) / log((x[-1] + 1) / (x[-2] + 1))
    yield from (text for least, text in ((1.4, "1/(N + 1)^2"), (0.5, "1/(N + 1)")) if slope > least)


def _formula(name: str, x: Floats, y: Floats) -> tuple[str, "np.vectorize"] | None:
    """In the variable or its root, for the rate or its square. With the function that it is."""
    for power, root in product((1, 2), (1, 2) if x.min() > 0 else (1,)):
        if (ratio := _fitted(x ** (1 / root), y**power)) is not None:
            text = _text(ratio, name if root == 1 else f"sqrt({name})")
            values = np.vectorize(
                lambda at, r=ratio, p=power, q=root: max(_at(r, at ** (1 / q)), 0) ** (1 / p)
            )
            return text if power == 1 else f"sqrt({text})", values
    return None


def _fitted(x: Floats, y: Floats, *, relative: bool = False) -> Ratio | None:
    """The ratio of polynomials of least degree that has small whole coefficients and fits."""
    for top, bottom in sorted(product(range(_MOST_DEGREE + 1), repeat=2), key=sum):
        if top + bottom + 1 + _SPARE > len(x):
            break
        rows = np.hstack(
            [np.vander(x, top + 1, True), -y[:, None] * np.vander(x, bottom + 1, True)]
        )
        rows /= abs(rows[:, top + 1 :]).sum(axis=1, keepdims=True)
        sizes = np.linalg.norm(rows, axis=0)
        weights = np.linalg.svd(rows / sizes)[2][-1] / sizes
        weights /= abs(weights[top + 1 :]).max()
        for tolerance in (1e-3, 1e-4, 1e-5, 1e-6, 1e-7):
            simple = [simplest_between(c - tolerance, c + tolerance) for c in weights]
            ratio = Ratio(simple[: top + 1], simple[top + 1 :])
            is_small = (
                max(map(abs, _whole(ratio)[0] + _whole(ratio)[1])) ** (top + bottom + 1)
                < _LARGEST**2
            )
            if is_small and _agree(
                np.array([_at(ratio, each) for each in x]), y, relative=relative
            ):
                return ratio
    return None


def _at(ratio: Ratio, x: float) -> float:
    top, bottom = (
        np.polyval([float(c) for c in reversed(p.coeffs())], x)
        for p in (ratio.numerator, ratio.denominator)
    )
    return float(top / bottom) if bottom else np.inf


def _agree(a: Floats, b: Floats, *, relative: bool = False) -> bool:
    return bool((abs(a - b) <= (3e-6 * b if relative else 3e-7)).all())


def _whole(ratio: Ratio) -> tuple[list[int], list[int]]:
    top, bottom = ratio.numerator, ratio.denominator
    scale = top.denom().lcm(bottom.denom())
    return [int(c * scale) for c in top.coeffs()], [int(c * scale) for c in bottom.coeffs()]


def _text(ratio: Ratio, variable: str) -> str:
    def polynomial(coefficients: Sequence[int]) -> object:
        return sum(c * Symbol(variable) ** i for i, c in enumerate(coefficients))

    top, bottom = map(polynomial, _whole(ratio))
    found = top / bottom if ratio.degree <= 1 else factor(top / bottom)  # type: ignore[operator]
    return re.sub(r"^(.*)\*\*\(-(\d+)\)$", r"1/\1**\2", str(found)).replace("**", "^")


def _with_room(kappa: Floats, rho: Floats) -> str:
    slope = log((1 - rho[-2]) / (1 - rho[-1])) / log(kappa[-1] / kappa[-2])
    power, divisor = next(
        each
        for each in ((0.5, "sqrt(kappa)"), (1, "kappa"), (2, "kappa^2"))
        if slope < each[0] + 0.2 or each[0] == 2
    )
    most = min(float(((1 - rho) * kappa**power).min()), 1)
    share = simplest_between(0.5 * most, 0.9 * most)
    return f"1 - {share.p}/{divisor}" if share.q == 1 else f"1 - {share.p}/({share.q}*{divisor})"
