"""See that workers can do our work, before they are given any."""

import logging
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import cloudpickle

from sweep import names
from sweep.errors import SweepError
from sweep.store.format import layout

_log = logging.getLogger(__name__)

_PATIENCE = 180  # seconds
_NAMED = 8  # workers, for each kind of fault

_installed = cache(layout.versions)


def our_version() -> str:
    """That of the code that is running, which an upgrade on disk does not change."""
    return str(sys.modules["sweep"].__version__)


def versions() -> dict[str, str]:
    return _installed() | {"ratesweep": our_version()}


def check_workers(client: Any, reach: Callable[[], None] | None) -> None:
    """Each runs our version, and gets through `reach` without an error."""
    ours, pickled, patience = versions(), cloudpickle.dumps(reach), _PATIENCE

    # Nested, so that it travels as code and runs where ratesweep is not installed.
    async def examine() -> tuple[str | None, dict[str, str]]:
        import asyncio
        import importlib
        import pickle

        def look() -> tuple[str | None, dict[str, str]]:
            try:
                if (theirs := importlib.import_module("sweep").__version__) != ours["ratesweep"]:
                    return f"runs ratesweep {theirs}, and this is {ours['ratesweep']}. {same}", {}
                found = importlib.import_module("sweep.execution.checks").versions()
                attempt = pickle.loads(pickled)
            except Exception as error:
                return f"cannot load ratesweep ({error}). {same}", {}
            try:
                return attempt and attempt(), found
            except Exception as error:
                return str(error), found

        same = "Install the same version everywhere."
        try:
            return await asyncio.wait_for(asyncio.to_thread(look), patience)
        except TimeoutError:
            return f"gets no answer from the store in {patience} seconds.", {}

    faults: dict[str, list[str]] = {}
    others: set[str] = set()
    for worker, answer in client.run(examine, on_error="return").items():
        if isinstance(answer, OSError | KeyError):
            continue  # it has left meanwhile
        failed = isinstance(answer, BaseException)
        fault, found = (f"cannot be checked ({answer!r}).", {}) if failed else answer
        if fault:
            faults.setdefault(fault, []).append(worker)
        others |= {name for name in found if found[name] != ours.get(name)}
    if faults:
        raise SweepError("\n".join(_accuse(sorted(who), fault) for fault, who in faults.items()))
    if others:
        _log.warning(
            "Some workers have other versions of %s. Their results are as sound, "
            "but may differ in their last digits.",
            names.join(sorted(others)),
        )


def _accuse(workers: list[str], fault: str) -> str:
    more = [f"{len(workers) - _NAMED:,} more"] if len(workers) > _NAMED else []
    who = "the worker" if len(workers) == 1 else "each of the workers"
    return f"{who} {names.join(workers[:_NAMED] + more)} {fault}"
