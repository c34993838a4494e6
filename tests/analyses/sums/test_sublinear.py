import numpy as np
import pytest
from pytest import approx
from written import MONOTONE, SMOOTH_CONVEX, bounds, table

import sweep
from support import ROOT

CONVEX = {"f": "convex"}
OPTIMISTIC = table("x p", "x, p = x - h*(2*A(x) - A(p)), x")


def sums(method, functions=SMOOTH_CONVEX, history=0, **more):
    return bounds(method, "sublinear", history, functions, **more)


def assert_just_above(found, truth):
    assert (found >= truth).all()
    assert found == approx(truth, rel=2e-6)


@pytest.mark.parametrize("history", [0, 1])
def test_the_gradient_and_proximal_methods_have_their_textbook_constants(history):
    h, t = np.array([1e-3, 0.1, 0.5, 1]), np.array([1e-2, 1, 100])
    assert_just_above(sums("gradient", history=history, h=h).bound, 1 / (2 * h))
    assert_just_above(sums("proximal_gradient", history=history, h=h).bound, 1 / (2 * h))
    assert_just_above(sums("proximal_point", CONVEX, history, t=t).bound, 1 / (2 * t))


def test_an_averaged_iteration_has_the_constant_of_fejer_monotonicity():
    # |x⁺|² ≤ |x|² − h(1 − h)|x − T(x)|², and a slow rotation attains it.
    h = np.array([0.1, 0.25, 0.5])
    assert_just_above(sums("krasnoselskii_mann", None, h=h).bound, 1 / (h * (1 - h)))


def test_a_strongly_convex_function_has_the_geometric_sum_of_its_rate():
    found = sums("gradient", None, measure="distance", kappa=10, h=1)
    assert_just_above(found.bound, 0.81 / (1 - 0.81))


def test_a_smooth_function_need_not_be_convex_for_its_gradients_to_be_summable():
    # For h = 1/L the least of N + 1 squared gradients is at worst 4/(3N + 2) of the first gap:
    # Abbaszadehpeivasti, de Klerk and Zamani (2022).
    keys = {"measure": "gradient_norm", "initial": "function_gap"}
    assert_just_above(sums("gradient", {"f": "smooth"}, h=1, **keys).bound, 4 / 3)


def test_the_heavy_ball_has_a_bound_wherever_ghadimi_and_others_prove_one():
    rng = np.random.default_rng(0)
    beta = np.r_[0, rng.uniform(0, 0.95, 63)]
    h = rng.uniform(0.02, 0.99, 64) * 2 * (1 - beta)
    found = sums("heavy_ball", h=h, beta=beta)
    assert (found.bound >= (1 - beta) / (2 * h)).all()
    assert found.bound_lower == approx(found.bound, rel=1.01e-6)


def test_the_optimistic_method_converges_up_to_its_known_step():
    # 1/(L√3), where it stops converging on a rotation.
    found = sums(OPTIMISTIC, MONOTONE, measure="gradient_norm", h=[0.1, 0.57, 0.58])
    assert found.names == ["certified", "certified", "diverges"]


def test_the_methods_of_tseng_and_of_malitsky_and_tam_converge_up_to_their_known_steps():
    functions = MONOTONE | {"B": "monotone"}
    tseng = table("x", "y = resolvent(B, h, x - h*A(x))", "x = y - h*(A(y) - A(x))")
    found = sums(tseng, functions, measure="residual", h=[0.1, 0.5, 0.99, 1.01])
    assert found.names == ["certified"] * 3 + ["diverges"]
    reflected = table("x p", "p, x = x, resolvent(B, h, x - h*(2*A(x) - A(p)))")
    found = sums(reflected, functions, measure="residual", h=[0.1, 0.49, 0.51])
    assert np.isfinite(found.bound).tolist() == [True, True, False]


def test_samples_that_coincide_in_one_cell_cost_it_no_sharpness():
    assert_just_above(sums("nesterov", h=0.5, beta=0).bound, 1.0)


@pytest.mark.slow
def test_no_cell_that_is_proved_to_diverge_has_a_bound():
    rng = np.random.default_rng(1)
    h, beta = rng.uniform(0.5, 3, 24), rng.uniform(0.3, 0.9, 24)
    found = sums("heavy_ball", h=h, beta=beta)
    true = [
        sweep.rate("heavy_ball", analysis="two_sided", kappa=1000, h=a, beta=b).results[0]
        for a, b in zip(h, beta, strict=True)
    ]
    fails = np.array([each.status == "diverges" for each in true])
    assert np.isnan(found.bound[fails]).all()
    assert sum(each.status == "diverges" and each.rho_quadratic < 1 for each in true) >= 4
    assert np.isfinite(found.bound).sum() >= 4


