"""An optional cross-check: `pip install autolyap` turns it on."""

import numpy as np
import pytest
from pytest import approx

from support import ROOT, family_of
from sweep.language.methods.catalogue import METHODS
from sweep.proofs.family import Points
from sweep.proofs.lmi_check import prove_all
from sweep.solvers.lmi.certification import certify

pytest.importorskip("autolyap")


def douglas_rachford(t, relax, m, L):
    """The tight rate of Giselsson and Boyd (2017), for a relaxation of at most 2."""
    reflection = np.maximum((t * L - 1) / (t * L + 1), (1 - t * m) / (1 + t * m))
    return 1 - relax / 2 + relax / 2 * reflection


@pytest.mark.parametrize("history", [0, 1])
@pytest.mark.parametrize("name", ["heavy_ball", "nesterov", "douglas_rachford"])
def test_every_cell_agrees_with_autolyap_or_else_with_the_closed_form(name, history, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from peers import autolyap

    family, rng = family_of(METHODS[name], "interpolation", history), np.random.default_rng(6)
    given = dict(zip(family.parameters, rng.uniform(0.05, [[1.8], [0.9]], (2, 8)), strict=True))
    points = Points.of(family.parameters, {"kappa": 10 ** rng.uniform(0.2, 2, 8), **given})
    ours, theirs = certify(family, points), autolyap(name, history)(family, points).rho
    assert prove_all(family, points, ours.rho, ours.certificates).all()

    expected = theirs
    if name == "douglas_rachford":
        # With a history AutoLyap's solver can fail above the rate, and its bisection stops there.
        exact = douglas_rachford(*points.values)
        assert (ours.rho >= exact).all()
        expected = np.where(theirs > exact + 2e-6, exact, theirs) if history else theirs
    assert ours.rho == approx(expected, abs=2e-6)  # each bisects to 1e-6
