import numpy as np
import pulser
import pytest
from pulser.backend import Occupation
from scipy.interpolate import CubicSpline

from rydlgt.emulator.pulses import scheme
from rydlgt.emulator.pulses.steps import spline_at
from tests.emulator.reference import integrated_occupations, qutip
from tests.emulator.systems import line, occupations, random_sequence, run, spacing_for, square


def errors(sequence, *tolerances):
    duration = sequence.get_duration()
    expected = integrated_occupations(sequence, 100)
    observable = Occupation(evaluation_times=np.r_[100:duration:100, duration] / duration)
    return [np.abs(run(sequence, observable, tolerance=value).occupation - expected).max() for value in tolerances]


def test_the_scheme_is_of_fourth_order():
    times = np.cumsum(scheme.DRIFTS)[:-1]
    assert scheme.KICKS @ times**2 == pytest.approx(1 / 3, abs=1e-14)
    assert np.tril(np.outer(scheme.KICKS, scheme.KICKS) * (times[:, None] - times)).sum() == pytest.approx(1 / 6)


@pytest.mark.parametrize("size", [2, 3, 4, 5, 100])
def test_the_spline_is_scipys(size):
    samples = np.random.default_rng(size).normal(size=(2, size))
    for time in np.linspace(0, size - 1, 12):
        assert spline_at(samples, time) == pytest.approx(CubicSpline(range(size), samples, axis=1)(time), abs=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_random_sequences_meet_the_tolerance_and_agree_with_pulser(seed):
    sequence = random_sequence(seed, interaction=[5, 40, 200, 800][seed])
    assert errors(sequence, 1e-4)[0] < 1e-4
    assert occupations(sequence) == pytest.approx(qutip(sequence, Occupation()).occupation[-1], abs=2e-4)


@pytest.mark.parametrize("interaction", [20, 800])
def test_the_error_falls_with_the_tolerance(interaction):
    tolerances = [1e-2, 1e-4, 1e-6]
    found = errors(square(line(3, spacing_for(interaction)), 700, 14.0, 3.0), *tolerances)
    assert np.all(np.less(found, tolerances))
    assert found[0] > 5 * found[1] > 25 * found[2]


def test_waveforms_that_change_every_ns_are_resolved():
    random = np.random.default_rng(0)
    sequence = square(line(2), 0, 0)
    waveforms = (pulser.CustomWaveform(random.uniform(low, 30, 300)) for low in (0, -30))
    sequence.add(pulser.Pulse(*waveforms, 0.0), "drive")
    assert errors(sequence, 1e-5)[0] < 1e-5


def test_idle_time_does_not_swallow_a_short_pulse():
    found = [occupations(square(line(1), 52, np.pi / 0.052, wait_ns=wait))[0] for wait in (0, 100, 1000, 3000)]
    # A pulse at time 0 has no rising edge in Pulser's spline, which costs it half a ns.
    assert found == pytest.approx([1] * 4, abs=3e-4)
    assert np.ptp(found[1:]) < 1e-6


@pytest.mark.parametrize(("duration_ns", "expected"), [(250, 1), (500, 0), (750, 1), (1000, 0)])
def test_no_factor_of_two_pi_is_lost(duration_ns, expected):
    assert occupations(square(line(1), duration_ns, 12.566))[0] == pytest.approx(expected, abs=1e-4)
