"""The checks of a bound: they agree with a proof worked by hand, and refuse what is no proof."""

from fractions import Fraction

import numpy as np
import pytest
import sympy

import sweep
from support import point_of
from sweep.proofs.gram_check import ExactProgram, is_semidefinite, mended, proves
from sweep.proofs.gram_program import Certificate
from sweep.solvers.gram import cells, path_following
from sweep.solvers.gram.cells import NumericProgram
from sweep.solvers.gram.compiled import kernels
from sweep.solvers.gram.rounds import subset


def instance_of(algorithm, functions=None, initial=None, **values):
    point = point_of(algorithm, values, functions=functions, initial=initial)
    return next(point.quantity.programs(point.axes))[1][1]


def quick_bound(instance, facts, weights):
    """Which also balances the weights."""
    problem, program = NumericProgram(instance), instance.program
    return kernels().proved_bound(
        (program.vectors, program.products, program.values),
        (program.used, program.constants, facts),
        (instance.table, instance.radius, problem.vectors),
        subset(problem.facts, facts),
        weights,
    )


@pytest.mark.parametrize("seed", range(3))
def test_neither_check_accepts_a_bound_below_the_closed_form(seed):
    instance = instance_of("gradient", {"f": "smooth_convex"}, N=4, h=1)
    facts, weights = cells.CellSolver("native", 1e-4, 1000).solve(instance).certificate
    generator, exact, accepted = np.random.default_rng(seed), ExactProgram(instance), 0
    for size in np.geomspace(1e-10, 1e-1, 40):
        changed = weights * (1 + size * generator.normal(size=len(weights)))
        least = exact.bound(Certificate(facts, changed))
        assert least is None or Fraction(least) >= Fraction(1, 18)
        if np.isfinite(quick := quick_bound(instance, facts, changed)):
            assert proves(instance, Certificate(facts, changed), quick)
            accepted += 1
    assert 5 < accepted < 35


def test_a_certificate_proves_nothing_of_another_point_or_below_its_own_bound():
    instance = instance_of("heavy_ball", kappa=10, N=5, h=1, beta=0.5)
    found = cells.CellSolver("native", 1e-6, 1000).solve(instance)
    facts, weights = found.certificate
    assert proves(instance, found.certificate, found.bound)
    assert not proves(instance, found.certificate, found.bound * (1 - 1e-9))
    other = instance_of("heavy_ball", kappa=10, N=5, h=1, beta=0.501)
    assert not proves(other, found.certificate, 1.0)
    for wrong in (facts + 10**6, facts * 0):
        assert not proves(instance, Certificate(wrong, weights), 1.0)
    for wrong in (-weights, weights * np.nan, weights * 0):
        assert not proves(instance, Certificate(facts, wrong), 1.0)


def test_a_bounded_measure_is_never_shown_to_be_unbounded():
    options = {"functions": {"f": "smooth_convex"}, "N": 3, "h": 1}
    assert not cells.is_unbounded(instance_of("gradient", **options))
    assert not cells.is_unbounded(instance_of("gradient", initial="function_gap", **options))
    assert cells.is_unbounded(instance_of("gradient", initial="none", **options))


@pytest.mark.parametrize("seed", range(20))
def test_semidefiniteness_is_decided_as_sympy_decides_it(seed):
    generator = np.random.default_rng(seed)
    factor = generator.integers(-9, 10, (5, generator.integers(3, 7))).astype(object) * 10**12
    matrix = factor @ factor.T - np.diag(generator.integers(0, 2, 5) * (seed % 2)).astype(object)
    assert is_semidefinite(matrix) == sympy.Matrix(matrix.tolist()).is_positive_semidefinite


def test_equations_are_mended_exactly_or_not_at_all():
    numbers = {"a": Fraction(1 / 3), "b": Fraction(2 / 3)}
    third = ({"a": Fraction(3)}, Fraction(-1))
    whole = ({"a": Fraction(1), "b": Fraction(1)}, Fraction(-1))
    assert mended([third, whole], numbers) == {"a": Fraction(1, 3), "b": Fraction(2, 3)}
    assert mended([third, ({"a": Fraction(1)}, Fraction(0))], numbers) is None


def test_steps_so_short_that_samples_nearly_coincide_cost_no_more_iterations(monkeypatch):
    """Some steps of h_37 in Shuvomoy/BnB-PEP-code, Misc/stpszs.jl."""
    counts, advance = [], path_following.advance
    monkeypatch.setattr(path_following, "advance", lambda *a: counts.append(1) or advance(*a))

    def iterations(short):
        counts.clear()
        h = [1.41, 3.75, 1.41, 2.26, 1.42, 1.59, 24.06, *short, 1.42, 2.0, 1.41, 4.03]
        found = sweep.bound("gradient", functions={"f": "smooth_convex"}, N=len(h), h=h)
        assert found.bound_lower >= (1 - 1e-6) * found.bound
        return len(counts)

    assert iterations([3.8e-4, 2.2e-4]) < 1.5 * iterations([0.38, 0.22])
