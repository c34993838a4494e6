from copy import deepcopy
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import paper
import sweep
from support import family_of
from sweep.language.methods.catalogue import nesterov
from sweep.synthesis.boxes import DesignProblem
from sweep.synthesis.designers import LMIDesigner

LOW, HIGH = {"kappa": 10.0, "h": 0.0, "beta": 0.0}, {"kappa": 10.0, "h": 2.0, "beta": 1.0}
BRIEF = DesignProblem(family_of(nesterov, "fazlyab"), LOW, HIGH)


def fault_of(problem, design):
    return LMIDesigner(problem).fault_of(design)


@pytest.fixture(scope="module")
def design():
    return sweep.design("nesterov", kappa=10, h=(0, 2), beta=(0, 1))[0]


def first(proof, kind):
    return next(step for step in proof if step["step"] == kind)


def scale_z(proof):
    first(proof, "dual")["z"][0][0][0][0] += 0.5


TAMPERINGS = {
    "a leaf is dropped": lambda proof: proof.pop(),
    "a leaf is added": lambda proof: proof.append(proof[-1]),
    "a leaf is left open": lambda proof: first(proof, "dual").update(step="open"),
    "a cut is moved": lambda proof: first(proof, "cut").update(at=1.9),
    "a cut is outside": lambda proof: first(proof, "cut").update(at=-5),
    "a Gram matrix is changed": scale_z,
    "a Gram matrix is not finite": lambda proof: first(proof, "dual").update(z=[[[[np.nan]] * 3]]),
    "Z is zero": lambda proof: first(proof, "dual").update(z=[[]], w=[[], [], []]),
    "a part is missing": lambda proof: first(proof, "dual").pop("k"),
    "the test is another": lambda proof: first(proof, "unstable").update(test=1),
    "it is empty": lambda proof: proof.clear(),
}


@pytest.mark.parametrize("tampering", TAMPERINGS)
def test_a_tampered_proof_is_rejected(design, tampering):
    proof = deepcopy(design.proof)
    assert fault_of(BRIEF, replace(design, proof=proof)) is None
    TAMPERINGS[tampering](proof)
    assert fault_of(BRIEF, replace(design, proof=proof)) == "its proof does not prove its bound"


def test_a_proof_does_not_stretch_to_a_bound_that_is_false(design):
    false = design.rho + 1e-6
    relabelled = [step | {"rho": false} if "rho" in step else step for step in design.proof]
    assert fault_of(BRIEF, replace(design, rho_bound=false))
    assert fault_of(BRIEF, replace(design, rho_bound=false, proof=relabelled))


def test_a_proof_does_not_carry_over_to_an_easier_class(design):
    easier = DesignProblem(BRIEF.family, LOW | {"kappa": 9.99}, HIGH | {"kappa": 9.99})
    assert fault_of(easier, replace(design, rho=None, status="unresolved"))


def test_a_design_must_be_certified_and_in_its_box(design):
    assert "certificate" in fault_of(BRIEF, replace(design, rho=design.rho - 1e-4))
    assert "outside" in fault_of(replace(BRIEF, high=HIGH | {"h": 1.0}), design)


@pytest.mark.parametrize("seed", range(10))
def test_a_certificate_of_one_rate_gives_one_of_every_larger_rate(seed):
    """A bound relies on this. It is checked in the paper's own matrices, in rationals."""
    rng = np.random.default_rng(seed)
    point = dict(zip(("h", "beta", "gamma"), rng.uniform(0.1, [1, 0.4, 0.4]), strict=True))
    found = sweep.rate("momentum", kappa=8, analysis="fazlyab", **point)
    rho, larger = Fraction(found.rho), Fraction(rng.uniform(found.rho, 1))
    a, multiplier, P = (
        np.vectorize(Fraction, otypes=[object])(found.certificate[part])[()]
        for part in ("a", "lambda", "P")
    )
    system = paper.matrices("momentum", {name: Fraction(value) for name, value in point.items()})
    t, constants = (rho / larger) ** 2, (Fraction(1, 8), Fraction(1))
    M = paper.inequality(system, *constants, larger, t * a, multiplier + (1 - t) * a, t * P)
    assert paper.is_semidefinite(-M)
