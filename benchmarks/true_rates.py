"""The two-sided analysis on the heavy ball's box at κ = 10: its cost, its brackets and its design.

Both sides of the ratio are CPU time. Ours is that of the whole `sweep run` and its worker, with
both proofs stored. AutoLyap is left out unless it is installed.
"""

import os
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import peers
import sweep
from measure import run_in, verdict
from sweep.analyses.lyapunov import interpolation
from sweep.language.methods.catalogue import heavy_ball
from sweep.proofs.family import Points
from sweep.solvers.compiling.points import many_points

CONFIG = """
algorithm = "heavy_ball"
analysis = "two_sided"

[axes]
kappa = 10
h = { start = 0, stop = 4, num = 401 }
beta = { start = 0, stop = 1, num = 201 }
"""
SAMPLE = 120  # cells for AutoLyap


def in_children() -> float:
    return os.times().children_user + os.times().children_system


def sweep_the_box(folder: Path) -> list[bool]:
    start = in_children()
    cells = run_in(folder, CONFIG, workers=1).cells
    cost = (in_children() - start) / cells
    data = sweep.open(folder / "results/box.zarr")[["status", "rho", "rho_attained"]].load()
    widths = (data.rho - data.rho_attained).values[data.rho.values < 1]
    decided = (len(widths) + int((data.rho_attained >= 1).sum())) / cells
    narrow = float((widths <= 1e-5).mean())
    print(f"{cells:,} cells at {cost * 1e6:.0f} us; {(widths <= 1e-6).mean():.2%} within 1e-6")
    met = [
        verdict("certified or diverges", f"{decided:.3%}", decided >= 0.999, "99.9%"),
        verdict("certified within 1e-5", f"{narrow:.3%}", narrow >= 0.99, "99%"),
    ]
    if not find_spec("autolyap"):
        print("AutoLyap is not installed, so its target is not checked.")
        return met
    generator, family = np.random.default_rng(0), interpolation.family(heavy_ball.system, 1)
    sample = {name: generator.choice(data[name].values, SAMPLE) for name in family.parameters}
    points = Points.of(family.parameters, sample | {"kappa": 10})
    solve = peers.autolyap("heavy_ball", history=1)
    solve(family, Points.of(family.parameters, {"kappa": 10, "h": 1, "beta": 0}))  # its imports
    start = time.process_time()
    solve(family, points)
    ratio = (time.process_time() - start) / SAMPLE / cost
    return [*met, verdict("AutoLyap at history 1", f"{ratio:,.0f} times", ratio >= 100, "100")]


def design_over_the_box() -> list[bool]:
    start = time.process_time()
    (best,) = sweep.design(
        "heavy_ball", analysis="two_sided", kappa=10, h=(0, 4), beta=(0, 1), gap=1e-3
    )
    seconds, gap = time.process_time() - start, best.gap or np.inf
    return [
        verdict("design", f"rho = {best.rho:.7f}", (best.rho or 1) <= 0.7176, "0.7176"),
        verdict("its proved gap", f"{gap:.2e}", gap <= 1e-3, "1e-3"),
        verdict("its time", f"{seconds:.1f} s", seconds <= 120, "120 s"),
    ]


def main() -> bool:
    with many_points():  # compiling happens once, ever
        sweep.rate("gradient", kappa=10, h=1, analysis="two_sided")
    with TemporaryDirectory() as folder:
        return all([*sweep_the_box(Path(folder)), *design_over_the_box()])


if __name__ == "__main__":
    sys.exit(not main())
