"""The CPU time of a cell under `sublinear` and `noise_floor`, against peers in the same run.

Usage: sums.py [HISTORY]. AutoLyap is left out unless it is installed. No side is charged for
building its problem once. The peers get a sample of the same box, less the cells that diverge.
"""

import sys
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import bound_peers
import numpy as np
from processor_time import timed

from measure import verdict
from sweep.analyses.registry import ANALYSES
from sweep.analyses.sums.analysis import FloorAndRate, SumBound
from sweep.plan.points import points_given
from sweep.proofs.family import Family, Floats, Points
from sweep.solvers.lmi.certification import Status, certify_bounds

TARGET = 200
BISECTED, DIRECT = "cvxpy with Clarabel, to a checked bound", "cvxpy with Clarabel, one solve"
_SAMPLES = {BISECTED: 12, DIRECT: 200, "AutoLyap on Clarabel": 60}
_NOISY = {"kappa": 10.0, "sigma": 1.0, "gamma": 0.0, "batch": 1.0, "sqrt_batch": 1.0}


def family_of(analysis: str, history: int) -> Family:
    given: dict[str, Any] = {"algorithm": "heavy_ball", "functions": {"f": "smooth_convex"}}
    values = {"h": 1.0, "beta": 0.0}
    if analysis == "noise_floor":
        given, values = {"algorithm": "noisy_sgd_momentum"}, values | _NOISY
    quantity = points_given(given, values, [ANALYSES[analysis]], history=history)[0].quantity
    quantity = quantity.floor if isinstance(quantity, FloorAndRate) else quantity
    assert isinstance(quantity, SumBound)
    return quantity.family


def compare(analysis: str, history: int) -> bool:
    family = family_of(analysis, history)
    beta, h = np.meshgrid(np.linspace(0, 0.99, 34), np.linspace(0.01, 4, 1000), indexing="ij")
    constants = _NOISY if analysis == "noise_floor" else {"kappa": 1.0}
    points = Points.of(family.parameters, {**constants, "h": h, "beta": beta})
    for solver in ("native", "clarabel"):  # loading and compiling happen once
        certify_bounds(family, points[[0, 1]], solver, 0.5)
    ours, seconds = timed(partial(certify_bounds, family, points))
    searched = np.random.default_rng(0).permutation(np.flatnonzero(ours.status != Status.diverges))
    cost = seconds / len(searched)

    def autolyap(some: Points) -> Floats:
        return np.where(bound_peers.autolyap_finds(*some.parameters, history), 1.0, np.nan)

    peers: dict[str, Callable[[Points], Floats]] = {
        BISECTED: lambda some: certify_bounds(family, some, "clarabel").bound,
        DIRECT: bound_peers.one_solve(family),
    }
    if analysis == "sublinear" and find_spec("autolyap"):
        autolyap(points[[0]])
        peers["AutoLyap on Clarabel"] = autolyap
    unresolved = (ours.status == Status.unresolved).sum()
    print(f"\n{analysis}, history {history}: {len(searched):,} cells, {unresolved} unresolved")
    print(f"{'':42}{'sample':>7}{'us/cell':>12}{'ratio':>8}{'other verdict':>15}{'too low':>9}")
    print(f"{'the kernel':42}{len(searched):>7}{cost * 1e6:>12,.1f}")
    ratios = {}
    for name, solve in peers.items():
        cells = searched[: _SAMPLES[name]]
        found, seconds = timed(partial(solve, points[cells]))
        ratios[name] = seconds / len(cells) / cost
        differs = (np.isfinite(found) != np.isfinite(ours.bound[cells])).sum()
        low = "-" if solve is autolyap else (found < ours.bound_lower[cells]).sum()
        each = seconds / len(cells) * 1e6
        print(f"{name:42}{len(cells):>7}{each:>12,.0f}{ratios[name]:>8,.0f}{differs:>15}{low:>9}")
    del ratios[DIRECT]  # which proves nothing
    met = [verdict(k, f"{r:,.0f} times", r >= TARGET, str(TARGET)) for k, r in ratios.items()]
    return all(met)


if __name__ == "__main__":
    chosen = int(sys.argv[1]) if sys.argv[1:] else 0
    verdicts = [compare(analysis, chosen) for analysis in ("sublinear", "noise_floor")]
    sys.exit(not all(verdicts))
