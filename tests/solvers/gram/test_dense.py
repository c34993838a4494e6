"""The loops that are compiled, and their forms for numpy, against numpy's own linear algebra."""

import numpy as np
import pytest
from scipy.linalg import eigh

from sweep.solvers.compiling.lanes import LANES, LOOPS
from sweep.solvers.gram import dense


@pytest.fixture(params=["loops", "arrays"])
def form(request, monkeypatch):
    if request.param == "loops":
        for name, routine in list(vars(dense).items()):
            if callable(routine) and routine in LOOPS:
                monkeypatch.setattr(dense, name, LOOPS[routine])
        monkeypatch.setattr(dense, "_PANEL", LANES)


def test_a_factorisation_is_that_of_lapack_less_a_row_that_depends_on_others(form):
    tall = np.random.default_rng(0).normal(size=(22, 40))
    tall[3] = 0
    factor, inverses = dense.with_padding((tall @ tall.T)[:19]), np.zeros(19)
    assert not dense.cholesky(factor.copy(), inverses, False)
    assert dense.cholesky(factor, inverses, True)
    rest = np.delete(tall, 3, axis=0)
    expected = np.linalg.cholesky(rest @ rest.T).T[:18]
    assert np.allclose(np.delete(np.delete(np.triu(factor[:, :22]), 3, 0), 3, 1), expected)

    x, square = np.ones(19), rest[:18] @ rest[:18].T
    dense.forward(factor, inverses, x)
    dense.backward(factor, inverses, x)
    assert np.allclose(x, np.insert(np.linalg.solve(square, np.ones(18)), 3, 0))


@pytest.mark.parametrize("size", [0.01, 1, 30, 1e4])
def test_a_step_stays_definite_and_is_most_of_the_longest(form, size):
    tall, change = np.random.default_rng(1).normal(size=(2, 6, 9))
    A, change = tall @ tall.T, size * (change[:, :6] + change[:, :6].T)
    longest = min(1.1, -1 / eigh(change, A, eigvals_only=True)[0])
    with np.errstate(all="ignore"):
        step = dense.longest_step(A, change, 1.1, np.zeros(6, int), dense.room_for_steps(6))
    assert 0.6 * longest < step <= longest
