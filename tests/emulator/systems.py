"""Sequences that several tests use, and short ways to run them."""

import numpy as np
import pulser
from pulser.backend import Occupation

from rydlgt.emulator import RydbergBackend, RydbergConfig

C6 = pulser.MockDevice.interaction_coeff
# Through Pulser's spline, a square pulse that starts at 0 and ends the sequence loses this much of its length.
LOST_NS = 0.5


def line(atoms, spacing_um=7.0):
    return pulser.Register.from_coordinates([(spacing_um * k, 0.0) for k in range(atoms)], prefix="q")


def spacing_for(interaction):
    return (C6 / interaction) ** (1 / 6)


def square(register, duration_ns, amplitude, detuning=0.0, *, device=pulser.MockDevice, wait_ns=0):
    sequence = pulser.Sequence(register, device)
    sequence.declare_channel("drive", "rydberg_global")
    if wait_ns:
        sequence.delay(wait_ns, "drive")
    if duration_ns:
        sequence.add(pulser.Pulse.ConstantPulse(duration_ns, amplitude, detuning, 0.0), "drive")
    return sequence


def smooth(register, area, duration_ns=400):
    sequence = square(register, 0, 0)
    sequence.add(pulser.Pulse.ConstantDetuning(pulser.BlackmanWaveform(duration_ns, area), 0.0, 0.0), "drive")
    return sequence


def add_map(sequence, weights, detuning, duration_ns):
    sequence.config_detuning_map(sequence.register.define_detuning_map(weights), "dmm_0")
    sequence.add_dmm_detuning(pulser.ConstantWaveform(duration_ns, detuning), "dmm_0")
    return sequence


def random_sequence(seed, *, atoms=3, interaction=40.0, pulses=4, longest_ns=200):
    """Pulses of several shapes and phases, with a detuning map, on a bent line."""
    random = np.random.default_rng(seed)
    points = np.c_[np.arange(atoms), np.zeros(atoms)] + 0.03 * random.normal(size=(atoms, 2))
    register = pulser.Register.from_coordinates(spacing_for(interaction) * points, prefix="q")
    sequence = square(register, 0, 0)
    for _ in range(pulses):
        duration = int(random.integers(40, longest_ns))
        first, last = random.uniform(2, 14, 2)
        amplitude = (
            pulser.ConstantWaveform(duration, first),
            pulser.RampWaveform(duration, first, last),
            pulser.BlackmanWaveform(duration, first * duration / 2000),
        )[random.integers(3)]
        detuning = pulser.RampWaveform(duration, *random.uniform(-20, 20, 2))
        sequence.add(pulser.Pulse(amplitude, detuning, random.uniform(0, 2 * np.pi)), "drive")
    weights = dict(zip(register.qubit_ids, random.random(atoms), strict=True))
    sequence.config_detuning_map(register.define_detuning_map(weights), "dmm_0")
    sequence.add_dmm_detuning(pulser.RampWaveform(sequence.get_duration() * 2 // 3, -25.0, -5.0), "dmm_0")
    return sequence


def run(sequence, *observables, **options):
    config = RydbergConfig(observables=observables, **{"seed": 0} | options)
    return RydbergBackend(sequence, config=config).run()


def occupations(sequence, **options):
    """The final occupations."""
    return np.array(run(sequence, Occupation(), **options).occupation[-1])


def mean_bits(outcomes):
    return outcomes.weights @ outcomes.rows / outcomes.weights.sum()
