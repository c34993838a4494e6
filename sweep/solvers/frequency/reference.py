"""A plain solver that the kernel is held against: bisection, cvxpy, and the exact checks.

At each radius it solves the linear program of `analyses.two_sided` on a few angles and lags, and
adds the worst of those that the solution violates. It keeps nothing from one cell to the next.
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
from numpy.polynomial import polynomial

from sweep.proofs import frequency_check
from sweep.proofs.family import Floats, Points
from sweep.proofs.transfer import SPIRALS, TERMS, Transfer, TrueRateProofs
from sweep.solvers import bisection

Pairs: TypeAlias = list[tuple[float, float]]

_ROUNDS, _NEW_ANGLES = 40, 8
_LONGEST_LAG = 4096
_SHARES = np.linspace(0, 1, 65)
_NEGLIGIBLE = 1e-11  # an interior point method leaves no weight at exactly zero
_BEYOND = (1.2, 1.05, 1.01, 1.002, 1.0005)  # where a witness of divergence is looked for
_ACCURACY: dict[str, dict[str, Any]] = {
    "clarabel": {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12},
    "scs": {"eps": 1e-10, "max_iters": 20_000},
}


def solve(transfer: Transfer, points: Points, solver: str, tolerance: float) -> TrueRateProofs:
    proofs = TrueRateProofs.blank(len(points))
    for cell, (low, high) in enumerate(frequency_check.polynomials_at(transfer, points)):
        _search(_LinearProgram(low, high, solver), tolerance, proofs, cell)
    return proofs


@dataclass
class _LinearProgram:
    low: frequency_check.Polynomial
    high: frequency_check.Polynomial
    solver: str
    angles: Floats = field(default_factory=lambda: np.linspace(0, np.pi, 9))
    lags: Any = field(default_factory=lambda: np.array([-1, 1]))

    @property
    def ends(self) -> Floats:
        largest = max(map(abs, (*self.low, *self.high, 1)))
        return np.array([[c / largest for c in each] for each in (self.low, self.high)])

    def product(self, radius: float, angles: Floats) -> Any:
        """F, at these angles."""
        low, high = polynomial.polyval(radius * np.exp(1j * angles), self.ends.T)
        return low.conj() * high

    def probe(self, radius: float) -> tuple[int, Pairs]:
        """The verdict, and the proof of it: the multiplier's terms, or the spirals."""
        decay = min(radius, 1 / radius)
        for _ in range(_ROUNDS):
            if (solution := self._solved(radius, decay)) is None:
                break
            margin, weights, masses, prices = solution
            if margin > 0:
                terms = _multiplier(self.lags, weights, radius)
                if len(terms) <= TERMS and frequency_check.certifies(
                    self.low, self.high, radius, terms
                ):
                    return bisection.CERTIFIED, terms
                if not self._add_angles(radius, weights, margin):
                    break
            else:
                kept = masses > _NEGLIGIBLE
                sizes = masses[kept] / abs(self.product(radius, self.angles[kept]))
                spirals = list(zip(np.tan(self.angles[kept] / 2), sizes, strict=True))
                fits = len(spirals) <= SPIRALS
                if fits and frequency_check.spirals_attain(self.low, self.high, radius, spirals):
                    return bisection.REFUTED, spirals
                if not self._add_lag(radius, decay, masses, prices):
                    break
        return bisection.DOUBTFUL, []

    def _rows(self, radius: float, angles: Floats, lags: Any) -> tuple[Floats, Floats]:
        """Re(F)/|F| at each angle, and Re(F·e^(ikθ))/|F| at each angle and lag."""
        phases = np.exp(1j * np.angle(self.product(radius, angles)))
        return phases.real, (phases[:, None] * np.exp(1j * np.outer(angles, lags))).real

    def _solved(self, radius: float, decay: float) -> tuple[float, Floats, Floats, Floats] | None:
        constant, rows = self._rows(radius, self.angles, self.lags)
        scale = decay ** abs(self.lags)
        margin, shares = cp.Variable(), cp.Variable(len(self.lags), nonneg=True)
        at_angles = constant - (rows * scale) @ shares >= margin
        sums: Any = _sums(self.lags, decay) @ shares <= 1
        with warnings.catch_warnings(action="ignore"), suppress(cp.SolverError):
            problem = cp.Problem(cp.Maximize(margin), [at_angles, sums])
            problem.solve(self.solver.upper(), **_ACCURACY[self.solver])
        if margin.value is None or shares.value is None:
            return None
        weights = np.where(shares.value > _NEGLIGIBLE, shares.value * scale, 0)
        return float(margin.value), weights, at_angles.dual_value, sums.dual_value

    def _add_angles(self, radius: float, weights: Floats, margin: float) -> bool:
        lags, weights = self.lags[weights > 0], weights[weights > 0]

        def margins(angles: Floats) -> Floats:
            constant, rows = self._rows(radius, angles.ravel(), lags)
            return np.reshape(constant - rows @ weights, angles.shape)

        even = np.linspace(0, np.pi, 512 + 8 * int(abs(lags).max(initial=0)))
        values = np.pad(margins(even), 1, mode="reflect")
        dips, reach = even[(values[1:-1] <= values[:-2]) & (values[1:-1] <= values[2:])], even[1]
        for _ in range(8):
            near = np.clip(dips[:, None] + reach * np.linspace(-1, 1, 17), 0, np.pi)
            dips, reach = near[np.arange(len(near)), margins(near).argmin(axis=1)], reach / 8
        deepest = dips[np.argsort(margins(dips))[:_NEW_ANGLES]]
        before, self.angles = (
            self.angles,
            np.union1d(self.angles, deepest[margins(deepest) < margin]),
        )
        return len(self.angles) > len(before)

    def _add_lag(self, radius: float, decay: float, masses: Floats, prices: Floats) -> bool:
        longest = min(int(-25 / np.log(decay)) + 1, _LONGEST_LAG)
        lags = np.setdiff1d(np.arange(-longest, longest + 1), [0, *self.lags])
        gains = -masses @ self._rows(radius, self.angles, lags)[1] * decay ** abs(lags)
        gains -= prices @ _sums(lags, decay)
        best = np.argsort(-gains)[:2]
        self.lags = np.union1d(self.lags, lags[best[gains[best] > 0]])
        return bool((gains > 0).any())


