"""The form of a proof that no parameters in a box are certified at a rate or below it.

It is a tree of cuts, so its leaves cover the box by construction. Each leaf has its own ρ and
meets a condition of `conditions`. An analysis that certifies a rate certifies every larger one
(docs/guarantees.md), so the least ρ of the leaves is a bound.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from sweep.proofs.family import Floats

# An SOS matrix on the box, S0 + Σ (1 − t_i²) S_i. Each S has the Gram matrix R Rᵀ, so that it is
# semidefinite whatever R is. R's rows run over the matrix's index, then over `monomials`.
Roots: TypeAlias = Sequence[Floats]


@dataclass(frozen=True)
class Cut:
    """The next subtree is the part below `at`, and the one after it the part above."""

    dim: int
    at: float


@dataclass(frozen=True)
class Unstable:
    rho: float
    test: int  # which of `instabilities` is positive throughout


@dataclass(frozen=True, eq=False)
class Dual:
    rho: float
    z: Sequence[Roots]  # for each block
    k: Sequence[Floats]  # for each block of W, a square matrix K
    w: Sequence[Roots]  # what K W Kᵀ exceeds by a diagonally dominant matrix, so that W ≻ 0


@dataclass(frozen=True)
class Open:
    """A part of which nothing is proved."""

    rho: float = 0.0


Leaf: TypeAlias = Unstable | Dual | Open
Proof: TypeAlias = Sequence[Cut | Leaf]  # in preorder


def bound_of(proof: Proof) -> float:
    return min(step.rho for step in proof if not isinstance(step, Cut))


def to_plain(proof: Proof) -> list[dict[str, Any]]:
    """As JSON holds it. This is part of the store's format."""

    def plain(value: Any) -> Any:
        return list(map(plain, value)) if isinstance(value, list) else np.asarray(value).tolist()

    return [
        {"step": type(step).__name__.lower(), **{k: plain(v) for k, v in vars(step).items()}}
        for step in proof
    ]


def from_plain(steps: Sequence[Mapping[str, Any]]) -> Proof:
    """Raises KeyError, TypeError or ValueError on what is not shaped as a proof."""

    def matrices(listed: Any) -> list[Floats]:
        return [np.array(matrix, dtype=np.float64) for matrix in listed]

    def read(step: Mapping[str, Any]) -> Cut | Leaf:
        match step["step"]:
            case "cut":
                return Cut(int(step["dim"]), float(step["at"]))
            case "unstable":
                return Unstable(float(step["rho"]), int(step["test"]))
            case "dual":
                z, w = (list(map(matrices, step[part])) for part in "zw")
                return Dual(float(step["rho"]), z, matrices(step["k"]), w)
            case "open":
                return Open(float(step["rho"]))
        raise ValueError(step["step"])

    return list(map(read, steps))
