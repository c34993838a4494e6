"""Figures and tables of sweeps that have grown: cases, refined cells, slices and best tunings."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

import sweep
from support import config, span
from sweep.rendering.latex_tables import latex_table

OPEN = {"h": {"start": 0, "stop": 2}, "beta": {"start": 0, "stop": 1}}


def lines_of(axes):
    return {line.get_label(): line for line in axes.lines}


def dots_of(axes):
    return [each for each in axes.collections if isinstance(each, PathCollection)]


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


@pytest.fixture(scope="module")
def steps(client, tmp_path_factory):
    table = config(
        algorithm="gradient", axes={"kappa": [2, 10, 100], "h": span(0, 2, 5)}, compare=True
    )
    store = sweep.run(table, store=tmp_path_factory.mktemp("steps") / "s.zarr", client=client).store
    return sweep.refine(store, client=client).store


def test_the_best_parameters_are_drawn_with_designs_and_a_conjecture(steps):
    lines = lines_of(sweep.plot(steps, best_parameters=True, curve="2/(m + L)").axes[0])
    assert list(lines) == ["gradient: best cell", "design over the same box", "h = 2/(m + L)"]
    for line in lines.values():
        kappa, h = line.get_data()
        assert h == pytest.approx(2 * kappa / (kappa + 1), abs=2e-4)
    rates = sweep.plot(steps, curve="1 - 2/kappa").axes[0]
    assert "rho = 1 - 2/kappa" in legend_of(rates)
    with pytest.raises(sweep.InputError, match="unknown name"):
        sweep.plot(steps, best_parameters=True, curve="1/N")


def test_a_conjecture_goes_with_the_parameter_that_it_is_near(small_run):
    h, beta = sweep.plot(
        small_run.store, best_parameters=True, curve=["1 - 2/sqrt(kappa + 2)", "h=0"]
    ).axes
    assert ("h = 0" in lines_of(h), "beta = 1 - 2/sqrt(kappa + 2)" in lines_of(beta)) == (
        True,
        True,
    )


def test_a_slice_marks_only_what_lies_in_it():
    axes = {"kappa": 10, "h": span(0, 3, 7), "beta": span(0, 1, 7), "gamma": span(0, 1, 101)}
    cells = sweep.evaluate(config(algorithm="momentum", axes=axes))
    assert "triple tuning" not in lines_of(cells.sweep.plot(axes="h,beta").axes[0])
    # Triple momentum has gamma = rho^2/((1 + rho)(2 - rho)), with rho = 1 - 1/sqrt(kappa).
    assert "triple tuning" in lines_of(cells.sweep.plot(gamma=0.21).axes[0])
    panel = cells.sweep.plot(axes="h,beta", hidden="best").axes[0]
    assert "triple tuning" in lines_of(panel)
    assert "best over γ" in panel.get_title()
    drawn = np.ma.filled(panel.images[1].get_array(), np.nan)
    np.testing.assert_array_equal(drawn.T, cells.rho.min("gamma"))


def test_cases_are_drawn_as_dots_with_a_panel_for_each_kappa():
    cells = sweep.evaluate(config(axes={"kappa": [2, 10]} | OPEN, sample={"cells": 64}))
    for panel, kappa in zip(cells.sweep.plot().axes, [2, 10], strict=False):
        every, certified = dots_of(panel)
        own = cells.sel(kappa=kappa).dropna("case", subset=["rho"]).sortby("rho", ascending=False)
        assert len(every.get_offsets()) == 64
        np.testing.assert_array_equal(certified.get_array(), own.rho)
        assert certified.get_offsets()[-1].tolist() == [own.h[-1], own.beta[-1]]
    sharper = sweep.evaluate(cells.config | {"analysis": "interpolation"})
    assert dots_of(sweep.plot([cells, sharper], difference=True).axes[0])


def test_a_figure_is_drawn_on_the_users_axes(small_run, steps):
    figure = Figure()
    left, middle, right = figure.subplots(1, 3)
    assert sweep.plot([small_run.store, steps], ax=left) is figure
    assert legend_of(left)[0] == "nesterov, best over h, β"
    assert not any("zarr" in text for text in legend_of(left))
    with pytest.raises(sweep.InputError, match="2 panels"):
        sweep.plot(small_run.store, ax=middle)
    sweep.plot(small_run.store, ax=[middle, right])
    assert right.get_title().startswith("κ = 10")
    assert not figure.get_suptitle()


def test_legends_tell_one_method_apart_by_what_differs():
    both = [sweep.evaluate(config(axes={"kappa": [2, 10], "h": 1, "beta": b})) for b in (0.1, 0.4)]
    assert legend_of(sweep.plot(both).axes[0])[:2] == ["nesterov, β = 0.1", "nesterov, β = 0.4"]


def test_results_become_data_frames(small_run):
    rate = sweep.rate("gradient", kappa=10, h=1).to_pandas()
    assert rate.analysis.tolist() == ["fazlyab", "interpolation"]
    assert rate.rho.tolist() == pytest.approx([0.9, 0.9], abs=2e-6)
    designs = sweep.design("gradient", kappa=[3, 10], h=(0, 2), method="search", progress=False)
    assert designs.to_pandas().h.tolist() == pytest.approx([3 / 2, 20 / 11], abs=1e-4)
    assert list(small_run.to_pandas()) == ["kappa", "h", "beta", "rho"]
    cells = sweep.open(small_run.store).sweep.to_pandas()
    assert cells.status.value_counts().to_dict() == {k: n for k, n in small_run.counts.items() if n}
    assert len(sweep.query(small_run.store, below=0.9).sweep.to_pandas()) == (cells.rho < 0.9).sum()
    runs = sweep.simulate("gradient", kappa=10, h=1, steps=3, analysis="fazlyab").to_pandas()
    assert (runs.error <= runs.bound).all()


def test_a_table_in_latex_rounds_rates_up(steps):
    heading, *_, last = (
        sweep.export(steps, "t.tex", kappa=10, h=[0.5, 1]).read_text().splitlines()[2:-2]
    )
    assert heading.startswith(r"$\kappa$ & $h$ & status & $\rho$ & $\rho_{\mathrm{lower}}$")
    rho = sweep.query(steps, kappa=10, h=1).rho.item()
    assert rho <= float(last.split("&")[3].strip(" $")) < rho + 1e-7


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs LaTeX")
def test_latex_takes_any_table(steps):
    rows = [["a_b", "50% & #1"], ["[x]", r"\input{absent} $ ~ ^ 日本"], ["*", "1e-06"]]
    method = {"name": "a_b", "states": ["x"], "steps": ["x = x - h*grad(f, x)"]}
    tables = "".join(latex_table(rows)), sweep.info(steps).to_latex()
    tables += (sweep.rate(method, kappa=2, h=1).to_latex(),)
    Path("t.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{''.join(tables)}\end{{document}}"
    )
    run = subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout


def test_a_map_shows_an_edge_where_refined_cells_have_placed_it(client):
    method = {"states": ["x"], "steps": ["x = x - (a + b)*grad(f, x)"]}
    axes = {"kappa": 2, "a": span(0.1, 2.1, 3), "b": span(0.2, 1.2, 3)}
    sweep.run(config(algorithm=method, axes=axes), store="s.zarr", client=client)
    sweep.refine("s.zarr", around="edges", levels=5, client=client)
    panel = sweep.plot("s.zarr").axes[0]
    is_certified = ~np.ma.getmaskarray(panel.images[1].get_array())
    b, a = (
        np.linspace(*ends, n)
        for ends, n in zip([(0.2, 1.2), (0.1, 2.1)], is_certified.shape, strict=True)
    )
    is_clear = abs(a + b[:, None] - 2) > 0.05
    assert (is_certified == (a + b[:, None] < 2))[is_clear].all()
    assert "refined cells" in lines_of(panel)
