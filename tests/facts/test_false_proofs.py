"""The claims that a plain run once beat, as proof files. The checker is not taken in by them."""

import json

import pytest
from misreadings import MISREADINGS
from pytest import approx

from support import point_of, proof_of, theorem_of
from sweep.analyses.horizon import cells
from sweep.plan.proof_files import verdict

CONVEX, SUM = {"f": "smooth_convex"}, {"f": {}, "g": "convex"}
SPLITTING = "y = prox(f, t, x); z = prox(g, t, 2*y - x); x = x + z - y"
PROXIMAL = "x = prox(g, h, x - h*grad(f, x))"


def method(states, steps, functions=None, **more):
    table = {"states": states.split(), "steps": steps.split("; "), **more}
    return {"algorithm": table, "functions": functions or {}}


# With the fault that gave each, and the bound that was certified.
FALSE = {
    "the minimiser is the origin": (
        method("w x", "w = w - h*grad(f, w); x = 0.9*x + 0.1*w"),
        {"kappa": 10, "h": 1, "N": 10},
        {"start": {"x": 0}, "initial": "square(w)", "measure": "distance"},
        0.121577,
    ),
    "a term is least with the sum": (
        method(
            "x",
            "x = x - h*(grad(f, x) + grad(g, x))",
            {"f": {"class": "smooth", "L": 0.5}, "g": {"m": 1, "L": 2, "sigma": 0}},
        ),
        {"h": 0.5, "N": 3},
        {"measure": "distance"},
        0.030046,
    ),
    "a named iterate is not checked": (
        method("x", SPLITTING, SUM, iterate="x"),
        {"kappa": 10, "t": 1},
        {"analysis": "sublinear", "measure": "distance"},
        4.7619,
    ),
    "a temporary is late": (
        method("x", "y = x - h*grad(f, x); x = y", CONVEX),
        {"h": 1, "N": 3},
        {"measure": "f(y)"},
        1 / 18,
    ),
    "a start has no order": (
        method("x p", "x, p = x - h*grad(f, x) + b*(x - p), x", CONVEX),
        {"h": 1, "b": 0.3, "N": 2},
        {"start": {"x": "x0 - h*grad(f, x0)", "p": "x"}, "initial": "square(x0)"},
        0.059666,
    ),
}


@pytest.mark.parametrize("fault", FALSE)
def test_a_false_claim_with_a_valid_certificate_is_rejected(fault, monkeypatch, request):
    given, values, options, certified = FALSE[fault]
    request.addfinalizer(cells._unrolled.cache_clear)
    monkeypatch.setattr(*MISREADINGS[fault])
    if fault == "a term is least with the sum":  # so that the writer knows of that fact too
        monkeypatch.setattr("sweep.analyses.derivations.writing.class_facts", MISREADINGS[fault][2])
    point = point_of(given, values, **options)
    assert point.proved == approx(certified, rel=1e-4)
    proof = proof_of(point)
    if "start" in options:  # as its user wrote it
        proof["method"]["algorithm"]["start"] = {k: str(v) for k, v in options["start"].items()}
    assert verdict(proof["claim"]["kind"], json.dumps(proof))[1].startswith("inequality")


def theorem(*given, **options):
    return theorem_of(proof_of(point_of(*given, **options)))


def test_a_start_that_needs_the_solution_is_printed():
    printed = theorem("douglas_rachford", {"kappa": 10, "t": 1, "N": 3}, measure="distance")
    assert "z = x0 + (t) g*(f)" in printed


@pytest.mark.parametrize("key", ["initial", "measure"])
def test_a_gradient_that_is_read_as_a_deviation_is_printed(key):
    options = {"measure": "distance", key: "square(grad(f, x))"}
    printed = theorem(method("x", PROXIMAL, SUM), {"kappa": 2, "h": 0.5, "N": 2}, **options)
    assert "read each vector less its resting value" in printed


def test_a_schedule_is_printed_as_it_was_read():
    printed = theorem("subgradient", {"N": 3, "h": "1/sqrt(n + 1)"})
    assert "h = 1/2." in printed


def test_the_rule_for_noise_is_printed():
    noisy = method("x", "x = x - h*(subgrad(f, x) + noise())", {"f": "lipschitz_convex"})
    printed = theorem(noisy, {"h": 1}, "noise_floor", measure="function_gap")
    assert "An oracle sees a noise only through its arguments" in printed


def test_a_rate_with_no_constant_is_rejected():
    proof = proof_of(point_of("gradient", {"kappa": 10, "h": 1}, "fazlyab"))
    del proof["claim"]["constant"]
    assert theorem_of(proof) is None


def test_a_method_with_a_map_is_rejected_whatever_its_certificate():
    proof = proof_of(point_of("gradient", {"kappa": 10, "h": 0.1}, "fazlyab"))
    proof["method"]["algorithm"]["steps"] = ["x = W(x) - h*grad(f, x)"]
    proof["method"]["functions"]["W"] = {"class": "symmetric", "m": "-0.5", "L": "0.5"}
    assert "symmetric" in verdict("rate", json.dumps(proof))[1]
