"""The true rate, against figures and closed forms that were known before the code."""

from math import sqrt

import numpy as np
import pytest
from pytest import approx

import sweep
from support import command, family_of, strict_json, transfer_of
from sweep.language.methods.catalogue import METHODS
from sweep.proofs.family import Points
from sweep.proofs.frequency_check import recheck
from sweep.proofs.transfer import TrueRateProofs
from sweep.solvers.frequency.rates import bracket, statuses_of
from sweep.solvers.lmi.certification import Status, certify

# The momentum family's kappa, h, beta and gamma, and two numbers that its true rate lies between.
# They are from the same linear program, solved in floating point on a general solver.
KNOWN = [
    (3, 1.60769515459, 0.0717967697245, 0, 0.4777380, 0.4777388),
    (5, 1.90983005625, 0.14589803375, 0, 0.6431961, 0.6431968),
    (10, 2.3088615702, 0.269873863612, 0, 0.8458457, 0.8458464),
    (15, 2.52674489008, 0.347597274708, 0, 0.9544267, 0.9544273),
    (17.9, 2.61679854435, 0.381494203579, 0, 0.9993819, 0.9993825),
    (17.99, 2.61930619168, 0.382452045023, 0, 1.0006357, 1.0006364),
    (25, 2.77777777778, 0.444444444444, 0, 1.0801569, 1.0801576),
    (100, 3.30578512397, 0.669421487603, 0, 1.3496322, 1.3496328),
    (2, 1, 0.171572875254, 0.171572875254, 0.3660198, 0.3660205),
    (10, 1, 0.519493853296, 0.519493853296, 0.7512805, 0.7512812),
    (100, 1, 0.818181818182, 0.818181818182, 0.9273075, 0.9273084),
    (1000, 1, 0.938693139937, 0.938693139937, 0.9778891, 0.9778911),
    (10, 1.55, 0.54, 0, 0.8655522, 0.8655528),
    (10, 0.95, 0.45, 0, 0.7826567, 0.7826576),
    (10, 1, 0.1, 0, 0.8872983, 0.8872994),
    (10, 2, 0.2095, 0, 0.7175783, 0.7175790),
    (10, 1.339, 0.4523, 0.4523, 0.7088014, 0.7088026),
    (20, 1.5, 0.6, 0.25, 0.8350724, 0.8350735),
]


def true_rate(method, **point):
    return sweep.rate(method, analysis="two_sided", **point)


def written(*steps, states=("x",), **more):
    return {"algorithm": {"states": list(states), "steps": list(steps)}, **more}


@pytest.mark.parametrize(("kappa", "h", "beta", "gamma", "at_least", "at_most"), KNOWN)
def test_both_ends_meet_the_known_rate(kappa, h, beta, gamma, at_least, at_most):
    found = true_rate("momentum", kappa=kappa, h=h, beta=beta, gamma=gamma)
    assert at_least - 1e-6 <= found.rho_attained <= at_most
    if at_most < 1:
        assert at_least <= found.rho <= found.rho_attained + 1e-6
    else:
        assert (found.status, found.rho) == ("diverges", None)
        assert found.rho_quadratic < 1


@pytest.mark.parametrize(
    ("method", "point", "rho"),
    [
        *(
            ("momentum", {"kappa": kappa, "tuning": "triple"}, 1 - 1 / sqrt(kappa))
            for kappa in (1.5, 10, 100, 1e4)
        ),
        ("gradient", {"kappa": 10, "h": 1.9}, 0.9),
        ("gradient", {"m": 2, "L": 20, "tuning": "optimal"}, 9 / 11),
        ("gradient", {"kappa": 1e6, "h": 1}, 1 - 1e-6),
        ("gradient", {"kappa": 1, "h": 1}, 0),
        ("heavy_ball", {"kappa": 1, "h": 1, "beta": 0.25}, 0.5),
        ("proximal_point", {"kappa": 10, "t": 3}, 1 / 1.3),
        (written("x = x - h * grad(f, x)", functions={"f": {"m": 2, "L": 5}}), {"h": 0.1}, 0.8),
    ],
)
def test_closed_forms(method, point, rho):
    found = true_rate(method, **point)
    assert found.rho_attained - 1e-12 <= rho <= found.rho + 1e-12
    assert found.rho - found.rho_attained <= 1e-6


@pytest.mark.slow
def test_polyaks_tuning_stops_converging_at_the_known_kappa():
    """9 + 4√5 = 17.944, where it has a cycle of three: Goujaud, Taylor and Dieuleveut."""
    before, after = (true_rate("heavy_ball", kappa=k, tuning="polyak") for k in (17.93, 17.96))
    assert (before.status, after.status) == ("certified", "diverges")


@pytest.mark.parametrize(("h", "beta"), [(0, 0.5), (1, 1), (2.5, 0.25), (2.6, 0.3), (1e200, 0)])
def test_a_root_on_or_beyond_the_unit_circle_is_proved_to_diverge(h, beta):
    found = true_rate("heavy_ball", kappa=10, h=h, beta=beta)
    assert found.status == "diverges"
    assert found.rho_attained == found.rho_quadratic >= 1


