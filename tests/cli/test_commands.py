import re
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

import paper
import sweep
from support import SMALL, command, strict_json
from sweep.language.methods.catalogue import METHODS


@pytest.mark.slow
def test_run_ends_with_counts_best_cells_and_the_figure(small, small_run):
    run = command("run", small)
    assert run.returncode == 0
    assert re.search(rf"certified +{small_run.counts['certified']} ", run.stdout)
    assert re.search(r"\n +10 +1\.2 +0\.4 +0\.81", run.stdout)
    assert Path(run.stdout.split()[-1]) == Path("results/small.png").absolute()
    assert Path("results/small.png").exists()
    *_, progress, note = run.stderr.splitlines()
    assert re.fullmatch(r"100% of 462 cells, [\d,]+ cells/s, 0:00:00 left", progress)
    assert note.startswith("note: the best cell is on the edge of the box for 1 of the 2 values")
    assert "\x1b" not in run.stderr

    again = strict_json("run", small)
    assert again == strict_json("info", "results/small.zarr") | {
        "computed_cells": 0,
        "computed_tiles": 0,
        "comparison": None,
        "figure": run.stdout.split()[-1],
    }
    assert again["best"][1] == {
        "kappa": 10,
        "parameters": approx({"kappa": 10, "h": 1.2, "beta": 0.4}),
        "rho": small_run.best.rho.values[1],
    }


@pytest.mark.slow
def test_a_dry_run_prints_cells_tiles_and_size(small):
    assert re.match(
        r"cells +462 .*\ntiles +6 .*\nsize +at most \d+ kB",
        command("run", small, "--dry-run").stdout,
    )
    assert strict_json("run", small, "--dry-run")["tile"] == {"kappa": 1, "h": 8, "beta": 11}


def test_info_shows_axes_progress_and_provenance(small_run):
    text = command("info", small_run.store).stdout
    for fact in ("21 points from 0 to 2", "462 of 462 cells", "diverges", sweep.__version__):
        assert fact in text


def test_rate_prints_a_certificate_that_the_paper_accepts():
    document = strict_json("rate", "Heavy-Ball", "κ=3", "h=1/2", "β=0.4")
    result, tight = document["results"]
    assert tight["rho"] < result["rho"]
    assert document["algorithm"] == "heavy_ball"
    assert document["parameters"] == {"kappa": 3, "h": 0.5, "beta": 0.4}
    assert list(result)[:6] == [
        "analysis",
        "status",
        "rho",
        "rho_lower",
        "rho_quadratic",
        "certificate",
    ]
    assert paper.proves("heavy_ball", document["parameters"], result["rho"], result["certificate"])


def test_no_rate_is_null_and_not_an_error():
    for result in strict_json("rate", "nesterov", "kappa=10", "h=1e300", "beta=1e300")["results"]:
        assert (result["status"], result["rho"], result["certificate"]) == ("diverges", None, None)
    assert (
        "proves no rate" in command("rate", "heavy_ball", "kappa=100", "--tuning", "polyak").stdout
    )


def test_algorithms_lists_rules_parameters_and_tunings():
    assert "tuning optimal   h = 2/(m + L)" in command("algorithms").stdout
    names = [method["name"] for method in strict_json("algorithms")["algorithms"]]
    assert names[:4] == ["gradient", "heavy_ball", "nesterov", "momentum"]
    assert names == list(METHODS)
    assert len(names) >= 12


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run bad.toml", 'bad.toml: [axes] has "betta"'),
        ("run small.toml --store small.toml/s.zarr", "cannot write"),
        ("info .", "not a ratesweep store"),
        ("info absent.zarr", "does not exist"),
        ("rate nestrov kappa=10", 'Did you mean "nesterov"'),
        ("rate gradient kappa=10", "lacks h"),
        ("rate gradient kappa=10 h", "NAME=VALUE"),
        ("rate gradient kappa=10 h=1 h=2", "twice"),
        ("rate gradient kappa=nan h=1", "nan"),
        ("rate gradient kappa=10 h=9**9**9", "not finite"),
        ("rate gradient kappa=10 L=2 h=1", "either kappa, or both m and L"),
        ("rate gradient m=2 L=1 h=1", "at least 1"),
        ("rate gradient m=-1 L=-2 h=1", "positive"),
        ("rate gradient kappa=10 h=1 --solver mosek", "Choose native"),
    ],
)
def test_bad_input_gets_one_line_and_status_two_and_writes_nothing(arguments, message, small):
    Path("bad.toml").write_text(SMALL.replace("beta", "betta"))
    run = command(*arguments.split())
    assert (run.returncode, run.stdout) == (2, "")
    (line,) = run.stderr.splitlines()
    assert line.startswith("error: ")
    assert message in line
    assert sorted(path.name for path in Path().iterdir()) == ["bad.toml", "small.toml"]


def test_the_command_loads_nothing_heavy_until_it_is_needed():
    script = "import sys, sweep.cli.commands; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "click" in loaded.split()
    assert not {"numpy", "sympy", "dask", "pydantic"} & set(loaded.split())
