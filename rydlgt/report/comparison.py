"""Several sources beside the exact dynamics."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import xarray as xr
from matplotlib.figure import Figure

from rydlgt.analysis.comparison import Revival, find_revivals, largest_errors, match_revivals
from rydlgt.common.curves import curve, merge_curves
from rydlgt.common.errors import InputError, check_choice
from rydlgt.common.sources import EXACT
from rydlgt.report.figures.curves import plot_curves
from rydlgt.report.page import Table, format_cell

_HEADLINE_OBSERVABLES = ("intact_string", "fidelity", "excited_links")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The `curves` of several sources, judged against the source `exact`."""

    curves: xr.Dataset

    @cached_property
    def errors(self) -> dict[str, dict[str, float]]:
        """The largest deviation from exact, by source and then by observable."""
        return largest_errors(self.curves)

    @cached_property
    def revivals(self) -> dict[str, list[Revival]]:
        """The revivals of each source that gives a fidelity."""
        fidelities = {str(name): curve(self.curves, name, "fidelity") for name in self.curves["source"].values}
        return {source: find_revivals(*found) for source, found in fidelities.items() if found[0].size}

    @cached_property
    def surviving(self) -> dict[str, int]:
        """How many of the exact revivals each source shows."""
        exact = self.revivals.get(EXACT, [])
        return {
            source: sum(match is not None for match in match_revivals(exact, found))
            for source, found in self.revivals.items()
        }

    def plot(self, observables: Sequence[str] | None = None) -> Figure:
        """Return a figure with one panel per observable, and error bars of one standard error."""
        if observables is not None:
            known = [str(name) for name in self.curves["observable"].values]
            observables = [check_choice("observables", name, known) for name in observables]
        return plot_curves(self.curves, observables)

    def __repr__(self) -> str:
        table = headline_table(self)
        cells = [[format_cell(value) for value in row] for row in (table.header, *table.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def compare(*curves: xr.Dataset) -> Comparison:
    """Set curves beside each other. They come in any order, and one of them from `evolve`."""
    sources = [str(source) for part in curves for source in part["source"].values]
    if EXACT not in sources:
        raise InputError(f"compare needs the source 'exact', got {sources}. Pass the result of evolve too.")
    if repeated := sorted({source for source in sources if sources.count(source) > 1}):
        raise InputError(
            f"each source may occur once, got {repeated} more than once. "
            "Rename one with curves.assign_coords(source=[...])."
        )
    return Comparison(merge_curves(sorted(curves, key=lambda part: EXACT not in part["source"].values)))


def headline_table(comparison: Comparison) -> Table:
    """Return one row per source: its revivals and its largest errors."""
    records = []
    expected = len(comparison.revivals.get(EXACT, []))
    for source in map(str, comparison.curves["source"].values):
        record: dict[str, object] = {"source": source}
        if source in comparison.revivals:
            found = comparison.revivals[source]
            record["revivals"] = expected if source == EXACT else f"{comparison.surviving[source]} of {expected}"
            record["first revival"] = f"{found[0].fidelity:.2f} at t = {found[0].time:.2f}" if found else None
        errors = comparison.errors.get(source, {})
        record |= {f"{name} error": errors[name] for name in _HEADLINE_OBSERVABLES if name in errors}
        records.append(record)
    return Table.of_records(records)
