"""The theory's curves with their error, whichever method gives them."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rydlgt.common.curves import check_times, make_curves
from rydlgt.common.sources import EXACT
from rydlgt.exact.dynamics import sector_curves
from rydlgt.exact.sector.sector import sector_of
from rydlgt.exact.sector.size import check_size
from rydlgt.gauge import Model


@dataclass(frozen=True, eq=False)
class Reference:
    """What emulations and measurements are compared with.

    Attributes:
        curves: One source. Its `stderr` is the estimated numerical error.
        method: How the state was held.
        error: The largest estimated error of a local observable; 0 where only rounding is left.
        dimension: The number of configurations in the sector, if they were listed.
    """

    curves: xr.Dataset
    method: str
    error: float
    dimension: int | None


def check_reference(model: Model, times: ArrayLike, *, long_time_average: bool = False, symmetric: bool = True) -> str:
    """Return the method that `reference_of` would take, or refuse at once what none can do."""
    check_size(model, times=times, long_time_average=long_time_average, symmetric=symmetric)
    return "sector"


def reference_of(
    model: Model, times: ArrayLike, *, long_time_average: bool = False, source: str = EXACT, symmetric: bool = True
) -> Reference:
    """Return the curves of `evolve`, with how they were found."""
    times = check_times(times)
    method = check_reference(model, times, long_time_average=long_time_average, symmetric=symmetric)
    values = sector_curves(model, times, long_time_average=long_time_average, symmetric=symmetric)
    curves = make_curves(source, np.append(times, np.inf) if long_time_average else times, values)
    curves.attrs["dimension"] = sector_of(model, symmetric=symmetric).dimension
    return Reference(curves, method, 0.0, curves.attrs["dimension"])


def evolve(
    model: Model, times: ArrayLike, *, long_time_average: bool = False, source: str = EXACT, symmetric: bool = True
) -> xr.Dataset:
    """Return every observable of exp(−iHt)|initial⟩ against time.

    Args:
        model: The gauge theory and its initial state.
        times: Model times, in any order. The curves list them in ascending order.
        long_time_average: Whether to add Σ_E ⟨ψ|Π_E O Π_E|ψ⟩ at the time `inf`, with Π_E the projector on a
            whole eigenspace. This diagonalises H.
        source: The name of the curves.
        symmetric: Whether to use the translations and reflections that keep the initial state. The curves
            are the same without them, but slower.

    Returns:
        Curves, with the number of configurations in the sector as the attribute `dimension`.

    Example:
        >>> from rydlgt.gauge import Chain
        >>> evolve(Chain("T1", links=10, coupling=0.5, mass=0.5), [0, 1, 2]).attrs["dimension"]
        123
    """
    return reference_of(model, times, long_time_average=long_time_average, source=source, symmetric=symmetric).curves
