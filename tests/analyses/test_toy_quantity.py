"""A new kind of result needs one file, and this is one: the length of (h, 2h, ..., Nh).

Its values are above 1, it has no kappa, and its proof has N entries.
"""

import json
import shutil
import sys
from dataclasses import dataclass
from fractions import Fraction

import cloudpickle
import numpy as np
import pytest
import xarray as xr
import zarr
from click.testing import CliRunner
from pytest import approx

import sweep
from support import contents
from sweep.analyses.bound import BoundAnalysis
from sweep.analyses.descriptions import (
    CERTIFIED,
    CERTIFIED_FLAG,
    PENDING_FLAG,
    Column,
    Description,
    Part,
    StatusFlag,
)
from sweep.analyses.paragraphs import Paragraph
from sweep.analyses.quantity import Cost, Measurements
from sweep.analyses.registry import ANALYSES
from sweep.cli.commands import main
from sweep.store.reading import Store
from sweep.store.writing import discard_tiles

BACKWARDS = 7


@dataclass(frozen=True)
class Length:
    longest: int
    cost = Cost(1e-6, (1, 4))

    @property
    def description(self):
        return Description(
            noun="length",
            symbol="ℓ",
            meaning="The vector is no longer than ℓ.",
            columns=(Column("length", "length of the vector", "up"),),
            minimised="length",
            statuses=(PENDING_FLAG, CERTIFIED_FLAG, StatusFlag(BACKWARDS, "backwards", 2, "#ccc")),
            parts=(Part("entries", (self.longest,)),),
            best_for_each=("N",),
        )

    def compute(self, axes):
        k, forwards = np.arange(1, self.longest + 1), axes["h"] > 0
        held = (k <= axes["N"][:, None]) & forwards[:, None]
        entries = np.where(held, k * axes["h"][:, None], np.nan)
        length = np.where(forwards, np.sqrt(np.nansum(entries**2, axis=1)) * (1 + 1e-12), np.nan)
        status = np.where(forwards, CERTIFIED, BACKWARDS).astype(np.int8)
        return Measurements(status, {"length": length}, {"entries": entries})

    def inconsistencies(self, stored):
        return {"its length is negative": stored.columns["length"] < 0}

    def check(self, axes, stored):
        cells = zip(axes["N"], stored.columns["length"], stored.parts["entries"], strict=True)
        short = [
            Fraction(length) ** 2 < sum(Fraction(entry) ** 2 for entry in entries[: int(n)])
            for n, length, entries in cells
        ]
        return {"its entries are longer": np.array(short, dtype=bool)}


class OfLength(BoundAnalysis):
    """With h from 1 to 2, the length is also a bound on the squared distance, which never grows."""

    name = "length"
    axes = ("N",)

    def quantity(self, request):
        return Length(int(request.sizes["N"].max()))

    def argument(self, point):
        return [Paragraph("The entries are", [([point.certificate["entries"]],)])]

    def limits(self, point, count):
        return np.full(count + 1, point.proved)


CONFIG = {
    "algorithm": "gradient",
    "functions": {"f": {"class": "smooth_convex", "L": 1}},
    "analysis": "length",
    "tile": 4,
    "axes": {"N": [1, 2, 24], "h": [-1, 2, 3, 5]},
}
BEST = [2, 2 * 5**0.5, 2 * 70]  # the squares up to 24 sum to 70²


@pytest.fixture(scope="module", autouse=True)
def registered():
    cloudpickle.register_pickle_by_value(sys.modules[__name__])  # workers cannot import a test
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(ANALYSES, "length", OfLength())
        yield


@pytest.fixture(scope="module")
def done(client, tmp_path_factory):
    return sweep.run(CONFIG, store=tmp_path_factory.mktemp("toy") / "toy.zarr", client=client)


@pytest.fixture
def copy(done):
    return shutil.copytree(done.store, "copy.zarr")


