"""A store's folder on this machine's file systems."""

import errno
import os

import pytest

from sweep.store.backends.folders import LocalFolder


def test_metadata_reaches_the_disk_before_its_name_does_and_chunks_do_not_wait(
    tmp_path, monkeypatch
):
    path, synced, fsync = tmp_path / "rho/zarr.json", [], os.fsync

    def noted(descriptor):
        facts = os.fstat(descriptor)
        synced.append((facts.st_ino, facts.st_size, path.exists()))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", noted)
    LocalFolder(tmp_path).write("rho/c/0", b"chunk")
    assert not synced
    LocalFolder(tmp_path).write("rho/zarr.json", b"{}")
    folder = path.parent.stat()
    assert synced == [(path.stat().st_ino, 2, False), (folder.st_ino, folder.st_size, True)]


def test_a_file_system_that_cannot_sync_is_used_and_one_that_fails_keeps_the_old_file(
    tmp_path, monkeypatch
):
    def refuse(_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", refuse)
    number = errno.EINVAL
    LocalFolder(tmp_path).write("zarr.json", b"old")
    number = errno.EIO
    with pytest.raises(OSError, match="Input/output"):
        LocalFolder(tmp_path).write("zarr.json", b"new")
    assert (tmp_path / "zarr.json").read_bytes() == b"old"
