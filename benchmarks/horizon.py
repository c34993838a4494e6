"""Bounds after N steps against PEPit on Clarabel, in processor seconds on one core.

Usage: horizon.py [box | tiny_steps | points]...

We are charged for whole commands, with their start-up. PEPit is charged for its problems alone.
"""

import json
import os
import subprocess
import sys
import time
import tomllib
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr
from PEPit import PEP
from PEPit.functions import SmoothConvexFunction, SmoothStronglyConvexFunction
from processor_time import seconds_of_children

from measure import pin_to_one_core, run_in, verdict

BOX = """
algorithm = "heavy_ball"
analysis = "horizon"

[axes]
N = 10
kappa = [2, 10, 100]
h = { start = 0, stop = 4, num = 61 }
beta = { start = 0, stop = 1, num = 51 }
"""
# The optimised steps h_37 of Shuvomoy/BnB-PEP-code, Misc/stpszs.jl.
STEPS = """
algorithm = "gradient"
functions = { f = { class = "smooth_convex", L = 1 } }

[schedule]
h = [
    1.5997692403150428, 1.4161659460283151, 2.977408664110061, 1.4147863879027809,
    1.9988969659752296, 1.4143952017426986, 6.680781146636308, 1.4147111490859454,
    1.9996820185146817, 1.4143193702673618, 3.748625487497692, 1.4147102539077236,
    2.257591176318092, 1.4245265027467178, 1.588785403388544, 24.055854637298978,
    0.00038118319243192776, 0.00021876237453662337, 1.4155071939518507, 1.9975323508713063,
    1.414289199752659, 4.0347192640315, 1.5084436266740897, 1.4921566013697591,
    2.6591949193993436, 1.5825481445352907, 1.427294212292109, 6.325802538932765,
    1.5095756463230876, 1.4908190742115182, 2.6570746883456398, 1.5719481702607452,
    1.43544050317854, 12.259628596074716, 1.4148276608825583, 1.600784641477842,
    2.1885196395827764
]
"""
SAMPLE = 20
LARGE = {
    "Nesterov's method": ["nesterov_convex"],
    "the heavy ball": ["heavy_ball", "kappa=100", "h=1", "beta=0.5"],
}


def pepit(N: int, kappa: float, h: float, beta: float) -> tuple[float, float]:
    """Its answer, or NaN, and its seconds."""
    start, problem = time.process_time(), PEP()
    f = problem.declare_function(SmoothStronglyConvexFunction, mu=1 / kappa, L=1)
    best = f.stationary_point()
    x = previous = problem.set_initial_point()
    problem.set_initial_condition((x - best) ** 2 <= 1)
    for _ in range(N):
        x, previous = x + beta * (x - previous) - h * f.gradient(x), x
    problem.set_performance_metric(f(x) - f(best))
    with warnings.catch_warnings(action="ignore"):
        try:
            answer = problem.solve(solver="CLARABEL", verbose=0)
        except Exception:  # the solver's failures have no common class
            answer = None
    return np.nan if answer is None else answer, time.process_time() - start


def pepit_on_steps(steps: list[float]) -> tuple[float, float]:
    start, problem = time.process_time(), PEP()
    f = problem.declare_function(SmoothConvexFunction, L=1)
    best, x = f.stationary_point(), problem.set_initial_point()
    problem.set_initial_condition((x - best) ** 2 <= 1)
    for h in steps:
        x = x - h * f.gradient(x)
    problem.set_performance_metric(f(x) - f(best))
    return problem.solve(solver="CLARABEL", verbose=0), time.process_time() - start


def bound(*arguments: str) -> tuple[dict[str, float], float, float]:
    """The answer of a whole `sweep bound`, its seconds and its peak bytes."""
    line = [sys.executable, "-m", "sweep", "bound", *arguments, "--json"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        text, (_, _, usage) = process.stdout.read(), os.wait4(process.pid, 0)
    unit = 1 if sys.platform == "darwin" else 1024
    return json.loads(text), usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit


def box() -> bool:
    with TemporaryDirectory() as folder:
        start = seconds_of_children()
        cells = run_in(Path(folder), BOX, 1).cells
        ours = (seconds_of_children() - start) / cells
        data = xr.open_zarr(Path(folder, "results/box.zarr")).load()
    rows = data.bound.to_dataframe().reset_index().sample(SAMPLE, random_state=0)
    answers, seconds = np.transpose([pepit(10, r.kappa, r.h, r.beta) for r in rows.itertuples()])
    widths = (1 - data.bound_lower / data.bound).values
    print(
        f"{int(data.bound.count()):,} of {cells:,} cells are certified, and "
        f"{(widths > 1e-5).sum()} are wider than 1e-5. PEPit is within 1e-5 of us at "
        f"{(abs(answers / rows.bound - 1) <= 1e-5).sum()} of {SAMPLE}, and fails at "
        f"{np.isnan(answers).sum()}."
    )
    ratio = seconds.mean() / ours
    figure = f"{1e3 * ours:.1f} ms a cell, {ratio:.0f} times less than {seconds.mean():.2f} s"
    return verdict("The heavy ball's box at N = 10", figure, ratio >= 200, "200")


def tiny_steps() -> bool:
    with TemporaryDirectory() as folder:
        (config := Path(folder, "steps.toml")).write_text(STEPS)
        answer, ours, _ = bound(str(config), "N=37")
    known, theirs = pepit_on_steps(tomllib.loads(STEPS)["schedule"]["h"])
    figure = f"{answer['bound']:.8f} in {ours:.1f} s, and PEPit {known:.8f} in {theirs:.1f} s"
    return verdict("Two tiny steps among 37", figure, ours <= theirs, "no slower")


def points() -> bool:
    _, ours, _ = bound("heavy_ball", "N=30", "kappa=10", "h=1", "beta=0.5")
    _, theirs = pepit(30, 10, 1, 0.5)
    met = verdict("N = 30", f"{ours:.1f} s, and PEPit {theirs:.1f} s", ours <= theirs, "no slower")
    for name, arguments in LARGE.items():
        answer, seconds, peak = bound(*arguments, "N=100")
        width = 1 - answer["bound_lower"] / answer["bound"]
        figure = f"{seconds:.0f} s and {peak / 1e9:.2f} GB, with a relative width of {width:.0e}"
        met &= verdict(f"N = 100, {name}", figure, peak < 2e9, "2 GB")
    return met


if __name__ == "__main__":
    pin_to_one_core()
    with TemporaryDirectory() as scratch:  # which compiles the kernel
        run_in(Path(scratch), BOX.replace("N = 10", "N = 1").replace("num = 61", "num = 2"), 1)
    pepit(2, 10, 1, 0.5)
    parts = {each.__name__: each for each in (box, tiny_steps, points)}
    verdicts = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(not all(verdicts))