@pytest.mark.slow
@pytest.mark.parametrize("history", [0, 1])
def test_the_heavy_ball_has_a_bound_just_where_autolyap_finds_a_lyapunov_function(
    history, monkeypatch
):
    pytest.importorskip("autolyap")
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from bound_peers import autolyap_finds

    rng = np.random.default_rng(2)
    h, beta = rng.uniform(0.05, 3, 32), rng.uniform(-0.5, 0.95, 32)
    shorter, longer = (
        sums("heavy_ball", history=history, h=h * c, beta=beta) for c in (0.99, 1.01)
    )
    ours = np.isfinite(longer.bound)
    clear = ours == np.isfinite(shorter.bound)  # of the edge, by 1% of the step
    assert (autolyap_finds(h, beta, history) == ours)[clear].all()
    assert min(ours[clear].sum(), (~ours[clear]).sum()) >= 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "keys", "box"),
    [
        ("gradient", {"functions": SMOOTH_CONVEX}, {"h": 1.9}),
        ("heavy_ball", {"functions": SMOOTH_CONVEX}, {"h": 1, "beta": 0.5}),
        ("fista", {"functions": SMOOTH_CONVEX}, {"h": 1, "beta": 0.9}),
        ("sgd", {"functions": SMOOTH_CONVEX}, {"h": 0.9, "sigma": 1}),
        ("douglas_rachford", {"functions": CONVEX, "measure": "residual"}, {"t": 2, "relax": 1.9}),
        (OPTIMISTIC, {"functions": MONOTONE, "measure": "gradient_norm"}, {"h": 0.5}),
    ],
)
def test_the_mean_over_n_steps_is_at_most_the_bound_over_n(method, keys, box):
    rng = np.random.default_rng(3)
    point = {name: rng.uniform(0.5, 1) * top for name, top in box.items()}
    given = {"algorithm": method} if isinstance(method, dict) else method
    total = sweep.bound(given, analysis="sublinear", history=0, **keys, **point).bound
    means = {N: sweep.bound(given, N=N, aggregate="mean", **keys, **point).bound for N in (1, 3, 8)}
    assert all(mean <= total / N * (1 + 1e-6) for N, mean in means.items())
    assert means[8] >= total / 8 / 3


def test_measures_and_starts_may_be_written_out():
    assert_just_above(sums("gradient", h=1, measure="f(x)", initial="square(x0)").bound, 0.5)
    assert_just_above(sums("proximal_point", CONVEX, t=1, measure="f(x)").bound, 0.5)
    free = {"start": {"previous": "free"}, "initial": "square(x) + square(previous)"}
    # On a gentle slope it drifts from (x − β·previous)/(1 − β), by h/(1 − β) of the slope a step.
    assert_just_above(sums("heavy_ball", h=0.5, beta=0.2, **free).bound, 1.04 / 0.8)


def test_own_units_and_the_other_solvers_agree():
    point = {"analysis": "sublinear", "functions": {"f": "smooth_convex"}, "history": 0}
    assert sweep.bound("gradient", L=4, h="1/L", **point).bound == approx(2, rel=2e-6)
    found = sweep.bound("gradient", h=0.5, solver="clarabel", tolerance=1e-3, **point)
    assert 1 <= found.bound <= 1.001


def test_an_empty_class_has_no_bound():
    method = table("x", "x = x - grad(f, x)", constraints=["square(grad(f, x)) >= 2*mu*f(x)"])
    assert sums(method, mu=[0.5, 1.5]).names == ["certified", "empty"]


@pytest.mark.parametrize(
    ("method", "keys", "message"),
    [
        ("noisy_sgd", {"kappa": 2, "sigma": 1}, 'no finite sum. Use the analysis "noise_floor"'),
        ("subgradient", {}, "need not settle"),
        ("incremental_gradient", {"kappa": 2, "sigma": 1}, 'rules out "sublinear" too'),
        ("gradient", {"functions": SMOOTH_CONVEX, "measure": "distance"}, "zero at all of them"),
        ("gradient", {"kappa": 2, "initial": "none"}, "needs an initial"),
        ("gradient", {"kappa": 2, "aggregate": "best"}, "takes no aggregate"),
        ("douglas_rachford", {"kappa": 2, "t": 1, "relax": 1}, 'Use the measure "residual"'),
    ],
)
def test_what_can_have_no_such_bound_is_refused_with_a_remedy(method, keys, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.bound(method, analysis="sublinear", **({} if "t" in keys else {"h": 1}), **keys)


@pytest.mark.slow
def test_the_explanation_has_the_lyapunov_function_and_the_start():
    point = {"analysis": "sublinear", "functions": SMOOTH_CONVEX, "history": 0, "h": 1, "beta": 0.5}
    text = sweep.bound("nesterov", explain=True, **point).explanation
    assert all(words in text for words in ("Lyapunov function", "From the start", "bound − V_0"))
    assert sweep.bound("nesterov", explain="latex", **point).explanation.isascii()


def test_a_linear_analysis_points_here_for_want_of_strong_convexity(caplog, client):
    convex = {"algorithm": "gradient", "functions": SMOOTH_CONVEX, "analysis": "interpolation"}
    sweep.rate(convex, h=3)
    assert sweep.rate("heavy_ball", kappa=100, h=2.6, beta=0.6).status == "no_certificate"
    assert '"sublinear"' not in caplog.text
    sweep.rate(convex, h=1)
    sweep.run(convex | {"axes": {"h": [1, 3]}}, client=client)
    assert caplog.text.count('"sublinear"') == 2
