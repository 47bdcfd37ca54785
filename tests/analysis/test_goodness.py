import numpy as np
import pytest

from rydlgt.analysis.goodness import Occupations, goodness_by_source, goodness_of_fit, measured_occupations
from rydlgt.shots.record import Outcomes, bits_of

ROWS = bits_of(np.arange(16), 4)
# Mostly 1010 and 0101, so the atoms are strongly correlated, as in a blockaded chain.
TRUE = 0.1 / 16 + 0.5 * (np.arange(16) == 10) + 0.4 * (np.arange(16) == 5)
EXACT = Occupations(TRUE @ ROWS, np.zeros(4))


def sampled(random, shots):
    return measured_occupations(Outcomes(ROWS, random.multinomial(shots, TRUE) * 1.0, True))


def test_p_values_are_calibrated_although_atoms_are_correlated():
    random = np.random.default_rng(0)
    tests = [goodness_of_fit([sampled(random, 200) for _ in range(3)], [EXACT] * 3) for _ in range(600)]
    p_values = np.array([test["p_value"] for test in tests])
    assert np.mean([test["reduced_chi_square"] for test in tests]) == pytest.approx(1, abs=0.08)
    assert np.mean(p_values < 0.05) == pytest.approx(0.05, abs=0.025)
    assert np.mean(p_values < 0.5) == pytest.approx(0.5, abs=0.07)


def test_an_emulation_with_its_own_shot_noise_is_not_rejected_by_many_measured_shots():
    random = np.random.default_rng(1)
    p_values = [goodness_of_fit([sampled(random, 10**6)], [sampled(random, 300)])["p_value"] for _ in range(400)]
    assert np.mean(np.less(p_values, 0.05)) == pytest.approx(0.05, abs=0.03)


def test_the_share_explained_is_that_of_the_square_deviation():
    shots = [sampled(np.random.default_rng(2), 10**7)]
    right, half, far = ([Occupations(EXACT.mean + shift, EXACT.stderr)] for shift in (0, 0.05, 0.1))
    found = goodness_by_source(shots, {"ideal": far, "noisy": half})
    assert found["ideal"]["p_value"] < 1e-9
    assert found["noisy"]["explained"] == pytest.approx(0.75, abs=0.01)
    assert goodness_by_source(shots, {"ideal": right, "noisy": half})["noisy"]["explained"] is None
