"""Real processes and small configs for the tests."""

import hashlib
import json
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest
import xarray as xr

from sweep.analyses.derivations.records import Wishes
from sweep.analyses.registry import ANALYSES
from sweep.analyses.two_sided import theorem
from sweep.plan.points import points_given
from sweep.plan.proof_files import proof_text, verdict

ROOT = Path(__file__).parent.parent
SWEEP = [sys.executable, "-m", "sweep"]
PATIENCE = 300  # seconds; only ends a hang

SMALL = """\
algorithm = "nesterov"
analysis = "fazlyab"
tile = { kappa = 1, h = 8 }

[axes]
kappa = [2, 10]
h = { start = 0, stop = 2, num = 21 }
beta = { start = 0, stop = 1, num = 11 }
"""


def command(*arguments, **options):
    return subprocess.run(
        [*SWEEP, *map(str, arguments)], capture_output=True, text=True, timeout=PATIENCE, **options
    )


def strict_json(*arguments):
    run = command(*arguments, "--json")
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout, parse_constant=pytest.fail)


def config(**changes):
    """A config's table, with Nesterov's method at one point unless `changes` say otherwise."""
    axes = {"kappa": 10, "h": 1, "beta": 0.5}
    return {"algorithm": "nesterov", "analysis": "fazlyab", "axes": axes} | changes


def span(start, stop, num, **more):
    return {"start": start, "stop": stop, "num": num, **more}


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(f.relative_to(folder)): hashlib.sha256(f.read_bytes()).hexdigest() for f in files}


def finished_tiles(store):
    """The identity on disk of each status chunk. Writing a chunk again changes it."""
    files = (f for f in Path(store, "status", "c").rglob("*") if f.name.isdigit() and f.is_file())
    return {file: (file.stat().st_ino, file.stat().st_mtime_ns) for file in files}


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


H, BETA = span(0, 2, 9), span(0, 0.9, 7)
SHAPES = {
    "kappa last": {"h": H, "beta": BETA, "kappa": [100, 2, 10]},
    "kappa between": {"beta": BETA, "kappa": [3, 30, 4, 40, 5, 50, 6], "h": H},
    "one kappa": {"kappa": 10, "h": H, "beta": BETA},
    "kappa alone": {"kappa": span(1, 1e3, 11, scale="log"), "h": 1, "beta": "1 - sqrt(m)"},
    "one parameter": {"kappa": [2, 20], "h": span(0.01, 2, 9, scale="log"), "beta": "h/4"},
    "kappa by formula": {"h": H, "beta": BETA, "kappa": "2 + abs(h - 1)"},
    "a kappa with nothing": {"kappa": [1.5, 1000], "h": [1.2, 1.25], "beta": [0.9, 0.95]},
    "nothing at all": {"kappa": [2, 3], "h": [7, 8], "beta": [0, 0.1]},
    "one cell": {"kappa": 10, "h": 1, "beta": 0.5},
}


def flat(store):
    """Every cell as a row, by xarray alone."""
    data = xr.open_zarr(store).load().reset_coords()
    return data.expand_dims(only=1).to_dataframe(["only", *data.rho.dims]).reset_index()


def family_of(method, analysis, history=1):
    return ANALYSES[analysis].family(method.system, history // method.period)


def transfer_of(method):
    return theorem.transfer(method.system)


def point_of(algorithm, values, analysis="horizon", **options):
    return points_given(algorithm, values, [ANALYSES[analysis]], **options)[0]


def proof_of(point):
    """Its proof.json, with the solver's own facts."""
    return json.loads(proof_text(replace(point, wishes=Wishes(is_tidy=False))))


def theorem_of(proof):
    """What the stand-alone checker prints, or None if it rejects the proof."""
    theorem = verdict(proof["claim"]["kind"], json.dumps(proof))[0]
    return theorem and " ".join(theorem.split())
