"""The error budget: what each cause does alone, and the shots that a revival needs."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from rydlgt import exact
from rydlgt.analysis.comparison import MIN_PROMINENCE, SIGNIFICANCE_SIGMAS, find_revivals, largest_deviation
from rydlgt.analysis.local import leading_observable, revival_observable
from rydlgt.analysis.summary import Budget, BudgetEntry
from rydlgt.common.arrays import Reals
from rydlgt.common.curves import curve, merge_curves
from rydlgt.common.sources import EXACT, IDEAL, NOISY, UNTRUNCATED
from rydlgt.gauge import Chain, Model, String

# The untruncated theory is added unasked only while it costs a second or two.
_MAX_UNTRUNCATED_LINKS = 9
_MAX_UNTRUNCATED_STATES = 50_000


class Causes(NamedTuple):
    """What a machine does to a curve.

    Attributes:
        shifts: For each cause, the largest shift over time and its standard error, if known.
        notes: Sentences on what they leave out.
        copies: The configurations that one shot gives.
        variances: The variance of one configuration's value by time, unless that is 0 or 1 and so binomial.
    """

    shifts: dict[str, tuple[float, float] | None]
    notes: list[str]
    copies: int = 1
    variances: Mapping[float, float] | None = None


def error_budget(model: Model, curves: xr.Dataset, causes: Causes | None, shots: int) -> Budget:
    """Return the largest shift over time that each cause gives to the leading observable.

    Without `causes`, all the noise is one. The shifts peak at different times and have different signs, so they do
    not add up to the total.
    """
    observable = leading_observable(curves)
    causes = causes or Causes({"noise": largest_deviation(curves, NOISY, observable, reference=IDEAL)}, [])
    shifts, notes = causes.shifts.copy(), causes.notes.copy()
    if (whole := _untruncated_curves(model, curves)) is not None:
        shifts = {"truncation": largest_deviation(whole, UNTRUNCATED, observable)} | shifts
    else:
        notes.insert(0, "The truncation's own error is known only on short open chains without external charges.")
    sampled = NOISY if curve(curves, NOISY, observable)[0].size else IDEAL
    variances = _variances(curves, sampled, observable, causes.variances)
    shifts["shot noise"] = (math.sqrt(variances.max(initial=0) / (shots * causes.copies)), 0.0)

    entries = [BudgetEntry(cause=cause, error=shift[0], stderr=shift[1]) for cause, shift in shifts.items() if shift]
    entries.sort(key=lambda entry: -entry["error"])
    needed = shots_for_first_revival(curves, sampled, causes.variances)
    return Budget(
        observable=observable,
        entries=entries,
        largest=entries[0]["cause"],
        shots_for_first_revival=None if needed is None else math.ceil(needed / causes.copies),
        notes=notes,
    )


def untruncated_twin(model: Model) -> Chain | None:
    """Return the same open chain without a cutoff, or `None` where that theory is not finite."""
    pinned = isinstance(model.initial, String) and model.initial.pinned
    if not isinstance(model, Chain) or model.boundary != "open" or pinned:
        return None
    return replace(model, truncation="untruncated", max_lines=None, max_fermions=None)


def shots_for_first_revival(
    curves: xr.Dataset, source: str, variances: Mapping[float, float] | None = None
) -> int | None:
    """Return the independent shots per time at which the first revival stands three standard errors high.

    With fidelities p at the revival and q at the minimum before it, that is 9·(p(1−p) + q(1−q))/(p − q)².
    Both times are those of the exact curve, because the extremes of a noisy curve are biased outwards.
    The answer is `None` without an exact revival, or if the source rises too little to count as one.
    """
    observable = revival_observable(curves)
    times, fidelity, stderr = curve(curves, EXACT, observable)
    revivals = find_revivals(times, fidelity, stderr)
    source_times, values, _ = curve(curves, source, observable)
    if not revivals or not values.size:
        return None
    peak = int(np.argmin(np.abs(times - revivals[0].time)))
    extremes = times[[peak, int(np.argmin(fidelity[: peak + 1]))]]
    high, low = np.interp(extremes, source_times, values)
    variance = np.interp(extremes, source_times, _variances(curves, source, observable, variances)).sum()
    if high - low < MIN_PROMINENCE:
        return None
    return max(1, math.ceil(SIGNIFICANCE_SIGMAS**2 * variance / (high - low) ** 2))


def _variances(curves: xr.Dataset, source: str, observable: str, known: Mapping[float, float] | None) -> Reals:
    """Return the variance of one shot at each time of a curve. The binomial one is the most that it can be."""
    times, values, _ = curve(curves, source, observable)
    probabilities = np.clip(values, 0, 1)
    return np.fmin(probabilities * (1 - probabilities), [(known or {}).get(time, np.nan) for time in times.tolist()])


def _untruncated_curves(model: Model, curves: xr.Dataset) -> xr.Dataset | None:
    if UNTRUNCATED in curves["source"].values:
        return curves
    whole = untruncated_twin(model)
    if whole is None or whole.links > _MAX_UNTRUNCATED_LINKS or exact.dimension(whole) > _MAX_UNTRUNCATED_STATES:
        return None
    times = curve(curves, EXACT, "fidelity")[0]
    return merge_curves([curves, exact.evolve(whole, times, source=UNTRUNCATED)])
