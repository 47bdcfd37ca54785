"""From weighted link configurations to curves with standard errors."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from rydlgt.common.curves import make_curves
from rydlgt.gauge import Model
from rydlgt.shots.record import Outcomes


def estimate(
    model: Model,
    source: str,
    times: ArrayLike,
    outcomes: Sequence[Outcomes],
    *,
    observables: Iterable[str] | None = None,
    postselect: bool = False,
) -> xr.Dataset:
    """Return the curves of one source, `physical` among them.

    Args:
        model: Defines the observables, and which configurations are valid.
        source: The name of the curves.
        times: The model time of each entry of `outcomes`.
        outcomes: Levels of the links, with their weights.
        observables: The ones that this source can give; all of the model's by default.
        postselect: Count only valid configurations. A time without any gives NaN.
    """
    wanted = None if observables is None else {*observables, "physical"}
    values: dict[str, list[float]] = {}
    stderr: dict[str, list[float]] = {}
    for found in outcomes:
        physical = model.is_physical(found.rows)
        if postselect:
            found, physical = found.select(physical), physical[physical]
        columns = {**model.observe(found.rows), "physical": physical}
        for name, column in columns.items():
            if wanted is None or name in wanted:
                mean, error = mean_and_stderr(np.asarray(column, dtype=float), found)
                values.setdefault(name, []).append(mean)
                stderr.setdefault(name, []).append(error)
    return make_curves(source, times, values, stderr)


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
