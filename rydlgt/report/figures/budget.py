"""The error budget as a figure."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from rydlgt.report.figures.curves import SOURCE_COLORS

_COLORS = {
    "truncation": SOURCE_COLORS["untruncated"],
    "mapping": SOURCE_COLORS["ideal"],
    "preparation": SOURCE_COLORS["ideal"],
    "shot noise": SOURCE_COLORS["postselected"],
}


def plot_budget(budget: Mapping[str, Any]) -> Figure:
    """Return one bar per cause, the largest on top."""
    entries = budget["entries"]
    figure = Figure(figsize=(8, 0.9 + 0.3 * len(entries)), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(
        [entry["cause"] for entry in entries],
        [entry["error"] for entry in entries],
        xerr=[entry["stderr"] for entry in entries],
        color=[_COLORS.get(entry["cause"], SOURCE_COLORS["noisy"]) for entry in entries],
        error_kw={"linewidth": 1},
    )
    axes.bar_label(bars, fmt="%.2g", padding=4, fontsize=9)
    axes.invert_yaxis()
    axes.margins(x=0.12)
    axes.set_xlim(left=0)
    axes.set_xlabel(f"largest shift of {budget['observable']} from this cause alone")
    axes.spines[["top", "right"]].set_visible(False)
    return figure
