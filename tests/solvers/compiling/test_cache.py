"""Kernels are compiled once, and no state of the cache or of numba costs a run."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from pytest import approx

from support import PATIENCE, ROOT, contents

RATE = ["rate", "nesterov", "kappa=10", "--tuning", "standard", "--json"]
BY_KERNEL = """
from sweep.solvers.compiling.points import many_points
with many_points():
    import sweep.__main__"""
TOY = {
    "weights.py": "WEIGHT = 2.0\n",
    "unrelated.py": "",
    "helpers.py": """\
from sweep.solvers.compiling.lanes import jit
from weights import WEIGHT

@jit
def weigh(x):
    return WEIGHT * x
""",
    "toy.py": """\
import numpy as np
import helpers, unrelated
from sweep.solvers.compiling import cache

def solve(b):
    return np.linalg.solve(helpers.weigh(np.eye(len(b))), b)

def main():
    b = np.array([1.0, 3.0])
    print(cache.compiled(solve, b, allocates=True)(b).tolist())
""",
    "tiny.py": """\
from sweep.solvers.compiling import cache

def double(x):
    return 2 * x

def main():
    kernel = cache.compiled(double, 1.0)
    print(kernel(21.0), "compiled" if hasattr(kernel, "py_func") else "plain")
""",
}


def outputs_of(count, command, cache, **variables):
    """Start `count` processes together. Numba reports on stdout what its cache does."""
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache), "NUMBA_DEBUG_CACHE": "1"} | variables
    env["PYTHONDONTWRITEBYTECODE"] = "1"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen(command, env=env, **pipes) for _ in range(count)]
    outputs = [process.communicate(timeout=PATIENCE) for process in processes]
    for process, (_, stderr) in zip(processes, outputs, strict=True):
        assert process.returncode == 0, stderr
    return outputs


def rates(count, cache, before="", **variables):
    """By the kernel, in new processes, after the statements `before`."""
    command = [sys.executable, "-c", before + BY_KERNEL, *RATE]
    outputs = outputs_of(count, command, cache, **variables)
    for stdout, _ in outputs:
        rho = json.loads(stdout.splitlines()[-1])["results"][0]["rho"]
        assert rho == approx(0.8225824, abs=2e-6)
    return ["".join(output) for output in outputs]


@pytest.fixture
def toy(tmp_path):
    """Runs a small kernel in a new process, after the statements `before`."""
    for name, text in TOY.items():
        (tmp_path / name).write_text(text)

    def run(module, before="", **variables):
        command = [sys.executable, "-c", f"{before}\nimport {module}; {module}.main()"]
        return "".join(outputs_of(1, command, tmp_path / "cache", **variables)[0])

    return run


@pytest.mark.slow
def test_processes_that_start_together_compile_once_and_leave_the_package_alone(tmp_path):
    package = tmp_path / "sweep"  # in the working folder, so this copy is the one imported
    shutil.copytree(ROOT / "sweep", package, ignore=shutil.ignore_patterns("__pycache__"))
    before = contents(package)
    # However slow the machine, the others wait for the first.
    patient = "import sweep.solvers.compiling.cache as c; c._LOCK_SECONDS = 300"
    outputs = rates(3, tmp_path / "cache", patient)
    assert sum("data saved" in output for output in outputs) == 1
    assert sum("data loaded" in output for output in outputs) == 2
    assert contents(package) == before

    (data,) = (tmp_path / "cache").rglob("*.nbc")
    data.write_bytes(data.read_bytes()[:1000])
    assert "data saved" in rates(1, tmp_path / "cache")[0]

    with (package / "solvers/lmi/native/linear.py").open("a") as helper:
        helper.write("# edited\n")
    assert "data saved" in rates(1, tmp_path / "cache")[0]


@pytest.mark.slow
def test_a_plain_processor_with_nowhere_to_cache_still_gets_its_rate(tmp_path):
    (tmp_path / "file").touch()
    (output,) = rates(1, tmp_path / "file" / "cache", NUMBA_CPU_NAME="generic")
    assert "NUMBA_CACHE_DIR" in output


@pytest.mark.slow
def test_a_kernel_that_makes_arrays_is_kept_until_its_own_sources_change(toy, tmp_path):
    assert "data saved" in toy("toy")
    (tmp_path / "unrelated.py").write_text("# edited\n")
    output = toy("toy")
    assert "data loaded" in output
    assert "[0.5, 1.5]" in output
    (tmp_path / "weights.py").write_text("WEIGHT = 4.0\n")
    assert "[0.25, 0.75]" in toy("toy")


@pytest.mark.slow
def test_damaged_machine_code_is_compiled_again(toy, tmp_path):
    toy("tiny")
    (file,) = (tmp_path / "cache").rglob("*.nbc")
    data = bytearray(file.read_bytes())
    code = data.index(b"\x7fELF") + 64 if sys.platform == "linux" else len(data) // 4
    data[code : code + 512] = bytes(512)
    file.write_bytes(data)
    assert "data saved" in toy("tiny")
    output = toy("tiny")
    assert "data loaded" in output
    assert "42.0 compiled" in output


@pytest.mark.slow
def test_an_untested_numba_compiles_the_kernel_by_its_public_interface(tmp_path):
    script = """\
