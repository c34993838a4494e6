"""Our proofs pass the stand-alone checker, and no false one does."""

import json
from copy import deepcopy
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from interpreter import Interpreter, Kinked
from random_bounds import Draw
from random_methods import Method, generator

import sweep
from support import ROOT, point_of, proof_of, theorem_of
from sweep.analyses import registry
from sweep.analyses.derivations.records import Wishes
from sweep.analyses.protocol import Point
from sweep.plan import proof_files
from sweep.plan.planner import make_plan
from sweep.plan.points import points_given

EXAMPLES = sorted([*ROOT.glob("configs/*.toml"), *ROOT.glob("configs/pepit/*.toml")])
WITH_MAPS = {"admm_matrix", "chambolle_pock", "least_squares", "gradient_composed"}
QUICK = {"sgd", "admm", "gauss_seidel", "nesterov_true", "sgd_noise", "frank_wolfe", "saga"}
QUICK |= {"heavy_ball_convex", "sgd_averaged", "gradient_quadratics", "greedy_descent"}


def assert_passes(point, context=None):
    text = proof_files.proof_text(point)
    assert proof_files.verdict(point.derivation.kind, text)[1] is None, context
    claim = json.loads(text)["claim"]
    assert (
        point.proved is None or float(Fraction(claim.get("rho") or claim["bound"])) == point.proved
    )


def test_nine_examples_in_ten_are_covered():
    assert len(WITH_MAPS) <= len(EXAMPLES) / 10


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * (path.stem not in QUICK))
        for path in EXAMPLES
    ],
)
def test_sampled_cells_of_an_example_pass(path):
    plan, passed = make_plan(path, "unused.zarr"), 0
    assert bool(proof_files.not_covered(plan.request)) == (path.stem in WITH_MAPS)
    cells = np.random.default_rng(0).integers(np.prod(plan.grid.shape, dtype=int), size=60)
    for cell in () if path.stem in WITH_MAPS else dict.fromkeys(cells):
        axes = plan.grid.axes_at(np.array([cell]))
        point = Point(plan.request, plan.quantity, axes, {}, Wishes(is_tidy=False))
        if passed < 2 and axes.get("N", 1) <= 20 and point.proved is not None:
            assert_passes(point, axes)
            passed += 1
    assert passed or path.stem in WITH_MAPS


def bounds_of(seed):
    analysis = ("horizon", "horizon", "sublinear", "noise_floor")[seed % 4]
    question = Draw(seed, analysis).question()
    options = {k: v for k, v in question.options.items() if k != "analysis"}
    return [point_of(question.config, question.point, analysis, **options)]


def rates_of(seed):
    rng = generator(seed)
    spelling = (Method.searching if seed % 8 == 7 else Method.random)(rng).spelt(rng)
    return points_given(spelling.config, spelling.point, registry.for_rate("all"), history=0)


@pytest.mark.parametrize(
    ("points_of", "seeds"),
    [
        (bounds_of, range(16)),
        (rates_of, range(8)),
        pytest.param(bounds_of, range(16, 64), marks=pytest.mark.slow),
        pytest.param(rates_of, range(8, 32), marks=pytest.mark.slow),
    ],
)
def test_the_random_methods_of_the_property_tests_pass(points_of, seeds):
    passed = 0
    for seed in seeds:
        try:
            points = points_of(seed)
        except sweep.InputError:
            continue
        for point in (each for each in points if each.proved is not None):
            assert_passes(replace(point, wishes=Wishes(is_tidy=seed % 10 == 0)), seed)
            passed += 1
    assert passed > len(seeds) / 3


def table(steps, states="x", functions=None, **more):
    algorithm = {"states": states.split(), "steps": steps.split("; "), **more}
    return {"algorithm": algorithm, "functions": functions or {}}


