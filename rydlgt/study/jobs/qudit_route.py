"""An experiment on qudits. Imported only on that route, because QuTiP is slow to load."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from rydlgt import qudits
from rydlgt.analysis.emulation import emulate_qudits
from rydlgt.study.experiment.experiment import Experiment
from rydlgt.study.folder.csv_files import write_csv


def check_qudits(experiment: Experiment) -> None:
    """Refuse a run that cannot fit."""
    run = experiment.run
    qudits.check_size(
        experiment.model, **_machine(experiment), times=experiment.times, shots=run.shots, trajectories=run.trajectories
    )


def run_on_qudits(experiment: Experiment) -> tuple[xr.Dataset, Sequence[Mapping[str, Any]]]:
    """Return the emulated curves, and the resources of each encoding."""
    curves = emulate_qudits(experiment.model, experiment.times, **_machine(experiment), **experiment.run.counts())
    return curves, qudits.resources(experiment.model)


def write_pauli_terms(experiment: Experiment, resources: Sequence[Mapping[str, Any]], folder: Path) -> None:
    """Write `pauli_terms.csv` if the encoding is on qubits and its terms were few enough to count."""
    encoding = _machine(experiment)["encoding"]
    if any(record["encoding"] == encoding and record["pauli_terms"] for record in resources):
        terms = qudits.pauli_terms(experiment.model, encoding)
        write_csv(folder / "pauli_terms.csv", ("pauli", "coefficient"), terms.items())


def _machine(experiment: Experiment) -> dict[str, Any]:
    assert experiment.qudits is not None
    rates = experiment.qudits.model_dump(exclude={"encoding"})
    return {
        "encoding": experiment.qudits.encoding,
        "noise": qudits.QuditNoise(**rates) if any(rates.values()) else None,
    }
