"""Helper axes, listed cases and samples, mostly through `evaluate`."""

from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from support import config, span
from sweep.plan.planner import make_plan

CASES = [{"kappa": 10, "h": 1.25}, {"kappa": 1000, "h": 0.5}, {"kappa": 10, "h": 1.9}]
OPEN = {"h": {"start": 0, "stop": 2}, "beta": {"start": 0, "stop": 1}}


def gradient(**keys):
    return {"algorithm": "gradient", "analysis": "fazlyab"} | keys


def textbook(cells):
    return np.maximum(abs(1 - cells.h), abs(1 - cells.h / cells.kappa))


def assert_textbook(cells):
    assert abs(cells.rho - textbook(cells)).max(skipna=False) < 2e-6


@pytest.mark.parametrize(
    ("start", "stop", "num"),
    [("0", "2", 41), ("-0.3", "0.9", 13), ("1.05", "0.95", 101), ("1e-20", "3e-20", 21)],
)
def test_a_range_holds_the_doubles_nearest_to_its_decimals(start, stop, num):
    plan = make_plan(
        config(axes={"kappa": 2, "h": span(float(start), float(stop), num), "beta": 0})
    )
    step = (Decimal(stop) - Decimal(start)) / (num - 1)
    assert plan.grid.given["h"].tolist() == [float(Decimal(start) + i * step) for i in range(num)]


def test_a_log_scale_holds_its_round_values():
    plan = make_plan(gradient(axes={"kappa": span(2, 2048, 21, scale="log"), "h": 1}))
    assert plan.grid.given["kappa"][::2].tolist() == [2.0**k for k in range(1, 12)]
    assert plan.grid.given["kappa"][1] == pytest.approx(8**0.5, rel=1e-15)


def test_a_helper_reaches_a_parameter_through_formulas():
    axes = {"kappa": [4, 100], "c": span(0.5, 2, 4), "share": "c/2", "h": "share*2/(m + L)"}
    cells = sweep.evaluate(gradient(axes=axes))
    assert cells.rho.dims == ("kappa", "c")
    assert cells.h.sel(kappa=4, c=2) == 1.6
    assert_textbook(cells)


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"c": [1, 2], "h": 1}, 'has "c", but gradient takes'),
        ({"c": [1, 2], "d": "2*c", "h": 1}, 'has "c", but gradient takes'),
        ({"c": "d", "d": "c", "h": "c"}, "cycle"),
        ({"rho": [1, 2], "h": "rho"}, "taken"),
        ({"sqrt": [1, 2], "h": "sqrt(2)"}, 'has "sqrt"'),
    ],
)
def test_an_axis_that_is_no_helper_is_refused(axes, message):
    with pytest.raises(sweep.InputError, match=message):
        make_plan(gradient(axes={"kappa": 10, **axes}))


def test_evaluate_gives_what_a_store_holds_and_writes_nothing(small, small_run):
    before = set(Path().iterdir())
    cells = sweep.evaluate(small, certificates=True)
    assert set(Path().iterdir()) == before
    stored = sweep.query(small_run.store, certificates=True)
    xr.testing.assert_equal(cells, stored)
    assert cells.attrs["claim"] == stored.attrs["claim"]
    assert (cells.sweep.best().rho == small_run.best.rho).all()


def test_evaluate_refuses_what_memory_would_not_hold():
    with pytest.raises(sweep.InputError, match=r"sweep\.run"):
        sweep.evaluate(config(axes={"kappa": 2, "h": span(0, 1, 10**4), "beta": span(0, 1, 10**4)}))


@pytest.mark.slow
def test_cases_are_stored_along_case_and_are_queried_by_their_values(client):
    run = sweep.run(gradient(cases=CASES), store="s.zarr", client=client)
    assert run.dimensions == {"case": 3}
    assert_textbook(cells := xr.open_zarr("s.zarr").load())
    assert cells.h.values.tolist() == [1.25, 0.5, 1.9]
    assert (run.best.kappa.values.tolist(), run.best.h.values.tolist()) == ([10, 1000], [1.25, 0.5])
    assert sweep.query("s.zarr", kappa=10).h.values.tolist() == [1.25, 1.9]
    assert sweep.query("s.zarr", case=1).kappa == 1000
    assert sweep.open("s.zarr").isel(case=[2]).sweep.query(certificates=True).h == 1.9
    assert sweep.verify("s.zarr").checked == 3
    assert sweep.run(run.config, store="s.zarr", client=client).computed_cells == 0
    sweep.export("s.zarr", "s.nc")
    xr.testing.assert_equal(xr.load_dataset("s.nc").rho, cells.rho)


