"""Whether an emulation describes measured shots, and how much of their deviation it explains."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from rydlgt.analysis.estimates import mean_and_stderr
from rydlgt.analysis.summary import Goodness
from rydlgt.common.sources import IDEAL
from rydlgt.shots.record import Outcomes

# Below this p-value a deviation is taken to be real.
SIGNIFICANCE = 0.01
_ROWS_FOR_CORRELATIONS = 20_000


@dataclass(frozen=True, eq=False)
class Occupations:
    """The probability that each atom is read as Rydberg after one program.

    Attributes:
        mean, stderr: Shape (atoms,).
        shots: How many independent shots it rests on. Infinite for probabilities.
        correlation: The sum of the squared correlations between all atoms, which is the number of atoms if
            they are independent, and its square if they always agree. Known for measured shots only.
    """

    mean: NDArray[np.float64]
    stderr: NDArray[np.float64]
    shots: float = math.inf
    correlation: float = math.nan


def measured_occupations(bits: Outcomes) -> Occupations:
    """Return the occupations in at least one shot."""
    mean, stderr = np.transpose([mean_and_stderr(column.astype(float), bits) for column in bits.rows.T])
    shots = float(bits.weights.sum())
    # Copies that were run together count for less than separate shots.
    if shots > 1 and stderr.any():
        shots = min(shots, 1 + float((mean * (1 - mean)).sum() / (stderr**2).sum()))
    return Occupations(mean, stderr, shots, _correlation(bits))


def _correlation(bits: Outcomes) -> float:
    atoms = bits.rows.shape[1]
    rows, weights = bits.rows, bits.weights
    if len(rows) > _ROWS_FOR_CORRELATIONS:
        quantiles = np.linspace(0, weights.sum(), _ROWS_FOR_CORRELATIONS, endpoint=False)
        rows, weights = rows[np.searchsorted(np.cumsum(weights), quantiles, side="right")], np.ones(len(quantiles))
    # Sums of whole numbers are exact, so the number of threads does not change them.
    products = (rows.T * weights) @ rows.astype(float) / weights.sum()
    mean = np.diag(products)
    spread = np.sqrt(mean * (1 - mean))
    varying = spread > 0
    matrix = ((products - np.outer(mean, mean))[varying][:, varying]) / np.outer(spread[varying], spread[varying])
    by_chance = varying.sum() * (varying.sum() - 1) / weights.sum()
    return float(max(atoms, (matrix**2).sum() + (~varying).sum() - by_chance))


def goodness_by_source(
    measured: Sequence[Occupations], emulations: Mapping[str, Sequence[Occupations]]
) -> dict[str, Goodness]:
    """Return the goodness of each emulation, with the share of the deviation from `ideal` that it explains."""

    def beyond_chance(goodness: Goodness) -> float:
        return max(0.0, goodness["rms"] ** 2 - goodness["rms_by_chance"] ** 2)

    found = {source: goodness_of_fit(measured, emulated) for source, emulated in emulations.items()}
    if found[IDEAL]["p_value"] < SIGNIFICANCE and (deviation := beyond_chance(found[IDEAL])):
        for source in found.keys() - {IDEAL}:
            found[source]["explained"] = 1 - beyond_chance(found[source]) / deviation
    return found


def goodness_of_fit(measured: Sequence[Occupations], emulated: Sequence[Occupations]) -> Goodness:
    """Return the χ² test of the occupations, with Satterthwaite's degrees of freedom.

    A sum of squares of normal values with the correlation matrix R has the mean tr R and the variance 2 tr R².
    The shots give R within one program. The emulation's own errors are taken to be fully correlated between
    programs, because they share their trajectories, so the test errs on the side of accepting.
    """
    deviations, variances, scatter, within, shared = [], [], [], [], []
    for shots, emulation in zip(measured, emulated, strict=True):
        of_shots, of_emulation = _variances(shots, emulation)
        deviations.append(shots.mean - emulation.mean)
        variances.append(of_shots + of_emulation)
        scatter.append(shots.mean * (1 - shots.mean) / max(1, shots.shots - 1) + emulation.stderr**2)
        within.append(shots.correlation)
        shared.append(np.mean(of_emulation / variances[-1]) * math.sqrt(shots.correlation))
    deviation, variance = np.concatenate(deviations), np.concatenate(variances)
    reduced = float(np.mean(deviation**2 / variance))
    freedom = float(deviation.size**2 / (sum(within) + sum(shared) ** 2 - sum(part**2 for part in shared)))
    rms, by_chance = (float(np.sqrt(np.mean(squares))) for squares in (deviation**2, np.concatenate(scatter)))
    return Goodness(
        values=deviation.size,
        rms=rms,
        rms_by_chance=by_chance,
        reduced_chi_square=reduced,
        degrees_of_freedom=freedom,
        p_value=float(chdtrc(freedom, reduced * freedom)),
        explained=None,
    )


def _variances(shots: Occupations, emulation: Occupations) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return what each side would scatter by if both were right. A side's own count may be 0 by chance."""
    weight = shots.shots / (shots.shots + emulation.shots)
    floor = 1 / (min(shots.shots, emulation.shots) + 2)
    common = np.clip(weight * shots.mean + (1 - weight) * emulation.mean, floor, 1 - floor)
    per_shot = common * (1 - common)
    return per_shot / shots.shots, np.fmax(emulation.stderr**2, per_shot / emulation.shots)
