"""Published theorems are proved, hold at random points, and cannot be made any better."""

from functools import cache
from math import inf, sqrt
from time import monotonic
from typing import NamedTuple

import numpy as np
import pytest
from flint import fmpq

import sweep
from support import PATIENCE
from sweep.theorems.charts import between, with_roots
from sweep.theorems.decays import DecayShape, decay_proof
from sweep.theorems.obligations import CONSTANT, Certificate, proves
from sweep.theorems.programs import Degrees, Program
from sweep.theorems.questions import question_given
from sweep.theorems.rates import RateShape, rate_proof
from sweep.theorems.search import decide

CONVEX = {"functions": {"f": "smooth_convex"}}
SGD = {"kappa": 2, "sigma": 1, "h": "1/(m*(k + kappa))"}
slow = pytest.mark.slow


class Known(NamedTuple):
    algorithm: str
    given: dict
    formula: str
    value: object  # the same, as a function
    constant: float | None = None


def lam(k):
    return (1 + sqrt(1 + 4 * lam(k - 1) ** 2)) / 2 if k else 1


def nesterov(h, shift, constant):
    given = CONVEX | {"h": h, "beta": f"k/(k + {shift + 1})"}
    return Known("nesterov", given, f"1/(N + {shift})^2", lambda N: (N + shift) ** -2, constant)


DECAYS = {
    # Drori and Teboulle (2014).
    "gradient": Known("gradient", CONVEX | {"h": 1}, "1/(2*N + 1)", lambda N: 1 / (2 * N + 1), 0.5),
    # Su, Boyd and Candès (2016).
    "nesterov": nesterov(1, 2, 2),
    "nesterov with a long step": nesterov(1.2, 2, 2),
    "nesterov with more friction": nesterov(1, 4, 8),
    # Nesterov (1983), and Beck and Teboulle (2009).
    "lambda": Known("nesterov_convex", {}, "1/lam[N-1]^2", lambda N: lam(N - 1) ** -2, 0.5),
    "lambda in N": Known("nesterov_convex", {}, "1/(N + 1)^2", lambda N: (N + 1) ** -2, 2),
    "fista": Known("fista_convex", {}, "1/(N + 1)^2", lambda N: (N + 1) ** -2, 2),
    # Ghadimi, Feyzmahdavian and Johansson (2015).
    "heavy ball": Known(
        "heavy_ball",
        CONVEX | {"h": "1/(k + 2)", "beta": "k/(k + 2)"},
        "1/(N + 1)",
        lambda N: 1 / (N + 1),
        0.5,
    ),
    # Lieder (2021).
    "halpern": Known("halpern", {}, "1/(N + 1)^2", lambda N: (N + 1) ** -2, 4),
    # Taylor, Hendrickx and Glineur (2017).
    "proximal gradient": Known(
        "proximal_gradient", CONVEX | {"h": 1}, "1/N", lambda N: 1 / N, 0.25
    ),
    # By induction, the mean squared distance is at most (sigma/m)²/N, and the gap half of that.
    "sgd": Known("noisy_sgd", SGD, "1/N", lambda N: 1 / N, 2),
}
RATES = {
    # Table I of Fazlyab, Morari and Preciado.
    "gradient": Known("gradient", {"tuning": "standard"}, "1 - 1/kappa", lambda c: 1 - 1 / c),
    "best gradient": Known(
        "gradient", {"tuning": "optimal"}, "(kappa - 1)/(kappa + 1)", lambda c: (c - 1) / (c + 1)
    ),
    "nesterov": Known(
        "nesterov", {"tuning": "standard"}, "sqrt(1 - 1/sqrt(kappa))", lambda c: sqrt(1 - c**-0.5)
    ),
    # Taylor, Hendrickx and Glineur (2018).
    "proximal gradient": Known(
        "proximal_gradient",
        {"tuning": "optimal"},
        "(kappa - 1)/(kappa + 1)",
        lambda c: (c - 1) / (c + 1),
    ),
    # Giselsson and Boyd (2017).
    "douglas-rachford": Known(
        "douglas_rachford",
        {"tuning": "optimal"},
        "(sqrt(kappa) - 1)/(sqrt(kappa) + 1)",
        lambda c: (c**0.5 - 1) / (c**0.5 + 1),
    ),
    # Van Scoy, Freeman and Lynch (2018).
    "triple momentum": Known(
        "momentum", {"tuning": "triple"}, "1 - 1/sqrt(kappa)", lambda c: 1 - c**-0.5
    ),
}
SHARP_DECAYS = "gradient", "halpern", "proximal gradient"
SHARP_RATES = [name for name in RATES if name != "nesterov"]


def cases(table, *quick):
    return [name if name in quick else pytest.param(name, marks=slow) for name in table]


