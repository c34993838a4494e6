"""Check a proof about a first-order method, and print the theorem that it proves.

    python -I -S check.py proof.json

The method is run on formal vectors. A proof takes weighted facts, each true of every real run, off
a quantity, and what is left must be a sum of squares. Then the quantity is never negative. The page
"The format of a proof" of ratesweep's manual defines the file. Its text is never executed.
"""

from __future__ import annotations

import ast
import contextvars
import json
import math
import re
import sys
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context, Decimal
from fractions import Fraction
from operator import add, mul, sub, truediv
from typing import Any, Self

FORMAT_VERSION = 1
MAX_FILE_SIZE = 100_000_000
MAX_BITS = 200_000  # of a number, and the most characters of a number or a formula
MAX_COUNT = 512  # of steps, blocks or the rows of a matrix in the file
MAX_WORK = 10**9  # a unit is about one product of two numbers of 1,000 bits
PRECISIONS = (256, 1024, 4096, 16384)  # the bits with which to look for a sum of squares
WORK = contextvars.ContextVar("work", default=0)


class Rejected(Exception):
    """The file does not prove its claim."""


class TooLarge(Rejected):
    """The file is past a limit, so nothing is known of its claim."""


def require(condition: object, reason: str) -> None:
    if not condition:
        raise Rejected(reason)


def limit(size: int, most: int, what: str) -> None:
    if size > most:
        raise TooLarge(f"the file is past the checker's limit on {what}")


def spend(products: int, left_bits: int = 0, right_bits: int = 0) -> None:
    WORK.set(WORK.get() + products * (1 + ((left_bits + 64) * (right_bits + 64) >> 20)))
    limit(WORK.get(), MAX_WORK, "work")