def test_cases_are_multiplied_by_the_axes():
    cells = sweep.evaluate(
        gradient(cases=[{"c": 0.5}, {"c": 1}], axes={"kappa": [2, 5, 10], "h": "c + m"})
    )
    assert dict(cells.sizes) == {"kappa": 3, "case": 2}
    assert_textbook(cells)


def test_the_nearest_case_is_near_in_every_value():
    cases = {"h": [0.1, 1.0, 1.1, 2], "beta": [0.5, 0.9, 0.1, 0.0]}
    cell = sweep.evaluate(config(cases=cases, axes={"kappa": 10})).sweep.query(h=1.01, beta=0.15)
    assert (cell.h, cell.beta, cell.on_grid) == (1.1, 0.1, False)


def test_cases_of_a_bound_have_their_own_N():
    cases = [{"N": 1, "h": 1}, {"N": 4, "h": 0.5}, {"N": 2, "h": 1}]
    cells = sweep.evaluate(
        gradient(analysis="horizon", functions={"f": "smooth_convex"}, cases=cases)
    )
    np.testing.assert_allclose(
        cells.bound, 1 / (4 * cells.N * cells.h + 2), rtol=1e-5
    )  # Drori, Teboulle


SHEETS = {
    "plain": "kappa,h\n10,1.25\n1000,0.5\n10,1.9\n",
    "semicolons and decimal commas": "kappa;h\r\n10;1,25\r\n1.000;0,5\r\n10;1,9\r\n",
    "a title and empty rows": "My steps; h and kappa;\n;\nκ;H\n10;1.25\n\n1000;.5\n;\n10;1.9\n\n",
    "quoted decimal commas": 'kappa,h\n10,"1,25"\n1 000,"0,5"\n10,"1,9"',
    "tabs, with labels": "name\tkappa\th\nfirst\t10\t1.25\nrun 2\t1e3\t0.5\n\t10\t1.9\n",
    "with Excel's hint": "sep=;\nkappa;h;;\n10;1.25;;\n1000;0.5;;\n10;1.9;;\n",
    "a data frame's": ",kappa,h\n0,10,1.25\n1,1000,0.5\n2,10,1.9\n",
    "a query's": "kappa,h,status,rho\n10,1.25,certified,0.9\n1000,0.5,diverges,\n10,1.9,a,0.9\n",
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", SHEETS.values(), ids=SHEETS)
def test_a_spreadsheet_is_read_as_it_was_saved(text, encoding):
    Path("in").mkdir()
    Path("in/cells.csv").write_bytes(text.encode(encoding))
    Path("in/s.toml").write_text(
        'algorithm = "gradient"\nanalysis = "fazlyab"\ncases = "cells.csv"'
    )
    cases = make_plan("in/s.toml").resolved()["cases"]
    assert cases == {"kappa": [10, 1000, 10], "h": [1.25, 0.5, 1.9]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kappa;h\n1,000;1\n", "1,000 under kappa in line 2, which is ambiguous"),
        ("kappa;h\n1.000;1,5\n10;0.5\n", "1.000 under kappa in line 2, which is ambiguous"),
        (
            "kappa,h\n10,1,5\n",
            "more values in line 2 than headings. If its decimal mark is a comma",
        ),
        ("kappa,h\n10,\n", "nothing under h in line 2"),
        ("kappa,h\n10,1\n10,#REF!\n", '"#REF!" under h in line 3'),
        ("kappa,h\n# a comment\n10,1\n#N/A,1\n", '"#N/A" under kappa in line 4'),
        ("kappa,h\n10,1\n#DIV/0!,#DIV/0!\n", "under kappa in line 3"),
        ("kappa,h\n10²,1\n", "under kappa in line 2"),
        ("kappa,h,H\n10,1,1\n", "two columns"),
        ("10,1\n", "no row that names an axis"),
        ("kappa,h\n", "lists no cell"),
        ("kappa,h,betta\n10,1,0.5\n", 'cases has "betta"'),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_a_spreadsheet_that_is_unclear_is_refused_with_the_cause(text, message):
    Path("cells.csv").write_text(text, encoding="utf-8")
    with pytest.raises(sweep.InputError, match=message):
        make_plan(gradient(cases="cells.csv"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cases": [{"kappa": 2, "h": 1}, {"kappa": 3}]}, "case 2 lacks h"),
        ({"cases": [{"kappa": 0.5, "h": 1}]}, "at least 1"),
        ({"cases": [{"kappa": 2, "h": "1/kappa"}]}, r"belongs under \[axes\]"),
        ({"cases": CASES, "axes": {"H": 1}}, "in both"),
        ({"cases": []}, "not a list of cells"),
        ({"cases": "absent.csv"}, "absent.csv cannot be read"),
        ({"axes": {"kappa": 2, "cases": CASES}}, "Move it above"),
        ({"axes": {"kappa": 2, "h": OPEN["h"]}}, "sample"),
        ({"axes": {"kappa": 2, "h": 1}, "sample": {"cells": 8}}, "has none"),
        ({"axes": {"kappa": 2, "h": OPEN["h"]}, "sample": {"seed": 8}}, "needs cells"),
        ({"cases": CASES, "sample": {"cells": 8}}, "Keep one"),
    ],
)
def test_bad_cases_are_refused(keys, message):
    with pytest.raises(sweep.InputError, match=message):
        make_plan(gradient(**keys))


def test_a_parameter_may_still_be_called_sample_or_cases():
    method = {"states": ["x"], "steps": ["x = x - sample*cases*grad(f, x)"]}
    cells = sweep.evaluate(
        config(algorithm=method, axes={"kappa": 10, "sample": [1, 2], "cases": 0.5})
    )
    assert cells.rho.values == pytest.approx([0.95, 0.9], abs=2e-6)


def drawn(cells, seed=0, **axes):
    table = config(axes={"kappa": 10} | OPEN | axes, sample={"cells": cells, "seed": seed})
    return make_plan(table).grid.given


def test_a_sample_has_one_cell_in_each_elementary_box():
    """As Sobol's sequence has in two dimensions, and a random sample has not."""
    sample = drawn(256, seed=3)
    for across in (1, 4, 16, 256):
        counts, *_ = np.histogram2d(
            sample["h"], sample["beta"], (across, 256 // across), [(0, 2), (0, 1)]
        )
        assert (counts == 1).all()


def test_a_sample_follows_its_seed_and_its_scale():
    assert (drawn(100)["h"][:37] == drawn(37)["h"]).all()
    assert not np.isin(drawn(37, seed=1)["h"], drawn(37)["h"]).any()
    kappa = drawn(64, kappa={"start": 1, "stop": 1e4, "scale": "log"})["kappa"]
    assert np.bincount(np.log10(kappa).astype(int)).tolist() == [16] * 4


def test_a_point_takes_what_it_lacks_from_its_config(caplog):
    text = '[axes]\nkappa = 10\nc = [1, 2]\nN = 3\nh = "c/2"'
    Path("my.toml").write_text(f'algorithm = "gradient"\nanalysis = "horizon"\n{text}')
    assert sweep.rate("my.toml", c=3).rho == pytest.approx(0.85, abs=2e-6)
    assert "kappa = 10, h = c/2" in caplog.text
    assert sweep.rate("my.toml", h=1).parameters == {"kappa": 10, "h": 1}
    assert sweep.rate("my.toml", m=1, L=4, h=0.25).rho == pytest.approx(0.75, abs=2e-6)
    assert sweep.rate("my.toml", tuning="optimal").rho == pytest.approx(9 / 11, abs=2e-6)
    assert sweep.bound("my.toml", c=2).parameters["N"] == 3
    with pytest.raises(sweep.InputError, match="several values of c"):
        sweep.rate("my.toml")


def test_a_value_that_only_a_replaced_schedule_uses_is_not_taken():
    table = gradient(
        analysis="horizon", functions={"f": "smooth_convex"}, schedule={"h": "a/(k + 1)"}
    )
    table["axes"] = {"N": 2, "a": 1}
    assert sweep.bound(table).schedule["h"][:2] == (1, 0.5)
    assert sweep.bound(table, h=1).bound == pytest.approx(1 / 10, rel=1e-5)
