"""PEPit's examples, written anew in configs/pepit/, against PEPit's own answers."""

import importlib
import inspect
import re
import tomllib
from functools import partialmethod
from importlib.util import find_spec
from pathlib import Path

import pytest
from pytest import approx

import sweep
from support import ROOT
from sweep.solvers.compiling.points import many_points

FOLDER = ROOT / "configs/pepit"
RECORDED = tomllib.loads(Path(__file__).with_name("pepit_answers.toml").read_text())
EXAMPLES = {f"{group}.{name}": each for group in RECORDED for name, each in RECORDED[group].items()}
CONFIGS = sorted({each["config"] for each in EXAMPLES.values()})
STOPS_SHORT = "halpern_inconsistent"

needs_pepit = pytest.mark.skipif(not find_spec("PEPit"), reason="PEPit is not installed")


def table(config):
    return tomllib.loads((FOLDER / f"{config}.toml").read_text())


def bound(config):
    return sweep.bound(config, **config["axes"])


def answers(config):
    """Where PEPit gives the most that a potential grows, we give the most it can be from 1."""
    found = (each for each in EXAMPLES.values() if each["config"] == config)
    return [each["answer"] + each.get("is_increase", False) for each in found]


@pytest.mark.parametrize("config", [name for name in CONFIGS if name != STOPS_SHORT])
@pytest.mark.parametrize("is_compiled", [False, True])
def test_a_bound_is_pepits_answer(config, is_compiled):
    with many_points(is_compiled):
        ours = bound(table(config))
    assert ours.status == "certified"
    for answer in answers(config):
        assert ours.bound == approx(answer, rel=2e-6)
        assert ours.bound_lower == approx(answer, rel=2e-6)


def test_where_no_function_attains_the_worst_case_pepits_solver_stops_short_of_it():
    """The worst case grows towards 1 with the displacement v, and passes PEPit's on the way."""
    config = table(STOPS_SHORT)
    assert bound(config).bound == approx(1, rel=2e-6)
    config["algorithm"]["steps"].append("square(v) <= 100^2")
    assert answers(STOPS_SHORT)[0] + 1e-3 < bound(config).bound_lower < 1


def test_a_note_says_when_the_measure_is_not_taken_at_x(caplog):
    config = table("sgd")
    bound(config)
    assert "does not rest" not in caplog.text
    del config["algorithm"]["iterate"]
    assert bound(config).bound == approx(1, rel=2e-6)  # which is the distance of the start
    assert "the measure is taken at the state first" in caplog.text


def test_the_robust_momentum_method_has_pepits_factor_as_its_linear_rate():
    r = 0.2 * 0.9 + 0.8 * (1 - 0.1**0.5)
    h, beta = 10 * (1 - r) ** 2 * (1 + r), 10 * r**3 / 9
    found = sweep.rate("momentum", kappa=10, h=h, beta=beta, gamma=beta / h)
    assert found.rho**2 == approx(0.52855486, abs=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("config", CONFIGS)
def test_each_config_runs_as_it_stands_and_its_proof_is_checked_exactly(config, client):
    run = sweep.run(FOLDER / f"{config}.toml", client=client)
    verified = sweep.verify(run.store, workers=1)
    assert (verified.ok, verified.checked) == (True, 1)
    assert sweep.open(run.store).bound.item() == approx(bound(table(config)).bound, rel=1e-6)


@needs_pepit
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # PEPit's own, and its solver's
@pytest.mark.parametrize("example", EXAMPLES)
def test_pepit_still_gives_the_recorded_answer(example, monkeypatch):
    module = importlib.import_module(f"PEPit.examples.{example}")
    (function,) = (each for name, each in vars(module).items() if name.startswith("wc_"))
    given = EXAMPLES[example]["arguments"]
    taken = inspect.signature(function).parameters
    given = given | {k: v for k, v in {"center": None, "solver": "CLARABEL"}.items() if k in taken}
    if "solver" not in taken:
        monkeypatch.setattr(module.PEP, "solve", partialmethod(module.PEP.solve, solver="CLARABEL"))
    solved, formula = function(**given, verbose=-1)
    answer = formula if EXAMPLES[example].get("is_formula") else solved
    slack = 2e-3 if EXAMPLES[example]["config"] == STOPS_SHORT else 1e-6
    assert answer == approx(EXAMPLES[example]["answer"], abs=slack)


def listed():
    """The manual's table of those that we state, and then its table of the others."""
    _, stated, others = re.split(
        r"## Those that (?:are|are not) stated\n", (ROOT / "docs/pepit.md").read_text()
    )
    return [re.findall(r"`([a-z]+\.\w+)`", part) for part in (stated, others)]


def test_the_manual_and_the_folder_have_just_these_configs():
    assert sorted(path.stem for path in FOLDER.iterdir()) == CONFIGS
    assert sorted(listed()[0]) == sorted(map(short, EXAMPLES))


@needs_pepit
def test_the_manual_accounts_for_every_example():
    folder = Path(find_spec("PEPit").origin).with_name("examples")
    shipped = [f"{path.parent.name}.{path.stem}" for path in folder.glob("*/[!_]*.py")]
    stated, others = listed()
    assert sorted(stated + others) == sorted(map(short, shipped))


def short(example):
    """The manual calls each of PEPit's folders by its first word."""
    group, name = example.split(".")
    return f"{group.partition('_')[0]}.{name}"
