from math import sqrt

import numpy as np
import pytest
from pytest import approx
from written import rates, table

import interpolants
import sweep
from support import ROOT, command

# At kappa = 2, 10, 100 and 1000 with history 1, computed with Clarabel apart from this code.
REFERENCE = {
    ("nesterov", "standard"): (0.366059, 0.751822, 0.927934, 0.978067),
    ("nesterov", "quadratic"): (0.319768, 0.715720, 0.916441, 0.974598),
    ("heavy_ball", "polyak"): (0.336108, 0.860222, None, None),
}
# Published with Taylor, Van Scoy and Lessard (2018), and good to 1e-4.
PUBLISHED = [
    ("heavy_ball", "polyak", 3.162278, 0.509094),
    ("heavy_ball", "polyak", 13.335214, 0.932190),
    ("nesterov", "standard", 3.162278, 0.520081),
    ("nesterov", "standard", 13.335214, 0.788330),
    ("nesterov", "standard", 316.227766, 0.960388),
]


def rate(method, **point):
    return sweep.rate(method, analysis="interpolation", **point)


def assert_tight(found, truth):
    truth = np.where(truth < 1, truth, np.nan)
    assert found == approx(truth, abs=2e-6, nan_ok=True)
    assert not (found < truth).any()
    assert np.isfinite(truth).mean() > 0.3


@pytest.fixture
def draw():
    rng = np.random.default_rng(5)
    return lambda low, high, log=False: (
        np.exp(rng.uniform(np.log(low), np.log(high), 100)) if log else rng.uniform(low, high, 100)
    )


@pytest.mark.parametrize(("method", "tuning"), REFERENCE)
def test_each_tuning_has_its_reference_rate(method, tuning):
    for kappa, known in zip((2, 10, 100, 1000), REFERENCE[method, tuning], strict=True):
        result = rate(method, kappa=kappa, tuning=tuning)
        assert result.status == ("certified" if known else "no_certificate")
        assert result.rho == approx(known, abs=2e-5)


@pytest.mark.parametrize(("method", "tuning", "kappa", "known"), PUBLISHED)
def test_published_rates_are_matched(method, tuning, kappa, known):
    assert rate(method, kappa=kappa, tuning=tuning).rho == approx(known, abs=2e-4)


def test_no_history_is_weaker_for_the_heavy_ball_and_more_is_no_worse():
    found = [rate("heavy_ball", kappa=10, tuning="polyak", history=H).rho for H in (0, 1, 2)]
    assert found[:2] == approx([0.860409, 0.860222], abs=2e-6)
    assert found[2] <= found[1] + 1e-6


@pytest.mark.parametrize("solver", ["scs", "clarabel"])
def test_the_general_solvers_agree(solver):
    assert rate("heavy_ball", kappa=10, tuning="polyak", solver=solver).rho == approx(
        0.860222, abs=2e-5
    )


def test_triple_momentum_has_its_published_rate(draw):
    kappa = np.append(draw(1, 1e4, log=True), 1e4)
    r = 1 - 1 / np.sqrt(kappa)
    tuning = {"h": 1 + r, "beta": r * r / (2 - r), "gamma": r * r / ((1 + r) * (2 - r))}
    assert_tight(rates("momentum", kappa=kappa, **tuning), r)


def test_the_example_of_the_thesis():
    result = rate(ROOT / "configs/thesis_sector.toml", h="2/11")
    assert result.parameters["kappa"] == 10
    assert (9 / 11) ** 2 <= result.rho**2 <= (9 / 11) ** 2 + 2e-6


def test_a_sector_allows_less_momentum_than_convexity_does():
    point = {"kappa": 100, "h": 1, "beta": 9 / 11}
    assert np.isnan(rates("nesterov", functions={"f": "sector_bounded"}, **point))
    assert rates("nesterov", **point) < 0.93


def test_a_redundant_state_and_a_class_of_one_quadratic_work(draw):
    kappa, h = draw(1, 1e4, log=True), draw(0, 2)
    assert_tight(
        rates("heavy_ball", kappa=kappa, h=h, beta=0), np.maximum(abs(1 - h), 1 - h / kappa)
    )
    assert_tight(rates("gradient", kappa=1, h=h), abs(1 - h))
    assert rates("nesterov", kappa=1, h=1, beta=0) < 1e-5


