"""What it costs to write a method as papers do, beside another whose LMI is as large.

Each figure is the CPU time to build the LMI and certify every cell, at history 1.
"""

import sys
import time
from typing import Any, NamedTuple

import numpy as np

from measure import verdict
from sweep.analyses.lyapunov import interpolation
from sweep.language.methods.catalogue import gradient
from sweep.language.methods.tables import method_from
from sweep.proofs.family import Points
from sweep.solvers.lmi.certification import SOLVERS, certify

CELLS = 2000
_KAPPA, _STEP = np.geomspace(2, 1000, CELLS), np.linspace(0.05, 0.82, CELLS)
_INCLUSION = {
    "A": {"class": ["monotone", "lipschitz"], "L": 1},
    "B": {"class": "strongly_monotone", "m": 1},
}


class Spelling(NamedTuple):
    states: str
    steps: list[str]
    constraints: list[str]
    functions: dict[str, Any] | None = None


REPEATED = Spelling("x p", ["p, x = x, resolvent(B, h, x - 2*h*A(x) + h*A(p))"], [], _INCLUSION)
STORED = Spelling("x a", ["b = A(x)", "a, x = b, resolvent(B, h, x - 2*h*b + h*a)"], [], _INCLUSION)
LINE_SEARCH = Spelling(
    "x",
    ["g = grad(f, x)", "d = disturbance()", "x = x + d", "new = grad(f, x)"],
    ["inner(new, g) == 0", "inner(new, d) == 0"],
)
INEXACT_MOMENTUM = Spelling(
    "x p",
    ["g = grad(f, x)", "e = disturbance()", "x, p = x + (x - p)/5 - g - e, x"],
    ["square(e) <= square(g)/100"],
)


def cost(name: str, spelling: Spelling, **axes: Any) -> tuple[float, Any]:
    states, steps, constraints, functions = spelling
    table = {"states": states.split(), "steps": steps, "constraints": constraints}
    start = time.process_time()
    family = interpolation.family(method_from(table, functions).system, 1)
    rates = certify(family, Points.of(family.parameters, axes))
    seconds = time.process_time() - start
    print(
        f"{name:28}order {family.blocks[0]}, {family.unknowns} unknowns, "
        f"{seconds / CELLS * 1e3:.2f} ms a cell"
    )
    return seconds, rates.rho


def compare(name: str, ratio: float, error: float) -> list[bool]:
    return [
        verdict(f"{name}, cost", f"{ratio:.2f} times", ratio <= 3, "3"),
        verdict(f"{name}, error", f"{error:.1e}", error <= 2e-6, "2e-6"),
    ]


def main() -> bool:
    SOLVERS["native"].warm_up(interpolation.family(gradient.system, 1))
    written, rho = cost("a repeated call", REPEATED, kappa=1, h=_STEP)
    plain, right = cost("its sample as a state", STORED, kappa=1, h=_STEP)
    met = compare("a repeated call", written / plain, np.abs(rho - right).max())
    written, rho = cost("exact line search", LINE_SEARCH, kappa=_KAPPA)
    plain, _ = cost("inexact momentum", INEXACT_MOMENTUM, kappa=_KAPPA)
    error = np.abs(rho - (_KAPPA - 1) / (_KAPPA + 1)).max()
    return all(met + compare("exact line search", written / plain, error))


if __name__ == "__main__":
    sys.exit(not main())
