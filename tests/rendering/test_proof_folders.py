"""`--save-proof` and the options that shape a proof, as a user meets them."""

import json
import re
import subprocess
import sys
from fractions import Fraction
from math import ceil, log
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import sweep
from support import PATIENCE, ROOT, command, config, span, strict_json
from sweep.analyses.horizon import labelling

CONVEX = {"f": "smooth_convex"}


def checked(folder):
    line = [sys.executable, "-I", "-S", "check.py", "proof.json"]
    return subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=PATIENCE)


def proof_in(folder):
    return json.loads(Path(folder, "proof.json").read_text("utf-8"))


def claimed(folder, key):
    return float(Fraction(proof_in(folder)["claim"][key]))


def test_the_command_saves_the_sharpest_proof_and_it_stands_alone():
    found = strict_json("rate", "nesterov", "kappa=10", "--tuning=standard", "--save-proof=proof")
    assert sorted(each.name for each in Path(found["saved_proof"]).iterdir()) == [
        "check.py",
        "proof.json",
        "theorem.tex",
    ]
    assert claimed("proof", "rho") == min(each["rho"] for each in found["results"])
    assert claimed("proof", "constant") == found["results"][1]["constant"]
    assert r"\begin{theorem}" in Path("proof/theorem.tex").read_text()
    run = checked("proof")
    assert (run.returncode, run.stderr) == (0, "")
    assert "y - h * grad(f, y)" in run.stdout


def test_the_method_of_a_proof_is_a_config():
    found = sweep.bound("fista_convex", N=2, measure="residual", h=1, beta=0.1, save_proof="proof")
    again = sweep.bound(proof_in("proof")["method"], N=2, h=1, beta=0.1)
    assert claimed("proof", "bound") == found.bound == approx(again.bound, rel=1e-6)
    assert proof_in("proof")["parameters"]["beta"] == "0.1"


def test_a_method_in_python_is_saved_as_text():
    @sweep.algorithm(states=("x",), measure=lambda x: 2 * sweep.square(x))
    def mine(x, *, h):
        g, e = sweep.noisy_grad(sweep.f, x, 0.1), sweep.disturbance()
        sweep.require(sweep.square(e) <= sweep.square(sweep.grad(sweep.f, x)) / 100)
        return x - h * (g + e)

    assert sweep.rate(mine, kappa=4, h=0.5, save_proof="rate").saved_proof
    assert sweep.bound(mine, kappa=4, h=0.5, N=2, save_proof="bound").saved_proof
    assert checked("rate").returncode == checked("bound").returncode == 0


def test_a_method_that_diverges_has_the_lower_end_alone():
    found = sweep.rate("heavy_ball", kappa=25, tuning="polyak", analysis="all", save_proof="proof")
    assert claimed("proof", "rho_attained") == found.rho_attained > 1
    assert "rho" not in proof_in("proof")["claim"]
    assert checked("proof").returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("analysis", ["fazlyab", "interpolation"])
def test_the_gradient_method_has_the_constant_1(analysis):
    found = sweep.rate("gradient", kappa=10, h=1, analysis=analysis, accuracy=1e-6)
    assert (found.constant, found.steps) == (1, ceil(log(1e-6) / log(0.9)))


@pytest.mark.slow
@pytest.mark.parametrize("analysis", ["interpolation", "two_sided"])
def test_triple_momentum_reaches_the_accuracy_in_the_steps_that_are_proved(analysis):
    point = {"kappa": 1000, "tuning": "triple", "analysis": analysis}
    found, best = (
        sweep.rate("momentum", accuracy=1e-6, **point),
        sweep.rate("momentum", explain=True, **point),
    )
    h, beta, gamma = (found.parameters[name] for name in ("h", "beta", "gamma"))
    slopes = np.geomspace(1e-3, 1, 200)
    previous = x = np.ones_like(slopes)
    for k in range(found.steps):
        assert abs(x).max() <= found.constant * found.rho**k
        previous, x = x, x + beta * (x - previous) - h * slopes * (x + gamma * (x - previous))
    assert abs(x).max() <= 1e-6
    assert 452 <= found.steps <= ceil(log(1e-6 / best.constant) / log(best.rho))
    assert found.constant < best.constant / 10


