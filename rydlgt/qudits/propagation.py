"""Evolution within a sector between jumps, by a Chebyshev series that also holds with decay."""

import cmath
import math
from collections.abc import Iterator

import numba
import numpy as np
from numpy.typing import NDArray

from rydlgt.qudits.sectors import Sector

State = NDArray[np.complex128]

# Longer series gain nothing, and shorter calls can be interrupted.
_MAX_PHASE = 1000.0
# With decay, terms of the series exceed their sum by at most e to this power, which keeps rounding small.
_MAX_GROWTH = 3.0


class Propagator:
    """Applies exp(−iKt) and normalises, with K = energies + factor · moves − (i/2) · decay · excited carriers.

    The numerical range of K lies in a rectangle, by Gershgorin's theorem. On the ellipse of parameter ρ
    round it the Chebyshev polynomial T_k is at most ρ^k, so the series ends where |J_k| ρ^k < `tolerance`.
    """

    def __init__(self, sector: Sector, *, tolerance: float, decay: float = 0.0, factor: float = 1.0) -> None:
        self.sector = sector
        radii, damping = abs(factor) * sector.radii, decay / 2 * sector.excited
        low = complex((sector.energies - radii).min(), -damping.max())
        high = complex((sector.energies + radii).max(), -damping.min())
        corner = (high - low) / 2
        self._scale = corner.real + corner.imag
        self._tolerance = tolerance
        if self._scale:
            corner /= self._scale
            self._ellipse = max(1.0, abs(corner + cmath.sqrt(corner - 1) * cmath.sqrt(corner + 1)))
            self._diagonal = (sector.energies - 1j * damping - (high + low) / 2) / self._scale
            self._factor = factor / self._scale
            growth = (self._ellipse - 1 / self._ellipse) / 2
            self._longest_phase = _MAX_GROWTH / max(growth, _MAX_GROWTH / _MAX_PHASE)

    def advance(self, state: State, duration: float) -> State:
        """Return the state a time `duration` later, up to a phase. `state` is left as it is."""
        phase = self._scale * duration
        if phase <= 0:
            return state
        steps = math.ceil(phase / self._longest_phase)
        weights = _bessel_weights(phase / steps, self._ellipse, self._tolerance)
        sector = self.sector
        for _ in range(steps):
            state = _sum_series(
                sector.starts, sector.columns, sector.amplitudes, self._factor, self._diagonal, weights, state
            )
        return state

    def through(self, state: State, times: NDArray[np.float64]) -> Iterator[State]:
        """Yield the state at each of the ascending `times`, given that at time zero."""
        for duration in np.diff(times, prepend=0).tolist():
            state = self.advance(state, duration)
            yield state


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _bessel_weights(phase: float, ellipse: float, tolerance: float) -> NDArray[np.float64]:
    """Return J_k(phase) for the orders that matter, up to a common factor, by the downward recurrence."""
    count = int(1.4 * ellipse * phase) + 40
    weights = np.empty(count)
    ratio = 0.0
    for order in range(count - 1, 0, -1):
        # The tiny term steps over an exact zero of a Bessel function.
        ratio = phase / (2 * order - phase * ratio + 1e-100)
        weights[order] = ratio
    weights[0] = total = 1.0
    for order in range(1, count):
        weights[order] *= weights[order - 1]
        if order % 2 == 0:
            total += 2 * weights[order]
    while count > 2 and abs(weights[count - 1]) * ellipse ** (count - 1.0) < tolerance * abs(total):
        count -= 1
    return weights[:count]


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def _sum_series(
    starts: NDArray[np.uint64],
    columns: NDArray[np.uint32],
    amplitudes: NDArray[np.float64],
    factor: float,
    diagonal: State,
    weights: NDArray[np.float64],
    state: State,
) -> State:
    """Return J_0 ψ + 2 Σ (−i)^k J_k T_k(K) ψ, normalised, for K scaled to the interval from −1 to 1."""
    size = len(state)
    older, newer, total = np.empty_like(state), np.empty_like(state), np.empty_like(state)
    for row in range(size):
        older[row], newer[row], total[row] = 0, state[row], weights[0] * state[row]
    turn = 2 + 0j
    for order in range(1, len(weights)):
        turn *= -1j
        weight, twice = turn * weights[order], 1.0 if order == 1 else 2.0
        for row in range(size):
            real = imaginary = 0.0
            for entry in range(starts[row], starts[row + 1]):
                other = newer[columns[entry]]
                real += amplitudes[entry] * other.real
                imaginary += amplitudes[entry] * other.imag
            product = diagonal[row] * newer[row] + complex(factor * real, factor * imaginary)
            older[row] = term = complex(twice * product.real, twice * product.imag) - older[row]
            total[row] += weight * term
        older, newer = newer, older
    norm = 0.0
    for row in range(size):
        norm += total[row].real ** 2 + total[row].imag ** 2
    inverse = 1 / math.sqrt(norm)
    for row in range(size):
        total[row] *= inverse
    return total
