import numpy as np
import pytest

import paper
from support import family_of
from sweep.language.methods.catalogue import METHODS
from sweep.proofs.family import Points
from sweep.proofs.lmi_check import ExactLMI, prove_all, semidefinite_rank
from sweep.solvers.lmi.certification import certify


def exact_lmi(name, **point):
    family = family_of(METHODS[name], "fazlyab")
    return ExactLMI(family, Points.of(family.parameters, point).exact(0))


def test_a_certificate_with_no_slack_passes_and_one_ulp_less_does_not():
    # At m = 1, L = 3 and h = 1/2, the certificate a = 0, lambda = P = 1 makes M zero at rho = 1/2.
    lmi = exact_lmi("gradient", m=1, L=3, h=0.5)
    assert lmi.proves(0.5, np.array([0.0, 1.0, 1.0]))
    assert not lmi.proves(np.nextafter(0.5, 0), np.array([0.0, 1.0, 1.0]))
    assert not lmi.proves(0.5, np.array([0.0, np.nextafter(1, 2), 1.0]))


@pytest.mark.parametrize(
    ("rho", "x"),
    [
        (0.9, [0, 0, 0]),
        (0.9, [-1e-300, 1, 1]),
        (0.9, [0, 1, np.nan]),
        (1, [0, 1, 1]),
        (-0.9, [0, 1, 1]),
    ],
)
def test_what_proves_nothing_is_rejected(rho, x):
    assert not exact_lmi("gradient", m=1, L=3, h=0.5).proves(rho, np.array(x, dtype=float))


def test_a_multiplier_alone_is_no_certificate_even_where_it_satisfies_the_inequality():
    assert not exact_lmi("gradient", kappa=1, h=0.5).proves(0.1, np.array([0.0, 1.0, 0.0]))


def test_the_checker_agrees_with_the_paper_on_damaged_certificates():
    point = {"kappa": 30, "h": 0.9, "beta": 0.7, "gamma": 0.6}
    family, lmi = family_of(METHODS["momentum"], "fazlyab"), exact_lmi("momentum", **point)
    rates = certify(family, Points.of(family.parameters, point))
    rng, verdicts = np.random.default_rng(1), []
    for size in np.geomspace(1e-12, 1e-2, 100):
        x = rates.certificates[0] * (1 + size * rng.normal(size=5))
        certificate = {part.name: part.take(x) for part in family.fields}
        verdicts.append(lmi.proves(rates.rho[0], x))
        assert verdicts[-1] == paper.proves("momentum", point, rates.rho[0], certificate)
    assert set(verdicts) == {True, False}


def test_checking_many_at_once_agrees_with_the_paper():
    rng, family = np.random.default_rng(3), family_of(METHODS["nesterov"], "fazlyab")
    given = {"kappa": rng.uniform(1, 50, 200), "h": rng.random(200), "beta": rng.random(200) / 2}
    points = Points.of(family.parameters, given)
    rates = certify(family, points)
    x = rates.certificates * (1 + np.geomspace(1e-12, 1e-2, 200)[:, None] * rng.normal(size=5))
    expected = [
        paper.proves(
            "nesterov",
            {name: values[i] for name, values in given.items()},
            rates.rho[i],
            {part.name: part.take(x[i]) for part in family.fields},
        )
        for i in range(200)
    ]
    assert prove_all(family, points, rates.rho, x).tolist() == expected
    assert set(expected) == {True, False}


def test_checking_many_at_once_needs_no_slack_either():
    family = family_of(METHODS["gradient"], "fazlyab")
    points = Points.of(family.parameters, {"m": 1, "L": 3, "h": [0.5] * 4})
    x = np.array([[0, 1, 1], [0, 1, 1], [0, 0, 0], [0, 1, np.inf]], dtype=float)
    rho = np.array([0.5, np.nextafter(0.5, 0), 0.9, 0.9])
    assert prove_all(family, points, rho, x).tolist() == [True, False, False, False]


def test_elimination_agrees_with_principal_minors():
    rng, seen = np.random.default_rng(2), set()
    for _ in range(300):
        root = rng.integers(-2, 3, size=(4, rng.integers(0, 6)))
        matrix = root @ root.T - np.diag(rng.random(4) < 0.1)
        expected = np.linalg.matrix_rank(matrix) if paper.is_semidefinite(matrix) else None
        assert semidefinite_rank(matrix.tolist()) == expected
        seen.add(expected)
    assert seen == {None, 0, 1, 2, 3, 4}
