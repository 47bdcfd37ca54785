"""The sector of a model: all configurations that its moves reach, and the Hamiltonian among them."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from rydlgt.common.limits import format_count, require_memory
from rydlgt.common.progress import track
from rydlgt.common.threads import map_blocks
from rydlgt.exact.sector.move_tree import CompiledMoves, compile_moves
from rydlgt.exact.sector.search import Marks, Words, expand, locate, make_marks
from rydlgt.gauge import Model
from rydlgt.gauge.model import Rows, link_columns, look_up

_STATES_PER_CALL = 2**16
_CACHE_BYTES = 2**28
_CACHE_SECTORS = 16


@dataclass(frozen=True, eq=False)
class Sector:
    """Configurations that are closed under a model's moves. Nothing here depends on coupling or mass.

    States are numbered in the order found, beginning with the start rows. In a symmetric sector each state is
    the equal superposition of an orbit, and its row is one member.

    Attributes:
        model: Whose terms were used. Its coupling and mass mean nothing here.
        rows: The levels of each state, shape (states, links).
        orbits: The number of configurations behind each state; all 1 without symmetry.
        group: The link permutations that were used, shape (order, links).
        starts: The moves out of state i are the elements from `starts[i]` to `starts[i + 1]`.
        columns: The state that each element leads to.
        codes: Each element's index into the kinds and amplitudes of `moves`.
        energies: The diagonal of each kind of energy, before its strength.
    """

    model: Model
    rows: Rows
    orbits: NDArray[np.float64]
    group: NDArray[np.intp]
    starts: NDArray[np.uint64]
    columns: NDArray[np.uint32]
    codes: NDArray[np.unsignedinteger]
    energies: dict[str, NDArray[np.float64]]
    moves: CompiledMoves
    _marks: Words
    _table: Words

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def dimension(self) -> int:
        """The number of configurations, however they are grouped."""
        return int(self.orbits.sum())

    def index(self, rows: ArrayLike) -> NDArray[np.int64]:
        """Return the state to which each row belongs, or −1 if it is outside the sector."""
        return _locate(_checked(self.model, rows), self._marks, self._table, insert=False)

    def diagonal(self, strengths: Mapping[str, float]) -> NDArray[np.float64]:
        """Return the energy of each configuration."""
        return np.sum([strengths[kind] * values for kind, values in self.energies.items()], axis=0)

    def amplitudes(self, strengths: Mapping[str, float]) -> NDArray[np.float64]:
        """Return the matrix element behind each code."""
        return self.moves.amplitudes * [strengths[kind] for kind in self.moves.kinds]

    def matrix(self, strengths: Mapping[str, float]) -> sparse.csr_array:
        """Return the Hamiltonian among the normalised states, for a model's `strengths` or any others."""
        values = self.amplitudes(strengths)[self.codes]
        starts = self.starts.astype(np.int64)
        if len(self.group) > 1:
            values *= np.sqrt(self.orbits.repeat(np.diff(starts)) / self.orbits[self.columns])
        index_type = np.int32 if len(values) + len(self) < 2**31 else np.int64
        moves = sparse.csr_array(
            (values, self.columns.astype(index_type), starts.astype(index_type)), shape=(len(self), len(self))
        )
        moves.sum_duplicates()
        return moves + sparse.diags_array(self.diagonal(strengths), format="csr")


def build_sector(model: Model, start: ArrayLike) -> Sector:
    """Return everything that the moves reach from the rows `start`, which need not be physical."""
    return _search(model, _checked(model, start), np.arange(model.links)[None], expected=1)


_recent: dict[tuple[Model, bool], Sector] = {}


def sector_of(model: Model, *, symmetric: bool) -> Sector:
    """Return the sector of the initial state, which is its state 0. Recent sectors are kept for reuse."""
    group = model.symmetries() if symmetric else np.arange(model.links)[None]
    key = dataclasses.replace(model, coupling=1.0, mass=0.0), len(group) > 1
    sector = _recent.pop(key, None)
    if sector is None:
        for old in list(_recent):
            kept = list(_recent.values())
            if len(kept) >= _CACHE_SECTORS or sum(map(_size_bytes, kept)) > _CACHE_BYTES:
                _recent.pop(old, None)
        expected = int(model.count_states()) // len(group) + 1
        sector = _search(key[0], _checked(model, [model.initial_levels]), group, expected)
    _recent[key] = sector
    return sector