DESCENT = "x = x - h*grad(f, x)"
PROJECTED = table("x = project(C, x - h*grad(f, x))", functions={"C": "indicator"})
RELAXED = "y = prox(f, t, z); w = project(C, 2*y - z); z = z + w - y"
TEN = {"kappa": 10, "h": 1}
SPECIAL = {
    "kappa is 1": ("nesterov", {"kappa": 1, "h": 0.5, "beta": 0.1}),
    "own units": ("nesterov", {"m": 300, "L": 7000, "h": "1/L", "beta": 0.4}),
    "own constants": (table("x = x - grad(f, x)/L", functions={"f": {"m": 2, "L": 6}}), {}),
    "a large kappa": ("gradient", {"kappa": 1e5, "h": 1}),
    "no momentum": ("nesterov", TEN | {"beta": 0}),
    "no noise": ("sgd", TEN | {"sigma": 0}),
    "a period": ("gradient", {"kappa": 10, "h": [1.4, "2*L + 0.6"]}),
    "a period of projections": (PROJECTED, {"kappa": 10, "h": [1, 1.5, 2]}),
    "a period with noise": ("sgd", {"kappa": 4, "h": [0.5, 1], "sigma": 0.5}),
    "a root": (table("x = x - h^0.5*grad(f, x)/exp(h/10)/kappa^-0.5/pi"), {"kappa": 3, "h": 2}),
    "a splitting": (table(RELAXED, "z", {"C": "indicator"}), {"kappa": 10, "t": 3}),
    "a stored call": (table("x, p = x - h*grad(f, x) + grad(f, p)/4, x", "x p"), TEN),
    "a spare state": (
        table("y = x - h*grad(f, x); x, p = y + (x - p)/9, 2*y - p + p - y", "x p"),
        TEN,
    ),
    "many minimisers": (table(DESCENT, functions={"f": "polyak_lojasiewicz"}), TEN),
    "their momentum": (
        table("y = x + (x - p)/9; p, x = x, y - h*grad(f, y)", "p x", {"f": "polyak_lojasiewicz"}),
        {"kappa": 2, "h": 0.5},
    ),
    "a gap": (table(DESCENT, measure="function_gap"), TEN),
    "a gap of a sum": (
        table(
            "x = prox(g, h, x - h*grad(f, x))", functions={"g": "convex"}, measure="function_gap"
        ),
        TEN,
    ),
    "a residual": (table(DESCENT, measure="residual"), TEN),
    "an expression": (table("g = grad(f, x); x = x - h*g", measure="f(x - g) + inner(g, x)"), TEN),
    "quadratics": (table(DESCENT, functions={"f": "quadratic"}), TEN),
    "a matrix": (
        table(
            "g = grad(f, x); e = disturbance(); x = x - h*(g + e)",
            constraints=[
                "semidefinite([[square(g)/9, inner(e, g)], [inner(e, g), square(g)]])",
                "square(e) <= square(g)/4",
            ],
        ),
        TEN,
    ),
    "signs": (table("Λ ← ∇(f, X); x −= β×Λ÷2", "x"), {"κ": 10, "β": 2}),
    "a true rate with a prox": ("proximal_point", {"kappa": 10, "t": 2}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SPECIAL)
def test_a_special_rate_passes(name):
    points = points_given(*SPECIAL[name], registry.for_rate("all"))
    assert any(point.proved for point in points)
    for point in (each for each in points if each.proved):
        assert_passes(replace(point, wishes=Wishes(is_tidy=False)), point.request.analysis.name)


# Changes to a proof, each against a real run of the changed file.

RUNS, STEEP = 400, 1e9
MOMENTUM = "y = x + b*(x - p); p, x = x, y - h*grad(f, y)"
CONVEX = {"f": {"class": "smooth_convex", "L": 1}}
STRONG = {"f": {"class": "smooth_strongly_convex", "m": 0.25, "L": 1}}
PROXIMAL = table("x = prox(r, h, x - h*grad(f, x))", functions=STRONG | {"r": "convex"})
ORIGINALS = [
    (table(DESCENT, functions=CONVEX), {"N": 3, "h": 1}, "horizon"),
    (table(MOMENTUM, "p x", STRONG, measure="distance"), {"N": 3, "h": 1, "b": 0.25}, "horizon"),
    (PROXIMAL | {"measure": "distance"}, {"N": 2, "h": 1}, "horizon"),
    (table(DESCENT, functions=CONVEX), {"h": 1}, "sublinear"),
    (table(DESCENT, functions=STRONG), {"h": 1.25}, "fazlyab"),
    (table(MOMENTUM, "p x", STRONG), {"h": 1, "b": 0.25}, "interpolation"),
    (PROXIMAL, {"h": 1}, "interpolation"),
    (table(DESCENT, functions=STRONG), {"h": 1}, "two_sided"),
]


def is_beaten(proof, rng):
    """By a run on a shifted and tilted problem. It reads nothing but the file."""
    method, claim = proof["method"]["algorithm"], proof["claim"]
    numbers = {name: float(Fraction(text)) for name, text in proof["parameters"].items()}
    centre, tilt = rng.normal(size=(2, RUNS, 1)) * 5
    classes, functions = proof["method"]["functions"], {}
    for (name, each), sign in zip(classes.items(), (1, -1), strict=False):
        m, L = (float(Fraction(each.get(key, most))) for key, most in (("m", 0), ("L", STEEP)))
        curvatures = rng.choice([m, L, *(m + (L - m) * rng.random(6) ** 2)], (2, RUNS, 1))
        functions[name] = Kinked(*curvatures, centre, sign * tilt * (len(classes) > 1))
    machine, x0 = Interpreter(method, numbers, functions), centre + rng.choice([-1, 1], (RUNS, 1))
    states = dict.fromkeys(method["states"], x0)
    for name, text in method.get("start", {}).items():
        states[name] = Interpreter({"steps": [f"x = {text}"]}, numbers, functions).step(
            {"x": states["x"]}
        )["x"]

    def measure(x):
        slope = sum(each.grad(x) for each in functions.values())
        return {
            "distance": (x - centre) ** 2,
            "function_gap": slope * (x - centre) / 2,
            "gradient_norm": slope**2,
        }[method.get("measure", "distance")]

    first, values = (states["x"] - centre) ** 2, [measure(states["x"])]
    for _ in range(int(numbers.get("N", 25))):
        states = machine.step(states)
        values.append(measure(states["x"]))
    if "rho" in claim:
        rho, constant = (float(Fraction(claim[key])) for key in ("rho", "constant"))
        allowed = (constant * rho ** np.arange(len(values)))[:, None, None] ** 2
        return (np.array(values) > allowed * first * (1 + 1e-6) + 1e-20).any()
    reached = values[-1] if claim["kind"] == "horizon" else sum(values[1:])
    return ((reached > float(Fraction(claim["bound"])) * (1 + 1e-6)) & (first <= 1 + 1e-9)).any()


def scaled(entries, key, factor):
    entries[key] = str(Fraction(entries[key]) * factor)


def change_claim(proof, rng):
    key = rng.choice([k for k in ("bound", "rho", "constant") if k in proof["claim"]])
    scaled(proof["claim"], key, Fraction(int(rng.choice([1, 50, 90, 99])), 100))


def change_step(proof, rng):
    steps = proof["method"]["algorithm"]["steps"]
    steps[-1] = steps[-1].replace("h*grad", f"{rng.choice([0.2, 0.9, 1.9, 2.5])}*h*grad")


def change_class(proof, rng):
    own = proof["method"]["functions"]["f"]
    proof["method"]["functions"]["f"] = {"class": "smooth_convex", "L": own["L"]}


def change_constant(proof, rng):
    own = proof["method"]["functions"]["f"]
    key = rng.choice([key for key in ("m", "L") if key in own])
    scaled(own, key, Fraction(int(rng.choice([11, 25])), 10) ** (1 if key == "L" else -1))


def change_parameter(proof, rng):
    key = rng.choice(list(proof["parameters"]))
    scaled(proof["parameters"], key, Fraction(1, 3) if proof["parameters"][key] == "3" else 2)


def change_start(proof, rng):
    state = rng.choice(proof["method"]["algorithm"]["states"])
    proof["method"]["algorithm"]["start"] = {state: f"x + {rng.choice([2, 9, 30])}*grad(f, x)"}


def change_measure(proof, rng):
    proof["method"]["algorithm"]["measure"] = rng.choice(
        ["distance", "gradient_norm", "function_gap"]
    )


CHANGES = change_claim, change_step, change_class, change_constant, change_parameter
CHANGES += change_start, change_measure


@pytest.fixture(scope="module")
def proofs():
    return [proof_of(point_of(*each)) for each in ORIGINALS]


def test_no_run_beats_the_proofs_as_they_are(proofs):
    assert all(map(theorem_of, proofs))
    assert not any(is_beaten(each, np.random.default_rng(0)) for each in proofs)


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_claim_that_a_run_beats_is_rejected(change, proofs):
    beaten = 0
    for seed in range(80):
        proof, rng = deepcopy(proofs[seed % len(proofs)]), np.random.default_rng(seed)
        change(proof, rng)
        if is_beaten(proof, rng):
            assert theorem_of(proof) is None, proof
            beaten += 1
    assert beaten >= 5


def test_a_weight_with_the_wrong_sign_is_rejected(proofs):
    changed = 0
    for original in proofs[:-1]:
        for name, inequality in original["certificate"]["inequalities"].items():
            for label in inequality["facts"]:
                proof = deepcopy(original)
                scaled(proof["certificate"]["inequalities"][name]["facts"], label, -1)
                assert theorem_of(proof) is None, label
                changed += 1
    assert changed > 50
