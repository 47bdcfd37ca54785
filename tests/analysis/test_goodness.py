import numpy as np
import pytest
from scipy.stats import kstest

from rydlgt.analysis.goodness import (
    Occupations,
    goodness_by_source,
    goodness_of_fit,
    measured_occupations,
    neighbour_pairs,
)
from rydlgt.shots.readout import Readout
from rydlgt.shots.record import Outcomes, bits_of

ROWS = bits_of(np.arange(16), 4)
PAIRS = neighbour_pairs(np.array([[0, 0], [5, 0], [10, 0], [15, 0]]))


def is_valid(bits):
    return ~(bits[:, 1:] & bits[:, :-1]).any(axis=1)


FEATURES = np.column_stack([ROWS, ROWS[:, 1:] & ROWS[:, :-1], is_valid(ROWS)])
# Mostly 1010 and 0101, so the atoms are strongly correlated, as in a blockaded chain.
FIRST, SECOND = (0.1 / 16 + 0.9 * (np.arange(16) == number) for number in (10, 5))
TRUE = 0.55 * FIRST + 0.45 * SECOND


def emulated(*groups):
    return Occupations.of_groups(np.array(groups) @ FEATURES, np.full(len(groups), 1 / len(groups)), 4, PAIRS)


def sampled(random, shots, probabilities=TRUE):
    return measured_occupations(Outcomes(ROWS, random.multinomial(shots, probabilities) * 1.0, True), PAIRS, is_valid)


@pytest.mark.parametrize("shots", [50, 1000])
def test_p_values_are_uniform_although_atoms_are_correlated(shots):
    random = np.random.default_rng(0)
    tests = [goodness_of_fit([sampled(random, shots) for _ in range(4)], [emulated(TRUE)] * 4) for _ in range(400)]
    p_values = np.array([test["p_value"] for test in tests])
    assert np.mean([test["reduced_chi_square"] for test in tests]) == pytest.approx(1, abs=0.08)
    assert np.mean(p_values < 0.05) == pytest.approx(0.05, abs=0.03)
    assert kstest(p_values, "uniform").statistic < 0.08


def test_an_emulation_of_few_trajectories_is_not_rejected_by_many_measured_shots():
    random, p_values = np.random.default_rng(1), []
    for _ in range(300):
        emulation = emulated(*(share * FIRST + (1 - share) * SECOND for share in random.normal(0.55, 0.1, 16)))
        p_values.append(goodness_of_fit([sampled(random, 10**6) for _ in range(3)], [emulation] * 3)["p_value"])
    assert np.mean(np.less(p_values, 0.05)) == pytest.approx(0.05, abs=0.035)


def test_coin_flips_with_the_right_occupations_are_rejected():
    coins = np.where(ROWS, TRUE @ ROWS, 1 - TRUE @ ROWS).prod(axis=1)
    found = goodness_of_fit([sampled(np.random.default_rng(2), 50, coins)], [emulated(TRUE)])
    assert found["p_value"] < 1e-6
    assert found["reduced_chi_square_of"]["occupations"] < 4 < found["reduced_chi_square_of"]["physical"]


def test_readout_errors_on_pairs_are_those_on_the_distribution():
    readout, blurred = Readout(0.02, 0.1), TRUE[None].copy()
    readout.blur(blurred)
    assert emulated(TRUE).as_read(readout).values == pytest.approx(emulated(blurred[0]).values[:-1])


def test_the_share_explained_is_that_of_the_square_deviation():
    shots = [sampled(np.random.default_rng(2), 10**7)]
    right, half, far = ([emulated(TRUE + shift * (FIRST - SECOND))] for shift in (0, 0.05, 0.1))
    found = goodness_by_source(shots, {"ideal": far, "noisy": half})
    assert found["ideal"]["p_value"] < 1e-9
    assert found["noisy"]["explained"] == pytest.approx(0.75, abs=0.01)
    assert goodness_by_source(shots, {"ideal": right, "noisy": half})["noisy"]["explained"] is None


def test_an_emulation_that_scatters_as_much_as_the_deviation_explains_no_known_share():
    shots = [sampled(np.random.default_rng(3), 10**7)]
    scattered = emulated(*(TRUE + shift * (FIRST - SECOND) for shift in (-0.03, 0.07, -0.03, 0.07)))
    found = goodness_by_source(shots, {"ideal": [emulated(TRUE + 0.018 * (FIRST - SECOND))], "noisy": [scattered]})
    assert found["noisy"]["rms"] > found["ideal"]["rms"]
    assert found["noisy"]["explained"] is None
