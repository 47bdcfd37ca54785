"""The qudit route. It is imported only when it is taken, because QuTiP is slow to load."""

from collections.abc import Sequence
from functools import partial

import xarray as xr
from numpy.typing import ArrayLike

from rydlgt import qudits
from rydlgt.analysis.estimates import emulated_curves, estimate
from rydlgt.common.curves import check_times
from rydlgt.common.sources import IDEAL
from rydlgt.gauge import Model, Request, observables_of
from rydlgt.gauge.request import Patterns
from rydlgt.qudits import EncodingCost, QuditNoise
from rydlgt.shots.record import Shots
from rydlgt.study.experiment.experiment import Experiment


def emulate_qudits(
    model: Model,
    times: ArrayLike,
    *,
    encoding: str = "qudit",
    noise: QuditNoise | None = None,
    shots: int = 1000,
    trajectories: int = 200,
    seed: int = 0,
    method: str = "auto",
    correlations: int = 0,
    patterns: Patterns | None = None,
) -> xr.Dataset:
    """Emulate a model on encoded qudits, and return `ideal` and, with noise, `noisy` and `postselected`.

    `encoding` is "qudit", "binary" or "one-hot". The counts and the seed are those of `emulate`.
    `method` is "qutip" for QuTiP's master equation, "sectors" for trajectories, or "auto" to choose by size.
    `correlations` and `patterns` add the observables that they add in `evolve`.
    """
    observables = observables_of(model, Request(correlations, patterns=patterns))
    ascending = tuple(check_times(times).tolist())
    run = partial(
        qudits.run_qudits,
        model,
        ascending,
        encoding=encoding,
        shots=shots,
        trajectories=trajectories,
        seed=seed,
        method=method,
    )
    ideal = estimate(model, IDEAL, Shots(ascending, tuple(run())), observables)
    if noise is None:
        return ideal
    return emulated_curves(model, ideal, Shots(ascending, tuple(run(noise=noise))), observables)


def check_qudits(experiment: Experiment) -> None:
    """Refuse a run that cannot fit."""
    run, times = experiment.run, experiment.times
    qudits.check_size(
        experiment.model, *_machine(experiment), times=times, shots=run.shots, trajectories=run.trajectories
    )


def run_on_qudits(experiment: Experiment) -> tuple[xr.Dataset, list[EncodingCost]]:
    """Return the emulated curves, and the resources of each encoding."""
    (encoding, noise), run = _machine(experiment), experiment.run
    curves = emulate_qudits(
        experiment.model,
        experiment.times,
        encoding=encoding,
        noise=noise,
        shots=run.shots,
        trajectories=run.trajectories,
        seed=run.seed,
        correlations=experiment.request.correlations,
        patterns=experiment.request.patterns,
    )
    return curves, qudits.resources(experiment.model)


def listed_pauli_terms(experiment: Experiment, resources: Sequence[EncodingCost]) -> dict[str, float]:
    """Return the Pauli terms, if the encoding is on qubits and they were few enough to count."""
    encoding, _ = _machine(experiment)
    counted = any(cost["encoding"] == encoding and cost["pauli_terms"] for cost in resources)
    return qudits.pauli_terms(experiment.model, encoding) if counted else {}


def _machine(experiment: Experiment) -> tuple[str, QuditNoise | None]:
    """Return the encoding and the noise."""
    assert experiment.qudits is not None
    rates = experiment.qudits.model_dump(exclude={"encoding"})
    return experiment.qudits.encoding, QuditNoise(**rates) if any(rates.values()) else None
