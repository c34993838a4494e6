"""The back ends that go through cvxpy: SCS and Clarabel.

Each probe maximises the smallest eigenvalue of the LMI, with its trace fixed. The solver's status
and objective are ignored: its point goes to the exact checker, and its multipliers to a test of
their own. Margins near the best rate are far below what SCS resolves, so each problem is first
rescaled around the previous answer, where its margin is of order one.
"""

import signal
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag

from sweep.interruption import heed
from sweep.proofs.family import Family, Floats, Points
from sweep.proofs.lmi_check import ExactLMI
from sweep.solvers import bisection
from sweep.solvers.bisection import Brackets

_SCS_INTERRUPTED = -5
_ROUNDS = 8  # rescalings of one probe before it is called doubtful
_DAMPING = 3e-3  # bounds how far one answer moves the scaling


@dataclass(frozen=True)
class ConicSolver:
    name: str
    options: Mapping[str, float]

    def __call__(
        self, family: Family, points: Points, brackets: Brackets, tolerance: float
    ) -> None:
        problem = _MarginProblem(family, self)
        # Extreme cells overflow, and solvers warn of inaccuracy. The checks deal with both.
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for cell in range(len(points)):
                search = _Cell(family, points[[cell]], problem)
                bisection.narrow_cell(brackets, cell, search.decide, tolerance, family.is_bound)


scs = ConicSolver("SCS", {"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iters": 2000})
clarabel = ConicSolver("CLARABEL", {})


def solve_quietly(problem: cp.Problem, solver: str, options: Mapping[str, float]) -> bool:
    """Whether the solver ended without an error."""
    heed()
    try:
        data, chain, inverse = problem.get_problem_data(solver, solver_opts=dict(options))
        # A warm start would make an answer's bits depend on the problem before it.
        answer = chain.solve_via_data(problem, data, warm_start=False, solver_opts=dict(options))
        if solver == "SCS" and answer["info"]["status_val"] == _SCS_INTERRUPTED:
            signal.raise_signal(signal.SIGINT)  # SCS caught the user's Ctrl-C for itself
        problem.unpack_results(answer, chain, inverse)
    except cp.SolverError:
        return False
    except BaseException as error:
        # Clarabel reports a failed eigenvalue routine as a Rust panic, which has no importable
        # class and is not an Exception.
        if type(error).__name__ != "PanicException":
            raise
        return False
    return True


class _MarginProblem:
    """The parametrised problem, which cvxpy compiles once for all probes."""

    def __init__(self, family: Family, solver: ConicSolver) -> None:
        self._solver = solver
        self._layout = list(family.layout())
        self._basis = cp.Parameter((family.rows, family.unknowns))
        self._point = cp.Variable(family.unknowns)
        margin = cp.Variable()
        entries = self._basis @ self._point
        blocks = [entries[rows] for rows in self._layout]
        self._cones = [
            block >> margin * np.eye(order) if order > 1 else block >= margin
            for block, order in zip(blocks, family.blocks, strict=True)
        ]
        trace = entries[np.concatenate([np.diag(rows) for rows in self._layout])].sum()
        self._problem = cp.Problem(cp.Maximize(margin), [*self._cones, trace == 1])
        self._lower = np.nonzero(np.tril(block_diag(*map(np.ones_like, self._layout))))

    def matrices(self, rows: Floats) -> Floats:
        """Block-diagonal matrices [..., i, j] from their rows [..., row]."""
        i, j = self._lower
        matrices = np.zeros((*rows.shape[:-1], i[-1] + 1, i[-1] + 1), dtype=rows.dtype)
        matrices[..., i, j] = matrices[..., j, i] = rows
        return matrices

    def solve(self, basis: Floats) -> tuple[Floats, Floats] | None:
        """The best combination of the matrices `basis`, and its multiplier."""
        i, j = self._lower
        self._basis.value = basis[:, i, j].T
        if not solve_quietly(self._problem, self._solver.name, self._solver.options):
            return None
        multipliers = [cone.dual_value for cone in self._cones]
        if self._point.value is None or any(z is None for z in multipliers):
            return None
        return self._point.value, block_diag(*multipliers)


class _Cell:
    """One cell: its LMI, and the scaling that its probes hand on to each other.

    The scaling is a congruence of the matrices and a change of basis of the unknowns. Both cancel
    many digits, so they are applied in long doubles, where the platform has them.
    """

    def __init__(self, family: Family, point: Points, problem: _MarginProblem) -> None:
        values = point.values_as(np.longdouble)
        self._problem = problem
        self._is_bound = family.is_bound
        self._exact = ExactLMI(family, point.exact(0))
        self._pencil = problem.matrices(family.pencil(values)[..., 0].swapaxes(1, 2))
        self._scale = problem.matrices(family.scale(point.values)[:, 0])
        self._scaling: tuple[Floats, Floats] | None = None
        self.candidate = np.full(family.unknowns, np.nan)

    def decide(self, probe: float) -> tuple[int, Floats]:
        rho = bisection.bound_at(probe) if self._is_bound else probe
        level = np.longdouble(rho) ** (-1 if self._is_bound else 2)
        matrices = self._pencil[0] + level * self._pencil[1]
        with suppress(np.linalg.LinAlgError):
            for _ in range(_ROUNDS):
                if verdict := self._attempt(rho, matrices):
                    return verdict, self.candidate
        self._scaling = None
        return bisection.DOUBTFUL, self.candidate

    def _attempt(self, rho: float, matrices: Floats) -> int | None:
        factor, mixing = self._scaling or (np.linalg.cholesky(self._scale), np.eye(len(matrices)))
        scaled = np.tensordot(mixing, factor.T @ matrices @ factor, 1).astype(float)
        columns, triangle = np.linalg.qr(scaled.reshape(len(scaled), -1).T)
        if not np.isfinite(columns).all():
            raise np.linalg.LinAlgError
        basis = columns.T.reshape(scaled.shape)
        mixing = np.matmul(np.linalg.inv(triangle).T, mixing, dtype=np.longdouble)
        sizes = np.tensordot(abs(mixing), abs(factor.T) @ abs(matrices) @ abs(factor), 1)
        noise = 4 * float(np.finfo(np.longdouble).eps * sizes.max())

        identity = np.eye(len(factor))
        answer = self._problem.solve(basis)
        if answer is None:  # as when the trace is zero on the whole subspace
            if _refutes(identity, basis, noise):
                return bisection.REFUTED
            raise np.linalg.LinAlgError

        point, multiplier = answer
        matrix = np.tensordot(point, basis, 1)
        margin = np.linalg.eigvalsh(matrix)[0]
        centre = matrix + (max(abs(margin), _DAMPING) - margin) * identity
        self._scaling = factor @ np.linalg.cholesky(np.linalg.inv(centre * len(factor))), mixing

        unknowns = point @ mixing
        self.candidate = (unknowns / abs(unknowns).max()).astype(float)
        if self._exact.proves(rho, self.candidate):
            return bisection.CERTIFIED
        return bisection.REFUTED if _refutes(multiplier - margin * identity, basis, noise) else None


def _refutes(dual: Floats, basis: Floats, noise: float) -> bool:
    """Whether `dual`, made orthogonal to `basis`, is definite by more than its `noise`."""
    projected = dual - np.tensordot(np.tensordot(basis, dual, 2), basis, 1)
    return bool(np.linalg.eigvalsh(projected)[0] > (1e-4 + noise) * abs(dual).max())
