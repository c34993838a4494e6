"""What proves that a measure after N steps is at most C·decay(N), for every N ≥ 1.

The coefficients of V are polynomials in a *clock*: the step k, or else the one recurrence of the
schedule. V has a constant term, and it is never positive:

    start      V ≤ 0 after the first few steps, where `initial` is at most 1
    decrease   V⁺ ≤ V, from one period to the next
    measure    V ≥ w·(measure − C·decay), for each step of a period and some w > 0
    early      measure ≤ C·decay, for each N that comes before all those

For the mean of the measure V also holds its sum so far, and for the best it holds that least value.
"""

import ast
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from sweep.analyses.derivations.labels import Label
from sweep.analyses.sums.deviations import has_constant
from sweep.facts.scheduled_runs import ScheduledRun, inputs_behind
from sweep.language.algebra.expressions import Constraint, Form, basis_value
from sweep.language.measures import Reading
from sweep.language.syntax.formulas import LAST, STEP, Formula
from sweep.language.syntax.schedules import Recurrence, Schedule
from sweep.language.tracing.system import System
from sweep.theorems.charts import between, ends_of, with_roots
from sweep.theorems.lyapunov import Lyapunov, Runs
from sweep.theorems.obligations import CONSTANT, UNITY, Obligation, Statement, Term, scaled
from sweep.theorems.ratios import ONE, ZERO, Ratio, T
from sweep.theorems.values import Clock, Coefficients, Definitions, NotCovered, Step, Values

OFFSET, OF_AGGREGATE = "V: 1", "V: aggregate"
BEST, SUM = "best", "sum"  # the names of those values

_SLACK = 0.15  # by which the clock may start early, so that a root is rational there


class DecayShape(NamedTuple):
    history: int
    first: int  # the steps before V counts
    lift: int = 0  # w is (clock + 1) to this power, over the decay


@dataclass(frozen=True, eq=False)
class DecaySetting:
    """A method in deviations from where it rests."""

    runs: Runs
    start: System
    initial: Reading | None
    aggregate: str
    first_step: int  # the fewest after which the measure counts
    definitions: Definitions
    recurrence: str | None
    is_falling: bool = False  # the recurrence, so that its inverse is the clock

    @property
    def period(self) -> int:
        return Schedule(self.definitions.schedule).period

    @cached_property
    def numbers(self) -> Values:
        """At the first steps."""
        return Values(self.definitions, None, is_closed=True)

    @property
    def has_constants(self) -> bool:
        """So that V may have to outgrow the decay."""
        system, form = self.runs.system, self.runs.measure.form
        return bool(
            system.additive_noises
            or any(map(has_constant, system.constraints))
            or any(kind.sample_bounds for kind in system.classes.values())
            or (form is not None and form.constant != 0)
        )

    @property
    def initial_needs_step(self) -> bool:
        if (initial := self.initial) is None or initial.name == "distance":
            return False
        return initial.name == "residual" or bool(
            inputs_behind(replace(initial, is_after_step=False), self.runs.system)
        )

    def clock_in(self, value: Ratio) -> Ratio:
        """From the value of k or of the recurrence, and the reverse."""
        return 1 / value if self.is_falling else value


@dataclass(frozen=True)
class DecayProof:
    shape: DecayShape
    lag: int  # the steps from V to the first measure that it bounds
    statement: Statement
    function: Lyapunov
    clock: Ratio
    least_gain: Ratio | None  # of the clock in a period, if that bounds N
    weights: dict[str, Ratio]  # w, by its obligation
    degree: int  # the least that V can have


def decay_proof(setting: DecaySetting, decay: Formula, shape: DecayShape) -> DecayProof:
    name, step = (setting.recurrence, 0) if setting.recurrence else (STEP, shape.first)

    def clock_at(values: Values, at: Step) -> Ratio:
        return setting.clock_in(values.named(name, at)) if setting.recurrence else values.count(at)

    first = clock_at(setting.numbers, Step(step))

    def stated(chart: Ratio) -> DecayProof:
        clock = Clock(name, step, setting.clock_in(chart))
        if not clock.value.is_finite(at_zero=True):
            raise NotCovered(f"the recurrence {name} comes too near to zero.")
        values = Values(setting.definitions, clock, is_closed=True)
        later = clock_at(values, Step(step + setting.period, is_general=True))
        if not (later.is_finite(at_zero=True) and (later - chart).is_nonnegative):
            raise NotCovered(f"the recurrence {name} must rise without end, or fall to zero.")
        return _Stating(setting, decay, shape, values, (first, chart, later)).proof()

    return with_roots(between(first.number, None), stated, _SLACK)


