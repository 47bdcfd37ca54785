"""Curves from the measured bits of a design's atoms. A row is one copy of the register."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlgt.analysis.estimates import estimate, mean_and_stderr
from rydlgt.analysis.occupations import Occupations
from rydlgt.analysis.readout import Columns, corrected_observables
from rydlgt.common.curves import make_curves
from rydlgt.designer import Design
from rydlgt.shots.readout import Readout
from rydlgt.shots.record import Outcomes, distinct_rows


def measured_curves(design: Design, shots: Mapping[float, Outcomes]) -> xr.Dataset:
    """Return the source `measured` from the bits at each time."""
    links = [design.to_links(bits) for bits in shots.values()]
    return estimate(design.model, "measured", list(shots), links, observables=design.observables)


def corrected_curves(
    design: Design, shots: Mapping[float, Outcomes], readout: Readout
) -> tuple[xr.Dataset, dict[str, Any]]:
    """Return the source `corrected`, and the largest shift of a curve if the readout errors were milder."""
    labels, levels = design.model.labels, design.model.initial_levels
    initial = np.array([labels[levels[atom.link]] == atom.rydberg for atom in design.atoms if atom.copy == 0])
    projectors = {"fidelity": initial} if "fidelity" in design.observables else {}
    correct, milder = (
        corrected_observables(lambda rows: _observe(design, rows), len(initial), errors, projectors=projectors)
        for errors in (readout, readout.milder())
    )
    values: dict[str, list[float]] = {}
    stderr: dict[str, list[float]] = {}
    shifts = []
    for bits in shots.values():
        rows, inverse = distinct_rows(bits.rows)
        shares, alternatives = np.bincount(inverse, bits.weights) / bits.weights.sum(), milder(rows)
        for name, column in correct(rows).items():
            mean, error = mean_and_stderr(column[inverse], bits)
            values.setdefault(name, []).append(mean)
            stderr.setdefault(name, []).append(error)
            shifts.append((name == "fidelity", abs(float((shares * alternatives[name]).sum()) - mean), name))
    _, shift, name = max(shifts)
    return make_curves("corrected", list(shots), values, stderr), {"observable": name, "shift": shift}


def emulated_occupations(
    design: Design, curves: xr.Dataset, source: str, times: Sequence[float], *, shots: float
) -> list[Occupations]:
    """Return the atoms' occupations in an emulated source, read off the flux on their links."""
    names = [f"flux[{atom.link}]" for atom in design.atoms if atom.copy == 0]
    extremes = _observe(design, np.repeat([[0], [1]], len(names), axis=1))
    ground, rydberg = np.transpose([extremes[name] for name in names])
    chosen = curves.sel(source=source, observable=names, time=list(times)).transpose("time", "observable")
    means = (chosen["value"].values - ground) / (rydberg - ground)
    stderr = np.nan_to_num(chosen["stderr"].values) / np.abs(rydberg - ground)
    return [Occupations(mean, error, shots) for mean, error in zip(means, stderr, strict=True)]


def _observe(design: Design, rows: NDArray[np.integer]) -> Columns:
    levels = design.to_links(Outcomes(rows, np.ones(len(rows)), True)).rows
    columns = design.model.observe(levels)
    physical = design.model.is_physical(levels).astype(float)
    return {name: columns[name] for name in design.observables} | {"physical": physical}
