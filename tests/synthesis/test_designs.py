import json
import shlex
import signal
import subprocess
from math import sqrt
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import paper
import sweep
from support import PATIENCE, SWEEP, command, strict_json
from sweep.synthesis import relaxation

H, BETA = (0, 2), (0, 1)
BOXES = {
    "gradient": ("gradient", {"h": H}),
    "nesterov at h = 1": ("nesterov", {"h": 1, "beta": BETA}),
    "nesterov": ("nesterov", {"h": H, "beta": BETA}),
    "heavy_ball": ("heavy_ball", {"h": H, "beta": BETA}),
    "momentum": ("momentum", {"h": H, "beta": BETA, "gamma": BETA}),
}
# The least Theorem 1 rate in each box, from a numerical minimisation made apart from this code,
# and rounded to seven places.
OPTIMA = {
    "gradient": {2: 0.3333333, 10: 0.8181818, 100: 0.9801980},
    "nesterov at h = 1": {2: 0.4082483, 10: 0.8193652, 100: 0.9484423},
    "nesterov": {2: 0.3333333, 10: 0.8163397, 100: 0.9484180},
    "heavy_ball": {10: 0.8181818},
    "momentum": {10: 0.8128672, 100: 0.9484144},
}


@pytest.mark.slow
@pytest.mark.parametrize("box", BOXES)
def test_known_optima_are_reached_and_bounded(box):
    algorithm, ranges = BOXES[box]
    designs = sweep.design(algorithm, kappa=list(OPTIMA[box]), **ranges)
    assert (designs.analysis, designs.method) == ("fazlyab", "sos")
    for design, optimum in zip(designs, OPTIMA[box].values(), strict=True):
        assert design.rho == approx(optimum, abs=1e-6)
        assert design.rho - 1e-5 <= design.rho_bound <= optimum
        assert paper.proves(algorithm, design.parameters, design.rho, design.certificate)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_no_point_of_a_random_box_beats_its_bound(seed):
    rng = np.random.default_rng(seed)
    algorithm = ("nesterov", "heavy_ball")[seed % 2]
    kappa = float(np.exp(rng.uniform(np.log(1.5), np.log(1000))))
    h, beta = (rng.uniform(0, 0.5), rng.uniform(0.6, 2)), (rng.uniform(0, 0.3), rng.uniform(0.4, 1))
    (design,) = sweep.design(algorithm, kappa=kappa, h=h, beta=beta)
    assert design.gap <= 1e-5
    for _ in range(100):
        point = {"h": rng.uniform(*h), "beta": rng.uniform(*beta)}
        assert (
            sweep.rate(algorithm, kappa=kappa, analysis="fazlyab", **point).rho or 1
        ) > design.rho_bound


@pytest.mark.parametrize("method", ["sos", "paper"])
@pytest.mark.slow
def test_figure_2_the_designed_gradient_method_is_the_textbook_one(method):
    for design in sweep.design("gradient", kappa=[1.5, 20], h=H, method=method):
        kappa = design.parameters["kappa"]
        assert design.rho == approx((kappa - 1) / (kappa + 1), abs=1e-6)
        assert design.parameters["h"] == approx(2 / (1 + 1 / kappa), abs=1e-4)
        if method == "paper":
            assert design.rho_bound is None
            assert design.rho_estimate == approx(design.rho, abs=1e-4)


@pytest.mark.slow
def test_figure_3_the_designed_momentum_lies_between_nesterovs_rate_and_the_lower_bound():
    for design in sweep.design("nesterov", kappa=np.geomspace(1.5, 1000, 7), h=1, beta=BETA):
        root = sqrt(design.parameters["kappa"])
        assert (root - 1) / (root + 1) < design.rho_bound < design.rho < sqrt(1 - 1 / root)


@pytest.mark.slow
@pytest.mark.parametrize("scalarization", ["trace_det", "minors", "charpoly"])
def test_each_scalarization_gives_certified_parameters_and_a_low_estimate(scalarization):
    (design,) = sweep.design("gradient", kappa=10, h=H, method="paper", scalarization=scalarization)
    assert paper.proves("gradient", design.parameters, design.rho, design.certificate)
    assert design.rho_estimate < 9 / 11 + 1e-4


@pytest.mark.slow
def test_scs_reaches_the_same_design():
    design = sweep.design("nesterov", kappa=10, h=1, beta=BETA, solver="scs")
    assert design.rho - 1e-5 <= design.rho_bound <= 0.8193652 <= round(design.rho, 7)


@pytest.mark.slow
def test_a_box_may_be_in_the_users_own_units():
    (design,) = strict_json("design", "gradient", "m=2", "L=20", "h=0:2/L")["designs"]
    assert design["parameters"] == approx({"kappa": 10, "m": 2, "L": 20, "h": 2 / 22}, abs=1e-6)
    assert paper.proves("gradient", design["parameters"], design["rho"], design["certificate"])


@pytest.mark.parametrize("method", ["sos", "paper"])
def test_a_box_with_nothing_to_certify_says_so(method):
    (design,) = sweep.design("gradient", kappa=10, h=(2, 4), method=method)
    assert (design.status, design.rho, design.certificate) == ("no_certificate", None, None)
    assert design.parameters == {"kappa": 10, "h": None}
    assert design.rho_bound > 1 - 1e-7