def counts_steps(decay: Formula) -> bool:
    """Whether it uses N other than in an index."""
    indices = (node.slice for node in ast.walk(decay.tree) if isinstance(node, ast.Subscript))
    inside = {node for index in indices for node in ast.walk(index)}
    return any(getattr(node, "id", None) == LAST for node in set(ast.walk(decay.tree)) - inside)


def recurrences_in(definitions: Definitions) -> list[str]:
    return [name for name, each in definitions.schedule.items() if isinstance(each, Recurrence)]


class _Stating:
    def __init__(
        self,
        setting: DecaySetting,
        decay: Formula,
        shape: DecayShape,
        values: Values,
        clocks: tuple[Ratio, Ratio, Ratio],  # where V first counts, at any period, and at the next
    ) -> None:
        self.setting, self.decay, self.shape, self.values = setting, decay, shape, values
        self.at_first, self.now, self.later = clocks
        self.runs, self.general = setting.runs, Step(shape.first, is_general=True)
        self.seen = shape.first + shape.history  # the steps that have been made when V first counts
        # The measure needs a step behind it, so V may have to bound the next one.
        self.ahead = int(self.seen == 0 or shape.history < self.lag)
        window, exact = self.runs.of(values, self.general, shape.history)
        self.runs.read(window, 0, shape.history)
        self.function = Lyapunov("V", self.runs, window, exact)
        self.weights: dict[str, Ratio] = {}

    @property
    def lag(self) -> int:
        measure = self.runs.measure
        return int(measure.is_after_step or measure.name == "residual")

    def proof(self) -> DecayProof:
        phases = range(self.ahead, self.ahead + self.setting.period)
        obligations = [
            self._decrease(),
            *map(self._measure, phases),
            self._start(),
            *(
                early_obligation(self.setting, self.decay, N)
                for N in range(1, self.seen + self.ahead)
            ),
        ]
        more = [] if self.setting.aggregate == "last" else [OF_AGGREGATE]
        unknowns = [UNITY, CONSTANT, OFFSET, *more, *self.function.keys]
        statement = Statement(obligations, unknowns, UNITY, True, (UNITY, CONSTANT))
        degree = -(-max(each.growth for each in self.weights.values()) // self.now.growth)
        return DecayProof(
            self.shape,
            self.shape.history + self.ahead,
            statement,
            self.function,
            self.now,
            self._gain,
            self.weights,
            max(degree, 0),
        )

    def _decrease(self) -> Obligation:
        run, exact = self.runs.of(
            self.values, self.general, self.shape.history + self.setting.period
        )
        terms = self._lyapunov(run, exact, 0, self.now, ONE, self.shape.history)
        terms += self._lyapunov(
            run, exact, self.setting.period, self.later, -ONE, self.shape.history
        )
        return Obligation.on(
            "decrease", run, exact, terms, ONE, _of_best(self.setting, run, self.lag)
        )

    def _measure(self, phase: int) -> Obligation:
        steps = self.shape.history + phase
        name = f"measure {steps}"
        run, exact = self.runs.of(self.values, self.general, steps)
        count = self._count(steps)
        decay = _positive(self.values.of(self.decay, self.general + steps, count))
        # The sum so far has the same coefficient in V at every step, as nothing else cancels it.
        is_mean = self.setting.aggregate == "mean"
        self.weights[name] = weight = (
            count if is_mean else (self.now + 1) ** self.shape.lift / decay
        )
        if not weight.is_positive(at_zero=True):
            raise NotCovered("the clock starts too low.")
        terms = self._lyapunov(run, exact, 0, self.now, ONE, self.shape.history)
        terms += _room(self.setting, run, exact, self.shape.history, decay, count, weight)
        return Obligation.on(name, run, exact, terms, weight, _of_best(self.setting, run, self.lag))

    def _start(self) -> Obligation:
        steps = max(self.seen, self.setting.initial_needs_step)
        run, exact = self.runs.of(self.setting.numbers, Step(0), steps, self.setting.start)
        terms = self._lyapunov(run, exact, self.shape.first, self.at_first, -ONE, None)
        return Obligation.on("start", run, exact, terms, None, _at_start(self.setting, run))

    def _lyapunov(
        self,
        run: ScheduledRun,
        exact: Coefficients,
        shift: int,
        clock: Ratio,
        sign: Ratio,
        summed: int | None,
    ) -> list[Term]:
        terms = [
            Term(OFFSET, {(): sign}, clock),
            *self.function.terms(run, exact, shift, clock, sign),
        ]
        if self.setting.aggregate != "last":
            form = _aggregate(self.setting, run, summed, shift + self.shape.history)
            terms.append(Term(OF_AGGREGATE, scaled(exact.terms(form), sign), clock))
        return terms

    def _count(self, steps: int) -> Ratio:
        """N after these steps of a general run. With a recurrence, it is at most this."""
        if not self.setting.recurrence:
            return self.values.count(self.general + steps)
        if self._gain is None:
            return ZERO  # the decay has no use for it
        periods = (self.now - self.at_first) / self._gain
        return periods * self.setting.period + self.shape.first + steps

    @cached_property
    def _gain(self) -> Ratio | None:
        if not (self.setting.recurrence and counts_steps(self.decay)):
            return None
        numbers = Values(self.setting.definitions, None, is_closed=True)
        if not (-numbers.of(self.decay, None, T + 1).derivative).is_nonnegative:
            raise NotCovered("with a recurrence, a decay in N must never rise.")
        gain = self.later - self.now
        least = min(each for each in ends_of(gain) if each is not None)
        if not (least > 0 and (gain - least).is_nonnegative):
            raise NotCovered(f"{self.setting.recurrence} does not grow steadily enough to count N.")
        return Ratio(least)


def early_obligation(setting: DecaySetting, formula: Formula, steps: int) -> Obligation:
    """The claim itself, for one N."""
    run, exact = setting.runs.of(setting.numbers, Step(0), steps, setting.start)
    decay = _positive(setting.numbers.of(formula, Step(steps), Ratio(steps)))
    terms = _room(setting, run, exact, None, decay, Ratio(steps), ONE)
    return Obligation.on(f"early {steps}", run, exact, terms, None, _at_start(setting, run))


def _room(
    setting: DecaySetting,
    run: ScheduledRun,
    exact: Coefficients,
    summed: int | None,
    decay: Ratio,
    count: Ratio,
    weight: Ratio,
) -> list[Term]:
    """C·decay less the measure at the end of the run, times a weight."""
    share = weight / count if setting.aggregate == "mean" else weight
    measured = exact.terms(_aggregate(setting, run, summed, run.steps))
    return [Term(CONSTANT, {(): decay * weight}), Term(UNITY, scaled(measured, -share))]


def _aggregate(setting: DecaySetting, run: ScheduledRun, summed: int | None, steps: int) -> Form:
    """For the mean it is the sum, of which the part up to the step `summed` is one value."""
    match setting.aggregate:
        case "last":
            return setting.runs.measured(run, steps)
        case "best":
            return basis_value(BEST)
    added = (setting.runs.measured(run, each + 1) for each in range(summed or 0, steps))
    return Form.total([*([] if summed is None else [basis_value(SUM)]), *added])


def _of_best(setting: DecaySetting, run: ScheduledRun, first: int) -> dict[Label, Constraint]:
    steps = range(first, run.steps + 1) if setting.aggregate == "best" else ()
    return {
        Label(f"{BEST} at step {k}", step=k): setting.runs.measured(run, k) >= basis_value(BEST)
        for k in steps
    }


def _at_start(setting: DecaySetting, run: ScheduledRun) -> dict[Label, Constraint]:
    known = _of_best(setting, run, setting.first_step)
    if setting.initial is None:
        return known
    point = None if run.system.iterate_is_state else run.origin[0]
    return known | {Label("initial"): run.measure(setting.initial, 0, point) <= 1}


def _positive(decay: Ratio) -> Ratio:
    if not decay.is_positive(at_zero=True):
        raise NotCovered("the decay must be positive for every N from 1 up.")
    return decay
