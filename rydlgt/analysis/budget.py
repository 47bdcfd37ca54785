"""The error budget: what each cause does alone, and the shots that a revival needs."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pulser
import xarray as xr

from rydlgt import exact
from rydlgt.analysis.errors import largest_deviation
from rydlgt.analysis.estimates import estimate
from rydlgt.analysis.revivals import MIN_PROMINENCE, SIGNIFICANCE_SIGMAS, find_revivals
from rydlgt.common.curves import curve, merge_curves
from rydlgt.common.progress import showing, track
from rydlgt.designer import Design
from rydlgt.emulator.noise.causes import noise_sources
from rydlgt.gauge import Chain, Model, String
from rydlgt.rydberg.protocol import run_protocol

# The untruncated theory is added unasked only while it costs a second or two.
_MAX_UNTRUNCATED_LINKS = 9
_MAX_UNTRUNCATED_STATES = 50_000
_MAX_TRAJECTORIES_PER_CAUSE = 64
_MAX_ATOMS_PER_CAUSE = 16


def error_budget(
    model: Model,
    curves: xr.Dataset,
    *,
    design: Design | None,
    noise: pulser.NoiseModel | None,
    shots: int,
    trajectories: int,
    seed: int,
) -> dict[str, Any]:
    """Return the largest shift over time that each cause gives to the leading observable.

    The shifts peak at different times and have different signs, so they do not add up to the total.
    """
    is_string = isinstance(model.initial, String) and curve(curves, "ideal", "intact_string")[0].size
    observable = "intact_string" if is_string else "fidelity"
    shifts: dict[str, tuple[float, float] | None] = {}
    omitted = []

    if (whole := _untruncated_curves(model, curves)) is not None:
        shifts["truncation"] = largest_deviation(whole, "untruncated", observable)
    else:
        omitted.append("The truncation's own error is known only on short open chains without external charges.")
    if design is None:
        shifts["noise"] = largest_deviation(curves, "noisy", observable, reference="ideal")
    else:
        shifts["mapping"] = largest_deviation(curves, "ideal", observable)
        if preparation := design.scores.get("preparation"):
            shifts["preparation"] = (preparation["infidelity"], 0.0)
            omitted.append("The mapping's bar includes the preparation, whose own bar is the infidelity at time zero.")
        if noise is not None and len(design.atoms) // design.copies <= _MAX_ATOMS_PER_CAUSE:
            shifts |= _noise_shifts(design, noise, curves, observable, trajectories, seed)
        elif noise is not None:
            shifts["noise"] = largest_deviation(curves, "noisy", observable, reference="ideal")
            omitted.append(f"The noise is taken apart only up to {_MAX_ATOMS_PER_CAUSE} atoms.")

    sampled = "noisy" if curve(curves, "noisy", observable)[0].size else "ideal"
    copies = 1 if design is None else design.copies
    probabilities = np.clip(curve(curves, sampled, observable)[1], 0, 1)
    shifts["shot noise"] = (math.sqrt((probabilities * (1 - probabilities)).max() / (shots * copies)), 0.0)

    entries: list[dict[str, Any]] = [
        {"cause": cause, "error": shift[0], "stderr": shift[1]} for cause, shift in shifts.items() if shift
    ]
    entries.sort(key=lambda entry: -entry["error"])
    needed = shots_for_first_revival(curves, sampled)
    return {
        "observable": observable,
        "entries": entries,
        "largest": entries[0]["cause"],
        "shots_for_first_revival": None if needed is None else math.ceil(needed / copies),
        "notes": omitted,
    }


def untruncated_twin(model: Model) -> Chain | None:
    """Return the same open chain without a cutoff, or `None` where that theory is not finite."""
    pinned = isinstance(model.initial, String) and model.initial.pinned
    if not isinstance(model, Chain) or model.boundary != "open" or pinned:
        return None
    return replace(model, truncation="untruncated", max_lines=None, max_fermions=None)


def shots_for_first_revival(curves: xr.Dataset, source: str) -> int | None:
    """Return the independent shots per time at which the first revival stands three standard errors high.

    With fidelities p at the revival and q at the minimum before it, that is 9·(p(1−p) + q(1−q))/(p − q)².
    Both times are those of the exact curve, because the extremes of a noisy curve are biased outwards.
    The answer is `None` without an exact revival, or if the source rises too little to count as one.
    """
    times, fidelity, stderr = curve(curves, "exact", "fidelity")
    revivals = find_revivals(times, fidelity, stderr)
    source_times, values, _ = curve(curves, source, "fidelity")
    if not revivals or not values.size:
        return None
    peak = int(np.argmin(np.abs(times - revivals[0].time)))
    high, low = np.interp(times[[peak, int(np.argmin(fidelity[: peak + 1]))]], source_times, values)
    if high - low < MIN_PROMINENCE:
        return None
    return max(1, math.ceil(SIGNIFICANCE_SIGMAS**2 * (high * (1 - high) + low * (1 - low)) / (high - low) ** 2))


def _untruncated_curves(model: Model, curves: xr.Dataset) -> xr.Dataset | None:
    if "untruncated" in curves["source"].values:
        return curves
    whole = untruncated_twin(model)
    if whole is None or whole.links > _MAX_UNTRUNCATED_LINKS or exact.dimension(whole) > _MAX_UNTRUNCATED_STATES:
        return None
    times = curve(curves, "exact", "fidelity")[0]
    return merge_curves([curves, exact.evolve(whole, times, source="untruncated")])


def _noise_shifts(
    design: Design,
    noise: pulser.NoiseModel,
    curves: xr.Dataset,
    observable: str,
    trajectories: int,
    seed: int,
) -> dict[str, tuple[float, float] | None]:
    sources = noise_sources(noise)
    draws = min(trajectories, _MAX_TRAJECTORIES_PER_CAUSE)
    shifts = {}
    with track("Error budget", len(sources)) as advance, showing(None):
        for cause, alone in sources.items():
            bits = run_protocol(design.protocol, noise=alone, shots=None, trajectories=draws, seed=seed)
            outcomes = design.protocol.mapping.to_links(bits)
            part = estimate(design.model, cause, design.times, outcomes, observables=[observable])
            shifts[cause] = largest_deviation(merge_curves([curves, part]), cause, observable, reference="ideal")
            advance(1)
    return shifts
