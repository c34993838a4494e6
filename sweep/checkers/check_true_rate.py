"""Check both ends of a method's true rate, and print the theorem that they prove.

    python -I -S check.py proof.json

Write the gradient at y as m y + (L - m) w, with the minimiser taken off y, and let v = y - w. The
function is in the class exactly when w is a subgradient at v of a convex function that is least at
0. The method is a linear system, in which v answers w by -p_L(z)/p_m(z). A multiplier bounds the
rate from above, and a quadratic or some spirals bound it from below. The pages "The true rate" and
"The format of a proof" of ratesweep's manual give the theorem and define the file. Its text is
parsed, and is never executed.
"""

from __future__ import annotations

import ast
import json
import math
import re
import sys
import unicodedata
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction
from operator import mul
from typing import Any, TypeVar

FORMAT_VERSION = 1
MAX_FILE_SIZE = 300_000
MAX_FORMULA_LENGTH = 10_000
MAX_BITS = 8_192  # of a numerator or a denominator
MAX_STATES = 12
MAX_TERMS = 256  # lags of a multiplier, or spirals of a witness
MAX_LAG = 2**16
MAX_WITNESS_LAG = 2**21
MAX_HALVINGS = 128  # of an arc
MAX_ARC_WORK = 200_000_000  # the arcs, times the cosines that are summed on each

# Fixed point: a number is an integer, in units of 1/ONE. Each product loses under two units, and
# the numbers that are multiplied have a size of about 1 at most. Within the limits above, no result
# is off by 2^48 units, so SLACK covers every error.
PRECISION = 256
ONE = 1 << PRECISION
SLACK = 1 << 64
TAYLOR_TERMS = 12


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


def simplified(value: Fraction) -> Fraction:
    simple = value.limit_denominator(10**6)
    return simple if abs(simple - value) <= abs(value) / 10**15 else value


def spelling(name: Any) -> str:
    name = unicodedata.normalize("NFKC", typed(name, str))
    require(re.fullmatch(NAME, name), f"{name!r:.60} is no name")
    return str(name)


def folded(name: Any) -> str:
    return spelling(name).lower().translate(GREEK)


class Line:
    """A formula or an assignment. In its tree, each name starts with `_`."""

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


def by_name(entries: Any) -> dict[str, Any]:
    return unique([(folded(name), entry) for name, entry in typed(entries, dict).items()])


def power(base: Fraction, exponent: int) -> Fraction:
    limit(bits(base) * abs(exponent), MAX_BITS, "the size of a power")
    return base**exponent


# ---- The method ----

ROUNDED = {word: getattr(math, word) for word in ("sqrt", "exp", "log", "log10", "sin", "cos")}
ROUNDED |= {"abs": abs, "min": min, "max": max, "pi": lambda: math.pi}
ROUNDED["pow"] = lambda a, b: power(a, int(b)) if b.denominator == 1 else math.pow(a, b)
# A vector has a coefficient for each state less its resting value, then for w, then for x*.
Vector = list[Fraction]
Value = Fraction | Vector
W, MINIMISER = -2, -1


def as_scalar(value: Value) -> Fraction:
    if not isinstance(value, Fraction):
        raise Rejected("expected a scalar")
    return value


def scaled(value: Value, factor: Fraction | int) -> Value:
    return value * factor if isinstance(value, Fraction) else [c * factor for c in value]


