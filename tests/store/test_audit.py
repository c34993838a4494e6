import numpy as np
import pytest
import zarr

import sweep
from support import SHAPES, config, contents, finished_tiles

CELL = (1, 10, 5)


def change(store, name, index, how):
    array = zarr.open_array(store / name, mode="r+")
    array[index] = how(array[index])


def assert_repairs(store, small, small_run, client, tiles):
    before = finished_tiles(store)
    repaired = sweep.verify(store, repair=True)
    assert (repaired.ok, repaired.repaired_tiles) == (False, tiles)
    assert sweep.verify(store).ok
    assert sweep.run(small, store=store, client=client).computed_tiles == tiles
    assert len(before.items() & finished_tiles(store).items()) == 6 - tiles
    assert contents(store) == contents(small_run.store)


@pytest.mark.slow
def test_every_shape_of_store_passes(shaped):
    result = sweep.verify(shaped.store)
    assert result
    assert result.checked == result.certified == shaped.counts["certified"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "index", "how"),
    [
        ("rho", CELL, lambda rho: rho - 1e-3),
        ("rho", CELL, lambda rho: np.nan),
        ("rho_quadratic", CELL, lambda rho: 0.99),
        ("status", CELL, lambda status: 3),
        ("status", CELL, lambda status: 0),
        ("rho_lower", CELL, lambda rho: 0.99),
        ("certificates/a", CELL, lambda a: 2 * a),
        ("certificates/P", (*CELL, 0, 1), lambda p: np.nextafter(p, 1)),
        ("certificates/P", (*CELL, 1, 0), lambda p: np.nextafter(p, 1)),
    ],
)
def test_a_changed_cell_is_named_and_repaired(name, index, how, store, small, small_run, client):
    change(store, name, index, how)
    result = sweep.verify(store, client=client)
    assert not result
    assert [failure.parameters for failure in result.failures] == [
        {"kappa": 10, "h": 1, "beta": 0.5}
    ]
    assert_repairs(store, small, small_run, client, tiles=1)


@pytest.mark.slow
def test_a_coordinate_must_be_that_of_the_config(store, small, small_run, client):
    change(store, "h", -1, lambda h: h + 0.5)  # where no cell has a certificate
    assert list(sweep.verify(store).damaged) == ["h/c/0"]
    assert_repairs(store, small, small_run, client, tiles=0)


@pytest.mark.slow
@pytest.mark.parametrize("analysis", ["fazlyab", "interpolation", "sublinear", "noise_floor"])
@pytest.mark.parametrize("status", ["diverges", "empty"])
def test_a_status_that_is_a_claim_is_checked_again(analysis, status, client):
    step = (
        "x = x - h*(grad(f, x) + noise())" if analysis == "noise_floor" else "x = x - h*grad(f, x)"
    )
    own = {"states": ["x"], "steps": [step]}
    axes = {"kappa": 10, "h": [0.5, 1, 3]}
    store = sweep.run(config(algorithm=own, analysis=analysis, axes=axes), client=client).store
    assert sweep.verify(store).ok
    data = sweep.open(store)
    code = data.status.flag_values[data.status.flag_meanings.split().index(status)]
    for name, array in zarr.open_group(store, mode="r+").members(max_depth=None):
        if name.startswith("certificates/") or name in ("rho", "bound"):
            array[1] = np.nan
    change(store, "status", 1, lambda _: code)
    assert [each.parameters["h"] for each in sweep.verify(store).failures] == [1]


def test_the_only_cell_of_a_store_can_fail(client):
    store = sweep.run(config(axes=SHAPES["one cell"]), client=client).store
    change(store, "rho", (), lambda rho: rho - 1e-3)
    assert sweep.verify(store).failures[0].parameters == SHAPES["one cell"]


@pytest.mark.slow
@pytest.mark.parametrize("keep", [None, 0, 0.5], ids=["deleted", "emptied", "truncated"])
@pytest.mark.parametrize(
    "chunk", ["rho_lower/c/0/1/0", "status/c/1/0/0", "certificates/P/c/1/2/0/0/0", "beta/c/0"]
)
def test_a_bad_chunk_is_named_and_repaired(chunk, keep, store, small, small_run, client):
    data = (store / chunk).read_bytes()
    (store / chunk).unlink()
    if keep is not None:
        (store / chunk).write_bytes(data[: int(keep * len(data))])
    for sample in (None, 1):
        result = sweep.verify(store, sample=sample)
        assert result.damaged == {chunk: "missing" if keep is None else "damaged"}
    assert_repairs(store, small, small_run, client, tiles=int(chunk != "beta/c/0"))


def test_a_sample_follows_its_seed_and_reaches_every_tile(store):
    change(store, "certificates/P", ..., lambda P: -P)
    first, again, other = (sweep.verify(store, sample=60, seed=seed) for seed in (1, 1, 2))
    assert first.checked == len(first.failures) == 60
    assert first.failures == again.failures != other.failures
    tiles = {(cell.parameters["kappa"], cell.parameters["h"] // 0.8) for cell in first.failures}
    assert len(tiles) >= 4


def test_pending_cells_are_counted_and_are_no_fault(unfinished):
    result = sweep.verify(unfinished)
    assert (result.ok, result.pending) == (True, 13 * 11)


def test_a_store_without_certificates_does_not_pass(client):
    store = sweep.run(config(certificates=False), client=client).store
    with pytest.raises(sweep.InputError, match="holds none"):
        sweep.verify(store)
    with pytest.raises(sweep.InputError, match="holds none"):
        sweep.query(store, certificates=True)
