"""The occupation of each atom, measured and emulated: what shots and an emulation are compared on."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pulser
from numpy.typing import NDArray

from rydlgt.analysis.estimates import mean_and_stderr
from rydlgt.emulator import ideal_outcomes, noisy_distributions
from rydlgt.shots.record import Outcomes

TRAJECTORY_GROUPS = 16
_MAX_PROBABILITIES_PER_CALL = 2**27
_ROWS_FOR_CORRELATIONS = 20_000


@dataclass(frozen=True, eq=False)
class Occupations:
    """The probability that each atom is read as Rydberg after one program.

    Attributes:
        mean, stderr: Shape (atoms,).
        shots: How many independent shots it rests on. Infinite for probabilities.
        correlation: The sum of the squared correlations between all atoms, which is the number of atoms if
            they are independent, and its square if they always agree. Known for measured shots only.
    """

    mean: NDArray[np.float64]
    stderr: NDArray[np.float64]
    shots: float = math.inf
    correlation: float = math.nan


def measured_occupations(bits: Outcomes) -> Occupations:
    """Return the occupations in at least one shot."""
    mean, stderr = np.transpose([mean_and_stderr(column.astype(float), bits) for column in bits.rows.T])
    shots = float(bits.weights.sum())
    # Copies that were run together count for less than separate shots.
    if shots > 1 and stderr.any():
        shots = min(shots, 1 + float((mean * (1 - mean)).sum() / (stderr**2).sum()))
    return Occupations(mean, stderr, shots, _correlation(bits))


def _correlation(bits: Outcomes) -> float:
    atoms = bits.rows.shape[1]
    rows, weights = bits.rows, bits.weights
    if len(rows) > _ROWS_FOR_CORRELATIONS:
        quantiles = np.linspace(0, weights.sum(), _ROWS_FOR_CORRELATIONS, endpoint=False)
        rows, weights = rows[np.searchsorted(np.cumsum(weights), quantiles, side="right")], np.ones(len(quantiles))
    # Sums of whole numbers are exact, so the number of threads does not change them.
    products = (rows.T * weights) @ rows.astype(float) / weights.sum()
    mean = np.diag(products)
    spread = np.sqrt(mean * (1 - mean))
    varying = spread > 0
    matrix = ((products - np.outer(mean, mean))[varying][:, varying]) / np.outer(spread[varying], spread[varying])
    by_chance = varying.sum() * (varying.sum() - 1) / weights.sum()
    return float(max(atoms, (matrix**2).sum() + (~varying).sum() - by_chance))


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
    tolerance: float = 3e-3,
    **calibration: float,
) -> list[Occupations]:
    """Return the occupations after each sequence as they would be read, averaged over trajectories.

    `calibration` may hold the `amplitude_scale` and the `detuning_offset` of `noisy_distributions`.
    """
    groups = min(TRAJECTORY_GROUPS, trajectories)
    found = {}
    for batch in _batches(sequences, groups):
        distributions = noisy_distributions(
            batch,
            noise,
            trajectories=trajectories,
            seed=seed,
            groups=groups,
            tolerance=tolerance,
            **calibration,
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
