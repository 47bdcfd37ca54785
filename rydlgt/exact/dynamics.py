"""Exact time evolution in the sector of a model's initial state."""

import functools
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rydlgt.common.arrays import Reals
from rydlgt.common.curves import check_times
from rydlgt.common.errors import RydlgtWarning
from rydlgt.common.progress import announce_wait
from rydlgt.exact.sector.chebyshev import propagate
from rydlgt.exact.sector.eigen import Eigensystem, diagonalise
from rydlgt.exact.sector.expansion import Expansion
from rydlgt.exact.sector.observables import observable_table
from rydlgt.exact.sector.sector import Sector, sector_of
from rydlgt.exact.sector.size import check_size, diagonalise_from, energy_scale, require_sector, stepping_seconds
from rydlgt.gauge import Model
from rydlgt.gauge.model import Rows
from rydlgt.shots.record import Outcomes

_TOLERATED_ROUNDING = 1e-6


def sector_curves(model: Model, times: Reals, *, long_time_average: bool, symmetric: bool) -> dict[str, Reals]:
    """Return every observable at ascending times, and then its long-time average if that is wanted."""
    sector = sector_of(model, symmetric=symmetric)
    table = observable_table(sector)
    eigensystem = functools.cache(lambda: diagonalise(sector, model.strengths))
    values = [table.measure(expansion) for expansion in _expansions(model, sector, times, eigensystem)]
    if long_time_average:
        values.append(table.average(eigensystem().long_time_probabilities())[None])
    return dict(zip(table.names, np.concatenate(values).T, strict=True))


def states(model: Model, times: ArrayLike) -> NDArray[np.complex128]:
    """Return exp(−iHt)|initial⟩, shape (times, dimension), in the basis of `hamiltonian(model)`.

    The rows follow `times` as given.
    """
    amplitudes, _, orbit = _orbit_amplitudes(model, times)
    return amplitudes.take(orbit, axis=1)


def distributions(model: Model, times: ArrayLike) -> list[Outcomes]:
    """Return the probability of every configuration of the sector, for each of `times` as given."""
    amplitudes, rows, orbit = _orbit_amplitudes(model, times)
    return [Outcomes(rows, (state.real**2 + state.imag**2)[orbit], sampled=False) for state in amplitudes]


def _orbit_amplitudes(model: Model, times: ArrayLike) -> tuple[NDArray[np.complex128], Rows, NDArray[np.int64]]:
    """Return the amplitude on each orbit's members at `times` as given, all configurations, and their orbits."""
    ascending = check_times(times)
    asked = np.searchsorted(ascending, np.atleast_1d(np.asarray(times, dtype=float)))
    purpose = f"keeping them at {len(asked)} times"
    require_sector(model, symmetric=False, purpose=purpose, extra_bytes=16 * len(asked))
    require_sector(model, symmetric=True, purpose=purpose, stepping=True, extra_bytes=48 * len(asked))
    check_size(model, times=ascending)
    sector = sector_of(model, symmetric=True)
    amplitudes = np.concatenate(
        [
            expansion.shifted_amplitudes(len(sector)) * np.exp(-1j * expansion.shift * expansion.times)[:, None]
            for expansion in _expansions(model, sector, ascending, lambda: diagonalise(sector, model.strengths))
        ]
    )
    rows = sector_of(model, symmetric=False).rows
    return amplitudes[asked], rows, sector.index(rows)


def _expansions(
    model: Model, sector: Sector, times: Reals, eigensystem: Callable[[], Eigensystem]
) -> Iterator[Expansion]:
    """Yield the states at ascending times, each by the method that is cheaper for that time alone."""
    rounding = np.finfo(float).eps * energy_scale(model) * times[-1]
    if rounding > _TOLERATED_ROUNDING:
        warnings.warn(
            f"At time {times[-1]:g}, with energies up to {energy_scale(model):.3g}, rounding may shift phases "
            f"by {rounding:.1g} rad. Use earlier times, or the long-time average.",
            RydlgtWarning,
            stacklevel=6,
        )
    if times[0] == 0:
        yield Expansion.at_start(len(sector))
        times = times[1:]
    early, late = np.split(times, [np.searchsorted(times, diagonalise_from(model, len(sector)))])
    if early.size:
        announce_wait("Exact evolution", stepping_seconds(model, len(sector), early[-1]))
        yield from propagate(sector, model.strengths, early)
    if late.size:
        yield from eigensystem().propagate(late)
