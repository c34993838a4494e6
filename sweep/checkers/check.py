"""Check a proof about a first-order method, and print the theorem that it proves.

    python -I -S check.py proof.json

The method is run on formal vectors. A proof takes weighted facts, each true of every real run, off
a quantity, and what is left must be a sum of squares. Then the quantity is never negative.

The parts are: reading the file, algebra, the test for a sum of squares, classes and their facts,
the statement, a formal run, the certificate, and the theorem in words. The page "The format of a
proof" of ratesweep's manual defines the file. Its text is parsed, and is never executed.
"""

from __future__ import annotations

import ast
import json
import math
import re
import sys
import time
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction
from operator import mul
from typing import Any, Self, TypeVar

FORMAT_VERSION = 1
MAX_FILE_SIZE = 100_000_000
MAX_FORMULA_LENGTH = 10_000
MAX_BITS = 200_000  # of a numerator or a denominator
MAX_STEPS = 256
MAX_BLOCKS = 8
MAX_FUNCTIONS = 16
MAX_VECTORS = 2_000  # independent ones in a run
MAX_MATRIX_BITS = 2**34
MAX_SECONDS = 1_800
PRECISIONS = (256, 1024, 4096, 16384)  # the bits with which to look for a sum of squares


class Rejected(Exception):
    """The file does not prove its claim."""


class TooLarge(Rejected):
    """The file is past a limit, so nothing is known of its claim."""


def require(condition: object, reason: str) -> None:
    if not condition:
        raise Rejected(reason)


def limit(size: float, most: float, what: str) -> None:
    if size > most:
        raise TooLarge(f"the file is past the checker's limit on {what}")


# ---- Reading the file ----

T = TypeVar("T")
DECIMAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
NAME = r"[^\W\d]\w*"
SIGNS = str.maketrans("−–×·÷←", "--**/=") | str.maketrans(
    {"²": "^2", "≤": "<=", "≥": ">=", "∇": "grad"}
)
GREEK = str.maketrans({"κ": "kappa", "β": "beta", "γ": "gamma", "σ": "sigma"})


def typed(value: Any, kind: type[T]) -> T:
    if type(value) is not kind:
        raise Rejected(f"expected {kind.__name__}, but found {value!r:.60}")
    return value


def table(value: Any, required: str, optional: str = "") -> dict[str, Any]:
    keys = set(typed(value, dict))
    missing, unknown = set(required.split()) - keys, keys - set(f"{required} {optional}".split())
    require(not missing, f"these keys are missing: {sorted(missing)}")
    require(not unknown, f"these keys do not belong: {sorted(unknown)}")
    return dict(value)


def unique(pairs: list[tuple[str, T]]) -> dict[str, T]:
    require(len(dict(pairs)) == len(pairs), "a key or a name is given twice")
    return dict(pairs)


def count(value: Any, least: int, most: int, what: str) -> int:
    require(typed(value, int) >= least, f"{what} must be at least {least}")
    limit(value, most, what)
    return int(value)


def bits(value: Fraction) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def number(text: Any) -> Fraction:
    limit(len(typed(text, str)), MAX_BITS, "the digits of a number")
    require(re.fullmatch(rf"-?(?:[0-9]+/[0-9]+|(?>{DECIMAL}))", text), f"{text!r:.60} is no number")
    limit(len(text.lower().partition("e")[2].lstrip("+-0")), 4, "the digits of an exponent")
    top, _, bottom = text.partition("/")
    # Unlike int, Decimal reads any number of digits.
    value = Fraction(Decimal(top)) / Fraction(Decimal(bottom or 1))
    limit(bits(value), MAX_BITS, "the size of a number")
    return value


def symmetric_matrix(rows: Any, order: int) -> list[list[Fraction]]:
    matrix = [[number(entry) for entry in typed(row, list)] for row in typed(rows, list)]
    require([len(row) for row in matrix] == [order] * order, f"a matrix must have order {order}")
    require(matrix == [list(row) for row in zip(*matrix, strict=True)], "a matrix is not symmetric")
    return matrix


def spelling(name: Any) -> str:
    name = unicodedata.normalize("NFKC", typed(name, str))
    require(re.fullmatch(NAME, name), f"{name!r:.60} is no name")
    return str(name)


def folded(name: Any) -> str:
    return spelling(name).lower().translate(GREEK)


class Line:
    """A formula, an assignment or a constraint. In its tree, each name starts with `_`."""

    def __init__(self, text: Any) -> None:
        limit(len(typed(text, str)), MAX_FORMULA_LENGTH, "the length of a formula")
        text = unicodedata.normalize("NFKC", re.sub("#.*", "", text).translate(SIGNS))
        self.text = " ".join(text.split())
        require(re.fullmatch(r"[-+*/^=<>()\[\],.\w ]+", self.text), f"cannot read {text!r:.80}")
        # The underscore keeps Python's keywords from being special.
        source = re.sub(f"({DECIMAL})|{NAME}", lambda word: word[1] or f"_{word[0]}", self.text)
        source = source.replace("^", "**")
        try:
            (self.tree,) = ast.parse(source).body
        except SyntaxError:
            raise Rejected(f"cannot read {text!r:.80}") from None
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Constant):  # its digits, since a float would round them
                node.value = source.encode()[node.col_offset : node.end_col_offset].decode()


def name_of(node: ast.AST) -> str:
    if not isinstance(node, ast.Name):
        raise Rejected("expected a name")
    return node.id[1:]


# ---- Algebra ----


class Combination(dict[Any, Fraction]):
    """A linear combination, as the coefficient of each of its terms. None of them is zero."""

    def add(self, other: Combination, factor: Fraction | int = 1) -> Self:
        for term, coefficient in other.items():
            self[term] = total = self.get(term, 0) + factor * coefficient
            limit(bits(total), MAX_BITS, "the size of a number")
            if not total:
                del self[term]
        return self

    def __add__(self, other: Self) -> Self:
        return type(self)(self).add(other)

    def __sub__(self, other: Self) -> Self:
        return type(self)(self).add(other, -1)

    def __mul__(self, factor: Fraction | int) -> Self:
        return type(self)().add(self, factor)

    def __truediv__(self, divisor: Fraction | int) -> Self:
        return self * (1 / Fraction(divisor))


class Vector(Combination):
    """Its terms are (block, axis): the part in that block of an independent vector.

    A vector of the method's text also carries its resting value, on the negative axes ~axis.
    """

    def resting_at(self, rest: Vector) -> Vector:
        return self + Vector({(block, ~axis): c for (block, axis), c in rest.items()})

    def value(self) -> Vector:
        return Vector({(block, axis): c for (block, axis), c in self.items() if axis >= 0})

    def deviation(self) -> Vector:
        rest = Vector({(block, ~axis): c for (block, axis), c in self.items() if axis < 0})
        return self.value() - rest

    def part(self, block: int) -> Vector:
        return Vector({term: c for term, c in self.items() if term[0] == block})


class Quadratic(Combination):
    """Its terms are ("one",), ("value", function, point) and ("inner", block, atom, atom)."""


def atom(vector: Vector) -> Combination:
    """The vector as a single term, so that products are multiplied out only once, at the end."""
    return Combination({frozenset(vector.items()): Fraction(1)} if vector else {})


def inner(u: Combination, v: Combination, block: int = 0) -> Quadratic:
    """The inner product of two combinations of atoms, in one block or, for 0, in all."""
    return Quadratic({("inner", block, a, b): u[a] * v[b] for a in u for b in v})


def square(u: Combination, block: int = 0) -> Quadratic:
    return inner(u, u, block)


def constant(value: Fraction | int) -> Quadratic:
    return Quadratic({("one",): Fraction(1)}) * value


# ---- The test for a sum of squares ----


def dot(u: Iterable[int], v: Iterable[int]) -> int:
    return int(sum(map(mul, u, v)))


def common_denominator(values: Iterable[Fraction]) -> int:
    common = 1
    for denominator in {value.denominator for value in values}:
        common = math.lcm(common, denominator)
        limit(common.bit_length(), 2 * MAX_BITS, "the size of a common denominator")
    return common


