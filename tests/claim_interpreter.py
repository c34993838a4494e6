"""Measures runs of a method's text as a claim describes. It imports nothing of ours.

Text has its plain meaning, unless one of the claim's assumptions gives it another. A vector is an
array [signs of the noise, run, coordinate].
"""

import ast
import re
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from interpreter import Interpreter, parsed

NAMED = "distance", "function_gap", "gradient_norm", "residual"


class Parabola:
    def value(self, d):
        return (d * d).sum(-1, keepdims=True) / 2

    def gradients(self, d):
        return d, d

    def prox(self, t, z):
        return z / (1 + t)


@dataclass(frozen=True)
class Step:
    before: dict  # the parameters and the states
    after: dict  # with the temporaries too
    first_point: np.ndarray  # at which a function was called


class Machine(Interpreter):
    """Runs one step at a time, and keeps all its names."""

    def __init__(self, table, point, functions, n_is_N):
        super().__init__(table, {}, functions)
        self.point, self.n_is_N = point, n_is_N

    def parameters(self, k):
        known = {"k": k, "N": self.point.get("N"), "n": self.point["N"] if self.n_is_N else k}
        values = {n: v[k % len(v)] if isinstance(v, list) else v for n, v in self.point.items()}
        return {name: self.value(str(value), known) for name, value in values.items()}

    def take(self, k, states, noise=0, disturbance=0):
        self.numbers, self.sign, self.disturbance = self.parameters(k), noise, disturbance
        self._points = []
        after = self._run(states)
        return Step(self.numbers | states, after, self._points[0])

    def value(self, text, known):
        self._points = []
        return self._value(parsed(text).value, known)

    def _value(self, node, known):
        match node:
            case ast.Call(ast.Name("noise")):
                return self.sign
            case ast.Call(ast.Name("inner"), [a, b]):
                return (self._value(a, known) * self._value(b, known)).sum(-1, keepdims=True)
        return super()._value(node, known)

    def _answer(self, oracle, function, *values):
        answer = super()._answer(oracle, function, *values)
        self._points.append(answer if oracle == "prox" else values[0])
        return answer

    def at_rest(self, tilted):
        """The same machine on parabolas with this minimiser, and a step that moves nothing."""
        functions = {
            name: replace(each, about_zero=Parabola(), tilt=each.tilt * tilted)
            for name, each in self.functions.items()
        }
        twin, names = Machine(self.table, self.point, functions, self.n_is_N), self.table["states"]
        centre = next(iter(functions.values())).centre

        def moves(values):
            after = twin.take(0, {n: v + 0 * centre for n, v in zip(names, values, strict=True)})
            return np.array([after.after[n] - after.before[n] for n in names])

        base = moves(np.zeros(len(names)))
        slopes = np.array([(moves(e) - base).reshape(len(e), -1)[:, 0] for e in np.eye(len(names))])
        rest = np.linalg.solve(slopes.T, -base.reshape(len(names), -1)).reshape(base.shape)
        return twin, twin.take(0, dict(zip(names, rest, strict=True)))


