"""Run a batch scheduler's commands."""

import os
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import psutil

from sweep.execution.batch import waits
from sweep.interruption import heed, switch


class NoAnswer(Exception):
    """A command failed, so nothing is known of what it was asked."""


@dataclass(frozen=True)
class Reply:
    program: str
    succeeded: bool
    output: str
    errors: str

    @property
    def complaint(self) -> str:
        """On one line, and without a site's banner if the errors are marked as such."""
        lines = (self.errors.strip() or self.output).splitlines()
        marked = [line for line in lines if line.startswith(f"{self.program}:")]
        return " ".join(" ".join(marked or lines).split()).rstrip(".") or "it gave no reason"

    def listing(self, *harmless: str) -> str:
        """The output. Some commands fail with `harmless` words when there is nothing to list."""
        if self.succeeded or any(words in self.errors + self.output for words in harmless):
            return self.output
        raise NoAnswer(self.complaint)


def call(
    command: Sequence[str],
    text: bytes = b"",
    unset: tuple[str, ...] = (),
    variables: Mapping[str, str] | None = None,
) -> Reply:
    """`text` is its input. It sees no variable whose name begins with one of `unset`."""
    heed()
    env = {name: value for name, value in os.environ.items() if not name.startswith(unset)}
    pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    try:
        # In a session of its own, so that Ctrl-C cannot cost us the id of a submitted job.
        process = subprocess.Popen(
            command, env={**env, **(variables or {})}, start_new_session=True, **pipes
        )
    except OSError as error:
        return Reply(command[0], False, "", f"it cannot be run: {error.strerror}")
    with process:
        if streams := _streams_of(process, text):
            output, errors = (stream.decode(errors="replace") for stream in streams)
            return Reply(command[0], process.returncode == 0, output, errors)
        with suppress(OSError):  # a site's wrapper has children, which might yet submit
            os.killpg(process.pid, signal.SIGKILL)
    heed()
    return Reply(command[0], False, "", f"it timed out after {waits.COMMAND:g} s")


def _streams_of(process: subprocess.Popen[bytes], text: bytes | None) -> tuple[bytes, bytes] | None:
    """None if it takes too long, or is called off."""
    deadline = time.monotonic() + waits.COMMAND
    while time.monotonic() < deadline and not switch()[0]:
        with suppress(subprocess.TimeoutExpired):
            return process.communicate(text, timeout=0.1)
        text = None
    return None


def user() -> str:
    """The owner of this process, whatever $USER says."""
    return str(psutil.Process().username())