def bits(value: Fraction | int) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def counted(value: Fraction) -> Fraction:
    size = bits(value)
    limit(size, MAX_BITS, "the size of a number")
    spend(16, size, size // 8)
    return value


# ---- Reading the file ----

DECIMAL, NAME = r"(?>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)", r"[^\W\d]\w*"
SIGNS = str.maketrans({"≤": "<=", "≥": ">=", "²": "^2", "∇": "grad", "←": "=", "÷": "/"})
SIGNS |= str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*"})
GREEK = str.maketrans({"κ": "kappa", "β": "beta", "γ": "gamma", "σ": "sigma"})


def table(entry: Any, required: str, optional: str = "") -> Any:
    wrong = (entry.keys() - optional.split()) ^ set(required.split())
    require(not wrong, f"these keys are missing or do not belong: {sorted(wrong)}")
    return entry


def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    require(len(dict(pairs)) == len(pairs), "a key or a name is given twice")
    return dict(pairs)


def count(value: Any, least: int, what: str) -> int:
    require(value.denominator == 1 and value >= least, f"{what} must be whole, from {least} up")
    limit(value, MAX_COUNT, what)
    return int(value)


def number(text: str) -> Fraction:
    require(re.fullmatch(f"-?([0-9]+/[0-9]+|{DECIMAL})", text), f"{text!r:.60} is no number")
    digits = len(text) + abs(int(text.lower().partition("e")[2] or 0))
    limit(digits, MAX_BITS, "the digits of a number")
    spend(16, digits, digits)
    top, _, bottom = text.partition("/")  # unlike int, Decimal reads any number of digits
    return counted(Fraction(Decimal(top)) / Fraction(Decimal(bottom or 1)))


def simplified(value: Fraction) -> Fraction:
    simple = value.limit_denominator(10**6)
    return simple if abs(simple - value) <= abs(value) / 10**15 else value


def power(base: Fraction, exponent: int) -> Fraction:
    limit(bits(base) * abs(exponent), MAX_BITS, "the size of a power")
    return base**exponent


def folded(name: str) -> str:
    name = unicodedata.normalize("NFKC", name)
    require(re.fullmatch(NAME, name), f"{name!r:.60} is no name")
    return name.lower().translate(GREEK)


def by_name(entries: Any) -> dict[str, Any]:
    return unique([(folded(name), entry) for name, entry in entries.items()])


class Line:
    """A formula, an assignment or a constraint, as text and as a tree."""

    def __init__(self, text: str) -> None:
        limit(len(text), MAX_BITS, "the length of a formula")
        spend(100 * len(text))
        text = re.sub("#.*", "", text).translate(SIGNS)
        self.text = " ".join(unicodedata.normalize("NFKC", text).split())
        require(re.fullmatch(r"[-+*/^=<>()\[\],.\w ]+", self.text), f"cannot read {text!r:.80}")
        # For the parser each name gets an underscore, so that Python's keywords are names too.
        source = re.sub(f"({DECIMAL})|{NAME}", lambda word: word[1] or f"_{word[0]}", self.text)
        encoded = source.replace("^", "**").encode()
        (tree,) = explained(f"cannot read {text!r:.80}: ", ast.parse, encoded).body
        self.tree: Any = tree.value if isinstance(tree, ast.Expr) else tree
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                node.id = node.id[1:]
            if isinstance(node, ast.Constant):  # its digits, since a float would round them
                node.value = encoded[node.col_offset : node.end_col_offset].decode()


# ---- Algebra ----


class Combination(dict[Any, Fraction]):
    """A linear combination, as the coefficient of each of its terms. None of them is zero."""

    @classmethod
    def of(cls, value: Any) -> Self:
        if type(value) is cls:
            return value
        require(value == 0 or cls is Quadratic, "a vector is mixed with something else")
        return cls({("one",): Fraction(value)} if Fraction(value) else {})

    def add(self, other: Any, factor: Fraction | int = 1) -> Self:
        for term, coefficient in self.of(other).items():
            self[term] = counted(self.get(term, 0) + factor * coefficient)
            if not self[term]:
                del self[term]
        return self

    def __add__(self, other: Any) -> Self:
        spend(len(self))
        return type(self)(self).add(other)

    def __mul__(self, factor: Fraction | int) -> Self:
        return type(self)().add(self, Fraction(factor))

    def __sub__(self, other: Any) -> Self:
        return self.__add__(other * -1)

    def __rsub__(self, other: Any) -> Self:
        return (self * -1).__add__(other)

    def __truediv__(self, divisor: Fraction | int) -> Self:
        return self * (1 / Fraction(divisor))

    __radd__, __rmul__ = __add__, __mul__


class Vector(Combination):
    """Its terms are (block, axis): the part in that block of an independent vector.

    A vector of the method's text also carries its resting value, on the negative axes ~axis.
    """

    def mirrored(self) -> Vector:
        return Vector({(block, ~axis): c for (block, axis), c in self.items()})

    def value(self) -> Vector:
        return Vector({(block, axis): c for (block, axis), c in self.items() if axis >= 0})

    def deviation(self) -> Vector:
        return self.value() - self.mirrored().value()

    def part(self, block: Fraction) -> Vector:
        return Vector({term: c for term, c in self.items() if term[0] == block})


class Quadratic(Combination):
    """Its terms are ("one",), ("value", function, atom) and ("inner", block, atom, atom)."""


def atom(vector: Vector) -> Combination:
    """The vector as a single term, so that products are multiplied out only once, at the end."""
    spend(4 * len(vector))
    return Combination({frozenset(vector.items()): Fraction(1)} if vector else {})


def inner(u: Combination, v: Combination, block: int = 0) -> Quadratic:
    """The inner product of two combinations of atoms, in one block or, for 0, in all."""
    spend(4 * len(u) * len(v))
    return Quadratic({("inner", block, a, b): u[a] * v[b] for a in u for b in v})


def square(u: Combination, block: int = 0) -> Quadratic:
    return inner(u, u, block)


# ---- The test for a sum of squares ----


def dot(u: Iterable[int], v: Iterable[int]) -> int:
    return int(sum(map(mul, u, v)))


def common_denominator(values: Iterable[Fraction]) -> int:
    common = 1
    for denominator in {value.denominator for value in values}:
        common = math.lcm(common, denominator)
        spend(8, bits(common), bits(denominator))
    return common


def is_sum_of_squares(form: Quadratic, block: int) -> bool:
    """Multiply a form's inner products out in one block, in integers, and test the matrix."""
    products = {term: c for term, c in form.items() if term[0] == "inner" and term[1] in (0, block)}
    atoms = {a for term in products for a in term[2:]}
    parts = {a: {axis: c for (b, axis), c in a if b == block} for a in atoms}
    axes = sorted({axis for part in parts.values() for axis in part})
    spend(len(axes) * (len(atoms) + 8 * len(axes)))
    scales = {i: common_denominator(p[i] for p in parts.values() if i in p) for i in axes}
    whole = {a: {i: int(counted(c * scales[i])) for i, c in p.items()} for a, p in parts.items()}
    denominator = common_denominator(products.values())

    def accumulate(total: dict[int, int], factor: int, entries: dict[int, int]) -> None:
        for j, entry in entries.items():
            total[j] = total.get(j, 0) + factor * entry
        mean_bits = sum(map(bits, entries.values())) // (1 + len(entries))
        spend(1 + len(entries), bits(factor), mean_bits)

    partners: dict[Any, dict[int, int]] = {a: {} for a in atoms}
    for (_, _, *pair), coefficient in products.items():
        shorter, longer = sorted(pair, key=len)
        accumulate(partners[shorter], int(coefficient * denominator), whole[longer])
    half = {i: dict.fromkeys(axes, 0) for i in axes}
    for a, partner in partners.items():
        for i, entry in whole[a].items():
            accumulate(half[i], entry, partner)
    matrix = [[half[i][j] + half[j][i] for j in axes] for i in axes]
    return is_semidefinite(matrix, list(scales.values()))


def is_semidefinite(matrix: list[list[int]], scales: list[int]) -> bool:
    """Whether a symmetric matrix is positive semidefinite. The scales only help to guess.

    The matrix is scaled to a diagonal just below 1, and factored as by Cholesky, in fixed point.
    Cutting an entry off loses less than one unit, and so does the division that matches it. So if
    2n units are first taken off the diagonal, the matrix is the factor's square plus a diagonally
    dominant matrix. A row with no pivot is left out, but only if it is exactly a combination of
    the rows before it.
    """
    if any(row[i] <= 0 and any(row) for i, row in enumerate(matrix)):
        return False
    n, lift = len(matrix), max(map(bits, scales), default=0)
    # Each size is a scale times a power of two, and its square exceeds 4^lift times the diagonal.
    sizes = [s << (lift - bits(s) + bits(matrix[i][i]) // 2 + 2) for i, s in enumerate(scales)]
    for precision in PRECISIONS:
        one = 1 << precision
        factor: dict[int, list[int]] = {}
        for k in (k for k in range(n) if matrix[k][k]):
            spend(k * k // 2, precision, precision)
            spend(k + 1, bits(sizes[k]), bits(sizes[k]))
            scaled = {
                j: (matrix[k][j] << (precision + 2 * lift)) // (sizes[k] * sizes[j])
                for j in (*factor, k)
            }
            row: list[int] = []
            for j, earlier in factor.items():
                row.append((scaled[j] * one - dot(row, earlier)) // earlier[-1])
            pivot = (scaled[k] - 2 * n) * one - dot(row, row)
            if pivot > one << precision // 2:
                factor[k] = [*row, math.isqrt(pivot)]
                continue
            # Back substitution gives the direction in which the form is least.
            direction, rest = {k: one}, [entry * one for entry in row]
            for j, earlier in reversed(factor.items()):
                direction[j] = -rest.pop() // earlier[-1]
                rest = [r + direction[j] * e for r, e in zip(rest, earlier, strict=False)]
            if pivot * one < -8 * n * dot(direction.values(), direction.values()):
                return False
            guess = {
                j: Fraction(c, one).limit_denominator(1 << precision // 4)
                for j, c in direction.items()
            }
            terms = [(j, c / sizes[j]) for j, c in guess.items() if c]
            if any(sum(counted(r[j] * c) for j, c in terms if r[j]) for r in matrix):
                break
        else:
            return True
    raise TooLarge("a form is too nearly singular for the checker's limit on precision")


def symmetric_matrix(rows: Any, order: int) -> list[list[Fraction]]:
    matrix = [[number(entry) for entry in row] for row in rows]
    is_symmetric = matrix == [list(column) for column in zip(*matrix, strict=True)]
    require(is_symmetric and len(matrix) == order, f"a matrix is not symmetric of order {order}")
    return matrix


# ---- Classes and their facts ----

# Each class has its constants, its rules and its meaning. An operator's rule is its class's name.
FUNCTIONS = {
    "smooth_strongly_convex": ("m L", "interpolation", "m-strongly convex and L-smooth"),
    "smooth_convex": ("L", "interpolation", "convex and L-smooth"),
    "quadratic": ("m L", "symmetry curvature", "a quadratic with curvatures from m to L"),
    "strongly_convex": ("m", "interpolation", "closed and m-strongly convex"),
    "convex": ("", "interpolation", "closed and convex"),
    "lipschitz_convex": ("M", "interpolation slope", "convex and M-Lipschitz"),
    "indicator": ("", "interpolation inside diameter", "the indicator of a closed convex set"),
    "quadratic_upper_bound": ("L", "interpolation upper", "convex, with gap <= L||y - x*||^2/2"),
    "smooth": ("L", "interpolation minimum", "L-smooth, and need not be convex"),
    "weakly_convex": ("mu", "interpolation minimum", "closed and mu-weakly convex"),
    "polyak_lojasiewicz": ("m L", "interpolation minimum steep", "L-smooth, ||grad||^2 >= 2m gap"),
    "sector_bounded": ("m L", "sector", "differentiable, its gradient in the sector [m, L] at x*"),
}
OPERATORS = {
    "monotone": ("", "", "a monotone operator"),
    "strongly_monotone": ("m", "", "an m-strongly monotone operator"),
    "lipschitz": ("L", "", "an L-Lipschitz operator"),
    "cocoercive": ("beta", "", "a beta-cocoercive operator"),
    "negatively_comonotone": ("rho", "", "a rho-negatively comonotone operator"),
}
MAPS = {"nonexpansive": ("L", "", "an L-Lipschitz map T, whose gradient means y - T(y)")}
CLASSES = FUNCTIONS | OPERATORS | MAPS
FROM_M_TO_L = {"smooth_strongly_convex", "smooth_convex", "quadratic", "sector_bounded"}
FROM_MINUS_L_TO_L = {"smooth", "polyak_lojasiewicz"}
SINGLE_VALUED = FROM_M_TO_L | FROM_MINUS_L_TO_L | {"lipschitz", "cocoercive", *MAPS}


class Function:
    """A function, a set, an operator or a map."""

    def __init__(self, name: str, entry: Any, scope: Scope, blocks: int) -> None:
        entry, self.name, self.optimal = dict(entry), name, Vector()  # `optimal` is g*
        listed = entry.pop("class")
        self.classes = listed if isinstance(listed, list) else [listed]
        self.kind = kind = self.classes[0]
        require({*self.classes} <= {*OPERATORS} or len(self.classes) == 1, "classes do not combine")
        table(entry, " ".join(CLASSES[c][0] for c in self.classes), "sigma D")
        self.rules = {"sigma", *(CLASSES[kind][1].split() or self.classes)}
        if kind in ("smooth_strongly_convex", "smooth_convex") and isinstance(entry["L"], list):
            require(len(entry["L"]) == blocks, f"{name} needs one L for each block")
            entry |= {f"L in block {b + 1}": text for b, text in enumerate(entry.pop("L"))}
            self.rules = {"sigma", *(f"interpolation {b + 1}" for b in range(blocks))}
        self.constants = c = {key: scope.scalar(Line(text).tree) for key, text in entry.items()}
        self.m = c.get("m", -c.get("mu", Fraction(0)))
        self.all_L = {value for key, value in c.items() if key.startswith("L")}
        may_vanish = {"sigma", "D", "M", "mu", "rho"}
        may_vanish |= {"m"} if kind in ("quadratic", "sector_bounded") else set()
        for key, v in c.items():
            require(v > 0 or (v == 0 and key in may_vanish), f"{key} of {name} is too small")
        is_below = all(self.m <= L for L in self.all_L) and self.m * c.get("beta", 0) <= 1
        require(is_below, f"{name} has m above L or 1/beta")
        require(kind not in MAPS or c["L"] <= 1, f"L of {name} is above 1")
        self.has_values = kind in FUNCTIONS and kind != "sector_bounded"
        self.single_valued = bool(SINGLE_VALUED & set(self.classes))
        self.has_one_curvature = kind in FROM_M_TO_L and self.all_L == {self.m}

    def has_one_prox(self, t: Fraction) -> bool:
        """Whether y + t g(y) = z has at most one solution y, for a positive t."""
        if self.kind in FUNCTIONS and self.kind not in FROM_MINUS_L_TO_L:
            return self.has_values and 1 + t * self.m > 0
        is_monotone = bool({"monotone", "strongly_monotone", "cocoercive"} & set(self.classes))
        return is_monotone or any(t * L < 1 for L in self.all_L) or t > self.constants.get("rho", t)


class Sample:
    """A point less x*, a (sub)gradient there less g*, and the height above the tangent at x*.

    Its origin is the place of the oracle that gave it, and is empty if it is only measured.
    """

    def __init__(self, f: Function, point: Vector, gradient: Vector, origin: str) -> None:
        self.f, self.point, self.gradient, self.origin = f, point, gradient, origin
        self.y, self.g = atom(point), atom(gradient)
        self.height = Quadratic({("value", f.name, y): Fraction(1) for y in self.y})
        if f.kind == "quadratic" or f.has_one_curvature:
            self.height = inner(self.g, self.y) / 2


def fact_of_one(rule: str, i: Sample) -> Quadratic:
    c, optimal = i.f.constants, atom(i.f.optimal)
    facts: dict[str, Callable[[], Quadratic]] = {
        "sector": lambda: inner(i.g - c["m"] * i.y, c["L"] * i.y - i.g),
        "slope": lambda: c["M"] ** 2 - square(i.g + optimal),
        "sigma": lambda: c["sigma"] ** 2 - square(optimal),
        "inside": lambda: i.height + inner(optimal, i.y),
        "minimum": lambda: i.height - square(i.g) / (2 * c["L"]) if "L" in c else i.height,
        "steep": lambda: square(i.g) - 2 * c["m"] * i.height,
        "upper": lambda: inner(i.g, i.y) - i.height - square(i.g) / (2 * c["L"]),
    }
    return facts[rule]()


def fact_of_two(rule: str, i: Sample, j: Sample) -> Quadratic:
    f, c, dy, dg = i.f, i.f.constants, i.y - j.y, i.g - j.g
    if rule == "interpolation" and f.kind in FROM_MINUS_L_TO_L:
        trapezoid = i.height - j.height - inner(i.g + j.g, dy) / 2
        return trapezoid + c["L"] * square(dy) / 4 - square(dg) / (4 * c["L"])
    if rule.startswith("interpolation"):
        fact = i.height - j.height - inner(j.g + f.m / 2 * dy, dy)
        block = int(rule.removeprefix("interpolation") or 0)
        L = c[f"L in block {block}" if block else "L"] if f.kind in FROM_M_TO_L else f.m
        return fact - square(dg - f.m * dy, block) / (2 * (L - f.m)) if f.m < L else fact
    facts: dict[str, Callable[[], Quadratic]] = {
        "symmetry": lambda: inner(i.y, j.g) - inner(i.g, j.y),
        "curvature": lambda: inner(i.g - c["m"] * i.y, c["L"] * j.y - j.g),
        "diameter": lambda: c["D"] ** 2 - square(dy),
        "monotone": lambda: inner(dg, dy),
        "strongly_monotone": lambda: inner(dg, dy) - c["m"] * square(dy),
        "lipschitz": lambda: c["L"] ** 2 * square(dy) - square(dg),
        "cocoercive": lambda: inner(dg, dy) - c["beta"] * square(dg),
        "negatively_comonotone": lambda: inner(dg, dy) + c["rho"] * square(dg),
        "nonexpansive": lambda: c["L"] ** 2 * square(dy) - square(dy - dg),
    }
    return facts[rule]()


@dataclass
class Fact:
    """A quantity that is not negative, a quantity that is zero, or a semidefinite matrix."""

    quantity: Quadratic | list[list[Quadratic]]
    is_zero: bool = False

    def weighted(self, weight: Any) -> Quadratic:
        if isinstance(self.quantity, Quadratic):
            require(self.is_zero or number(weight) >= 0, "its weight is negative")
            return self.quantity * number(weight)
        matrix = symmetric_matrix(weight, len(self.quantity))
        denominator = common_denominator(entry for row in matrix for entry in row)
        whole = [[int(counted(entry * denominator)) for entry in row] for row in matrix]
        require(is_semidefinite(whole, [1] * len(whole)), "its weight is not semidefinite")
        return entrywise(matrix, self.quantity)


def entrywise(matrix: list[list[Fraction]], quantities: list[list[Quadratic]]) -> Quadratic:
    total = Quadratic()
    for i, row in enumerate(matrix):
        for j, entry in enumerate(row):
            total.add(quantities[i][j], entry)
    return total


# ---- The statement ----

CLAIMS = {"horizon": "bound", "sublinear": "bound", "noise_floor": "bound", "rate": "rho constant"}
MEASURES = {
    "function_gap": "F({0}) - F(x*), where F is the sum of the functions",
    "distance": "||{0} - x*||^2",
    "gradient_norm": "the squared norm of the sum of the (sub)gradients or operators at {0}",
    "residual": "||{0} - {1}||^2",
}
ROUNDED = {word: getattr(math, word) for word in ("sqrt", "exp", "log", "log10", "sin", "cos")}
ROUNDED |= {"abs": abs, "min": min, "max": max, "pi": lambda: math.pi}
ROUNDED["pow"] = lambda a, b: power(a, int(b)) if b.denominator == 1 else math.pow(a, b)
ARITHMETIC: dict[type, Any] = {ast.Add: add, ast.Sub: sub, ast.Mult: mul, ast.Div: truediv}
# The arguments of each word: a function, a scalar or a vector.
WORDS = {"grad": "fv", "subgrad": "fv", "noisy_grad": "fvs", "prox": "fsv", "resolvent": "fsv"}
WORDS |= {"project": "fv", "linear_minimum": "fv", "line_search": "fvv", "block_minimum": "sfv"}
WORDS |= {"noise": "", "disturbance": "", "greedy_block": "v", "block": "sv"}
WORDS |= {"inner": "vv", "square": "v"}


class Statement:
    """What the file claims. Each reading or assumption that a run uses is noted for the theorem."""

    def __init__(self, method: Any, parameters: Any, claim: Any, rounded: Any) -> None:
        self.words: set[str] = set()
        self.notes: dict[str, dict[str, None]] = {}
        self.kind = kind = claim["kind"]
        table(claim, f"kind rest {CLAIMS[kind]}", "starts_in")
        self.numbers = {key: number(claim[key]) for key in CLAIMS[kind].split()}
        require(self.numbers.get("rho", 1) > 0, "rho must be positive")
        require(self.numbers.get("constant", 0) >= 0, "the constant must not be negative")
        self.rounded = [number(entry) for entry in rounded]
        self.read_parameters(parameters)
        optional = "name iterate initial aggregate constraints blocks start"
        table(method, "algorithm functions")
        algorithm = table(method["algorithm"], "states steps measure", optional)
        self.states = list(unique([(folded(state), state) for state in algorithm["states"]]))
        self.steps = [Line(text) for text in algorithm["steps"]]
        self.constraints = [Line(text) for text in algorithm.get("constraints", [])]
        self.start = {s: Line(text) for s, text in by_name(algorithm.get("start", {})).items()}
        self.iterate = folded(algorithm["iterate"]) if "iterate" in algorithm else None
        self.blocks = count(algorithm.get("blocks", 1), 1, "blocks")
        self.measure = Line(algorithm["measure"])
        self.initial = Line("none" if kind == "noise_floor" else algorithm["initial"])
        self.aggregate = algorithm["aggregate"] if kind == "horizon" else None
        self.read_functions(method["functions"])
        self.starts_in = [self.function(name) for name in claim.get("starts_in", [])]
        require(all(f.kind == "indicator" for f in self.starts_in), "starts_in must list sets")
        rest = by_name(claim["rest"])
        require({*self.start} <= {*rest} == {*self.states}, "start or rest lists the wrong states")
        self.rest = {s: {key: Line(text) for key, text in rest[s].items()} for s in self.states}
        self.temporaries = Run(self, 1, from_start=False, normals={}).temporaries[0]

    def read_parameters(self, given: Any) -> None:
        self.spellings, given = {folded(name): name for name in given}, by_name(given)
        self.lists = {n: [*map(number, v)] for n, v in given.items() if isinstance(v, list)}
        self.parameters = {n: number(text) for n, text in given.items() if n not in self.lists}
        require(not self.lists or self.kind in ("horizon", "rate"), "this claim takes no lists")
        lengths = {len(values) for values in self.lists.values()}
        self.period = count(math.lcm(*lengths), 1, "the period") if self.kind == "rate" else 1
        self.n = count(self.parameters["n"], 1, "N") if self.kind == "horizon" else 0
        self.sweep = sweep = {"l": Fraction(1)} | self.parameters
        if "kappa" in sweep:
            sweep.setdefault("m", 1 / sweep["kappa"])
        elif sweep.get("m"):
            sweep["kappa"] = sweep["l"] / sweep["m"]

    def read_functions(self, given: Any) -> None:
        scope = Scope(self, None)
        self.functions = [Function(name, given[name], scope, self.blocks) for name in given]
        self.is_alone = count(len(given), 1, "the number of functions") == 1
        found: dict[str, set[Fraction]] = {"m": set(), "l": set(), "M": set()}
        for f in self.functions:
            needs_own_minimiser = f.kind in ("quadratic_upper_bound", "polyak_lojasiewicz")
            require(self.is_alone or not needs_own_minimiser, f"{f.name} cannot be part of a sum")
            require(folded(f.name) not in {*WORDS, *ROUNDED, "norm"}, f"{f.name} is a word")
            found["m"] |= {f.m} if f.m > 0 else set()
            found["l"] |= f.all_L or {1 / v for key, v in f.constants.items() if key == "beta"}
            found["M"] |= {v for key, v in f.constants.items() if key == "M"}
        self.constants = self.sweep | {key: min(v) for key, v in found.items() if len(v) == 1}
        if found["m"] and found["l"] and self.constants.get("m"):
            self.constants["kappa"] = self.constants["l"] / self.constants["m"]
        # Axis 0 is x*. The next are the optimal gradients, and the last of those balances the rest.
        self.minimiser = self.axis(0)
        tilted = [f for f in self.functions if f.constants.get("sigma") != 0]
        self.has_only_sets = all(f.kind == "indicator" for f in self.functions)
        for axis, f in enumerate([] if self.has_only_sets else tilted[:-1], start=1):
            f.optimal = self.axis(axis)
            tilted[-1].optimal -= f.optimal

    def note(self, text: str, *places: str) -> None:
        self.notes.setdefault(text, {}).update(dict.fromkeys(places))

    def axis(self, index: int) -> Vector:
        return Vector({(block + 1, index): Fraction(1) for block in range(self.blocks)})

    def function(self, name: str) -> Function:
        alike = [f for f in self.functions if f.name == name]
        alike = alike or [f for f in self.functions if folded(f.name) == folded(name)]
        require(len(alike) == 1, f"{name} is not one of the functions")
        return alike[0]

    def named(self, line: Line) -> str | None:
        """The name of a measure or of `initial`, or None if it is an expression."""
        is_temporary = isinstance(self.temporaries.get(line.text), Quadratic)
        if is_temporary and line.text in ("residual", "none"):
            return None
        return line.text if line.text in (*MEASURES, "none") else None

    def names_temporary(self, line: Line) -> bool:
        nodes: list[Any] = list(ast.walk(line.tree))
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        words = [(call, WORDS.get(folded(ast.unparse(call.func)), "")) for call in calls]
        others = {call.func for call in calls} | {
            c.args[w.index("f")] for c, w in words if "f" in w
        }
        names = {folded(n.id) for n in nodes if isinstance(n, ast.Name) and n not in others}
        return bool(names & self.temporaries.keys())


class Scope:
    """Reads formulas with the parameters of a step, or with None, those of a class's constants."""

    def __init__(self, statement: Statement, step: int | None) -> None:
        self.statement, self.step = statement, step
        self.variables: dict[str, Any] = {}

    def scalar(self, node: ast.expr) -> Fraction:
        return Fraction(self.evaluate(node))

    def evaluate(self, node: ast.expr) -> Any:
        """A Fraction, a Vector or a Quadratic."""
        spend(8)
        match node:
            case ast.Constant(str(digits)):
                return simplified(number(digits))
            case ast.Name(name) if folded(name) in self.variables:
                return self.variables[folded(name)]
            case ast.Name(name):
                return self.parameter(name)
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return self.evaluate(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(ast.Call(ast.Name(w), [v], []), ast.Pow(), right) if folded(w) == "norm":
                require(self.scalar(right) == 2, "a norm must be squared")
                return self.call("square", [v])
            case ast.BinOp(left, ast.Pow(), right):
                base, exponent = self.scalar(left), self.scalar(right)
                unsigned = right.operand if isinstance(right, ast.UnaryOp) else right
                if isinstance(unsigned, ast.Constant) and exponent.denominator == 1:
                    return counted(power(base, exponent.numerator))
                if abs(exponent) == Fraction(1, 2):
                    return self.rounded("sqrt", base) ** exponent.numerator
                return self.rounded("pow", base, exponent)
            case ast.BinOp(left, operator, right) if type(operator) in ARITHMETIC:
                result = ARITHMETIC[type(operator)](self.evaluate(left), self.evaluate(right))
                return counted(result) if isinstance(result, Fraction) else result
            case ast.Call(ast.Name(word), arguments, []) if folded(word) in ROUNDED:
                return self.rounded(folded(word), *map(self.scalar, arguments))
            case ast.Call(ast.Name(word), arguments, []):
                return self.call(word, arguments)
        raise Rejected(f"this {type(node).__name__} is not allowed in a formula")

    def parameter(self, name: str) -> Fraction:
        statement, step = self.statement, self.step
        known = statement.sweep if step is None else statement.constants
        key = name if name == "M" and name in known else folded(name)
        if key in statement.lists and step is not None:
            values = statement.lists[key]
            last = len(values) - 1
            return values[step % len(values) if statement.kind == "rate" else min(step, last)]
        if key == "pi" and key not in known:
            return self.rounded("pi")
        require(key in known, f"{name} has no value here")
        if key in ("m", "l", "M", "kappa") and step is not None:
            statement.note(f"In formulas, {name} is {shown(known[key])}")
        return known[key]

    def rounded(self, word: str, *arguments: Fraction) -> Fraction:
        """Any rational number is sound here, since the theorem says which was taken."""
        result = ROUNDED[word](*arguments)
        near = counted(simplified(Fraction(result)) if isinstance(result, float) else result)
        close = [e for e in self.statement.rounded if abs(counted(e - near)) <= abs(near) / 10**12]
        value = min(close, key=lambda entry: abs(entry - Fraction(result)), default=near)
        call = f"{word}({', '.join(map(shown, arguments))})"
        self.statement.note(f"{call} stands for the rational number {shown(value)}")
        return value

    def call(self, name: str, nodes: list[Any]) -> Any:
        raise Rejected(f"{name} cannot be called here")


# ---- A formal run ----


@dataclass(eq=False)
class Draw:
    step: int
    is_noise: bool
    computed_from: frozenset[Draw]

    def cannot_move(self, sources: frozenset[Draw]) -> bool:
        """Whether this is a noise, and what is computed from those draws is settled without it."""
        others = [d for d in sources - self.computed_from if d.step >= self.step]
        are_beside = all(d.is_noise and d.step == self.step and d is not self for d in others)
        return self.is_noise and are_beside


class Stage(Scope):
    """The start, a step, a measure or `initial`. It numbers its calls, draws and conditions."""

    def __init__(self, run: Run, name: str, step: int, variables: dict[str, Any]) -> None:
        super().__init__(run.statement, step)
        self.run, self.name, self.variables = run, name, dict(variables)
        self.kind, self.minimiser = name.split()[0], run.statement.minimiser
        self.index = step if self.kind == "step" else -1
        self.calls = self.draws = self.conditions = 0

    def execute(self, tree: Any) -> None:
        match tree:
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(formulas)):
                names = [folded(ast.unparse(target)) for target in targets]
                self.variables |= unique([*zip(names, map(self.evaluate, formulas), strict=True)])
            case ast.Assign([ast.Name(name)], formula):
                self.variables[folded(name)] = self.evaluate(formula)
            case ast.AugAssign(ast.Name(name) as old, operator, formula):
                self.variables[folded(name)] = self.evaluate(ast.BinOp(old, operator, formula))
            case _:
                self.constrain(tree)

    def constrain(self, tree: Any) -> None:
        match tree:
            case ast.Compare(left, [ast.GtE() | ast.LtE() | ast.Eq() as sign], [right]):
                excess = Quadratic.of(self.evaluate(left) - self.evaluate(right))
                excess *= -1 if isinstance(sign, ast.LtE) else 1
                self.assume(excess, is_zero=isinstance(sign, ast.Eq))
            case ast.Call(ast.Name(word), [ast.List(rows)], []) if folded(word) == "semidefinite":
                lists = [
                    r.elts for r in rows if isinstance(r, ast.List) and len(r.elts) == len(rows)
                ]
                require(len(lists) == len(rows), "a semidefinite matrix must be square")
                self.assume([[Quadratic.of(self.evaluate(entry)) for entry in r] for r in lists])
            case _:
                raise Rejected("a line is not an assignment or a constraint that is allowed")

    def assume(self, quantity: Quadratic | list[list[Quadratic]], is_zero: bool = False) -> None:
        self.conditions += 1
        self.run.facts[f"condition {self.conditions} of {self.name}"] = Fact(quantity, is_zero)

    def call(self, name: str, nodes: list[Any]) -> Any:
        readers: dict[str, Callable[[Any], Any]] = {
            "f": lambda node: self.statement.function(node.id),
            "s": self.scalar,
            "v": lambda node: Vector.of(self.evaluate(node)),
        }
        word = folded(name)
        kinds = WORDS.get(word, "v")
        arguments = [readers[kind](node) for kind, node in zip(kinds, nodes, strict=True)]
        if word not in WORDS:
            return self.apply(self.statement.function(name), *arguments)
        self.statement.words.add(word)
        if word in ("inner", "square"):
            return inner(atom(arguments[0].deviation()), atom(arguments[-1].deviation()))
        if word.startswith("block"):
            require(arguments[0] in range(1, self.statement.blocks + 1), "there is no such block")
        if word == "block":
            return arguments[1].part(arguments[0])
        if "f" in kinds:
            f = arguments[kinds.index("f")]
            can_search = f.single_valued and f.kind in FUNCTIONS and self.statement.is_alone
            suits = dict.fromkeys(("project", "linear_minimum"), f.kind == "indicator")
            suits |= dict.fromkeys(("grad", "noisy_grad"), f.single_valued)
            suits |= dict.fromkeys(("line_search", "block_minimum"), can_search)
            require(suits.get(word, True) and f.kind not in MAPS, f"{f.name} has no {word}")
        # Each other word is a method below.
        return getattr(self, word)(*(a.value() if isinstance(a, Vector) else a for a in arguments))

    def record(self, sample: Sample) -> Sample:
        self.calls += 1
        self.run.places[f"{self.name}, call {self.calls}"] = sample
        return sample

    def new_sample(self, f: Function, point: Vector, gradient: Vector) -> Sample:
        return self.run.add(Sample(f, point, gradient, f"{self.name}, call {self.calls + 1}"))

    def point_of(self, sample: Sample) -> Vector:
        return self.minimiser + self.record(sample).point + self.minimiser.mirrored()

    def draw(self, *inputs: Vector, variance: Quadratic | None = None) -> Vector:
        """A noise if it has a variance, else a move that follows from inputs, or a disturbance."""
        require(self.kind in ("start", "step"), "a measure cannot draw a vector")
        draw = Draw(self.index, variance is not None, self.run.sources(*inputs))
        own = None if inputs and variance is None else draw
        vector = Vector() if variance == {} else self.run.new_vector(*inputs, draw=own)
        self.draws += 1
        name = f"draw {self.index}.{self.draws}"
        self.run.draws[name] = draw, vector
        if variance is not None:
            self.run.facts[f"variance of {name}"] = Fact(variance - square(atom(vector)))
        return vector

    def noise(self) -> Vector:
        return self.draw(variance=Quadratic.of(1))

    disturbance = draw

    def greedy_block(self, v: Vector) -> Vector:
        chosen = self.draw(v)
        self.assume(inner(atom(chosen), atom(v - chosen)), is_zero=True)
        self.assume(self.statement.blocks * square(atom(chosen)) - square(atom(v)))
        return chosen

    def apply(self, f: Function, y: Vector) -> Vector | Quadratic:
        if f.kind not in FUNCTIONS:
            require(f.single_valued, f"{f.name} need not have one value at a point")
            return y - self.grad(f, y.value()) if f.kind in MAPS else self.grad(f, y.value())
        require(f.has_values, f"{f.name} has no values")
        self.statement.words.add("value")
        return self.record(self.run.measured(f, y.value() - self.minimiser, self.name)).height

    def grad(self, f: Function, y: Vector) -> Vector:
        if f.single_valued or self.kind in ("measure", "initial"):
            sample = self.run.measured(f, y - self.minimiser, self.name)
        else:
            sample = self.new_sample(f, y - self.minimiser, self.run.new_vector(y))
        return f.optimal + self.record(sample).gradient + f.optimal.mirrored()

    subgrad = grad

    def noisy_grad(self, f: Function, y: Vector, variance: Fraction) -> Vector:
        require(variance >= 0, "a variance is negative")
        g = self.grad(f, y)
        return g + self.draw(y, variance=variance * square(atom(g.value())))

    def prox(self, f: Function, t: Fraction, z: Vector) -> Vector:
        is_allowed = t > 0 and (f.has_one_prox(t) or f.kind == "sector_bounded")
        require(is_allowed, f"the step of a prox of {f.name} is too long, or is not positive")
        self.statement.words |= set() if f.has_values else {"resolvent"}
        target = z - self.minimiser - t * f.optimal  # the answer's point + t * gradient
        points = [target / (1 + t * f.m)] if f.has_one_curvature else []
        for s in self.run.samples[f] if f.has_one_prox(t) else []:
            spend(len(s.point) + len(s.gradient))
            could_match = target.keys() <= s.point.keys() | s.gradient.keys()
            points += [s.point] if could_match and s.point + t * s.gradient == target else []
        point = points[0] if points else self.run.new_vector(z)
        if f.kind == "indicator":  # a projection is the same for every t
            point = self.run.projections.setdefault((f, *atom(z)), point)
        return self.point_of(self.new_sample(f, point, (target - point) / t))

    resolvent = prox

    def project(self, f: Function, z: Vector) -> Vector:
        normal = Line(self.run.normals.get(f"{self.kind}, call {self.calls + 1}", "1"))
        return self.prox(f, Scope(self.statement, self.step).scalar(normal.tree), z)

    def linear_minimum(self, f: Function, d: Vector) -> Vector:
        return self.point_of(self.new_sample(f, self.run.new_vector(d), -1 * d - f.optimal))

    def line_search(self, f: Function, x: Vector, d: Vector) -> Vector:
        move = self.draw(x, d)
        sample = self.run.measured(f, x + move - self.minimiser, self.name)
        self.assume(inner(sample.g, atom(d)), is_zero=True)
        self.assume(inner(sample.g, atom(move)), is_zero=True)
        return self.point_of(sample)

    def block_minimum(self, block: Fraction, f: Function, x: Vector) -> Vector:
        kept = x - self.minimiser - (x - self.minimiser).part(block)
        if f.has_one_curvature:
            return self.point_of(self.run.measured(f, kept, self.name))
        moved, gradient = self.run.new_vector(x).part(block), self.run.new_vector(x)
        return self.point_of(self.new_sample(f, kept + moved, gradient - gradient.part(block)))


class Run:
    """Some steps of the method, from its start or from any states."""

    def __init__(self, statement: Statement, steps: int, from_start: bool, normals: Any) -> None:
        self.statement, self.normals, minimiser = statement, normals, statement.minimiser
        # For each axis, the noises and disturbances that it is computed from.
        self.axes: list[frozenset[Draw]] = [frozenset()] * (1 + len(statement.functions))
        self.samples = {f: [Sample(f, Vector(), Vector(), "x*")] for f in statement.functions}
        self.places: dict[str, Sample] = {}
        self.draws: dict[str, tuple[Draw, Vector]] = {}
        self.facts: dict[str, Fact] = {}
        self.measures: dict[str, Quadratic] = {}
        self.projections: dict[Any, Vector] = {}
        self.temporaries: dict[int, dict[str, Any]] = {}
        self.x0 = self.new_vector() if from_start else None  # less x*
        first = {s: self.rest(s, 0, minimiser) + self.new_vector() for s in statement.states}
        if self.x0 is not None:
            at_rest = {s: self.rest(s, 0, minimiser + self.x0) for s in statement.states}
            stage = Stage(self, "start", 0, {"x0": minimiser + self.x0} | at_rest)
            for s, line in statement.start.items():
                stage.variables[s] = first[s] if line.text == "free" else stage.evaluate(line.tree)
            first = stage.variables
        self.states = {0: self.resting(first, 0)}
        for k in range(steps):
            stage = Stage(self, f"step {k}", k, self.states[k])
            for line in statement.steps:
                stage.execute(line.tree)
            self.states[k + 1] = self.resting(stage.variables, k + 1)
            stage.variables |= self.states[k]
            for line in statement.constraints:
                stage.constrain(line.tree)
            self.temporaries[k] = {
                n: v for n, v in stage.variables.items() if n not in self.states[k]
            }

    def rest(self, state: str, step: int, minimiser: Vector) -> Vector:
        statement, total = self.statement, Vector()
        for key, line in statement.rest[state].items():
            vector = minimiser if key == "x*" else statement.function(key).optimal
            total.add(vector, Scope(statement, step).scalar(line.tree))
        return total

    def resting(self, variables: dict[str, Any], step: int) -> dict[str, Vector]:
        rests = {s: self.rest(s, step, self.statement.minimiser) for s in self.statement.states}
        return {s: Vector.of(variables[s]).value() + rest.mirrored() for s, rest in rests.items()}

    def sources(self, *vectors: Vector) -> frozenset[Draw]:
        sets = {self.axes[axis] for vector in vectors for _, axis in vector}
        spend(sum(map(len, vectors)) + sum(map(len, sets)) // 16)
        return frozenset().union(*sets)

    def new_vector(self, *inputs: Vector, draw: Draw | None = None) -> Vector:
        self.axes.append(self.sources(*inputs) | ({draw} if draw else set()))
        return self.statement.axis(len(self.axes) - 1)

    def add(self, sample: Sample) -> Sample:
        self.samples[sample.f].append(sample)
        return sample

    def samples_at(self, f: Function, y: Combination) -> list[Sample]:
        spend(len(self.samples[f]) // 8)
        return [sample for sample in self.samples[f] if sample.y == y]

    def measured(self, f: Function, point: Vector, where: str) -> Sample:
        """The first sample at a point, or else a new one with any subgradient."""
        if earlier := self.samples_at(f, atom(point)):
            return earlier[0]
        if not f.single_valued:
            needs = "contain the point" if f.kind == "indicator" else "have a subgradient"
            later = "" if self.statement.kind == "horizon" else ", here and at all later steps"
            note = f"{f.name} is assumed to {needs} where it is only measured{later}: "
            self.statement.note(note, where)
        gradient = f.m * point if f.has_one_curvature else self.new_vector(point)
        return self.add(Sample(f, point, gradient, ""))

    def iterate(self, k: int) -> Vector:
        """The iterate after k steps, less x*."""
        if self.statement.iterate is None:
            return self.places[f"step {k}, call 1"].point
        return self.states[k][self.statement.iterate].value() - self.statement.minimiser

    def named_measure(self, name: str, point: Vector, where: str) -> Quadratic:
        if name == "distance":
            return square(atom(point))
        samples = [self.measured(f, point, where) for f in self.statement.functions]
        # The optimal gradients add up to zero, so the tangents at x* cancel in both sums.
        if name == "gradient_norm":
            self.statement.words |= {"subgrad" for s in samples if not s.f.single_valued}
            return square(sum((sample.g for sample in samples), Combination()))
        has_values = all(sample.f.has_values for sample in samples)
        require(name == "function_gap" and has_values, f"{name} cannot be measured here")
        return sum((sample.height for sample in samples), Quadratic())

    def expression(self, name: str, line: Line, states: dict[str, Vector], step: int) -> Quadratic:
        if name not in self.measures:
            temporaries = self.temporaries[step] if self.statement.names_temporary(line) else {}
            stage = Stage(self, name, step, states | temporaries)
            self.measures[name] = Quadratic.of(stage.evaluate(line.tree))
        return self.measures[name]

    def measure(self, k: int) -> Quadratic:
        statement, line = self.statement, self.statement.measure
        # A rate looks at the step to come, and a bound at the step just made.
        name, step = statement.named(line), k if statement.kind == "rate" else k - 1
        if name is None:
            step = step if statement.names_temporary(line) else k
            return self.expression(f"measure {k}", line, self.states[k], step)
        if name == "residual":
            return square(atom(self.iterate(step + 1) - self.iterate(step)))
        return self.named_measure(name, self.iterate(k), f"iterate {k}")

    def initial(self) -> Quadratic:
        name = self.statement.named(self.statement.initial)
        if name is None:
            return self.expression("initial", self.statement.initial, self.states[0], 0)
        if name == "residual":
            return square(atom(self.iterate(1) - self.iterate(0)))
        point = self.iterate(0) if self.statement.iterate else Vector.of(self.x0)
        return self.named_measure(name, point, "the initial quantity")


# ---- The certificate ----


def shifted(place: str, steps: int) -> str:
    """The same place or draw, so many steps later."""
    return re.sub("[0-9]+", lambda found: str(int(found[0]) + steps), place, count=1)


class Certificate:
    def __init__(self, statement: Statement, given: Any) -> None:
        self.statement = statement
        self.given = table(given, "samples inequalities", "normals lag shares lyapunov")
        self.origins: dict[tuple[Function, str], str] = {}

    def check(self) -> None:
        quantities = self.quantities()
        names, given = ", ".join(quantities), self.given["inequalities"]
        require(given.keys() == quantities.keys(), f"the inequalities must be: {names}")
        for name, quantity in quantities.items():
            explained(f"inequality `{name}`: ", self.check_inequality, name, quantity)

    def quantities(self) -> dict[str, Callable[[], Quadratic]]:
        """What must not be negative. By induction, these give the conclusion."""
        numbers, period = self.statement.numbers, self.statement.period
        V, lag = self.lyapunov, count(self.given.get("lag", 0), 0, "the lag")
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

    def check_inequality(self, name: str, quantity: Callable[[], Quadratic]) -> None:
        statement, entry = self.statement, table(self.given["inequalities"][name], "steps facts")
        steps = count(entry["steps"], 0, "steps")
        if statement.kind == "horizon" and steps != statement.n:
            require(steps == statement.n + 1 and not statement.iterate, "steps must be N")
            statement.note("One further step is run, and all of this holds for it too")
        from_start = name not in ("decrease", "positive", "measure")
        self.run = run = Run(statement, steps, from_start, self.given.get("normals", {}))
        if from_start and statement.kind != "rate" and statement.named(statement.initial) != "none":
            run.facts["initial"] = Fact(1 - run.initial())
        remainder = Quadratic(quantity())
        for label, weight in entry["facts"].items():
            fact = explained(f"fact `{label:.200}`: ", self.fact, label)
            remainder.add(explained(f"fact `{label:.200}`: ", fact.weighted, weight), -1)
        left = sorted({term[1] for term in remainder if term[0] == "value"})
        require(not left, f"the values of {', '.join(left)} do not cancel")
        require(remainder.get(("one",), 0) >= 0, "the constant that is left is negative")
        holds = all(is_sum_of_squares(remainder, b + 1) for b in range(statement.blocks))
        require(holds, "the form that is left is not positive semidefinite")

    def fact(self, label: str) -> Fact:
        run = self.run
        if found := re.fullmatch("gap at step ([0-9]+)", label):
            k = int(found[1])
            return Fact(run.named_measure("function_gap", run.iterate(k), f"iterate {k}"))
        if found := re.fullmatch(r"mean of (draw \S+) against (.+?)(?: in block ([0-9]))?", label):
            (noise, e), other = run.draws[found[1]], self.vector(found[2])
            # Of two noises, it is enough that either has mean zero given the other.
            is_later = found[2] in run.draws and run.draws[found[2]][0].cannot_move(run.sources(e))
            require(is_later or noise.cannot_move(run.sources(other)), "it need not be zero")
            return Fact(inner(atom(e), atom(other), int(found[3] or 0)), is_zero=True)
        if not (found := re.fullmatch(r"(\w+(?: [0-9])?) of (\w+) at (.+)", label)):
            require(label in run.facts, "this run has no such fact")
            return run.facts[label]
        rule, f = found[1], self.statement.function(found[2])
        samples = [self.sample(f, name) for name in found[3].split(", ")]
        require(rule in f.rules, f"the class of {f.name} has no such rule")
        require(rule != "minimum" or self.statement.is_alone, "x* need not minimise a term")
        for s in samples if rule in ("inside", "diameter") else []:
            is_start = f in self.statement.starts_in and s.point == run.x0
            is_given = any(other.origin for other in run.samples_at(f, s.y))
            require(is_start or is_given, "the point need not be in the set")
        if rule == "curvature":
            return Fact([[fact_of_two(rule, i, j) for j in samples] for i in samples])
        quantity = fact_of_one(rule, *samples) if len(samples) == 1 else fact_of_two(rule, *samples)
        return Fact(quantity, is_zero=rule in ("inside", "symmetry"))

    def sample(self, f: Function, name: str, shift: int | None = None) -> Sample:
        """A sample by its name. A Lyapunov function gives a shift: so many steps later."""
        if name == "x*":
            return self.run.samples[f][0]
        place = self.given["samples"][f.name][name]
        if shift is not None:
            # A point of the measure may follow from a subgradient that differs from run to run.
            chooses = "subgrad" in self.statement.measure.text.lower()
            allowed = ("step", "iterate") if chooses else ("step", "iterate", "measure")
            require(place.startswith(allowed), f"a Lyapunov function cannot use {place}")
            place = shifted(place, shift)
        if place == "x0":
            return self.run.measured(f, Vector.of(self.run.x0), place)
        if found := re.fullmatch("iterate ([0-9]+)", place):
            return self.run.measured(f, self.run.iterate(int(found[1])), place)
        if found := re.match("measure ([0-9]+)", place):
            self.run.measure(int(found[1]))
        require(self.run.places[place].f is f, f"{place} is not a call of {f.name}")
        return self.run.places[place]

    def vector(self, name: str, shift: int | None = None) -> Vector:
        match name.split(" ", 2):
            case ["x0"]:
                require(shift is None, "a Lyapunov function cannot use x0")
                return Vector.of(self.run.x0)
            case ["optimal", function]:
                return self.statement.function(function).optimal
            case ["draw", index] if index[0] != "-":
                return self.run.draws[shifted(name, shift or 0)][1]
            case ["point", function, label]:
                return self.sample(self.statement.function(function), label, shift).point
            case ["gradient", function, label]:
                sample = self.sample(self.statement.function(function), label, shift)
                if shift is not None and not sample.f.single_valued:
                    # A measure takes the first subgradient at its point, which may be another
                    # call's in another run. Then V would not be one function.
                    origin = shifted(sample.origin, -shift)
                    is_same = self.origins.setdefault((sample.f, label), origin) == origin
                    require(is_same, f"{name} is not the same subgradient at every step")
                return sample.gradient
        state, _, k = name.rpartition("_")
        return self.run.states[count(int(k), 0, "a step") + (shift or 0)][folded(state)].deviation()

    def lyapunov(self, shift: int) -> Quadratic:
        given, total = table(self.given["lyapunov"], "vectors matrices", "values"), Quadratic()
        atoms = [atom(self.vector(name, shift)) for name in given["vectors"]]
        for block, rows in zip(range(self.statement.blocks), given["matrices"], strict=True):
            matrix = symmetric_matrix(rows, len(atoms))
            total += entrywise(matrix, [[inner(u, v, block + 1) for v in atoms] for u in atoms])
        for function, coefficients in given.get("values", {}).items():
            f = self.statement.function(function)
            for name, coefficient in coefficients.items():
                require(f.has_values, f"{f.name} has no values")
                total.add(self.sample(f, name, shift).height, number(coefficient))
        return total


# ---- The theorem in words ----

# What the words of a method mean, where that is an assumption.
MEANINGS = {
    "inner square": "inner, square and norm read each vector less its resting value. An oracle's "
    "point rests at x*, a (sub)gradient at its g*, a noise or a disturbance at 0, and a linear "
    "combination at the same combination.",
    "value": "For a function f, f(y) stands for f(y) - f(x*) - <g*(f), y - x*>.",
    "subgrad": "A step's subgrad is any subgradient. A measure's is one that the method found at "
    "that point (for I, the first), or g* at x*, or else any.",
    "subgrad resolvent linear_minimum line_search block_minimum": "Each oracle's answer is assumed "
    "to exist.",
    "greedy_block": "greedy_block(v) is a longest one of the parts of v.",
    "disturbance": "disturbance() is any vector that meets the constraints.",
    "noise": "noise() is a random vector e with E||e||^2 <= 1.",
    "noisy_grad": "noisy_grad(f, y, s) is the gradient g plus a random e, E||e||^2 <= s E||g||^2.",
    "noise noisy_grad": "Each e has mean zero, given the start, all earlier steps, what it is "
    "computed from, and the noises of its step that cannot depend on it. A disturbance may depend "
    "on any noise of its step that is not computed from it. An oracle sees a noise only through "
    "its arguments. M_k and I stand for expectations. All expectations are assumed to be finite.",
}


def shown(value: Fraction, is_bound: bool = False) -> str:
    if bits(value) <= 32:
        return str(value)
    context = Context(prec=17, rounding=ROUND_CEILING if is_bound else None)
    digits = context.divide(Decimal(value.numerator), Decimal(value.denominator))
    mark = " (rounded up)" if is_bound else " (rounded)"
    return str(digits) if Fraction(digits) == value else f"{digits}{mark}"


def method_in_words(s: Statement) -> Iterable[str]:
    def rest(state: str, point: str) -> str:
        terms = []
        for key, c in s.rest[state].items():
            vector = point if key == "x*" else f"g*({key})"
            terms.append(vector if c.text == "1" else f"({c.text}) {vector}")
        return " + ".join(terms) or "0"

    yield f"THEOREM ({s.kind}), checked in exact arithmetic. In any dimension:"
    limits = {"D": " (a bound on the diameter)", "sigma": " (a bound on ||g*||)"}
    for f in s.functions:
        values = [f", {key} = {shown(v)}{limits.get(key, '')}" for key, v in f.constants.items()]
        meaning = " and ".join(f"{CLASSES[c][2]} ({c})" for c in f.classes)
        yield f"  {f.name} is {meaning}{''.join(values)}."
    point = "minimiser of the sum" if all(f.has_values for f in s.functions) else "point"
    optimal = "are 0" if s.has_only_sets else "add up to 0"
    yield f"  x* is any {point} with (sub)gradients or operator values g* that {optimal}."
    if s.blocks > 1:
        yield f"  The coordinates are split in any way into {s.blocks} blocks."
    yield f"The method takes {f'N = {s.n} steps' if s.n else 'steps for ever'}. Each is:"
    for line in s.steps:
        yield f"    assume {line.text}" if isinstance(line.tree, ast.expr) else f"    {line.text}"
    yield from (f"    assume {c.text}, of the states before the step" for c in s.constraints)
    yield from (f"  {s.spellings[name]} = {shown(v)}." for name, v in s.parameters.items())
    for name, entries in s.lists.items():
        order = "in turn, for ever" if s.kind == "rate" else "from step 0 on, and then stays"
        yield f"  {s.spellings[name]} is, {order}: {', '.join(map(shown, entries))}."
    yield from (f"  The state {state} rests at {rest(state, 'x*')}." for state in s.states)
    if s.kind != "noise_floor":
        yield "The start is this, in order, for any point x0:"
        yield from (f"    {state} = {rest(state, 'x0')}" for state in s.states)
        for state, line in s.start.items():
            yield f"    {state} = {'any vector' if line.text == 'free' else line.text}"
        yield from (f"  x0 is assumed to lie in the set {f.name}." for f in s.starts_in)


def claim_in_words(s: Statement) -> Iterable[str]:
    x, measure, initial = s.iterate or "y", s.named(s.measure), s.named(s.initial)
    iterate = f"the state {x}" if s.iterate else "the point of the next call"
    yield f"Notation. After k steps, {x}_k is {iterate}."
    is_of_a_step = measure == "residual" if measure else s.names_temporary(s.measure)
    looks_back = is_of_a_step and s.kind != "rate"
    if measure:
        other = f"{x}_(k-1)" if looks_back else f"{x}_(k+1)"
        yield f"  M_k is {MEASURES[measure].format(f'{x}_k', other)}."
    else:
        step = "the step just made" if looks_back else "the next step"
        yield f"  M_k is {s.measure.text}, with the states then, and other names as in {step}."
    first = f"{x}_0" if s.iterate or initial == "residual" else "x0"
    if not initial:
        yield f"  I is {s.initial.text}, with the first states, and other names as in step 0."
    elif initial != "none":
        yield f"  I is {MEASURES[initial].format(first, f'{x}_1')}."
    numbers = {key: shown(value, is_bound=True) for key, value in s.numbers.items()}
    if s.kind != "rate":
        bounded = {
            "last": f"M_{s.n}",
            "mean": f"the mean of M_1 to M_{s.n}",
            "best": f"the least of M_{int(looks_back)} to M_{s.n}",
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
        first = "x0" if s.iterate and run.iterate(0) == run.x0 else first
        mean = ", in root mean square" if s.words & {"noise", "noisy_grad"} else ""
        yield f"  That is, ||{x}_k - x*|| <= c * rho^k * ||{first} - x*||{mean}."


def printable(text: str) -> str:
    """One line, in which no character can pass for another."""
    return re.sub("[^ -~α-ξπ-ω]", lambda found: ascii(found[0])[1:-1], text)


# ---- The command ----


def explained(context: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function. Whatever goes wrong rejects the file, with the context before the reason."""
    try:
        return function(*arguments)
    except Rejected as error:
        raise type(error)(printable(f"{context}{error!s:.1000}")) from None
    except (RecursionError, MemoryError, OverflowError):
        raise TooLarge(f"{printable(context)}something is too large or too deep") from None
    except Exception as error:
        problem = f"nothing is known as {error}" if type(error) is KeyError else repr(error)
        raise Rejected(printable(f"{context}the file is malformed: {problem:.300}")) from None


def theorem(text: str) -> str:
    limit(len(text), MAX_FILE_SIZE, "the size of the file")
    document = json.loads(text.removeprefix("\ufeff"), object_pairs_hook=unique)
    version, remedy = document["format_version"], "Use the checker that was saved with it"
    is_known = type(version) is int and version == FORMAT_VERSION
    require(is_known, f"the file has format {version}, not {FORMAT_VERSION}. {remedy}")
    table(document, "format_version method parameters claim certificate", "rounded")
    require(document["claim"]["kind"] != "true_rate", f"the file has a true_rate. {remedy}")
    parts = [document.get(key, []) for key in ("method", "parameters", "claim", "rounded")]
    statement = Statement(*parts)
    Certificate(statement, document["certificate"]).check()
    notes = [text for words, text in MEANINGS.items() if statement.words & set(words.split())]
    notes += [f"{text}{', '.join(places)}." for text, places in statement.notes.items()]
    lines = [*method_in_words(statement), *(f"* {note}" for note in notes)]
    return "\n".join(map(printable, [*lines, *claim_in_words(statement)]))


def check(text: str) -> str:
    """Return the theorem that the text of a proof file proves, or raise Rejected."""
    return str(contextvars.Context().run(explained, "", theorem, text))


def main(arguments: list[str]) -> int:
    try:
        require(len(arguments) == 1, "usage: python -I -S check.py proof.json")
        with open(arguments[0], "rb") as file:
            data = file.read(MAX_FILE_SIZE + 1)
        limit(len(data), MAX_FILE_SIZE, "the size of the file")
        report, status = check(data.decode(json.detect_encoding(data))), 0
    except (Rejected, OSError, UnicodeError) as error:
        report, status = printable(f"NOT PROVED: {error}"), 1
    print(report.encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding))
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
