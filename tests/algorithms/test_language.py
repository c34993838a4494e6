import pytest
import sympy

import paper
import sweep
from sweep.algorithms.language import algorithm, f, grad
from sweep.algorithms.methods import METHODS


@pytest.mark.parametrize("name", ["gradient", "heavy_ball", "nesterov", "momentum"])
def test_tracing_gives_the_papers_matrices(name):
    system = METHODS[name].system
    printed = paper.matrices(name, {p: sympy.Symbol(p) for p in system.parameters})
    for ours, theirs in zip((system.A, system.B, system.C, [system.E]), printed, strict=True):
        assert (sympy.Matrix(ours) - sympy.Matrix(theirs)).expand().is_zero_matrix


def test_a_second_call_sees_the_first_gradient():
    @algorithm(states=("x",))
    def extragradient(x, *, h):
        return x - h * grad(f, x - h / 2 * grad(f, x))

    h = sympy.Symbol("h")
    assert ((0, -h),) == extragradient.system.B
    assert ((0, 0), (-h / 2, 0)) == extragradient.system.D


def test_a_product_of_vectors_is_refused():
    @algorithm(states=("x",))
    def nonlinear(x, *, h):
        return x - h * x * grad(f, x)

    with pytest.raises(TypeError):
        _ = nonlinear.system


def test_the_listing_shows_each_recurrence_as_written():
    nesterov = {method.name: method for method in sweep.algorithms()}["nesterov"]
    assert nesterov.steps == (
        "y = x + beta * (x - previous)",
        "previous, x = x, y - h * grad(f, y)",
    )
    assert nesterov.parameters == ("h", "beta")
    assert list(nesterov.tunings) == ["standard", "quadratic"]
