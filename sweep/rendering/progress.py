"""Progress: a bar on a terminal or in a notebook, and plain lines elsewhere."""

import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from html import escape
from importlib import import_module
from typing import Any, Protocol, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

_REDRAW_EVERY = 0.2  # seconds; a notebook drops the output of a cell that sends too much


class Bar(Protocol):
    def start(self) -> None: ...
    def show(self, done: int, caption: str) -> None: ...
    def say(self, line: str) -> None: ...
    def stop(self) -> None: ...


def bar_for(total: int, done: int) -> Bar | None:
    """None where there is nowhere to draw one."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return _NotebookBar(total, done)
    return _TerminalBar(total, done) if sys.stderr.isatty() else None


def print_line(line: str) -> None:
    with suppress(OSError):  # the work goes on when its terminal has closed
        print(f"{line}\n", end="", file=sys.stderr, flush=True)  # a signal cannot split it


class _TerminalBar:
    def __init__(self, total: int, done: int) -> None:
        columns = BarColumn(bar_width=16), TextColumn("{task.description}")
        self._progress = Progress(*columns, console=Console(stderr=True), redirect_stdout=False)
        self._task = self._progress.add_task("starting", total=total, completed=done)

    def start(self) -> None:
        self._progress.start()

    def show(self, done: int, caption: str) -> None:
        self._progress.update(self._task, completed=done, description=caption)

    def say(self, line: str) -> None:
        print_line(line)

    def stop(self) -> None:
        self._progress.stop()


class _NotebookBar:
    """One output that is drawn again and again. Rich's would need ipywidgets."""

    def __init__(self, total: int, done: int) -> None:
        self._total, self._done, self._caption = total, done, "starting"
        self._lines: list[str] = []
        self._output: Any = None
        self._next_draw = 0.0

    def start(self) -> None:
        display = import_module("IPython.display").display  # no dependency: a kernel has it
        self._output = display(self._forms(), raw=True, display_id=True)

    def show(self, done: int, caption: str) -> None:
        self._done, self._caption = done, caption
        if time.monotonic() >= self._next_draw:
            self._next_draw = time.monotonic() + _REDRAW_EVERY
            self._draw()

    def say(self, line: str) -> None:
        self._lines.append(line)
        self._draw()

    def stop(self) -> None:
        self._draw()

    def _draw(self) -> None:
        if self._output is not None:
            self._output.update(self._forms(), raw=True)

    def _forms(self) -> dict[str, str]:
        lines = "".join(f"<div>{escape(line)}</div>" for line in self._lines)
        bar = f'<progress value="{self._done}" max="{self._total}"></progress>'
        return {
            "text/html": f"{lines}<div>{bar} {escape(self._caption)}</div>",
            "text/plain": "\n".join([*self._lines, self._caption]),
        }


_LINE_EVERY = 5.0  # seconds
_WINDOW = 30.0  # seconds of history behind the speed


class Meter:
    def __init__(
        self,
        total: int,
        unit: str,
        shown: bool,
        *,
        done: int = 0,
        activity: Callable[[], str | None] | None = None,
    ) -> None:
        """`activity` is asked for the reason, while the first task is slow to finish."""
        self._total, self._unit, self._shown = total, unit, shown
        self._done, self._activity = done, activity
        self._history = deque([(time.monotonic(), done)])
        self._tasks = 0
        self._threads: int | None = None
        self._next_line = 0.0
        self._waiting_since: float | None = None  # that reason was given
        self._bar = bar_for(total, done) if shown else None

    def __enter__(self) -> Self:
        if self._done:
            self._say(f"Resuming: {self._done:,} of {self._total:,} {self._unit} are done.")
        if self._bar is not None:
            self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def workers_counted(self, threads: int) -> None:
        if threads == 0 and self._threads != 0:
            self._say("Waiting for Dask workers.")
        elif threads and not self._threads:
            self._say(f"Computing on {threads} {'core' if threads == 1 else 'cores'}.")
            self._history = deque([(time.monotonic(), self._done)])
        elif threads and self._shown and not self._tasks:
            self._explain_the_wait()
        self._threads = threads

    def _explain_the_wait(self) -> None:
        now = time.monotonic()
        if self._waiting_since is None:
            if self._activity and (line := self._activity()):
                self._say(line)
                self._waiting_since, self._next_line = now, now + _LINE_EVERY
            return
        line = f"Waiting for the first results, for {now - self._waiting_since:.0f} s so far."
        if self._bar is not None:
            self._bar.show(self._done, line)
        elif now >= self._next_line:
            self._next_line = now + _LINE_EVERY
            self._say(line)

    def advance(self, count: int) -> None:
        if not count:
            return
        now = time.monotonic()
        self._done += count
        self._tasks += 1
        if self._tasks == 1:
            self._next_line = now + 1  # by then the speed means something
        cores = max(self._threads or 1, 1)
        if len(self._history) > 2 * cores + 1 and now - self._history[-2][0] < _WINDOW / 100:
            self._history.pop()  # however fast tasks end, the history stays short
        self._history.append((now, self._done))
        # Each core's first task includes loading the kernel, so soon it is left out of the speed.
        if self._tasks == 2 * cores:
            for _ in range(min(cores, len(self._history) - 2)):
                self._history.popleft()
        while len(self._history) > 2 * cores + 1 and self._history[1][0] < now - _WINDOW:
            self._history.popleft()

        if self._bar is not None:
            self._bar.show(self._done, self._line())
        elif now >= self._next_line or self._done == self._total:
            self._next_line = now + _LINE_EVERY
            self._say(self._line())

    def _line(self) -> str:
        (then, before), (now, done) = self._history[0], self._history[-1]
        total, unit = self._total, self._unit
        speed = (done - before) / max(now - then, 1e-3)
        left = timedelta(seconds=round((total - done) / speed))
        pace = f"{speed:,.0f} {unit}/s, " if speed >= 1 else ""
        return f"{100 * done // total}% of {total:,} {unit}, {pace}{left} left"

    def _say(self, line: str) -> None:
        if self._bar is not None:
            self._bar.say(line)
        elif self._shown:
            print_line(line)
