"""The one rule that gives every hopping amplitude of a chain.

Let a link hold the highest weight w between the neighbours l and r. The particles on its two sites are
a = w − conj(l) and b = w − conj(r), with entries 0 or 1. A hop raises w_i by one where a_i = b_i = 0, with

    M² = Π [1 + (1 − 2a_k) / (y_i − y_k)]  over all k ≠ i with a_k = b_k,  where y_k = w_k − a_k − k.
"""

import numpy as np
from numpy.typing import NDArray

from rydlgt.common.limits import format_count, require_memory
from rydlgt.gauge.irreps import Alphabet

HopTable = tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.float64]]

# The table, and the search tree that a sector builder makes of it.
_BYTES_PER_HOP = 400


def hop_table(
    alphabet: Alphabet, left: NDArray[np.bool_], middle: NDArray[np.bool_], right: NDArray[np.bool_]
) -> HopTable:
    """Return the hops of one link: levels (left, link, right) before and after, and the amplitudes M.

    Args:
        alphabet: The irreps.
        left: Which levels the left neighbour may hold.
        middle: Which levels the link may hold.
        right: Which levels the right neighbour may hold.
    """
    steps = []
    for level, entry, raised in _steps(alphabet, middle):
        both = alphabet.adjacent[level] & alphabet.adjacent[raised]
        steps.append((level, entry, raised, np.flatnonzero(both & left), np.flatnonzero(both & right)))
    hops = sum(len(lefts) * len(rights) for *_, lefts, rights in steps)
    require_memory(
        hops * _BYTES_PER_HOP,
        f"A link with {format_count(hops)} different hops",
        "Lower max_lines, max_fermions or colors.",
    )

    before, after, amplitudes = [np.empty((0, 3), np.intp)], [np.empty((0, 3), np.intp)], [np.empty(0)]
    for level, entry, raised, lefts, rights in steps:
        before.append(np.stack(np.meshgrid(lefts, [level], rights, indexing="ij"), axis=-1).reshape(-1, 3))
        after.append(before[-1] + np.array([0, raised - level, 0]))
        amplitudes.append(np.sqrt(_squared_amplitudes(alphabet, level, entry, lefts, rights)).ravel())
    return np.concatenate(before), np.concatenate(after), np.concatenate(amplitudes)


def _steps(alphabet: Alphabet, held: NDArray[np.bool_]) -> list[tuple[int, int, int]]:
    """Return (level, entry, raised level) for every way to add one to an entry within the held levels."""
    levels = {alphabet.weights[level].tobytes(): int(level) for level in np.flatnonzero(held)}
    steps = []
    for level in levels.values():
        weight = alphabet.weights[level]
        for entry in np.flatnonzero(np.diff(weight, prepend=weight[0] + 1)):
            raised = (weight + (np.arange(len(weight)) == entry)).tobytes()
            if raised in levels:
                steps.append((level, int(entry), levels[raised]))
    return steps


def _squared_amplitudes(
    alphabet: Alphabet, level: int, entry: int, lefts: NDArray[np.intp], rights: NDArray[np.intp]
) -> NDArray[np.float64]:
    """Return M², shape (lefts, rights)."""
    a, b = alphabet.particles(level, lefts), alphabet.particles(level, rights)
    y = alphabet.weights[level] - a - alphabet.positions
    y_raised = y[:, [entry]]
    entries = len(alphabet.positions)
    others = np.arange(entries) != entry
    factors = 1 + (1 - 2 * a[:, others]) / (y_raised - y[:, others])
    squared = np.where(a[:, None, others] == b[:, others], factors[:, None], 1).prod(axis=2)
    if entries < alphabet.colors:
        # The zero entries left out of the middle give Π (y_i + k + 1) / (y_i + k), which telescopes.
        first, beyond = entries // 2 + 1, alphabet.positions[entries // 2]
        squared *= (y_raised + beyond) / (y_raised + first)
    return squared
