"""The compiled breadth-first search that lists a sector and its matrix elements.

A configuration is known by a 96-bit fingerprint, the XOR of a fixed random number for each (link, level), so
a move updates it in a few steps whatever the number of links. Two of 10⁹ states share one with probability
below 10⁻¹¹. Under a symmetry group, an orbit is known by the least fingerprint of its members.

`marks` has the shape (links, levels, 2 · order): 64 bits for each group element, then the other 32 bits of
each. A slot of the hash table holds the 64 bits, and the 32 bits above the state's index plus one.
"""

import numpy as np
from numba import njit, uint64
from numpy.typing import NDArray

from rydlgt.exact.move_tree import MoveTree
from rydlgt.gauge.model import Rows

Words = NDArray[np.uint64]

_LOW = np.uint64(2**32 - 1)
_ONE = np.uint64(1)


def make_marks(group: NDArray[np.intp], levels: int) -> Words:
    """Return the random numbers behind the fingerprints of every image of a configuration."""
    words = np.random.default_rng(0).integers(2**64, size=(2, group.shape[1], levels), dtype=np.uint64)
    words[1] &= ~_LOW
    return np.ascontiguousarray(words[:, group].reshape(-1, *words.shape[1:]).transpose(1, 2, 0))


@njit(cache=True, nogil=True, inline="always")
def _fingerprints(rows: Rows, state: int, marks: Words, images: Words) -> None:
    for image in range(len(images)):
        images[image] = 0
    for link in range(rows.shape[1]):
        level = rows[state, link]
        for image in range(len(images)):
            images[image] ^= marks[link, level, image]


@njit(cache=True, nogil=True, inline="always")
def _least(images: Words) -> tuple[np.uint64, np.uint64]:
    order = len(images) // 2
    key, best = images[0], 0
    for image in range(1, order):
        if images[image] < key:
            key, best = images[image], image
    return key, images[uint64(order + best)]


@njit(cache=True, nogil=True, inline="always")
def _slot(table: Words, key: np.uint64, check: np.uint64) -> np.uint64:
    """Return the slot that holds a fingerprint, or the empty one in which it belongs."""
    mask = uint64(len(table) - 1)
    slot = key & mask
    while table[slot, 1] and (table[slot, 0] != key or (table[slot, 1] & ~_LOW) != check):
        slot = (slot + _ONE) & mask
    return slot


@njit(cache=True, nogil=True)
def locate(rows: Rows, marks: Words, table: Words, insert: bool, indices: NDArray[np.int64]) -> None:
    """Write the index of each row, or −1. With `insert`, fill an empty table, numbering new rows in turn."""
    images = np.empty(marks.shape[2], np.uint64)
    found = uint64(0)
    for state in range(len(rows)):
        _fingerprints(rows, state, marks, images)
        key, check = _least(images)
        slot = _slot(table, key, check)
        if insert and not table[slot, 1]:
            found += _ONE
            table[slot, 0], table[slot, 1] = key, check | found
        indices[state] = np.int64(table[slot, 1] & _LOW) - 1


@njit(cache=True, nogil=True)
def expand(
    tree: MoveTree,
    most_transitions: int,
    marks: Words,
    table: Words,
    rows: Rows,
    orbits: NDArray[np.float64],
    starts: NDArray[np.uint64],
    columns: NDArray[np.uint32],
    codes: NDArray[np.unsignedinteger],
    done: int,
    found: int,
    stop: int,
) -> tuple[int, int]:
    """Apply every move to the states from `done` on, adding new states after the first `found`.

    Returns the new `done` and `found`: at `stop`, when no state is left, or when an array is nearly full.
    """
    links, widths, roots, children, leaf_starts, targets, transition_codes = tree
    order = marks.shape[2] // 2
    images, moved = np.empty(2 * order, np.uint64), np.empty(2 * order, np.uint64)
    pending = np.empty((most_transitions, 5), np.uint64)
    while done < min(found, stop):
        element = starts[done]
        if found + most_transitions > len(rows) or np.int64(element) + most_transitions > len(columns):
            break
        _fingerprints(rows, done, marks, images)
        fixed = 0
        for image in range(order):
            fixed += images[image] == images[0]
        orbits[done] = order // fixed

        count = 0
        for move in range(len(roots)):
            node = roots[move]
            for place in range(widths[move]):
                node = children[node, rows[uint64(done), links[move, place]]]
            for transition in range(leaf_starts[node], leaf_starts[node + _ONE]):
                for image in range(2 * order):
                    moved[image] = images[image]
                for place in range(widths[move]):
                    link = links[move, place]
                    old, new = rows[uint64(done), link], targets[transition, place]
                    if old != new:
                        for image in range(2 * order):
                            moved[image] ^= marks[link, old, image] ^ marks[link, new, image]
                pending[count, 0], pending[count, 1] = _least(moved)
                pending[count, 2], pending[count, 3] = move, transition
                count += 1

        # Reading all first slots before any is needed lets their cache misses overlap.
        for entry in range(count):
            pending[entry, 4] = table[pending[entry, 0] & uint64(len(table) - 1), 1]
        for entry in range(count):
            key, check, applied, taken = pending[entry, 0], pending[entry, 1], pending[entry, 2], pending[entry, 3]
            slot = _slot(table, key, check)
            if not table[slot, 1]:
                for other in range(rows.shape[1]):
                    rows[uint64(found), other] = rows[uint64(done), other]
                for place in range(widths[applied]):
                    rows[found, links[applied, place]] = targets[taken, place]
                found += 1
                table[slot, 0], table[slot, 1] = key, check | uint64(found)
            columns[element] = (table[slot, 1] & _LOW) - _ONE
            codes[element] = transition_codes[taken]
            element += _ONE
        done += 1
        starts[done] = element
    return done, found