def _sums(lags: Any, decay: float) -> Floats:
    """What a unit of each h_k/decay^|k| adds to each of the two sums that bound the weights."""
    small = decay ** (2.0 * abs(lags))
    return np.array([np.where(lags > 0, 1, small), np.where(lags > 0, small, 1)])


def _multiplier(lags: Any, weights: Floats, radius: float) -> Pairs:
    lags, weights = lags[weights > 0].astype(float), weights[weights > 0]
    constant = max(1.0, *(weights @ radius ** (sign * lags) * (1 + 1e-12) for sign in (1, -1)))
    return [(0.0, constant), *zip(lags.tolist(), weights.tolist(), strict=True)]


def _on_quadratics(program: _LinearProgram) -> tuple[float, float]:
    """A rate that is proved to be attained, and the share of the slope that attains it."""
    low, high = program.ends
    rates = [abs(polynomial.polyroots(low + s * (high - low))).max(initial=0) for s in _SHARES]
    rate, share = float(max(rates)), float(_SHARES[np.argmax(rates)])
    ones = [(1.0, each) for each in (share, 0.0, 1.0) if rate < 1 + 1e-6]
    nearly = [(rate * (1 - 4.0**-k), share) for k in range(26, -1, -1)]
    trials = sorted([*ones, *nearly], key=lambda trial: -trial[0])
    proved = (
        t
        for t in trials
        if frequency_check.quadratic_attains(program.low, program.high, t[1], t[0])
    )
    return next(proved, (0.0, 0.0))


def _search(program: _LinearProgram, tolerance: float, proofs: TrueRateProofs, cell: int) -> None:
    def decide(radius: float) -> int:
        verdict, pairs = program.probe(radius)
        if verdict != bisection.DOUBTFUL:
            end, *parts = (
                (proofs.rho, proofs.lags, proofs.weights)
                if verdict == bisection.CERTIFIED
                else (proofs.rho_attained, proofs.tangents, proofs.masses)
            )
            end[cell] = radius
            for part, values in zip(parts, zip(*pairs, strict=True), strict=True):
                part[cell] = np.pad(values, (0, part.shape[1] - len(pairs)), constant_values=np.nan)
        return verdict

    floor, proofs.share[cell] = _on_quadratics(program)
    proofs.rho_quadratic[cell] = proofs.rho_attained[cell] = floor
    if floor >= 1:
        return
    bracket, radius = bisection.begin(floor, 1.0, tolerance)
    if floor < bisection.SLOWEST and decide(radius) == bisection.CERTIFIED:
        return
    if any(decide(beyond) == bisection.REFUTED for beyond in _BEYOND):
        return
    bracket = bracket._replace(lower=float(proofs.rho_attained[cell]), upper=bisection.SLOWEST)
    while not np.isnan(radius := bisection.next_probe(bracket, tolerance)):
        bracket, _ = bisection.advance(bracket, radius, decide(radius), tolerance)
