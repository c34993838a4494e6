"""Linear equations among unknown vectors and their images under linear maps.

A name here is a *word*: maps, the outermost first, and then an unknown, as in Kᵀ·K·x*. Nothing is
assumed of the maps. Each equation becomes a rule that rewrites its leading word, also where that
ends a longer word. So each vector has one reduced form, which is zero just if the equations imply
that the vector is.
"""

from collections.abc import Mapping, Sequence

from sweep.language.algebra.expressions import Vector, basis_vector

JOINT, ADJOINT = "·", "ᵀ"  # neither is in any name of a user's


def letter_of(function: str, is_adjoint: bool) -> str:
    return function + ADJOINT * is_adjoint


def applied(letter: str, vector: Vector) -> Vector:
    return Vector({letter + JOINT + name: c for name, c in vector.coefficients.items()})


def parts_of(word: str) -> tuple[list[tuple[str, bool]], str]:
    """Its maps from the innermost, each with whether it is the adjoint, and its unknown."""
    *letters, unknown = word.split(JOINT)
    return [(each.removesuffix(ADJOINT), each.endswith(ADJOINT)) for each in letters[::-1]], unknown


class Relations:
    def __init__(self, unknowns: Sequence[str]) -> None:
        """Later unknowns are written in terms of earlier ones."""
        self._ranks = {name: i for i, name in enumerate(unknowns)}
        self._rules: dict[str, Vector] = {}

    @property
    def rules(self) -> Mapping[str, Vector]:
        return {word: self.reduced(value) for word, value in self._rules.items()}

    def add(self, zero: Vector) -> None:
        if not (terms := self.reduced(zero).coefficients):
            return
        lead = max(terms, key=lambda w: (self._ranks[parts_of(w)[1]], w.count(JOINT), w))
        longer = [word for word in self._rules if word.endswith(JOINT + lead)]
        outdated = [basis_vector(word) - self._rules.pop(word) for word in longer]
        self._rules[lead] = Vector({w: -c / terms[lead] for w, c in terms.items() if w != lead})
        for each in outdated:
            self.add(each)

    def reduced(self, vector: Vector) -> Vector:
        parts = (self._reduced(word) * c for word, c in vector.coefficients.items())
        return Vector.total(parts).mapped(lambda c: c.cancel())

    def value(self, unknown: str) -> Vector:
        return self.reduced(basis_vector(unknown))

    def _reduced(self, word: str) -> Vector:
        lead = next((k for k in self._rules if word == k or word.endswith(JOINT + k)), None)
        if lead is None:
            return basis_vector(word)
        outer, value = word.removesuffix(lead), self._rules[lead].coefficients
        return self.reduced(Vector({outer + name: c for name, c in value.items()}))
