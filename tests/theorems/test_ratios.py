"""Signs of rational functions are decided exactly, and charts make roots rational."""

import numpy as np
import pytest
import sympy
from flint import fmpq

from sweep.theorems.charts import between, ends_of, with_roots
from sweep.theorems.ratios import ONE, ZERO, Ratio, T, is_semidefinite, simplest_between
from sweep.theorems.values import NeedsRoot

TINY = fmpq(1, 10**60)


def test_signs_agree_with_sympy_on_random_polynomials():
    generator, t, answers = np.random.default_rng(0), sympy.Symbol("t"), set()
    for _ in range(60):
        first, second = (generator.integers(-3, 9, size).tolist() for size in (4, 2))
        product = sympy.Poly(first[::-1], t) * sympy.Poly(second[::-1], t) ** 2
        if product.is_zero:
            continue
        changes = [r for r, power in product.real_roots(multiple=False) if r > 0 and power % 2]
        expected = bool(product.LC() > 0 and not changes)
        assert (Ratio(first) * Ratio(second) ** 2).is_nonnegative == expected
        answers.add(expected)
    assert answers == {True, False}


def test_a_dip_far_below_rounding_is_seen():
    touching = (T**2 - 2) ** 2
    assert touching.is_nonnegative
    assert not touching.is_positive(at_zero=False)
    assert (touching + TINY).is_positive(at_zero=True)
    assert not (touching - TINY).is_nonnegative


def test_zero_counts_only_where_it_is_asked_for():
    assert T.is_positive(at_zero=False)
    assert not T.is_positive(at_zero=True)
    assert not (1 / T).is_finite(at_zero=True)
    assert not (1 / (T - 3) ** 2).is_finite(at_zero=False)


def test_a_matrix_is_semidefinite_just_if_it_is_so_for_every_t():
    assert is_semidefinite([[ONE, T], [T, T**2]])
    assert not is_semidefinite([[ONE, T], [T, T**2 - TINY]])
    assert not is_semidefinite([[ONE, T], [T, T * 1000]])
    assert not is_semidefinite([[ZERO, Ratio(TINY)], [Ratio(TINY), ONE]])


def test_the_simplest_fraction_near_pi_is_that_of_zu_chongzhi():
    assert simplest_between(np.pi - 1e-6, np.pi + 1e-6) == fmpq(355, 113)


@pytest.mark.parametrize(
    ("low", "high", "radicand"),
    [
        (1, None, lambda x: x),
        (1, None, lambda x: 3 * x + 1),
        (2, 50, lambda x: x),
        (1, None, lambda x: 1 + 4 * x**2),
        (0, 1, lambda x: x**4 + 4 * x**2),
    ],
)
def test_a_chart_makes_a_root_rational_and_covers_its_range(low, high, radicand):
    def rooted(chart):
        if radicand(chart).square_root() is None:
            raise NeedsRoot("no square", radicand(chart))
        return chart

    chart = with_roots(between(fmpq(low), high and fmpq(high)), rooted, 0.02)
    first, last = (None if end is None else float(end) for end in ends_of(chart))
    assert chart.is_finite(at_zero=False)
    assert radicand(chart).square_root() ** 2 == radicand(chart)
    assert 0.9 * low <= first <= low
    assert last is None if high is None else high <= last <= 1.1 * high
