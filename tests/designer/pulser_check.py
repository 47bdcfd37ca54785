"""Sequences in Pulser's own emulator, as an independent check of a design."""

import numpy as np
import pulser
from pulser_simulation import QutipBackendV2, QutipConfig

from rydlgt import exact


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
