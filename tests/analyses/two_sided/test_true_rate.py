"""A store of true rates: its proofs, its pictures and its designs."""

import shutil

import numpy as np
import pytest
import xarray as xr
import zarr
from pytest import approx

import sweep
from support import config, contents, span

AXES = {"kappa": 10, "h": span(0, 4, 11), "beta": span(0, 0.9, 7)}
BY_SPIRALS, BY_QUADRATIC = {"h": 2, "beta": 0.3}, {"h": 0.8, "beta": 0.15}
TRAPPED, EXPLODING = {"h": 2.4, "beta": 0.75}, {"h": 3.6, "beta": 0.15}


def swept(analysis, client, path, **changes):
    table = config(algorithm="heavy_ball", analysis=analysis, axes=AXES, tile=28) | changes
    return sweep.run(table, store=path, client=client).store


@pytest.fixture(scope="module")
def true(client, tmp_path_factory):
    return swept("two_sided", client, tmp_path_factory.mktemp("true") / "true.zarr")


def change(store, name, cell, how):
    array = zarr.open_array(store / name, mode="r+")
    index = (
        *[0] * (xr.open_zarr(store).rho.ndim - 2),
        round(cell["h"] / 0.4),
        round(cell["beta"] / 0.15),
    )
    array[index] = how(array[index])


def test_every_cell_has_a_proof_that_is_rechecked(true, client, tmp_path):
    checked = sweep.verify(true)
    assert (checked.ok, checked.checked) == (True, 77)
    assert contents(swept("two_sided", client, tmp_path / "again.zarr")) == contents(true)
    trapped = sweep.query(true, **TRAPPED)
    assert trapped.rho_quadratic.item() < 1 < trapped.rho_attained.item()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "cell", "how", "reason"),
    [
        (["rho"], BY_SPIRALS, lambda x: x - 1e-4, "certificate"),
        (["rho"], BY_QUADRATIC, lambda x: x - 1e-4, "certificate"),
        (["rho_attained", "rho_lower"], BY_SPIRALS, lambda x: x + 1e-4, "witness"),
        (["rho_attained", "rho_lower"], BY_QUADRATIC, lambda x: x + 1e-4, "witness"),
        (
            ["rho_attained", "rho_lower", "rho_quadratic"],
            EXPLODING,
            lambda x: x + 1e-4,
            "quadratic",
        ),
        (["rho_lower"], BY_SPIRALS, lambda x: x + 1e-7, "rho_lower"),
        (["certificates/tangents"], TRAPPED, lambda x: x / 9, "witness"),
        (["certificates/masses"], BY_SPIRALS, lambda x: -x, "witness"),
        (["certificates/lags"], BY_SPIRALS, lambda x: 2 * x, "certificate"),
        (["status"], TRAPPED, lambda _: 3, "status"),
    ],
)
def test_verify_fails_when_an_end_is_moved_inwards(names, cell, how, reason, true, tmp_path):
    store = shutil.copytree(true, tmp_path / "copy.zarr")
    for name in names:
        change(store, name, cell, how)
    (failure,) = sweep.verify(store).failures
    assert failure.parameters == approx({"kappa": 10, **cell})
    assert reason in failure.reason


def test_the_figure_and_the_page_tell_the_two_kinds_of_divergence_apart(true, tmp_path):
    kinds = {"diverges on a quadratic", "diverges on another function"}
    assert kinds <= {text.get_text() for text in sweep.plot(true).legends[0].texts}
    sweep.report(true, "page.html")
    assert all(kind in (tmp_path / "page.html").read_text() for kind in kinds)


def test_the_difference_is_what_the_weaker_analysis_gives_away(true, client, tmp_path):
    weaker = swept("fazlyab", client, tmp_path / "weaker.zarr")
    excess = (xr.open_zarr(weaker).rho - xr.open_zarr(true).rho).squeeze().values
    for stores in [true, weaker], [weaker, true]:
        figure = sweep.plot(stores, difference=True)
        drawn = figure.axes[0].images[-1].get_array().filled(np.nan).reshape(7, 11)
        assert approx(np.where(excess > 1e-5, excess, np.nan), nan_ok=True) == drawn.T
        assert "only two_sided certifies" in [text.get_text() for text in figure.legends[0].texts]
    (line,) = sweep.plot([weaker, true], difference=True, beta=0.15).axes[0].lines
    assert line.get_ydata() == approx(excess[:, 1], nan_ok=True)

    other = swept("fazlyab", client, tmp_path / "other.zarr", axes=AXES | {"kappa": 9})
    with pytest.raises(sweep.InputError, match="differ in their axes"):
        sweep.plot([true, other], difference=True)
    with pytest.raises(sweep.InputError, match="two stores"):
        sweep.plot(true, difference=True)


@pytest.mark.slow
def test_compare_keeps_a_design_whose_bound_verify_rechecks(true, client, tmp_path):
    store = shutil.copytree(true, tmp_path / "copy.zarr")
    (row,) = sweep.compare(store, gap=0.02, client=client).rows
    assert (
        row.design.rho - 0.02 <= row.design.rho_bound <= row.design.rho <= 0.7176 < row.search.rho
    )
    assert row.tunings[0].rho == approx(0.845846, abs=2e-6)
    assert sweep.verify(store, sample=1).designs == 1
    zarr.open_array(store / "designs/rho_bound", mode="r+")[0] = row.design.rho_bound + 1e-4
    (failure,) = sweep.verify(store, sample=1).failures
    assert "does not prove its bound" in failure.reason
