import numpy as np
import pytest

import rydlgt
from rydlgt.analysis.comparison import Revival, find_revivals, match_revivals

TIMES = np.arange(0, 10.01, 0.25)


def test_maxima_between_the_times_are_placed_by_interpolation():
    found = find_revivals(TIMES, 0.8 * np.cos(np.pi * TIMES / 2.9) ** 2, 0 * TIMES)
    assert [(one.time, one.fidelity) for one in found] == [pytest.approx((2.9 * k, 0.8), abs=2e-3) for k in (1, 2, 3)]


@pytest.mark.parametrize(("swing", "stderr", "count"), [(0.04, 0, 0), (0.06, 0, 3), (0.2, 0.04, 3), (0.2, 0.05, 0)])
def test_a_revival_must_be_prominent_and_significant(swing, stderr, count):
    fidelity = swing * np.cos(np.pi * TIMES / 2.5) ** 2
    assert len(find_revivals(TIMES, fidelity, np.full_like(TIMES, stderr))) == count


def test_a_revival_survives_within_a_quarter_of_its_period():
    exact = [Revival(2, 1), Revival(6, 1)]
    found = [Revival(2.6, 0.5), Revival(6.9, 0.5)]
    assert match_revivals(exact, found) == [None, found[1]]


@pytest.mark.parametrize(("truncation", "time"), [("T1", 2.17), ("T3p", 2.93)])
def test_first_vacuum_revival_at_weak_coupling(truncation, time):
    model = rydlgt.Chain(truncation, links=10, coupling=0.5, mass=0.5)
    first = rydlgt.compare(rydlgt.evolve(model, TIMES)).revivals["exact"][0]
    assert (first.time, first.fidelity) == pytest.approx((time, 0.65), abs=0.01)
