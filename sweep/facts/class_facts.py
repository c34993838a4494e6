"""A function's samples, and all that its class says of them."""


# A scalar is untyped, and so is its product with a vector.
# mypy: disable-error-code="no-any-return"

# A scalar is untyped, and so is its product with a form.
# mypy: disable-error-code="no-any-return"
from dataclasses import dataclass, replace

from sweep.language.algebra.expressions import Form, Vector, basis_value, inner, square
from sweep.language.algebra.scalars import Scalar, exact
from sweep.language.classes.catalogue import Class, Inequality, Rule, Sample, SampleInequality
from sweep.language.tracing.system import System

OPTIMUM = Sample(Vector({}), Vector({}), Form({}))


def gain_of(kind: Class, unit: Scalar) -> Scalar:
    """`unit` serves a class for which any gain would do."""
    return exact(unit if kind.gain is None else kind.gain)


def sample_of(kind: Class, y: Vector, w: Vector, value: str) -> Sample:
    """`value` names its φ, unless that follows from y and w."""
    return Sample(y, w, inner(y, w) / 2 if kind.linearity else basis_value(value))


def gradient_of(kind: Class, y: Vector, w: Vector, unit: Scalar) -> Vector:
    return y * kind.shift + w * gain_of(kind, unit)


def height_of(kind: Class, sample: Sample, unit: Scalar) -> Form:
    """Of the function, above its tangent at the minimiser."""
    return Form.total([square(sample.y) * kind.shift / 2, sample.phi * gain_of(kind, unit)])


@dataclass(frozen=True)
class ClassFacts:
    """Each is never negative. Samples are deviations from the minimiser, which is `OPTIMUM`."""

    with_optimum: tuple[Inequality, ...]  # of a sample and the minimiser
    pairs: tuple[Inequality, ...]  # of two samples
    is_ordered: bool  # so that those are also stated with the two swapped
    at_minimum: tuple[SampleInequality, ...]  # as no point lies below the minimiser
    spans: tuple[Inequality, ...]  # of two points of its domain, in either order
    # These need the function's gradient at the minimiser.
    limits: tuple[SampleInequality, ...] = ()
    zeros: tuple[SampleInequality, ...] = ()  # are zero at each point of its domain
    givens: tuple[SampleInequality, ...] = ()  # of the minimiser alone


def class_facts(system: System, function: str, gradient: Vector | None = None) -> ClassFacts:
    """`gradient` is that at the minimiser. Without it, the facts that need it are left out."""
    kind = system.classes[function]
    facts = ClassFacts(
        with_optimum=kind.inequalities,
        pairs=() if kind.only_with_optimum else kind.inequalities,
        is_ordered=kind.has_values,
        at_minimum=system.facts_at_minimum,
        spans=kind.pair_bounds,
    )
    if gradient is None:
        return facts

    def itself(deviation: Sample) -> Sample:
        y, w, phi, _ = deviation
        return Sample(y, w + gradient, phi + inner(gradient, y))

    def of_deviation(limit: SampleInequality) -> SampleInequality:
        return replace(limit, form=lambda deviation: limit(itself(deviation)))

    givens = list(kind.sample_bounds)
    if (sigma := kind.optimal_gradient) is not None:
        givens.append(Rule("sigma", lambda i: sigma**2 - square(i.w), degree=0))
    return replace(
        facts,
        limits=tuple(map(of_deviation, kind.sample_bounds)),
        zeros=(of_deviation(Rule("inside", lambda i: i.phi)),) if kind.is_indicator else (),
        givens=tuple(map(of_deviation, givens)) if gradient.coefficients else (),
    )
