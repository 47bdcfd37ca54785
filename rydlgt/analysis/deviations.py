"""How far one source lies from another."""

import numpy as np
import xarray as xr

from rydlgt.common.curves import curve
from rydlgt.common.sources import EXACT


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
