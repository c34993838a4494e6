import numpy as np
import xarray as xr


def test_every_shape_of_sweep_ends_with_the_true_counts_best_cells_and_a_figure(shaped):
    run = shaped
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
