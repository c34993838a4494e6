"""Compile the kernel once, and keep it on disk outside the package.

Numba's own cache watches only the file of the outermost function, and two processes that fill it
together can cross its index and data files. So each build of the kernel gets a folder of its own,
named after all its sources and the processor, and that folder is locked while in use.
"""

import hashlib
import logging
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from filelock import FileLock
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target
from numba.core.runtime.nrt import rtsys
from platformdirs import user_cache_path

from sweep.analyses import circuits
from sweep.solvers.native.lanes import OPTIONS

_log = logging.getLogger(__name__)


class _QuickCache(FunctionCache):
    """Loads machine code without first loading all of numba's compiler, which takes a second."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]


def compiled(function: Callable[..., None], *example: object) -> Callable[..., None]:
    """`function` as machine code for arguments like `example`. No state of the cache stops it."""
    signature = tuple(map(numba.typeof, example))
    dispatcher: Any = numba.njit(nogil=True, **OPTIONS)(function)
    try:
        folder = _folder()
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / "lock"):
            _compile_in(folder, dispatcher, signature)
    except OSError as error:
        _log.warning(
            "The compiled kernel cannot be kept (%s), so each process compiles it anew. "
            "Set NUMBA_CACHE_DIR to a folder that you can write to.",
            error,
        )
        if not dispatcher.signatures:
            dispatcher = numba.njit(nogil=True, **OPTIONS)(function)
            dispatcher.compile(signature)
    dispatcher.disable_compile()
    kernel: Callable[..., None] = dispatcher
    return kernel


def _compile_in(folder: Path, dispatcher: Any, signature: tuple[Any, ...]) -> None:
    settings: Any = numba.config
    users_own, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
    try:
        with suppress(RuntimeError):  # numba's word for "nowhere to write"
            dispatcher._cache = _QuickCache(dispatcher.py_func)  # type: ignore[no-untyped-call]
    finally:
        settings.CACHE_DIR = users_own
    try:
        dispatcher.compile(signature)
    except Exception:
        # Unpickling a damaged file can raise anything. A true compile error comes again below.
        for file in folder.glob("*/*.nb[ic]"):
            file.unlink()
        dispatcher.compile(signature)


def _folder() -> Path:
    here = Path(__file__).parent
    digest = hashlib.sha256()
    for source in (
        *sorted(here.glob("*.py")),
        here.parent / "bisection.py",
        Path(circuits.__file__),
    ):
        digest.update(source.read_bytes())
    processor = cpu_target.target_context.codegen().magic_tuple()
    digest.update(repr((sys.version, numba.__version__, llvmlite.__version__, processor)).encode())
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    root = Path(chosen) / "ratesweep" if chosen else user_cache_path("ratesweep")
    return root / f"kernel-{digest.hexdigest()[:16]}"
