"""A new oracle needs one file, and this is one: a vector rounded to a few bits.

Rounding each coordinate to b bits moves the vector by at most 2^-b of its length. With that
relative error e, the gradient method with h = 1/L has the rate 1 − (1 − e)/κ (de Klerk, Glineur and
Taylor, 2020).
"""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from pytest import approx

import sweep
from sweep.language.oracles.inputs import Subproblem
from sweep.language.oracles.recording import current
from sweep.language.syntax.steps import ORACLES

BITS = 2


@dataclass(frozen=True, eq=False)
class Rounded(Subproblem):
    def written(self, writer):
        return f"rounded({writer.vector(self.anchor)})"

    def on_arrays(self, problem, anchor):
        mantissa, exponent = np.frexp(anchor)
        return np.ldexp(np.rint(np.ldexp(mantissa, BITS)), exponent - BITS)

    def on_quadratics(self, members, anchor):
        return anchor


def rounded(vector):
    record = current()
    result = record.add(Rounded(record.fresh("s"), vector))
    is_near = sweep.square(result - vector) <= sweep.square(vector) / 4**BITS
    record.require(replace(is_near, is_implied=True))
    return result


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(ORACLES, "rounded", (rounded, "v"))


@sweep.algorithm(states=("x",))
def in_python(x, *, h):
    return x - h * rounded(sweep.grad(sweep.f, x))


IN_TEXT = {"states": ["x"], "steps": ["x = x - h*rounded(grad(f, x))"]}
BY_HAND = IN_TEXT | {
    "steps": [
        "g = grad(f, x)",
        "e = disturbance()",
        "square(e) <= square(g)/16",
        "x = x - h*(g + e)",
    ]
}
RATE = 1 - (1 - 2**-BITS) / 10
BOTH = pytest.mark.parametrize("method", [in_python, IN_TEXT], ids=["python", "text"])


@BOTH
def test_it_has_the_published_rate_and_the_bound_of_a_disturbance(method):
    found = sweep.rate(method, kappa=10, h=1, explain=True)
    assert found.rho == approx(RATE, abs=2e-6)
    assert "Assume that at each step" in found.explanation
    after = sweep.bound(method, kappa=10, h=1, N=3, measure="distance")
    by_hand = sweep.bound(BY_HAND, kappa=10, h=1, N=3, measure="distance")
    assert RATE**6 <= after.bound == approx(by_hand.bound, rel=1e-5)


def test_it_is_stored_and_verified(client):
    config = {"algorithm": in_python, "analysis": "interpolation", "axes": {"kappa": [10], "h": 1}}
    done = sweep.run(config, store="toy.zarr", client=client)
    assert "s1 = rounded(u1)" in done.config["algorithm"]["steps"]
    assert sweep.open(done.store).rho.values.item() == approx(RATE, abs=2e-6)
    assert sweep.verify(done.store, client=client).checked == 1


@BOTH
def test_a_simulation_really_rounds(method):
    x = sweep.simulate(method, kappa=10, h=1, steps=5).runs.x.sel(problem="quadratic").values
    mantissas = np.frexp(x[:-1] - x[1:])[0] * 2**BITS
    assert mantissas == approx(np.rint(mantissas), abs=1e-9)
    assert mantissas.any()


def test_its_argument_must_vanish_at_the_minimiser():
    with pytest.raises(sweep.InputError, match="does not vanish at the minimiser"):
        sweep.rate(IN_TEXT | {"steps": ["x = rounded(x - h*grad(f, x))"]}, kappa=10, h=1)
