"""Time evolution by Chebyshev polynomials of H, which need only its action on a vector.

With H = c + a·X and X within [−1, 1], exp(−iaXt) = Σ_k (2 − δ_k0) (−i)^k J_k(at) T_k(X). One set of vectors
T_k(X)ψ serves all times in a stretch. H and the initial state are real, so the first stretch is real
throughout. The stretches depend on the model alone, and so a time's result never depends on the other times.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from rydlgt.common.arrays import Reals
from rydlgt.common.progress import Advance, track
from rydlgt.common.threads import map_blocks
from rydlgt.exact.sector.expansion import TIMES_PER_EXPANSION, Expansion, Sum
from rydlgt.exact.sector.kernels import recur
from rydlgt.exact.sector.sector import Sector
from rydlgt.exact.sector.size import stored_vectors

# Waking a thread costs as much as some 10⁴ states.
_STATES_PER_TASK = 2**16
_BOUND_STEPS = 10
_QUIET_ELEMENTS = 10**9


@dataclass(frozen=True, eq=False)
class _Operator:
    """A matrix with the pattern of a sector's Hamiltonian, acting on amplitudes of single configurations."""

    sector: Sector
    amplitudes: Reals
    diagonal: Reals

    def apply(self, vector: Reals, minus: Reals, out: Reals) -> None:
        arrays = (self.sector.starts, self.sector.columns, self.sector.codes, self.amplitudes, self.diagonal)
        map_blocks(lambda *span: recur(*arrays, vector, minus, out, *span), len(self.sector), _STATES_PER_TASK)


def propagate(sector: Sector, strengths: dict[str, float], times: Reals) -> Iterator[Expansion]:
    """Yield the states at ascending `times`. An expansion is valid only until the next one is asked for."""
    amplitudes, diagonal = sector.amplitudes(strengths), sector.diagonal(strengths)
    lowest, highest = (sign * _upper_bound(sector, amplitudes, sign * diagonal) for sign in (-1, 1))
    centre, radius = (highest + lowest) / 2, max((highest - lowest) / 2, 1e-9)
    doubled = _Operator(sector, 2 * amplitudes / radius, 2 * (diagonal - centre) / radius)

    capacity = stored_vectors(len(sector))
    real_span, complex_span = (_reach(capacity // parts) / radius for parts in (1, 2))
    stretches = np.maximum(0, np.ceil((times - real_span) / complex_span)).astype(np.int64)
    last = int(stretches[-1])
    steps = capacity * (last + 1) // 2 + capacity // 2 if last else _terms(radius * times[-1])
    storage = np.empty(len(sector) * (capacity if last else min(capacity, steps + 1)))
    state = np.zeros(len(sector))
    state[0] = 1
    with track("Exact evolution", steps, shown=steps * len(sector.columns) > _QUIET_ELEMENTS) as advance:
        for stretch in range(last + 1):
            origin, span = (real_span + (stretch - 1) * complex_span, complex_span) if stretch else (0, real_span)
            parts = 2 if stretch else 1
            inside = times[np.searchsorted(stretches, stretch) : np.searchsorted(stretches, stretch, "right")]
            count = min(capacity // parts, _terms(radius * (span if stretch < last else inside[-1] - origin)))
            vectors = _polynomials(doubled, state, count, storage, advance)
            for first in range(0, len(inside), TIMES_PER_EXPANSION):
                batch = inside[first : first + TIMES_PER_EXPANSION]
                yield Expansion(batch, centre, parts, *_sums(radius * (batch - origin), *vectors))
            if stretch < last:
                end = np.array([span])
                onward = Expansion(origin + end, centre, parts, *_sums(radius * end, *vectors))
                state = onward.shifted_amplitudes(len(sector))[0].view(float)


def _upper_bound(sector: Sector, amplitudes: Reals, diagonal: Reals) -> float:
    """Return a strict bound above the spectrum: max (Dx + |A|x)_i / x_i holds for every positive x."""
    moves = _Operator(sector, np.abs(amplitudes), np.zeros(len(sector)))
    trial, image = np.ones(len(sector)), np.empty(len(sector))
    bound = math.inf
    for _ in range(_BOUND_STEPS):
        moves.apply(trial, moves.diagonal, image)
        ratios = image / trial
        bound = min(bound, float((diagonal + ratios).max()))
        # A Jacobi step towards the top eigenvector, for which the bound is exact.
        trial *= np.clip(ratios / np.maximum(bound - diagonal, 1e-100), 1e-8, 1)
    return bound + 1e-12 * abs(bound)


def _terms(phase: float) -> int:
    """Return the k from which J_k(phase) is below 10⁻¹⁴."""
    return math.ceil(_exact_terms(max(phase, 0)))


def _exact_terms(phase: float) -> float:
    return phase + 10.3 * phase ** (1 / 3) + 4


def _reach(terms: int) -> float:
    """Return a phase that this many terms cover, with half a term to spare."""
    return optimize.brentq(lambda phase: _exact_terms(phase) + 0.5 - terms, 0, terms)


def _polynomials(doubled: _Operator, state: Reals, count: int, storage: Reals, advance: Advance) -> tuple[Reals, Reals]:
    """Return T_k(X) · state for the even and for the odd k below `count`, kept in `storage`."""
    even, odd = np.split(storage[: count * len(state)].reshape(count, -1), [(count + 1) // 2])
    vectors = [(odd if k % 2 else even)[k // 2] for k in range(count)]
    vectors[0][:] = state
    doubled.apply(state / 2, np.zeros(len(state)), vectors[1])
    for k in range(2, count):
        doubled.apply(vectors[k - 1], vectors[k - 2], vectors[k])
        advance(1)
    advance(2)
    return even, odd


def _sums(phases: Reals, even: Reals, odd: Reals) -> tuple[Sum, Sum]:
    """Return cos(phase · X) and sin(phase · X) on the state, for each phase."""
    weights = np.zeros((len(phases), len(even) + len(odd)))
    for row, phase in zip(weights, phases, strict=True):
        count = _terms(phase)
        # The Chebyshev coefficients of a function are the Fourier coefficients of f(cos θ).
        points = 2 << count.bit_length()
        angles = phase * np.cos(np.arange(points) * (2 * np.pi / points))
        row[:count] = np.fft.rfft(np.cos(angles) + np.sin(angles))[:count].real * (2 / points)
    weights[:, 0] /= 2
    return Sum(weights[:, 0::2], even), Sum(weights[:, 1::2], odd)
