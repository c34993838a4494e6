"""Hold a sweep at a gate that the test opens, so that no test races a sweep's speed.

A gate stands before the last write of a tile, its status. It belongs to one store, and stops every
process that writes there: local workers, batch jobs and a service's workers alike.

The product has no hook for this. `install` copies this file, as `sitecustomize.py`, into a folder
on PYTHONPATH, so each Python process that the tests start loads it. The gates are kept in that
folder too. A batch job that does not inherit the environment needs the line `setup_line()`.
"""

import hashlib
import os
import shlex
import shutil
import sys
import time
from contextlib import contextmanager, suppress
from importlib.machinery import PathFinder
from itertools import count
from pathlib import Path

# For each module, the class that writes a store's files, and its attribute that names the store.
_WRITERS = {
    "sweep.store.backends.folders": ("LocalFolder", "_path"),
    "sweep.store.backends.remote": ("RemoteFolder", "url"),
}
_home = Path(__file__).parent


class Gate:
    """Tiles take numbered tickets as they arrive, and those below the gate's limit pass."""

    def __init__(self, store):
        place = str(store) if "://" in str(store) else os.path.realpath(store)
        self._folder = _home / hashlib.sha256(place.encode()).hexdigest()

    def allow(self, tiles):
        """Let that many more through. A worker that was killed at the gate still uses up one."""
        self._set_limit(self._limit() + tiles)

    def open(self):
        with suppress(FileNotFoundError):
            (self._folder / "limit").unlink()

    def waiting(self):
        """The process id of each worker that has been stopped here, in the order of arrival."""
        tickets = sorted((int(path.stem), path) for path in self._folder.glob("*.ticket"))
        return [int(os.readlink(path)) for number, path in tickets if number >= self._limit()]

    def _limit(self):
        try:
            return int((self._folder / "limit").read_text())
        except FileNotFoundError:
            return sys.maxsize

    def _set_limit(self, limit):
        (draft := self._folder / "draft").write_text(str(limit))
        draft.replace(self._folder / "limit")

    def _wait_to_pass(self):
        if self._limit() == sys.maxsize:
            return
        for number in count():
            with suppress(FileExistsError):  # making a link is atomic, and it holds a name
                (self._folder / f"{number}.ticket").symlink_to(str(os.getpid()))
                break
        while number >= self._limit():
            time.sleep(0.02)


@contextmanager
def gate_at(store, *, after):
    """No more than `after` further tiles of the store finish, until the test says so or ends."""
    gate = Gate(store)
    shutil.rmtree(gate._folder, ignore_errors=True)
    gate._folder.mkdir()
    gate._set_limit(after)
    try:
        yield gate
    finally:
        gate.open()


def install(folder):
    """Make the processes that are started from now on heed gates. This one does not."""
    global _home
    _home = Path(folder)
    shutil.copy(__file__, _home / "sitecustomize.py")
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(_home), os.getenv("PYTHONPATH")]))


def setup_line():
    return f"export PYTHONPATH={shlex.quote(os.environ['PYTHONPATH'])}"


class _GatingFinder:
    """Changes a writer as it is imported, so that a process loads no more than it would have."""

    @staticmethod
    def find_spec(name, path, target=None):
        if name not in _WRITERS or not (spec := PathFinder.find_spec(name, path)):
            return None
        load, (writer, place) = spec.loader.exec_module, _WRITERS[name]
        spec.loader.exec_module = lambda module: load(module) or _gate(vars(module)[writer], place)
        return spec


def _gate(writer, place):
    write = writer.write

    def gated(self, part, data):
        if part.startswith(("status/c", "refined/status/c")):
            Gate(getattr(self, place))._wait_to_pass()
        write(self, part, data)

    writer.write = gated


if __name__ == "sitecustomize":
    sys.meta_path.insert(0, _GatingFinder)
