"""From a witness of the two-sided analysis to its function, and to the states that a run starts in.

Each spiral has a plane of its own, which is a pair of coordinates read as a complex number.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count, islice
from math import floor, log
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from sweep.analyses.protocol import Point
from sweep.analyses.two_sided.theorem import LinearLoop
from sweep.errors import InputError
from sweep.language.algebra.scalars import number_at
from sweep.language.tracing.system import System
from sweep.language.tracing.trace import Trace
from sweep.proofs.family import Floats, Points
from sweep.proofs.transfer import Transfer
from sweep.results.worst_cases import Samples, WorstCase, WorstFunction
from sweep.simulation.interpolants import Interpolant
from sweep.simulation.problems import Problem, Term
from sweep.simulation.runs import LARGEST, DistanceTrial, steps_of

Complex: TypeAlias = NDArray[np.complex128]

_STEPS = 60  # of a run, by default
_BLOCKS, _BLOCK = 8, 128  # the samples that are scored together
_UNSEEN = 1e-17  # a sample this much smaller than a point changes nothing there


def worst_case_at(point: Point[Any], transfer: Transfer, steps: int | None) -> WorstCase:
    witness, method = _witness_at(point, transfer), point.request.method
    if steps and witness.rate > 1 and steps > (most := _most_steps(witness.rate)):
        raise InputError(f"the run diverges, and would overflow. Give at most {most:,} steps.")
    count = steps or (min(_STEPS, _most_steps(witness.rate)) if witness.rate > 1 else _STEPS)
    # With every state that the user wrote, also those that the analysis could do without.
    traced, number = Trace.of(method, "distance").system(), number_at(point.values)
    (call,), (function, start) = traced.calls, witness.realised(traced.mapped(number))
    run = list(islice(steps_of(traced, [number], _problem(traced, function), start), count))
    points, gradients = (np.array([s.known[k] for s in run]) for k in (call.point, call.gradient))
    return WorstCase(
        algorithm=method.name,
        parameters=point.parameters,
        analysis=point.request.analysis.name,
        status=point.status.name,
        rho_attained=witness.rate,
        rho=point.proved,
        samples={call.function: Samples(point=points, gradient=gradients, value=function(points))},
        start=dict(zip(traced.states, start, strict=True)),
        functions={call.function: function},
    )


def trial_at(point: Point[Any], transfer: Transfer) -> DistanceTrial:
    traced, number = point.request.system, number_at(point.values)
    function, start = _witness_at(point, transfer).realised(traced.mapped(number))
    return DistanceTrial(traced, number, _problem(traced, function), [s[None] for s in start])


def _most_steps(rate: float) -> int:
    return max(int(log(LARGEST) / log(rate)), 1)


def _problem(system: System, function: WorstFunction) -> Problem:
    terms = {system.calls[0].function: Term(function.gradient, function.prox)}
    return Problem("worst_case", terms, function, is_slow=True)


def _witness_at(point: Point[Any], transfer: Transfer) -> "Witness":
    (kind,), number = point.request.system.classes.values(), number_at(point.values)
    ends = transfer.polynomials(Points.of(transfer.parameters, point.axes).values)[..., 0]
    rate = float(point.measured.columns["rho_attained"][0])
    return Witness(number(kind.least), number(kind.most), ends, rate, point.witness or {})


@dataclass(frozen=True)
class Witness:
    """At one point of a method, whose class is F(m, L)."""

    m: float
    L: float
    polynomials: Floats  # [p_m or p_L, power]
    rate: float
    parts: Mapping[str, Any]  # as `Proofs` names them, without the padding

    def realised(self, system: System) -> tuple[WorstFunction, list[Floats]]:
        """The function, and the states of `system`, whose coefficients are numbers.

        The first call is at distance 1 from the minimiser, if the worst mode reaches the oracle.
        """
        return self._spirals(system) if self.parts["masses"] else self._quadratic(system)

    def _quadratic(self, system: System) -> tuple[WorstFunction, list[Floats]]:
        share, (low, high) = self.parts["share"], self.polynomials
        slope = (1 - share) * self.m + share * self.L
        roots: Any = np.asarray(Polynomial((1 - share) * low + share * high).roots())
        root = roots[abs(roots).argmax()]
        loop = LinearLoop.of(system, slope)
        mode = np.linalg.svd(root * np.eye(len(loop.A)) - loop.A)[2][-1].conj()
        seen = loop.point[:-1] @ mode
        states = np.array(mode / (seen if abs(seen) > 1e-9 else 1), dtype=np.complex128)
        function = Interpolant(slope, slope, 2, lambda *_: (np.zeros(2), 0.0)).function()
        return function, list(states[:, None].view(np.float64) + 0.0)

    def _spirals(self, system: System) -> tuple[WorstFunction, list[Floats]]:
        z = self.rate * np.exp(2j * np.arctan(self.parts["tangents"]))
        low, high = (
            Polynomial(each)(z) * np.sqrt(self.parts["masses"]) for each in self.polynomials
        )
        order = np.argsort(-abs(low - high), kind="stable")
        z, low, high = z[order], low[order], high[order]
        turn = np.exp(-1j * np.angle(low - high)) / np.linalg.norm(low - high)
        w, v = low * turn, -high * turn
        loop = LinearLoop.of(system, self.m)
        shifted = z[:, None, None] * np.eye(len(loop.A)) - loop.A
        states = np.linalg.solve(shifted, np.outer((self.L - self.m) * w, loop.B)[..., None])
        pieces = _SpiralPieces(w, v, np.log(z) * (1 if self.rate < 1 else -1))
        function = Interpolant(self.m, self.L, 2 * len(z), pieces).function()
        return function, list(np.array(states[..., 0].T, np.complex128, order="C").view(np.float64))


class _SpiralPieces:
    """The samples w·e^(k·step) at v·e^(k·step), for every whole k. They shrink as k grows."""

    def __init__(self, w: Complex, v: Complex, step: Complex) -> None:
        self._w, self._step, self._shrink = w, step, float(step[0].real)
        self._powers = np.exp(np.outer(step, np.arange(_BLOCK)))
        self._offset = self._middle_offset(w.conj() * v)

    def _middle_offset(self, products: Complex) -> float:
        """χ of the sample k = 0, in the middle of the range that the other samples leave it."""
        least, most = 0.0, (total := float(products.real.sum()))
        for first in count(1, _BLOCK):
            powers = np.exp(first * self._step)[:, None] * self._powers
            squares = abs(powers[0]) ** 2
            ahead, behind = (products @ powers).real, (products @ powers.conj()).real
            least = max(least, ((ahead - total * squares) / (1 - squares)).max())
            most = min(most, ((total - behind) / (1 - squares)).min())
            middle = (least + most) / 2
            if abs(products * powers[:, -1]).sum() <= max(min(middle, total - middle), _UNSEEN):
                break
        return max(middle, _UNSEEN)

    def __call__(self, at: Floats, penalty: float, size: float) -> tuple[Floats, float]:
        length, reach = float(np.linalg.norm(self._w)), float(np.linalg.norm(at))
        largest = length * reach / self._offset  # any larger sample has a negative score
        first = floor((log(max(largest, _UNSEEN)) + log(size)) / self._shrink)
        products = self._w * np.ascontiguousarray(at).view(np.complex128).conj()
        best, piece = 0.0, (np.zeros_like(at), 0.0)
        for start in count(first, _BLOCKS * _BLOCK):
            starts = start + _BLOCK * np.arange(_BLOCKS)
            leading = np.exp(np.outer(starts, self._step) - log(size))
            if not length * abs(leading[0, 0]) * reach > max(best, _UNSEEN):
                break
            squares = np.outer(abs(leading[:, 0]), abs(self._powers[0])) ** 2
            scores = (leading * products @ self._powers).real
            scores -= (self._offset + penalty * length**2 / 2) * squares
            block, k = np.unravel_index(scores.argmax(), scores.shape)
            if scores[block, k] > best:
                slope = self._w * leading[block] * self._powers[:, k]
                best, offset = scores[block, k], self._offset * float(squares[block, k])
                piece = slope.view(np.float64), offset
        return piece
