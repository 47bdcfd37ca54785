"""The paper's figures, under its own labels, drawn from the stored curves."""

import io
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from data.paper.curves import FOLDER, stored
from rydlgt import resonant_coupling

PICTURES = FOLDER.parents[1] / "docs" / "figures" / "paper"

# As in the paper, blue for one particle per site and red for two. Dashes keep equal curves apart.
_STYLES = {
    "T1": ("#7fc4e8", "-"),
    "T2": ("#2b8cbe", "--"),
    "T4": ("#1f4fb5", "-."),
    "T5": ("#081d58", ":"),
    "T3p": ("#f59356", "-"),
    "T3": ("#b30000", "--"),
    "TT1": ("#7fc4e8", "-"),
    "TT2": ("#081d58", "--"),
}
_CHAINS = ("T1", "T2", "T4", "T5", "T3p", "T3")
_HEXAGONAL = ("TT1", "TT2")
_PINNING = {True: ("pinned", "#0072b2"), False: ("not pinned", "#d55e00")}
_GUIDE: dict[str, Any] = {"color": "#555555", "linestyle": ":", "linewidth": 1}


def save(name: str) -> Path:
    """Draw a figure into the manual. A palette of few colours keeps the file small."""
    png = io.BytesIO()
    FIGURES[name]().savefig(png, format="png", dpi=100)
    PICTURES.mkdir(parents=True, exist_ok=True)
    picture = Image.open(png).convert("RGB").quantize(192, Image.Quantize.MAXCOVERAGE)
    picture.save(PICTURES / f"{name}.png", optimize=True)
    return PICTURES / f"{name}.png"


def _vacuum_1d(name: str) -> Figure:
    table = stored(name)
    figure, panels = _panels(2, 2)
    for (above, below), observable in zip(panels.T, ("fidelity", "quarks"), strict=True):
        curves = _by_truncation(table, observable)
        _draw(above, curves, observable)
        above.set_title("g = m = 3" if name.startswith("strong") else "g = m = 0.5")
        highest = {name: curves["T3" if name.startswith("T3") else "T5"] for name in _CHAINS}
        compared = ("T1", "T2", "T4", "T3p") if name.startswith("strong") else ("T4",)
        label = "minus T5 (blue) or T3 (red)" if len(compared) > 1 else "T4 minus T5"
        _draw(below, {name: curves[name] - highest[name] for name in compared}, label)
    return _with_legend(figure)


def _vacuum_2d() -> Figure:
    figure, panels = _panels(3, 2)
    for column, regime, title in zip(panels.T, ("strong", "weak"), ("g = m = 2", "g = m = 0.5"), strict=True):
        table = stored(f"strongweakvac2D-{regime}")
        column[0].set_title(title)
        for axes, observable in zip(column, ("fidelity", "quarks", "glueballs"), strict=True):
            _draw(axes, _by_truncation(table, observable), observable)
    return _with_legend(figure)


def _mesons(titles: dict[str, str]) -> Figure:
    figure, panels = _panels(2, len(titles))
    for (early, late), (name, title) in zip(panels.T, titles.items(), strict=True):
        table = stored(name)
        early.set_title(title)
        _draw(early, _by_truncation(table.loc[:10], "fidelity"), "fidelity")
        _draw(late, _by_truncation(table, "fidelity"), "fidelity", linewidth=0.8)
    return _with_legend(figure)


def _resonances_1d() -> Figure:
    figure, panels = _panels(2, 1)
    for axes, length in zip(panels.flat, (3, 5), strict=True):
        _draw_scan(axes, stored("res1D"), f"string_length length={length}", range(1, length + 1, 2))
        axes.set_title(f"a string of {length} links")
    return _with_legend(figure)


def _resonances_2d() -> Figure:
    figure, panels = _panels(2, 1)
    table = stored("res2D")
    _draw_scan(panels[0, 0], table, "string_length", range(1, 4, 2))
    _draw_scan(panels[1, 0], table.loc[2.12:2.21], "string_length", range(1, 2))
    panels[1, 0].set_title("near g(1), in steps of 0.0005")
    return _with_legend(figure)


def _string(name: str) -> Figure:
    table = stored(name)
    figure, panels = _panels(2, 1)
    for axes, observable in zip(panels.flat, ("fidelity", "broken_string"), strict=True):
        for pinned, (label, color) in _PINNING.items():
            axes.plot(table[f"{observable} pinned={pinned}"], color=color, label=label, linewidth=1.2)
        period = 2 * np.pi * np.sqrt(3)
        for time in np.arange(period, table.index[-1], period):
            axes.axvline(time, label="periods of ω = 1/√N", **_GUIDE)
        axes.set(xlabel="model time", ylabel=observable)
    return _with_legend(figure)


