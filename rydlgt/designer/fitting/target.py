"""What a drive is fitted to, and how far a distribution of bitstrings lies from it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rydlgt.common.arrays import Reals

# The distance's kink at zero is rounded off below this share of each probability.
_ROUNDING = 0.15


@dataclass(frozen=True, eq=False)
class Target:
    """The exact dynamics, over classes of bitstrings that the register's symmetry makes equally likely.

    Attributes:
        start: The index of the initial bitstring.
        classes: The class of each bitstring.
        probabilities: Shape (times, classes). The exact distribution.
        observables: Shape (classes, observables). The value of each observable.
        values: Shape (times, observables). Their exact expectation values.
        weights: The weight of each observable's error, and last that of the distance.
    """

    start: int
    classes: NDArray[np.int64]
    probabilities: Reals
    observables: Reals
    values: Reals
    weights: Reals

    def loss(self, probabilities: Reals, power: int) -> tuple[float, Reals]:
        """Return a smooth stand-in for the score, and its gradient by the probabilities.

        The score adds the largest weighted errors over time. Here the largest is replaced by the mean of
        an even `power`, which comes nearer to it as the power grows, but has more local minima.
        """
        excess = probabilities - self.probabilities
        width = _ROUNDING * (self.probabilities + 1 / excess.shape[1])
        rounded = np.sqrt(excess**2 + width**2)
        errors = np.column_stack([probabilities @ self.observables - self.values, (rounded - width).sum(1) / 2])
        raised = errors ** (power - 1)
        norms = (np.mean(raised * errors, axis=0) + 1e-3**power) ** (1 / power)
        slopes = raised * (self.weights * norms ** (1 - power) / len(errors))
        gradient = slopes[:, :-1] @ self.observables.T + slopes[:, -1:] / 2 * excess / rounded
        return float(self.weights @ norms), gradient
