"""Seeded properties of all three back ends, judged by closed forms and the paper's inequality."""

import numpy as np
import pytest
from pytest import approx

import paper
import sweep
from support import family_of
from sweep.language.methods.catalogue import METHODS
from sweep.proofs.family import Points
from sweep.proofs.lmi_check import ExactLMI, prove_all
from sweep.solvers.bisection import Brackets
from sweep.solvers.lmi.certification import Status, certify
from sweep.solvers.lmi.native.solver import solve as kernel_alone

CELLS = {"native": 1000, "clarabel": 16, "scs": 16}
SMOOTH = ["gradient", "heavy_ball", "nesterov", "momentum"]
every_solver = pytest.mark.parametrize("solver", CELLS)


def sound_rates(name, solver, tolerance=1e-6, **given):
    """Solve, and assert what must hold everywhere."""
    family = family_of(METHODS[name], "fazlyab")
    points = Points.of(family.parameters, given)
    rates = certify(family, points, solver, tolerance)
    certified = rates.status == Status.certified
    assert (np.isfinite(rates.rho) == certified).all()
    assert (np.isfinite(rates.certificates).all(axis=1) == certified).all()
    assert ((rates.status == Status.diverges) == (rates.rho_quadratic >= 1)).all()
    for count, cell in enumerate(np.flatnonzero(certified)):
        rho, x = rates.rho[cell], rates.certificates[cell]
        assert rates.rho_quadratic[cell] <= rates.rho_lower[cell] < rho < 1
        assert ExactLMI(family, points.exact(cell)).proves(rho, x)
        if count < 60:
            point = dict(zip(family.parameters, points.parameters[:, cell], strict=True))
            certificate = {part.name: part.take(x) for part in family.fields}
            assert paper.proves(name, {**point, "kappa": points.divisor[cell]}, rho, certificate)
    return rates


def assert_settled(rates, tolerance=1e-6):
    assert not (rates.status == Status.unresolved).any()
    assert not (rates.rho - rates.rho_lower > paper.promised_width(rates.rho, tolerance)).any()


def random_box(seed, cells):
    u = np.random.default_rng(seed).random((4, cells))
    return {"kappa": 10 ** (0.001 + 3.999 * u[0]), "h": 2 * u[1], "beta": u[2], "gamma": u[3]}


@every_solver
@pytest.mark.parametrize("name", SMOOTH)
def test_random_points_are_sound_and_settled(name, solver):
    assert_settled(sound_rates(name, solver, **random_box(1, CELLS[solver])))


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_the_kernel_agrees_with_general_solvers(solver):
    box = random_box(2, 60)
    ours, theirs = sound_rates("momentum", "native", **box), sound_rates("momentum", solver, **box)
    assert set(ours.status) == {Status.certified, Status.diverges, Status.no_certificate}
    assert (ours.status == theirs.status).all()
    assert ours.rho == approx(theirs.rho, abs=1e-6, nan_ok=True)


def test_the_rate_on_quadratics_is_the_spectral_radius():
    box = random_box(3, 200)
    points = [{name: values[cell] for name, values in box.items()} for cell in range(200)]
    expected = [paper.rate_on_quadratics("momentum", point) for point in points]
    assert sound_rates("momentum", "native", **box).rho_quadratic == approx(expected, abs=1e-10)


@every_solver
@pytest.mark.parametrize("name", ["gradient", "nesterov", "heavy_ball"])
@pytest.mark.parametrize("step", ["random", "optimal"])
def test_without_momentum_the_rate_is_the_gradient_methods(name, step, solver):
    kappa = np.geomspace(1.0001, 1e4, CELLS[solver])
    h = 2 / (1 + 1 / kappa) if step == "optimal" else random_box(4, len(kappa))["h"]
    rates = sound_rates(name, solver, kappa=kappa, h=h, beta=0)
    excess = rates.rho - np.maximum(abs(1 - h / kappa), abs(1 - h))
    assert ((excess >= 0) & (excess <= 1e-6)).all()
    assert_settled(rates)


@every_solver
@pytest.mark.parametrize("name", SMOOTH)
def test_a_zero_step_never_converges(name, solver):
    box = random_box(5, 50) | {"h": 0, "beta": np.linspace(0, 1, 50)}
    rates = sound_rates(name, solver, **box)
    assert (rates.status == Status.diverges).all()
    assert (rates.rho_quadratic == 1).all()


