"""From a state to the bits that a camera reports."""

import numpy as np
from numpy.typing import NDArray

from rydlgt.emulator.kernels import Reals, compiled

Indices = NDArray[np.int64]


def bit_probabilities(probabilities: Reals, atoms: int, levels: int, one: int = 1) -> Reals:
    """Return the probabilities of bitstrings, where the level `one` reads as 1 and every other as 0."""
    if levels == 2:
        return probabilities if one == 1 else probabilities[::-1].copy()
    for atom in range(atoms):
        parts = probabilities.reshape(2**atom, levels, -1)
        probabilities = np.stack([np.delete(parts, one, axis=1).sum(axis=1), parts[:, one]], axis=1)
    return probabilities.ravel()


@compiled
def misread(probabilities: Reals, false_positive: float, false_negative: float) -> None:
    """Apply independent readout errors to the probabilities of bitstrings, in place."""
    stride = 1
    while stride < len(probabilities) and (false_positive > 0 or false_negative > 0):
        for start in range(0, len(probabilities), 2 * stride):
            for index in range(start, start + stride):
                zero, one = probabilities[index], probabilities[index + stride]
                probabilities[index] = (1 - false_positive) * zero + false_negative * one
                probabilities[index + stride] = false_positive * zero + (1 - false_negative) * one
        stride *= 2


@compiled
def _shoot(probabilities: Reals, chances: Reals, false_positive: float, false_negative: float) -> Indices:
    """Return one bitstring per row of uniform numbers: the first picks it, the others flip its bits."""
    for index in range(1, len(probabilities)):
        probabilities[index] += probabilities[index - 1]
    found = np.empty(len(chances), dtype=np.int64)
    for shot in range(len(chances)):
        index = 0
        for bit in range(chances.shape[1] - 2, -1, -1):
            if probabilities[index + (1 << bit) - 1] <= chances[shot, 0] * probabilities[-1]:
                index += 1 << bit
        for bit in range(chances.shape[1] - 1):
            if chances[shot, bit + 1] < (false_negative if index >> bit & 1 else false_positive):
                index ^= 1 << bit
        found[shot] = index
    return found


def draw_shots(
    probabilities: Reals, shots: int, random: np.random.Generator, false_positive: float, false_negative: float
) -> tuple[Indices, Indices]:
    """Return measured bitstrings as numbers, which may recur, and their counts. Overwrites `probabilities`.

    The cost stops growing with the shots once they outnumber the bitstrings.
    """
    if shots < len(probabilities):
        chances = random.random((shots, len(probabilities).bit_length()))
        return _shoot(probabilities, chances, false_positive, false_negative), np.ones(shots, dtype=np.int64)
    misread(probabilities, false_positive, false_negative)
    counts = random.multinomial(shots, probabilities / probabilities.sum())
    found = np.flatnonzero(counts)
    return found, counts[found]
