"""Several stores in one query, and the note on a best cell at the edge."""

import numpy as np
import pytest

import sweep
from support import config


def gradient(**axes):
    return config(algorithm="gradient", axes=axes)


@pytest.fixture(scope="module")
def stores(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("several")
    tables = (
        gradient(kappa=[2, 10], h=[0.5, 1]),
        gradient(kappa=[10, 30], c=[0.9, 1], h="2*c/(1 + m)"),
    )
    return [
        sweep.run(t, store=folder / f"{i}.zarr", client=client).store for i, t in enumerate(tables)
    ]


def test_the_best_is_that_of_any_store(stores):
    best = sweep.query(stores, best=True, certificates=True)
    assert best.kappa.values.tolist() == [2, 10, 30]
    assert best.rho.values == pytest.approx([1 / 2, 9 / 11, 29 / 31], abs=2e-6)
    np.testing.assert_array_equal(best.c, [np.nan, 1, 1])
    assert np.isfinite(best.P).all()


def test_a_selection_may_lie_in_any_store(stores):
    assert sweep.query(stores).sizes == {"cell": 8}
    assert sweep.query(stores, kappa=[2, 30]).kappa.values.tolist() == [2, 2, 30, 30]
    assert sweep.query(stores, kappa=2).sizes == {"h": 2}
    near = sweep.query(stores, kappa=25)
    assert (set(near.kappa.values), near.on_grid) == ({30}, False)
    assert len(sweep.query(stores, kappa=10, below=0.91).rho) == 3
    assert sweep.export(stores, "all.csv", kappa=10).read_text().count("\n") == 5
    with pytest.raises(sweep.InputError, match="outside the box"):
        sweep.query(stores, kappa=31)


@pytest.mark.parametrize(
    ("table", "difference"),
    [
        (config(), "algorithm"),
        (gradient(kappa=10, h=1) | {"analysis": "interpolation"}, "analysis"),
        (
            gradient(kappa=10, h=1)
            | {"functions": {"f": "quadratic"}, "analysis": "interpolation"},
            "functions",
        ),
    ],
)
def test_stores_of_different_problems_are_refused(stores, table, difference):
    with pytest.raises(
        sweep.InputError, match=f"not state the same problem: they differ in {difference}"
    ):
        sweep.query([stores[0], sweep.evaluate(table)], best=True)


def test_a_best_cell_on_the_edge_gets_a_note(client, caplog):
    sweep.run(gradient(kappa=[2, 10], h=[0.5, 1.3, 1.7]), store="edge.zarr", client=client)
    assert "on the edge of the box for 1 of the 2 values of kappa, at h = 1.7" in caplog.text
    caplog.clear()
    sweep.run(gradient(kappa=[2, 10], h=[0.5, 1.3, 1.7, 2]), store="inside.zarr", client=client)
    assert "edge" not in caplog.text
