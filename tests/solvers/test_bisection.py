from math import isnan

import numpy as np
import pytest

from sweep.solvers.bisection import CERTIFIED, DOUBTFUL, REFUTED, advance, begin


def search(lower, truth, blur=0.0):
    """Bisect against an oracle that cannot decide within `blur` of the truth."""
    (bracket, probe), probes = begin(lower, 1.0, 1e-6), 0
    while not isnan(probe):
        assert bracket.lower < probe < bracket.upper
        verdict = (
            CERTIFIED if probe > truth + blur else REFUTED if probe < truth - blur else DOUBTFUL
        )
        (bracket, probe), probes = advance(bracket, probe, verdict, 1e-6), probes + 1
        assert probes < 100
    return bracket, probes


def test_the_two_common_answers_take_one_and_two_probes():
    assert search(0.5, truth=0.5)[1] == 1
    bracket, probes = search(0.5, truth=2)
    assert (bracket.upper, probes) == (1, 2)
    assert 1 - bracket.lower <= 1e-9


@pytest.mark.parametrize("blur", [0, 1e-7, 1e-5, 1e-2])
def test_the_bracket_holds_the_truth_and_is_as_narrow_as_the_oracle_allows(blur):
    for lower, truth in np.sort(np.random.default_rng(1).uniform(0, 0.95, (300, 2))):
        bracket, _ = search(lower, truth, blur)
        assert bracket.lower <= truth < bracket.upper
        assert bracket.upper - bracket.lower <= max(1e-6, 2.5 * blur)


def test_doubt_moves_neither_end():
    assert search(0.5, truth=0.7, blur=1)[0][:2] == (0.5, 1)
