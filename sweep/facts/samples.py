"""A sample of a function in the terms of `language.classes`: u = shift·y + gain·w."""

# A scalar is untyped, and so is its product with a vector.
# mypy: disable-error-code="no-any-return"

from sweep.language.classes import Class, Sample
from sweep.language.expressions import Form, Vector, basis_value, inner, square
from sweep.language.scalars import Scalar, exact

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
