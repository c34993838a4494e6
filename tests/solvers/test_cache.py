import json
import os
import shutil
import subprocess

import pytest

from support import PATIENCE, ROOT, SWEEP, contents

pytestmark = pytest.mark.slow

RATE = [*SWEEP, "rate", "nesterov", "kappa=10", "--tuning", "standard", "--json"]


def rates(count, cache, **variables):
    """Start `count` processes together. Numba reports on stdout what its cache does."""
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache), "NUMBA_DEBUG_CACHE": "1"} | variables
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen(RATE, env=env, **pipes) for _ in range(count)]
    outputs = [process.communicate(timeout=PATIENCE) for process in processes]
    for stdout, stderr in outputs:
        assert stdout, stderr
        assert abs(json.loads(stdout.splitlines()[-1])["results"][0]["rho"] - 0.8225824) < 2e-6
    return ["".join(output) for output in outputs]


def test_processes_that_start_together_compile_once_and_leave_the_package_alone(tmp_path):
    package = tmp_path / "sweep"  # in the working folder, so this copy is the one imported
    shutil.copytree(ROOT / "sweep", package, ignore=shutil.ignore_patterns("__pycache__"))
    before = contents(package)
    outputs = rates(3, tmp_path / "cache", PYTHONDONTWRITEBYTECODE="1")
    assert sum("data saved" in output for output in outputs) == 1
    assert sum("data loaded" in output for output in outputs) == 2
    assert contents(package) == before

    (data,) = (tmp_path / "cache").rglob("*.nbc")
    data.write_bytes(data.read_bytes()[:1000])
    assert "data saved" in rates(1, tmp_path / "cache")[0]

    with (package / "solvers/native/linear.py").open("a") as helper:
        helper.write("# edited\n")
    assert "data saved" in rates(1, tmp_path / "cache")[0]


def test_a_plain_processor_with_nowhere_to_cache_still_gets_its_rate(tmp_path):
    (tmp_path / "file").touch()
    (output,) = rates(1, tmp_path / "file" / "cache", NUMBA_CPU_NAME="generic")
    assert "NUMBA_CACHE_DIR" in output
