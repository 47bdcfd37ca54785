"""Whether an emulation describes measured shots, and how much of their deviation it explains."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from rydlgt.analysis.occupations import Occupations

# Below this p-value a deviation is taken to be real.
SIGNIFICANCE = 0.01


@dataclass(frozen=True)
class Goodness:
    """An emulation against measured shots, over the occupation of every atom after every program.

    Attributes:
        values: How many occupations are compared.
        rms: Of measured minus emulated.
        rms_by_chance: The part of it that finite shots and trajectories give on their own.
        reduced_chi_square: The mean of (deviation / its standard error)². Near 1 if the emulation is right.
        degrees_of_freedom: Fewer than `values`, since occupations in one shot are correlated.
        p_value: The probability of deviating at least this far by chance.
    """

    values: int
    rms: float
    rms_by_chance: float
    reduced_chi_square: float
    degrees_of_freedom: float
    p_value: float

    @property
    def excess(self) -> float:
        """The mean square deviation beyond chance."""
        return max(0.0, self.rms**2 - self.rms_by_chance**2)

    def explains(self, ideal: "Goodness") -> float | None:
        """Return the share of the mean square deviation from `ideal` that this removes, if there is any."""
        return 1 - self.excess / ideal.excess if ideal.p_value < SIGNIFICANCE and ideal.excess else None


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
    return Goodness(deviation.size, rms, by_chance, reduced, freedom, float(chdtrc(freedom, reduced * freedom)))


def _variances(shots: Occupations, emulation: Occupations) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return what each side would scatter by if both were right. A side's own count may be 0 by chance."""
    weight = shots.shots / (shots.shots + emulation.shots)
    floor = 1 / (min(shots.shots, emulation.shots) + 2)
    common = np.clip(weight * shots.mean + (1 - weight) * emulation.mean, floor, 1 - floor)
    per_shot = common * (1 - common)
    return per_shot / shots.shots, np.fmax(emulation.stderr**2, per_shot / emulation.shots)