@pytest.mark.slow
@pytest.mark.parametrize("kappa", [10, 100])
@pytest.mark.parametrize("name", ["heavy_ball", "nesterov"])
def test_a_whole_box_is_decided_and_never_worse_than_interpolation(name, kappa):
    beta, h = np.meshgrid(np.linspace(0, 1, 41), np.linspace(0, 4, 41))
    points = Points.of(("h", "beta"), {"kappa": kappa, "h": h, "beta": beta})
    transfer = transfer_of(METHODS[name])
    found = bracket(transfer, points, "native", 1e-6, settles=True)
    status, widths = statuses_of(found), found.rho - found.rho_attained
    assert np.isin(status, [Status.certified, Status.diverges]).mean() >= 0.999
    assert (widths[status == Status.certified] <= 1e-5).mean() >= 0.99

    cells = np.random.default_rng(0).choice(len(points), 150, replace=False)
    some = TrueRateProofs(*(each[cells] for each in found))
    assert recheck(transfer, points[cells], some).all()
    weaker = certify(family_of(METHODS[name], "interpolation"), points[cells], retry=False).rho
    proved = weaker < 1
    assert proved.any()
    assert (some.rho[proved] <= weaker[proved] + 1e-6).all()
    assert (some.rho_attained[proved] <= weaker[proved]).all()


def test_the_kernel_agrees_with_the_reference_solver():
    generator = np.random.default_rng(1)
    box = {"kappa": (2, 30), "h": (0.5, 2.2), "beta": (0.2, 0.7), "gamma": (0, 0.2)}
    transfer = transfer_of(METHODS["momentum"])
    points = Points.of(transfer.parameters, {k: generator.uniform(*v, 6) for k, v in box.items()})
    ours, plain = (bracket(transfer, points, solver, 1e-5) for solver in ("native", "clarabel"))
    assert statuses_of(ours).tolist() == statuses_of(plain).tolist()
    assert ours.rho == approx(plain.rho, abs=2e-5, nan_ok=True)
    assert ours.rho_quadratic == approx(plain.rho_quadratic, abs=1e-9)
    assert (plain.rho_attained > plain.rho_quadratic + 1e-3).any()
    assert recheck(transfer, points, plain).all()


def test_a_users_method_is_read_from_its_steps():
    """The heavy ball with a velocity, and with a third state that only copies the past."""
    steps = "old = x", "v = beta * v - h * grad(f, x)", "x = x + v"
    found = true_rate(written(*steps, states=("old", "v", "x")), kappa=10, h=1.55, beta=0.54)
    assert found.rho_attained <= 0.8655528
    assert 0.8655522 <= found.rho <= 0.8655540


@pytest.mark.parametrize(
    ("method", "point", "words"),
    [
        ("fista", {"h": 1, "beta": 0.5}, "one function"),
        ("sgd", {"h": 1, "sigma": 1}, "exact oracles"),
        (written("x = x - h * grad(f, x - h * grad(f, x))"), {"h": 0.5}, "takes 2"),
        (written("x = x - h * grad(f, x)", functions={"f": "sector_bounded"}), {"h": 1}, "class"),
    ],
)
def test_any_other_method_gets_an_objection_and_a_remedy(method, point, words):
    with pytest.raises(sweep.InputError, match=f"{words}.*Use the analysis"):
        true_rate(method, kappa=10, **point)
    assert (
        words in sweep.rate(method, kappa=10, analysis="all", **point).not_applicable["two_sided"]
    )


def test_only_all_adds_it_to_the_results():
    point = {"kappa": 25, "tuning": "polyak"}
    plain, every = (
        sweep.rate("heavy_ball", **point),
        sweep.rate("heavy_ball", analysis="all", **point),
    )
    assert [each.analysis for each in plain.results] == ["fazlyab", "interpolation"]
    assert (plain.status, plain.rho_attained) == ("no_certificate", None)
    assert every.results[:2] == plain.results
    assert (every.analysis, every.status) == ("two_sided", "diverges")


def test_the_command_points_to_the_true_rate_and_prints_both_ends():
    point = "rate", "heavy_ball", "kappa=10", "--tuning", "polyak"
    assert "--analysis all" in command(*point).stdout
    (result,) = strict_json(*point, "--analysis", "two_sided")["results"]
    assert result["rho_attained"] <= 0.8458464
    assert 0.8458457 <= result["rho"] <= 0.8458475

    # The certificate as the manual states it, on a fine grid of the circle.
    h, beta, r = 2.3088615702, 0.269873863612, result["rho"]
    lags, (constant, *weights) = (
        np.array(result["certificate"]["lags"]),
        result["certificate"]["weights"],
    )
    unit = np.exp(1j * np.linspace(0, np.pi, 20_001))
    low, high = (np.polyval([1, h * q - 1 - beta, beta], r * unit) for q in (0.1, 1))
    assert (low.conj() * high * (constant - unit[:, None] ** lags[1:] @ weights)).real.min() > 0
    assert max(weights @ r ** lags[1:], weights @ r ** -lags[1:]) <= constant