class Method:
    """One step of the method, as a linear map of the states and w."""

    def __init__(self, document: dict[str, Any]) -> None:
        self.readings: dict[str, None] = {}
        self.variables: dict[str, Value] = {}
        self.point: Vector = []
        method = table(document["method"], "algorithm functions")
        ignored = "name measure initial aggregate start"
        algorithm = table(method["algorithm"], "states steps", f"iterate constraints {ignored}")
        require(algorithm.get("constraints", []) == [], "the method cannot have constraints")
        self.states = list(unique([(folded(s), s) for s in typed(algorithm["states"], list)]))
        limit(len(self.states), MAX_STATES, "the number of states")
        self.steps = [Line(text) for text in typed(algorithm["steps"], list)]
        self.iterate = folded(algorithm["iterate"]) if "iterate" in algorithm else None
        self.rounded = numbers({"rounded": []} | document, "rounded")
        self.read_constants(typed(document["parameters"], dict), typed(method["functions"], dict))
        self.read_rest(by_name(document["claim"]["rest"]))
        for i, state in enumerate(self.states):
            self.variables[state] = [Fraction(i == j) for j in range(len(self.states) + 1)] + [
                self.rest[state]
            ]
        for line in self.steps:
            self.execute(line)
        require(self.point, "the method makes no call")
        self.keep([folded(state) for state in typed(document["claim"]["states"], list)])

    def read_constants(self, parameters: dict[str, Any], functions: dict[str, Any]) -> None:
        self.parameters = {spelling(name): number(text) for name, text in parameters.items()}
        self.known = known = {"l": Fraction(1)} | by_name(self.parameters)
        if "kappa" in known and "m" not in known:
            known["m"] = 1 / known["kappa"]
        elif known.get("m"):
            known.setdefault("kappa", known["l"] / known["m"])
        require(len(functions) == 1, "the method must have one function")
        ((name, entry),) = functions.items()
        self.function, entry = spelling(name), table(entry, "class m L", "sigma")
        is_covered = entry["class"] in ("smooth_strongly_convex", ["smooth_strongly_convex"])
        require(is_covered, "the class must be smooth_strongly_convex")
        self.m, self.L = self.scalar(entry["m"]), self.scalar(entry["L"])
        require(0 < self.m <= self.L, "the class needs 0 < m <= L")
        known |= {"m": self.m, "l": self.L, "kappa": self.L / self.m}

    def read_rest(self, given: dict[str, Any]) -> None:
        require(set(given) == set(self.states), "claim.rest must list exactly the states")
        # The gradient of a lone function is zero at x*, so its coefficient does not matter.
        terms = {state: table(given[state], "", f"x* {self.function}") for state in self.states}
        self.rest = {state: self.scalar(terms[state].get("x*", "0")) for state in self.states}

    def keep(self, covered: list[str]) -> None:
        """Cut the system down to the covered states, in deviations from rest."""
        is_subset = set(covered) <= set(self.states) and len(set(covered)) == len(covered)
        require(covered and is_subset, "claim.states must list states, each once")
        self.covered, columns = covered, [*map(self.states.index, covered), W]
        others = [i for i, state in enumerate(self.states) if state not in covered]
        updates = [self.as_vector(self.variables[state]) for state in covered]
        reads_others = any(row[i] for row in [*updates, self.point] for i in others)
        require(not reads_others, "the call or an update reads a state that is not covered")
        for state, row in zip(covered, updates, strict=True):
            require(row[MINIMISER] == self.rest[state], f"{state} does not rest as claim.rest says")
        self.update = [[row[i] for i in columns] for row in updates]
        self.y = [self.point[i] for i in columns]
        self.v = [*self.y[:-1], self.y[-1] - 1]
        self.x = self.y
        if self.iterate is not None:
            require(self.iterate in covered, "the iterate must be one of claim.states")
            require(self.rest[self.iterate] == 1, "the iterate must rest at the minimiser")
            self.x = [Fraction(state == self.iterate) for state in [*covered, None]]

    def as_vector(self, value: Value) -> Vector:
        require(isinstance(value, list) or value == 0, "expected a vector")
        return value if isinstance(value, list) else [value] * (len(self.states) + 2)

    def scalar(self, text: Any) -> Fraction:
        tree = Line(text).tree
        if not isinstance(tree, ast.Expr):
            raise Rejected(f"{text!r:.60} is no formula")
        return as_scalar(self.evaluate(tree.value))

    def execute(self, line: Line) -> None:
        match line.tree:
            case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Tuple(elts=formulas)):
                require(len(targets) == len(formulas), f"the sides of `{line.text}` do not match")
                names = [folded(name_of(target)) for target in targets]
                self.variables |= unique([*zip(names, map(self.evaluate, formulas), strict=True)])
            case ast.Assign(targets=[target], value=formula):
                self.variables[folded(name_of(target))] = self.evaluate(formula)
            case ast.AugAssign(target=target, op=operator, value=formula):
                value = self.evaluate(ast.BinOp(target, operator, formula))
                self.variables[folded(name_of(target))] = value
            case _:
                raise Rejected(f"`{line.text}` is not an assignment that is allowed")

    def evaluate(self, node: ast.expr) -> Value:
        result: Value
        match node:
            case ast.Constant(value=digits):
                result = simplified(number(digits))
            case ast.Name():
                name, values = folded(name_of(node)), self.known | self.variables
                require(name in values or name == "pi", f"{name} has no value here")
                result = values[name] if name in values else self.rounded_value("pi", [])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                result = scaled(self.evaluate(operand), -1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                result = self.raised(as_scalar(self.evaluate(left)), right)
            case ast.BinOp(left=left, op=operator, right=right):
                result = self.arithmetic(operator, self.evaluate(left), self.evaluate(right))
            case ast.Call(func=func, args=args, keywords=[]) if folded(name_of(func)) in ROUNDED:
                arguments = [as_scalar(self.evaluate(argument)) for argument in args]
                result = self.rounded_value(folded(name_of(func)), arguments)
            case ast.Call(func=func, args=[function, *args], keywords=[]):
                require(folded(name_of(function)) == folded(self.function), "unknown function")
                result = self.call(folded(name_of(func)), [self.evaluate(a) for a in args])
            case _:
                raise Rejected(f"this {type(node).__name__} is not allowed in a formula")
        entries = result if isinstance(result, list) else [result]
        limit(max(map(bits, entries)), MAX_BITS, "the size of a number")
        return result

    def arithmetic(self, operator: ast.operator, a: Value, b: Value) -> Value:
        match operator:
            case ast.Sub():
                return self.arithmetic(ast.Add(), a, scaled(b, -1))
            case ast.Add() if isinstance(a, Fraction) and isinstance(b, Fraction):
                return a + b
            case ast.Add():
                return [p + q for p, q in zip(self.as_vector(a), self.as_vector(b), strict=True)]
            case ast.Mult():
                return scaled(b, a) if isinstance(a, Fraction) else scaled(a, as_scalar(b))
            case ast.Div():
                return scaled(a, 1 / as_scalar(b))
        raise Rejected("this operator is not allowed")

    def raised(self, base: Fraction, right: ast.expr) -> Fraction:
        exponent = as_scalar(self.evaluate(right))
        unsigned = right.operand if isinstance(right, ast.UnaryOp) else right
        if isinstance(unsigned, ast.Constant) and exponent.denominator == 1:
            return power(base, exponent.numerator)
        if abs(exponent) == Fraction(1, 2):
            return power(self.rounded_value("sqrt", [base]), exponent.numerator)
        return self.rounded_value("pow", [base, exponent])

    def rounded_value(self, word: str, arguments: list[Fraction]) -> Fraction:
        """Any rational number is sound here, since the theorem says which was taken."""
        result = ROUNDED[word](*arguments)
        near = simplified(Fraction(result)) if isinstance(result, float) else Fraction(result)
        close = [entry for entry in self.rounded if abs(entry - near) <= abs(near) / 10**12]
        value = min(close, key=lambda entry: abs(entry - Fraction(result)), default=near)
        call = f"{word}({', '.join(map(shown, arguments))})"
        self.readings[f"{call} stands for the rational number {shown(value)}"] = None
        return value

    def call(self, word: str, arguments: list[Value]) -> Vector:
        """A gradient or a prox. Both solve y + t g = z, where a gradient has t = 0."""
        is_prox = word in ("prox", "resolvent")
        require(is_prox or word in ("grad", "subgrad"), f"{word} cannot be called here")
        require(len(arguments) == (2 if is_prox else 1), f"{word} has the wrong arguments")
        t = as_scalar(arguments[0]) if is_prox else Fraction(0)
        require(t > 0 or not is_prox, "the step of a prox is not positive")
        *z, minimiser = self.as_vector(arguments[-1])
        require(minimiser == 1, "at rest, the call is not at the minimiser")
        z[-1] -= t * (self.L - self.m)
        y = [c / (1 + t * self.m) for c in z] + [minimiser]
        require(self.point in ([], y), "the method must make one call a step")
        self.point = y
        gradient = [self.m * c for c in y[:MINIMISER]] + [Fraction(0)]
        gradient[W] += self.L - self.m
        return y if is_prox else gradient


# ---- Polynomials ----

# From the highest power of z down. All have as many coefficients as p_m.
Polynomial = list[Fraction]


def product(u: Iterable[Fraction], v: Iterable[Fraction]) -> Fraction:
    return Fraction(sum(map(mul, u, v)))


def characteristic_polynomial(method: Method) -> Polynomial:
    """p_m(z) = det(z - A), for the step A at w = 0, by the rule of Faddeev and LeVerrier."""
    order = len(method.update)
    coefficients, matrix = [Fraction(1)], [[Fraction(0)] * order for _ in range(order)]
    for k in range(1, order + 1):
        for i in range(order):
            matrix[i][i] += coefficients[-1]
        columns = list(zip(*matrix, strict=True))
        matrix = [[product(row[:order], column) for column in columns] for row in method.update]
        coefficients.append(-sum(matrix[i][i] for i in range(order)) / Fraction(k))
        limit(bits(coefficients[-1]), 4 * MAX_BITS, "the size of a coefficient")
    return coefficients


def numerator(method: Method, p_m: Polynomial, output: Vector, from_rest: bool) -> Polynomial:
    """p_m(z) times the sum of output_k z^-k, from rest at distance 1, or else after one unit of w.

    By Cayley and Hamilton this is a polynomial, so the first few steps decide it.
    """
    states = [method.rest[state] if from_rest else Fraction(0) for state in method.covered]
    outputs = []
    for k in range(len(p_m)):
        inputs = [*states, Fraction(k == 0 and not from_rest)]
        limit(max(map(bits, inputs)), 4 * MAX_BITS, "the size of a coefficient")
        outputs.append(product(output, inputs))
        states = [product(row, inputs) for row in method.update]
    return [product(p_m, outputs[k::-1]) for k in range(len(p_m))]


def at_radius(polynomial: Polynomial, r: Fraction) -> Polynomial:
    return [c * r ** (len(polynomial) - 1 - i) for i, c in enumerate(polynomial)]


def mean_square(top: Polynomial, bottom: Polynomial) -> Fraction | None:
    """The mean of |top/bottom|^2 on the unit circle, or None unless all poles are inside it.

    Each round lowers the degree by one, as in the test of Schur and Cohn. Åström's rule adds up
    the mean on the way. `bottom` must lead with a positive coefficient.
    """
    total, leading = Fraction(0), bottom[0]
    while bottom:
        if bottom[0] <= 0:
            return None
        limit(max(map(bits, top + bottom)), 64 * MAX_BITS, "the size of a coefficient")
        total += top[-1] ** 2 / bottom[0]
        mirror = [c / bottom[0] for c in reversed(bottom)]
        top = [c - top[-1] * d for c, d in zip(top[:-1], mirror, strict=False)]
        bottom = [c - bottom[-1] * d for c, d in zip(bottom[:-1], mirror, strict=False)]
    return total / leading


def conjugate_product(a: Polynomial, b: Polynomial) -> dict[int, Fraction]:
    """The coefficient of each e^(i n theta) in conj(a) b, on the unit circle."""
    terms = dict.fromkeys(range(1 - len(a), len(a)), Fraction(0))
    for i, left in enumerate(a):
        for j, right in enumerate(b):
            terms[i - j] += left * right
    return terms


# ---- Fixed point ----

Complex = tuple[int, int]


def fixed(value: Fraction) -> int:
    return (value.numerator << PRECISION) // value.denominator


def times(a: Complex, b: Complex) -> Complex:
    return (a[0] * b[0] - a[1] * b[1]) >> PRECISION, (a[0] * b[1] + a[1] * b[0]) >> PRECISION


def complex_power(base: Complex, exponent: int) -> Complex:
    result = (ONE, 0)
    for digit in f"{exponent:b}":
        result = times(result, result)
        result = times(result, base) if digit == "1" else result
    return result


def rotation(angle: Fraction) -> Complex:
    """e^(i angle) for an angle below 2, where 80 terms of the series leave less than one unit."""
    real, imaginary, term = 0, 0, (ONE, 0)
    for k in range(1, 81):
        real, imaginary = real + term[0], imaginary + term[1]
        term = times(term, (0, fixed(angle / k)))
    return real, imaginary


def dot(u: Iterable[int], v: Iterable[int]) -> int:
    return int(sum(map(mul, u, v)))


# ---- The upper end ----


def power_above(base: Fraction, exponent: int) -> Fraction:
    """base^exponent for a positive base, rounded up once it is too long to keep."""
    base, result = base if exponent > 0 else 1 / base, Fraction(1)
    for digit in f"{abs(exponent):b}":
        result *= result * base if digit == "1" else result
        limit(math.ceil(result).bit_length(), MAX_BITS, "the size of a power")
        if bits(result) > MAX_BITS:
            result = Fraction(math.ceil(result * 2**MAX_BITS), 2**MAX_BITS)
    return result


class Arcs:
    """For a sum of c_n cos(n theta), what all the arcs of one half-width have in common."""

    def __init__(self, terms: dict[int, int], half_width: Fraction) -> None:
        turn = rotation(half_width)
        self.turns = [complex_power(turn, n) for n in terms]
        # Row j has c_n (n half_width)^j / j!. The last row bounds what Taylor's theorem leaves.
        rows = [[c if n * half_width <= 4 else 0 for n, c in terms.items()]]
        top, bottom = half_width.as_integer_ratio()
        for j in range(1, TAYLOR_TERMS + 1):
            rows.append([c * n * top // (j * bottom) for n, c in zip(terms, rows[-1], strict=True)])
        too_fast = sum(abs(c) for n, c in terms.items() if n * half_width > 4)
        self.error = sum(map(abs, rows.pop())) + too_fast + SLACK
        self.rows = rows

    def is_positive(self, cosines: list[int], sines: list[int]) -> bool:
        least = dot(self.rows[0], cosines) - self.error * ONE
        for j in range(1, TAYLOR_TERMS):
            if least <= 0:
                return False
            least -= abs(dot(self.rows[j], sines if j % 2 else cosines))
        return least > 0


def is_positive_everywhere(series: dict[int, Fraction]) -> bool:
    """Whether a sum of c_n cos(n theta) is positive, by halving an arc that covers 0 to pi."""
    size = max(map(abs, series.values())) * len(series)
    terms = {n: fixed(c / size) for n, c in series.items() if c}
    levels = [Arcs(terms, Fraction(8, 5))]
    pending = [(0, levels[0].turns)]  # each arc's level, and e^(i n theta) at its middle
    work = 0
    while pending:
        work += len(terms) + TAYLOR_TERMS
        limit(work, MAX_ARC_WORK, "the number of arcs")
        level, phases = pending.pop()
        cosines, sines = [phase[0] for phase in phases], [phase[1] for phase in phases]
        if levels[level].is_positive(cosines, sines):
            continue
        if dot(terms.values(), cosines) <= SLACK * ONE:
            return False
        limit(level + 1, MAX_HALVINGS, "the halvings of an arc")
        if level + 1 == len(levels):
            levels.append(Arcs(terms, Fraction(8, 5 << level + 1)))
        pairs = list(zip(phases, levels[level + 1].turns, strict=True))
        for sign in (1, -1):
            pending.append((level + 1, [times(p, (turn[0], sign * turn[1])) for p, turn in pairs]))
    return True


def numbers(certificate: dict[str, Any], key: str) -> list[Fraction]:
    require(key in certificate, f"the certificate has no {key}")
    limit(len(typed(certificate[key], list)), MAX_TERMS, f"the number of {key}")
    return [number(entry) for entry in certificate[key]]


def read_multiplier(certificate: dict[str, Any], rho: Fraction) -> dict[int, Fraction]:
    """The coefficient of each e^(i k theta) in M."""
    lags, weights = numbers(certificate, "lags"), numbers(certificate, "weights")
    require(len(lags) == len(weights), "each lag needs one weight")
    is_whole = all(lag.denominator == 1 for lag in lags) and len(set(lags)) == len(lags)
    require(is_whole and lags[:1] == [0], "the lags must be distinct whole numbers, from 0")
    limit(max(abs(int(lag)) for lag in lags), MAX_LAG, "a lag")
    require(min(weights) >= 0, "a weight of the multiplier is negative")
    others = {int(lag): h for lag, h in zip(lags[1:], weights[1:], strict=True) if h}
    for sign in (1, -1):
        total = Fraction(0)
        for lag, h in others.items():
            total += h * power_above(rho, sign * lag)
            limit(bits(total), 64 * MAX_BITS, "the size of a sum")
        require(total <= weights[0], "the weights of the lags outweigh h_0")
    return {0: weights[0]} | {lag: -h for lag, h in others.items()}


def check_upper_end(
    method: Method, p_m: Polynomial, p_L: Polynomial, document: dict[str, Any]
) -> None:
    claim, certificate = document["claim"], document["certificate"]
    rho, constant = number(claim.get("rho")), number(claim.get("constant"))
    require(rho > 0 and constant >= 0, "rho must be positive, and the constant not negative")
    margin = number(certificate.get("margin"))
    require(margin > 0, "the margin must be positive")
    bottom = at_radius(p_m, rho)

    def squared_norm(output: Vector, from_rest: bool) -> Fraction:
        top = at_radius(numerator(method, p_m, output, from_rest), rho)
        if (result := mean_square(top, bottom)) is None:
            raise Rejected("a root of p_m is not smaller than rho")
        return result

    free_x, free_v = squared_norm(method.x, True), squared_norm(method.v, True)
    multiplier = read_multiplier(certificate, rho)
    series: dict[int, Fraction] = {}
    for n, c in conjugate_product(bottom, at_radius(p_L, rho)).items():
        for lag, h in multiplier.items():
            series[abs(n + lag)] = series.get(abs(n + lag), Fraction(0)) + c * h
    for n, c in conjugate_product(bottom, bottom).items():
        series[abs(n)] -= margin * c
    holds = any(series.values()) and is_positive_everywhere(series)
    require(holds, "Re(FM) does not exceed margin * |p_m|^2 at every angle")
    gain = sum(map(abs, multiplier.values())) / margin
    forced = squared_norm(method.x, False) * gain**2 * free_v
    # This says that constant >= sqrt(free_x) + sqrt(forced), with no root taken.
    room = constant**2 - free_x - forced
    require(room >= 0 and room**2 >= 4 * free_x * forced, "the constant is too small")


# ---- The lower end ----


def check_quadratic(
    method: Method, p_m: Polynomial, p_L: Polynomial, r: Fraction, share: Fraction
) -> str:
    require(0 <= share <= 1, "the share must be from 0 to 1")
    p = at_radius([a + share * (b - a) for a, b in zip(p_m, p_L, strict=True)], r)
    is_slow = r == 0 or mean_square([Fraction(0)] * len(p), p) is None
    require(is_slow, "on the quadratic, the method is faster than rho_attained")
    slope = method.m + share * (method.L - method.m)
    return f"on the quadratic in 2 dimensions whose curvature is {shown(slope)}"


def value_on_circle(
    terms: dict[int, Fraction], turn: tuple[Fraction, Fraction]
) -> tuple[Fraction, Fraction]:
    """The sum of c_n turn^n, exactly, where turn^-n is the conjugate of turn^n."""
    real, imaginary, cosine, sine = terms[0], Fraction(0), Fraction(1), Fraction(0)
    for n in range(1, max(terms) + 1):
        cosine, sine = cosine * turn[0] - sine * turn[1], cosine * turn[1] + sine * turn[0]
        real += (terms[n] + terms[-n]) * cosine
        imaginary += (terms[n] - terms[-n]) * sine
    return real, imaginary


def check_spirals(
    p_m: Polynomial, p_L: Polynomial, r: Fraction, certificate: dict[str, Any]
) -> str:
    """Find a psi with g_k <= psi r^k + (g_0 - psi) r^-k at every lag k.

    Then g_0 > 0. A spiral whose states or points are at rest adds nothing positive to g_0, so some
    spiral moves both.
    """
    tangents, masses = numbers(certificate, "tangents"), numbers(certificate, "masses")
    require(masses and len(tangents) == len(masses), "each spiral needs a tangent and a mass")
    require(min(masses) > 0, "a mass is not positive")
    require(r not in (0, 1), "spirals cannot be checked at a rate of exactly 0 or 1")
    F = conjugate_product(at_radius(p_m, r), at_radius(p_L, r))
    turns = [((1 - t * t) / (1 + t * t), 2 * t / (1 + t * t)) for t in tangents]
    amplitudes = []
    for mass, turn in zip(masses, turns, strict=True):
        amplitudes.append([-mass * part for part in value_on_circle(F, turn)])
    size = 2 * len(masses) * max(abs(part) for parts in amplitudes for part in parts)
    require(size, "the spirals do not move")
    real, imaginary = ([fixed(parts[i] / size) for parts in amplitudes] for i in (0, 1))
    largest = sum(math.isqrt(a * a + b * b) for a, b in zip(real, imaginary, strict=True))
    # Above 1, the lags k and -k change places, and 1/r takes the place of r.
    ratio, sign = (fixed(r), 1) if r < 1 else (fixed(1 / r), -1)
    steps = [(fixed(cosine), sign * fixed(sine)) for cosine, sine in turns]
    phases, decay, g_0 = [(ONE, 0)] * len(steps), ONE, sum(real)
    low, high = SLACK, g_0 - SLACK  # every psi between these meets the lags so far
    for k in range(1, MAX_WITNESS_LAG):
        phases, decay = list(map(times, phases, steps)), decay * ratio >> PRECISION
        # No |g_k| exceeds `largest`, so such a psi meets this lag and all later ones.
        tail = (largest * decay >> PRECISION) + SLACK
        if max(low, tail) <= min(high, g_0 - tail):
            return f"on some function of the class in {2 * len(masses)} dimensions"
        even = dot(real, (phase[0] for phase in phases)) >> PRECISION
        odd = dot(imaginary, (phase[1] for phase in phases)) >> PRECISION
        squared = decay * decay >> PRECISION
        high = min(high, ((g_0 - SLACK) * ONE - (even - odd) * decay) // (ONE - squared))
        low = max(low, ((even + odd) * decay - g_0 * squared + SLACK * ONE) // (ONE - squared) + 1)
        require(low <= high, f"the spirals lie on no function of the class, by the lag {k}")
    raise TooLarge("the file is past the checker's limit on the lags of a witness")


# ---- The theorem in words ----


def shown(value: Fraction, rounding: str = ROUND_HALF_EVEN) -> str:
    if bits(value) <= 32:
        return str(value)
    context = Context(prec=17, rounding=rounding)
    digits = context.divide(Decimal(value.numerator), Decimal(value.denominator))
    if Fraction(digits) == value:
        return str(digits)
    marks = {ROUND_CEILING: "{} (rounded up)", ROUND_FLOOR: "{} (rounded down)"}
    return marks.get(rounding, "~{}").format(digits)


def printable(text: str) -> str:
    """One line, in which no character can pass for another."""
    return re.sub("[^ -~α-ξπ-ω]", lambda found: ascii(found[0])[1:-1], text)


def method_in_words(method: Method) -> list[str]:
    m, L = shown(method.m), shown(method.L)
    lines = [
        "THEOREM (true_rate), checked in exact arithmetic, with a bound on every rounding.",
        f"Problem. {method.function} is m-strongly convex and L-smooth, with m = {m} and L = {L}.",
        "  x* is its minimiser. In the steps, m and L are these, and kappa is L/m.",
        f"Method. The states are {', '.join(method.states)}. Each step is:",
    ]
    lines += [f"    {line.text}" for line in method.steps]
    for name, value in method.parameters.items():
        if folded(name) not in ("m", "l", "kappa"):
            lines.append(f"  The parameter {name} = {shown(value)}.")
    lines += [f"  In formulas, {reading}." for reading in method.readings]
    return lines + [
        f"  The state {s} rests at {multiple(method, s, 'x*')}." for s in method.covered
    ]


def multiple(method: Method, state: str, point: str) -> str:
    factor = method.rest[state]
    return "0" if factor == 0 else point if factor == 1 else f"({shown(factor)}) {point}"


def upper_end_in_words(method: Method, claim: dict[str, Any]) -> list[str]:
    rho, c = (shown(number(claim[key]), ROUND_CEILING) for key in ("rho", "constant"))
    start = ", ".join(f"{s} = {multiple(method, s, 'x0')}" for s in method.covered)
    x = method.iterate or "y"
    meaning = (
        f"the state {x} after k steps" if method.iterate else "the point of the call of step k"
    )
    return [
        "Upper end. Take any function of the class, in any dimension, and any point x0.",
        f"  Start from {start}, and let {x}_k be {meaning}.",
        f"  With rho = {rho} and c = {c}, for every k >= 0:",
        f"  ||{x}_k - x*|| <= c * rho^k * ||x0 - x*||.",
    ]


def lower_end_in_words(method: Method, r: Fraction, witness: str) -> list[str]:
    states = ", ".join(method.covered)
    return [
        f"Lower end. Let d_k be the distance of the states ({states}) from rest, after k steps.",
        f"  With rho_attained = {shown(r, ROUND_FLOOR)},",
        f"  {witness}, there is a start with d_0 > 0 and",
        "  d_k >= rho_attained^k * d_0 for every k >= 0.",
        "  That start sets each state freely, and need not be the rest of any x0.",
    ]


# ---- The command ----


def check_document(document: dict[str, Any]) -> list[str]:
    claim = table(document["claim"], "kind rest states", "rho constant rho_attained")
    certificate = table(document["certificate"], "", "lags weights margin share tangents masses")
    require("rho" in claim or "rho_attained" in claim, "the file claims neither end")
    method = Method(document)
    p_m = characteristic_polynomial(method)
    p_L = [-c for c in numerator(method, p_m, method.v, from_rest=False)]
    lines = method_in_words(method)
    if "rho" in claim or "constant" in claim:
        check_upper_end(method, p_m, p_L, document)
        lines += upper_end_in_words(method, claim)
    if "rho_attained" in claim:
        r = number(claim["rho_attained"])
        require(r >= 0, "rho_attained must not be negative")
        if "share" in certificate and not certificate.get("tangents"):
            witness = check_quadratic(method, p_m, p_L, r, number(certificate["share"]))
        else:
            witness = check_spirals(p_m, p_L, r, certificate)
        lines += lower_end_in_words(method, r, witness)
    if any("~" in line for line in lines):
        lines.append("A number marked ~ is shown to 17 digits. The file gives its exact value.")
    return lines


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
    require(kind == "true_rate", "this checker is for a true_rate. Use the one saved with the file")
    return dict(document)


def check(text: str) -> str:
    """Return the theorem that the text of a proof file proves, or raise Rejected."""
    try:
        return "\n".join(map(printable, check_document(read_document(text))))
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
