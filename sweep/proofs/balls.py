"""Run a circuit in floating point, with a bound on the error of each result."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import prod
from typing import Any

import numpy as np

from sweep.proofs.circuits import ROOT_BITS, Circuit
from sweep.proofs.family import Floats

_UNIT = 2.0**-53
_UNDERFLOW = 1e-300


def enclose(circuit: Circuit, inputs: Floats | Sequence[Floats]) -> tuple[Floats, Floats]:
    """Centres and radii, as [*shape, ...]. Where a divisor may be zero they are not finite.

    The inputs are exact, except that m, the last but one, may be off by a rounding.
    """
    *parameters, m, L = inputs
    balls = [*(_Ball(value, 0.0) for value in parameters), _Ball.rounded(m, 0.0), _Ball(L, 0.0)]
    centres, radii = np.zeros((2, prod(circuit.shape), *L.shape))
    with np.errstate(all="ignore"):
        for entry, ball in circuit.run(balls, _Ball.of, _Ball.inverse, _Ball.root).items():
            centres[entry], radii[entry] = ball.centre, ball.radius
    return centres.reshape(*circuit.shape, *L.shape), radii.reshape(*circuit.shape, *L.shape)


@dataclass(frozen=True)
class _Ball:
    """The numbers within `radius` of `centre`. An exact zero stays one."""

    centre: Any
    radius: Any

    @classmethod
    def rounded(cls, centre: Any, radius: Any) -> "_Ball":
        """With room for one rounding of the centre, and for those of the radius itself."""
        underflow = _UNDERFLOW * ((centre != 0) | (radius != 0))
        return cls(centre, (radius + _UNIT * abs(centre)) * (1 + 16 * _UNIT) + underflow)

    @classmethod
    def of(cls, constant: Fraction) -> "_Ball":
        centre = np.float64(constant)
        return cls(centre, 0.0) if Fraction(centre) == constant else cls.rounded(centre, _UNDERFLOW)

    @property
    def most(self) -> Any:
        return abs(self.centre) + self.radius

    def __add__(self, other: "_Ball") -> "_Ball":
        return self.rounded(self.centre + other.centre, self.radius + other.radius)

    def __sub__(self, other: "_Ball") -> "_Ball":
        return self.rounded(self.centre - other.centre, self.radius + other.radius)

    def __mul__(self, other: "_Ball") -> "_Ball":
        underflow = _UNDERFLOW * ((self.most > 0) & (other.most > 0))
        radius = self.radius * other.most + abs(self.centre) * other.radius + underflow
        return self.rounded(self.centre * other.centre, radius)

    def inverse(self) -> "_Ball":
        least = np.maximum(abs(self.centre) - self.radius, 0)
        return self.rounded(1 / self.centre, self.radius / abs(self.centre) / least + _UNDERFLOW)

    def root(self) -> "_Ball":
        centre = np.sqrt(np.maximum(self.centre, 0))
        radius = np.fmin(np.sqrt(self.radius), self.radius / centre)
        return self.rounded(centre, radius + (self.most > 0) * 2.0**-ROOT_BITS)
