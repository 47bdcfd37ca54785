"""An encoded model in the exact solver, with carriers as its sites. Energies leave out `energy_offset`."""

import numpy as np

from rydlgt.exact.sector.chebyshev import Propagator
from rydlgt.exact.sector.sector import Sector, SectorSearch
from rydlgt.gauge import Energy, Model, Move, SymmetryGroup, Terms
from rydlgt.qudits.encodings import Encoding, local_terms

# Every thread has a propagator, so it keeps fewer real vectors than the exact solver's.
_VECTOR_BYTES, _FEWEST_VECTORS, _MOST_VECTORS = 2**23, 48, 512


def strengths(move_factor: float = 1.0) -> dict[str, float]:
    """Return the strengths of an encoded sector. The model's own are already part of its terms."""
    return {"move": move_factor, "energy": 1.0}


def encoded_search(model: Model, encoding: Encoding) -> SectorSearch:
    """Return the search for the sectors of rows of digits."""
    one_hot = encoding.name == "one-hot"
    moves, energies = [], []
    for terms in local_terms(model, encoding):
        # The terms of a group share their carriers, except in one-hot.
        step = 1 if one_hot else len(terms.coefficients)
        for first in range(0, len(terms.coefficients), step):
            sites, part = tuple(terms.carriers[first].tolist()), slice(first, first + step)
            if terms.is_move:
                moves.append(Move("move", sites, terms.before[part], terms.after[part], terms.coefficients[part]))
            else:
                values = np.zeros((encoding.base,) * terms.weight)
                values[tuple(terms.before[part].T)] = terms.coefficients[part]
                energies.append(Energy("energy", sites, values))
    no_symmetry = SymmetryGroup.trivial(encoding.carriers, encoding.base)
    return SectorSearch(model, Terms(tuple(moves), tuple(energies), ()), encoding.base, no_symmetry, gated=one_hot)


def initial_sector(search: SectorSearch, model: Model, encoding: Encoding) -> Sector:
    """Return the sector of the initial state, which is its state 0."""
    return search.reach(encoding.write(model.initial_levels[None]), expected=int(model.count_states()))


def bytes_per_state(encoding: Encoding) -> int:
    """Return the memory that one basis state takes while a large sector is built and evolved."""
    # Its row, about one matrix element per link, the series, and the hash table, diagonals and a few states.
    return 2 * encoding.carriers + 6 * encoding.links + 8 * _FEWEST_VECTORS + 200


def propagator_of(sector: Sector, *, tolerance: float, decay: float = 0.0, move_factor: float = 1.0) -> Propagator:
    """Return the evolution between jumps, under H − (i/2) · decay · the number of carriers that are not at 0."""
    return Propagator(
        sector,
        strengths(move_factor),
        capacity=min(max(_VECTOR_BYTES // (8 * len(sector)), _FEWEST_VECTORS), _MOST_VECTORS),
        damping=decay / 2 * np.count_nonzero(sector.rows, axis=1) if decay else None,
        tolerance=tolerance,
        refinements=0,
    )
