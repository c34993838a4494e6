"""An explanation is a proof that a reader can redo, and its LaTeX compiles."""

import os
import re
import shutil
import subprocess
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from sympy.parsing.sympy_parser import parse_expr

import sweep
from support import PATIENCE, ROOT, command

# Every name is one that an explanation would like for itself.
CLASHING = {
    "analysis": "interpolation",
    "algorithm": {
        "name": "50% of $x_1 & \\more {",
        "states": ["z", "V"],
        "steps": ["V = xi*V + grad(Q, z)", "z = z - a*k*mu*c*η*ш_2*my_long_step*V"],
    },
    "functions": {"Q": {"class": "smooth_strongly_convex"}},
}
ONES = dict.fromkeys(["a", "k", "mu", "c", "η", "ш_2", "my_long_step"], 1)


def number(text):
    return float(Fraction(text.replace("−", "-")))


def quadratic(vector, matrix, text, run):
    """Of the first printed vector and matrix of these names, on a run in one dimension."""
    if not (listed := re.search(rf"  {vector} = \[(.*)\]\n", text)):
        return 0
    rows = re.search(rf"  {matrix} [=≈]\s((?:\s*\[.*\]\n)+)", text)[1].splitlines()
    entries = [list(map(number, row.strip(" []").split())) for row in rows]
    z = np.array([run[name] for name in listed[1].split(", ")])
    return z @ np.array(entries) @ z


def weighted_sum(text, fact):
    lines = re.findall(r"  λ\d+ [=≈] (\S+) for (.*)\n", text)
    return sum(number(weight) * fact(label) for weight, label in lines)


def interpolation(label, run, m):
    """As Taylor, Hendrickx and Glineur have it, for L = 1."""
    i, j = label.removeprefix("interpolation of f at ").split(", ")
    (x, g, f), (y, u, v) = (
        [run.get(each, 0) for each in (k, f"∇f({k})", f"f({k})")] for k in (i, j)
    )
    bend = (g - u) ** 2 + m * (x - y) ** 2 - 2 * m * (g - u) * (x - y)
    return f - v - u * (x - y) - bend / (2 * (1 - m))


@pytest.mark.parametrize("analysis", ["fazlyab", "interpolation"])
def test_the_printed_identities_hold_on_any_run_of_a_noisy_method(analysis):
    m, h, sigma = 0.1, 0.5, 0.8
    rate = sweep.rate("sgd", kappa=10, h=h, sigma=sigma, analysis=analysis, history=0, explain=True)
    text = rate.explanation + "\n"
    g, e, f, x = np.random.default_rng(0).normal(size=(4, 3))
    for k in range(2):
        x[k + 1] = x[k] - h * (g[k] + e[k])

    def run(shift=0):
        columns = {"x_{}": x, "∇f(x_{})": g, "e1_{}": e, "f(x_{})": f}
        return {n.format(k): v for n, each in columns.items() for k, v in enumerate(each[shift:])}

    def lyapunov(k):
        values = re.findall(r" ([+−]) (\S+) (f\(\S+\))", re.search("V_0 = .*", text)[0])
        heights = sum(number(sign + c) * run(k)[name] for sign, c, name in values)
        return quadratic("z_0", "Q", text, run(k)) + heights

    def fact(label):
        if label == "variance of e1_0":
            return sigma**2 * g[0] ** 2 - e[0] ** 2
        if label.startswith("mean of e1_0 against "):
            return e[0] * run()[label.split()[-1]]
        return interpolation(label, run(), m)

    parts = re.split("From (?:any states|the start)", text)[1:]
    quantities = (
        rate.rho**2 * lyapunov(0) - lyapunov(1),
        lyapunov(0) - x[0] ** 2,
        rate.constant**2 * x[0] ** 2 - lyapunov(0),
    )
    assert "variance of e1_0" in parts[0]
    for part, quantity in zip(parts, quantities, strict=True):
        remainder = quantity - weighted_sum(part, fact)
        assert remainder == approx(quadratic("s", "S", part, run()), abs=1e-5)


def test_the_remainder_of_a_bound_is_that_of_its_printed_multipliers():
    found = sweep.bound("gradient", N=3, h=1, functions={"f": "smooth_convex"}, explain=True)
    text = found.explanation
    assert "The bound is 0.0714285" in text  # 1/(4N + 2), by Drori and Teboulle
    g, f = np.random.default_rng(0).normal(size=(2, 4))
    x = 0.7 - np.cumsum([0, *g[:3]])
    columns = {"x_{}": x, "∇f(x_{})": g, "f(x_{})": f}
    run = {name.format(k): v for name, each in columns.items() for k, v in enumerate(each)}
    facts = weighted_sum(
        text, lambda k: 1 - x[0] ** 2 if k == "initial" else interpolation(k, run, 0)
    )
    assert found.bound - f[3] - facts == approx(quadratic("s", "S", text, run), abs=1e-5)


def test_a_proof_has_no_fact_that_it_does_not_need():
    found = sweep.bound("gradient", N=3, h=1, functions={"f": "smooth_convex"}, explain=True)
    weights, labels = zip(*re.findall(r"λ\d+ = (\S+) for (.*)", found.explanation), strict=True)
    assert len(weights) <= 2 * 3 + 2  # as many as Drori and Teboulle's proof has
    assert min(map(number, weights)) > 0.01
    samples = {name for label in labels[1:] for name in label.split(" at ")[1].split(", ")}
    assert samples == {"x*", "x_0", "x_1", "x_2", "x_3"}


