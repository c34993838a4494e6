"""`sweep bound`, and a stored sweep of bounds."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from pytest import approx

import sweep
from support import command, strict_json

CONFIG = {
    "algorithm": "gradient",
    "analysis": "horizon",
    "functions": {"f": "smooth_convex"},
    "schedule": {"h": ["a"]},
    "axes": {"a": [0.5, 1], "N": [1, 2, 4, 8]},
}


@pytest.fixture(scope="module")
def finished(client, tmp_path_factory):
    return sweep.run(CONFIG, store=tmp_path_factory.mktemp("bounds") / "s.zarr", client=client)


def test_bound_takes_a_class_and_a_list_of_steps():
    options = "--function", 'f={class="smooth_convex", L=2}', "--explain"
    found = strict_json("bound", "gradient", "N=2", "h=[0.707107, 0.938384]", *options)
    assert found["bound"] == approx(2 * 0.0659461, rel=1e-5)
    assert found["schedule"] == {"h": [0.707107, 0.938384]}
    assert len(found["certificate"]["facts"]) == len(found["certificate"]["weights"])
    assert found["explanation"].count(" for interpolation of f at ") >= 3  # one for each sample


def test_bound_reads_the_goal_of_a_config_and_prints_a_bound_rounded_up():
    Path("c.toml").write_text(
        'algorithm = "gradient"\nmeasure = "gradient_norm"\nfunctions = { f = "smooth_convex" }\n'
        '[schedule]\nh = "k"\n'
    )
    run = command("bound", "c.toml", "N=2", "h=1")
    assert "certified  0.1111112" in run.stdout
    assert "squared norm of the gradient" in run.stdout
    refused = command("bound", "c.toml", "N=1000")
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)


def test_a_sweep_stores_each_closed_form_and_has_no_kappa(finished):
    data = xr.open_zarr(finished.store).load()
    excess = data.bound * (4 * data.N * data.a + 2) - 1
    assert 0 <= excess.min() <= excess.max() <= 1e-6
    assert "kappa" not in data.coords
    assert finished.best.a.values.tolist() == [1] * 4
    assert sweep.verify(finished.store, progress=False).checked == 8


def test_its_figure_has_a_curve_against_N_with_its_slope_for_each_value(finished):
    (axes,) = sweep.plot(finished.store).axes
    assert (axes.get_xscale(), axes.get_yscale(), axes.get_xlabel()) == ("log", "log", "N")
    slopes = [np.log2((8 * a + 1) / (16 * a + 1)) for a in (0.5, 1)]
    expected = [f"a = {a:g}: slope −{-s:.2f}" for a, s in zip((0.5, 1), slopes, strict=True)]
    assert [text.get_text() for text in axes.get_legend().get_texts()] == expected


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"bound": 0.05, "bound_lower": 0}, "does not prove its bound"),
        ({"certificates/weights": 1}, "does not prove its bound"),
        ({"certificates/facts": 0.5}, "does not prove its bound"),
        ({"status": 2, "bound": np.nan}, "not shown to be unbounded"),
    ],
)
def test_verify_finds_the_cell_that_was_changed(finished, changes, reason):
    store = shutil.copytree(finished.store, Path("copy.zarr"))
    for name, value in changes.items():
        zarr.open_array(store / name, mode="r+")[1, 2] = value
    (failure,) = sweep.verify(store, progress=False).failures
    assert failure.parameters == {"a": 1, "N": 4}
    assert reason in failure.reason


def test_verify_rechecks_that_a_cell_is_unbounded(client):
    run = sweep.run(CONFIG | {"initial": "none"}, client=client, progress=False)
    checked = sweep.verify(run.store, progress=False)
    assert (run.counts["unbounded"], checked.checked, checked.ok) == (8, 8, True)
