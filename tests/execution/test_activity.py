"""The line about compiling the kernel is printed when it is true, and only then."""

import os
import time

import pytest
from filelock import FileLock

from gates import gate_at
from processes import started, while_it_runs
from sweep.execution import driver
from sweep.plan.planner import make_plan
from sweep.solvers.lmi.certification import SOLVERS

LINE = "The kernel is compiled on its first use"

pytestmark = pytest.mark.slow


def test_a_first_tile_that_is_slow_for_another_reason_is_not_blamed_on_the_kernel(small):
    SOLVERS["native"].warm_up(make_plan(small).quantity.family)
    with gate_at("results/small.zarr", after=0) as gate, started("run", small) as run:
        while_it_runs(run, gate.waiting)
        time.sleep(6 * driver._LOOK_AT_FIRST)
        gate.open()
        stderr = run.communicate()[1]
    assert run.returncode == 0, stderr
    assert "100% of 462 cells" in stderr
    assert LINE not in stderr


def test_a_wait_for_the_compiler_is_explained(small, tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    with started("run", small, "--workers", 1, env=env) as first:
        while_it_runs(first, lambda: any(tmp_path.glob("cache/*/kernel-*")))
    # As if another process were compiling it, for as long as this test likes.
    (folder,) = tmp_path.glob("cache/*/kernel-*")
    with FileLock(folder / "lock"), started("run", small, "--workers", 1, env=env) as second:
        assert any(LINE in line for line in second.stderr)
        assert "Waiting for the first results" in next(second.stderr)
