"""Sectors: all the basis states that the moves reach from some seeds, with the Hamiltonian among them."""

import threading
from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rydlgt.common.errors import TooLargeError
from rydlgt.common.limits import format_bytes, format_count
from rydlgt.gauge import Model
from rydlgt.qudits.encodings import Encoding
from rydlgt.qudits.packing import Keys, Packing, TermTable, term_table
from rydlgt.qudits.terms import local_terms

_CACHE_BYTES = 200 * 10**6
_BYTES_PER_ENTRY = 12
# The hash table, the diagonals and the vectors of a propagation.
_BYTES_PER_STATE = 200
_BYTES_PER_CACHED_SECTOR = 2000
_MAX_STATES = 2**31 - 1


@dataclass(frozen=True, eq=False)
class Sector:
    """Basis states that no move leaves, the seeds first.

    Attributes:
        keys: The states.
        energies: The diagonal of H − `energy_offset`.
        starts: With `columns` and `amplitudes`, the rest of H in compressed sparse rows.
        radii: The sum of |amplitudes| in each row.
        excited: The carriers of each state that can decay.
    """

    keys: Keys
    energies: NDArray[np.float64]
    starts: NDArray[np.uint64]
    columns: NDArray[np.uint32]
    amplitudes: NDArray[np.float64]
    radii: NDArray[np.float64]
    excited: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.keys)

    def matrix(self) -> sparse.csr_array:
        """Return H − `energy_offset` among the states."""
        rows = self.amplitudes, self.columns.astype(np.int64), self.starts.astype(np.int64)
        return sparse.csr_array(rows, shape=(len(self), len(self)), copy=True) + sparse.diags_array(self.energies)


def bytes_per_state(packing: Packing, entries_per_state: float) -> float:
    """Return the memory that one basis state takes while its sector is built and evolved."""
    return _BYTES_PER_STATE + 24 * packing.words + _BYTES_PER_ENTRY * entries_per_state


class SectorBuilder:
    """Builds the sectors of one encoded model, and keeps the first ones for reuse. Threads may share it."""

    def __init__(self, model: Model, encoding: Encoding) -> None:
        self.packing = Packing(encoding)
        self._initial_key = self.packing.keys_of(encoding.write(model.initial_levels[None]))
        self._table = term_table(local_terms(model, encoding), self.packing)
        self._physical_states = int(model.count_states())
        self._usual_entries = len(model.terms().moves) + 1
        self._cache: dict[bytes, Sector] = {}
        self._cache_bytes = 0
        self._lock = threading.Lock()

    def initial(self, *, max_bytes: float) -> tuple[Sector, NDArray[np.complex128]]:
        """Return the sector of the initial state, and that state in it."""
        sector = self.reach(self._initial_key, expected=self._physical_states, max_bytes=max_bytes)
        state = np.zeros(len(sector), dtype=complex)
        state[0] = 1
        return sector, state

    def reach(self, seeds: Keys, *, expected: int, max_bytes: float) -> Sector:
        """Return the sector of distinct `seeds`. Its order depends on them alone.

        Args:
            seeds: The states to start from.
            expected: A guess at the size, which only saves time.
            max_bytes: The memory that the sector may take. Beyond it, `TooLargeError` is raised.
        """
        name = seeds.tobytes()
        if (known := self._cache.get(name)) is not None:
            return known
        sector = self._build(seeds, max(expected, len(seeds)), max_bytes)
        size_bytes = _BYTES_PER_CACHED_SECTOR + len(name) + sum(array.nbytes for array in vars(sector).values())
        with self._lock:
            if self._cache_bytes + size_bytes <= _CACHE_BYTES:
                self._cache_bytes += size_bytes
                # Copies let go of the spare room behind each array.
                self._cache[name] = Sector(*(array.copy() for array in vars(sector).values()))
        return sector

    def _build(self, seeds: Keys, room: int, max_bytes: float) -> Sector:
        entries = self._usual_entries
        while True:
            most = min(int(max_bytes / bytes_per_state(self.packing, entries)), _MAX_STATES)
            room = max(min(room, most), len(seeds))
            size, sector = _search(self._table, self.packing, seeds, room=room, entries_per_state=entries)
            if sector is not None:
                return sector
            if size <= min(room, most):
                entries += entries // 2 + 1
            elif room < most:
                room *= 4
            else:
                raise TooLargeError(
                    f"A sector of the {self.packing.encoding.name} encoding has more than {format_count(size)} "
                    f"states, and so needs more than the {format_bytes(max_bytes)} of memory that it may take. "
                    "Use fewer links, lower rates, shorter times or the qudit encoding."
                )


