"""Real processes and small configs for the tests."""

import hashlib
import subprocess
import sys
import time
from pathlib import Path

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
