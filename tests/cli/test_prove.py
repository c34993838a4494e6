"""The command `prove`: its text, its JSON, its explanations and its proof files."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import sweep
from support import PATIENCE, SWEEP, command, strict_json

CONVEX = {"functions": {"f": "smooth_convex"}}
GRADIENT = "prove", "gradient", "--function", "f=smooth_convex", "h=1"


def test_the_text_states_the_range_the_constant_and_the_start():
    run = command(*GRADIENT, "--decay", "1/(2*N + 1)", "--explain")
    assert run.returncode == 0, run.stderr
    assert "For every N ≥ 1, let the bound be 0.5/(2*N + 1)." in run.stdout
    assert "if the squared distance to the minimiser is at most 1 at the start" in run.stdout
    assert "(k + 1)" in run.stdout.partition("Proof")[2]


def test_a_refuted_claim_has_its_keys_and_exits_with_zero():
    found = strict_json("prove", "gradient", "kappa=10", "h=0:2", "--rate", "1 - h/10")
    assert (found["status"], found["formula"], found["constant"]) == ("refuted", "1 - h/10", None)
    assert found["assumptions"] == []
    h = found["counterexample"]["parameters"]["h"]
    assert found["counterexample"]["attained"] == pytest.approx(h - 1)


def checked(folder):
    line = [sys.executable, "-I", "-S", "check.py", "proof.json"]
    return subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=PATIENCE)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("algorithm", "given"),
    [
        ("gradient", CONVEX | {"h": 1, "decay": "1/(4*N + 2)"}),
        ("gradient", {"kappa": 10, "h": (0, 2), "rate": "max(1 - h/10, h - 1)"}),
        slow("gradient", CONVEX | {"h": [1.5, 2.2], "decay": "1/N"}),
        slow("nesterov_convex", {"decay": "1/(N + 1)^2"}),
        slow("noisy_sgd", {"kappa": 2, "sigma": 1, "h": "2/(k + 2)", "decay": "1/N"}),
        slow("douglas_rachford", {"tuning": "optimal", "rate": "1 - 2/(sqrt(kappa) + 1)"}),
        slow("momentum", {"tuning": "triple", "rate": "1 - 1/sqrt(kappa)"}),
    ],
)
def test_a_saved_proof_passes_its_checker_and_a_better_claim_does_not(algorithm, given):
    folder = sweep.prove(algorithm, save_proof="proof", time_limit=PATIENCE, **given).saved_proof
    assert checked(folder).returncode == 0
    proof = json.loads((folder / "proof.json").read_text())
    proof["claim"]["formula"] = f"0.9*({proof['claim']['formula']})"
    (folder / "proof.json").write_text(json.dumps(proof))
    assert checked(folder).returncode == 1


def test_nothing_is_saved_of_a_claim_that_is_not_proved():
    found = sweep.prove("gradient", h=1, rate="0.5", save_proof="proof")
    assert (found.status, found.saved_proof) == ("refuted", None)
    assert not Path("proof/proof.json").exists()


@pytest.mark.slow
def test_the_latex_compiles():
    if not (shutil.which("pdflatex") or os.getenv("CI")):
        pytest.skip("pdflatex is not installed")
    theorems = [
        sweep.prove("nesterov_convex", decay="1/(N + 1)^2", explain="latex"),
        sweep.prove("gradient", h=1, aggregate="best", decay="1/N", explain="latex", **CONVEX),
        sweep.prove("gradient", kappa=10, h=(0, 2), explain="latex"),
        sweep.prove("sgd", sigma=1, tuning="optimal", explain="latex"),
        sweep.prove("douglas_rachford", tuning="optimal", explain="latex"),
    ]
    body = "\n".join(each.explanation for each in theorems)
    assert body.isascii()
    assert "U22" not in body  # a sign that has no spelling in LaTeX
    Path("paper.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{amsmath}}\\begin{{document}}\n{body}\n\\end{{document}}"
    )
    line = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    run = subprocess.run(line, capture_output=True, text=True, timeout=PATIENCE)
    assert run.returncode == 0, run.stdout[-2000:]


@pytest.mark.slow
def test_ctrl_c_ends_a_search():
    given = "douglas_rachford", "--function", "f=smooth_convex", "t=1", "--measure", "residual"
    line = [*SWEEP, "prove", *given, "--decay", "1/N^3", "--time-limit", str(10 * PATIENCE)]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        assert run.stderr.readline().startswith("note:")  # it has read the method
        run.send_signal(signal.SIGINT)
        output, errors = run.communicate(timeout=PATIENCE)
    assert (run.returncode != 0, output, "Traceback" in errors) == (True, "", False)