def _large_n(name: str, at_three: int, at_infinity: int) -> Figure:
    figure, panels = _panels(2, 1)
    (averages, dynamics), table = panels.flat, stored(name)
    for coupling, colors, color in ((at_three, "3", "#d55e00"), (at_infinity, "∞", "#0072b2")):
        label = f"λ = {coupling}, resonant at N = {colors}"
        averages.plot(table[f"intact_string thooft_coupling={coupling:.1f}"], ".-", color=color, label=label)
    averages.set(xscale="log", xlabel="colours N", ylabel="long-time intact_string")
    table = stored(f"{name}-dynamics")
    for colors, color in ((100, "#b9a2d6"), (1000, "#5ec4a0")):
        dynamics.plot(table[f"intact_string colors={colors}"], color=color, label=f"N = {colors}", linewidth=2)
        rabi = np.cos(table.index / (2 * np.sqrt(colors))) ** 2
        dynamics.plot(table.index, rabi, label="cos²(t / 2√N)", **_GUIDE | {"color": "black"})
    dynamics.set(xlabel="model time", ylabel="intact_string", title=f"λ = {at_infinity}")
    return _with_legend(figure)


def _untruncated() -> Figure:
    figure, panels = _panels(2, 2)
    for (above, below), regime, title in zip(panels.T, ("strong", "weak"), ("g = m = 3", "g = m = 0.5"), strict=True):
        table = stored(f"untruncated-{regime}")
        whole, curves = table["fidelity truncation=untruncated"], _by_truncation(table, "fidelity")
        above.set_title(title)
        above.plot(whole, color="black", linewidth=2, label="untruncated")
        _draw(above, curves, "fidelity", linewidth=1)
        _draw(below, {name: (curve - whole).abs().cummax() for name, curve in curves.items()}, "largest error so far")
        below.set(yscale="log", ylim=(1e-4, 1))
    cutoffs = stored("untruncated-cutoffs")
    for (lines, fermions), color in (((2, 2), "#74c476"), ((2, 3), "#1b7837"), ((3, 3), "#8856a7")):
        error = (cutoffs[f"fidelity max_lines={lines} max_fermions={fermions}"] - whole).abs().cummax()
        below.plot(error, color=color, label=f"cutoff ({lines}, {fermions})")
    return _with_legend(figure)


def _panels(rows: int, columns: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9, 0.6 + 2.4 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False)
    for axes in panels.flat:
        axes.grid(alpha=0.25)
        axes.margins(x=0.01)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _by_truncation(table: pd.DataFrame, observable: str) -> dict[str, pd.Series]:
    columns = {name: f"{observable} truncation={name}" for name in (*_CHAINS, *_HEXAGONAL)}
    return {name: table[column] for name, column in columns.items() if column in table}


def _draw(axes: Axes, curves: dict[str, pd.Series], label: str, linewidth: float = 1.3) -> None:
    for name, curve in curves.items():
        color, dashes = _STYLES[name]
        axes.plot(curve, color=color, linestyle=dashes, linewidth=linewidth, label=name)
    axes.set(xlabel="model time", ylabel=label)


def _draw_scan(axes: Axes, table: pd.DataFrame, column: str, links: range) -> None:
    for pinned, (label, color) in _PINNING.items():
        axes.plot(table[f"{column} pinned={pinned}"], color=color, label=label, linewidth=1.3)
    for k in links:
        coupling = resonant_coupling(k, mass=1.5, colors=3)
        axes.axvline(coupling, **_GUIDE)
        axes.text(coupling, 0.98, f" g({k})", va="top", transform=axes.get_xaxis_transform())
    axes.margins(y=0.14)
    axes.set(xlabel="coupling g", ylabel="long-time string_length")


def _with_legend(figure: Figure) -> Figure:
    entries = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    columns = len(entries) if len(entries) <= 6 else 5
    figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=columns, frameon=False)
    return figure


FIGURES: dict[str, Callable[[], Figure]] = {
    "strongvac1D": partial(_vacuum_1d, "strongvac1D"),
    "strongmeson1D": partial(_mesons, {"strongmeson1D": "g = m = 3"}),
    "weakvac1D": partial(_vacuum_1d, "weakvac1D"),
    "weakmeson1D": partial(_mesons, {"weakmeson1D": "g = m = 0.5"}),
    "strongweakvac2D": _vacuum_2d,
    "strongweakmeson2D": partial(
        _mesons, {"strongweakmeson2D-strong": "g = m = 2", "strongweakmeson2D-weak": "g = m = 0.5"}
    ),
    "res1D": _resonances_1d,
    "string1D": partial(_string, "string1D"),
    "res2D": _resonances_2d,
    "string2D": partial(_string, "string2D"),
    "largeN1D": partial(_large_n, "largeN1D", 27, 24),
    "largeN2D": partial(_large_n, "largeN2D", 9, 8),
    "untruncated": _untruncated,
}
