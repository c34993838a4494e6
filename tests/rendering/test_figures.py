from math import log, sqrt
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.contour import ContourSet
from pytest import approx

import sweep
from support import config, span


def panels(figure):
    return [axes for axes in figure.axes if axes.get_title()]


def legend(holder):
    shown = holder.legends[0] if hasattr(holder, "legends") else holder.get_legend()
    return [text.get_text() for text in shown.get_texts()]


def test_each_kappa_gets_level_curves_with_its_best_cell_and_the_tunings(small_run):
    figure = sweep.plot(small_run.store)
    for panel, kappa in zip(panels(figure), (2, 10), strict=True):
        best = small_run.best.sel(kappa=kappa)
        assert panel.get_title().startswith(f"κ = {kappa}:")
        assert (panel.get_xlabel(), panel.get_ylabel()) == ("h", "β")
        assert any(isinstance(drawn, ContourSet) for drawn in panel.collections)
        marks = {line.get_label(): line.get_xydata()[0] for line in panel.lines}
        assert marks["best cell"].tolist() == [best.h, best.beta]
        assert marks["standard tuning"] == approx([1, (sqrt(kappa) - 1) / (sqrt(kappa) + 1)])
    assert {"diverges", "no certificate"} <= set(legend(figure))


def test_a_map_shows_the_stored_values_whatever_the_order_of_axes(client):
    axes = {"beta": [0.5, 0.1, 0.3], "kappa": 10, "h": span(1, 0.2, 5)}
    data = sweep.open(sweep.run(config(axes=axes, tile=[2, 2]), client=client).store)
    (panel,) = panels(data.sweep.plot(axes="h,β", iterations=1e-3))
    expected = log(1e-3) / np.log(data.rho.sortby(["beta", "h"]).values)
    np.testing.assert_allclose(panel.images[1].get_array(), expected)


def test_several_stores_are_drawn_against_kappa_beside_the_papers_rates(small_run, client):
    table = config(algorithm="gradient", tuning="optimal", axes={"kappa": [2, 4, 9]})
    gradient = sweep.run(table, client=client).store
    (axes,) = sweep.plot([small_run.store, gradient]).axes
    assert axes.lines[0].get_ydata().tolist() == small_run.best.rho.values.tolist()
    assert axes.lines[1].get_ydata() == approx([1 / 3, 3 / 5, 4 / 5], abs=2e-6)
    at_ten = [line.get_ydata()[-1] for line in axes.lines[2:]]
    assert at_ten == approx([0.9, 0.81818, 0.82691, 0.64079, 0.51949], abs=1e-5)


def test_a_slice_is_a_curve(small_run):
    (axes,) = sweep.plot(small_run.store, kappa=10, h=1).axes
    expected = sweep.open(small_run.store).rho.sel(kappa=10, h=1)
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), expected)


def test_pending_cells_are_shown_as_such(unfinished):
    figure = sweep.plot(unfinished)
    assert "143 cells are pending" in figure.get_suptitle()
    assert "pending" in legend(figure)


@pytest.mark.slow
def test_every_shape_can_be_drawn_in_iterations_and_against_kappa(shaped):
    sweep.plot(shaped.store, "a.svg", iterations=1e-6)
    sweep.plot(shaped.store, "b.PDF", axes="kappa", iterations=1e-6)
    assert ElementTree.parse("a.svg").getroot().tag.endswith("svg")
    assert Path("b.PDF").read_bytes().startswith(b"%PDF")


def test_a_stores_name_stays_text(store, small_run):
    name = r"_$\frac{$ <b>&.zarr"
    sweep.plot([store.rename(store.with_name(name)), small_run.store], "a.svg")
    assert any(f"({name})" in text for text in ElementTree.parse("a.svg").getroot().itertext())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"output": "a.bmp"}, "must end in"),
        ({"axes": "gamma"}, "unknown axis"),
        ({"axes": "h,h"}, "different axes"),
        ({"iterations": 2}, "accuracy below 1"),
    ],
)
def test_a_figure_that_cannot_be_drawn_is_refused(options, message, small_run):
    with pytest.raises(sweep.InputError, match=message):
        sweep.plot(small_run.store, **options)


def test_a_label_on_log_axes_erases_no_more_of_its_curve_than_it_needs(client):
    axes = {
        "kappa": 10,
        "h": span(1e-3, 2, 60, scale="log"),
        "beta": span(1e-3, 1, 60, scale="log"),
    }
    (panel,) = panels(sweep.plot(sweep.run(config(axes=axes), client=client).store))
    panel.figure.draw_without_rendering()
    (curves,) = (drawn for drawn in panel.collections if isinstance(drawn, ContourSet))
    ends = np.concatenate(
        [panel.transData.transform(part[[0, -1]]) for level in curves.allsegs for part in level]
    )
    assert len(curves.labelTexts) > 3
    for text in curves.labelTexts:
        middle, box = panel.transData.transform(text.get_position()), text.get_window_extent()
        _, second_nearest, *_ = sorted(np.linalg.norm(ends - middle, axis=1))
        assert second_nearest < np.hypot(box.width, box.height)


def test_a_method_with_no_condition_number_shows_none(client):
    steps = ["x = resolvent(A, t, x)"]
    functions = {"A": {"class": "strongly_monotone", "m": "mu"}}
    table = {"algorithm": {"states": ["x"], "steps": steps}, "functions": functions}
    axes = {"t": span(0.1, 1, 7), "mu": span(0.1, 1, 7)}
    store = sweep.run(config(**table, analysis="interpolation", axes=axes), client=client).store
    for where in ({}, {"t": 1}, {"t": 1, "mu": 1}):
        sweep.plot(store, "a.svg", **where)
        assert "κ" not in Path("a.svg").read_text(encoding="utf-8")
    assert "<th>κ</th>" not in sweep.report(store, "a.html").read_text(encoding="utf-8")
