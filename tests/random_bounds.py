"""Small random questions for `sweep.bound`, and problems of their classes that are off centre."""

from dataclasses import dataclass, replace

import numpy as np

WALL = 1e9  # the slope of an indicator outside its set
STRONG = {"class": "smooth_strongly_convex", "m": 0.25, "L": 1}
CONVEX, WAVY = {"class": "smooth_convex", "L": 1}, {"class": "smooth", "L": 0.5}
LONE = [STRONG, STRONG, CONVEX, CONVEX, WAVY, {"class": "polyak_lojasiewicz", "m": 0.25, "L": 1}]
PENALTIES = [
    {"class": "convex"},
    {"class": "indicator"},
    {"class": "strongly_convex", "m": 0.5},
    {"class": "weakly_convex", "mu": 0.125},
]


@dataclass(frozen=True)
class Question:
    config: dict  # its tables `algorithm` and `functions`
    options: dict
    point: dict


class Draw:
    """Each attribute is a part of one question."""

    def __init__(self, seed, analysis):
        self.rng, self.analysis = np.random.default_rng([seed, 22]), analysis
        self.kind = self.pick("lone", "lone", "sum", "prox", "splitting", "rough", "inexact")
        if self.kind == "rough" and analysis == "sublinear":
            self.kind = "splitting"
        self.functions = self._functions()
        self.point, self.lines, self.constraints = {}, [], []
        self.main = self.pick("x", "x", "w")
        self.updates = self._splitting() if self.kind == "splitting" else self._descent()
        if self.chance(0.3):
            self.point["a"] = self._scheduled(self.pick(0.25, 0.5, 1))
            self.mean = "x" if self.main == "w" else "mean"
            self.updates[self.mean] = f"(1 - a)*{self.mean} + a*new"

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, probability):
        return self.rng.random() < probability

    def question(self):
        steps = [*self.lines, f"{', '.join(self.updates)} = {', '.join(self.updates.values())}"]
        table = {"states": list(self.updates), "steps": steps}
        if self.constraints:
            table["constraints"] = self.constraints
        if self.chance(0.5 if self.kind == "splitting" else 0.15):
            table["iterate"] = self.pick(*self.updates)
        options = {"analysis": self.analysis, "measure": self._measure()}
        if self.analysis != "noise_floor":
            options["start"] = self._start()
            options["initial"] = self._initial(options["start"])
        if self.analysis == "horizon":
            options["aggregate"] = self.pick("last", "last", "best", "mean")
            self.point["N"] = self.pick(1, 2, 3)
        else:
            options["history"] = self.pick(0, 0, 1)
        return Question({"algorithm": table, "functions": self.functions}, options, self.point)

    def _functions(self):
        if self.kind == "rough":
            return {"f": {"class": "lipschitz_convex", "M": 1}}
        if self.kind == "sum":
            steep = {"class": "smooth_strongly_convex", "m": 0.75, "L": 1}
            return {
                "f": self.pick(WAVY, WAVY, CONVEX) if self.analysis == "horizon" else CONVEX,
                "r": steep | self.pick({}, {"sigma": 0}, {"sigma": 0}, {"sigma": 1}),
            }
        if self.kind in ("prox", "splitting"):
            return {
                "f": self.pick(STRONG, STRONG, CONVEX),
                "r": self.pick(*PENALTIES[:2] * 2, *PENALTIES),
            }
        if self.kind == "inexact" and self.chance(0.3):
            return {"f": STRONG, "r": PENALTIES[0]}
        return {"f": self.pick(*LONE)}

    def _scheduled(self, size):
        if self.analysis != "horizon" or self.chance(0.5):
            return size
        return self.pick(
            f"{size}/(k + 1)", f"{size}/sqrt(n + 1)", f"{size}*(k + 1)/(N + 1)", [size, size / 2]
        )

    def _force(self):
        is_noisy = self.chance({"noise_floor": 0.8, "horizon": 0.15}.get(self.analysis, 0))
        force = " + noise()/4" if is_noisy else ""
        if self.kind == "inexact" or (self.analysis == "noise_floor" and not is_noisy):
            self.lines.append("e = disturbance()")
            is_relative = self.kind == "inexact" and (is_noisy or self.analysis != "noise_floor")
            self.constraints.append(f"square(e) <= {'square(g)' if is_relative else 1}/32")
            force += " + e"
        return force

    def _descent(self):
        w, has_momentum = self.main, self.chance(0.4)
        by_velocity = self.chance(0.5)
        push = f" + b*{'p' if by_velocity else f'({w} - p)'}" if has_momentum else ""
        self.point["h"] = self._scheduled(self.pick(0.25, 0.5, 0.75, 1))
        oracle = "subgrad" if self.kind == "rough" else "grad"
        self.lines += [f"y = {w}{self.pick('', push)}", f"g = {oracle}(f, y)"]
        if self.kind == "lone" and self.analysis == "horizon" and self.chance(0.15):
            self.lines[-1], force = "g = noisy_grad(f, y, 0.25)", "g"
        else:
            force = "g" + (" + grad(r, y)" if self.kind == "sum" else "") + self._force()
        ahead = f"{w}{push} - h*({force})"
        is_proximal = "r" in self.functions and self.kind != "sum"
        self.lines.append(f"new = prox(r, h, {ahead})" if is_proximal else f"new = {ahead}")
        if not has_momentum:
            return {w: "new"}
        self.point["b"] = self.pick(0.125, 0.25, 0.375)
        return {w: "new", "p": f"new - {w}" if by_velocity else w}

    def _splitting(self):
        z = self.main
        self.point["h"] = self.pick(0.5, 1, 2)
        self.lines += [f"y = prox(f, h, {z})", f"g = ({z} - y)/h", f"new = prox(r, h, 2*y - {z})"]
        return {z: f"{z} + new - y{self._force()}"}

    def _measure(self):
        if self.chance(0.5):
            return self.pick("distance", "distance", "function_gap", "gradient_norm", "residual")
        state = self.pick(*self.updates)
        of_f = "square(g)" if self.kind == "rough" else f"square(grad(f, {self.main}))"
        return self.pick(
            f"square({state})",
            f"square({state})",
            "square(new)",
            "f(new)",
            "f(y)",
            f"f({self.main})",
            f"square({self.main} - y)",
            "inner(g, y)",
            f"square({self.main} - prox(r, 1, {self.main}))" if self.kind == "prox" else of_f,
            of_f,
        )

    def _start(self):
        w, others = self.main, [name for name in self.updates if name != self.main]
        entries = {}
        if self.chance(0.35):
            moved = "x0 - grad(f, x0)/2" if self.kind != "rough" else "x0"
            entries[w] = self.pick(moved, moved, "x0", "free")
        for name in (name for name in others if self.chance(0.7 if entries else 0.5)):
            is_velocity = self.updates[name] == f"new - {w}"
            entries[name] = (
                self.pick(0, "free", f"{w} - x0")
                if is_velocity
                else self.pick(w, w, 0, "x0", "free")
            )
        return dict(list(entries.items())[:: self.pick(1, 1, 1, -1)])

    def _initial(self, start):
        if free := [f"square({name})" for name, entry in start.items() if entry == "free"]:
            return " + ".join(["square(x0)", *free])
        if self.chance(0.4):
            return self.pick("distance", "distance", "function_gap", "gradient_norm", "residual")
        written = [
            "square(x0)",
            "square(x0)",
            f"square({self.main})",
            f"f({self.main})",
            "square(y)",
        ]
        return self.pick(
            *written, "square(g)" if self.kind == "rough" else f"square(grad(f, {self.main}))"
        )


