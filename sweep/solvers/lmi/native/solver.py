"""The kernel behind the solver protocol."""

from collections.abc import Callable
from threading import Lock

import numpy as np

from sweep.interruption import heed, switch
from sweep.proofs.family import Family, Points
from sweep.solvers.bisection import Brackets, narrow_cell
from sweep.solvers.compiling.cache import compiled
from sweep.solvers.compiling.points import is_lone, uncompiled
from sweep.solvers.lmi.native.kernel import Batch, Searches, bisect
from sweep.solvers.lmi.native.one_cell import OneCell
from sweep.solvers.lmi.native.program import program_for, workspace_for
from sweep.solvers.lmi.native.unrolling import unrolled

_WORTH_UNROLLING = 1 << 15  # cells; a sweep with such tiles has dozens of them

_kernel: Callable[..., None] | None = None
_loading = Lock()


def solve(family: Family, points: Points, brackets: Brackets, tolerance: float) -> None:
    global _kernel
    if is_lone(len(points)):
        with uncompiled():
            narrow_cell(brackets, 0, OneCell(family, points).decide, tolerance, family.is_bound)
        return
    program = program_for(family)
    values = np.ascontiguousarray(points.values)
    ends = brackets.lower, brackets.upper
    batch = Batch(values, *ends, brackets.certificates, float(tolerance), switch())
    work = workspace_for(program)
    arguments = program, work, Searches.idle(), batch
    with _loading:
        if _kernel is None:
            _kernel = compiled(bisect, *arguments, 0)
        code = unrolled(family) if len(points) >= _WORTH_UNROLLING else None
    table = None if code is None else code.table(work)
    _kernel(*arguments, 0 if table is None else table.ctypes.data)
    heed()
