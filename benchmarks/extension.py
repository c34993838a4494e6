"""What it costs to add one kappa to a large store, beside a sweep of that kappa alone.

Usage: extension.py [CELLS]. The default is 1e8, which needs 2 GB in the temporary folder.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from measure import Measurement, box, measure, run_in, verdict

_STEPS, _MOMENTA = 2000, 1000


def with_kappas(kappas: list[int]) -> str:
    return box(_STEPS, _MOMENTA).replace("kappa = 10", f"kappa = {kappas}")


def extended(count: int) -> Measurement:
    """The new kappa comes early, so that nearly every old tile has to move."""
    kappas = list(range(9, 9 + 2 * count, 2))
    with TemporaryDirectory() as folder:
        run_in(Path(folder), with_kappas(kappas), workers=2)
        wider = with_kappas(sorted([*kappas, 10]))
        return run_in(Path(folder), wider, workers=2, weigh=True, flags=("--extend",))


def main(cells: int) -> bool:
    count = max(2, cells // (_STEPS * _MOMENTA))
    measure(3, 3, workers=1)  # compiling happens once, ever
    small, large = extended(max(2, count // 2)), extended(count)
    alone = measure(_STEPS, _MOMENTA, workers=2, weigh=True)
    for name, run in (("alone", alone), ("added", small), ("added", large)):
        print(f"{name}, {run.cells:,} cells: {run.seconds:.1f} s, {run.peak_bytes / 1e6:.0f} MB")
    time, memory = large.seconds / alone.seconds, large.peak_bytes / small.peak_bytes
    met = [
        verdict("Time, beside that kappa alone", f"{time:.2f}", time <= 2, "2"),
        verdict("Memory, beside half the store", f"{memory:.2f}", memory <= 1.25, "1.25"),
    ]
    return all(met)


if __name__ == "__main__":
    sys.exit(not main(int(float(sys.argv[1])) if sys.argv[1:] else 10**8))
