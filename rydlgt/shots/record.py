"""Weighted configurations: what every route ends in."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The configurations found at one time, with their weights.

    Attributes:
        rows: Shape (rows, sites). Bits of atoms (1 is Rydberg) or levels of links. A row may recur.
        weights: Shape (rows,). Counts of shots if `sampled`, otherwise probabilities.
        sampled: Whether the weights are counts, and so carry a statistical error.
        trajectories: Shape (rows,). Rows with one number share a noise draw, so their shots are
            correlated. `None` means that all shots are independent.
    """

    rows: NDArray[np.integer]
    weights: NDArray[np.float64]
    sampled: bool
    trajectories: NDArray[np.integer] | None = None

    def select(self, keep: NDArray[np.bool_]) -> "Outcomes":
        """Return the rows where `keep` is true."""
        trajectories = None if self.trajectories is None else self.trajectories[keep]
        return Outcomes(self.rows[keep], self.weights[keep], self.sampled, trajectories)


def bits_of(indices: NDArray[np.integer], atoms: int) -> NDArray[np.uint8]:
    """Return the binary digits of each index, shape (indices, atoms), with atom 0 the most significant."""
    bits = np.empty((len(indices), atoms), dtype=np.uint8)
    for atom in range(atoms):
        bits[:, atom] = (indices >> (atoms - 1 - atom)) & 1
    return bits
