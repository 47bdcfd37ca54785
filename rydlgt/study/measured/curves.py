"""Curves from the measured bits of a protocol's atoms, with the readout errors removed."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from rydlgt.analysis.estimates import averages
from rydlgt.analysis.goodness import Occupations
from rydlgt.analysis.summary import ReadoutEntry
from rydlgt.common.limits import MAX_ATOMS_TABULATED
from rydlgt.common.sources import CORRECTED
from rydlgt.gauge.observables import Observables, Rows, evaluate
from rydlgt.rydberg.mapping import AtomMapping
from rydlgt.shots.readout import Readout
from rydlgt.shots.record import Shots, bits_of
from rydlgt.study.measured.assessment import readout_entry


def corrected_curves(
    mapping: AtomMapping, shots: Shots, readout: Readout, origin: str
) -> tuple[xr.Dataset, ReadoutEntry]:
    """Return the source `corrected`, and how much it depends on the readout errors, which come from `origin`."""
    curves, milder = (averages(CORRECTED, shots, corrector(mapping, errors)) for errors in (readout, readout.milder()))
    shifts = abs(curves["value"] - milder["value"]).max(["source", "time"]).to_series()
    observable = "fidelity" if "fidelity" in shifts else str(shifts.idxmax())
    return curves, readout_entry(readout, origin, observable, float(shifts[observable]))


def corrector(mapping: AtomMapping, readout: Readout) -> Callable[[Rows], Observables]:
    """Return the function that gives each shot the values whose means are free of readout errors.

    Sums of products are corrected at any size. The rest, such as `physical`, need a table of all bitstrings, and
    are left out where that is too large.
    """
    atoms = len(mapping.links)
    sums = [replace(each, products=tuple(map(readout.corrected, each.products))) for each in mapping.sums_over_atoms()]
    tables = {}
    if atoms <= MAX_ATOMS_TABULATED:
        levels = mapping.to_levels(bits_of(np.arange(2**atoms), atoms))
        every_row = mapping.model.observe(levels) | {"physical": mapping.model.is_physical(levels).astype(float)}
        others = [name for name in (*mapping.observables, "physical") if name not in {each.name for each in sums}]
        tables = {name: readout.corrected_table(every_row[name]) for name in others}

    def correct(bits: Rows) -> Observables:
        looked_up = {name: table[bits @ (1 << np.arange(atoms)[::-1])] for name, table in tables.items()}
        return evaluate(sums, np.ascontiguousarray(bits.T)) | looked_up

    return correct


def occupations_in(
    mapping: AtomMapping, curves: xr.Dataset, source: str, times: Sequence[float], *, shots: float
) -> list[Occupations]:
    """Return the atoms' occupations in an emulated source, read off the flux on their links."""
    model, names = mapping.model, [f"flux[{link}]" for link in mapping.links]
    ground, rydberg = (model.alphabet.flux[model.labels.index(irrep)] for irrep in (mapping.ground, mapping.rydberg))
    chosen = curves.sel(source=source, observable=names, time=list(times)).transpose("time", "observable")
    means = (chosen["value"].values - ground) / (rydberg - ground)
    stderr = np.nan_to_num(chosen["stderr"].values) / abs(rydberg - ground)
    return [Occupations(mean, error, shots) for mean, error in zip(means, stderr, strict=True)]