@every_solver
@pytest.mark.parametrize("name", SMOOTH)
def test_kappa_one_is_within_a_thousandth_of_its_one_quadratic(name, solver):
    box = random_box(6, CELLS[solver] // 2) | {"kappa": 1}
    box["h"][:4], box["beta"][:4] = [1, 1, 0.25, 0.75], [0, 0.5, 0.25, 1 / 3]  # repeated roots
    rates = sound_rates(name, solver, **box)
    converges = rates.rho_quadratic < 1
    assert (rates.rho[converges] - rates.rho_quadratic[converges] <= 1e-3).all()
    assert (rates.rho_lower[converges] - rates.rho_quadratic[converges] <= 1e-6).all()


@pytest.mark.slow
@every_solver
def test_rates_within_a_millionth_of_one_are_told_from_one(solver):
    box = random_box(7, CELLS[solver])
    gap = np.geomspace(1e-6, 1e-8, CELLS[solver])
    slow = sound_rates("gradient", solver, kappa=box["kappa"], h=gap * box["kappa"])
    assert 1 - slow.rho == approx(gap, rel=0.1)
    assert_settled(slow)
    h = gap * box["kappa"] * (1 - box["beta"])
    assert_settled(sound_rates("nesterov", solver, kappa=box["kappa"], h=h, beta=box["beta"]))


def test_what_the_kernel_cannot_settle_goes_to_clarabel():
    edge = {"kappa": 1e4, "h": np.array([0.005, 0.01, 0.015]), "beta": 1}
    family = family_of(METHODS["nesterov"], "fazlyab")
    rates = sound_rates("nesterov", "native", **edge)
    alone = Brackets(rates.rho_quadratic.copy(), np.ones(3), np.empty((3, family.unknowns)))
    kernel_alone(family, Points.of(family.parameters, edge), alone, 1e-6)
    assert (alone.upper - alone.lower > paper.promised_width(alone.upper)).all()
    assert (rates.status == Status.certified).all()
    assert_settled(rates)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-8, 1e-12])
def test_the_bracket_follows_the_tolerance(tolerance):
    assert_settled(sound_rates("nesterov", "native", tolerance, **random_box(8, 300)), tolerance)


@pytest.mark.slow
@every_solver
def test_extreme_numbers_stay_sound(solver):
    kappa = np.array([1e7, 1e12, 1e300, 10, 10, 10, 10, 1 + 1e-15])
    h = np.array([1, 1, 1, 1e-300, 1e300, -1, 1, 1])
    beta = np.array([0.999, 0.999998, 0.5, 0.5, 1e300, 0.5, 1e-200, 0.5])
    rates = sound_rates("nesterov", solver, kappa=kappa, h=h, beta=beta)
    assert (rates.status[[0, 6, 7]] == Status.certified).all()
    assert (rates.status[[4, 5]] == Status.diverges).all()


@pytest.mark.parametrize("analysis", ["fazlyab", "interpolation"])
@pytest.mark.parametrize("name", ["nesterov", "heavy_ball"])
def test_continuing_along_a_grid_gives_what_each_cell_gets_alone(name, analysis):
    family = family_of(METHODS[name], analysis)
    grid = {"h": np.linspace(0, 2.5, 12)[:, None], "beta": np.linspace(0, 1, 700)}
    points = Points.of(family.parameters, {"kappa": 20, **grid})
    some = np.random.default_rng(9).permutation(len(points))[:60]  # too few to make runs
    whole, alone = certify(family, points, retry=False), certify(family, points[some])
    assert (whole.status[some] == alone.status).all()
    assert whole.rho[some] == approx(alone.rho, abs=1e-6, nan_ok=True)
    assert not (whole.rho - whole.rho_lower > paper.promised_width(whole.rho)).any()
    proved = prove_all(family, points, whole.rho, whole.certificates)
    assert (proved == (whole.status == Status.certified)).all()
    assert certify(family, points).certificates.tobytes() == whole.certificates.tobytes()


@every_solver
@pytest.mark.parametrize("L", [1e-9, 3, 1e9])
def test_a_users_own_units_give_the_same_rate_and_a_certificate_in_them(L, solver):
    result = sweep.rate(
        "nesterov", m=L / 10, L=L, tuning="standard", solver=solver, analysis="fazlyab"
    )
    assert result.parameters["h"] == 1 / L
    assert result.rho == approx(0.8225824, abs=2e-6)
    assert paper.proves("nesterov", result.parameters, result.rho, result.certificate)


@pytest.mark.parametrize("L", [1e-9, 1e9])
@pytest.mark.parametrize(("name", "known"), [("nesterov", 0.751822), ("fista", 0.753175)])
def test_interpolation_does_not_mind_the_units_either(name, known, L):
    result = sweep.rate(name, m=L / 10, L=L, tuning="standard", analysis="interpolation")
    assert result.rho == approx(known, abs=2e-6)