def test_a_box_may_be_stable_on_quadratics_and_still_hold_nothing():
    design = sweep.design("heavy_ball", kappa=100, h=(1, 2), beta=(0.8, 0.9))
    assert design.status == "no_certificate"


@pytest.mark.slow
def test_a_family_of_high_degree_closes_its_gap_in_a_few_small_programs(monkeypatch):
    """Quasi-hyperbolic momentum holds the gradient method, and Theorem 1 finds nothing better."""
    steps = ["g = grad(f, x)", "d = b*d + (1 - b)*g", "x = x - a*(g + w*(d - g))"]
    Path("qh.toml").write_text(f'[algorithm]\nstates = ["x", "d"]\nsteps = {json.dumps(steps)}')
    orders, solve = [], relaxation.solve

    def measured(problem, solver):
        orders.append(max(each.shape[0] for each in problem.variables() if each.ndim == 2))
        return solve(problem, solver)

    monkeypatch.setattr(relaxation, "solve", measured)
    (design,) = sweep.design("qh.toml", kappa=10, a=(0, 6), b=(0, 1), w=(0, 1), gap=1e-4)
    assert design.rho == approx(9 / 11, abs=1e-6)
    assert 9 / 11 - 1e-4 <= design.rho_bound < 9 / 11
    assert len(orders) == design.programs <= 40
    assert max(orders) == 20  # at the full degree it is 70, and a hundred times the work


@pytest.mark.slow
def test_a_theorem_1_design_prints_the_command_that_finds_a_faster_method():
    shown = command("design", "heavy_ball", "kappa=10", "h=0:2", "beta=0:min(1, L)").stdout
    assert "0.81818" in shown
    program, *arguments = shlex.split(shown.partition("To find them: ")[2])
    (design,) = strict_json(*arguments)["designs"]
    assert program == "sweep"
    assert design["rho"] == approx(0.72633, abs=2e-5)  # by a search made apart from this code


def test_a_time_limit_gives_the_best_pair_so_far():
    algorithm, ranges = BOXES["momentum"]
    (design,) = sweep.design(algorithm, kappa=100, time_limit=1e-6, **ranges)
    assert design.ended_by == "time_limit" or design.gap <= 1e-5
    assert design.rho_bound <= 0.9484144 <= round(design.rho or 1, 7)


@pytest.mark.slow
def test_many_kappa_are_designed_on_dask_to_the_same_bits(client):
    box = {"kappa": [3, 30, 300], "h": 1, "beta": BETA}
    here, there = sweep.design("nesterov", **box), sweep.design("nesterov", client=client, **box)
    assert [(d.rho, d.proof) for d in here] == [(d.rho, d.proof) for d in there]


@pytest.mark.parametrize("workers", ["1", "2"])
@pytest.mark.slow
def test_ctrl_c_prints_the_designs_so_far(workers):
    kappas = "kappa=" + ",".join(map(str, range(10, 500)))
    arguments = "design", "nesterov", kappas, "h=0:2", "beta=0:1", "--json", "--workers", workers
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*SWEEP, *arguments], **pipes) as run:
        next(line for line in run.stderr if "% of" in line)
        run.send_signal(signal.SIGINT)
        designs = json.loads(run.communicate(timeout=PATIENCE)[0])["designs"]
    assert run.returncode == 1
    assert designs[0]["rho_bound"] <= 0.8163397 <= round(designs[0]["rho"], 7)
    assert (designs[-1]["status"], designs[-1]["ended_by"]) == ("pending", "interrupt")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"h": (2, 1)}, "empty range"),
        ({"h": "0:"}, "unbounded"),
        ({"h": (0, np.inf)}, "unbounded"),
        ({"h": (0, np.nan)}, "not finite"),
        ({"h": (0, 1e13)}, "beyond the limit"),
        ({"h": 1}, "no parameter is free"),
        ({"h": (1, 1)}, "nothing is free"),
        ({"beta": "h/4"}, "beta is a formula in h"),
        ({"kappa": "2:10"}, "cannot be a range"),
        ({"kappa": [2, 0.5]}, "at least 1"),
        ({"kappa": list(range(2, 20000))}, "limit of 10,000"),
        ({"order": 400}, "over the limit"),
        ({"order": 9, "method": "paper"}, "over the limit"),
        ({"order": 1, "method": "paper"}, "need at least"),
        ({"scalarization": "minors"}, 'belongs to the method "paper"'),
        ({"method": "papre"}, 'Did you mean "paper"'),
        ({"gap": 0}, "gap is"),
        ({"time_limit": -1}, "time limit is"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.design("nesterov", **{"kappa": 10, "h": H, "beta": 0.3} | changes)


@pytest.mark.slow
def test_the_command_refuses_with_status_2_and_names_the_analysis_otherwise():
    assert command("design", "gradient", "kappa=10", "h=1").returncode == 2
    assert "fazlyab" in command("design", "gradient", "kappa=10", "h=0:2").stdout
