"""From a state to the bits that a camera reports."""

import numpy as np
from numpy.typing import NDArray

from rydlgt.common.arrays import Reals, compiled

Indices = NDArray[np.int64]


def bit_probabilities(probabilities: Reals, atoms: int, levels: int, one: int = 1) -> Reals:
    """Return rows of probabilities of bitstrings, where the level `one` reads as 1 and every other as 0."""
    if levels == 2:
        return probabilities if one == 1 else probabilities[:, ::-1].copy()
    rows = len(probabilities)
    for atom in range(atoms):
        parts = probabilities.reshape(rows << atom, levels, -1)
        probabilities = np.stack([np.delete(parts, one, axis=1).sum(axis=1), parts[:, one]], axis=1)
    return probabilities.reshape(rows, -1)


@compiled
def misread(probabilities: Reals, false_positive: float, false_negative: float) -> None:
    """Apply independent readout errors to rows of probabilities of bitstrings, in place."""
    flat, stride = probabilities.reshape(-1), 1
    while stride < probabilities.shape[1] and (false_positive > 0 or false_negative > 0):
        for start in range(0, len(flat), 2 * stride):
            for index in range(start, start + stride):
                zero, one = flat[index], flat[index + stride]
                flat[index] = (1 - false_positive) * zero + false_negative * one
                flat[index + stride] = false_positive * zero + (1 - false_negative) * one
        stride *= 2


@compiled
def _shoot(probabilities: Reals, chances: Reals, false_positive: float, false_negative: float) -> Indices:
    """Return a bitstring for each row and shot. Its first uniform number picks it, and the others flip its bits."""
    rows, shots, atoms = chances.shape[0], chances.shape[1], chances.shape[2] - 1
    found = np.empty(rows * shots, dtype=np.int64)
    sums = np.empty(probabilities.shape[1])
    for row in range(rows):
        total = 0.0
        for index in range(len(sums)):
            total += probabilities[row, index]
            sums[index] = total
        for shot in range(shots):
            index = 0
            for bit in range(atoms - 1, -1, -1):
                if sums[index + (1 << bit) - 1] <= chances[row, shot, 0] * total:
                    index += 1 << bit
            for bit in range(atoms):
                if chances[row, shot, bit + 1] < (false_negative if index >> bit & 1 else false_positive):
                    index ^= 1 << bit
            found[row * shots + shot] = index
    return found


def draw_shots(
    probabilities: Reals, shots: int, random: np.random.Generator, false_positive: float, false_negative: float
) -> tuple[Indices, Indices, Indices]:
    """Measure each row of probabilities. The cost stops growing with the shots once they outnumber the bitstrings.

    Returns:
        Three arrays of one length: the row, the bitstring as a number, which may recur, and its count.
    """
    rows, size = probabilities.shape
    if shots < size:
        chances = random.random((rows, shots, size.bit_length()))
        found = _shoot(probabilities, chances, false_positive, false_negative)
        return np.arange(rows).repeat(shots), found, np.ones(len(found), dtype=np.int64)
    probabilities = probabilities / probabilities.sum(axis=1, keepdims=True)
    misread(probabilities, false_positive, false_negative)
    counts = random.multinomial(shots, probabilities)
    row, found = counts.nonzero()
    return row, found, counts[row, found]
