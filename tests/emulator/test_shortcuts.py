"""What makes noisy runs faster must not show in their results."""

import numpy as np
import pytest
from pulser import NoiseModel

from rydlgt.emulator import noise_preset, noisy_distributions
from rydlgt.emulator.pulses.signals import sample_signals
from rydlgt.emulator.trajectories import Emulation
from rydlgt.emulator.vector.evolution import VectorEmulation
from tests.emulator.systems import mean_bits, random_sequence


def occupations(sequence, noise, **options):
    return mean_bits(noisy_distributions([sequence], noise, seed=4, **options)[0])


@pytest.mark.parametrize(("atoms", "trajectories"), [(1, 8), (4, 8), (9, 8), (15, 1)])
def test_single_precision_moves_an_occupation_by_far_less_than_the_tolerance(atoms, trajectories):
    sequence, noise = random_sequence(atoms + 2, atoms=atoms), noise_preset("fresnel")
    single, double = (
        occupations(sequence, noise, trajectories=trajectories, tolerance=1e-3, may_round=may_round)
        for may_round in (True, False)
    )
    assert 0 < np.abs(single - double).max() < 2e-5
    assert double.max() > 0.1


def test_a_tight_tolerance_keeps_double_precision():
    sequence, noise = random_sequence(3), noise_preset("fresnel")
    allowed, double = (
        occupations(sequence, noise, trajectories=4, tolerance=1e-5, may_round=may_round) for may_round in (True, False)
    )
    assert np.array_equal(allowed, double)


@pytest.mark.parametrize("rates", [{"dephasing_rate": 0.3}, {"relaxation_rate": 0.4}, {"depolarizing_rate": 0.2}])
def test_trajectories_without_a_jump_are_run_once_and_count_in_full(monkeypatch, rates):
    sequence, noise = random_sequence(5), NoiseModel(**rates)
    emulation = VectorEmulation(sample_signals([sequence], noise, modulation=True), noise, tolerance=1e-3)
    assert 5 < len(emulation.groups(60, 4)) < 45
    shared = occupations(sequence, noise, trajectories=60, groups=4)
    monkeypatch.setattr(VectorEmulation, "groups", Emulation.groups)
    assert shared == pytest.approx(occupations(sequence, noise, trajectories=60, groups=4), abs=1e-12)
