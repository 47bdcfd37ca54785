"""Curves against time and the error budget, each source always in its own colour."""

import math
from collections.abc import Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rydlgt.analysis.summary import Budget
from rydlgt.common.curves import curve
from rydlgt.common.sources import CORRECTED, EXACT, FITTED, IDEAL, MEASURED, NOISY, POSTSELECTED, UNTRUNCATED

# The Okabe-Ito colours, which stay apart for colour-blind readers.
SOURCE_COLORS = {
    EXACT: "#000000",
    UNTRUNCATED: "#8a8a8a",
    IDEAL: "#0072b2",
    NOISY: "#d55e00",
    POSTSELECTED: "#009e73",
    MEASURED: "#cc79a7",
    CORRECTED: "#e69f00",
    FITTED: "#009e73",
}
_CAUSE_COLORS = {
    "truncation": SOURCE_COLORS[UNTRUNCATED],
    "mapping": SOURCE_COLORS[IDEAL],
    "preparation": SOURCE_COLORS[IDEAL],
    "shot noise": SOURCE_COLORS[POSTSELECTED],
}
_MARKERS = {POSTSELECTED: "s", MEASURED: "D", CORRECTED: "^"}
_LEADING = ("intact_string", "broken_string", "fidelity")


def frame(axes: Axes) -> None:
    """Give a panel the light grid and the open frame that all panels share."""
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def grid_of_panels(count: int, columns: int = 2, height: float = 2.6) -> tuple[Figure, list[Axes]]:
    """Return a figure as wide as the page, with rows of panels that are `height` inches high."""
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(9, 0.7 + height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, min(count, columns), index + 1) for index in range(count)]


def add_legend(figure: Figure, title: str | None = None) -> None:
    """Put one legend above all panels, with each label once."""
    labelled = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes)
    legend = {label: handle for pairs in labelled for handle, label in pairs}
    figure.legend(legend.values(), legend.keys(), title=title, loc="outside upper center", ncols=8, frameon=False)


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
        dashes = "--" if source in (UNTRUNCATED, IDEAL) else "-"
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
    for observable, axes in figure.subplot_mosaic(mosaic).items():
        for source in curves["source"].values:
            if (source, observable) != (POSTSELECTED, "physical"):
                draw_curve(axes, curves, str(source), str(observable))
        axes.set(xlabel="model time", ylabel=observable)
        frame(axes)
    add_legend(figure)
    return figure


def plot_budget(budget: Budget) -> Figure:
    """Return one bar per cause, the largest on top."""
    entries = budget["entries"]
    figure = Figure(figsize=(8, 0.9 + 0.3 * len(entries)), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(
        [entry["cause"] for entry in entries],
        [entry["error"] for entry in entries],
        xerr=[entry["stderr"] for entry in entries],
        color=[_CAUSE_COLORS.get(entry["cause"], SOURCE_COLORS[NOISY]) for entry in entries],
        error_kw={"linewidth": 1},
    )
    axes.bar_label(bars, fmt="%.2g", padding=4, fontsize=9)
    axes.invert_yaxis()
    axes.margins(x=0.12)
    axes.set_xlim(left=0)
    axes.set_xlabel(f"largest shift of {budget['observable']} from this cause alone")
    axes.spines[["top", "right"]].set_visible(False)
    return figure
