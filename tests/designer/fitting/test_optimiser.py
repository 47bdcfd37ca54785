import numpy as np
import pytest
from scipy.optimize import lsq_linear, rosen, rosen_der

from rydlgt.designer.fitting.optimiser import minimise


def test_it_follows_the_rosenbrock_valley():
    found = minimise(lambda x: (rosen(x), rosen_der(x)), np.zeros(6), np.full(6, -5.0), np.full(6, 5.0), 300)
    assert found == pytest.approx(np.ones(6), abs=1e-3)


def test_it_ends_on_the_bounds_that_scipy_finds_and_leaves_fixed_coordinates_alone():
    random = np.random.default_rng(1)
    matrix, wanted = random.normal(size=(30, 12)), 3 * random.normal(size=30)
    low, high = np.append(np.zeros(12), 2.0), np.append(np.full(12, 0.5), 2.0)

    def function(x):
        residual = matrix @ x[:12] - wanted
        return residual @ residual, np.append(2 * residual @ matrix, 1.0)

    expected = lsq_linear(matrix, wanted, (0, 0.5)).x
    assert expected.min() < 1e-6 and expected.max() > 0.5 - 1e-6
    assert minimise(function, np.zeros(13), low, high, 200) == pytest.approx([*expected, 2.0], abs=2e-3)
