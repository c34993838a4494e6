"""Designs for the true rate, and the proof that nothing in a box does better."""

from dataclasses import replace
from math import sqrt

import pytest
from pytest import approx

import sweep
from support import transfer_of
from sweep.language.methods.catalogue import METHODS
from sweep.synthesis import deadlines
from sweep.synthesis.boxes import TrueRateProblem
from sweep.synthesis.true_rates import branching
from sweep.synthesis.true_rates.designer import TrueRateDesigner

BOX = {"kappa": 10, "h": (0, 4), "beta": (0, 1)}
PROBLEM = TrueRateProblem(
    transfer_of(METHODS["heavy_ball"]),
    {"kappa": 10.0, "h": 0.0, "beta": 0.0},
    {"kappa": 10.0, "h": 4.0, "beta": 1.0},
)


def best(method, **box):
    (design,) = sweep.design(method, analysis="two_sided", **box)
    return design


@pytest.fixture(scope="module")
def heavy_ball():
    return best("heavy_ball", gap=0.01, **BOX)


@pytest.mark.parametrize(
    ("method", "box", "rho"),
    [
        ("gradient", {"h": (0, 2)}, 9 / 11),
        ("proximal_point", {"t": (0, 3)}, 1 / 1.3),
        ({"states": ["x"], "steps": ["x = x - grad(f, x) / s"]}, {"s": (0.1, 3)}, 9 / 11),
    ],
)
def test_closed_forms(method, box, rho):
    design = best(method, kappa=10, **box)
    assert design.rho_bound <= rho <= design.rho <= design.rho_bound + 1e-5


@pytest.mark.slow
def test_no_momentum_beats_triple_momentum_at_its_step():
    rho = 1 - 1 / sqrt(10)
    design = best("momentum", kappa=10, h=1 + rho, beta=(0, 1), gamma=(0, 1), gap=0.01)
    assert design.rho == approx(rho, abs=1e-5)
    assert rho - 0.01 <= design.rho_bound <= rho


def test_the_heavy_ball_beats_its_design_by_interpolation(heavy_ball):
    """A search made apart from this code found 0.71755, and 0.72633 by interpolation."""
    assert heavy_ball.rho == approx(0.71755, abs=1e-5)
    assert heavy_ball.gap <= 0.01
    assert TrueRateDesigner(PROBLEM).fault_of(heavy_ball) is None


def raised(proof):
    return [step | {"rho": 0.72} if "rho" in step else step for step in proof]


@pytest.mark.parametrize(
    "forge",
    [
        lambda d: replace(d, rho_bound=0.72, proof=raised(d.proof)),
        lambda d: replace(d, rho_bound=d.rho_bound + 1e-4),
        lambda d: replace(d, proof=d.proof[:-1]),
        lambda d: replace(d, proof=[next(s for s in d.proof if s["step"] == "spirals")]),
        lambda d: replace(d, proof=[{"step": "open", "rho": d.rho_bound}]),
        lambda d: replace(d, proof=[{"step": "halve", "dim": 2}, *d.proof[1:]]),
        lambda d: replace(d, rho=d.rho - 1e-6),
    ],
    ids=[
        "every leaf",
        "the bound",
        "a part left out",
        "one leaf",
        "open",
        "no such cut",
        "the rate",
    ],
)
def test_a_forged_design_is_refused(forge, heavy_ball):
    assert "does not prove" in TrueRateDesigner(PROBLEM).fault_of(forge(heavy_ball))


@pytest.mark.slow
def test_a_proof_that_would_grow_too_large_ends_at_a_wider_gap(monkeypatch):
    monkeypatch.setattr(branching, "MOST_LEAVES", 60)
    design = best("heavy_ball", gap=1e-3, **BOX)
    assert 1e-3 < design.gap <= 0.1
    assert TrueRateDesigner(PROBLEM).fault_of(design) is None


def test_a_time_limit_leaves_a_sound_design(monkeypatch):
    monkeypatch.setattr(deadlines.Deadline, "over", lambda _: True)
    design = best("heavy_ball", gap=1e-3, time_limit=1000, **BOX)
    assert (design.ended_by, design.status, design.rho_bound) == ("time_limit", "certified", 0)


@pytest.mark.slow
def test_a_box_where_nothing_converges():
    design = best("heavy_ball", kappa=10, h=(2.5, 2.6), beta=(0.7, 0.8))
    assert (design.status, design.rho) == ("no_certificate", None)


@pytest.mark.parametrize(
    ("analysis", "method"), [("two_sided", "sos"), ("fazlyab", "branch_and_bound")]
)
def test_a_method_of_the_other_kind_is_refused(analysis, method):
    with pytest.raises(sweep.InputError, match="branch_and_bound"):
        sweep.design("gradient", analysis=analysis, method=method, kappa=10, h=(0, 2))
