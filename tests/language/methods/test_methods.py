from math import sqrt

import pytest
from pytest import approx

from sweep import rate

# Table I of Fazlyab, Morari and Preciado, and the rate of Van Scoy, Freeman and Lynch.
ON_QUADRATICS = {
    ("gradient", "standard"): lambda k: 1 - 1 / k,
    ("gradient", "optimal"): lambda k: (k - 1) / (k + 1),
    ("nesterov", "standard"): lambda k: 1 - 1 / sqrt(k),
    ("nesterov", "quadratic"): lambda k: 1 - 2 / sqrt(3 * k + 1),
    ("heavy_ball", "polyak"): lambda k: (sqrt(k) - 1) / (sqrt(k) + 1),
    ("momentum", "triple"): lambda k: 1 - 1 / sqrt(k),
}

# Theorem 1 at kappa = 2, 10, 100 and 1000, computed with Clarabel apart from this code, to 1e-6.
BY_THEOREM_1 = {
    ("nesterov", "standard"): (0.4142136, 0.8225824, 0.9485572, 0.9840576),
    ("nesterov", "quadratic"): (0.3792313, 0.8886127, None, None),
    ("heavy_ball", "polyak"): (0.4142136, None, None, None),
    ("momentum", "triple"): (0.3697756, 0.9098657, None, None),
}


@pytest.mark.parametrize(("method", "tuning"), ON_QUADRATICS)
@pytest.mark.parametrize("kappa", [1, 3, 50, 1e4])
def test_each_tuning_has_its_published_rate_on_quadratics(method, tuning, kappa):
    result = rate(method, kappa=kappa, tuning=tuning)
    assert result.rho_quadratic == approx(ON_QUADRATICS[method, tuning](kappa), abs=1e-7)


@pytest.mark.parametrize(("method", "tuning"), BY_THEOREM_1)
def test_each_tuning_has_its_reference_rate(method, tuning):
    for kappa, known in zip((2, 10, 100, 1000), BY_THEOREM_1[method, tuning], strict=True):
        result = rate(method, kappa=kappa, tuning=tuning, analysis="fazlyab")
        assert result.status == ("certified" if known else "no_certificate")
        assert result.rho == approx(known, abs=2e-6)


@pytest.mark.parametrize("kappa", [1.5, 7, 400, 1e4])
def test_theorem_1_is_no_worse_than_nesterovs_own_bound(kappa):
    # At large kappa it is better by less than the default bracket.
    result = rate("nesterov", kappa=kappa, tuning="standard", analysis="fazlyab", tolerance=1e-9)
    assert result.rho <= sqrt(1 - 1 / sqrt(kappa))
