import pytest
from written import MONOTONE, SMOOTH_CONVEX, statuses, table

import sweep

DIVERGES, NONE, EMPTY = "diverges", "no_certificate", "empty"
DOMINATED = ["square(grad(f, x)) >= 2*mu*f(x)"]


def test_the_gradient_method_converges_on_convex_functions_for_steps_between_0_and_2():
    found = statuses("gradient", functions=SMOOTH_CONVEX, h=[0, 1e-20, 1, 1.99, 2, 2.1])
    assert found == [DIVERGES, NONE, NONE, NONE, DIVERGES, DIVERGES]


def test_the_heavy_ball_converges_on_convex_quadratics_for_momentum_below_1():
    found = statuses("heavy_ball", functions=SMOOTH_CONVEX, h=0.5, beta=[0, 0.9, 1, 1.1])
    assert found == [NONE, NONE, DIVERGES, DIVERGES]


def test_douglas_rachford_converges_on_convex_functions_for_relaxations_between_0_and_2():
    found = statuses("douglas_rachford", 0, functions={"f": "convex"}, t=1, relax=[0, 1, 2, 2.1])
    assert found == [DIVERGES, NONE, DIVERGES, DIVERGES]


def test_a_rotation_defeats_the_forward_step_but_not_the_extragradient():
    assert statuses(table("x", "x = x - h*A(x)"), 0, functions=MONOTONE, h=0.5) == [DIVERGES]
    extragradient = table("x", "x = x - h*A(x - h*A(x))")
    assert statuses(extragradient, 0, functions=MONOTONE, h=[0.5, 1]) == [NONE, DIVERGES]


def test_noise_that_vanishes_on_a_flat_function_does_not_make_it_diverge():
    found = statuses("sgd", 0, functions=SMOOTH_CONVEX, h=[0.5, 1.1], sigma=1, batch=1)
    assert found == [NONE, DIVERGES]


def test_a_state_that_nothing_reads_does_not_make_a_method_diverge():
    tally = table("x total", "total = total + grad(f, x)", "x = x - h*grad(f, x)")
    assert statuses(tally, analysis="fazlyab", kappa=10, h=[1, 3]) == [NONE, DIVERGES]


@pytest.mark.parametrize("history", [0, 1])
def test_no_smooth_function_has_a_gradient_that_dominates_by_more_than_l(history):
    method = table("x", "x = x - h*grad(f, x)", constraints=DOMINATED, measure="function_gap")
    found = statuses(method, history, functions=SMOOTH_CONVEX, h=0.5, mu=[0.1, 1, 1 + 1e-9, 1.5])
    assert found == ["certified", "certified", EMPTY, EMPTY]


def test_a_class_is_empty_though_a_state_has_a_rate_of_its_own():
    steps = "w, p = w - h*grad(f, w) + beta*(w - p), w", "x = (x + w)/2"
    method = table("w p x", "g = grad(f, w)", "v = f(w)", *steps, iterate="x")
    method["constraints"] = ["square(g) >= 2*mu*v"]
    found = statuses(method, 0, kappa=10, h=1, beta=[0, 0.3, 0.3], mu=[2, 2, 0.5])
    assert found == [EMPTY, EMPTY, "certified"]


def test_a_class_that_no_sampled_quadratic_is_in_need_not_be_empty():
    between = ["square(grad(f, x)) >= 0.09*square(x)", "square(grad(f, x)) <= top^2*square(x)"]
    method = table("x", "x = x - grad(f, x)", constraints=between)
    assert statuses(method, 0, kappa=10, top=[0.31, 0.29]) == ["certified", EMPTY]


def test_an_empty_class_is_never_the_best_cell_nor_a_design(tmp_path, client):
    method = table("x", "x = x - h*grad(f, x)", constraints=DOMINATED, measure="function_gap")
    config = {"algorithm": method, "functions": SMOOTH_CONVEX, "analysis": "interpolation"}
    axes = {"mu": [0.1, 0.5, 1.5], "h": [0.5, 1, 1.5]}
    done = sweep.run(
        config | {"history": 0, "axes": axes}, store=tmp_path / "s.zarr", client=client
    )
    assert (done.counts["empty"], done.best.mu.item()) == (3, 0.5)
    assert sweep.rate(config, mu=1.5, h=1).status == EMPTY
    found = sweep.design(config, history=0, h=0.5, mu=(0.5, 2), progress=False)
    assert found.parameters["mu"] <= 1
    assert found.rho == pytest.approx(0.5, abs=1e-3)  # only |x|²/2 is left, and a step halves x


@pytest.mark.parametrize("beta", [0.9025, 0.94, 0.96, 0.9875])
def test_a_step_of_zero_never_converges_whatever_the_momentum(beta):
    assert sweep.rate("nesterov", kappa=10, h=0, beta=beta, analysis="fazlyab").status == DIVERGES


def test_the_heavy_ball_oscillates_for_ever_at_the_edge_of_its_stable_steps():
    found = sweep.rate("heavy_ball", kappa=10, h=2 * (1 + 0.925), beta=0.925, analysis="fazlyab")
    assert found.status == DIVERGES
