"""Sequences in Pulser's own emulator, as an independent check of a design."""

from dataclasses import replace

import numpy as np
import pulser
from pulser_simulation import QutipBackendV2, QutipConfig

from rydlgt import Pattern, RydbergBackend, RydbergConfig, exact

FOUR_STATES = ("0000000000", "1000000000", "1010101010", "1001000100")


def pulser_probabilities(text):
    """Return the probability of each bitstring after a saved sequence, which must pass the checks for a QPU."""
    sequence = pulser.Sequence.from_abstract_repr(text)
    config = QutipConfig(observables=[pulser.backend.StateResult()], with_modulation=True)
    state = QutipBackendV2(sequence, config=config, mimic_qpu=True).run().final_state
    # Pulser's vectors put the Rydberg state first.
    return np.abs(state.to_qobj().full().ravel()[::-1]) ** 2


def errors_of(model, times, probabilities):
    """Return the largest errors in fidelity, density and distance, without the designer's own bookkeeping."""
    expected = np.zeros((len(times), 2**model.links))
    for row, outcomes in zip(expected, exact.distributions(model, times), strict=True):
        row[outcomes.rows @ 2 ** np.arange(model.links)[::-1]] = outcomes.weights
    excess = np.asarray(probabilities) - expected
    start = np.asarray(model.initial_levels) @ 2 ** np.arange(model.links)[::-1]
    density = np.bitwise_count(np.arange(2**model.links)) / model.links
    return np.abs([excess[:, start], excess @ density, np.abs(excess).sum(axis=1) / 2]).max(axis=1)


def errors_in_pulser(made):
    times = [time for time in made.times if time]
    return errors_of(made.model, times, [pulser_probabilities(one.to_abstract_repr()) for one in made.sequences])


def state_of(bits, config=QutipConfig):
    """Return a bitstring such as "0100" as an emulator's state."""
    amplitudes = {bits.replace("0", "g").replace("1", "r"): 1.0}
    return config.state_type.from_state_amplitudes(eigenstates=("r", "g"), amplitudes=amplitudes)


def probabilities_from(sequence, bits, backend=QutipBackendV2, config=QutipConfig):
    """Return the probability of each bitstring after a sequence that starts from `bits`, in Pulser's emulator."""
    options = config(
        observables=[pulser.backend.StateResult()], with_modulation=True, initial_state=state_of(bits, config)
    )
    return np.abs(backend(sequence, config=options).run().final_state.to_qobj().full().ravel()[::-1]) ** 2


def quickly_from(sequence, bits):
    """Return the same from rydlgt's emulator, which shares no code with the designer's fits."""
    return probabilities_from(sequence, bits, RydbergBackend, RydbergConfig)


def errors_from(made, bits, probabilities=probabilities_from):
    """Return the largest errors in one link's flux and in distance, when a design's pulses start from `bits`."""
    model = replace(made.model, links=len(bits), initial=Pattern(["N" if bit == "1" else "1" for bit in bits]))
    powers, times = 2 ** np.arange(len(bits))[::-1], [time for time in made.times if time]
    excess = np.array([probabilities(sequence, bits) for sequence in made.sequences])
    for row, outcomes in zip(excess, exact.distributions(model, times), strict=True):
        row[outcomes.rows @ powers] -= outcomes.weights
    occupied = (np.arange(2 ** len(bits))[:, None] & powers) > 0
    return np.array([np.abs(excess @ occupied).max(), np.abs(excess).sum(axis=1).max() / 2])
