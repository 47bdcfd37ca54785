"""The statistics of measured shots against their emulations, as they stand in a summary."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlgt.analysis.goodness import goodness_of_fit
from rydlgt.analysis.noise_fit import NoiseFit
from rydlgt.analysis.occupations import Occupations
from rydlgt.shots.selection import Tally

Emulations = Mapping[str, Sequence[Occupations]]


@dataclass(frozen=True, eq=False)
class ClusterRun:
    """One cluster of atoms in one task of a replayed job.

    Attributes:
        task, cluster: Their numbers. Identical copies are one cluster.
        time_us: The duration of the program.
        sites: Each atom's index among the cluster's sites, empty ones included.
        positions_um: Of the atoms of the first copy.
        copies: How often the cluster stands in the register.
        parameters: The values that the job gave its variables.
        tally: What became of the shots.
        sources: The occupations, by source.
    """

    task: int
    cluster: int
    time_us: float
    sites: tuple[int, ...]
    positions_um: NDArray[np.float64]
    copies: int
    parameters: Mapping[str, float]
    tally: Tally
    sources: Mapping[str, Occupations]


def score(measured: Sequence[Occupations], emulations: Emulations) -> dict[str, dict[str, Any]]:
    """Return the goodness of each emulation, with the share of the deviation from `ideal` that it explains."""
    found = {name: goodness_of_fit(measured, emulated) for name, emulated in emulations.items()}
    return {
        name: asdict(goodness) | {"explained": None if name == "ideal" else goodness.explains(found["ideal"])}
        for name, goodness in found.items()
    }


def describe_fit(fit: NoiseFit, measured: Sequence[Occupations], emulations: Emulations) -> dict[str, Any]:
    """Return the fitted parameters, and the scores on the held-out programs and on those that the fit saw."""
    every = {**emulations, "fitted": fit.occupations}
    description: dict[str, Any] = {"parameters": fit.parameters}
    for name, chosen in (("held_out", fit.held_out), ("seen", [not hidden for hidden in fit.held_out])):
        subset = {source: list(compress(found, chosen)) for source, found in every.items()}
        description[name] = score(list(compress(measured, chosen)), subset)
    return description
