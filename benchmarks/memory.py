"""Peak resident memory of a sweep, and of one with ten times the cells."""

import sys

from measure import measure, verdict


def main() -> bool:
    measure(3, 3, workers=1)  # a compilation in the first run would flatter the ratio
    small, large = (measure(steps, 1000, workers=2, weigh=True) for steps in (2000, 20_000))
    for run in (small, large):
        print(
            f"{run.cells:>10,} cells: {run.peak_bytes / 1e6:.0f} MB in all, "
            f"{run.worker_bytes / 1e6:.0f} MB in the largest worker"
        )
    ratios = {
        "All processes": large.peak_bytes / small.peak_bytes,
        "Largest worker": large.worker_bytes / small.worker_bytes,
    }
    met = [
        verdict(name, f"{ratio:.2f} times", ratio <= 1.2, "1.2") for name, ratio in ratios.items()
    ]
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
