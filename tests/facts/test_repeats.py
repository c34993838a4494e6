import re

import numpy as np
import pytest
from pytest import approx
from written import MONOTONE, solved, table

import sweep
from support import family_of
from sweep.facts.repeats import without_repeats
from sweep.language.methods.tables import method_from

INCLUSION = MONOTONE | {"B": {"class": "strongly_monotone", "m": 1}}
REFLECTED = table("x p", "p, x = x, resolvent(B, h, x - h*(2*A(x) - A(p)))")
REFLECTED_STORED = table("x a", "b = A(x)", "a, x = b, resolvent(B, h, x - h*(2*b - a))")

# Each method as a paper writes it, and with its old gradients kept as states.
SPELLINGS = {
    "the stored point first": (
        table("p x", "p, x = x, x + h*grad(f, p) - 2*h*grad(f, x)"),
        table("a x", "g = grad(f, x)", "a, x = g, x + h*a - 2*h*g"),
    ),
    "two steps back": (
        table("x p q", "x, p, q = x - h*(3*grad(f, x) - grad(f, p) - grad(f, q)), x, p"),
        table("x a b", "g = grad(f, x)", "x, a, b = x - h*(3*g - a - b), g, a"),
    ),
    "with momentum": (
        table("x p", "x, p = x + (x - p)/2 - h*(3*grad(f, x) - grad(f, p)), x"),
        table("x p a", "g = grad(f, x)", "x, p, a = x + (x - p)/2 - h*(3*g - a), x, g"),
    ),
    "Popov's": (
        table("x y", "y = x - h*grad(f, y)", "x = x - h*grad(f, y)"),
        table("x a", "a = grad(f, x - h*a)", "x = x - h*a"),
    ),
    "a gradient at a prox": (
        table("x", "x = x - h*grad(f, prox(f, h, x))"),
        table("x", "x = prox(f, h, x)"),
    ),
    "a stored prox": (
        table("x p", "x, p = (3*prox(f, h, x) - prox(f, h, p))/2, x"),
        table("x a", "y = prox(f, h, x)", "x, a = (3*y - a)/2, y"),
    ),
    "with noise": (
        table("x p", "x, p = x - h*(grad(f, x) + noisy_grad(f, p, 1/2)), x"),
        table("x p", "p, x = x, x - h*(noisy_grad(f, p, 1/2) + grad(f, x))"),
    ),
}


@pytest.mark.parametrize("history", [0, 1, 2])
def test_the_reflected_method_is_sharp_and_as_small_as_with_its_sample_stored(history):
    found = solved(REFLECTED, history, functions=INCLUSION, h=0.82)
    assert (found.rho, found.rho_lower) == (approx(0.962806, abs=2e-6),) * 2
    written, stored = (
        family_of(method_from(each, INCLUSION), "interpolation", history)
        for each in (REFLECTED, REFLECTED_STORED)
    )
    assert (written.blocks, written.unknowns) == (stored.blocks, stored.unknowns)


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_repeated_call_has_the_rate_of_a_stored_sample(name):
    rng = np.random.default_rng(1)
    point = {"kappa": rng.uniform(1.5, 30, 32), "h": rng.uniform(0.02, 0.8, 32)}
    written, stored = (solved(each, 0, **point) for each in SPELLINGS[name])
    assert written.rho == approx(stored.rho, abs=1e-6, nan_ok=True)
    assert np.nanmax(written.rho - written.rho_lower) <= 1e-6
    assert np.isfinite(written.rho).sum() >= 8


@pytest.mark.parametrize(
    "near",
    [
        table("x p", "x, p = x - h*(2*grad(f, x) - grad(f, p)), x - h*grad(f, x)"),
        table("x p", "x, p = x - h*(grad(f, x) + grad(g, p)), x"),
        table("x p", "x, p = (3*prox(f, h, x) - prox(f, 2*h, p))/2, x"),
    ],
)
def test_a_call_at_another_point_or_of_another_function_is_no_repeat(near):
    functions = dict.fromkeys("fg", "smooth_strongly_convex") if "(g," in str(near) else None
    system = method_from(near, functions).system
    assert len(without_repeats(system).system.calls) == len(system.calls)


@pytest.mark.slow
def test_the_explanation_names_the_stored_sample():
    config = {"algorithm": REFLECTED, "functions": INCLUSION}
    assert re.search(
        r"z_0 = .*A\(x_\d\)", sweep.rate(config, h=0.5, explain=True).results[0].explanation
    )
    assert sweep.rate(config, h=0.5, explain="latex").results[0].explanation.isascii()


@pytest.mark.parametrize("history", [0, 1, 2])
def test_exact_line_search_has_the_rate_of_the_best_fixed_step(history):
    # De Klerk, Glineur and Taylor (2017), On the worst-case complexity of the gradient method with
    # exact line search for smooth strongly convex functions.
    steps = "g = grad(f, x)", "d = disturbance()", "x = x + d", "new = grad(f, x)"
    method = table("x", *steps, constraints=["inner(new, g) == 0", "inner(new, d) == 0"])
    kappa = np.array([1.5, 10, 1000])
    found = solved(method, history, kappa=kappa)
    assert (found.rho >= (kappa - 1) / (kappa + 1)).all()
    assert (found.rho, found.rho_lower) == (approx((kappa - 1) / (kappa + 1), abs=2e-6),) * 2
