"""From weighted link configurations to curves with standard errors."""

from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlgt.common.curves import make_curves
from rydlgt.common.sources import NOISY, POSTSELECTED
from rydlgt.gauge import Model
from rydlgt.gauge.observables import Observables, Rows
from rydlgt.shots.record import Outcomes, Shots
from rydlgt.shots.selection import postselect


def estimate(model: Model, source: str, shots: Shots, observables: Iterable[str] | None = None) -> xr.Dataset:
    """Return the curves of one source from the levels of its links. A time without any row gives NaN.

    They are `physical` and the `observables` that this source can give, by default all of the model's.
    """
    wanted = None if observables is None else {*observables, "physical"}

    def observe(rows: Rows) -> Observables:
        columns = model.observe(rows) | {"physical": model.is_physical(rows).astype(float)}
        return {name: column for name, column in columns.items() if wanted is None or name in wanted}

    return averages(source, shots, observe)


def noisy_and_postselected(model: Model, shots: Shots, observables: Iterable[str] | None = None) -> list[xr.Dataset]:
    """Return the curves of all emulated shots, and those of the shots that are valid link configurations."""
    valid = postselect(shots, model.is_physical)
    return [estimate(model, NOISY, shots, observables), estimate(model, POSTSELECTED, valid, observables)]


def averages(source: str, shots: Shots, observe: Callable[[Rows], Observables]) -> xr.Dataset:
    """Return the mean of each value that `observe` gives a row, with its standard error."""
    values, stderr = defaultdict(list), defaultdict(list)
    for found in shots.outcomes:
        for name, column in observe(found.rows).items():
            mean, error = mean_and_stderr(column, found)
            values[name].append(mean)
            stderr[name].append(error)
    return make_curves(source, shots.times, values, stderr)


def mean_and_stderr(values: NDArray[np.float64], outcomes: Outcomes) -> tuple[float, float]:
    """Return the weighted mean of one value per row, and its standard error.

    Shots of one trajectory are correlated, so the error comes from the scatter between the C trajectories:
    se² = C/(C − 1) · Σ_c r_c² / W², where r_c is the sum of w·(value − mean) in trajectory c and W the
    total weight. The error of independent shots is its floor, since correlation can only add to it.
    """
    total = float(outcomes.weights.sum())
    if total <= 0:
        return np.nan, np.nan
    # Plain sums, because BLAS would round differently with another number of threads.
    mean = float((outcomes.weights * values).sum() / total)
    residuals = outcomes.weights * (values - mean)
    variance = 0.0
    if outcomes.sampled:
        if total <= 1:
            return mean, np.nan
        variance = float((residuals * (values - mean)).sum() / (total * (total - 1)))
    if outcomes.trajectories is not None:
        groups = np.count_nonzero(np.bincount(outcomes.trajectories, outcomes.weights))
        if groups > 1:
            scatter = (np.bincount(outcomes.trajectories, residuals) ** 2).sum()
            variance = max(variance, float(groups / (groups - 1) * scatter / total**2))
    return mean, variance**0.5
