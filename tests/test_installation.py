"""The package as pip installs it, run far from the checkout."""

import os
import shutil
import subprocess
import sys

import pytest

from support import PATIENCE, ROOT, contents

pytestmark = pytest.mark.slow


def call(*arguments, **options):
    run = subprocess.run(arguments, capture_output=True, text=True, timeout=PATIENCE, **options)
    assert run.returncode == 0, run.stderr
    return run.stdout


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_copy_does_the_same_job(way, small, small_run, tmp_path):
    source, target = tmp_path / "source", tmp_path / "installed"
    shutil.copytree(ROOT / "sweep", source / "sweep", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    if way == "wheel":
        call(sys.executable, "-m", "build", "--no-isolation", source)
        (package,) = source.glob("dist/*.whl")
    else:
        if not shutil.which("git"):
            pytest.skip("git is not installed")
        git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Source"]):
            call(*git, *step, cwd=source)
        package = f"git+{source.as_uri()}"
    offline = ("--no-deps", "--no-index", "--no-build-isolation")
    call(sys.executable, "-m", "pip", "install", *offline, "--target", target, package)
    shutil.rmtree(source)

    env = os.environ | {"PYTHONPATH": str(target), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    origin = call(sys.executable, "-c", "import sweep; print(sweep.__file__)", env=env)
    assert origin.startswith(str(target))
    call(target / "bin" / "sweep", "run", small, env=env)
    assert contents("results/small.zarr") == contents(small_run.store)