QUICK_DECAYS = cases(DECAYS, "gradient", "lambda in N", "sgd")
QUICK_RATES = cases(RATES, "best gradient", "douglas-rachford")


def prove(algorithm, **given):
    return sweep.prove(algorithm, time_limit=PATIENCE, **given)


@cache
def decay(name):
    return prove((known := DECAYS[name]).algorithm, decay=known.formula, **known.given)


@cache
def rate(name):
    return prove((known := RATES[name]).algorithm, rate=known.formula, **known.given)


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK_DECAYS)
def test_a_published_decay_is_proved_with_its_constant(name):
    assert decay(name).status == "proved"
    assert decay(name).constant <= 1.001 * DECAYS[name].constant


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK_DECAYS)
def test_a_decay_holds_against_horizon_and_has_its_assumptions(name):
    known = DECAYS[name]
    for N in (1, *np.random.default_rng(1).choice(range(2, 12), 2, replace=False).tolist()):
        point = sweep.bound(known.algorithm, N=N, **known.given)
        assert point.bound_lower <= decay(name).constant * known.value(N) * (1 + 1e-9)
        assert point.claim == decay(name).claim


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK_RATES)
def test_a_published_rate_is_proved_for_every_kappa(name):
    assert rate(name).status == "proved"
    assert rate(name).range == {
        "low": 1,
        "high": None,
        "includes_low": False,
        "includes_high": False,
    }
    assert rate(name).meaning.startswith(f"For every kappa > 1, let ρ = {RATES[name].formula}.")


@pytest.mark.parametrize("name", QUICK_RATES)
def test_a_rate_holds_against_the_true_rate_and_has_its_assumptions(name):
    known = RATES[name]
    for kappa in 1 + 10 ** np.random.default_rng(2).uniform(-1, 3, 3):
        point = sweep.rate(known.algorithm, kappa=kappa, analysis="all", **known.given)
        assert (point.rho_attained or point.rho_lower) <= known.value(kappa) + 1e-6
        assert point.claim == rate(name).claim


@pytest.mark.parametrize("name", SHARP_RATES)
def test_a_sharp_rate_that_is_made_better_is_refuted(name):
    known = RATES[name]
    found = prove(known.algorithm, rate=f"0.999*({known.formula})", **known.given)
    assert found.status == "refuted"
    sharp = known.value(found.counterexample["parameters"]["kappa"])
    assert found.counterexample["attained"] == pytest.approx(sharp, abs=1e-5)
    assert found.counterexample["claimed"] == pytest.approx(0.999 * sharp)


@pytest.mark.slow
@pytest.mark.parametrize("name", cases(SHARP_RATES, "best gradient"))
def test_nor_does_the_search_prove_it_when_nothing_looks_for_a_counterexample(name):
    known, shape = RATES[name], RateShape(1, has_two=name == "triple momentum")
    question = question_given(known.algorithm, {}, "rate", known.given["tuning"])

    def certificate(text):
        def stated(chart):
            tree = question.formula(text).tree
            return rate_proof(question.system, question.definitions, tree, chart, shape)

        return Program(with_roots(between(fmpq(1), None), stated, 0).statement, Degrees(4)).solve()

    assert certificate(known.formula)
    assert certificate(f"0.999*({known.formula})") is None


@pytest.mark.slow
@pytest.mark.parametrize("name", cases(SHARP_DECAYS, "gradient"))
def test_a_sharp_constant_that_is_made_better_is_refuted_and_has_no_certificate(name):
    known = DECAYS[name]
    better = 0.999 * known.constant
    found = prove(known.algorithm, decay=known.formula, constant=better, **known.given)
    assert found.status == "refuted"
    sharp = known.constant * known.value(found.counterexample["parameters"]["N"])
    assert 0.999 * sharp < found.counterexample["attained"] <= sharp

    values = {name: value for name, value in known.given.items() if name != "functions"}
    question = question_given(
        known.algorithm, values, "decay", None, functions=known.given.get("functions")
    )
    proof = decay_proof(question.setting, question.formula(known.formula), DecayShape(1, 0))
    program, exact = (
        Program(proof.statement, Degrees(proof.degree + 1)),
        fmpq(*known.constant.as_integer_ratio()),
    )
    assert program.solve({CONSTANT: exact})
    assert program.solve({CONSTANT: exact * fmpq(999, 1000)}) is None


@pytest.mark.slow
def test_the_exact_check_rejects_a_certificate_that_is_changed_at_all():
    question = question_given("gradient", {"h": 1}, "decay", None, **CONVEX)
    proof, found = decide(question, "1/(4*N + 2)", None, monotonic() + PATIENCE).proved.decay
    functions, weights, tiny = found.functions, found.weights, fmpq(1, 10**30)
    assert proves(proof.statement, found)
    lower = functions | {CONSTANT: functions[CONSTANT] - tiny}
    assert not proves(proof.statement, Certificate(lower, weights))
    for name, own in weights.items():
        for label, ((weight,),) in own.items():
            changed = weights | {name: own | {label: [[weight + tiny]]}}
            assert not proves(proof.statement, Certificate(functions, changed)), (name, label)