@dataclass(frozen=True)
class Bent:
    """A function of one variable that is 0 and least at 0. Each field has one row for each run.

    On either side it is a parabola, a kink, Huber's function and a wave, added up.
    """

    m: np.ndarray
    kinks: np.ndarray  # left and right, as the next
    curvatures: np.ndarray
    cap: np.ndarray  # of the slope that those curvatures give
    wave: np.ndarray  # its curvature at 0

    def value(self, d):
        kink, curvature = self._sides(d)
        reach = np.minimum(abs(d), self.cap / np.maximum(abs(curvature), 1e-300))
        huber = curvature * reach * (abs(d) - reach / 2)
        rounded = np.where(abs(d) < 1e-11, 0, abs(d))
        return self.m * d * d / 2 + kink * rounded + huber + self.wave * (1 - np.cos(d))

    def gradients(self, d):
        """The least and the greatest."""
        kink, curvature = self._sides(d)
        smooth = self.m * d + np.clip(curvature * d, -self.cap, self.cap) + self.wave * np.sin(d)
        at_kink = abs(d) < 1e-11
        ends = -self.kinks[0], self.kinks[1]
        return [smooth + np.where(at_kink, end, np.sign(d) * kink) for end in ends]

    def prox(self, t, z):
        assert not self.wave.any()
        kink, curvature = self._sides(z)
        left = np.maximum(abs(z) - t * kink, 0)
        inside, outside = (
            left / (1 + t * (self.m + curvature)),
            (left - t * self.cap) / (1 + t * self.m),
        )
        return np.sign(z) * np.maximum(inside, outside)

    def _sides(self, d):
        return (np.where(d < 0, *each) for each in (self.kinks, self.curvatures))


