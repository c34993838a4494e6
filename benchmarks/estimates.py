"""What `--dry-run` says of each example config, beside the time that all its cells then take."""

import logging
import sys
import time
from pathlib import Path

from measure import pin_to_one_core, verdict

pin_to_one_core()  # before the linear algebra library counts the cores

import numpy as np  # noqa: E402

import sweep  # noqa: E402
from sweep.plan.planner import Plan, make_plan  # noqa: E402
from sweep.solvers.compiling.points import many_points  # noqa: E402

ROOT = Path(__file__).parent.parent
FACTOR, TILE_SECONDS = 3, 30
CONVEX = {"f": "smooth_convex"}
STEPS, MOMENTA = {"start": 0.02, "stop": 2, "num": 100}, {"start": 0, "stop": 0.9, "num": 30}
SLOW = {
    "subgradient at N = 40": {
        "algorithm": "subgradient",
        "analysis": "horizon",
        "axes": {"N": 40, "h": {"start": 0.1, "stop": 0.2, "num": 12}},
    },
    "momentum at gamma = 0": {
        "algorithm": "momentum",
        "analysis": "sublinear",
        "functions": CONVEX,
        "axes": {"gamma": 0, "beta": MOMENTA, "h": STEPS},
    },
    "a floor at history 4": {
        "algorithm": "noisy_sgd_momentum",
        "analysis": "noise_floor",
        "history": 4,
        "axes": {"kappa": 100, "sigma": 1, "beta": MOMENTA | {"num": 8}, "h": STEPS | {"num": 20}},
    },
}


def seconds_of_tiles(plan: Plan) -> list[float]:
    numbers, times = np.arange(plan.tiling.cells).reshape(plan.tiling.shape), []
    for region in plan.tiling:
        axes = plan.grid.axes_at(np.ravel(numbers[region]))
        start = time.process_time()
        with many_points(plan.tiling.cells > 1):
            plan.quantity.compute(axes)
        times.append(time.process_time() - start)
    return times


def main() -> int:
    logging.disable(logging.WARNING)
    examples = {str(p.relative_to(ROOT)): p for p in sorted(ROOT.glob("configs/*.toml"))}
    examples |= {str(p.relative_to(ROOT)): p for p in sorted(ROOT.glob("configs/pepit/*.toml"))}
    ratios, longest = [], 0.0
    print(f"{'config':<56}{'estimate':>10}{'seconds':>10}{'ratio':>7}{'longest tile':>14}")
    for name, config in (examples | SLOW).items():
        estimate = sweep.run(config, dry_run=True).seconds
        times = seconds_of_tiles(make_plan(config))
        ratios.append(estimate / sum(times))
        longest = max(longest, *times)
        figures = f"{estimate:>10.3g}{sum(times):>10.3g}{ratios[-1]:>7.2f}{max(times):>14.3g}"
        print(f"{name:<56}{figures}", flush=True)
    is_near = 1 / FACTOR <= min(ratios) <= max(ratios) <= FACTOR
    met = [
        verdict(
            "Estimate over time", f"{min(ratios):.2f} to {max(ratios):.2f}", is_near, "1/3 to 3"
        ),
        verdict("Longest default tile", f"{longest:.0f} s", longest <= TILE_SECONDS, "30 s"),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
