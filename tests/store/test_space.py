"""A store must fit its file system's limit on files, as well as that on bytes."""

import subprocess
from pathlib import Path

import pytest

import sweep
from hosts import program, require
from support import PATIENCE, SWEEP, config
from sweep.plan.planner import make_plan
from sweep.store.backends.folders import LocalFolder
from sweep.store.reservation import admit


@pytest.mark.slow
def test_the_estimate_of_files_is_a_close_bound(shaped):
    most = sweep.run(shaped.config, dry_run=True).most_files
    assert 0 <= most - len([shaped.store, *shaped.store.rglob("*")]) <= 5


def test_what_a_store_holds_already_counts_for_it(unfinished, small, monkeypatch):
    most = sweep.run(small, dry_run=True).most_files
    monkeypatch.setattr(LocalFolder, "free_files", lambda _: most // 2)
    assert admit(make_plan(small, unfinished), overwrite=False)
    assert not admit(make_plan(small, unfinished), overwrite=True)
    monkeypatch.setattr(LocalFolder, "free_files", lambda _: 5)
    with pytest.raises(sweep.InputError, match="files and folders"):
        admit(make_plan(small, unfinished), overwrite=False)


def test_a_url_has_no_limit_on_files():
    assert sweep.run(config(), store="memory://a/s.zarr", dry_run=True).free_files == float("inf")


@pytest.mark.slow
def test_a_real_limit_on_files_is_shown_and_kept_to(small):
    def on_a_small_disk(*arguments):
        """A file system of 50 inodes, which no other process sees. It is listed at the end."""
        line = 'mount -t tmpfs -o nr_inodes=50 none disk && { "$@"; s=$?; ls -A disk; exit $s; }'
        command = [program("unshare"), "--mount", "sh", "-c", line, "sh", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)

    Path("disk").mkdir()
    require(program("unshare") and not on_a_small_disk("true").returncode, "the right to mount")
    run = (*SWEEP, "run", small, "--store", "disk/s.zarr")
    most = sweep.run(small, dry_run=True).most_files
    shown = on_a_small_disk(*run, "--dry-run").stdout
    assert f"at most {most}, with 49 free: it does not fit" in shown
    refusal = on_a_small_disk(*run)
    assert (refusal.returncode, refusal.stdout) == (2, "")
    assert "larger tile" in refusal.stderr
