"""Stores that earlier releases wrote, each beside its config. Never make them anew."""

import json
import tarfile

import numpy as np
import pytest
from pytest import approx

import sweep
from support import ROOT
from sweep.store.reading import Store
from sweep.store.writing import discard_tiles


@pytest.fixture
def old(tmp_path):
    for version in (1, 2):
        with tarfile.open(ROOT / f"tests/stores/format{version}_readings.tar.xz") as archive:
            archive.extractall(tmp_path, filter="data")
    return lambda name: (
        json.loads((tmp_path / f"{name}.json").read_text()),
        tmp_path / f"{name}.zarr",
    )


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("constants", r"by \[functions\], L is 1 / 2"),
        ("tuned", r"by \[functions\], L is 10"),
        ("iterate", "left out the iterate x"),
        ("order", "uncorrelated with every line above it"),
        ("temporary", "read y in the measure a step late"),
        ("temporary_sum", "read y in the measure a step late"),
        ("start_order", "read x without the entry that sets x"),
        ("sigma_zero", "took f, which need not be convex, to be least"),
        ("prox_in_measure", "took the answer of an oracle to be its argument"),
    ],
)
def test_a_misread_store_opens_and_says_why_its_results_no_longer_hold(old, name, cause):
    config, store = old(name)
    assert sweep.open(store).status.size == sweep.info(store).cells
    with pytest.raises(sweep.SweepError, match=f"no longer hold.*{cause}.*--overwrite"):
        sweep.verify(store)
    with pytest.raises(sweep.SweepError, match=f"no longer hold.*{cause}.*--overwrite"):
        sweep.run(config, store=store)


def test_so_does_one_whose_config_is_now_refused(old):
    _, store = old("ambiguous")
    assert sweep.open(store).rho.values == approx(0.85, abs=2e-6)
    with pytest.raises(sweep.SweepError, match=r"no longer hold.*contradicts \[functions\]"):
        sweep.verify(store)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("origin", "depends on where the origin is"),
        ("named_iterate", "the iterate x does not rest at the minimiser"),
        ("rests_elsewhere", "does not depend on f"),
    ],
)
def test_and_so_do_those_of_format_2(old, name, cause):
    config, store = old(name)
    assert (sweep.open(store).status == 1).all()
    assert cause in sweep.info(store).assumptions[0]
    with pytest.raises(sweep.SweepError, match=f"no longer hold.*{cause}"):
        sweep.verify(store)
    with pytest.raises(sweep.InputError, match=cause):
        sweep.run(config, store=store)


def test_a_false_divergence_fails_in_its_cell_and_can_be_repaired(old, client):
    config, store = old("diverges")
    with pytest.raises(sweep.SweepError, match=r"1 of its rates no longer hold.*no minimiser"):
        sweep.run(config, store=store)
    assert [each.parameters["h"] for each in sweep.verify(store, repair=True).failures] == [0.5]
    done = sweep.run(config, store=store, client=client)
    assert (done.counts["diverges"], done.counts["no_certificate"]) == (1, 1)
    assert sweep.verify(store).ok


@pytest.mark.slow
@pytest.mark.parametrize("name", ["subgradient_floor", "hidden_start", "python_measure"])
def test_a_bound_that_was_read_rightly_keeps_its_certificates_and_resumes(old, name, client):
    @sweep.algorithm(states=("x",), measure=lambda x: sweep.square(sweep.grad(sweep.f, x)))
    def mine(x, *, h):
        return x - h * sweep.grad(sweep.f, x)

    if name == "python_measure":
        store, config = old("origin")[1].with_name(f"{name}.zarr"), {"algorithm": mine, "tile": 1}
        config |= {"analysis": "horizon", "functions": {"f": "smooth_convex"}}
        config |= {"axes": {"h": 1, "N": [2, 3]}}
    else:
        config, store = old(name)
    assert sweep.verify(store).checked == 2
    assert ("z starts at" in str(sweep.info(store).assumptions)) == (name == "hidden_start")
    before = sweep.open(store).bound.values
    discard_tiles(Store(store), [1])
    assert sweep.run(config, store=store, client=client).computed_tiles == 1
    assert sweep.verify(store).ok
    assert sweep.open(store).bound.values == approx(before, rel=2e-6)


def test_an_empty_class_fails_cell_by_cell_and_can_be_repaired(old, client):
    config, store = old("empty")
    with pytest.raises(sweep.SweepError, match=r"3 of its rates no longer hold: no function meets"):
        sweep.run(config, store=store)
    failures = sweep.verify(store, repair=True).failures
    assert [each.parameters["mu"] for each in failures] == [1.5] * 3
    assert all("no function meets" in each.reason for each in failures)
    done = sweep.run(config, store=store, client=client)
    assert (done.counts["certified"], done.counts["no_certificate"]) == (6, 3)
    assert sweep.verify(store).ok


@pytest.mark.slow
@pytest.mark.parametrize("name", ["repeats", "noise", "own_class"])
def test_a_store_that_was_read_rightly_resumes_with_proofs_in_their_old_form(old, name, client):
    config, store = old(name)
    assert sweep.verify(store).checked == 2
    before = sweep.open(store).rho.values
    next(path for path in sorted((store / "status/c").rglob("*")) if path.is_file()).unlink()
    assert sweep.verify(store, repair=True).repaired_tiles == 1
    assert sweep.run(config, store=store, client=client).computed_tiles == 1
    verified = sweep.verify(store)
    assert (verified.ok, verified.checked) == (True, 2)
    assert np.all(sweep.open(store).rho.values <= before + 0.01)