def times(value: Fraction, multiple_of_denominator: int) -> int:
    return value.numerator * (multiple_of_denominator // value.denominator)


def is_sum_of_squares(form: Quadratic, block: int, tick: Callable[[], None]) -> bool:
    """Whether the inner products of a form are positive semidefinite in a block."""
    products = {term: c for term, c in form.items() if term[0] == "inner" and term[1] in (0, block)}
    atoms = {a: {i: c for (b, i), c in a if b == block} for term in products for a in term[2:]}
    axes = sorted({axis for entries in atoms.values() for axis in entries})
    row_of = {axis: row for row, axis in enumerate(axes)}
    scales = [common_denominator(e[axis] for e in atoms.values() if axis in e) for axis in axes]
    denominator = common_denominator(products.values())
    size = 2 * len(axes) * sum(map(int.bit_length, scales)) + len(axes) ** 2 * bits(
        Fraction(denominator)
    )
    limit(size, MAX_MATRIX_BITS, "the size of a matrix")
    whole = {}
    for a, entries in atoms.items():
        tick()
        whole[a] = {row_of[axis]: times(c, scales[row_of[axis]]) for axis, c in entries.items()}
    partners: dict[Any, dict[int, int]] = {a: {} for a in atoms}
    for (_, _, *pair), coefficient in products.items():
        tick()
        shorter, longer = sorted(pair, key=len)
        weight, partner = times(coefficient, denominator), partners[shorter]
        for j, entry in whole[longer].items():
            partner[j] = partner.get(j, 0) + weight * entry
    half = [[0] * len(axes) for _ in axes]
    for a, partner in partners.items():
        for i, left in whole[a].items():
            tick()
            for j, right in partner.items():
                half[i][j] += left * right
    matrix = [[entry + half[j][i] for j, entry in enumerate(row)] for i, row in enumerate(half)]
    return is_semidefinite(matrix, scales, tick)


def is_semidefinite(matrix: list[list[int]], scales: list[int], tick: Callable[[], None]) -> bool:
    """Whether a symmetric matrix is positive semidefinite. The scales only help to guess.

    The matrix is scaled to a diagonal just below 1, and factored as by Cholesky, in fixed point.
    Cutting an entry off loses less than one unit, and so does the division that matches it. So if
    2n units are first taken off the diagonal, the matrix is the factor's square plus a diagonally
    dominant matrix. A row with no pivot is left out, but only if it is exactly a combination of
    the rows before it.
    """
    if any(row[i] <= 0 and any(row) for i, row in enumerate(matrix)):
        return False
    n, lift = len(matrix), max(map(int.bit_length, scales), default=0)
    # Each size is a scale times a power of two, and its square exceeds 4^lift times the diagonal.
    sizes = [
        scale << (lift - scale.bit_length() + matrix[i][i].bit_length() // 2 + 2)
        for i, scale in enumerate(scales)
    ]
    for precision in PRECISIONS:
        one = 1 << precision
        factor: dict[int, list[int]] = {}
        for k in (k for k in range(n) if matrix[k][k]):
            tick()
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
                j: Fraction(entry, one).limit_denominator(1 << precision // 4) / sizes[j]
                for j, entry in direction.items()
            }
            if not is_in_kernel(matrix, guess, tick):
                break
        else:
            return True
    raise TooLarge("a form is too nearly singular for the checker's limit on precision")


def is_in_kernel(
    matrix: list[list[int]], vector: dict[int, Fraction], tick: Callable[[], None]
) -> bool:
    for row in matrix:
        tick()
        if sum(row[j] * entry for j, entry in vector.items() if entry):
            return False
    return True


# ---- Classes and their facts ----

# Each class has its constants, its rules and its meaning.
CONVEX, SMOOTH = "closed and convex", "differentiable with an L-Lipschitz gradient"
FUNCTION_CLASSES = {
    "smooth_strongly_convex": ("m L", "interpolation", "m-strongly convex and L-smooth"),
    "smooth_convex": ("L", "interpolation", "convex and L-smooth"),
    "quadratic": ("m L", "symmetry curvature", "a quadratic with curvatures from m to L"),
    "strongly_convex": ("m", "interpolation", "closed and m-strongly convex"),
    "convex": ("", "interpolation", CONVEX),
    "lipschitz_convex": ("M", "interpolation slope", "convex and M-Lipschitz"),
    "indicator": ("", "interpolation inside diameter", f"the indicator of a set that is {CONVEX}"),
    "quadratic_upper_bound": (
        "L",
        "interpolation upper",
        "convex, and at most L ||y - x*||^2/2 above its minimum at each y",
    ),
    "smooth": ("L", "interpolation minimum", SMOOTH),
    "weakly_convex": ("mu", "interpolation minimum", "closed and mu-weakly convex"),
    "polyak_lojasiewicz": (
        "m L",
        "interpolation minimum steep",
        f"{SMOOTH} g, and at most ||g(y)||^2/(2m) above its minimum at each y",
    ),
    "sector_bounded": (
        "m L",
        "sector",
        "differentiable, with <u - m v, L v - u> >= 0 for v = y - x* and u = its gradient at y "
        "less that at x*",
    ),
}
OPERATOR_CLASSES = {
    "monotone": ("", "monotone", "a monotone operator"),
    "strongly_monotone": ("m", "strongly_monotone", "an m-strongly monotone operator"),
    "lipschitz": ("L", "lipschitz", "an L-Lipschitz operator"),
    "cocoercive": ("beta", "cocoercive", "a beta-cocoercive operator"),
    "negatively_comonotone": (
        "rho",
        "negatively_comonotone",
        "an operator with <u - v, y - z> >= -rho ||u - v||^2 for its values u at y and v at z",
    ),
}
MAP_CLASSES = {
    "nonexpansive": ("L", "nonexpansive", "an L-Lipschitz map T, whose gradient means y - T(y)")
}
CLASSES = FUNCTION_CLASSES | OPERATOR_CLASSES | MAP_CLASSES
BETWEEN_M_AND_L = {"smooth_strongly_convex", "smooth_convex", "quadratic", "sector_bounded"}
BETWEEN_MINUS_L_AND_L = {"smooth", "polyak_lojasiewicz"}
SINGLE_VALUED = BETWEEN_M_AND_L | BETWEEN_MINUS_L_AND_L | {"lipschitz", "cocoercive", *MAP_CLASSES}
ONLY_ALONE = {"quadratic_upper_bound", "polyak_lojasiewicz"}


class Function:
    """A function, a set, an operator or a map."""

    def __init__(self, name: str, entry: Any, scope: Scope, blocks: int) -> None:
        entry = {"class": entry} if isinstance(entry, str) else typed(entry, dict)
        self.name, self.optimal_gradient = name, Vector()
        listed = entry.get("class")
        self.classes = [typed(c, str) for c in (listed if isinstance(listed, list) else [listed])]
        require(self.classes and set(self.classes) <= set(CLASSES), f"{name} has no known class")
        self.kind = kind = self.classes[0]
        is_operator = set(self.classes) <= set(OPERATOR_CLASSES)
        require(is_operator or len(self.classes) == 1, "only classes of operators can be combined")
        self.has_values = kind in FUNCTION_CLASSES and kind != "sector_bounded"
        self.single_valued = bool(SINGLE_VALUED & set(self.classes))
        self.rules = {"sigma", *(rule for c in self.classes for rule in CLASSES[c][1].split())}
        needed = " ".join(CLASSES[c][0] for c in self.classes)
        entry = table(entry, f"class {needed}", "sigma D" if kind == "indicator" else "sigma")
        del entry["class"]
        self.block_constants: list[Fraction] = []
        if isinstance(entry.get("L"), list) and kind in ("smooth_strongly_convex", "smooth_convex"):
            self.block_constants = [scope.scalar(text) for text in entry.pop("L")]
            require(len(self.block_constants) == blocks, f"{name} needs one L for each block")
            self.rules = {"sigma", *(f"interpolation {b + 1}" for b in range(blocks))}
        self.constants = {key: scope.scalar(text) for key, text in entry.items()}
        for key, value in [*self.constants.items(), *(("L", L) for L in self.block_constants)]:
            may_vanish = key in ("sigma", "D", "M", "mu", "rho") or (key, kind) in (
                ("m", "quadratic"),
                ("m", "sector_bounded"),
                ("L", "nonexpansive"),
            )
            require(value > 0 or (value == 0 and may_vanish), f"{key} of {name} is too small")
            require(key != "L" or value >= self.constants.get("m", 0), f"{name} has m above L")
        self.m = self.constants.get("m", -self.constants.get("mu", Fraction(0)))
        require(self.m * self.constants.get("beta", 0) <= 1, f"{name} has m above 1/beta")
        require(kind != "nonexpansive" or self.constants["L"] <= 1, f"L of {name} is above 1")
        limits = self.block_constants or [self.constants.get("L", Fraction(0))]
        self.has_one_curvature = kind in BETWEEN_M_AND_L and set(limits) == {self.m}

    def has_one_prox(self, t: Fraction) -> bool:
        """Whether y + t g(y) = z has at most one solution y, for a positive t."""
        if self.kind in BETWEEN_MINUS_L_AND_L:
            return t * self.constants["L"] < 1
        if self.kind in FUNCTION_CLASSES:
            return (self.has_values or self.has_one_curvature) and 1 + t * self.m > 0
        return (
            bool({"monotone", "strongly_monotone", "cocoercive"} & set(self.classes))
            or ("lipschitz" in self.classes and t * self.constants["L"] < 1)
            or ("negatively_comonotone" in self.classes and t > self.constants["rho"])
        )


class Sample:
    """A point less x*, a (sub)gradient there less g*, and the height above the tangent at x*."""

    def __init__(self, f: Function, point: Vector, gradient: Vector, origin: Origin) -> None:
        self.point, self.gradient, self.origin = point, gradient, origin
        self.y, self.g = atom(point), atom(gradient)
        if f.kind == "quadratic" or f.has_one_curvature:
            self.height = inner(self.g, self.y) / 2
        else:
            self.height = Quadratic({("value", f.name, y): Fraction(1) for y in self.y})


# The step and the number of the call whose oracle gave a sample. None if it is only measured.
Origin = tuple[int, int] | None


def fact_of_one(rule: str, f: Function, i: Sample) -> Quadratic:
    c, optimal = f.constants, atom(f.optimal_gradient)
    match rule:
        case "sector":
            return inner(i.g - i.y * c["m"], i.y * c["L"] - i.g)
        case "slope":
            return constant(c["M"] ** 2) - square(i.g + optimal)
        case "sigma" if "sigma" in c and not i.point and not i.gradient:
            return constant(c["sigma"] ** 2) - square(optimal)
        case "inside":
            return i.height + inner(optimal, i.y)
        case "minimum":
            return i.height - square(i.g) / (2 * c["L"]) if "L" in c else i.height
        case "steep":
            return square(i.g) - i.height * (2 * c["m"])
        case "upper":
            return inner(i.g, i.y) - i.height - square(i.g) / (2 * c["L"])
    raise Rejected("the rule does not apply to this sample")


def fact_of_two(rule: str, f: Function, i: Sample, j: Sample) -> Quadratic:
    c, dy, dg = f.constants, i.y - j.y, i.g - j.g
    match rule.split():
        case ["interpolation"] if f.kind in BETWEEN_MINUS_L_AND_L:
            trapezoid = i.height - j.height - inner(i.g + j.g, dy) / 2
            return trapezoid + square(dy) * (c["L"] / 4) - square(dg) / (4 * c["L"])
        case ["interpolation", *suffix]:
            fact = i.height - j.height - inner(j.g, dy) - square(dy) * (f.m / 2)
            if f.kind not in BETWEEN_M_AND_L:
                return fact
            block = int(suffix[0]) if suffix else 0
            L = f.block_constants[block - 1] if block else c["L"]
            return fact - square(dg - dy * f.m, block) / (2 * (L - f.m)) if f.m < L else fact
        case ["symmetry"]:
            return inner(i.y, j.g) - inner(i.g, j.y)
        case ["curvature"]:
            return inner(i.g - i.y * c["m"], j.y * c["L"] - j.g)
        case ["diameter"] if "D" in c:
            return constant(c["D"] ** 2) - square(dy)
        case ["monotone"]:
            return inner(dg, dy)
        case ["strongly_monotone"]:
            return inner(dg, dy) - square(dy) * c["m"]
        case ["lipschitz"]:
            return square(dy) * c["L"] ** 2 - square(dg)
        case ["cocoercive"]:
            return inner(dg, dy) - square(dg) * c["beta"]
        case ["negatively_comonotone"]:
            return inner(dg, dy) + square(dg) * c["rho"]
        case ["nonexpansive"]:
            return square(dy) * c["L"] ** 2 - square(dy - dg)
    raise Rejected("the rule does not apply to two samples of this class")


@dataclass
class Fact:
    """A quantity that is not negative, a quantity that is zero, or a semidefinite matrix."""

    quantity: Quadratic | list[list[Quadratic]]
    is_zero: bool = False


# ---- The statement ----

CLAIMS = {"horizon": "bound", "sublinear": "bound", "noise_floor": "bound", "rate": "rho constant"}
MEASURES = {
    "function_gap": "F({0}) - F(x*), where F is the sum of the functions",
    "distance": "||{0} - x*||^2",
    "gradient_norm": "the squared norm of the sum of the (sub)gradients or operators at {0}",
    "residual": "||{0} - {1}||^2",
}
ROUNDED: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos")},
    **{"abs": abs, "min": min, "max": max, "pi": lambda: math.pi, "power": math.pow},
}
# The arguments of each word: a function, a scalar or a vector.
ORACLES = {"grad": "fv", "subgrad": "fv", "noisy_grad": "fvs", "prox": "fsv", "resolvent": "fsv"}
ORACLES |= {"project": "fv", "linear_minimum": "fv", "line_search": "fvv", "block_minimum": "sfv"}
WORDS = ORACLES | {"noise": "", "disturbance": "", "greedy_block": "v", "block": "sv"}
WORDS |= {"inner": "vv", "square": "v"}


class Statement:
    """What the file claims. Each reading or assumption that a run uses is kept for the theorem."""

    def __init__(self, document: dict[str, Any]) -> None:
        self.started = time.monotonic()
        self.words: set[str] = set()
        self.readings: dict[str, None] = {}
        self.only_measured: dict[str, dict[str, None]] = {}
        self.kind = kind = document["claim"]["kind"]
        claim = table(document["claim"], f"kind rest {CLAIMS[kind]}", "starts_in")
        self.numbers = {key: number(claim[key]) for key in CLAIMS[kind].split()}
        if kind == "rate":
            require(self.numbers["rho"] > 0, "rho must be positive")
            require(self.numbers["constant"] >= 0, "the constant must not be negative")
        self.rounded = [number(entry) for entry in typed(document.get("rounded", []), list)]
        self.read_parameters(typed(document["parameters"], dict))
        method = table(document["method"], "algorithm functions")
        self.read_algorithm(method["algorithm"])
        self.read_functions(typed(method["functions"], dict))
        self.starts_in = [self.function(name) for name in typed(claim.get("starts_in", []), list)]
        require(all(f.kind == "indicator" for f in self.starts_in), "starts_in must list sets")
        self.rest = {
            state: {key: Line(text) for key, text in typed(terms, dict).items()}
            for state, terms in by_name(claim["rest"]).items()
        }
        require(set(self.rest) == set(self.states), "claim.rest must list exactly the states")
        self.temporaries = Run(self, 1, from_start=False, normals={}).temporaries[0]

    def read_parameters(self, given: dict[str, Any]) -> None:
        self.parameters: dict[str, Fraction] = {}
        self.lists: dict[str, list[Fraction]] = {}
        for name, value in by_name(given).items():
            if isinstance(value, list):
                require(value and self.kind in ("horizon", "rate"), f"{name} cannot be this list")
                require(name not in ("m", "l", "kappa"), f"{name} cannot be a list")
                self.lists[name] = [number(entry) for entry in value]
            else:
                self.parameters[name] = number(value)
        self.spellings = {folded(name): spelling(name) for name in given}
        self.period = math.lcm(*map(len, self.lists.values())) if self.kind == "rate" else 1
        limit(self.period, MAX_STEPS, "the period")
        if self.kind == "horizon":
            n = self.parameters.get("n", Fraction(0))
            require(n.denominator == 1, "N must be a whole number")
            self.horizon = count(n.numerator, 1, MAX_STEPS - 1, "N")
        self.sweep = {"l": Fraction(1)} | self.parameters
        if "kappa" in self.sweep and "m" not in self.sweep:
            self.sweep["m"] = 1 / self.sweep["kappa"]
        elif self.sweep.get("m"):
            self.sweep.setdefault("kappa", self.sweep["l"] / self.sweep["m"])

    def read_algorithm(self, given: Any) -> None:
        optional = "name iterate measure initial aggregate constraints blocks start"
        algorithm = table(given, "states steps", optional)
        self.states = list(unique([(folded(s), s) for s in typed(algorithm["states"], list)]))
        self.steps = [Line(text) for text in typed(algorithm["steps"], list)]
        self.constraints = [Line(text) for text in typed(algorithm.get("constraints", []), list)]
        self.start = {s: Line(text) for s, text in by_name(algorithm.get("start", {})).items()}
        require(set(self.start) <= set(self.states), "start may set only states")
        self.iterate = folded(algorithm["iterate"]) if "iterate" in algorithm else None
        require(self.iterate in (None, *self.states), "the iterate must be a state")
        self.blocks = count(algorithm.get("blocks", 1), 1, MAX_BLOCKS, "blocks")
        default = "function_gap" if self.kind in ("horizon", "sublinear") else "distance"
        self.measure = Line(algorithm.get("measure", default))
        self.initial = Line(algorithm.get("initial", "distance"))
        self.aggregate = algorithm.get("aggregate", "last")
        require(self.aggregate in ("last", "mean", "best"), "the aggregate is not known")

    def read_functions(self, given: dict[str, Any]) -> None:
        count(len(given), 1, MAX_FUNCTIONS, "the number of functions")
        scope = Scope(self, None)
        entries = unique([(spelling(name), entry) for name, entry in given.items()])
        self.functions = {n: Function(n, entry, scope, self.blocks) for n, entry in entries.items()}
        functions = list(self.functions.values())
        self.is_alone = len(functions) == 1
        for f in functions:
            require(self.is_alone or f.kind not in ONLY_ALONE, f"{f.name} cannot be part of a sum")
            is_word = folded(f.name) in (*WORDS, *ROUNDED, "norm", "semidefinite")
            require(not is_word, f"a function cannot be called {f.name}")
        # Axis 0 is x*. The next are the optimal gradients, and the last of those balances the rest.
        self.minimiser = self.axis(0)
        tilted = [f for f in functions if f.constants.get("sigma") != 0]
        if any(f.kind != "indicator" for f in functions):
            for axis, f in enumerate(tilted[:-1], start=1):
                f.optimal_gradient = self.axis(axis)
                tilted[-1].optimal_gradient -= f.optimal_gradient
        found: dict[str, set[Fraction]] = {"m": set(), "l": set(), "M": set()}
        for f in functions:
            c = f.constants
            found["m"].update([c["m"]] if c.get("m") else [])
            found["M"].update([c["M"]] if "M" in c else [])
            found["l"].update([c["L"]] if "L" in c else [1 / c["beta"]] if "beta" in c else [])
            found["l"].update(f.block_constants)
        self.has_slope = bool(found["M"])
        self.constants = self.sweep | {key: min(v) for key, v in found.items() if len(v) == 1}
        if found["m"] and found["l"] and self.constants.get("m"):
            self.constants["kappa"] = self.constants["l"] / self.constants["m"]

    def tick(self) -> None:
        limit(time.monotonic() - self.started, MAX_SECONDS, "time")

    def axis(self, index: int) -> Vector:
        return Vector({(block + 1, index): Fraction(1) for block in range(self.blocks)})

    def function(self, name: str) -> Function:
        if name in self.functions:
            return self.functions[name]
        alike = [f for f in self.functions.values() if folded(f.name) == folded(name)]
        require(len(alike) == 1, f"{name} is not one of the functions")
        return alike[0]

    def parameter(self, name: str, step: int | None) -> Fraction:
        """The value of a name at a step, or in a class's constants if the step is None."""
        key = "M" if name == "M" and step is not None and self.has_slope else folded(name)
        if key in self.lists and step is not None:
            values = self.lists[key]
            require(self.kind == "rate" or step < len(values), f"{name} has no value at {step}")
            return values[step % len(values)]
        known = self.sweep if step is None else self.constants
        if key == "pi" and key not in known:
            return self.rounded_value("pi", [])
        require(key in known, f"{name} has no value here")
        if key in ("m", "l", "M", "kappa") and step is not None:
            self.readings[f"{name} is {shown(known[key])}"] = None
        return known[key]

    def rounded_value(self, word: str, arguments: list[Fraction]) -> Fraction:
        near = Fraction(ROUNDED[word](*arguments))
        entry = min(self.rounded, key=lambda entry: abs(entry - near), default=None)
        text = word + (f"({', '.join(map(shown, arguments))})" if arguments else "")
        if entry is not None and abs(entry - near) <= abs(near) / 10**12:
            self.readings[f"{text} is the rational number {shown(entry)}"] = None
            return entry
        match word, arguments:
            case ("abs" | "min" | "max", _) | ("exp" | "sin" | "cos", [0]) | ("log", [1]):
                return near
            case "log10", [a] if power(Fraction(10), round(near)) == a:
                return Fraction(round(near))
            case "sqrt", [a]:
                root = Fraction(math.isqrt(a.numerator), math.isqrt(a.denominator))
                if root**2 == a:
                    return root
            case "power", [a, b]:
                root = power(a, b.numerator) if b.denominator == 1 else near.limit_denominator()
                if power(root, b.denominator) == power(a, b.numerator):
                    return root
        raise Rejected(f"{text} is not in the list `rounded`")

    def named(self, line: Line) -> str | None:
        """The name of a measure or of `initial`, or None if it is an expression."""
        name = line.text.lower()
        if name in ("residual", "none") and isinstance(self.temporaries.get(name), Quadratic):
            return None
        return name if name in (*MEASURES, "none") else None

    def names_temporary(self, line: Line) -> bool:
        nodes = list(ast.walk(line.tree))
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        not_variables = {call.func for call in calls}
        for call in calls:
            kinds = WORDS.get(folded(name_of(call.func)), "")
            not_variables.update(a for a, k in zip(call.args, kinds, strict=False) if k == "f")
        names = [n for n in nodes if isinstance(n, ast.Name) and n not in not_variables]
        return any(folded(name_of(node)) in self.temporaries for node in names)


def by_name(entries: Any) -> dict[str, Any]:
    return unique([(folded(name), entry) for name, entry in typed(entries, dict).items()])


def power(base: Fraction, exponent: int) -> Fraction:
    limit(bits(base) * abs(exponent), MAX_BITS, "the size of a power")
    return base**exponent


# ---- Formulas ----

Value = Fraction | Vector | Quadratic


def as_vector(value: Value) -> Vector:
    require(isinstance(value, Vector) or value == 0, "expected a vector")
    return value if isinstance(value, Vector) else Vector()


def as_scalar(value: Value) -> Fraction:
    if not isinstance(value, Fraction):
        raise Rejected("expected a scalar")
    return value


def as_quadratic(value: Value) -> Quadratic:
    return value if isinstance(value, Quadratic) else constant(as_scalar(value))


def arithmetic(operator: ast.operator, a: Value, b: Value) -> Value:
    match operator:
        case ast.Sub():
            return arithmetic(ast.Add(), a, b * -1)
        case ast.Add() if isinstance(a, Vector) or isinstance(b, Vector):
            return as_vector(a) + as_vector(b)
        case ast.Add() if isinstance(a, Fraction) and isinstance(b, Fraction):
            return a + b
        case ast.Add():
            return as_quadratic(a) + as_quadratic(b)
        case ast.Mult():
            return b * a if isinstance(a, Fraction) else a * as_scalar(b)
        case ast.Div():
            return a / as_scalar(b)
    raise Rejected("this operator is not allowed")


class Scope:
    """Reads formulas with the parameters of a step. Only a Stage has vectors."""

    def __init__(self, statement: Statement, step: int | None) -> None:
        self.statement, self.step = statement, step
        self.variables: dict[str, Value] = {}

    def scalar(self, text: Any) -> Fraction:
        return as_scalar(self.formula(Line(text)))

    def formula(self, line: Line) -> Value:
        if not isinstance(line.tree, ast.Expr):
            raise Rejected(f"`{line.text}` is no formula")
        return self.evaluate(line.tree.value)

    def evaluate(self, node: ast.expr) -> Value:
        self.statement.tick()
        result: Value
        match node:
            case ast.Constant(value=digits):
                exact = number(digits)
                simple = exact.limit_denominator(10**6)
                result = simple if abs(simple - exact) <= exact / 10**15 else exact
            case ast.Name() if folded(name_of(node)) in self.variables:
                result = self.variables[folded(name_of(node))]
            case ast.Name():
                result = self.statement.parameter(name_of(node), self.step)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                result = self.evaluate(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                result = self.raised(left, right)
            case ast.BinOp(left=left, op=operator, right=right):
                result = arithmetic(operator, self.evaluate(left), self.evaluate(right))
            case ast.Call(func=func, args=args, keywords=[]) if folded(name_of(func)) in ROUNDED:
                arguments = [as_scalar(self.evaluate(argument)) for argument in args]
                result = self.statement.rounded_value(folded(name_of(func)), arguments)
            case ast.Call(func=func, args=args, keywords=[]):
                result = self.call(name_of(func), args)
            case _:
                raise Rejected(f"{type(node).__name__} is not allowed in a formula")
        if isinstance(result, Fraction):
            limit(bits(result), MAX_BITS, "the size of a number")
        return result

    def raised(self, left: ast.expr, right: ast.expr) -> Value:
        exponent = as_scalar(self.evaluate(right))
        if isinstance(left, ast.Call) and folded(name_of(left.func)) == "norm":
            require(exponent == 2 and not left.keywords, "a norm must be squared")
            return self.call("square", left.args)
        base = as_scalar(self.evaluate(left))
        unsigned = right.operand if isinstance(right, ast.UnaryOp) else right
        if isinstance(unsigned, ast.Constant) and exponent.denominator == 1:
            return power(base, exponent.numerator)
        if abs(exponent) == Fraction(1, 2):
            return power(self.statement.rounded_value("sqrt", [base]), exponent.numerator)
        return self.statement.rounded_value("power", [base, exponent])

    def call(self, name: str, nodes: list[ast.expr]) -> Value:
        raise Rejected(f"{name} cannot be called here")


# ---- A formal run ----


@dataclass(eq=False)
class Draw:
    step: int
    is_noise: bool
    computed_from: frozenset[Draw]
    vector: Vector
    variance: Quadratic


class Stage(Scope):
    """The start, a step, a measure or `initial`, with its calls, draws and conditions in order."""

    def __init__(self, run: Run, kind: str, index: int, step: int, variables: dict[str, Any]):
        super().__init__(run.statement, step)
        self.run, self.kind, self.index, self.variables = run, kind, index, dict(variables)
        self.calls: list[tuple[Function, Sample]] = []
        self.draws: list[Draw] = []
        self.conditions: list[Fact] = []
        self.is_measure = kind in ("measure", "initial")
        self.first_chosen_subgradient = math.inf

    def execute(self, line: Line) -> None:
        match line.tree:
            case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Tuple(elts=formulas)):
                require(len(targets) == len(formulas), f"the sides of `{line.text}` do not match")
                values = [self.evaluate(formula) for formula in formulas]
                self.variables |= unique(
                    [*zip(map(folded, map(name_of, targets)), values, strict=True)]
                )
            case ast.Assign(targets=[target], value=formula):
                self.variables[folded(name_of(target))] = self.evaluate(formula)
            case ast.AugAssign(target=target, op=operator, value=formula):
                value = self.evaluate(ast.BinOp(target, operator, formula))
                self.variables[folded(name_of(target))] = value
            case _:
                self.constrain(line)

    def constrain(self, line: Line) -> None:
        match line.tree.value if isinstance(line.tree, ast.Expr) else None:
            case ast.Compare(left, [ast.GtE() | ast.LtE() | ast.Eq() as sign], [right]):
                excess = as_quadratic(self.evaluate(left)) - as_quadratic(self.evaluate(right))
                excess *= -1 if isinstance(sign, ast.LtE) else 1
                self.conditions.append(Fact(excess, is_zero=isinstance(sign, ast.Eq)))
            case ast.Call(word, [ast.List(rows)], []) if folded(name_of(word)) == "semidefinite":
                lists = [r.elts for r in rows if isinstance(r, ast.List)]
                require([len(r) for r in lists] == [len(rows)] * len(rows), "expected a square")
                matrix = [[as_quadratic(self.evaluate(entry)) for entry in r] for r in lists]
                self.conditions.append(Fact(matrix))
            case _:
                raise Rejected(
                    f"`{line.text}` is not an assignment or a constraint that is allowed"
                )

    def call(self, name: str, nodes: list[ast.expr]) -> Value:
        statement, word = self.statement, folded(name)
        kinds = WORDS.get(word, "v")
        require(len(nodes) == len(kinds), f"{name} takes {len(kinds)} arguments")
        arguments: list[Any] = [
            statement.function(name_of(node))
            if kind == "f"
            else (as_vector if kind == "v" else as_scalar)(self.evaluate(node))
            for kind, node in zip(kinds, nodes, strict=True)
        ]
        if word not in WORDS:
            return self.apply(statement.function(name), *arguments)
        statement.words.add(word)
        match word:
            case "inner" | "square":
                return inner(atom(arguments[0].deviation()), atom(arguments[-1].deviation()))
            case "block":
                return as_vector(arguments[1].part(self.block_number(arguments[0])))
        values = [a.value() if isinstance(a, Vector) else a for a in arguments]
        # The word is one of WORDS, and each of the others has a method below.
        return as_vector(getattr(self, word)(*values))

    def block_number(self, value: Fraction) -> int:
        require(value in range(1, self.statement.blocks + 1), "there is no such block")
        return int(value)

    def origin(self) -> Origin:
        return self.index, len(self.calls) + 1

    def place(self) -> str:
        stage = f"{self.kind} {self.index}" if self.kind in ("step", "measure") else self.kind
        return f"{stage}, call {len(self.calls) + 1}"

    def point_of(self, f: Function, sample: Sample) -> Vector:
        self.calls.append((f, sample))
        return (self.statement.minimiser + sample.point).resting_at(self.statement.minimiser)

    def draw(self, is_noise: bool, variance: Quadratic, *inputs: Vector) -> Vector:
        require(not self.is_measure, "a measure cannot draw a vector")
        draw = Draw(self.index, is_noise, self.run.sources(*inputs), Vector(), variance)
        self.draws.append(draw)
        if variance or not is_noise:
            draw.vector = self.run.new_vector(
                *inputs, draw=draw if is_noise or not inputs else None
            )
        return draw.vector

    def noise(self) -> Vector:
        return self.draw(True, constant(1))

    def disturbance(self) -> Vector:
        return self.draw(False, Quadratic())

    def greedy_block(self, v: Vector) -> Vector:
        chosen = self.draw(False, Quadratic(), v)
        s, whole = atom(chosen), atom(v)
        self.conditions.append(Fact(inner(s, whole - s), is_zero=True))
        self.conditions.append(Fact(square(s) * self.statement.blocks - square(whole)))
        return chosen

    def apply(self, f: Function, y: Vector) -> Value:
        if f.kind in MAP_CLASSES:
            return y - self.gradient(f, y.value())
        if f.kind in OPERATOR_CLASSES:
            return self.grad(f, y.value())
        require(f.has_values, f"{f.name} has no values")
        self.statement.words.add("value")
        sample = self.run.measured(f, y.value() - self.statement.minimiser, self.place())
        self.calls.append((f, sample))
        return sample.height

    def gradient(self, f: Function, y: Vector) -> Vector:
        point = y - self.statement.minimiser
        if f.single_valued:
            sample = self.run.measured(f, point, self.place())
        elif self.is_measure:
            self.statement.words.add("chosen_subgradient")
            self.first_chosen_subgradient = min(self.first_chosen_subgradient, len(self.calls) + 1)
            sample = self.run.measured(f, point, self.place())
        else:
            self.statement.words.add("any_subgradient")
            sample = self.run.add(f, point, self.run.new_vector(y), self.origin())
        self.calls.append((f, sample))
        return (f.optimal_gradient + sample.gradient).resting_at(f.optimal_gradient)

    def subgrad(self, f: Function, y: Vector) -> Vector:
        require(f.kind not in MAP_CLASSES, f"the map {f.name} can only be applied")
        return self.gradient(f, y)

    def grad(self, f: Function, y: Vector) -> Vector:
        require(f.single_valued, f"{f.name} need not have one gradient or value at a point")
        return self.subgrad(f, y)

    def noisy_grad(self, f: Function, y: Vector, variance: Fraction) -> Vector:
        require(variance >= 0, "a variance is negative")
        g = self.grad(f, y)
        return g + self.draw(True, square(atom(g.value())) * variance, y)

    def prox(self, f: Function, t: Fraction, z: Vector) -> Vector:
        require(f.kind not in MAP_CLASSES, f"the map {f.name} can only be applied")
        require(t > 0, f"a step of {f.name}'s prox is not positive")
        is_unique = f.has_one_prox(t)
        require(is_unique or f.kind == "sector_bounded", f"a step of {f.name}'s prox is too long")
        target = z - self.statement.minimiser - f.optimal_gradient * t  # point + t * gradient
        point = None
        for earlier in self.run.samples[f.name] if is_unique else []:
            self.statement.tick()
            could_match = target.keys() <= earlier.point.keys() | earlier.gradient.keys()
            if could_match and earlier.point + earlier.gradient * t == target:
                point = earlier.point
                break
        if f.has_one_curvature:
            point = target / (1 + t * f.m)
        if point is None:
            point = self.run.new_vector(z)
        if f.kind == "indicator":  # the projection is the same for every t
            point = self.run.projections.setdefault((f.name, frozenset(z.items())), point)
        return self.point_of(f, self.run.add(f, point, (target - point) / t, self.origin()))

    resolvent = prox

    def project(self, f: Function, z: Vector) -> Vector:
        require(f.kind == "indicator", f"{f.name} is not a set")
        normal = self.run.normals.get(f"{self.kind}, call {len(self.calls) + 1}", "1")
        return self.prox(f, Scope(self.statement, self.step).scalar(normal), z)

    def linear_minimum(self, f: Function, d: Vector) -> Vector:
        require(f.kind == "indicator", f"{f.name} is not a set")
        point, gradient = self.run.new_vector(d), d * -1 - f.optimal_gradient
        return self.point_of(f, self.run.add(f, point, gradient, self.origin()))

    def require_lone_and_smooth(self, f: Function) -> None:
        is_smooth = f.single_valued and f.kind in FUNCTION_CLASSES
        require(self.statement.is_alone and is_smooth, "a search needs a lone smooth function")

    def line_search(self, f: Function, x: Vector, d: Vector) -> Vector:
        self.require_lone_and_smooth(f)
        move = self.draw(False, Quadratic(), x, d)
        sample = self.run.measured(f, x + move - self.statement.minimiser, self.place())
        self.conditions += [Fact(inner(sample.g, atom(v)), is_zero=True) for v in (d, move)]
        return self.point_of(f, sample)

    def block_minimum(self, index: Fraction, f: Function, x: Vector) -> Vector:
        self.require_lone_and_smooth(f)
        block, before = self.block_number(index), x - self.statement.minimiser
        kept = before - before.part(block)
        if f.has_one_curvature:
            return self.point_of(f, self.run.measured(f, kept, self.place()))
        if f.kind in ("smooth_strongly_convex", "quadratic") and f.m > 0:
            for s in self.run.samples[f.name]:
                if not s.gradient.part(block) and s.point - s.point.part(block) == kept:
                    return self.point_of(f, s)
        point, gradient = kept + self.run.new_vector(x).part(block), self.run.new_vector(x)
        sample = self.run.add(f, point, gradient - gradient.part(block), self.origin())
        return self.point_of(f, sample)


class Run:
    """Some steps of the method, from its start or from any states."""

    def __init__(self, statement: Statement, steps: int, from_start: bool, normals: dict[str, Any]):
        self.statement, self.normals = statement, normals
        # For each axis, the noises and disturbances that it is computed from.
        self.axes: list[frozenset[Draw]] = [frozenset()] * (1 + len(statement.functions))
        self.samples = {
            name: [Sample(f, Vector(), Vector(), (-1, 0))]
            for name, f in statement.functions.items()
        }
        self.projections: dict[Any, Vector] = {}
        self.stages: dict[str, Stage] = {}
        self.measures: dict[str, Quadratic] = {}
        self.start_point = self.new_vector() if from_start else None
        self.states = [self.resting(self.first_states(), 0)]
        self.temporaries: list[dict[str, Value]] = []
        for k in range(steps):
            stage = self.stages[f"step {k}"] = Stage(self, "step", k, k, self.states[k])
            for line in statement.steps:
                stage.execute(line)
            self.states.append(self.resting(stage.variables, k + 1))
            stage.variables |= self.states[k]
            for line in statement.constraints:
                stage.constrain(line)
            self.temporaries.append(
                {name: v for name, v in stage.variables.items() if name not in statement.states}
            )

    def rest(self, state: str, step: int, minimiser: Vector) -> Vector:
        statement, total = self.statement, Vector()
        if statement.kind == "horizon":  # after the last step the lists may have run out
            step = min([step, *(len(values) - 1 for values in statement.lists.values())])
        for key, line in statement.rest[state].items():
            vector = minimiser if key == "x*" else statement.function(key).optimal_gradient
            total.add(vector, as_scalar(Scope(statement, step).formula(line)))
        return total

    def resting(self, variables: dict[str, Any], step: int) -> dict[str, Vector]:
        rests = {s: self.rest(s, step, self.statement.minimiser) for s in self.statement.states}
        return {s: as_vector(variables[s]).value().resting_at(rest) for s, rest in rests.items()}

    def first_states(self) -> dict[str, Any]:
        statement, minimiser = self.statement, self.statement.minimiser
        if self.start_point is None:
            return {s: self.rest(s, 0, minimiser) + self.new_vector() for s in statement.states}
        x0 = minimiser + self.start_point
        variables = {"x0": x0} | {state: self.rest(state, 0, x0) for state in statement.states}
        stage = self.stages["start"] = Stage(self, "start", -1, 0, variables)
        for state, line in statement.start.items():
            if line.text == "free":
                stage.variables[state] = self.rest(state, 0, minimiser) + self.new_vector()
            else:
                stage.variables[state] = as_vector(stage.formula(line))
        return stage.variables

    def sources(self, *vectors: Vector) -> frozenset[Draw]:
        return frozenset().union(*{self.axes[axis] for v in vectors for _, axis in v})

    def new_vector(self, *inputs: Vector, draw: Draw | None = None) -> Vector:
        self.axes.append(self.sources(*inputs) | ({draw} if draw else set()))
        limit(len(self.axes), MAX_VECTORS, "the number of vectors")
        return self.statement.axis(len(self.axes) - 1)

    def add(self, f: Function, point: Vector, gradient: Vector, origin: Origin) -> Sample:
        self.samples[f.name].append(Sample(f, point, gradient, origin))
        limit(len(self.samples[f.name]), 4 * MAX_VECTORS, "the number of samples")
        return self.samples[f.name][-1]

    def measured(self, f: Function, point: Vector, place: str) -> Sample:
        """The first sample at a point, or else a new one with any subgradient."""
        y = atom(point)
        for sample in self.samples[f.name]:
            if sample.y == y:
                return sample
        if not f.single_valued:
            self.statement.only_measured.setdefault(f.name, {})[place] = None
        gradient = point * f.m if f.has_one_curvature else self.new_vector(point)
        return self.add(f, point, gradient, None)

    def is_in_set(self, f: Function, sample: Sample) -> bool:
        if f in self.statement.starts_in and sample.point == self.start_point:
            return True
        return any(s.origin is not None and s.y == sample.y for s in self.samples[f.name])

    def x0(self) -> Vector:
        if self.start_point is None:
            raise Rejected("a run from any states has no x0 and no `initial`")
        return self.start_point

    def stage(self, name: str) -> Stage:
        if name == "initial":
            self.initial()
        elif name.startswith("measure "):
            self.measure(int(name.split()[1]))
        require(name in self.stages, f"this run has no {name}")
        return self.stages[name]

    def states_after(self, k: int) -> dict[str, Vector]:
        require(0 <= k < len(self.states), f"this run has no states after {k} steps")
        return self.states[k]

    def iterate(self, k: int) -> Vector:
        """The iterate after k steps, less x*."""
        if self.statement.iterate is None:
            return nth(self.stage(f"step {k}").calls, 1, "call")[1].point
        return self.states_after(k)[self.statement.iterate].value() - self.statement.minimiser

    def named_measure(self, name: str, point: Vector, place: str) -> Quadratic:
        if name == "distance":
            return square(atom(point))
        functions = self.statement.functions.values()
        samples = [self.measured(f, point, place) for f in functions]
        # The optimal gradients add up to zero, so the tangents at x* cancel in both sums.
        if name == "gradient_norm":
            if not all(f.single_valued for f in functions):
                self.statement.words.add("chosen_subgradient")
            return square(sum((sample.g for sample in samples), Combination()))
        require(name == "function_gap", f"{name} cannot be measured")
        require(all(f.has_values for f in functions), "a function gap needs functions with values")
        return sum((sample.height for sample in samples), Quadratic())

    def expression(self, kind: str, line: Line, k: int, step: int, **more: Vector) -> Quadratic:
        """A formula in the states after k steps, and the parameters and temporaries of a step."""
        key = f"measure {k}" if kind == "measure" else kind
        if key not in self.measures:
            variables: dict[str, Value] = {**more, **self.states_after(k)}
            if self.statement.names_temporary(line):
                self.stage(f"step {step}")
                variables |= self.temporaries[step]
            self.stages[key] = Stage(self, kind, k, step, variables)
            self.measures[key] = as_quadratic(self.stages[key].formula(line))
        return self.measures[key]

    def measure(self, k: int) -> Quadratic:
        statement, line = self.statement, self.statement.measure
        name = statement.named(line)
        # A rate looks at the step to come, and a bound at the step just made.
        step = k if statement.kind == "rate" else k - 1
        if name is None:
            return self.expression(
                "measure", line, k, step if statement.names_temporary(line) else k
            )
        if name == "residual":
            return square(atom(self.iterate(step + 1) - self.iterate(step)))
        return self.named_measure(name, self.iterate(k), f"iterate {k}")

    def initial(self) -> Quadratic:
        statement, x0 = self.statement, self.x0()
        name = statement.named(statement.initial)
        if name is None:
            start = (statement.minimiser + x0).resting_at(statement.minimiser)
            return self.expression("initial", statement.initial, 0, 0, x0=start)
        if name == "residual":
            return square(atom(self.iterate(1) - self.iterate(0)))
        if statement.iterate is None:
            return self.named_measure(name, x0, "x0")
        return self.named_measure(name, self.iterate(0), "the first iterate")


def nth(items: list[T], position: int, what: str) -> T:
    require(1 <= position <= len(items), f"there is no {what} {position}")
    return items[position - 1]


# ---- The certificate ----

INDEX = "(0|[1-9][0-9]{0,5})"


def cannot_depend(sources: frozenset[Draw], noise: Draw) -> bool:
    """Whether a vector that is computed from these draws is settled without the noise."""
    return noise not in sources and all(
        draw.step < noise.step
        or draw in noise.computed_from
        or (draw.is_noise and draw.step == noise.step)
        for draw in sources
    )


class Certificate:
    def __init__(self, statement: Statement, given: Any) -> None:
        self.statement = statement
        own = "shares" if statement.kind == "horizon" else "lyapunov"
        self.given = table(given, "inequalities", f"samples normals lag {own}")
        self.inequalities = typed(self.given["inequalities"], dict)
        self.places = typed(self.given.get("samples", {}), dict)
        self.normals = typed(self.given.get("normals", {}), dict)
        self.lag = count(self.given.get("lag", 0), 0, MAX_STEPS, "the lag")
        self.origins: dict[tuple[str, str], Origin] = {}
        self.most_steps = 0

    def check(self) -> None:
        quantities = self.quantities()
        names = ", ".join(quantities)
        require(set(self.inequalities) == set(quantities), f"the inequalities must be: {names}")
        for name, quantity in quantities.items():
            try:
                self.check_inequality(name, quantity)
            except Rejected as error:
                raise type(error)(f"inequality `{name}`: {error}") from None

    def quantities(self) -> dict[str, Callable[[Run], Quadratic]]:
        """What must not be negative. By induction, these give the conclusion."""
        statement, V, d = self.statement, self.lyapunov, self.lag
        bound = constant(statement.numbers.get("bound", 0))
        if statement.kind == "horizon":
            return {"bound": lambda run: bound - self.aggregate(run)}
        if statement.kind == "sublinear":
            return {
                "decrease": lambda run: V(run, 0) - V(run, 1) - run.measure(1),
                "positive": lambda run: V(run, 0),
                "start": lambda run: bound - V(run, 0),
            }
        if statement.kind == "noise_floor":
            return {
                "decrease": lambda run: bound + V(run, 0) - V(run, 1) - run.measure(d),
                "positive": lambda run: V(run, 0),
            }
        rho, c, period = statement.numbers["rho"], statement.numbers["constant"], statement.period
        require(d % period == 0, "the lag must be a multiple of the period")

        def early(j: int) -> Callable[[Run], Quadratic]:
            return lambda run: run.initial() * (c**2 * power(rho, 2 * j)) - run.measure(j)

        return {
            "decrease": lambda run: V(run, 0) * power(rho, 2 * period) - V(run, period),
            "measure": lambda run: V(run, 0) * power(rho, 2 * d) - run.measure(d),
            "start": lambda run: run.initial() * c**2 - V(run, 0),
        } | {f"early {j}": early(j) for j in range(0, d, period)}

    def aggregate(self, run: Run) -> Quadratic:
        n, shares = self.statement.horizon, {self.statement.horizon: Fraction(1)}
        if self.statement.aggregate == "mean":
            shares = dict.fromkeys(range(1, n + 1), Fraction(1, n))
        if self.statement.aggregate == "best":
            given = table(self.given.get("shares"), "", " ".join(map(str, range(n + 1))))
            shares = {int(k): number(share) for k, share in given.items()}
            common_denominator(shares.values())
            is_mean = sum(shares.values()) == 1 and min(shares.values()) >= 0
            require(is_mean, "the shares must not be negative, and must add up to 1")
        return sum((run.measure(k) * share for k, share in shares.items() if share), Quadratic())

    def check_inequality(self, name: str, quantity: Callable[[Run], Quadratic]) -> None:
        statement, entry = self.statement, table(self.inequalities[name], "steps facts")
        steps = count(entry["steps"], 0, MAX_STEPS, "steps")
        if statement.kind == "horizon":
            extra = steps - statement.horizon
            require(extra == 0 or (extra == 1 and statement.iterate is None), "steps must be N")
        self.most_steps = max(self.most_steps, steps)
        from_start = name not in ("decrease", "positive", "measure")
        run = Run(statement, steps, from_start, self.normals)
        self.assumed: dict[str, Fact] = {}
        if from_start and statement.kind != "rate" and statement.named(statement.initial) != "none":
            self.assumed["initial"] = Fact(constant(1) - run.initial())
        remainder = Quadratic(quantity(run))
        for label, weight in typed(entry["facts"], dict).items():
            statement.tick()
            try:
                remainder.add(self.weighted(self.fact(run, label), weight), -1)
            except Rejected as error:
                raise type(error)(f"fact `{label:.200}`: {error}") from None
        left = sorted({term[1] for term in remainder if term[0] == "value"})
        require(not left, f"the values of {', '.join(left)} do not cancel")
        require(remainder.get(("one",), 0) >= 0, "the constant that is left is negative")
        for block in range(1, statement.blocks + 1):
            holds = is_sum_of_squares(remainder, block, statement.tick)
            require(holds, "the form that is left is not positive semidefinite")

    def weighted(self, fact: Fact, weight: Any) -> Quadratic:
        if isinstance(fact.quantity, Quadratic):
            factor = number(weight)
            require(fact.is_zero or factor >= 0, "its weight is negative")
            return fact.quantity * factor
        order, total = len(fact.quantity), Quadratic()
        matrix = symmetric_matrix(weight, order)
        denominator = common_denominator(entry for row in matrix for entry in row)
        limit(order**2 * denominator.bit_length(), MAX_MATRIX_BITS, "the size of a matrix")
        whole = [[times(entry, denominator) for entry in row] for row in matrix]
        holds = is_semidefinite(whole, [1] * order, self.statement.tick)
        require(holds, "its weight is not positive semidefinite")
        for quantities, factors in zip(fact.quantity, matrix, strict=True):
            self.statement.tick()
            for quantity, factor in zip(quantities, factors, strict=True):
                total.add(quantity, factor)
        return total

    def fact(self, run: Run, label: str) -> Fact:
        limit(len(label), MAX_FORMULA_LENGTH, "the length of a label")
        if label == "initial":
            require(label in self.assumed, "it is not assumed here")
            return self.assumed[label]
        if found := re.fullmatch(f"gap at step {INDEX}", label):
            k = int(found[1])
            return Fact(run.named_measure("function_gap", run.iterate(k), f"iterate {k}"))
        if found := re.fullmatch(f"condition {INDEX} of (step {INDEX}|start)", label):
            return nth(run.stage(found[2]).conditions, int(found[1]), "condition")
        if found := re.fullmatch(r"variance of (draw \S+)", label):
            noise = self.noise(run, found[1])
            return Fact(noise.variance - square(atom(noise.vector)))
        if found := re.fullmatch(rf"mean of (draw \S+) against (.+?)(?: in block {INDEX})?", label):
            noise, other = self.noise(run, found[1]), self.vector(run, found[2])
            is_settled = cannot_depend(run.sources(other), noise)
            if not is_settled and found[2].startswith("draw "):  # the other may be the later noise
                is_settled = cannot_depend(run.sources(noise.vector), self.noise(run, found[2]))
            require(is_settled, "the vector may depend on the noise")
            block = int(found[3] or 0)
            require(block <= self.statement.blocks, "there is no such block")
            return Fact(inner(atom(noise.vector), atom(other), block), is_zero=True)
        if found := re.fullmatch(r"(\w+(?: [0-9])?) of (\w+) at (.+)", label):
            f = self.statement.function(found[2])
            samples = [self.sample(run, f, name) for name in found[3].split(", ")]
            return self.fact_of_class(run, found[1], f, samples)
        raise Rejected("no fact has such a label")

    def fact_of_class(self, run: Run, rule: str, f: Function, samples: list[Sample]) -> Fact:
        require(rule in f.rules, f"the class of {f.name} has no such rule")
        require(
            rule != "minimum" or self.statement.is_alone, "x* need not minimise a term of a sum"
        )
        if rule in ("inside", "diameter"):
            require(all(run.is_in_set(f, s) for s in samples), "the point need not be in the set")
        if rule == "curvature":
            limit(len(samples), 2 * MAX_STEPS, "the order of a matrix")
            return Fact([[fact_of_two(rule, f, i, j) for j in samples] for i in samples])
        require(len(samples) <= 2, "it names too many samples")
        if len(samples) == 1:
            return Fact(fact_of_one(rule, f, samples[0]), is_zero=rule == "inside")
        return Fact(fact_of_two(rule, f, *samples), is_zero=rule == "symmetry")

    def draw(self, run: Run, name: str, shift: int = 0) -> Draw:
        if not (found := re.fullmatch(rf"draw {INDEX}\.{INDEX}", name)):
            raise Rejected(f"{name} is no draw")
        return nth(run.stage(f"step {int(found[1]) + shift}").draws, int(found[2]), "draw")

    def noise(self, run: Run, name: str) -> Draw:
        draw = self.draw(run, name)
        require(draw.is_noise, f"{name} is not a noise")
        return draw

    def sample(self, run: Run, f: Function, name: str, shift: int | None = None) -> Sample:
        """A sample by its name. A Lyapunov function gives a shift: so many steps later."""
        if name == "x*":
            return run.samples[f.name][0]
        places = typed(self.places.get(f.name, {}), dict)
        require(name in places, f"{f.name} has no sample {name}")
        place = typed(places[name], str)
        if found := re.fullmatch(f"iterate {INDEX}", place):
            k = int(found[1]) + (shift or 0)
            return run.measured(f, run.iterate(k), f"iterate {k}")
        if found := re.fullmatch(f"(step|measure) {INDEX}, call {INDEX}", place):
            stage = run.stage(f"{found[1]} {int(found[2]) + (shift or 0)}")
            position = int(found[3])
        else:
            require(shift is None, f"a Lyapunov function cannot use {place}")
            if place == "x0":
                return run.measured(f, run.x0(), place)
            if not (found := re.fullmatch(f"(start|initial), call {INDEX}", place)):
                raise Rejected(f"{place!r:.60} is no place")
            stage, position = run.stage(found[1]), int(found[2])
        is_definite = shift is None or position <= stage.first_chosen_subgradient
        require(is_definite, f"{place} may depend on the subgradient that the measure chose")
        called, sample = nth(stage.calls, position, "call")
        require(called is f, f"{place} is not a call of {f.name}")
        return sample

    def vector(self, run: Run, name: str, shift: int | None = None) -> Vector:
        match name.split(" ", 2):
            case ["x0"]:
                require(shift is None, "a Lyapunov function cannot use x0")
                return run.x0()
            case ["optimal", function]:
                return self.statement.function(function).optimal_gradient
            case ["draw", _]:
                return self.draw(run, name, shift or 0).vector
            case ["point", function, label]:
                return self.sample(run, self.statement.function(function), label, shift).point
            case ["gradient", function, label]:
                f = self.statement.function(function)
                sample = self.sample(run, f, label, shift)
                if shift is not None and not f.single_valued and label != "x*":
                    # A measure takes the first subgradient at its point, which may be another
                    # call's in another run. Then V would not be one function.
                    origin = sample.origin and (sample.origin[0] - shift, sample.origin[1])
                    is_same = self.origins.setdefault((f.name, label), origin) == origin
                    require(is_same, f"{name} is not the same subgradient at every step")
                return sample.gradient
        found = re.fullmatch(f"({NAME})_{INDEX}", name)
        if not found or folded(found[1]) not in self.statement.states:
            raise Rejected(f"{name!r:.60} is no vector")
        return run.states_after(int(found[2]) + (shift or 0))[folded(found[1])].deviation()

    def lyapunov(self, run: Run, shift: int) -> Quadratic:
        given = table(self.given.get("lyapunov"), "vectors matrices", "values")
        names, matrices = typed(given["vectors"], list), typed(given["matrices"], list)
        limit(len(names), MAX_VECTORS, "the number of vectors")
        require(len(matrices) == self.statement.blocks, "each block needs one Lyapunov matrix")
        atoms, total = [atom(self.vector(run, typed(n, str), shift)) for n in names], Quadratic()
        for block, rows in enumerate(matrices, start=1):
            for u, row in zip(atoms, symmetric_matrix(rows, len(atoms)), strict=True):
                self.statement.tick()
                for v, entry in zip(atoms, row, strict=True):
                    total.add(inner(u, v, block), entry)
        for function, coefficients in typed(given.get("values", {}), dict).items():
            f = self.statement.function(function)
            for name, coefficient in typed(coefficients, dict).items():
                self.statement.tick()
                require(f.has_values, f"{f.name} has no values")
                total.add(self.sample(run, f, name, shift).height, number(coefficient))
        return total


# ---- The theorem in words ----

# What a word of the method means, wherever that is an assumption.
ASSUMPTIONS = {
    "inner square": "inner(u, v), square(u) and norm(u)^2 read each vector less its resting value. "
    "A point that an oracle returns rests at x*, a (sub)gradient of f at g*(f), a noise or a "
    "disturbance at 0, and a linear combination at the same combination.",
    "value": "For a function f, f(y) stands for f(y) - f(x*) - <g*(f), y - x*>.",
    "prox resolvent": "prox(f, t, z) or resolvent(f, t, z) is a y at which (z - y)/t is a "
    "(sub)gradient or value of f. It is assumed to exist.",
    "any_subgradient": "subgrad gives any subgradient, and one is assumed to exist at each call.",
    "chosen_subgradient": "A subgradient in the measure is one that the method's calls found at "
    "that point, and in the initial quantity it is the first. If they found none, it is any.",
    "linear_minimum line_search block_minimum": "Each minimum over a set, a line or a block is "
    "assumed to be attained, and the oracle may return any minimiser.",
    "greedy_block": "greedy_block(v) is a longest one of the parts of v.",
    "disturbance": "disturbance() is any vector that meets the constraints.",
    "noise": "noise() is a random vector e with E||e||^2 <= 1.",
    "noisy_grad": "noisy_grad(f, y, s) is the gradient g at y plus a random vector e, with "
    "E||e||^2 <= s E||g||^2.",
    "noise noisy_grad": "Each such e has mean zero, given the start, all earlier steps, what it "
    "is computed from, and the noises of its step that cannot depend on it. A disturbance may "
    "depend on any noise of its step that is not computed from it. An oracle's answer depends on a "
    "noise only through its arguments. The measure and the initial quantity stand for their "
    "expectations, and all expectations are assumed to be finite.",
}


def shown(value: Fraction, is_bound: bool = False) -> str:
    if bits(value) <= 32:
        return str(value)
    context = Context(prec=17, rounding=ROUND_CEILING if is_bound else ROUND_HALF_EVEN)
    digits = context.divide(Decimal(value.numerator), Decimal(value.denominator))
    if Fraction(digits) == value:
        return str(digits)
    return f"{digits} (rounded up)" if is_bound else f"~{digits}"


def printable(text: str) -> str:
    """One line, in which no character can pass for another."""
    return re.sub("[^ -~α-ξπ-ω]", lambda found: ascii(found[0])[1:-1], text)


def problem_in_words(statement: Statement) -> list[str]:
    lines, functions = ["Problem. In any dimension:"], statement.functions.values()
    for f in functions:
        facts = [" and ".join(CLASSES[name][2] for name in f.classes)]
        facts += ["its diameter is at most D"] if "D" in f.constants else []
        facts += [f"||g*({f.name})|| <= sigma"] if "sigma" in f.constants else []
        facts += [f"{key} = {shown(value)}" for key, value in f.constants.items()]
        facts += [f"L = {shown(L)} within block {b + 1}" for b, L in enumerate(f.block_constants)]
        lines.append(f"  {f.name} ({', '.join(f.classes)}) is {'; '.join(facts)}.")
    if all(f.kind == "indicator" for f in functions):
        lines.append("  x* is any point that lies in all the sets, and each g* is 0.")
    else:
        is_minimum = all(f.has_values for f in functions)
        point = "any minimiser of their sum" if is_minimum else "any point"
        total = " + ".join(f"g*({f.name})" for f in functions)
        lines.append(f"  x* is {point} at which their (sub)gradients or operator values g* have")
        lines.append(f"  {total} = 0.")
    if statement.blocks > 1:
        lines.append(f"  The coordinates are split in any way into {statement.blocks} blocks.")
    return lines


def rest_in_words(statement: Statement, state: str, point: str) -> str:
    terms = [
        ("" if line.text == "1" else f"({line.text}) ") + (point if key == "x*" else f"g*({key})")
        for key, line in statement.rest[state].items()
    ]
    return " + ".join(terms) or "0"


def method_in_words(statement: Statement) -> list[str]:
    lines = [f"Method. The states are {', '.join(statement.states)}. Each step is:"]
    lines += [f"    {line.text}" for line in statement.steps]
    if statement.constraints:
        lines.append("  With the states as they were before it, each step is assumed to meet:")
        lines += [f"    {line.text}" for line in statement.constraints]
    if any(isinstance(line.tree, ast.Expr) for line in statement.steps):
        lines.append("  Each constraint among the steps is assumed to hold, at every step.")
    for name, value in statement.parameters.items():
        lines.append(f"  The parameter {statement.spellings[name]} = {shown(value)}.")
    for name, values in statement.lists.items():
        order = "in turn, for ever" if statement.kind == "rate" else "at the steps 0, 1, ..."
        listed = ", ".join(map(shown, values))
        lines.append(f"  The parameter {statement.spellings[name]} is, {order}: {listed}.")
    lines += [f"  In formulas, {reading}." for reading in statement.readings]
    for state in statement.states:
        lines.append(f"  The state {state} rests at {rest_in_words(statement, state, 'x*')}.")
    if statement.kind == "noise_floor":
        return [*lines, "Start. The states start anywhere."]
    lines.append("Start. For any point x0, set in this order:")
    lines += [f"    {s} = {rest_in_words(statement, s, 'x0')}" for s in statement.states]
    for state, line in statement.start.items():
        lines.append(f"    {state} = {'any vector' if line.text == 'free' else line.text}")
    uses_solution = any(
        key != "x*" and statement.function(key).optimal_gradient
        for state in statement.states
        for key in statement.rest[state]
    )
    if uses_solution:
        lines.append(
            "  A start that keeps a g* needs the solution, which a real run does not know."
        )
    return lines + [f"  x0 is assumed to lie in the set {f.name}." for f in statement.starts_in]


def assumptions_in_words(statement: Statement, most_steps: int) -> list[str]:
    lines = [text for words, text in ASSUMPTIONS.items() if statement.words & set(words.split())]
    for name, places in statement.only_measured.items():
        later = "" if statement.kind == "horizon" else ", and likewise after every later step"
        is_set = statement.functions[name].kind == "indicator"
        needs = "contain the point" if is_set else "have a subgradient or value"
        lines.append(
            f"{name} is assumed to {needs} where it is only measured: {'; '.join(places)}{later}."
        )
    if statement.kind != "horizon":
        lines.append("The method runs for ever, and all of this holds at every step.")
    elif most_steps > statement.horizon:
        lines.append("One further step is run after the N steps, and all of this holds for it too.")
    return ["Readings and assumptions.", *(f"  {line}" for line in lines)] if lines else []


def conclusion_in_words(statement: Statement) -> list[str]:
    kind, x = statement.kind, statement.iterate or "y"
    measure, initial = statement.named(statement.measure), statement.named(statement.initial)
    iterate = (
        f"the state {x} after k steps"
        if statement.iterate
        else "the point of the first call of step k, from k = 0"
    )
    lines = [f"The iterate {x}_k is {iterate}."]
    has_temporary = measure is None and statement.names_temporary(statement.measure)
    if measure is not None:
        other = f"{x}_(k+1)" if kind == "rate" else f"{x}_(k-1)"
        lines.append(f"The measure M_k is {MEASURES[measure].format(f'{x}_k', other)}.")
    else:
        step = "k - 1" if has_temporary and kind != "rate" else "k"
        lines.append(f"The measure M_k is {statement.measure.text},")
        lines.append(
            f"  with the states after k steps, and other names as in step {step} (the first is 0)."
        )
    first = f"{x}_0" if statement.iterate or initial == "residual" else "x0"
    if kind != "noise_floor" and initial is None:
        lines.append(f"The initial quantity I is {statement.initial.text},")
        lines.append("  with the states at the start, and other names as in the first step.")
    elif kind != "noise_floor" and initial in MEASURES:
        lines.append(f"The initial quantity I is {MEASURES[initial].format(first, f'{x}_1')}.")
    numbers = {key: shown(value, is_bound=True) for key, value in statement.numbers.items()}
    given = "From any such start" if initial == "none" else "If I <= 1"
    if kind == "horizon":
        n, least = statement.horizon, 1 if has_temporary or measure == "residual" else 0
        aggregates = {
            "last": f"M_{n}",
            "mean": f"the mean of M_1 to M_{n}",
            "best": f"the least of M_{least} to M_{n}",
        }
        result = [f"{given}, then {aggregates[statement.aggregate]} <= {numbers['bound']}."]
    elif kind == "sublinear":
        result = [f"{given}, then M_1 + ... + M_n <= {numbers['bound']} for every n."]
    elif kind == "noise_floor":
        result = [f"As n grows, lim sup (M_1 + ... + M_n)/n <= {numbers['bound']}."]
    else:
        steps = "k >= 0" if statement.period == 1 else f"multiple k of {statement.period}"
        result = [f"With rho = {numbers['rho']} and c = {numbers['constant']}, for every {steps}:"]
        result.append("M_k <= c^2 * rho^(2k) * I.")
        if measure == initial == "distance":
            run = Run(statement, 0, from_start=True, normals={})
            first = "x0" if statement.iterate and run.iterate(0) == run.x0() else first
            mean = ", in root mean square" if statement.words & {"noise", "noisy_grad"} else ""
            result.append(f"That is, ||{x}_k - x*|| <= c * rho^k * ||{first} - x*||{mean}.")
    return ["Measure.", *(f"  {s}" for s in lines), "Conclusion.", *(f"  {s}" for s in result)]


def theorem(statement: Statement, most_steps: int) -> str:
    lines = [f"THEOREM ({statement.kind}), checked in exact arithmetic."]
    lines += problem_in_words(statement) + method_in_words(statement)
    lines += assumptions_in_words(statement, most_steps) + conclusion_in_words(statement)
    if any("~" in line for line in lines):
        lines.append(
            "A number marked ~ is shown to 17 digits. Its exact value follows from the file."
        )
    return "\n".join(map(printable, lines))


# ---- The command ----


def read_document(text: str) -> dict[str, Any]:
    limit(len(text), MAX_FILE_SIZE, "the size of the file")

    def whole(digits: str) -> int:
        limit(len(digits), 18, "the digits of a JSON number")
        return int(digits)

    try:
        document = json.loads(
            text.removeprefix("\ufeff"), object_pairs_hook=unique, parse_int=whole
        )
    except json.JSONDecodeError as error:
        raise Rejected(f"the file is not JSON: {error}") from None
    version = typed(typed(document, dict).get("format_version"), int)
    newer = f"the file has format {version}, and this checker reads format {FORMAT_VERSION}"
    require(version == FORMAT_VERSION, f"{newer}. Use the checker that was saved with it")
    document = table(document, "format_version method parameters claim certificate", "rounded")
    kind = typed(typed(document["claim"], dict).get("kind"), str)
    require(kind != "true_rate", "a true_rate has its own checker. Use the one saved with the file")
    require(kind in CLAIMS, f"the kind of claim must be one of {', '.join(CLAIMS)}")
    return dict(document)


def check(text: str) -> str:
    """Return the theorem that the text of a proof file proves, or raise Rejected."""
    try:
        document = read_document(text)
        statement = Statement(document)
        certificate = Certificate(statement, document["certificate"])
        certificate.check()
        return theorem(statement, certificate.most_steps)
    except Rejected as error:
        raise type(error)(printable(str(error)[:1000])) from None
    except (RecursionError, MemoryError, OverflowError):
        raise TooLarge("the file is nested too deeply, or holds something too large") from None
    except ZeroDivisionError:
        raise Rejected("a number or a formula divides by zero") from None
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise Rejected(printable(f"the file is malformed: {error!r:.200}")) from None


def main(arguments: list[str]) -> int:
    try:
        require(len(arguments) == 1, "usage: python -I -S check.py proof.json")
        with open(arguments[0], "rb") as file:
            data = file.read(MAX_FILE_SIZE + 1)
        limit(len(data), MAX_FILE_SIZE, "the size of the file")
        report, status = check(data.decode(json.detect_encoding(data))), 0
    except (Rejected, OSError, UnicodeError) as error:
        report, status = printable(f"NOT PROVED: {error}"), 1
    encoding = sys.stdout.encoding or "ascii"
    print(report.encode(encoding, "backslashreplace").decode(encoding))
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
