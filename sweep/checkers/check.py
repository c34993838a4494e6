"""Check a proof of a bound or a rate of a first-order method, and print its theorem.

    python -I -S check.py proof.json

The page "The format of a proof" of ratesweep's manual defines the file. Its text is never executed.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterable
from fractions import Fraction
from operator import mul
from typing import Any

from sweep.checkers.formal import (
    Certificate,
    Quadratic,
    Run,
    Statement,
    method_in_words,
    notation_in_words,
    notes_in_words,
)
from sweep.checkers.language import (
    Combination,
    Number,
    Rejected,
    TooLarge,
    bits,
    by_name,
    count,
    folded,
    main,
    nearest,
    number,
    power,
    require,
    shown,
    spend,
    sweep_constants,
    table,
    verdict,
)

__all__ = ["Rejected", "TooLarge", "check"]

MAX_PRECISION = 16_384  # the bits with which to look for a sum of squares
CLAIMS = {"horizon": "bound", "sublinear": "bound", "noise_floor": "bound", "rate": "rho constant"}


# ---- The test for a sum of squares ----


def dot(u: Iterable[int], v: Iterable[int]) -> int:
    return int(sum(map(mul, u, v)))


class Form:
    """The inner products of a quadratic in one block, whose matrix is sum w (a b' + b a')."""

    def __init__(self, form: Quadratic, block: int) -> None:
        terms = [term for term in form if term[0] == "inner" and term[1] in (0, block)]
        self.products = [(form[term], *sorted(term[2:], key=len)) for term in terms]
        atoms = {a for term in terms for a in term[2:]}
        self.atoms = {a: Combination({i: c for (b, i), c in a if b == block}) for a in atoms}
        self.axes = sorted({axis for entries in self.atoms.values() for axis in entries})

    def times(self, vector: dict[int, Fraction]) -> Combination:
        """The matrix times a vector, exactly."""
        along, weights, image = Combination(), Combination(), Combination()
        for a, entries in self.atoms.items():
            along.add(
                Combination({a: sum(c * entries[i] for i, c in vector.items() if i in entries)})
            )
        spend(len(self.products))
        for w, a, b in self.products:
            for u, v in ((a, b), (b, a)):
                if u in along:
                    weights.add(Combination({v: w}), along[u])
        for a, weight in weights.items():
            image.add(self.atoms[a], weight)
        return image

    def rounded(self, precision: int) -> tuple[dict[int, dict[int, int]], int]:
        """The matrix in units of 2^-precision, and a bound both on its errors and on its size."""

        def fixed(value: Fraction) -> int:
            spend(1, bits(value), precision)
            return (value.numerator << precision) // value.denominator

        def accumulate(total: dict[int, int], factor: int, entries: dict[int, int]) -> None:
            spend(len(entries), bits(factor), 2 * precision)
            for j, entry in entries.items():
                total[j] = total.get(j, 0) + factor * entry

        whole = {a: {i: fixed(c) for i, c in entries.items()} for a, entries in self.atoms.items()}
        # Each of the three factors of a product is off by under one unit, and is below its size.
        size = {
            a: 2 + (max(map(abs, e.values()), default=0) >> precision) for a, e in whole.items()
        }
        error = 1 + sum(6 * (int(abs(w)) + 2) * size[a] * size[b] for w, a, b in self.products)
        spend(8 * len(self.axes) ** 2, bits(error) + precision, bits(error) + precision)
        partners: dict[Any, dict[int, int]] = {a: {} for a in whole}
        for w, a, b in self.products:
            accumulate(partners[a], fixed(w), whole[b])
        half = {i: dict.fromkeys(self.axes, 0) for i in self.axes}
        for a, partner in partners.items():
            for i, entry in whole[a].items():
                accumulate(half[i], entry, partner)
        return {i: {j: half[i][j] + half[j][i] >> 2 * precision for j in half} for i in half}, error

    def is_semidefinite(self, precision: int) -> bool | None:
        """Factor the matrix as by Cholesky, in fixed point. None asks for more precision.

        An entry is off by at most `error` units, and the division that matches it loses no more. So
        once a margin is taken off the diagonal, the matrix is the factor's square plus a diagonally
        dominant matrix. A row with no pivot is left out, but only if it is exactly a combination of
        the rows before it.
        """
        (matrix, error), one = self.rounded(precision), 1 << precision
        margin, tiny = 2 * len(matrix) * error, 1 << precision // 2
        factor: dict[int, list[int]] = {}
        for k, entries in matrix.items():
            spend(len(factor) ** 2 // 2, precision + bits(error), precision + bits(error))
            row: list[int] = []
            for j, earlier in factor.items():
                row.append((entries[j] * one - dot(row, earlier)) // earlier[-1])
            pivot = (entries[k] - margin) * one - dot(row, row)
            if pivot > tiny * one:
                factor[k] = [*row, math.isqrt(pivot)]
                continue
            # Back substitution gives the direction in which the form is least.
            direction, rest = {k: one}, [entry * one for entry in row]
            for j, earlier in reversed(factor.items()):
                direction[j] = -rest.pop() // earlier[-1]
                rest = [r + direction[j] * e for r, e in zip(rest, earlier, strict=False)]
            if pivot * one < -4 * margin * dot(direction.values(), direction.values()):
                return False
            spend(len(direction) * precision // 8, precision, precision // 8)
            most = 1 << precision // 5
            guess = {j: Fraction(c, one).limit_denominator(most) for j, c in direction.items()}
            if any(abs(guess[j] * one - c) > tiny for j, c in direction.items()):
                return None
            if image := self.times({j: c for j, c in guess.items() if c}):
                return None if sum(c * image.get(j, 0) for j, c in guess.items()) > 0 else False
        return True


def is_sum_of_squares(quadratic: Quadratic, block: int) -> bool:
    form = Form(quadratic, block)
    for shift in (6, 4, 2, 0):
        if (answer := form.is_semidefinite(MAX_PRECISION >> shift)) is not None:
            return answer
    raise TooLarge("a form is too nearly singular for the checker's limit on precision")


# ---- The claim ----


class Claim(Statement):
    def __init__(self, document: Any) -> None:
        claim, kind = document["claim"], document["claim"]["kind"]
        table(claim, f"kind rest {CLAIMS[kind]}", "starts_in")
        self.numbers = {key: number(claim[key]) for key in CLAIMS[kind].split()}
        require(self.numbers.get("rho", 1) > 0, "rho must be positive")
        require(self.numbers.get("constant", 0) >= 0, "the constant must not be negative")
        self.roots = [number(entry) for entry in document.get("rounded", [])]
        self.spellings = {folded(name): name for name in document["parameters"]}
        given = by_name(document["parameters"])
        self.lists = {n: [*map(number, v)] for n, v in given.items() if isinstance(v, list)}
        self.parameters = {n: number(text) for n, text in given.items() if n not in self.lists}
        require(not self.lists or kind in ("horizon", "rate"), "this claim takes no lists")
        lengths = {len(values) for values in self.lists.values()}
        self.period = count(math.lcm(*lengths), 1, "the period") if kind == "rate" else 1
        self.n = count(self.parameters["n"], 1, "N") if kind == "horizon" else 0
        self.sweep = sweep_constants(self.parameters)
        super().__init__(document["method"], claim)

    def parameter(self, name: str, step: int | None) -> Number:
        key = folded(name)
        if key in self.lists and step is not None:
            values = self.lists[key]
            return values[step % len(values) if self.is_rate else min(step, len(values) - 1)]
        require(key in self.sweep or key == "pi", f"{name} has no value here")
        return self.sweep[key] if key in self.sweep else self.rounded("pi")

    def rounded(self, word: str, *arguments: Number) -> Number:
        value, reading = nearest(self.roots, word, *arguments)
        self.note(reading)
        return value

    def note_constant(self, name: str, value: Number) -> None:
        self.note(f"In formulas, {name} is {shown(value)}")


class Proof(Certificate):
    statement: Claim

    def number(self, text: str) -> Number:
        return number(text)

    def is_sum_of_squares(self, form: Quadratic, block: int) -> bool:
        return is_sum_of_squares(form, block)

    def quantities(self) -> dict[str, Callable[[], Quadratic]]:
        """What must not be negative. By induction, these give the conclusion."""
        numbers, period = self.statement.numbers, self.statement.period
        lag = count(self.given.get("lag", 0), 0, "the lag")

        def V(shift: int) -> Quadratic:
            given = table(self.given["lyapunov"], "vectors matrices", "values")
            return self.lyapunov(given, shift, number)

        if self.statement.kind == "horizon":
            return {"bound": lambda: numbers["bound"] - self.aggregate()}
        if self.statement.kind == "sublinear":
            return {
                "decrease": lambda: V(0) - V(1) - self.run.measure(1),
                "positive": lambda: V(0),
                "start": lambda: numbers["bound"] - V(0),
            }
        if self.statement.kind == "noise_floor":
            return {
                "decrease": lambda: numbers["bound"] + V(0) - V(1) - self.run.measure(lag),
                "positive": lambda: V(0),
            }
        rho, c = numbers["rho"], numbers["constant"]
        require(lag % period == 0, "the lag must be a multiple of the period")

        def early(j: int) -> Callable[[], Quadratic]:
            return lambda: c**2 * power(rho, 2 * j) * self.run.initial() - self.run.measure(j)

        return {
            "decrease": lambda: power(rho, 2 * period) * V(0) - V(period),
            "measure": lambda: power(rho, 2 * lag) * V(0) - self.run.measure(lag),
            "start": lambda: c**2 * self.run.initial() - V(0),
        } | {f"early {j}": early(j) for j in range(0, lag, period)}

    def aggregate(self) -> Quadratic:
        n, given = self.statement.n, self.given.get("shares", {})
        shares = {
            "last": {n: Fraction(1)},
            "mean": dict.fromkeys(range(1, n + 1), Fraction(1, n)),
            "best": {k: number(given.get(str(k), "0")) for k in range(n + 1)},
        }[str(self.statement.aggregate)]
        total = sum(shares.values(), Quadratic())
        is_mean = total == Quadratic.of(1) and min(shares.values()) >= 0
        require(is_mean, "the shares must not be negative, and must add up to 1")
        return sum((a * self.run.measure(k) for k, a in shares.items() if a), Quadratic())


def conclusion_in_words(s: Claim) -> Iterable[str]:
    measure, initial = s.named(s.measure), s.named(s.initial)
    numbers = {key: shown(value, "up") for key, value in s.numbers.items()}
    if s.kind != "rate":
        bounded = {
            "last": f"M_{s.n}",
            "mean": f"the mean of M_1 to M_{s.n}",
            "best": f"the least of M_{int(s.looks_back())} to M_{s.n}",
            "sublinear": "for every n, M_1 + ... + M_n",
            "noise_floor": "from any states, lim sup (M_1 + ... + M_n)/n",
        }[s.aggregate or s.kind]
        given = "Always," if initial == "none" else "If I <= 1, then"
        yield f"Conclusion. {given} {bounded} <= {numbers['bound']}."
        return
    steps = "k >= 0" if s.period == 1 else f"multiple k of {s.period}"
    yield f"Conclusion. With rho = {numbers['rho']} and c = {numbers['constant']},"
    yield f"  M_k <= c^2 * rho^(2k) * I for every {steps}."
    if measure == initial == "distance":
        run = Run(s, 0, from_start=True, normals={})
        x = s.iterate or "y"
        first = f"{x}_0" if s.iterate and run.iterate(0) != run.x0 else "x0"
        mean = ", in root mean square" if s.words & {"noise", "noisy_grad"} else ""
        yield f"  That is, ||{x}_k - x*|| <= c * rho^k * ||{first} - x*||{mean}."


def theorem(document: Any) -> Iterable[str]:
    s = Claim(document)
    given = table(document["certificate"], "samples inequalities", "normals lag shares lyapunov")
    if s.kind == "horizon" and (steps := given["inequalities"]["bound"]["steps"]) != s.n:
        require(steps == s.n + 1 and not s.iterate, "steps must be N")
        s.note("One further step is run, and all of this holds for it too")
    proof = Proof(s, given, given.get("normals", {}))
    proof.check(proof.quantities())
    yield f"THEOREM ({s.kind}), checked in exact arithmetic. In any dimension:"
    yield from (f"  {s.spellings[name]} = {shown(v)}." for name, v in s.parameters.items())
    for name, entries in s.lists.items():
        order = "in turn, for ever" if s.kind == "rate" else "from step 0 on, and then stays"
        yield f"  {s.spellings[name]} is, {order}: {', '.join(map(shown, entries))}."
    yield from method_in_words(s, lambda f, key: shown(f.constants[key]))
    yield from (*notes_in_words(s), *notation_in_words(s), *conclusion_in_words(s))


def check(text: str) -> str:
    """Return the theorem that the text of a proof file proves, or raise Rejected."""
    return verdict(text, CLAIMS, theorem)


if __name__ == "__main__":
    sys.exit(main(check, sys.argv[1:]))
