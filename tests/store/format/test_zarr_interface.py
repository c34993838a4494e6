"""Stores are written and read by zarr's public interface, and by the format itself."""

import sys

import zarr
from distributed import Client

import sweep
from support import contents


def test_zarrs_own_classes_for_metadata_are_not_needed(small, small_run, monkeypatch):
    def metadata(array, as_it_is=zarr.Array.metadata):
        caller = sys._getframe(1).f_globals["__name__"]
        assert not caller.startswith("sweep."), f"{caller} reads zarr's private classes"
        return as_it_is.__get__(array)

    monkeypatch.setattr(zarr.Array, "metadata", property(metadata))
    in_this_process = {
        "processes": False,
        "protocol": "tcp",
        "n_workers": 1,
        "threads_per_worker": 1,
    }
    ports = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with Client(host="127.0.0.1", set_as_default=False, **in_this_process, **ports) as client:
        store = sweep.run(small, client=client).store
    assert contents(store) == contents(small_run.store)
    assert sweep.verify(store, workers=1).ok
    assert sweep.open(store).rho.min() == small_run.best.rho.min()