import numba, sweep.solvers.compiling.compiler as compiler
numba.__version__, njit = "0.999.0", numba.njit
numba.njit = lambda *f, **options: njit(*f, **options) if "_nrt" not in options else exit("private")
compiler._load_quickly = lambda cache: exit("private")"""
    assert "data saved" in rates(1, tmp_path / "cache", script)[0]
    assert "data loaded" in rates(1, tmp_path / "cache", script)[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        "import numba.core.cpu as cpu; del cpu._options_mixin._nrt",
        "from numba.core.caching import Cache; Cache.load_overload = lambda self, s, c, "
        "load=Cache._load_overload: (c.refresh(), load(self, s, c))[1]; del Cache._load_overload",
    ],
    ids=["no _nrt", "no _load_overload"],
)
def test_a_private_part_of_numba_may_go(toy, change):
    assert "data saved" in toy("tiny", change)
    output = toy("tiny", change)
    assert "data loaded" in output
    assert "42.0 compiled" in output


@pytest.mark.parametrize(
    "fault",
    [
        "import sys; sys.modules['numba'] = None",
        pytest.param(
            "import numba.extending; del numba.extending.NativeValue", marks=pytest.mark.slow
        ),
        pytest.param(
            "import llvmlite.ir; del llvmlite.ir.IRBuilder.shuffle_vector", marks=pytest.mark.slow
        ),
    ],
    ids=["on import", "on extension", "on compiling"],
)
def test_a_rate_is_found_where_numba_fails(fault, tmp_path):
    (output,) = rates(1, tmp_path / "cache", fault)
    assert output.count("runs as plain Python") == 1
    assert "NUMBA_CACHE_DIR" not in output


@pytest.mark.slow
@pytest.mark.parametrize(
    "code", ["ENOSYS", "ENOLCK", "EAGAIN"], ids=["unsupported", "no lock daemon", "never released"]
)
def test_no_state_of_the_lock_stops_the_kernel_from_being_kept(toy, code, tmp_path):
    toy("tiny")
    (data,) = (tmp_path / "cache").rglob("*.nbc")
    data.unlink()
    (data.parent.parent / "lock").touch()  # as a holder that died leaves it
    before = f"""\
import errno, fcntl
def flock(*arguments): raise OSError(errno.{code}, '')
fcntl.flock = flock
import sweep.solvers.compiling.cache as cache; cache._LOCK_SECONDS = 0.5"""
    output = toy("tiny", before)
    assert "data saved" in output
    assert "42.0 compiled" in output