@pytest.mark.parametrize("analysis", ["fazlyab", "interpolation"])
@pytest.mark.parametrize(
    "other",
    [
        table("x v", "v = beta*v + grad(f, x)", "x = x - h*v"),
        table("v x", "v = beta*v - h*grad(f, x)", "x = x + v"),
        table("x v p", "p, v = x, beta*(v + x - p)/2 - h*grad(f, x)", "x = x + v"),
        table("x p q", "x, p, q = x + beta*(x - (p + q)/2) - h*grad(f, x), x, x"),
    ],
)
def test_other_coordinates_give_the_same_rate(other, analysis, draw):
    point = {"kappa": draw(1, 100, log=True), "h": draw(0.01, 2), "beta": draw(0, 0.9)}
    known = rates("heavy_ball", analysis=analysis, **point)
    assert rates(other, analysis=analysis, **point) == approx(known, abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("seed", range(5))
def test_a_certificate_can_be_checked_from_the_manual_alone(seed):
    rng = np.random.default_rng(seed)
    point = dict(
        zip(
            ("kappa", "h", "beta", "gamma"),
            rng.uniform([2, 0, 0, 0], [20, 1, 0.5, 0.5]),
            strict=True,
        )
    )
    result = rate("momentum", **point)
    assert interpolants.proves(point, result.rho, result.certificate)
    assert not interpolants.proves(point, result.rho - 1e-5, result.certificate)


@pytest.mark.parametrize("measure", ["gradient_norm", "function_gap", "square(x) + 2*f(x)"])
def test_with_strong_convexity_every_measure_has_one_rate(measure):
    method = table("x", "x = x - h*grad(f, x)", measure=measure)
    assert rate(method, kappa=10, h=1.5).rho == approx(0.85, abs=1e-6)


def test_a_slow_state_counts_only_if_the_measure_sees_it():
    steps = "x = x - h*grad(f, x)", "mean = 0.95*mean + 0.05*x"
    found = [
        rate(table("x mean", *steps, measure=m), kappa=10, h=1.5).rho
        for m in ("distance", "square(mean)")
    ]
    assert found == approx([0.85, 0.95], abs=1e-6)


def test_without_strong_convexity_only_the_gap_converges_under_the_pl_inequality():
    def config(measure):
        bound = ["square(grad(f, x)) >= 2*mu*f(x)"]
        method = table("x", "x = x - h*grad(f, x)", constraints=bound, measure=measure)
        return {"algorithm": method, "functions": {"f": {"class": "smooth_convex", "L": 1}}}

    # Polyak's bound on the gap is 1 - mu a step, and a quadratic has (1 - mu)².
    assert 0.9 <= rate(config("function_gap"), h=1, mu=0.1).rho <= sqrt(0.9)
    assert rate(config("distance"), h=1, mu=0.1).rho is None

    heavy = config("function_gap")
    heavy["algorithm"] |= table("p x", "p, x = x, x + beta*(x - p) - h*grad(f, x)")
    plain = rate(config("function_gap"), h=1, mu=0.1).rho
    assert rate(heavy, h=1, mu=0.1, beta=0).rho == approx(plain, abs=1e-6)


@pytest.mark.parametrize(
    "constraint",
    [
        "square(e) <= delta^2*square(g)",
        "norm(e)^2 == delta^2*norm(g)^2",
        "semidefinite([[delta*square(g), square(e)/delta], [square(e)/delta, delta*square(g)]])",
    ],
)
def test_a_gradient_with_relative_error_has_the_rate_of_de_klerk_glineur_and_taylor(constraint):
    method = table(
        "x", "g = grad(f, x)", "e = disturbance()", "x = x - h*(g + e)", constraints=[constraint]
    )
    if constraint.startswith("semidefinite"):  # which says the same as the first
        assert rates(method, 0, kappa=10, h=0.5, delta=0.3) == approx(0.965, abs=2e-6)
    else:
        assert rates(method, kappa=10, h=0.5, delta=0.3) == approx(1 - 0.7 * 0.05, abs=2e-6)


@pytest.mark.slow
def test_proximal_methods_have_their_closed_forms(draw):
    kappa, h, t = draw(1, 1e3, log=True), draw(0, 2.2), draw(0.01, 1e3, log=True)
    assert_tight(rates("proximal_point", kappa=kappa, t=t), 1 / (1 + t / kappa))
    assert_tight(
        rates("proximal_gradient", kappa=kappa, h=h), np.maximum(abs(1 - h), 1 - h / kappa)
    )


@pytest.mark.parametrize("history", [0, 1])
def test_douglas_rachford_and_admm_have_their_closed_form(history, draw):
    kappa, t, relax = draw(1, 1e3, log=True), draw(0.01, 1e3, log=True), draw(0, 2.3)
    truth = abs(1 - relax / 2) + relax / 2 * np.maximum(
        (t - 1) / (t + 1), (kappa - t) / (kappa + t)
    )
    assert_tight(rates("douglas_rachford", history, kappa=kappa, t=t, relax=relax), truth)
    assert_tight(rates("admm", history, kappa=kappa, penalty=1 / t, relax=relax), truth)


@pytest.mark.parametrize(("kappa", "known"), [(10, 0.753175), (100, 0.928009)])
def test_fista_has_its_reference_rate(kappa, known):
    assert sweep.rate("fista", kappa=kappa, tuning="standard").rho == approx(known, abs=1e-5)


def test_operator_methods_have_their_textbook_rates(draw):
    kappa, h = draw(1, 30, log=True), draw(0.001, 0.5, log=True)
    forward = table("x", "x = x - h*A(x)")
    truth = np.sqrt(1 - 2 * h / kappa + h * h)
    classes = {"A": {"class": ["strongly_monotone", "lipschitz"]}}
    assert_tight(rates(forward, functions=classes, kappa=kappa, h=h), truth)
    truth = np.sqrt(1 - h * (2 - h) / kappa)
    classes = {"A": {"class": ["strongly_monotone", "cocoercive"]}}
    assert_tight(rates(forward, functions=classes, kappa=kappa, h=h), truth)
    backward = table("x", "x = resolvent(A, h, x)")
    assert_tight(
        rates(backward, functions={"A": "strongly_monotone"}, kappa=kappa, h=h), 1 / (1 + h / kappa)
    )


@pytest.mark.parametrize("analysis", ["fazlyab", "interpolation"])
def test_stochastic_methods_have_their_closed_forms(analysis, draw):
    kappa, h, sigma, n = draw(1, 1e3, log=True), draw(0, 2.1), draw(0, 2), np.floor(draw(1, 20))
    q = np.array([1 / kappa, 1 + 0 * kappa])
    truth = np.sqrt(((1 - h * q) ** 2 + (h * q * sigma) ** 2 / n).max(axis=0))
    assert_tight(rates("sgd", analysis=analysis, kappa=kappa, h=h, sigma=sigma, batch=n), truth)
    truth = np.sqrt((1 - 2 * h * q / n + (h * q) ** 2 / n).max(axis=0))
    assert_tight(rates("coordinate_descent", analysis=analysis, kappa=kappa, h=h, blocks=n), truth)


@pytest.mark.parametrize("analysis", ["fazlyab", "interpolation"])
def test_without_noise_they_are_their_deterministic_methods(analysis, draw):
    point = {"analysis": analysis, "kappa": draw(1, 1e3, log=True), "h": draw(0, 2)}
    assert rates("coordinate_descent", blocks=1, **point) == approx(
        rates("gradient", **point), abs=1e-6
    )
    point |= {"beta": draw(0, 1), "gamma": draw(0, 1)}
    noiseless = rates("sgd_momentum", sigma=0, batch=1, **point)
    assert noiseless == approx(rates("momentum", **point), abs=1e-6, nan_ok=True)


@pytest.mark.slow
def test_the_command_sets_the_analyses_side_by_side_and_explains_them():
    arguments = "rate", "nesterov", "kappa=10", "--tuning", "standard"
    text = command(*arguments, "--explain").stdout
    for part in ("0.82258", "0.75182", "beta + 1", "z_0ᵀ Q z_0", "at y1_0, y1_1", "c ρ^k"):
        assert part in text
    latex = command(*arguments, "--latex").stdout.split("% fazlyab")[1]
    assert latex.isascii()
    assert latex.count("{") == latex.count("}")
    assert r"\begin{bmatrix} 0 & 1 \\ - \beta & \beta + 1 \end{bmatrix}" in latex
    assert "mean square" in command("rate", "sgd", "kappa=10", "h=0.1", "sigma=1").stdout


@pytest.mark.slow
@pytest.mark.parametrize("kappa", [10, 100])
def test_designing_the_momentum_family_finds_the_rate_of_triple_momentum(kappa):
    box = {"h": (0, 2), "beta": (0, 1), "gamma": (0, 1)}
    found = sweep.design("momentum", kappa=kappa, analysis="interpolation", **box)
    assert (found.method, found.rho_bound) == ("search", None)
    assert found.rho == approx(1 - 1 / sqrt(kappa), abs=1e-5)


@pytest.mark.slow
def test_designing_plain_admm_finds_the_textbook_penalty():
    found = sweep.design("admm", m=2, L=50, penalty=(0, 100))
    assert found.parameters["penalty"] == approx(10, rel=1e-4)


@pytest.mark.slow
def test_designing_sgd_finds_its_optimal_tuning_with_a_proof():
    found = sweep.design("sgd", kappa=10, h=(0, 2), sigma=2, batch=2)
    best = sweep.rate("sgd", kappa=10, tuning="optimal", sigma=2, batch=2)
    assert found.rho_bound <= best.rho_quadratic <= found.rho <= best.rho
    with pytest.raises(sweep.InputError, match="whole number"):
        sweep.design("sgd", kappa=10, h=1, sigma=2, batch=(1, 5))
    with pytest.raises(sweep.InputError, match='Use the method "search"'):
        sweep.design("admm", kappa=10, penalty=(0.1, 1), method="sos")


@pytest.mark.slow
@pytest.mark.parametrize("history", [0, 1])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("bound", ["grad(f, x)", "g"])
def test_noise_and_a_disturbance_work_in_either_order(bound, order, history):
    drawn = ["g = noisy_grad(f, x, 0.1)", "e = disturbance()"][::order]
    method = table(
        "x", *drawn, "x = x - h*(g + e/10)", constraints=[f"square(e) <= square({bound})"]
    )
    # An error against the gradient shortens the step by a tenth, and the noise costs little more.
    assert 1 - 0.9 * 0.05 < rates(method, history, kappa=10, h=0.5) < 0.96
