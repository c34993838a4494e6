import numpy as np
from written import rates

import sweep
from support import family_of
from sweep.language.methods.catalogue import METHODS
from sweep.solvers.lmi.histories import shorter


def test_a_shorter_history_is_a_part_of_a_longer_one():
    for name in ("heavy_ball", "sgd"):
        part = shorter(family_of(METHODS[name], "interpolation", 1)).family
        own = family_of(METHODS[name], "interpolation", 0)
        assert (part.blocks, part.unknowns) == (own.blocks, own.unknowns)


def test_more_history_is_never_worse_even_where_digits_run_out():
    point = {"kappa": [1.05, 1.03, 1.1, 10], "h": 1, "beta": [0.001, 0.0005, 0.003, 0.3]}
    found = np.array([rates("heavy_ball", history, **point) for history in range(4)])
    assert (found <= np.minimum.accumulate(found) + 1e-6).all()


def test_nor_is_it_worse_at_one_point():
    point = {"analysis": "interpolation", "kappa": 1.05, "h": 1, "beta": 0.001}
    short, long = (sweep.rate("heavy_ball", history=each, **point).rho for each in (0, 3))
    assert long <= short + 1e-6