def test_the_printed_inequality_of_a_class_is_the_published_one():
    text = sweep.rate("gradient", kappa=10, h=1, analysis="fazlyab", explain=True).explanation
    form = re.search("interpolation of f:  (.*) ≥ 0", text)[1].replace("−", "-")
    form = re.sub("‖(.*?)‖²", r"\1**2", re.sub("⟨(.*?), (.*?)⟩", r"\1*\2", form))
    y, u, D = np.random.default_rng(0).normal(size=3)
    values = {"y_ij": y, "u_ij": u, "D_ij": D, "m": 0.1, "L": 1}
    printed = parse_expr(form, values, transformations="all")
    run = {"i": y, "∇f(i)": u, "f(i)": D}
    assert float(printed) == approx(interpolation("interpolation of f at i, x*", run, 0.1))


def test_our_symbols_give_way_to_the_users():
    for result in sweep.rate(CLASHING, kappa=10, xi=0.1, explain="latex", **ONES).results:
        text = result.explanation
        assert r"\hat{V}_{0} = \hat{z}_{0}^{\top} \hat{Q} \hat{z}_{0}" in text
        assert r"\hat{z}_{0} = (z_{0}, V_{0}" in text
        assert r"\hat{c} = " in text
        assert r"\hat{\xi }_{\hat{k}} = (z_{\hat{k}}, V_{\hat{k}})" in text
        assert r"\xi = 0.1" in text


@pytest.mark.parametrize("options", [{}, {"N": 1}, {"analysis": "sublinear"}])
def test_a_proof_with_blocks_shows_none_of_our_own_names(options):
    ask = sweep.bound if options else lambda *a, **k: sweep.rate(*a, **k).results[0]
    depth = {} if "N" in options else {"history": 0}
    text = ask("gauss_seidel", kappa=10, explain=True, **depth, **options).explanation
    assert "block(2, " in text
    assert not re.search(r"named \d|unknown \d", text)


@pytest.mark.slow
@pytest.mark.parametrize("packages", ["amsmath", "amsmath,amsthm"])
def test_the_latex_compiles_and_fits_the_page(packages, outputs):
    own = r"\newtheorem{theorem}{Theorem}" * ("amsthm" in packages)
    preamble = rf"\documentclass{{article}}\usepackage{{{packages}}}{own}\begin{{document}}"
    Path("paper.tex").write_text("\n".join([preamble, *outputs, r"\end{document}"]), "utf-8")
    line = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    run = subprocess.run(line, capture_output=True, errors="replace", timeout=PATIENCE)
    assert run.returncode == 0, run.stdout
    assert "Overfull" not in run.stdout
    assert Path("paper.pdf").read_bytes().startswith(b"%PDF")


@pytest.fixture(scope="module")
def outputs():
    if not (shutil.which("pdflatex") or os.getenv("CI")):
        pytest.skip("pdflatex is not installed")
    printed = command(
        "rate", "nesterov", "kappa=10", "--tuning", "standard", "--explain", "--latex"
    )
    assert printed.stdout.count(r"\begin{theorem}") == 2
    rooted = {"states": ["x"], "steps": ["x = x - sqrt(h)*grad(f, x)"]}
    points = [
        (CLASHING, {"xi": 0.1, **ONES}),
        ("sgd", {"h": 0.5, "sigma": 1}),
        ("admm", {"penalty": 1}),
        ("admm_matrix", {"penalty": 1, "sigma_min": 0.5}),
        ("gauss_seidel", {}),
        ("greedy_descent", {"h": 1}),
        ("gradient", {"h": 3}),
        ("gradient", {"h": [1.4, 2.6]}),
        (ROOT / "configs/extragradient.toml", {"h": 0.3, "ahead": 0.3}),
        (ROOT / "configs/inexact_gradient.toml", {"h": 1, "delta": 0.1}),
        ({"algorithm": rooted, "functions": {"f": {"m": "sqrt(h)/10"}}}, {"h": 0.5}),
    ]
    rates = [sweep.rate(a, kappa=10, history=0, explain="latex", **point) for a, point in points]
    rates.append(
        sweep.rate("heavy_ball", kappa=10, tuning="polyak", analysis="two_sided", explain="latex")
    )
    assert sum(rate.rho is None for rate in rates) == 1
    bounds = [
        sweep.bound("nesterov_convex", N=8, explain="latex"),
        sweep.bound("admm", N=2, kappa=10, penalty=1, measure="norm(z)^2", explain="latex"),
        sweep.bound("noisy_sgd", analysis="noise_floor", kappa=10, h=1, sigma=1, explain="latex"),
        sweep.bound("chambolle_pock", N=1, tau=1, sigma=0.5, explain="latex"),
        sweep.bound("cyclic_descent", N=1, h=1, kappa=10, explain="latex"),
        sweep.bound("averaged_sgd", N=2, h=0.5, sigma=1, explain="latex"),
    ]
    rates = [*(result for rate in rates for result in rate.results), *bounds]
    return [printed.stdout, *(each.explanation for each in rates)]