def test_with_three_digits_the_gradient_method_has_its_textbook_bound():
    found = sweep.bound("gradient", functions=CONVEX, N=3, h=1, digits=3, save_proof="proof")
    assert proof_in("proof")["claim"]["bound"] == "1/14"  # Drori and Teboulle
    assert Fraction(repr(found.bound)) >= Fraction(1, 14) == approx(found.bound)
    assert found.certificate["inequalities"] == proof_in("proof")["certificate"]["inequalities"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ask", "algorithm", "point"),
    [
        (sweep.rate, "nesterov", {"kappa": 10, "h": 1, "beta": 0.5}),
        (sweep.rate, "heavy_ball", {"kappa": 10, "h": 2, "beta": 0.3, "analysis": "two_sided"}),
        (sweep.bound, "heavy_ball", {"kappa": 10, "h": 1, "beta": 0.5, "N": 3}),
        (sweep.bound, "noisy_sgd", {"kappa": 10, "h": 1, "sigma": 1, "analysis": "noise_floor"}),
    ],
)
def test_three_digits_cost_little_and_give_short_numbers(ask, algorithm, point):
    key = "rho" if ask is sweep.rate else "bound"
    exact, short = (
        getattr(ask(algorithm, **point, **more), key)
        for more in ({}, {"digits": 3, "save_proof": "proof"})
    )
    assert exact < short == claimed("proof", key) < exact * 1.01
    assert float(f"{short:.3g}") == short
    parts = proof_in("proof")["certificate"]
    numbers = re.findall(
        r'"-?([\d./]+)"', json.dumps(parts.get("inequalities") or parts["weights"])
    )
    # A weight that cancels a value has the six digits of ρ², and those of its own factor.
    assert 0 < max(len(each.replace(".", "").strip("0")) for each in numbers) <= 6 + 5


@pytest.mark.slow
def test_a_rounded_rate_is_printed_as_it_was_proved():
    assert "0.9010000" in command("rate", "gradient", "kappa=10", "h=1", "--digits=3").stdout


@pytest.mark.slow
def test_a_parameter_keeps_a_name_that_an_option_has_too():
    steps = ["x = x - accuracy*digits*grad(f, x)"]
    method = {"algorithm": {"states": ["x"], "steps": steps}}
    found = sweep.rate(method, kappa=10, accuracy=0.5, digits=2)
    assert (found.rho, found.steps) == (approx(0.9, abs=2e-6), None)
    assert sweep.rate(method, kappa=10, ACCURACY=0.5, digits=2, accuracy=0.5).steps == 7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"digits": 0}, "from 1 to 12"),
        ({"digits": 2.5}, "from 1 to 12"),
        ({"accuracy": 1}, "between 0 and 1"),
        ({"accuracy": "small"}, "between 0 and 1"),
        ({"save_proof": ""}, "Give a folder's name"),
        ({"save_proof": True}, "Give a folder's name"),
        ({"save_proof": "s3://bucket/proof"}, "URL"),
        ({"save_proof": "mine/check.py"}, "is a file"),
        ({"save_proof": "mine"}, "no part of a saved proof"),
    ],
)
def test_a_bad_option_is_refused_and_nothing_is_lost(options, message):
    Path("mine").mkdir()
    Path("mine/check.py").write_text("mine")
    with pytest.raises(sweep.InputError, match=message):
        sweep.rate("gradient", kappa=10, h=1, **options)
    assert Path("mine/check.py").read_text() == "mine"


@pytest.mark.slow
def test_a_proof_replaces_an_earlier_one_and_no_result_leaves_it(caplog):
    for h in (1, 0.5, 3):
        found = sweep.rate("gradient", kappa=10, h=h, save_proof="proof")
    assert (found.saved_proof, proof_in("proof")["parameters"]["h"]) == (None, "0.5")
    assert "no proof is saved" in caplog.text
    assert "still holds an earlier one" in caplog.text


def test_a_linear_map_is_refused_but_explained():
    point = {"N": 1, "tau": 1, "sigma": 0.5}
    with pytest.raises(sweep.InputError, match="linear map, which proof files do not cover"):
        sweep.bound("chambolle_pock", save_proof="proof", **point)
    assert not Path("proof").exists()
    assert "norm of K" in sweep.bound("chambolle_pock", explain=True, **point).explanation


