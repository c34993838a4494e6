import shutil

import numpy as np
import pytest
import zarr
from pytest import approx

import sweep

AXES = {"kappa": [4, 10], "sigma": 1, "beta": [0, 0.2, 0.5], "h": [0.1, 0.3, 0.6, 1, 1.5, 2.1]}


@pytest.fixture(scope="module")
def noisy(client, tmp_path_factory):
    config = {"algorithm": "noisy_sgd_momentum", "analysis": "noise_floor", "history": 0, "tile": 7}
    path = tmp_path_factory.mktemp("noisy") / "noisy.zarr"
    return sweep.run(config | {"axes": AXES}, store=path, client=client).store


def test_the_fastest_cell_under_a_floor_is_that_of_a_plain_search(noisy):
    data = sweep.open(noisy).load()
    for floor in (0.7, 3, 100):
        found = sweep.query(noisy, fastest=True, below=floor)
        assert (found.bound < floor).all()
        assert (found.rho == data.rho.where(data.bound < floor).min(["h", "beta"])).all()
    assert (sweep.query(noisy, best=True).h == 0.1).all()
    assert (
        sweep.query(noisy, fastest=True, per="beta", kappa=10).beta.values.tolist() == AXES["beta"]
    )
    with pytest.raises(sweep.InputError, match="no selected cell has bound"):
        sweep.query(noisy, fastest=True, below=1e-3)


def test_the_front_has_the_cells_that_no_other_beats_in_both(noisy):
    data = sweep.open(noisy).load()
    for line, kappa in zip(sweep.plot(noisy).axes[0].lines, AXES["kappa"], strict=True):
        some = data.sel(kappa=kappa)
        cells = [(r, b) for r, b in zip(some.rho.values.flat, some.bound.values.flat, strict=True)]
        cells = [cell for cell in cells if np.isfinite(cell).all()]
        unbeaten = [
            a for a in cells if not any(b != a and b[0] <= a[0] and b[1] <= a[1] for b in cells)
        ]
        assert line.get_xydata() == approx(np.array(sorted(unbeaten)))
        assert f"κ = {kappa}" in line.get_label()
    assert len(sweep.plot([noisy, noisy], axes="rho,bound", kappa=10).axes[0].lines) == 2
    assert sweep.plot(noisy, axes="h,beta", kappa=10).axes[0].get_xlabel() == "h"
    assert "iterations" in sweep.plot(noisy, iterations=1e-6).axes[0].get_xlabel()


def test_in_a_store_of_rates_the_fastest_cell_is_the_best(small_run):
    assert sweep.query(small_run.store, fastest=True).equals(
        sweep.query(small_run.store, best=True)
    )


@pytest.mark.parametrize("column", ["bound", "rho"])
def test_verify_proves_both_the_floor_and_the_rate(noisy, column, tmp_path):
    assert sweep.verify(noisy).ok
    copy = shutil.copytree(noisy, tmp_path / "copy.zarr")
    zarr.open_array(copy / column)[1, 0, 3] *= 0.9999
    (failure,) = sweep.verify(copy).failures
    assert failure.reason.startswith("its certificate does not prove its")
