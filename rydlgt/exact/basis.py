"""The sector for one's own work: its size, its labelled basis and the Hamiltonian as a sparse array."""

from dataclasses import dataclass
from typing import NamedTuple

from scipy import sparse

from rydlgt.exact.sector.sector import sector_of
from rydlgt.exact.sector.size import require_sector
from rydlgt.gauge import Model
from rydlgt.gauge.model import Rows

# A value and an index, in the matrix and in the copies made on the way to it.
_BYTES_PER_ELEMENT = 30


@dataclass(frozen=True, eq=False)
class Basis:
    """The configurations of a sector. The initial state comes first, and `basis[i]` gives the labels of one.

    Attributes:
        rows: The level of each link in each configuration, shape (dimension, links).
        labels: The irrep of each level.
    """

    rows: Rows
    labels: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> tuple[str, ...]:
        return tuple(self.labels[level] for level in self.rows[index])


class Hamiltonian(NamedTuple):
    """A real symmetric sparse array, and the configurations behind its rows and columns."""

    matrix: sparse.csr_array
    basis: Basis


def dimension(model: Model) -> int:
    """Return the number of configurations that the moves reach from the initial state."""
    require_sector(model, symmetric=True)
    return sector_of(model, symmetric=True).dimension


def hamiltonian(model: Model) -> Hamiltonian:
    """Return the Hamiltonian on the whole sector of the initial state.

    Example:
        >>> from rydlgt.gauge import Chain
        >>> matrix, basis = hamiltonian(Chain("T1", links=4, coupling=0.5, mass=0.5))
        >>> matrix.shape, basis[1]
        ((7, 7), ('N', '1', '1', '1'))
    """
    require_sector(model, symmetric=False, extra_bytes=_BYTES_PER_ELEMENT * model.links, purpose="their matrix")
    sector = sector_of(model, symmetric=False)
    return Hamiltonian(sector.matrix(model.strengths), Basis(sector.rows, model.labels))
