import pytest
from pytest import approx

from sweep.synthesis.conditions import ring_of
from sweep.synthesis.sos import minimise

x, y = ring_of(2).gens
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1

pytestmark = pytest.mark.parametrize("solver", ["clarabel", "scs"])


def test_a_sum_of_squares_has_its_minimum_and_minimiser_found(solver):
    found = minimise((x - 1) ** 2 + (x * y - 2) ** 2 + (y - 2) ** 2 + 3, [], 2, solver)
    assert found.value == approx(3, abs=1e-5)
    assert found.point == approx([1, 2], abs=1e-2)


def test_the_motzkin_polynomial_is_nonnegative_but_no_sum_of_squares(solver):
    found = minimise(MOTZKIN, [], 3, solver)
    assert found is None or found.value < -0.1
    assert minimise(MOTZKIN * (1 + x**2 + y**2), [], 4, solver).value == approx(0, abs=1e-4)


def test_putinars_multipliers_bound_it_on_a_disc(solver):
    assert minimise(MOTZKIN, [[[4 - x**2 - y**2]]], 4, solver).value == approx(0, abs=1e-4)


def test_a_matrix_constraint_is_the_unit_disc(solver):
    found = minimise(x + y, [[[1 + x, y], [y, 1 - x]]], 1, solver)
    assert found.value == approx(-(2**0.5), abs=1e-5)
