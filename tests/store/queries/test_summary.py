import numpy as np
import pytest
import xarray as xr

import sweep
from support import SHAPES, config
from sweep.store.reading import Store


def test_every_shape_of_sweep_ends_with_the_true_counts_best_cells_and_a_figure(shaped):
    run = shaped
    data = xr.open_zarr(run.store).load().reset_coords()
    kappa, h, beta, rho, status = (
        array.transpose(*data.rho.dims).values.ravel()
        for array in xr.broadcast(data.kappa, data.h, data.beta, data.rho, data.status)
    )
    assert list(run.counts.values()) == np.bincount(status, minlength=6).tolist()
    assert run.best.kappa.values.tolist() == sorted(set(kappa))
    for value in set(kappa):
        best, rivals = run.best.sel(kappa=value), (kappa == value) & (status == 1)
        if rivals.any():
            assert best.rho == rho[rivals].min()
            assert rho[rivals & (h == best.h.item()) & (beta == best.beta.item())] == [best.rho]
        else:
            assert np.isnan([best.rho, best.h, best.beta]).all()
    assert run.figure.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("shape", ["kappa between", "kappa by formula", "one cell"])
@pytest.mark.slow
def test_workers_read_a_large_store_for_its_summary_and_figure(shape, client, monkeypatch):
    plan = config(axes=SHAPES[shape], tile=10)
    alone = sweep.run(plan, store="alone.zarr", client=client)

    def read_axes_only(store, name, chunk, as_it_is=Store.read_chunk):
        assert name in store.axes
        return as_it_is(store, name, chunk)

    monkeypatch.setattr("sweep.api.sweeping._CELLS_READ_BY_ONE", 1)
    monkeypatch.setattr("sweep.store.queries.cells._SHARE_CELLS", 35)
    monkeypatch.setattr(Store, "read_chunk", read_axes_only)
    shared = sweep.run(plan, store="shared.zarr", client=client)
    assert (shared.counts, shared.finished_tiles) == (alone.counts, alone.tiles)
    assert shared.best.identical(alone.best)
    assert shared.figure.read_bytes() == alone.figure.read_bytes()
