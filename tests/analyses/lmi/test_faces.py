from sympy import Symbol, simplify

from sweep.analyses.lmi.faces import reduced
from sweep.analyses.workbook import Inequality, Workbook, diagonal
from sweep.language.methods.catalogue import METHODS

h, beta = Symbol("h"), Symbol("beta")


def unknowns(count):
    book = Workbook(METHODS["heavy_ball"].system)
    return book, [book.unknown() for _ in range(count)]


def block(*rows, directions=()):
    return Inequality(rows, diagonal([1] * len(rows)), directions=directions)


def orders(face):
    return [len(each.matrix) for each in face.inequalities]


def test_an_lmi_with_an_interior_is_left_alone():
    book, (a, b, c) = unknowns(3)
    face = reduced([block((a, b), (b, c)), block((a - h * c,))], book)
    assert (orders(face), face.solved) == ([2, 1], {})


def test_a_zero_on_the_diagonal_takes_its_row_and_can_reveal_another():
    book, (a, b, c, d) = unknowns(4)
    face = reduced([block((0, a, 0), (a, a, b - c), (0, b - c, d))], book)
    assert orders(face) == [1]
    assert face.solved == {a: 0, b: c}


def test_entries_of_different_blocks_that_add_up_to_zero_all_vanish():
    book, (a, b, c) = unknowns(3)
    face = reduced([block((-h * a, b), (b, c)), block((a,))], book)
    assert (orders(face), face.solved) == ([1, 0], {a: 0, b: 0})


def test_a_direction_off_the_axes_is_found_only_if_it_is_given():
    book, (a, b) = unknowns(2)
    rows = (a + b, -a), (-a, a - b)  # zero along (1, 1)
    assert orders(reduced([block(*rows)], book)) == [2]
    face = reduced([block(*rows, directions=((1, 1),))], book)
    assert (orders(face), face.solved) == ([1], {b: 0})


def test_an_equation_is_not_divided_by_a_parameter_that_may_be_zero():
    book, (a, b, c) = unknowns(3)
    rows = (0, beta * a + (1 - beta) * b), (beta * a + (1 - beta) * b, c)
    ((unknown, value),) = reduced([block(*rows)], book).solved.items()
    assert unknown == b
    assert simplify(value.xreplace(book.meanings) + beta * a / (1 - beta)) == 0
    assert list(reduced([block(*rows)], book, kept=[b]).solved) == [a]
