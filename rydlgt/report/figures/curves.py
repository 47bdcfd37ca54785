"""Curves against time, each source always in its own colour."""

import math
from collections.abc import Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rydlgt.common.curves import curve

# The Okabe-Ito colours, which stay apart for colour-blind readers.
SOURCE_COLORS = {
    "exact": "#000000",
    "untruncated": "#8a8a8a",
    "ideal": "#0072b2",
    "noisy": "#d55e00",
    "postselected": "#009e73",
    "measured": "#cc79a7",
    "corrected": "#e69f00",
    "fitted": "#009e73",
}
_MARKERS = {"postselected": "s", "measured": "D", "corrected": "^"}
_LEADING = ("intact_string", "broken_string", "fidelity")


def draw_curve(axes: Axes, curves: xr.Dataset, source: str, observable: str) -> None:
    """Draw one curve, with error bars if it is sampled, and nothing if it is absent."""
    times, values, stderr = curve(curves, source, observable)
    if not times.size:
        return
    style: dict[str, Any] = {"label": source, "color": SOURCE_COLORS.get(source)}
    if (stderr > 0).any() or source in _MARKERS:
        marker = _MARKERS.get(source, "o")
        axes.errorbar(times, values, stderr, marker=marker, markersize=3, linewidth=0.6, elinewidth=0.9, **style)
    else:
        dashes = "--" if source in ("untruncated", "ideal") else "-"
        axes.plot(times, values, dashes, marker="." if times.size < 15 else "", linewidth=1.6, **style)


def _varies(curves: xr.Dataset, observable: str) -> bool:
    values = curves["value"].sel(observable=observable)
    return bool(values.max() - values.min() > 1e-9)


def plot_curves(curves: xr.Dataset, observables: Sequence[str] | None = None) -> Figure:
    """Return one panel per observable. By default they are all but those of single links and constant ones."""
    if observables is None:
        known = [str(name) for name in curves["observable"].values]
        observables = [name for name in _LEADING if name in known]
        observables += [name for name in known if name not in _LEADING and "[" not in name and _varies(curves, name)]
    # With an odd number of panels the first, which matters most, takes a whole row.
    cells = list(observables[:1]) * (len(observables) % 2) + list(observables)
    rows = math.ceil(len(cells) / 2)
    figure = Figure(figsize=(9, 0.6 + 2.6 * rows), layout="constrained")
    mosaic: Any = [cells[2 * row : 2 * row + 2] for row in range(rows)]
    legend: dict[str, Any] = {}
    for observable, axes in figure.subplot_mosaic(mosaic).items():
        for source in curves["source"].values:
            if (source, observable) != ("postselected", "physical"):
                draw_curve(axes, curves, str(source), str(observable))
        axes.set(xlabel="model time", ylabel=observable)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        handles, labels = axes.get_legend_handles_labels()
        legend.update(zip(labels, handles, strict=True))
    figure.legend(list(legend.values()), list(legend), loc="outside upper center", ncols=7, frameon=False)
    return figure
