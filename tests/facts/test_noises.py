from itertools import permutations

import pytest
from pytest import approx
from written import rates, table

from sweep.facts.noises import unaffected
from sweep.language.methods.tables import method_from

NOISY, DISTURBED = "n = noisy_grad(f, x, s)", "e = disturbance()"
POINT = {"kappa": 1.1, "h": 1, "s": 0.5, "eps": 0.2}


@pytest.mark.parametrize("history", [0, 1])
@pytest.mark.parametrize("lines", list(permutations([NOISY, DISTURBED])))
def test_a_disturbance_may_follow_the_noise_whichever_is_written_first(lines, history):
    method = table("x", *lines, "x = x - h*(n + e)", constraints=["square(e) <= eps^2*square(n)"])
    (rho,) = rates(method, history, **POINT)
    # With e = eps·n on the steepest quadratic, the mean square of a step is this.
    assert rho**2 >= (1 - 1.2) ** 2 + 1.2**2 * 0.5
    assert rho == approx(0.952056, abs=2e-6)


def test_so_may_one_that_no_constraint_ties_to_it():
    bound = ["square(e) <= eps^2*square(grad(f, x))"]
    first, second = (
        rates(table("x", *lines, "x = x - h*(n + e)", constraints=bound), 0, **POINT)
        for lines in permutations([NOISY, DISTURBED])
    )
    assert first == approx(second, abs=1e-6)
    assert first**2 >= (0.5**0.5 + 0.2) ** 2  # e along the noise, on the steepest quadratic


def test_a_gradient_that_does_not_depend_on_the_noise_is_uncorrelated_with_it():
    first, second = (
        rates(table("x", *lines, "x = x - h*(n + g)"), 0, kappa=3, h=0.6, s=0.5)
        for lines in permutations([NOISY, "g = grad(f, x - h*grad(f, x))"])
    )
    assert first == approx(second, abs=1e-6)


@pytest.mark.parametrize(
    ("lines", "clear"),
    [
        ([DISTURBED, "n = noisy_grad(f, x + e, s)", "g = n"], {"d1", "u1"}),
        ([DISTURBED, "g = grad(f, x + e)", NOISY], {"u2"}),
        ([NOISY, "g = grad(f, x - h*n)", DISTURBED], {"u1"}),
    ],
)
def test_only_what_is_settled_without_the_noise_is_clear_of_it(lines, clear):
    bound = ["square(e) <= square(n)/100"]
    system = method_from(table("x", *lines, "x = x - h*(n + g + e)", constraints=bound)).system
    assert unaffected(system, system.noises[0]) == clear
