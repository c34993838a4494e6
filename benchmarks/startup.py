"""How long a run takes to put its first tile on disk, with and without a compiled kernel."""

import sys
from statistics import median

from measure import measure, verdict


def main() -> bool:
    cold = measure(801, 401, workers=2, cold=True)
    measure(3, 3, workers=1)
    warm = [measure(801, 401, workers=2) for _ in range(5)]
    first = median(run.first_tile for run in warm)
    print(f"The whole command, once compiled: {median(run.seconds for run in warm):.1f} s")
    met = [
        verdict("First tile, compiling", f"{cold.first_tile:.1f} s", cold.first_tile <= 30, "30 s"),
        verdict("First tile, compiled", f"{first:.1f} s", first <= 5, "5 s"),
    ]
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
