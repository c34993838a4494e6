"""How long a run takes to put its first tile on disk, with and without a compiled kernel."""

import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from measure import measure, run_in, verdict

OWN_METHOD = (Path(__file__).parent.parent / "configs/three_states.toml").read_text()


def own_method(cold: bool) -> float:
    with TemporaryDirectory() as folder:
        return run_in(Path(folder), OWN_METHOD, workers=2, cold=cold).first_tile


def main() -> bool:
    cold = measure(801, 401, workers=2, cold=True)
    measure(3, 3, workers=1)
    warm = [measure(801, 401, workers=2) for _ in range(5)]
    first = median(run.first_tile for run in warm)
    print(f"The whole command, once compiled: {median(run.seconds for run in warm):.1f} s")
    own_cold, own = own_method(cold=True), median(own_method(cold=False) for _ in range(3))
    met = [
        verdict("A new method, compiling", f"{own_cold:.1f} s", own_cold <= 30, "30 s"),
        verdict("A new method, compiled", f"{own:.1f} s", own <= 5, "5 s"),
        verdict("First tile, compiling", f"{cold.first_tile:.1f} s", cold.first_tile <= 30, "30 s"),
        verdict("First tile, compiled", f"{first:.1f} s", first <= 5, "5 s"),
    ]
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
