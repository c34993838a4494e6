"""A stored certificate names its facts by position, so their order is part of the format.

Each checksum weighs every coefficient of a problem by its position. They are those of the release
that wrote stores of format 2. Never compute them anew.
"""

import numpy as np
import pytest
from pytest import approx

from support import ROOT
from sweep.plan.planner import make_plan
from sweep.plan.text import read_toml
from sweep.proofs.family import Points
from sweep.proofs.gram_program import Certificate

CONVEX, SMOOTH = {"f": "smooth_convex"}, {"f": "smooth"}
INEXACT = {
    "states": ["x"],
    "steps": ["e = disturbance()", "g = noisy_grad(f, x, 0.1)", "x = x - h*(g + e)"],
    "constraints": ["square(e) <= square(g)/50"],
}
OPTIMISTIC = {
    "states": ["x", "p"],
    "steps": ["x, p = x - h*(2*grad(f, x) - grad(f, p)), x"],
}


def case(analysis, algorithm, functions=None, keys=None, **axes):
    config = {"analysis": analysis, "algorithm": algorithm, "axes": axes}
    return config | {"functions": functions or {}} | (keys or {})


def pepit(name):
    config = read_toml(ROOT / f"configs/pepit/{name}.toml")
    return config | {"axes": config["axes"] | {"N": 2}}


CASES = {
    "rate": case("interpolation", "nesterov", kappa=10, h=1, beta=0.5),
    "rate of a sum": case("interpolation", "admm", kappa=10, penalty=0.5),
    "rate with noise": case("interpolation", INEXACT, kappa=2, h=0.5),
    "rate with a repeat": case("interpolation", OPTIMISTIC, kappa=2, h=0.2),
    "rate without convexity": case(
        "interpolation", "gradient", {"f": "polyak_lojasiewicz"}, kappa=4, h=1
    ),
    "rate with a map": case("interpolation", "admm_matrix", kappa=4, penalty=1, sigma_min=0.5),
    "rate by blocks": case("interpolation", "gauss_seidel", kappa=4),
    "sum": case("sublinear", "heavy_ball", CONVEX, h=0.5, beta=0.25),
    "sum with a prox": case("sublinear", "proximal_gradient", CONVEX, h=0.5),
    "sum without convexity": case(
        "sublinear",
        "gradient",
        SMOOTH,
        {"measure": "gradient_norm", "initial": "function_gap"},
        h=1,
    ),
    "floor": case("noise_floor", "noisy_sgd_momentum", kappa=4, h=0.5, beta=0.25, sigma=1),
    "floor of subgradients": case(
        "noise_floor", "subgradient", keys={"measure": "function_gap"}, h=0.5
    ),
    "bound": case("horizon", "nesterov", kappa=10, h=1, beta=0.5, N=3),
    "bound at the best step": case("horizon", "subgradient", N=3),
    "bound on a set": case("horizon", "frank_wolfe", N=3),
    "bound with noise": case("horizon", INEXACT, kappa=2, h=0.5, N=2),
    "bound of a mean": case("horizon", "averaged_sgd", h=0.5, sigma=1, N=3),
    "bound with a tilt": case("horizon", "incremental_gradient", kappa=4, h=0.5, sigma=1, N=2),
    "bound without convexity": case(
        "horizon", "proximal_point", {"f": {"class": "weakly_convex", "mu": 1}}, t=0.5, N=2
    ),
    "bound with a map": case("horizon", "chambolle_pock", tau=0.5, sigma=0.5, N=2),
    "bound by blocks": case("horizon", "cyclic_descent", kappa=4, h=1, N=2),
    "bound from a free start": pepit("saga"),
    "bound with a line search": pepit("conjugate_gradient"),
}

CHECKSUMS = {
    "rate": (19, -1.893901719),
    "rate of a sum": (39, -10.217492693),
    "rate with noise": (58, -10.799018372),
    "rate with a repeat": (19, -1.462321905),
    "rate without convexity": (12, 2.82792513),
    "rate with a map": (127, -1.118712095),
    "rate by blocks": (66, 6.101724204),
    "sum": (26, 6.77291418),
    "sum with a prox": (48, -4.664293876),
    "sum without convexity": (14, 0.355235585),
    "floor": (41, -12.459358992),
    "floor of subgradients": (22, -4.49179402),
    "bound": (22, 1.002087434),
    "bound at the best step": (29, -1.918973241),
    "bound on a set": (65, 3.450063727),
    "bound with noise": (26, -2.102992018),
    "bound of a mean": (41, 0.348388566),
    "bound with a tilt": (28, 1.5647949),
    "bound without convexity": (10, 1.618564289),
    "bound with a map": (24, -2.563571767),
    "bound by blocks": (32, -0.732650969),
    "bound from a free start": (34, -0.727405876),
    "bound with a line search": (22, 0.124886458),
}


def by_position(values):
    return float(np.ravel(values) @ np.cos(np.arange(np.size(values))))


def remainder(instance, certificate):
    """The matrix that these weights leave."""
    program, table = instance.program, instance.table
    vectors = np.zeros((len(program.vectors.start) - 1, program.order))
    vectors[program.basis] = np.eye(program.order)
    for i, vector in enumerate(vectors):
        for coefficient, earlier, _ in program.vectors.terms(i):
            vector += table[coefficient] * vectors[earlier]
    used, S = vectors[program.used], np.zeros((program.order, program.order))
    for fact, weight in zip(*certificate, strict=True):
        for coefficient, left, right in program.products.terms(fact):
            S -= weight * table[coefficient] * np.outer(used[left], used[right])
    return (S + S.T) / 2


def checksum(config):
    """The number of weights of a certificate, and a number that depends on their order."""
    plan = make_plan(config, "unused.zarr")
    grid, quantity = plan.grid, getattr(plan.quantity, "floor", plan.quantity)
    axes = {
        name: grid.values(name, (slice(0, 1),) * len(grid.varies_along(name))).reshape(1)
        for name in ("kappa", *grid.axes)
    }
    if family := getattr(quantity, "family", None):
        return family.unknowns, by_position(
            family.pencil(Points.of(family.parameters, axes).values)
        )
    _, (_, instance) = next(quantity.programs(axes))
    facts = np.arange(instance.program.facts)
    return len(facts), by_position(remainder(instance, Certificate(facts, np.sin(facts + 1))))


@pytest.mark.parametrize("name", CASES)
def test_the_facts_keep_their_order(name):
    assert checksum(CASES[name]) == approx(CHECKSUMS[name], abs=1e-8)