@pytest.mark.parametrize(
    ("algorithm", "tuning", "formula"),
    [
        ("nesterov", "quadratic", "1 - 2/sqrt(3*kappa + 1)"),
        ("heavy_ball", "polyak", "(sqrt(kappa) - 1)/(sqrt(kappa) + 1)"),
    ],
)
def test_the_rates_of_table_one_for_quadratics_are_refuted(algorithm, tuning, formula):
    found = prove(algorithm, tuning=tuning, rate=formula)
    assert found.status == "refuted"
    kappa = found.counterexample["parameters"]["kappa"]
    worst = sweep.worst_case(algorithm, tuning=tuning, kappa=kappa)
    lengths = np.linalg.norm(worst.samples["f"].point, axis=1)
    assert (lengths[40] / lengths[0]) ** (1 / 40) > found.counterexample["claimed"] + 0.01


@slow
@pytest.mark.parametrize("steps", [{"h": 1, "beta": "k/(k + 2)"}, {"h": 1.4, "beta": "k/(k + 3)"}])
def test_too_much_momentum_or_too_long_a_step_has_no_proof(steps):
    found = prove("nesterov", decay="1/(N + 2)^2", **CONVEX, **steps)
    assert (found.status, found.constant, found.is_out_of_time) == ("undecided", None, False)
    assert any("history 2" in each for each in found.tried)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "given", "formula", "constant"),
    [
        ("gradient", {"tuning": "optimal"}, "(kappa - 1)/(kappa + 1)", None),
        ("gradient", CONVEX | {"h": 1}, "1/(4*N + 2)", 1),
        ("halpern", {}, "4/(N + 1)^2", 1),
        ("gradient", {"kappa": 10, "h": (0, 2)}, "max(1 - h/10, h - 1)", None),
    ],
)
def test_a_formula_is_guessed_and_proved(algorithm, given, formula, constant):
    found = prove(algorithm, **given)
    assert (found.status, found.formula, found.constant) == ("proved", formula, constant)
    assert found.is_guessed


@slow
def test_a_guess_that_is_not_proved_is_not_shown():
    """The step is 1 for as long as any bound is computed, and in the end the method diverges."""
    found = prove("gradient", h="1 + k/10^12", **CONVEX)
    assert (found.status, found.formula) == ("undecided", None)
    assert "Guess 1 was made from computed bounds." in found.tried
    assert "4*N" not in str(found.tried)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "given", "formula", "scope"),
    [
        ("gradient", {"kappa": 10, "h": "0:1.8"}, "1 - h/10", "h with 0 ≤ h ≤ 1.8"),
        ("proximal_point", {"kappa": 10, "t": (0, inf)}, "1/(1 + t/10)", "t > 0"),
        ("gradient", {"kappa": "1:inf", "h": 1}, "1 - 1/kappa", "kappa ≥ 1"),
        ("gradient", {"m": "0:2", "L": 2, "h": 0.5}, "1 - m/2", "m with 0 < m ≤ 2"),
    ],
)
def test_a_range_has_just_those_ends_that_are_proved(algorithm, given, formula, scope):
    assert prove(algorithm, rate=formula, **given).meaning.startswith(f"For every {scope}, let")


def test_a_range_that_is_a_little_too_long_is_refuted():
    """The formula holds up to h = 20/11, which is 1.81818."""
    found = prove("gradient", kappa=10, h=(0, 1.8183), rate="1 - h/10")
    assert (found.status, found.counterexample["parameters"]["h"]) == ("refuted", 1.8183)


def test_a_rate_in_mean_square_is_refuted_by_a_noise():
    given = {"kappa": 10, "sigma": 1, "h": (0, 0.5)}
    assert prove("sgd", rate="1 - h/10", **given).status == "refuted"
    assert prove("sgd", rate="sqrt((1 - h/10)^2 + h^2/100)", **given).status == "proved"


def test_a_measure_with_no_bound_refutes_every_decay():
    found = prove("gradient", h=1, measure="distance", initial="function_gap", decay="1", **CONVEX)
    assert (found.status, found.counterexample["attained"]) == ("refuted", inf)


def test_an_irrational_constant_is_an_assumption():
    found = prove("gradient", kappa=10, h="1/sqrt(2)", rate=0.93)
    assert found.status == "proved"
    assert found.assumptions == ("sqrt(2) is read as 1.4142135623730951.",)


def test_the_time_limit_ends_the_search():
    found = sweep.prove("fista_convex", decay="1/N^3", time_limit=1e-3)
    assert (found.status, found.is_out_of_time) == ("undecided", True)


