"""Larger LMIs against Clarabel, in processor seconds on one core.

Usage: larger_lmis.py [floors | history | blocks | unsettled | example]... No side is charged for
building the LMI. The peers get a sample of the same box. Cells that diverge do not count.
"""

import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from measure import pin_to_one_core, run_in, verdict

pin_to_one_core()  # before the linear algebra library counts the cores

import bound_peers  # noqa: E402
import numpy as np  # noqa: E402
from processor_time import seconds_of_children, timed  # noqa: E402

import peers  # noqa: E402
from sweep.analyses.registry import ANALYSES  # noqa: E402
from sweep.plan.points import points_given  # noqa: E402
from sweep.proofs.family import Family, Points  # noqa: E402
from sweep.solvers.lmi.certification import Status, certify, certify_bounds  # noqa: E402

EXAMPLE = Path(__file__).parent.parent / "configs/large/momentum_noise.toml"
NOISY = {"kappa": 100.0, "sigma": 1.0, "batch": 1.0}
FLOOR_TARGETS = {1: 50, 2: 10, 3: 10, 4: 10, 6: 10}  # by history
CYCLIC = {
    "states": ["x"],
    "blocks": 4,
    "steps": [f"x = x - h*block({i}, grad(f, x))" for i in (1, 2, 3, 4)],
}


def family_of(method: Any, analysis: str, values: Mapping[str, float], **options: Any) -> Family:
    quantity: Any = points_given(method, values, [ANALYSES[analysis]], **options)[0].quantity
    family: Family = getattr(quantity, "floor", quantity).family
    return family


def floor_family(history: int) -> Family:
    point = NOISY | {"h": 1.0, "beta": 0.0}
    return family_of("noisy_sgd_momentum", "noise_floor", point, history=history)


def sample_of(status: Any, count: int) -> Any:
    searched = np.flatnonzero(status != Status.diverges)
    return np.random.default_rng(0).permutation(searched)[:count], len(searched)


def floors() -> bool:
    gamma, beta, h = np.ix_([0, 0.4], np.linspace(0, 0.9, 4), np.geomspace(0.01, 2.5, 70))
    box, met = NOISY | {"sqrt_batch": 1.0, "gamma": gamma, "beta": beta, "h": h}, True
    for history, target in FLOOR_TARGETS.items():
        family = floor_family(history)
        points = Points.of(family.parameters, box)
        certify_bounds(family, points[[0, 1]])  # loading and compiling happen once
        ours, seconds = timed(partial(certify_bounds, family, points))
        cells, searched = sample_of(ours.status, 60 // history)
        solve = bound_peers.one_solve(family)
        solve(points[cells[:1]])  # and so does cvxpy's
        _, theirs = timed(partial(solve, points[cells]))
        ratio, open_ = theirs / len(cells) / seconds * searched, ours.status == Status.unresolved
        figure = (
            f"{seconds / searched * 1e3:.2f} ms a cell, {ratio:.0f} times less than one solve's "
            f"{theirs / len(cells) * 1e3:.1f} ms, with {open_.sum()} of {searched} unresolved"
        )
        met &= verdict(f"A floor at history {history}", figure, ratio >= target, str(target))
    return met


def history() -> bool:
    family = family_of("heavy_ball", "interpolation", {"kappa": 10, "h": 1, "beta": 0}, history=4)
    h, beta = np.ix_(np.linspace(0, 4, 41), np.linspace(0, 1, 51))
    points = Points.of(family.parameters, {"kappa": 10, "h": h, "beta": beta})
    certify(family, points[[60, 61]])
    ours, seconds = timed(partial(certify, family, points))
    cells, searched = sample_of(ours.status, 30)
    theirs = peers.clarabel_directly(family, points[cells]).seconds / len(cells)
    ratio = theirs / seconds * searched
    figure = f"{seconds / searched * 1e3:.2f} ms a cell, {ratio:.0f} times less than {theirs:.3f} s"
    return verdict("The heavy ball at history 4", figure, ratio >= 100, "100")


def blocks() -> bool:
    """At the first step the rate is that on quadratics, so one probe of a bisection settles it."""
    family, met = family_of(CYCLIC, "interpolation", {"kappa": 10, "h": 1}), True
    for h in (1.0, 1.5, 1.9):
        point = Points.of(family.parameters, {"kappa": 10, "h": h})
        _, ours = timed(partial(certify, family, point))
        theirs = peers.clarabel_directly(family, point).seconds
        figure = f"{ours:.2f} s, and Clarabel {theirs:.2f} s"
        met &= verdict(f"Four cyclic blocks at h = {h}", figure, ours <= theirs, "no slower")
    return met


def unsettled() -> bool:
    """Cells with no floor, and cells where two samples coincide, beside ordinary ones."""
    convex = {"algorithm": "heavy_ball", "functions": {"f": "smooth_convex"}}
    sums = family_of(convex, "sublinear", {"h": 1, "beta": 0.3})
    floor = NOISY | {"sqrt_batch": 1.0, "gamma": 0.0, "h": np.linspace(1.11, 1.6, 50)}
    cases = {
        "No floor": (floor_family(1), floor, 0.85),
        "Coincident samples": (sums, {"kappa": 1.0, "h": np.linspace(0.02, 1.9, 50)}, 0.0),
    }
    for name, (family, line, beta) in cases.items():
        odd, usual = (Points.of(family.parameters, line | {"beta": b}) for b in (beta, 0.1))
        certify_bounds(family, usual[[0, 1]])
        (found, ours), (_, plain) = (
            timed(partial(certify_bounds, family, p)) for p in (odd, usual)
        )
        statuses = ", ".join(Status(code).name for code in np.unique(found.status))
        print(
            f"{name}: {ours / 50 * 1e3:.2f} ms a cell, {ours / plain:.1f} times more ({statuses})"
        )
    return True


def example() -> bool:
    with TemporaryDirectory() as folder:
        start = seconds_of_children()
        cells = run_in(Path(folder), EXAMPLE.read_text(), workers=1).cells
    print(f"The example of {cells:,} cells: {seconds_of_children() - start:.0f} s")
    return True


if __name__ == "__main__":
    parts = {each.__name__: each for each in (floors, history, blocks, unsettled, example)}
    verdicts = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(not all(verdicts))
