"""The checks of the true rate's proofs refuse what is false."""

from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from mpmath import cospi, mp, sinpi
from numpy.polynomial import chebyshev, polynomial

from support import transfer_of
from sweep.language.methods.catalogue import METHODS
from sweep.proofs import frequency_check, unit_circle
from sweep.proofs.family import Points
from sweep.solvers.frequency.kernel import checks, circle, workspace
from sweep.solvers.frequency.rates import bracket


def test_a_sum_of_cosines_is_positive_just_above_its_minimum():
    """The minimum is from the roots of the derivative, as a Chebyshev series."""
    generator = np.random.default_rng(0)
    for degree in (1, 2, 3, 7, 20, 60):
        series = np.append(0, generator.integers(-(10**12), 10**12, degree))
        ends = np.append(chebyshev.chebroots(chebyshev.chebder(series)).real.clip(-1, 1), [-1, 1])
        least = int(chebyshev.chebval(ends, series).min())
        for room in (1000, -1000):
            cosines = Counter(dict(enumerate([room - least, *series[1:].tolist()])))
            assert unit_circle.is_positive(cosines) is (room > 0)


def test_schur_and_cohn_agree_with_the_roots():
    generator = np.random.default_rng(1)
    for order in range(1, 9):
        row = generator.integers(1, 1000, order + 1) * generator.choice([-1, 1], order + 1)
        largest = float(abs(polynomial.polyroots(row)).max())
        assert frequency_check.roots_are_inside(row.tolist(), largest * (1 + 1e-9))
        assert not frequency_check.roots_are_inside(row.tolist(), largest * (1 - 1e-9))


def test_the_kernels_points_of_the_circle_are_within_their_stated_error():
    generator = np.random.default_rng(2)
    with mp.workdps(40):
        for lag, turns in zip(
            generator.integers(-999, 999, 300), generator.random(300) / 2, strict=True
        ):
            cosine, sine = map(float, circle.unit_at(lag * turns))
            angle = 2 * int(lag) * mp.mpf(turns)
            error = mp.hypot(cosine - cospi(angle), sine - sinpi(angle))
            assert error <= (circle.UNIT_ERROR + 4 * abs(lag)) * workspace.UNIT


def kernels_verdicts(low, high, rate, terms, spirals):
    """Its two checks, run as plain Python."""
    work = workspace.fresh()[0]
    work.order, work.terms, work.spirals = len(low) - 1, len(terms) - 1, len(spirals)
    work.given[:, : len(low)] = [[Fraction(c, low[-1]) for c in each] for each in (low, high)]
    work.given_error[:] = 1e-15
    work.term_lag[: work.terms], work.term_weight[: work.terms] = np.transpose(terms[1:])
    work.tangent[: work.spirals], work.spiral_mass[: work.spirals] = np.transpose(spirals)
    workspace.set_radius(work, rate)
    return checks.check_multiplier(work)[0], checks.check_witness(work)


@pytest.mark.parametrize(
    ("name", "h", "beta"),
    [("heavy_ball", 2.3, 0.27), ("heavy_ball", 1.55, 0.54), ("nesterov", 1, 0.52)],
)
def test_each_proof_holds_at_its_own_end_and_fails_at_the_other(name, h, beta):
    transfer = transfer_of(METHODS[name])
    point = Points.of(transfer.parameters, {"kappa": 10, "h": h, "beta": beta})
    found = bracket(transfer, point, "native", 1e-6)
    ((low, high),) = frequency_check.polynomials_at(transfer, point)
    terms = frequency_check.pairs_in(found.lags[0], found.weights[0])
    spirals = frequency_check.pairs_in(found.tangents[0], found.masses[0])
    for rate, verdicts in (found.rho[0], (True, False)), (found.rho_attained[0], (False, True)):
        assert kernels_verdicts(low, high, rate, terms, spirals) == verdicts
        assert frequency_check.certifies(low, high, rate, terms) is verdicts[0]
        assert frequency_check.spirals_attain(low, high, rate, spirals) is verdicts[1]


def test_a_multiplier_must_meet_each_condition():
    """The gradient method with h = 1 and kappa = 10, whose rate is 0.9."""
    low, high = [-9, 10], [0, 10]
    assert frequency_check.certifies(low, high, 0.95, [(0, 1.0), (-1, 0.94)])
    assert not frequency_check.certifies(
        low, high, 0.95, [(0, 1.0), (-1, 0.96)]
    )  # a sum is too large
    assert not frequency_check.certifies(low, high, 0.95, [(0, 1.0), (1, -0.01)])
    assert not frequency_check.certifies(low, high, 0.95, [(0, 1.0), (0.5, 0.01)])
    assert not frequency_check.certifies(low, high, 0.95, [(0, np.inf)])
    assert not frequency_check.certifies(
        low, low, 0.5, [(0, 1.0)]
    )  # F is positive, but a root is outside