def _search(
    table: TermTable, packing: Packing, seeds: Keys, *, room: int, entries_per_state: int
) -> tuple[int, Sector | None]:
    """Return the number of states found, and their sector unless the room for states or for entries ran out."""
    keys = np.empty((room + 1, packing.words), dtype=np.uint64)
    keys[: len(seeds)] = seeds
    slots = np.zeros(2 ** (2 * room).bit_length(), dtype=np.uint32)
    energies, radii, starts = np.empty(room), np.empty(room), np.zeros(room + 1, dtype=np.uint64)
    columns, amplitudes = np.empty(room * entries_per_state, dtype=np.uint32), np.empty(room * entries_per_state)
    size, complete = _fill(table, keys, len(seeds), slots, energies, radii, starts, columns, amplitudes)
    if not complete:
        return size, None
    used, keys = int(starts[size]), keys[:size]
    matrix = starts[: size + 1], columns[:used], amplitudes[:used]
    return size, Sector(keys, energies[:size], *matrix, radii[:size], packing.excited(keys))


@numba.njit(cache=True, nogil=True)
def _find(keys: Keys, row: int, slots: NDArray[np.uint32]) -> int:
    """Return the first row of `keys` that equals this one, which a new key enters in the hash table."""
    mixed = np.uint64(0)
    for word in range(keys.shape[1]):
        mixed = (mixed ^ keys[row, word]) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    last = len(slots) - 1
    slot = int((mixed * np.uint64(0xD6E8FEB86659FD93)) >> np.uint64(31)) & last
    while slots[slot]:
        other = int(slots[slot]) - 1
        differs = np.uint64(0)
        for word in range(keys.shape[1]):
            differs |= keys[other, word] ^ keys[row, word]
        if not differs:
            return other
        slot = (slot + 1) & last
    slots[slot] = row + 1
    return row


@numba.njit(cache=True, nogil=True)
def _fill(
    table: TermTable,
    keys: Keys,
    size: int,
    slots: NDArray[np.uint32],
    energies: NDArray[np.float64],
    radii: NDArray[np.float64],
    starts: NDArray[np.uint64],
    columns: NDArray[np.uint32],
    amplitudes: NDArray[np.float64],
) -> tuple[int, bool]:
    """Fill the arrays breadth first from the first `size` keys. Return the states found, and whether that is all."""
    gates, first_terms, masks, values, flips, coefficients = table
    for seed in range(size):
        _find(keys, seed, slots)
    state = entry = 0
    while state < size:
        energy = radius = 0.0
        for gate in range(len(gates)):
            if keys[state, gates[gate, 0]] & gates[gate, 1] != gates[gate, 2]:
                continue
            for term in range(first_terms[gate], first_terms[gate + 1]):
                differs = flipped = np.uint64(0)
                for word in range(keys.shape[1]):
                    differs |= (keys[state, word] & masks[term, word]) ^ values[term, word]
                if differs:
                    continue
                for word in range(keys.shape[1]):
                    keys[size, word] = keys[state, word] ^ flips[term, word]
                    flipped |= flips[term, word]
                if not flipped:
                    energy += coefficients[term]
                    continue
                if entry == len(columns):
                    return size, False
                target = _find(keys, size, slots)
                if target == size:
                    size += 1
                    if size == len(keys):
                        return size, False
                columns[entry], amplitudes[entry] = target, coefficients[term]
                radius += abs(coefficients[term])
                entry += 1
        energies[state], radii[state] = energy, radius
        state += 1
        starts[state] = entry
    return size, True
