"""A digest of everything that goes into a kernel's machine code, and of no other kernel's."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from enum import Enum
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_KNOWN_BY_VERSION = sys.stdlib_module_names | {"llvmlite", "numba", "numpy", "scipy"}
_CONSTANTS = (int, float, complex, str, bytes, Enum, np.generic, np.dtype, type(None))
_COMPILER = ("compiler.py", "lane_types.py", "lanes.py")


def digest(kernel: Callable[..., Any], example: tuple[object, ...]) -> str:
    """Of the files and constants that `kernel` reaches, and the classes of its arguments."""
    files = {Path(__file__).with_name(name) for name in _COMPILER}
    constants: list[object] = []
    followed: set[object] = set()

    def follow_classes(value: object) -> None:
        if isinstance(value, tuple):  # numba finds a named tuple's fields by their order
            follow(type(value), [])
            for member in value:
                follow_classes(member)

    def follow(value: Any, names: list[str]) -> None:
        value = getattr(value, "py_func", value)  # what numba's own decorator has wrapped
        if isinstance(value, tuple):
            follow_classes(value)
            constants.append(len(value))
            for member in value:
                follow(member, [])
        elif isinstance(value, np.ndarray):
            constants.append((value.dtype.str, value.shape, value.tobytes()))
        elif isinstance(value, ModuleType):
            if _is_followed(value.__name__) and (value, *names) not in followed:
                followed.add((value, *names))
                follow_names(vars(value), names)
        elif isinstance(value, _CONSTANTS):
            constants.append(value)
        elif isinstance(value, FunctionType | type) and value not in followed:
            followed.add(value)
            if _is_followed(value.__module__):
                files.add(Path(inspect.getfile(inspect.unwrap(value))))
                if isinstance(value, FunctionType):
                    follow_function(value)

    def follow_function(function: FunctionType) -> None:
        names = sorted(set(_names_in(function.__code__)))
        follow_names(function.__globals__, names)
        follow(function.__defaults__, names)
        follow(getattr(function, "__wrapped__", None), names)
        for cell in function.__closure__ or ():
            follow(cell.cell_contents, names)

    def follow_names(scope: dict[str, Any], names: list[str]) -> None:
        for name in names:
            if name in scope:
                follow(scope[name], names)

    follow(kernel, [])
    follow_classes(example)
    contents = [(str(file), file.read_bytes()) for file in sorted(files)]
    return hashlib.sha256(repr((kernel.__qualname__, contents, constants)).encode()).hexdigest()


def _is_followed(module: str) -> bool:
    return module.partition(".")[0] not in _KNOWN_BY_VERSION


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