def test_a_proof_that_the_checker_rejects_is_not_saved(monkeypatch):
    monkeypatch.setattr(labelling.Labelling, "_sample", lambda *_: "x*")
    with pytest.raises(sweep.SweepError, match="checker rejects"):
        sweep.bound("gradient", functions=CONVEX, N=1, h=1, save_proof="proof")
    assert not Path("proof").exists()


@pytest.mark.slow
def test_verify_runs_the_installed_checker_and_not_the_folders():
    sweep.bound("gradient", functions=CONVEX, N=1, h=1, save_proof="proof")
    Path("proof/check.py").write_text("open('ran', 'w')")
    run = command("verify", "proof")
    assert (run.returncode, "M_1 <= 0.1666" in run.stdout) == (0, True)
    proof = proof_in("proof")
    proof["claim"]["bound"] = "0.16"
    Path("proof/proof.json").write_text(json.dumps(proof), "utf-16")
    run = command("verify", "proof")
    assert (run.returncode, "inequality" in run.stdout) == (1, True)
    assert not sweep.verify("proof/proof.json")
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    "sample", sorted(ROOT.glob("tests/proof_files/format*/*.json")), ids=lambda p: p.stem
)
def test_a_released_proof_still_passes(sample):
    assert "THEOREM" in sweep.verify(sample).theorem


@pytest.mark.slow
def test_a_design_saves_a_proof_for_each_kappa(caplog):
    found = sweep.design("gradient", kappa=[2, 10], h=(0, 2), save_proof="proofs")
    assert "rho_bound" in caplog.text  # which they leave out
    for design in found:
        assert design.saved_proof == Path(f"proofs/kappa={design.parameters['kappa']:g}").absolute()
        assert claimed(design.saved_proof, "rho") == design.rho
        assert checked(design.saved_proof).returncode == 0


def test_a_designed_schedule_has_a_proof():
    options = {"functions": CONVEX, "N": 2, "h": (0, 4), "per_step": "h", "gap": 1e-2}
    found = sweep.design("gradient", analysis="horizon", save_proof="proof", **options)
    steps = [float(Fraction(each)) for each in proof_in("proof")["parameters"]["h"]]
    assert (claimed("proof", "bound"), tuple(steps)) == (found.bound, found.schedule["h"])


@pytest.mark.slow
def test_a_query_of_one_cell_saves_its_proof(store):
    best = sweep.query(store, kappa=10, best=True, save_proof="best")
    assert claimed("best", "rho") == best.rho.item()
    assert (
        command("query", store, "kappa=10", "h=1", "beta=0.5", "--save-proof=one").returncode == 0
    )
    assert checked("one").returncode == 0
    with pytest.raises(sweep.InputError, match="one cell"):
        sweep.query(store, kappa=10, save_proof="many")


@pytest.mark.slow
def test_verify_asks_the_checker_of_a_few_cells_and_says_so(store):
    assert sweep.verify(store, sample=10, progress=False).checked_apart == 3
    assert "stand-alone checker passed 3" in command("verify", store, "--sample=10").stdout


def test_verify_finds_a_fault_that_our_own_check_shares(monkeypatch, client):
    swept = config(
        algorithm="gradient", analysis="horizon", axes={"kappa": 10, "N": 1, "h": span(0.5, 1, 2)}
    )
    run = sweep.run(swept, store="bounds.zarr", client=client)
    wider = {"class": "smooth_convex", "L": "2"}
    monkeypatch.setattr("sweep.plan.proof_files._with_lists", lambda _: wider)
    found = sweep.verify(run.store, progress=False)
    assert (found.ok, len(found.failures)) == (False, 2)
    assert "stand-alone checker" in found.failures[0].reason


def test_verify_says_what_the_checker_does_not_cover(client):
    axes = {"N": 1, "tau": 1, "sigma": 0.5}
    run = sweep.run(
        config(algorithm="chambolle_pock", analysis="horizon", axes=axes),
        store="maps.zarr",
        client=client,
    )
    printed = command("verify", run.store)
    assert (printed.returncode, "linear map" in printed.stdout) == (0, True)
