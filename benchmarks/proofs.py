"""How long the stand-alone checker takes on proofs of 50 steps, beside the saving of them."""

import subprocess
import sys
import time
from functools import partial
from tempfile import TemporaryDirectory

import sweep
from measure import verdict

CASES = {
    "gradient": partial(sweep.bound, "gradient", functions={"f": "smooth_convex"}, h=1),
    "nesterov_convex": partial(sweep.bound, "nesterov_convex"),
    "heavy_ball": partial(sweep.bound, "heavy_ball", kappa=100, h="1/sqrt(2)", beta="1/sqrt(3)"),
    "fista_convex": partial(sweep.bound, "fista_convex"),
    "averaged_sgd": partial(sweep.bound, "averaged_sgd", h="1/sqrt(N)", sigma=1),
}


def is_quick(name: str) -> bool:
    with TemporaryDirectory() as folder:
        start = time.perf_counter()
        CASES[name](N=50, save_proof=folder)
        saved = time.perf_counter()
        line = [sys.executable, "-I", "-S", "check.py", "proof.json"]
        subprocess.run(line, cwd=folder, check=True, capture_output=True)
        seconds = time.perf_counter() - saved
    figure = f"{seconds:.1f} s, {seconds / (saved - start):.2f} of the time to find and save it"
    return verdict(f"check.py on {name} at N = 50", figure, seconds < 60, "60 s")


if __name__ == "__main__":
    results = [is_quick(name) for name in CASES]
    sys.exit(not all(results))
