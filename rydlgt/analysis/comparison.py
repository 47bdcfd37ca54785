"""Comparing curves: how far a source lies from another, its revivals, and which of them survive."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.interpolate import PPoly, make_interp_spline

from rydlgt.common.curves import curve
from rydlgt.common.sources import EXACT

MIN_PROMINENCE = 0.05
SIGNIFICANCE_SIGMAS = 3.0
_SURVIVAL_SHARE_OF_PERIOD = 0.25


def largest_deviation(
    curves: xr.Dataset, source: str, observable: str, *, reference: str = EXACT
) -> tuple[float, float] | None:
    """Return the largest |source − reference| over their common times and its standard error, if any."""
    times, values, stderr = curve(curves, source, observable)
    reference_times, reference_values, reference_stderr = curve(curves, reference, observable)
    _, here, there = np.intersect1d(times, reference_times, return_indices=True)
    if not here.size:
        return None
    deviations = np.abs(values[here] - reference_values[there])
    worst = int(np.argmax(deviations))
    return float(deviations[worst]), float(np.hypot(stderr[here[worst]], reference_stderr[there[worst]]))


def largest_errors(curves: xr.Dataset, *, reference: str = EXACT) -> dict[str, dict[str, float]]:
    """Return the largest deviation from `reference`, by source and then by observable."""
    return {
        str(source): {
            str(observable): deviation[0]
            for observable in curves["observable"].values
            if (deviation := largest_deviation(curves, source, observable, reference=reference)) is not None
        }
        for source in curves["source"].values
        if source != reference
    }


@dataclass(frozen=True)
class Revival:
    """A maximum of the fidelity: its model time and its height."""

    time: float
    fidelity: float


def find_revivals(
    times: NDArray[np.float64], fidelity: NDArray[np.float64], stderr: NDArray[np.float64]
) -> list[Revival]:
    """Return the maxima that are prominent, and that stand clear of the minimum since the last one.

    The standard error of that rise combines those of the maximum and of the minimum.
    """
    # Slow to import, and the workers of a sweep rarely need it.
    from scipy.signal import find_peaks

    revivals = []
    previous = 0
    for peak in find_peaks(fidelity, prominence=MIN_PROMINENCE)[0]:
        valley = previous + int(np.argmin(fidelity[previous:peak]))
        if fidelity[peak] - fidelity[valley] >= SIGNIFICANCE_SIGMAS * np.hypot(stderr[peak], stderr[valley]):
            revivals.append(_interpolate(times, fidelity, peak))
            previous = peak
    return revivals


def _interpolate(times: NDArray[np.float64], fidelity: NDArray[np.float64], peak: int) -> Revival:
    near = slice(max(0, peak - 3), peak + 4)
    steps = np.diff(times[near])
    # A spline overshoots across uneven steps, so there the parabola through three points serves.
    if steps.max() > 1.5 * steps.min():
        near = slice(peak - 1, peak + 2)
    degree = min(5, times[near].size - 1)
    spline = PPoly.from_spline(make_interp_spline(times[near], fidelity[near], k=degree))
    turning = spline.derivative().roots(extrapolate=False)
    candidates = np.append(turning[(turning > times[peak - 1]) & (turning < times[peak + 1])], times[peak])
    best = candidates[np.argmax(spline(candidates))]
    return Revival(float(best), min(1.0, float(spline(best))))


def match_revivals(exact: Sequence[Revival], found: Sequence[Revival]) -> list[Revival | None]:
    """Return for each exact revival the nearest found one, or `None` if it does not survive.

    It survives if one lies within a quarter of the time since the exact revival before it.
    """
    matches: list[Revival | None] = []
    previous_time = 0.0
    for revival in exact:
        window = _SURVIVAL_SHARE_OF_PERIOD * (revival.time - previous_time)
        offsets = [abs(other.time - revival.time) for other in found]
        matches.append(found[int(np.argmin(offsets))] if offsets and min(offsets) <= window else None)
        previous_time = revival.time
    return matches
