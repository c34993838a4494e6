"""The kernel's floating-point check, run as plain Python at the very edge of feasibility."""

import numpy as np
import pytest

from support import family_of
from sweep.language.methods.catalogue import METHODS
from sweep.proofs.family import Points
from sweep.proofs.lmi_check import ExactLMI
from sweep.solvers.compiling.lanes import LANES
from sweep.solvers.lmi.certification import certify
from sweep.solvers.lmi.native import check
from sweep.solvers.lmi.native.program import program_for, workspace_for


def float_check(family, point, rho, x):
    program = program_for(family)
    work = workspace_for(program)
    for i, value in enumerate(point.values[:, 0]):
        work.registers[i] = value
    check.evaluate(program, work)
    values = work.coefficients
    for slot in range(program.slots):
        work.slots[slot] = values[slot] + rho * rho * values[program.slots + slot]
    for j, value in enumerate(x):
        work.x[j] = value
    with np.errstate(invalid="ignore"):
        return check.passes(program, work) == 1


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("name", "analysis"),
    [
        ("nesterov", "fazlyab"),
        ("nesterov", "interpolation"),
        ("admm", "interpolation"),
        ("sgd", "interpolation"),
    ],
)
def test_nothing_passes_that_is_false_in_rationals(name, analysis, seed):
    rng = np.random.default_rng(seed)
    family = family_of(METHODS[name], analysis, 0)
    given = {"kappa": 10 ** rng.uniform(0, 4), "h": rng.random(), "beta": rng.random()}
    given |= {"penalty": rng.random(), "relax": 1.3, "sigma": rng.random(), "batch": 3}
    point = Points.of(family.parameters, given)
    rates, exact = certify(family, point), ExactLMI(family, point.exact(0))
    false, true, x = rates.rho_quadratic[0] / 2, rates.rho[0], rates.certificates[0]
    while false < (middle := (false + true) / 2) < true:
        false, true = (false, middle) if exact.proves(middle, x) else (middle, true)

    assert float_check(family, point, (true + rates.rho[0]) / 2, x).all()
    assert not float_check(family, point, false - np.arange(LANES) * np.spacing(false), x).any()