class Reader:
    """Of one claim, on one set of problems."""

    def __init__(self, question, claim, functions):
        self.claim, self.assumed = claim, " ".join(claim["assumptions"])
        self.table, self.options = question.config["algorithm"], question.options
        self.functions, self.centre = functions, next(iter(functions.values())).centre
        self.machine = Machine(
            self.table, question.point, functions, "n is read as N" in self.assumed
        )
        self.level, self.tilted = self.machine.at_rest(False), self.machine.at_rest(True)

    def start(self, x0, free):
        """`free` has each state's distance from rest, should it be free."""
        states = {name: self._unsaid(name, x0) for name in self.table["states"]}
        for name, entry in self.options.get("start", {}).items():
            known = self.machine.parameters(0) | states | {"x0": x0}
            first = (
                self.rest(name) + free[name]
                if entry == "free"
                else self.machine.value(str(entry), known)
            )
            states[name] = first + 0 * x0
        return states

    def rest(self, state):
        return self.tilted[1].before[state]

    def _unsaid(self, state, x0):
        """As if x0 were the minimiser. Only an assumption lets it know the gradients there."""
        level = self.level[1].before[state]
        is_point = np.allclose(level, self.centre)
        is_known = f"{state} starts at" in self.assumed or state in self.options.get("start", {})
        return is_point * x0 + (self.rest(state) - level) * is_known

    def run(self, states, noises, disturbances):
        """A disturbance is a function of the step and of the largest size that it may have."""
        steps = []
        for k, noise in enumerate(noises):
            step = self.machine.take(k, states, noise)
            for line in self.table.get("constraints", ()):
                room = self._form(line.split("<=")[1].strip(), "a constraint", step.after | states)
                step = self.machine.take(k, states, noise, disturbances(k, np.sqrt(room)))
            steps.append(step)
            states = {name: step.after[name] for name in states}
        return steps

    def initial(self, steps, x0):
        """Its expectation, for each run."""
        text = self.options["initial"]
        if text not in NAMED:
            return _mean(self._form(text, "initial", steps[0].after | steps[0].before | {"x0": x0}))
        at_x0 = "initial is taken at x0" in self.assumed and text != "residual"
        return _mean(self._named(text, steps, int(text == "residual"), x0 if at_x0 else None))

    def measure(self, steps, k):
        """Its expectation after k steps, for each run."""
        text = self.options["measure"]
        if text in NAMED:
            return _mean(self._named(text, steps, k))
        return _mean(self._form(text, "the measure", steps[k - 1].after if k else steps[0].before))

    def _iterate(self, step):
        said = re.search(r"The iterate is (?:the state (\w+)|the point)", self.assumed)
        state = said[1] if said else "x" if "x" in self.table["states"] else self.table["states"][0]
        state = self.table.get("iterate", state)
        return step.before[state] if state else step.first_point

    def _named(self, name, steps, k, x=None):
        x, terms = self._iterate(steps[k]) if x is None else x, self.functions.values()
        if name == "function_gap":
            return sum(each.value(x) - each.level for each in terms)
        if name == "gradient_norm":  # the shortest subgradient
            vector = np.clip(0, *np.sum([each.gradients(x) for each in terms], axis=0))
        else:
            vector = x - (self.centre if name == "distance" else self._iterate(steps[k - 1]))
        return (vector**2).sum(-1, keepdims=True)

    def _form(self, text, where, known):
        def read(node):
            match node:
                case ast.Call(ast.Name("square" | "inner"), vectors):
                    a, b = (self._vector(ast.unparse(vectors[i]), where, known) for i in (0, -1))
                    return (a * b).sum(-1, keepdims=True)
                case ast.Call(ast.Name(name), [point]):
                    return self._height(name, self.machine.value(ast.unparse(point), known), where)
                case ast.BinOp(left, ast.Add(), right):
                    return read(left) + read(right)
                case ast.BinOp(left, ast.Div(), right):
                    return read(left) / read(right)
            return node.value

        return read(parsed(text).value)

    def _vector(self, text, where, known):
        level, tilted = (
            twin.value(text, step.after | {"x0": self.centre})
            for twin, step in (self.level, self.tilted)
        )
        said = re.findall(rf"in {where} stands for ([^.]*)\.", self.assumed)
        vectors = [each for each in said if not re.match(r"\w+\(x\) − ", each)]
        knows_point = any("x*" in each.replace("(x*)", "") for each in vectors)
        knows_gradient = any("(x*)" in each for each in vectors)
        return (
            self.machine.value(text, known)
            - level * knows_point
            - (tilted - level) * knows_gradient
        )

    def _height(self, name, y, where):
        function = self.functions[name]
        said = re.search(rf"{name}\(x\) in {where} stands for ([^.]*)\.", self.assumed)
        if not said:
            return function.value(y)
        tangent = (
            (function.tilt * (y - self.centre)).sum(-1, keepdims=True) if "⟨" in said[1] else 0
        )
        return function.value(y) - function.level - tangent


def every_sign(count):
    """Of a noise at each of these steps."""
    return np.array(list(product([-1, 1], repeat=count))).T[:, :, None, None]


def _mean(values):
    return (values.mean(axis=0) if values.ndim == 3 else values)[:, 0]