@dataclass(frozen=True)
class Moved:
    """A function about 0, shifted to `centre`, tilted and raised."""

    about_zero: object
    centre: np.ndarray
    tilt: np.ndarray
    level: float

    def value(self, y):
        d = y - self.centre
        return self.level + (self.tilt * d).sum(-1, keepdims=True) + self.about_zero.value(d)

    def gradients(self, y):
        return [self.tilt + each for each in self.about_zero.gradients(y - self.centre)]

    def grad(self, y):
        return np.clip(self.tilt, *self.gradients(y))

    subgrad = grad

    def prox(self, t, z):
        return self.centre + self.about_zero.prox(t, z - self.centre - t * self.tilt)


def problems(functions, rng, runs):
    """For each run, members of these classes whose sum is least at one point."""

    def some(*choices, sides=()):
        return rng.choice(np.array(choices, dtype=float), (*sides, runs, 1))

    centre = some(0, 3, -50)
    room = min(each.get("sigma", 30) for each in functions.values()) if len(functions) > 1 else 0
    tilt = some(0, 0.03, -0.1, 1, -1) * room
    convexity = sum(each.get("m", 0) for each in functions.values())
    found = {}
    for (name, kind), slope in zip(functions.items(), (tilt, -tilt), strict=False):
        m, L, zero = kind.get("m", 0), kind.get("L", 0), some(0)
        bent = Bent(
            zero + m,
            some(0, sides=[2]),
            some(0, 1, 1, 0.5, sides=[2]) * (L - m),
            zero + np.inf,
            zero,
        )
        huber = np.where(some(0, 1), np.inf, 10 ** rng.uniform(-1.2, 0, (runs, 1)))
        match kind["class"]:
            case "smooth":
                wave = some(0, L, -L if convexity >= L else L)
                bent = replace(bent, curvatures=bent.curvatures * (wave == 0), wave=wave)
            case "lipschitz_convex":
                bent = replace(bent, kinks=some(1, 1, 0.5, 0.25, sides=[2]) * kind["M"])
            case "indicator":  # its slope at the centre points out of the set
                inside = np.array([slope, -slope]).clip(0)
                is_wall = np.array([slope < 0, slope > 0]) | (some(0, 0, 1, sides=[2]) > 0)
                bent = replace(bent, kinks=np.where(is_wall, WALL, inside))
            case "weakly_convex":
                bent = replace(
                    bent, curvatures=some(0, 1, -1, sides=[2]) * min(kind["mu"], convexity)
                )
            case "convex" | "strongly_convex":
                bent = replace(
                    bent, kinks=some(0, 0, 0.2, 5, sides=[2]), curvatures=some(0, 0, 1, sides=[2])
                )
            case _:
                bent = replace(bent, cap=huber)
        found[name] = Moved(bent, centre, slope, 7.0)
    return found
