"""The emulated occupation of each atom, after programs on any registers."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pulser
from numpy.typing import NDArray

from rydlgt.analysis.estimates import mean_and_stderr
from rydlgt.analysis.goodness import Occupations
from rydlgt.emulator import ideal_outcomes, noisy_distributions
from rydlgt.shots.record import Outcomes

TRAJECTORY_GROUPS = 16
# Below the scatter of 10 000 shots.
TOLERANCE = 3e-3
_MAX_PROBABILITIES_PER_CALL = 2**27


def ideal_occupations(sequences: Sequence[pulser.Sequence]) -> list[Occupations]:
    """Return the occupations after each sequence, without noise. The registers may differ."""
    found = {}
    for batch in _batches(sequences, 1):
        for sequence, outcomes in zip(batch, ideal_outcomes(batch), strict=True):
            mean = _marginals(outcomes)[0]
            found[id(sequence)] = Occupations(mean, np.zeros_like(mean))
    return [found[id(sequence)] for sequence in sequences]


def noisy_occupations(
    sequences: Sequence[pulser.Sequence],
    noise: pulser.NoiseModel,
    *,
    trajectories: int,
    seed: int,
    tolerance: float = TOLERANCE,
    **calibration: float,
) -> list[Occupations]:
    """Return the occupations after each sequence as they would be read, averaged over trajectories.

    `calibration` may hold the `amplitude_scale` and the `detuning_offset` of `noisy_distributions`.
    """
    groups = min(TRAJECTORY_GROUPS, trajectories)
    found = {}
    for batch in _batches(sequences, groups):
        distributions = noisy_distributions(
            batch, noise, trajectories=trajectories, seed=seed, groups=groups, tolerance=tolerance, **calibration
        )
        for sequence, outcomes in zip(batch, distributions, strict=True):
            means = _marginals(outcomes)
            shares = outcomes.weights.reshape(len(means), -1).sum(axis=1)
            by_group = Outcomes(np.empty((len(means), 0), np.uint8), shares, False, np.arange(len(means)))
            mean, stderr = np.transpose([mean_and_stderr(column, by_group) for column in means.T])
            found[id(sequence)] = Occupations(mean, stderr)
    return [found[id(sequence)] for sequence in sequences]


def _marginals(outcomes: Outcomes) -> NDArray[np.float64]:
    """Return shape (groups, atoms) from distributions that list every bitstring in order, group by group."""
    atoms = outcomes.rows.shape[1]
    remaining = outcomes.weights.reshape(-1, 2**atoms)
    excited = np.empty((len(remaining), atoms))
    for atom in range(atoms):
        ground, rydberg = np.split(remaining, 2, axis=1)
        excited[:, atom], remaining = rydberg.sum(axis=1), ground + rydberg
    return excited / remaining


def _batches(sequences: Sequence[pulser.Sequence], groups: int) -> Iterator[list[pulser.Sequence]]:
    """Yield sequences that share a register, each once, and not more at a time than memory easily holds."""
    by_register: dict[Hashable, dict[int, pulser.Sequence]] = defaultdict(dict)
    for sequence in sequences:
        key = tuple((atom, *position.as_array().tolist()) for atom, position in sequence.register.qubits.items())
        by_register[key, sequence.device.interaction_coeff][id(sequence)] = sequence
    for members in by_register.values():
        batch = list(members.values())
        size = max(1, _MAX_PROBABILITIES_PER_CALL // (groups << len(batch[0].register.qubit_ids)))
        yield from (batch[start : start + size] for start in range(0, len(batch), size))