def _size_bytes(sector: Sector) -> int:
    return sum(value.nbytes for value in vars(sector).values() if isinstance(value, np.ndarray))


def _checked(model: Model, rows: ArrayLike) -> Rows:
    return np.array(link_columns(model, rows).T, order="C")


def _locate(rows: Rows, marks: Words, table: Words, *, insert: bool) -> NDArray[np.int64]:
    indices = np.empty(len(rows), dtype=np.int64)
    locate(rows, marks, table, insert, indices)
    return indices


def _new_table(rows: Rows, marks: Words, room: int) -> tuple[Words, NDArray[np.int64]]:
    table = np.zeros((1 << (3 * room // 2).bit_length(), 2), dtype=np.uint64)
    return table, _locate(rows, marks, table, insert=True)


def _resized(array: NDArray[Any], length: int) -> NDArray[Any]:
    # Pages that are never written cost no memory, so spare room is free.
    longer = np.empty((length, *array.shape[1:]), dtype=array.dtype)
    longer[: len(array)] = array
    return longer


@functools.lru_cache(maxsize=8)
def _plain_marks(moves: CompiledMoves) -> Marks:
    """Return the marks without symmetry, which many small searches of one model share."""
    return make_marks(moves.tree, np.arange(moves.tree.links.max() + 1)[None])


def _search(model: Model, start: Rows, group: NDArray[np.intp], expected: int) -> Sector:
    moves = compile_moves(model.terms(), len(model.labels))
    marks = _plain_marks(moves) if len(group) == 1 else make_marks(moves.tree, group)
    most = moves.most_transitions
    room = max(expected + expected // 16, len(start)) + most + 256
    table, indices = _new_table(start, marks.levels, room)
    rows = start[np.unique(indices, return_index=True)[1]]
    done, found = 0, len(rows)
    rows, orbits, starts = _resized(rows, room), np.empty(room), np.zeros(room + 1, dtype=np.uint64)
    columns = np.empty(room * min(most, len(moves.tree.roots)), dtype=np.uint32)
    codes = np.empty(len(columns), dtype=moves.tree.codes.dtype)
    with track("Listing states", expected, shown=expected > _STATES_PER_CALL) as advance:
        while done < found:
            if found + most > room:
                room *= 2
                require_memory(
                    room * (3 * rows[0].nbytes + 96) + 4 * columns.nbytes,
                    f"A sector of more than {format_count(found)} states",
                    "Use a smaller lattice or a lower truncation.",
                )
                rows, orbits, starts = _resized(rows, room), _resized(orbits, room), _resized(starts, room + 1)
                table, _ = _new_table(rows[:found], marks.levels, room)
            if int(starts[done]) + most > len(columns):
                columns, codes = (_resized(array, 2 * len(array) + most) for array in (columns, codes))
            before, arrays = done, (rows, orbits, starts, columns, codes)
            done, found = expand(moves.tree, most, marks, table, *arrays, done, found, done + _STATES_PER_CALL)
            advance(done - before)

    rows, elements = rows[:found], starts[found]
    rows.flags.writeable = False
    return Sector(
        model=model,
        rows=rows,
        orbits=orbits[:found],
        group=group,
        starts=starts[: found + 1],
        columns=columns[:elements],
        codes=codes[:elements],
        energies=_energies(model, rows),
        moves=moves,
        _marks=marks.levels,
        _table=table,
    )


def _energies(model: Model, rows: Rows) -> dict[str, NDArray[np.float64]]:
    terms = model.terms().energies
    totals = {kind: np.zeros(len(rows)) for kind in dict.fromkeys(term.kind for term in terms)}

    def add(start: int, stop: int) -> None:
        columns = np.ascontiguousarray(rows[start:stop].T)
        for term in terms:
            totals[term.kind][start:stop] += look_up(term.values, term.links, columns)

    map_blocks(add, len(rows), _STATES_PER_CALL)
    return totals
