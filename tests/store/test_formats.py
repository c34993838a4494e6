"""Stores of each released format, as they were written then. Never make them anew."""

import tarfile

import pytest
import xarray as xr

import sweep
from support import ROOT


@pytest.mark.parametrize("name", ["designs", "splitting", "own", "operators"])
def test_a_store_of_format_1_opens_verifies_and_resumes(name, tmp_path):
    with tarfile.open(ROOT / "tests/stores/format1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    store = tmp_path / f"{name}.zarr"
    verified = sweep.verify(store)
    assert verified.ok
    assert verified.checked == (xr.open_zarr(store).status == 1).sum() > 0
    assert verified.designs == (name == "designs")
    assert sweep.run(sweep.info(store).config, store=store).computed_tiles == 0
