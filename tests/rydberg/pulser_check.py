"""Sequences in Pulser's own emulator, as an independent check of a design."""

import numpy as np
import pulser
from pulser_simulation import QutipBackendV2, QutipConfig


def pulser_probabilities(text):
    """Return the probability of each bitstring after a saved sequence, which must pass the checks for a QPU."""
    sequence = pulser.Sequence.from_abstract_repr(text)
    config = QutipConfig(observables=[pulser.backend.StateResult()], with_modulation=True)
    state = QutipBackendV2(sequence, config=config, mimic_qpu=True).run().final_state
    # Pulser's vectors put the Rydberg state first.
    return np.abs(state.to_qobj().full().ravel()[::-1]) ** 2
