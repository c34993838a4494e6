"""What it costs to read a store of 2e7 cells: a point, the best cell, the report and verify."""

import os
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from measure import box, pin_to_one_core, verdict

SWEEP = (sys.executable, "-m", "sweep")
STORE = "results/box.zarr"
POINT = ("query", STORE, "kappa=10", "h=1", "beta=0.5")
BARE = (
    f"import xarray; print(xarray.open_zarr({STORE!r}).sel(h=1, beta=0.5, method='nearest').load())"
)
WATCHED = f"""
import sys
sys.addaudithook(lambda event, args: event == "open" and sys.stderr.write(f"{{args[0]}}\\n"))
from sweep.cli.commands import main
main({[*POINT, "--certificates"]})
"""
CERTIFICATES = 200_000


def cost(*command: str) -> tuple[float, float]:
    """The seconds and the peak resident megabytes of a whole process."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed")
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, usage.ru_maxrss * unit / 1e6


def chunks_read() -> Counter[str]:
    run = subprocess.run(
        [sys.executable, "-c", WATCHED], capture_output=True, text=True, check=True
    )
    files = (line.partition(".zarr/")[2] for line in run.stderr.splitlines())
    return Counter(file.partition("/c/")[0] for file in files if "/c/" in file)


def main() -> bool:
    Path("box.toml").write_text(box(8001, 2501))
    cost(*SWEEP, "run", "box.toml")
    pairs = [(cost(*SWEEP, *POINT)[0], cost(sys.executable, "-c", BARE)[0]) for _ in range(7)]
    ours, bare = map(median, zip(*pairs, strict=True))
    results = {name: count for name, count in chunks_read().items() if name not in ("h", "beta")}
    best_seconds, best_memory = cost(*SWEEP, "query", STORE, "--best")
    report_seconds, _ = cost(*SWEEP, "report", STORE, "-o", "page.html")
    page = Path("page.html").stat().st_size / 1e6
    pin_to_one_core()
    pace = CERTIFICATES / cost(*SWEEP, "verify", STORE, "--sample", str(CERTIFICATES))[0]

    point = f"{ours:.2f} s, {ours / bare:.2f} times xarray's {bare:.2f} s"
    once = len(results) == 7 and set(results.values()) == {1}
    met = [
        verdict("A point", point, ours <= 1.5 * bare, "1.5 times"),
        verdict("Chunks that it reads", str(results), once, "one of each variable"),
        verdict(
            "--best", f"{best_memory:.0f} MB, {best_seconds:.1f} s", best_memory < 500, "500 MB"
        ),
        verdict("The report", f"{page:.1f} MB, {report_seconds:.1f} s", page < 15, "15 MB"),
        verdict("verify on one core", f"{pace:,.0f} certificates/s", pace >= 5000, "5,000"),
    ]
    return all(met)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        os.chdir(folder)
        sys.exit(not main())