def test_it_runs_on_dask(done):
    assert done.counts == {"pending": 0, "certified": 9, "backwards": 3}
    assert done.best.length.values == approx(BEST)
    assert done.figure.exists()
    stored = xr.open_zarr(done.store)
    assert (set(stored.data_vars), set(stored.coords)) == ({"length", "status"}, {"N", "h"})


def test_it_resumes(done, client, tmp_path):
    store = shutil.copytree(done.store, tmp_path / "copy.zarr")
    discard_tiles(Store(store), [1])
    assert sweep.info(store).counts["pending"] == 4
    assert sweep.run(CONFIG, store=store, client=client).computed_tiles == 1
    assert contents(store) == contents(done.store)


def test_it_is_queried_and_exported(done):
    assert sweep.query(done.store, best=True).length.values == approx(BEST)
    assert sweep.query(done.store, length=(4, 6)).length.values == approx([5, BEST[1]])
    proof = sweep.query(done.store, N=2, h=3, certificates=True).entries.values
    np.testing.assert_array_equal(proof[:3], [3, 6, np.nan])
    header = sweep.export(done.store, "cells.csv").read_text().splitlines()[0]
    assert header == "N,h,status,length"
    cells = json.loads(sweep.export(done.store, "cells.json", N=1).read_text())["cells"]
    assert [cell["status"] for cell in cells] == ["backwards", *3 * ["certified"]]


def test_it_is_plotted_and_reported(done):
    (axes,) = sweep.plot(done.store, axes="N").axes
    curves = [line.get_ydata() for line in axes.lines if line.get_marker() == "o"]
    assert np.isnan(curves[0]).all()  # one for each h
    assert np.array(curves[1:]) == approx(np.outer([2, 3, 5], BEST) / 2)
    assert "ℓ" in axes.get_ylabel()
    assert "The vector is no longer than" in sweep.report(done.store, "page.html").read_text()


def test_it_is_verified(done, copy):
    assert (sweep.verify(copy).ok, sweep.verify(copy).checked) == (True, 9)
    zarr.open_array(copy, path="length", mode="r+")[2, 1] = 139.99
    (failure,) = sweep.verify(copy).failures
    assert (failure.parameters, failure.reason) == ({"N": 24, "h": 2}, "its entries are longer")


def test_it_has_one_point_and_explains_it():
    found = sweep.bound(CONFIG, N=24, h=2, explain=True)
    assert (found.analysis, found.status, found.bound) == ("length", "certified", approx(140))
    assert found.certificate["entries"] == [2 * k for k in range(1, 25)]
    assert "The entries are" in found.explanation
    assert sweep.bound(CONFIG, N=2, h=-1).status == "backwards"


def test_the_command_line_serves_it():
    point = "gradient --analysis length --function f=smooth_convex N=2"
    for command, expected in (
        (f"bound {point} h=3 --explain", "The entries are"),
        (f"design {point} h=1:2", "2.236068"),
        (f"simulate {point} h=2", "The runs stay within the certified bound."),
    ):
        assert expected in CliRunner().invoke(main, command.split()).output


def test_it_is_designed():
    designs = sweep.design(CONFIG, N=[1, 24], h=(1.5, 5), workers=1)
    assert [each.parameters["h"] for each in designs] == approx([1.5, 1.5], rel=1e-4)
    assert [each.bound for each in designs] == approx([1.5, 1.5 * 70], rel=1e-4)


def test_it_is_compared(copy, client):
    rows = sweep.compare(copy, client=client).rows
    assert [row.search.bound for row in rows] == approx(BEST)
    for row, best in zip(rows, BEST, strict=True):  # its box reaches down to h = 0
        assert row.design.bound == approx(row.design.parameters["h"] * best / 2)
        assert row.design.bound < best / 100


def test_it_is_simulated():
    runs = sweep.simulate(CONFIG, N=24, h=2).runs
    assert runs.bound.values == approx(140)
    assert runs.error[:, 0].values == approx(1)
