"""Locks on a file system that has no flock, as some mounts of Lustre and NFS have none."""

import errno
import fcntl
import os
import signal
import sys
from pathlib import Path

import pytest

import processes
import sweep
from gates import gate_at
from processes import started, while_it_runs
from support import PATIENCE, contents
from sweep.store.backends.folders import folder_at
from sweep.store.locking import leases
from sweep.store.locking.leases import FolderRecord
from sweep.store.locking.locks import locked

WITHOUT_FLOCK = """\
import errno, fcntl, runpy
def flock(*arguments): raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock = flock
import sweep.store.locking.leases as leases
leases._RENEW_SECONDS, leases._STALE_SECONDS = 0.1, 0.4
runpy.run_module("sweep", run_name="__main__")"""


@pytest.fixture(autouse=True)
def no_flock(monkeypatch, request):
    def flock(*arguments):
        raise OSError(number, os.strerror(number))

    number = getattr(request, "param", errno.ENOSYS)
    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(leases, "_RENEW_SECONDS", 0.05)
    monkeypatch.setattr(processes, "SWEEP", [sys.executable, "-c", WITHOUT_FLOCK])


@pytest.mark.parametrize("no_flock", [errno.ENOSYS, errno.ENOLCK], indirect=True)
def test_a_lease_keeps_a_second_writer_out_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(leases, "_STALE_SECONDS", PATIENCE)
    for _ in range(2):
        with locked(tmp_path / "s.zarr"), pytest.raises(sweep.SweepError, match="another run"):
            locked(tmp_path / "s.zarr").__enter__()
    assert not list(tmp_path.iterdir())


def test_of_two_who_replace_one_lease_only_the_first_succeeds(tmp_path):
    record = FolderRecord(tmp_path / "s.lease")
    for _ in ("make", "replace"):
        seen = record.read()
        assert record.replace(seen, "here", "first")
        assert not record.replace(seen, "there", "second")
        assert record.read().run == "first"
    record.remove(seen := record.read())
    assert not record.replace(seen, "there", "second")
    assert not list(tmp_path.iterdir())


def test_a_holder_that_has_lost_its_lease_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(leases, "_RENEW_SECONDS", PATIENCE)
    monkeypatch.setattr(leases, "_STALE_SECONDS", 0)
    folder, record = folder_at(tmp_path / "s.zarr"), FolderRecord(tmp_path / ".s.zarr.lease")
    with locked(tmp_path / "s.zarr"):
        folder.write("a/b", b"1")
        assert record.replace(record.read(), "there", "rival")
        before = contents(tmp_path)
        for change in (
            lambda: folder.write("a/b", b"2"),
            lambda: folder.remove("a/b"),
            lambda: folder.remove_tree("a"),
        ):
            with pytest.raises(sweep.SweepError, match="took over"):
                change()
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_a_killed_run_is_resumed(small, small_run, client, monkeypatch):
    Path(".s.zarr.lock").write_text("1\nelsewhere\n")  # as filelock leaves its marker
    with (
        gate_at("s.zarr", after=2) as gate,
        started("run", small, "--store", "s.zarr", "--workers", 1) as run,
    ):
        while_it_runs(run, gate.waiting)
        with pytest.raises(sweep.SweepError, match="another run"):
            sweep.run(small, store="s.zarr", client=client)
        os.killpg(run.pid, signal.SIGKILL)
        run.wait()
    assert list(Path(".s.zarr.lease").iterdir())
    monkeypatch.setattr(leases, "_STALE_SECONDS", 0.2)
    assert sweep.run("small.toml", store="s.zarr", client=client).computed_tiles == 4
    assert contents("s.zarr") == contents(small_run.store)


@pytest.mark.slow
def test_a_service_takes_the_folder_of_one_that_was_paused_and_that_one_stops():
    file, serve = Path("state/scheduler.json"), ("serve", "--state", "state", "--workers", 1)
    with started(*serve) as first:
        while_it_runs(first, file.exists)
        first.suspend()
        file.unlink()
        with started(*serve) as second:
            while_it_runs(second, file.exists)
            first.resume()
            _, stderr = first.communicate(timeout=PATIENCE)
            assert first.returncode == 1
            assert "another process took over" in stderr
            assert sweep.status(scheduler=file).jobs == ()
