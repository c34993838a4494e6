import numpy as np
import pytest
import xarray as xr

import paper
import sweep
from support import ROOT

# The least Theorem 1 rate in each box, from a numerical minimisation made apart from this code.
OPTIMA = {
    "nesterov": {10: 0.8163397},
    "momentum": {10: 0.8128672, 100: 0.9484144},
    "gradient": {2: 1 / 3, 10: 9 / 11, 100: 99 / 101},
    "heavy_ball": {10: 9 / 11},
}


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/*.toml")), ids=lambda path: path.stem)
def test_every_cell_of_an_example_is_settled_and_sound(path, client):
    run = sweep.run(path, client=client)
    data = xr.open_zarr(run.store).load()
    assert run.counts["unresolved"] == run.counts["pending"] == 0
    assert not (data.rho < data.rho_quadratic).any()
    assert not (
        (data.rho - data.rho_lower > paper.promised_width(data.rho)) & (data.kappa > 1)
    ).any()
    for kappa, least in OPTIMA.get(path.stem, {}).items():
        assert least - 1e-6 <= run.best.rho.sel(kappa=kappa, method="nearest") <= least + 1e-3

    certificates = xr.open_zarr(run.store, group="certificates").load()
    in_paper = data.config["analysis"] == "fazlyab" and data.config["algorithm"] in list(OPTIMA)
    for index in np.random.default_rng(1).choice(
        np.argwhere(data.status.values == 1), 100 * in_paper
    ):
        at = dict(zip(data.rho.dims, index, strict=True))
        cell = data.isel(at)
        assert paper.proves(data.config["algorithm"], cell.coords, cell.rho, certificates.isel(at))

    # Checking them all exactly would take minutes, so the larger stores are sampled.
    sample = 50_000 if data.config["analysis"] == "fazlyab" else 2000
    verified = sweep.verify(run.store, sample=sample, client=client)
    assert verified.ok
    assert verified.checked == min(run.counts["certified"], sample)


def test_each_noise_level_has_a_panel_with_its_best_cell(client):
    run = sweep.run(ROOT / "configs/sgd_momentum.toml", client=client)
    panels = [axes for axes in sweep.plot(run.store).axes if "σ" in axes.get_title()]
    stars = [line for axes in panels for line in axes.lines if line.get_label() == "best cell"]
    rho = xr.open_zarr(run.store).rho.load()
    best = rho.isel(rho.argmin(["h", "beta"]))
    assert [star.get_xydata()[0].tolist() for star in stars] == np.c_[best.h, best.beta].tolist()
    assert (np.diff(best) > 0).all()  # more noise never helps
    table = sweep.query(run.store, best=True, per="sigma")
    assert table.beta.values.tolist() == best.beta.values.tolist()