MOVING = {"t": [1, 2], "measure": "residual"}


@pytest.mark.parametrize(
    ("algorithm", "given", "message"),
    [
        ("gradient", {"h": 1, "rate": "1", "decay": "1"}, "Keep one"),
        ("gradient", {"h": (0, 1), "kappa": (2, 3)}, "a theorem has one"),
        ("gradient", CONVEX | {"h": (0, 1), "decay": "1/N"}, "only N varies"),
        ("gradient", CONVEX | {"h": 1, "N": 5, "decay": "1/N"}, "leave N out"),
        ("gradient", CONVEX | {"h": 1, "decay": "1/k"}, "Write it in N"),
        ("gradient", CONVEX | {"h": 1, "decay": "0.9^N"}, "no ratio of polynomials"),
        ("gradient", CONVEX | {"h": 1, "decay": "1/(N - 3)^2"}, "divides by zero"),
        ("gradient", CONVEX | {"h": 1, "decay": "2 - N/100"}, "must be positive"),
        ("gradient", CONVEX | {"h": "1/log(k + 3)", "decay": "1"}, "no ratio of polynomials"),
        ("gradient", CONVEX | {"h": 1, "decay": "__import__('os')"}, "neither a finite number"),
        ("gradient", {"h": 1, "rate": "exp(-1/kappa)"}, "no ratio of polynomials"),
        ("gradient", {"h": 1, "rate": "1 - 1/kapa"}, "Did you mean"),
        ("gradient", {"h": 1, "kappa": (0.5, 2), "rate": "1"}, "at least 1"),
        ("gradient", {"h": 1, "rate": "1", "initial": "distance"}, "takes no initial"),
        ("gradient", {"h": 1, "decay": "1/N"}, "lacks kappa"),
        ("proximal_point", {"kappa": 2, "t": (-1, 1), "rate": "9"}, "must be positive"),
        ("proximal_point", {"kappa": 2, "t": "1 - k/100", "decay": "1"}, "must be positive"),
        ("optimized_gradient", {}, "depend on N"),
        ("frank_wolfe", {}, "linear_minimum"),
        ("cyclic_descent", {"h": 1}, "blocks of coordinates"),
        ("incremental_gradient", {"kappa": 2, "h": 0.1, "sigma": 1}, "does not rest"),
        ("douglas_rachford", CONVEX | MOVING, "moves with the schedule of t"),
    ],
)
def test_what_is_not_covered_is_refused(algorithm, given, message):
    with pytest.raises(sweep.InputError, match=message):
        prove(algorithm, **given)


def own(steps, functions=None, states=("x",), **more):
    algorithm = {"states": list(states), "steps": steps, **more}
    return {"algorithm": algorithm, "functions": functions or CONVEX["functions"]}


@pytest.mark.slow
def test_a_parameter_that_is_called_k_does_not_count_steps():
    method = own(["x = x - k*grad(f, x)"])
    assert prove(method, k=1, decay="1/(4*N + 2)").constant == 1
    assert prove(method, k=1, decay="k/(4*N + 2)").constant == 1


def test_an_iterate_that_rests_off_the_minimiser_is_refused():
    """z rests at x* + ∇f(x*), so its distance does not fall, though its deviation does."""
    steps = ["x = prox(f, 1, z)", "z = z + prox(g, 1, 2*x - z) - x"]
    functions = {"f": {"m": 0.5, "L": 1, "sigma": 1}, "g": "convex"}
    with pytest.raises(sweep.InputError, match="iterate does not rest"):
        prove(own(steps, functions, ["z"], iterate="z"), measure="distance", decay="1/N")


def test_a_constant_of_a_class_is_not_taken_for_the_sweeps_from_one_point():
    """L is that of the sweep up to b = 1. Read as 1 beyond, the step would be another."""
    method = own(["x = x - h*grad(f, x)"], {"f": {"m": 0.1, "L": "max(1, b)"}})
    with pytest.raises(sweep.InputError, match="only a part of the range"):
        prove(method, b=(0, 2), h="L", rate="3")
    assert prove(method, b=(1, 2), h="1/L", rate="1 - 0.1/L").status == "proved"


def test_without_curvature_there_is_no_rate():
    assert prove("gradient", h=1, rate=0.99, **CONVEX).status == "refuted"


@pytest.mark.slow
def test_a_range_may_have_no_end_at_all():
    found = prove("gradient", kappa=10, h="-inf:inf", rate="max(abs(1 - h), abs(1 - h/10))")
    assert found.meaning.startswith("For every h, let")


def test_with_L_alone_it_is_m_that_varies():
    found = prove("gradient", L=2, h=0.5, rate="1 - 1/kappa")
    assert found.meaning.startswith("For every m with 0 < m < 2, let")
