import numpy as np
import pytest
import xarray as xr

import sweep
from support import config, span

H, BETA = span(0, 2, 9), span(0, 0.9, 7)
SHAPES = {
    "kappa last": {"h": H, "beta": BETA, "kappa": [100, 2, 10]},
    "kappa between": {"beta": BETA, "kappa": [3, 30, 4, 40, 5, 50, 6], "h": H},
    "one kappa": {"kappa": 10, "h": H, "beta": BETA},
    "kappa alone": {"kappa": span(1, 1e3, 11, scale="log"), "h": 1, "beta": "1 - sqrt(m)"},
    "one parameter": {"kappa": [2, 20], "h": span(0.01, 2, 9, scale="log"), "beta": "h/4"},
    "kappa by formula": {"h": H, "beta": BETA, "kappa": "2 + abs(h - 1)"},
    "a kappa with nothing": {"kappa": [1.5, 1000], "h": [1.2, 1.25], "beta": [0.9, 0.95]},
    "nothing at all": {"kappa": [2, 3], "h": [7, 8], "beta": [0, 0.1]},
    "one cell": {"kappa": 10, "h": 1, "beta": 0.5},
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_of_sweep_ends_with_the_true_counts_best_cells_and_a_figure(shape, client):
    run = sweep.run(config(axes=SHAPES[shape], tile=10), client=client)
    data = xr.open_zarr(run.store).load().reset_coords()
    kappa, h, beta, rho, status = (
        array.transpose(*data.rho.dims).values.ravel()
        for array in xr.broadcast(data.kappa, data.h, data.beta, data.rho, data.status)
    )
    assert list(run.counts.values()) == np.bincount(status, minlength=5).tolist()
    assert run.best.kappa.values.tolist() == sorted(set(kappa))
    for value in set(kappa):
        best, rivals = run.best.sel(kappa=value), (kappa == value) & (status == 1)
        if rivals.any():
            assert best.rho == rho[rivals].min()
            assert rho[rivals & (h == best.h.item()) & (beta == best.beta.item())] == [best.rho]
        else:
            assert np.isnan([best.rho, best.h, best.beta]).all()
    assert run.figure.read_bytes().startswith(b"\x89PNG")
