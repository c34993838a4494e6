"""`refine`, held against designs, closed forms and a plain fine grid."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import sweep
from support import command, config, contents, span, strict_json

FIGURE_1 = config(axes={"kappa": 10, "h": span(0, 2, 21), "beta": span(0, 1, 11)})


@pytest.fixture(scope="module")
def refined(client, tmp_path_factory):
    store = tmp_path_factory.mktemp("refined") / "s.zarr"
    sweep.run(FIGURE_1, store=store, client=client)
    return sweep.refine(store, around="best", client=client)


@pytest.fixture
def copy(refined):
    return shutil.copytree(refined.store, Path("copy.zarr").absolute())


@pytest.mark.slow
def test_a_coarse_figure_1_comes_close_to_the_design(refined, copy, client):
    (row,) = (comparison := sweep.compare(copy, client=client)).rows
    assert (
        row.design.rho_bound <= row.refinement.rho < row.design.rho + 1e-5 < row.search.rho - 1e-3
    )
    assert (row.search.cells, row.refinement.cells) == (231, refined.computed_cells)
    assert 0 < refined.computed_cells <= 5000
    table = comparison.to_pandas().set_index("approach")
    assert list(table.index[:3]) == ["grid", "refinement", "design"]
    assert (table.seconds[:3] > 0).all()


@pytest.mark.slow
def test_three_parameters_come_close_to_the_design(client):
    axes = {"kappa": 30, "h": span(0, 3, 11), "beta": span(0, 1, 6), "gamma": span(0, 1, 6)}
    coarse = sweep.run(config(algorithm="momentum", axes=axes), store="s.zarr", client=client).best
    run = sweep.refine("s.zarr", client=client)
    assert run.computed_cells <= 50_000
    assert run.best.rho.item() < 0.90229 + 1e-4 < coarse.rho.item()  # by the sum-of-squares design


def test_refined_cells_count_wherever_a_store_is_read(refined):
    store, best = refined.store, refined.best.isel(kappa=0)
    facts, table = sweep.info(store), xr.open_zarr(store, group="refined").load()
    assert facts.cells == sum(facts.counts.values()) == 231 + table.sizes["case"]
    assert best.rho == table.rho.min() == sweep.query(store, best=True).rho.item()
    assert sweep.verify(store).checked == facts.counts["certified"]
    assert sweep.query(store, kappa=10).sizes == {"cell": facts.cells}
    assert len(sweep.query(store, below=0.8165).rho) == (table.rho < 0.8165).sum() > 0
    cell = sweep.query(store, h=float(f"{best.h:.10g}"), beta=best.beta.item(), certificates=True)
    assert (cell.rho.item(), cell.on_grid, np.isfinite(cell.P).all()) == (best.rho, True, True)
    near = sweep.query(store, h=1.0001, beta=0.5)
    assert (near.h, near.on_grid) == (1, False)
    assert sweep.open(store).sweep.refined.rho.equals(table.rho.assign_coords(case=table.case))
    assert sweep.open(store).sizes == {"h": 21, "beta": 11}
    zipped = shutil.make_archive("s", "zip", store)
    assert sweep.info(zipped).cells == facts.cells


@pytest.mark.slow
def test_more_levels_go_on_and_the_same_add_nothing(refined, client):
    sweep.run(FIGURE_1, store="s.zarr", client=client)
    first = sweep.refine("s.zarr", levels=3, client=client)
    steps = xr.open_zarr("s.zarr", group="refined").h.values / (0.1 / 8)
    assert np.allclose(steps, steps.round())
    assert (steps.round() % 2).any()
    assert sweep.refine("s.zarr", levels=3, client=client).computed_cells == 0
    assert (
        first.computed_cells + sweep.refine("s.zarr", client=client).computed_cells
        == refined.computed_cells
    )
    assert contents("s.zarr") == contents(refined.store)


def test_a_forged_refined_cell_is_found_and_computed_again(refined, copy, client):
    zarr.open_array(copy, path="refined/rho")[-1] = 0.5
    (failure,) = sweep.verify(copy, repair=True).failures
    assert failure.parameters["h"] == xr.open_zarr(refined.store, group="refined").h[-1]
    assert sweep.verify(copy).ok
    sweep.refine(copy, client=client)
    assert contents(copy) == contents(refined.store)


def test_a_lost_chunk_of_refined_cells_is_never_read_as_a_result(copy):
    (copy / "refined/h/c/0").unlink()
    with pytest.raises(sweep.SweepError, match="refined/h/c/0 is missing"):
        sweep.query(copy, best=True)
    assert sweep.verify(copy).damaged == {"refined/h/c/0": "missing"}


def test_a_sample_and_a_helper_are_refined_to_the_textbook_step(client):
    axes = {"kappa": [3, 10], "c": {"start": 0.1, "stop": 2, "scale": "log"}, "h": "c*2/(m + L)"}
    table = config(algorithm="gradient", axes=axes, sample={"cells": 16})
    sweep.run(table, store="s.zarr", client=client)
    best = sweep.refine("s.zarr", client=client).best
    assert best.rho.values == pytest.approx([2 / 4, 9 / 11], abs=3e-6)
    assert best.h.values == pytest.approx([3 / 2, 20 / 11], abs=3e-5)
    assert sweep.verify("s.zarr").ok
    with pytest.raises(sweep.InputError, match="lists its cells"):
        sweep.refine("s.zarr", around="edges")


@pytest.mark.slow
def test_a_bound_is_refined_for_each_N(client):
    table = {"algorithm": "gradient", "analysis": "horizon", "functions": {"f": "smooth_convex"}}
    sweep.run(table | {"axes": {"N": [1, 2], "h": span(0, 2, 4)}}, store="s.zarr", client=client)
    best = sweep.refine("s.zarr", levels=12, client=client).best
    # Taylor, Hendrickx and Glineur's best constant steps.
    assert best.h.values == pytest.approx([1.5, 1.6058], abs=5e-4)


def test_the_edge_of_the_gradient_method_is_at_two(client):
    axes = {"kappa": [2, 10], "h": [2.9, 0.5, 1.7]}
    sweep.run(config(algorithm="gradient", axes=axes), store="s.zarr", client=client)
    assert (
        sweep.refine("s.zarr", kappa=10, around="edges", levels=10, client=client).computed_cells
        == 10
    )
    cells = sweep.open("s.zarr").sweep.refined.sweep.to_pandas()
    converges, diverges = (cells.h[cells.status == name] for name in ("certified", "diverges"))
    assert converges.max() < 2 <= diverges.min() == pytest.approx(converges.max() + 1.2 / 1024)


def crossings(status):
    """Each cell whose neighbour along an axis has another status."""
    found = np.zeros(status.shape, dtype=bool)
    for view, marks in ((status, found), (status.T, found.T)):
        differs = view[1:] != view[:-1]
        marks[1:] |= differs
        marks[:-1] |= differs
    return found


@pytest.mark.slow
def test_edges_are_placed_as_by_a_fine_grid(client):
    def heavy_ball(points):
        axes = {"kappa": 25, "h": span(0, 4, points), "beta": span(0, 1, points)}
        # Only the statuses matter, and a wide bracket round each rate is three times as quick.
        quick = {"tolerance": 0.01, "certificates": False}
        return config(algorithm="heavy_ball", analysis="two_sided", axes=axes, **quick)

    points = 1025
    sweep.run(heavy_ball(points), store="fine.zarr", client=client)
    sweep.run(heavy_ball(33), store="s.zarr", client=client)
    run = sweep.refine("s.zarr", around="edges", levels=5, client=client)
    assert run.cells <= 0.03 * points**2
    fine, cells = xr.open_zarr("fine.zarr").status.load(), sweep.query("s.zarr")
    known = xr.zeros_like(fine)
    known.loc[{"h": cells.h.variable, "beta": cells.beta.variable}] = cells.status.variable
    on_edge = crossings(fine.values == 1)
    assert on_edge.sum() > 4 * points
    assert known.values[on_edge].all()  # none is missing
    # Just beyond the edge, a cell diverges or is unresolved according to its batch.
    assert ((known == 1) == (fine == 1)).values[on_edge].all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"around": "corners"}, "best or edges"),
        ({"levels": 0}, "1 to 24"),
        ({"around": "edges", "levels": 24}, "over the limit"),
        ({"h": 1, "beta": 0.5}, "no parameter varies"),
        ({"rho": (0, 0.9)}, "selects by axes"),
    ],
)
def test_bad_input_changes_nothing(store, options, message):
    before = contents(store)
    with pytest.raises(sweep.InputError, match=message):
        sweep.refine(store, **options)
    assert contents(store) == before


def test_an_unfinished_store_is_not_refined(unfinished):
    with pytest.raises(sweep.InputError, match="Finish it first"):
        sweep.refine(unfinished)


@pytest.mark.slow
def test_the_commands_extend_refine_and_query_together(small, refined):
    strict_json("run", small, "--store", "s.zarr", "--workers", 1)
    small.write_text(small.read_text().replace("[2, 10]", "[2, 10, 30]"))
    refusal = command("run", small, "--store", "s.zarr")
    assert (refusal.returncode, "kappa" in refusal.stderr, "--extend" in refusal.stderr) == (
        2,
        True,
        True,
    )
    assert strict_json("run", small, "--store", "s.zarr", "--extend")["computed_cells"] == 231
    added = strict_json("refine", "s.zarr", "kappa=30", "--around", "edges", "--levels", 1)
    assert added["computed_cells"] == added["refined_cells"] > 0
    cells = strict_json("query", "s.zarr", refined.store, "--best")["cells"]
    assert cells[1]["rho"] == refined.best.rho.item()
