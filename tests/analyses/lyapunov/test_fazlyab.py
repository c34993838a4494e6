from fractions import Fraction

import numpy as np
import pytest
from pytest import approx

import paper
import sweep
from support import ROOT, family_of
from sweep import algorithm, f, grad
from sweep.language.methods.catalogue import METHODS
from sweep.proofs.family import Points
from sweep.solvers.lmi.certification import Status, certify


@pytest.mark.parametrize("name", ["gradient", "heavy_ball", "nesterov", "momentum"])
def test_the_family_is_the_papers_inequality(name):
    family = family_of(METHODS[name], "fazlyab")
    rng = np.random.default_rng(1)
    parameters = dict(zip(family.parameters, rng.random(3), strict=False))
    m, L, rho, x = 0.3, 1.7, 0.8, rng.random(family.unknowns)
    constant, slope = family.pencil(
        Points.of(family.parameters, {**parameters, "m": m, "L": L}).values
    )
    ours = ((constant + rho**2 * slope)[..., 0] @ x)[next(family.layout())]
    a, multiplier, P = (part.take(x) for part in family.fields)
    M = paper.inequality(paper.matrices(name, parameters), m, L, rho, a, multiplier, P)
    assert ours == approx(-M.astype(float), abs=1e-13)


@algorithm(states=("older", "previous", "x"))
def three_states(older, previous, x, *, h, beta, delta):
    y = x + beta * (x - previous) + delta * (previous - older)
    return previous, x, y - h * grad(f, y)


@algorithm(states=("x", "v"))
def with_velocity(x, v, *, h, beta):
    v = beta * v - h * grad(f, x + beta * v)
    return x + v, v


def solve(method, solver="native", **point):
    family = family_of(method, "fazlyab")
    return family, certify(family, Points.of(family.parameters, point), solver)


@pytest.mark.parametrize("solver", ["native", "clarabel"])
def test_three_states_are_certified_by_the_papers_inequality(solver):
    h, beta, delta = Fraction(7, 8), Fraction(3, 8), Fraction(1, 16)
    family, rates = solve(three_states, solver, kappa=10, h=h, beta=beta, delta=delta)
    C = [-delta, delta - beta, 1 + beta]
    tables = [[0, 1, 0], [0, 0, 1], C], [[0], [0], [-h]], [C], [[0, 0, 1]]
    A, B, C, _ = system = [np.array(rows, dtype=object) for rows in tables]
    certificate = {part.name: part.take(rates.certificates[0]) for part in family.fields}
    assert paper.proves(None, {"kappa": 10}, rates.rho[0], certificate, system)
    slowest = abs(np.linalg.eigvals((A + B @ C / 10).astype(float))).max()
    assert rates.rho_quadratic[0] == approx(slowest, abs=1e-9)


def test_an_unused_state_or_other_coordinates_leave_the_rate_alone():
    rng = np.random.default_rng(2)
    point = {"kappa": 10 ** rng.uniform(0.1, 3, 300), "h": rng.random(300), "beta": rng.random(300)}
    _, plain = solve(METHODS["nesterov"], **point)
    assert (plain.status == Status.certified).all()
    assert solve(three_states, **point, delta=0)[1].rho == approx(plain.rho, abs=1e-6)
    assert solve(with_velocity, **point)[1].rho == approx(plain.rho, abs=1e-6)


@algorithm(states=("x",))
def two_calls(x, *, h):
    return x - h * grad(f, x - h * grad(f, x))


@pytest.mark.parametrize(
    ("method", "point", "cause"),
    [
        (two_calls, {"h": 1}, "one gradient a step"),
        ("admm", {"penalty": 1}, "has a prox"),
        (ROOT / "configs/thesis_sector.toml", {"h": 0.1}, "covers the class"),
        (ROOT / "configs/inexact_gradient.toml", {"h": 1, "delta": 0.1}, "constraints"),
    ],
)
def test_a_method_outside_the_theorem_is_told_why_and_what_would_work(method, point, cause):
    with pytest.raises(sweep.InputError, match=f'{cause}.*Use the analysis "interpolation"'):
        sweep.rate(method, kappa=10, analysis="fazlyab", **point)
    assert cause in sweep.rate(method, kappa=10, **point).not_applicable["fazlyab"]
