"""The compiled loops of time evolution. Complex vectors are real ones with both parts interleaved.

Every sum runs in a fixed order that depends on nothing but its own terms, so a result is the same bit for bit
whatever else is computed beside it.
"""

import numpy as np
from numba import njit, uint64
from numpy.typing import NDArray

from rydlgt.common.arrays import Reals

# `combine` works on groups of four times and four vectors, in tiles that stay in the cache.
GROUP = 4
_TILE = 256
_STATES_PER_SUM = 512


@njit(cache=True, nogil=True, fastmath={"contract"})
def recur(
    starts: NDArray[np.uint64],
    columns: NDArray[np.uint32],
    codes: NDArray[np.unsignedinteger],
    amplitudes: Reals,
    diagonal: Reals,
    vector: Reals,
    previous: Reals,
    out: Reals,
    first: int,
    stop: int,
) -> None:
    """Write H · vector − previous for the states from `first` to `stop`."""
    one, two = uint64(1), uint64(2)
    uniform = len(amplitudes) == 1
    if len(vector) == len(diagonal):
        for state in range(uint64(first), uint64(stop)):
            total = 0.0
            if uniform:
                for element in range(starts[state], starts[state + one]):
                    total += vector[columns[element]]
                total *= amplitudes[0]
            else:
                for element in range(starts[state], starts[state + one]):
                    total += amplitudes[codes[element]] * vector[columns[element]]
            out[state] = total + diagonal[state] * vector[state] - previous[state]
        return
    for state in range(uint64(first), uint64(stop)):
        real = imaginary = 0.0
        if uniform:
            for element in range(starts[state], starts[state + one]):
                at = two * columns[element]
                real += vector[at]
                imaginary += vector[at + one]
            real *= amplitudes[0]
            imaginary *= amplitudes[0]
        else:
            for element in range(starts[state], starts[state + one]):
                at, amplitude = two * columns[element], amplitudes[codes[element]]
                real += amplitude * vector[at]
                imaginary += amplitude * vector[at + one]
        at = two * state
        out[at] = real + diagonal[state] * vector[at] - previous[at]
        out[at + one] = imaginary + diagonal[state] * vector[at + one] - previous[at + one]


@njit(forceinline=True)
def _four(weights: Reals, t: int, k: int) -> tuple[float, float, float, float]:
    row, at = uint64(t), uint64(k)
    return weights[row, at], weights[row, at + uint64(1)], weights[row, at + uint64(2)], weights[row, at + uint64(3)]


@njit(cache=True, nogil=True, fastmath={"contract"})
def combine(weights: Reals, lengths: NDArray[np.int64], vectors: Reals, first: int, out: Reals) -> None:
    """Write weights @ vectors[:, first : first + out.shape[1]].

    `weights` is padded with zeros to whole groups, and the rows of group g are zero from `lengths[g]` on.
    """
    tile = np.empty((weights.shape[1], _TILE))
    sums = np.empty((GROUP, _TILE))
    for offset in range(0, out.shape[1], _TILE):
        width = min(_TILE, out.shape[1] - offset)
        for k in range(len(tile)):
            filled = width if k < len(vectors) else 0
            for i in range(filled):
                tile[k, i] = vectors[k, uint64(first + offset + i)]
            for i in range(filled, _TILE):
                tile[k, uint64(i)] = 0.0
        for t in range(0, len(weights), GROUP):
            for j in range(GROUP):
                for i in range(_TILE):
                    sums[j, i] = 0.0
            for k in range(0, lengths[t // GROUP], GROUP):
                a0, a1, a2, a3 = _four(weights, t, k)
                b0, b1, b2, b3 = _four(weights, t + 1, k)
                c0, c1, c2, c3 = _four(weights, t + 2, k)
                d0, d1, d2, d3 = _four(weights, t + 3, k)
                for i in range(_TILE):
                    v0, v1, v2, v3 = tile[k, i], tile[k + 1, i], tile[k + 2, i], tile[k + 3, i]
                    sums[0, i] = sums[0, i] + a0 * v0 + a1 * v1 + a2 * v2 + a3 * v3
                    sums[1, i] = sums[1, i] + b0 * v0 + b1 * v1 + b2 * v2 + b3 * v3
                    sums[2, i] = sums[2, i] + c0 * v0 + c1 * v1 + c2 * v2 + c3 * v3
                    sums[3, i] = sums[3, i] + d0 * v0 + d1 * v1 + d2 * v2 + d3 * v3
            for j in range(min(GROUP, len(out) - t)):
                for i in range(width):
                    out[t + j, uint64(offset + i)] = sums[j, i]


@njit(cache=True, nogil=True, fastmath={"contract", "reassoc"})
def measure(cosine: Reals, sine: Reals, orbits: Reals, values: Reals, out: Reals) -> None:
    """Add Σ orbits · |cosine − i · sine|² · values to `out`, shape (times, observables)."""
    probabilities = np.empty(_STATES_PER_SUM)
    for first in range(0, len(orbits), _STATES_PER_SUM):
        width = min(_STATES_PER_SUM, len(orbits) - first)
        for t in range(len(out)):
            if cosine.shape[1] == len(orbits):
                for i in range(width):
                    at = uint64(first + i)
                    probabilities[i] = orbits[at] * (cosine[t, at] ** 2 + sine[t, at] ** 2)
            else:
                for i in range(width):
                    at, after = uint64(2 * (first + i)), uint64(2 * (first + i) + 1)
                    real, imaginary = cosine[t, at] + sine[t, after], cosine[t, after] - sine[t, at]
                    probabilities[i] = orbits[uint64(first + i)] * (real**2 + imaginary**2)
            for observable in range(len(values)):
                total = 0.0
                for i in range(width):
                    total += probabilities[i] * values[observable, uint64(first + i)]
                out[t, observable] += total
