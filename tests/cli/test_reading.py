import csv
import json

import pytest
import xarray as xr
import zarr

import paper
from support import command, strict_json


def test_query_gives_the_nearest_cell_and_says_that_it_moved(small_run):
    point = "kappa=10", "h=1.03", "β=0.5"
    run = command("query", small_run.store, *point)
    assert run.stdout.splitlines()[1].split()[:4] == ["10", "1", "0.5", "certified"]
    assert run.stderr == "note: h = 1.03 is not on the grid. The nearest value is 1.\n"
    document = strict_json("query", small_run.store, *point, "--certificates")
    (cell,) = document.pop("cells")
    assert document == {"on_grid": False, "pending": 0}
    assert list(cell) == [
        "parameters",
        "status",
        "rho",
        "rho_lower",
        "rho_quadratic",
        "certificate",
    ]
    assert paper.proves("nesterov", cell["parameters"], cell["rho"], cell["certificate"])


def test_query_prints_csv_and_says_how_much_is_pending(unfinished):
    run = command("query", unfinished, "--best", "--csv")
    rates = [float(row["rho"]) for row in csv.DictReader(run.stdout.splitlines())]
    assert rates == xr.open_zarr(unfinished).rho.min(["h", "beta"]).values.tolist()
    assert "143 of the 462 cells" in run.stderr


def test_verify_names_what_fails_and_exits_with_1(store):
    assert strict_json("verify", store, "--sample", 5)["checked"] == 5
    zarr.open_array(store / "rho", mode="r+")[1, 10, 5] -= 1e-3
    (store / "status/c/0/0/0").unlink()
    run = command("verify", store)
    assert run.returncode == 1
    assert "failed: kappa = 10, h = 1, beta = 0.5" in run.stdout
    assert "missing: status/c/0/0/0" in run.stdout


def test_simulate_prints_strict_json_even_when_the_runs_blow_up():
    document = strict_json("simulate", "gradient", "kappa=10", "h=1000", "--steps", 50)
    assert [run["problem"] for run in document["runs"]] == ["quadratic", "piecewise", "logistic"]
    assert (document["status"], document["runs"][0]["error"][-1]) == ("diverges", None)


@pytest.mark.parametrize(
    "words", [["query"], ["verify"], ["plot", "-o", "a.png"], ["report", "-o", "a.html"]]
)
def test_what_is_no_store_of_ours_is_refused(words, store, tmp_path):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["format_version"] += 1
    (store / "zarr.json").write_text(json.dumps(root))
    for path, message in (tmp_path, "is not a ratesweep store"), (store, "Upgrade ratesweep"):
        run = command(*words, path)
        assert (run.returncode, run.stdout, len(run.stderr.splitlines())) == (2, "", 1)
        assert message in run.stderr


@pytest.mark.parametrize("words", [["gamma=1"], ["--below", 0.1, "--json"], ["--json", "--csv"]])
def test_a_refused_query_prints_no_result(words, small_run):
    run = command("query", small_run.store, *words)
    assert (run.returncode, run.stdout, len(run.stderr.splitlines())) == (2, "", 1)
