import codecs
from pathlib import Path

import numpy as np
import pytest

from support import config, span
from sweep import InputError
from sweep.plan.planner import make_plan

CLEAN = """\
# Polyak’s méthode
algorithm = "heavy_ball"
analysis = "fazlyab"
store = "café.zarr"

[axes]
kappa = [2, 10]
h = { start = 0, stop = 2, num = 5 }
beta = "((sqrt(kappa) - 1)/(sqrt(kappa) + 1))**2"
"""

SAVED_OTHERWISE = {
    "mark": codecs.BOM_UTF8 + CLEAN.encode(),
    **{
        name: CLEAN.encode(name)
        for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "big-endian mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "capitals": CLEAN.upper().replace("CAFÉ.ZARR", "café.zarr").encode(),
    "hyphen": CLEAN.replace("heavy_ball", "Heavy-Ball").encode(),
    "greek": CLEAN.replace("kappa", "κ").replace("beta", "β").encode(),
    "quoted greek": CLEAN.replace("kappa =", '"κ" =').replace("beta =", "'β' =").encode("utf-16"),
    "caret": CLEAN.replace("**", "^").encode(),
    "pasted": CLEAN.replace('"fazlyab"', "“fazlyab”").replace(" = ", "\u00a0= ").encode(),
    "typeset": CLEAN.replace("**2", "²").replace(" - ", " \u2212 ").encode(),
    "floats": CLEAN.replace("[2, 10]", "[2.0, 1e1]").replace("= 5", "= 5.0").encode(),
}


def plan_of(data):
    Path("c.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return make_plan("c.toml")


@pytest.mark.parametrize("way", SAVED_OTHERWISE)
def test_a_config_means_the_same_however_it_was_saved(way):
    plan = plan_of(SAVED_OTHERWISE[way])
    assert plan.resolved() == plan_of(CLEAN).resolved()
    assert plan.store.name == "café.zarr"


def test_greek_letters_in_a_path_are_left_alone():
    assert plan_of(CLEAN.replace("café", "κ = β [#1]")).store.name == "κ = β [#1].zarr"


def test_the_default_store_is_named_after_the_config(tmp_path):
    assert plan_of(CLEAN.replace("store", "#")).store == tmp_path / "results" / "c.zarr"


def test_lists_and_ranges_are_dimensions_in_the_files_order():
    axes = {"beta": [0.5, 0.1], "h": "1/(L + m) + beta", "kappa": span(1, 100, 3, scale="log")}
    grid = make_plan(config(axes=axes)).grid
    assert list(grid.dimensions) == ["beta", "kappa"]
    expected = 1 / (1 + 1 / np.array([1, 10, 100])) + [[0.5], [0.1]]
    assert grid.values("h", (slice(0, 2), slice(0, 3))) == pytest.approx(expected)


def test_a_tuning_fills_only_what_the_axes_leave_out():
    grid = make_plan(config(tuning="Standard", axes={"kappa": 9, "h": 0.5})).grid
    assert (grid.values("h"), grid.values("beta")) == (0.5, 0.5)


def test_the_resolved_config_plans_the_same_sweep():
    resolved = plan_of(CLEAN).resolved()
    assert make_plan(resolved).resolved() == resolved


@pytest.mark.parametrize(
    ("formula", "value"),
    [("2^3^2", 512), ("1 + 2^2*3", 13), ("-2^2", -4), ("max(1/4, m)", 0.25), ("cos(pi)*L", -1)],
)
def test_formulas_follow_the_usual_precedence(formula, value):
    assert make_plan(config(axes={"kappa": 10, "h": formula, "beta": 0})).grid.values("h") == value


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("beta =", "betta =", r'\[axes\] has "betta", but heavy_ball takes .* Did you mean "beta"'),
        ("analysis =", "analyses =", 'Did you mean "analysis"'),
        ("analysis =", "# ", 'analysis is missing. It must be "fazlyab"'),
        ("heavy_ball", "heavybal", 'Did you mean "heavy_ball"'),
        ("fazlyab", "fazlyb", 'Did you mean "fazlyab"'),
        ("store =", "tuning =", "unknown heavy_ball tuning"),
        ("café", "s3://id:pw@bucket/x", "password"),
        ("store =", "solver =", "Choose native, scs or clarabel"),
        ("store =", "tolerance = nan #", "tolerance is"),
        ("store =", "tolerance = 0 #", "between 0 and 1"),
        ("store =", "certificates = 7 #", "true or false"),
        ("store =", "tile = 0 #", "tile has"),
        ("store =", "tile = { beta = 2 } #", "dimensions are kappa and h"),
        ("café", "C:\\new", "backslashes"),
        ("[axes]", '[axes]\nsolver = "scs"', "Move it above"),
        ("[axes]", "[axes]\nL = 2", "cannot set m or L"),
        ("[axes]", "[axes]\nκ = 2", "kappa twice"),
        ("[axes]", "[axes", "not valid TOML.*line 6"),
        ("\nh =", "\n#", "lacks h"),
        ("kappa =", "#", "lacks kappa"),
        ("[2, 10]", "[2, 0.5]", "kappa is 0.5"),
        ("[2, 10]", "0", "kappa is 0"),
        ("[2, 10]", "-4", "kappa is -4"),
        ("[2, 10]", "[2, nan]", "not finite"),
        ("[2, 10]", "inf", "not finite"),
        ("[2, 10]", "9" * 400, "not finite"),
        ("[2, 10]", "9" * 5000, "too many digits"),
        ("[2, 10]", "[]", "empty"),
        ("[2, 10]", "[2, 2.0]", "repeats the value 2"),
        ("[2, 10]", "[true]", "where a number belongs"),
        ("[2, 10]", "[[2]]", "where a number belongs"),
        ("[2, 10]", '"1 + beta"', "cycle"),
        ("[2, 10]", '"1/m"', "cycle"),
        ("stop = 2", "stop = 0", "h repeats a value"),
        ("stop = 2,", "", "without stop"),
        ("stop", "stpo", 'Did you mean "stop"'),
        ("num = 5", "num = 0", "whole number"),
        ("num = 5", "num = 2.5", "whole number"),
        ("num = 5", "num = 1", "both ends"),
        ("num = 5", 'num = 5, scale = "log"', "must be positive"),
        ("**2", "/h", "not finite at kappa = 2, h = 0"),
        ("**2", "*kapa", 'Did you mean "kappa"'),
        ("**2", "+ 9**9**9", "not finite"),
        ("**2", "+ (-1)^0.5", "not finite"),
        ("**2", "*0,5", "not a formula"),
        ("**2", "+ sqrt(1, 2)", "takes 1"),
        ("**2", "+ h.real", "not a formula"),
        ("**2", "+ __import__('os')", "not a formula"),
        ("**2", "+ exit(1)", "unknown function"),
        # The limits.
        ("num = 5", "num = 10_000_001", "limit of 10,000,000"),
        ("num = 5", "num = 1e300", "limit of 10,000,000"),
        ("**2", "+" + "(" * 51 + "1" + ")" * 51, "limit of 50"),
        ("**2", "+1" * 400, "limit of 150"),
        ("**2", "+1" * 1000, "limit of 1000"),
        ("[2, 10]", "[" * 5000, "limit of 50"),
        ("kappa =", "a." * 300_000 + "a =", "limit of 50"),
        ("# P", "#" * (1 << 20), "limit of 1 MB"),
    ],
    ids=lambda text: ascii(text[:24]),
)
def test_bad_input_is_named_with_its_file(old, new, message):
    assert old in CLEAN
    with pytest.raises(InputError, match=f"^c.toml: .*{message}"):
        plan_of(CLEAN.replace(old, new))


def test_the_largest_sweep_is_planned_without_being_listed_and_no_larger_one():
    axes = {"kappa": span(1, 2, 10**4), "h": span(0, 1, 10**7), "beta": "1/kappa"}
    tiling = make_plan(config(axes=axes)).tiling
    assert tiling.region(len(tiling) - 1)[1].stop == 10**7
    with pytest.raises(InputError, match="limit of 100,000,000,000"):
        make_plan(config(axes=axes | {"beta": [0, 1]}))
    with pytest.raises(InputError, match="formula for beta spans"):
        make_plan(config(axes=axes | {"beta": "h/kappa"}))


@pytest.mark.parametrize("path", ["absent.toml", "."])
def test_a_config_that_cannot_be_read_is_bad_input(path):
    with pytest.raises(InputError, match="cannot be read"):
        make_plan(path)
