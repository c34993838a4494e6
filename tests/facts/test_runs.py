from types import SimpleNamespace

import pytest
import sympy

from sweep.facts.runs import unroll
from sweep.language.measures import Reading
from sweep.language.methods.tables import method_from

AS_THEY_ARE = SimpleNamespace(let=sympy.sympify, is_zero=lambda value: sympy.cancel(value) == 0)


def run_of(name, steps):
    return unroll(method_from(name, None).system, steps, coefficients=AS_THEY_ARE)


@pytest.mark.parametrize("name", ["nesterov", "admm", "sgd", "admm_matrix", "gauss_seidel"])
def test_each_fact_has_a_label_of_its_own(name):
    labels = [fact.label for fact in run_of(name, 2).facts()]
    assert len(set(labels)) == len(labels) > 5


def test_there_is_a_fact_for_each_ordered_pair_of_samples():
    assert len(run_of("gradient", 3).facts()) == 4 * 3  # the minimiser is a sample too


def test_the_distance_on_the_flattest_quadratic_is_that_of_the_closed_form():
    weight = run_of("gradient", 3).measure(Reading("distance"), 2).coefficients["x[k]", "x[k]"]
    h, m = sorted(weight.free_symbols, key=str)
    assert sympy.expand(weight - (1 - h * m) ** 4) == 0
