"""Basis states as bit fields in a few 64-bit words, and local terms as masks on them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rydlgt.gauge.model import Rows, level_type
from rydlgt.qudits.encodings import Encoding
from rydlgt.qudits.terms import LocalTerms

Keys = NDArray[np.uint64]


@dataclass(frozen=True)
class Packing:
    """The place of each carrier's digit in a key, which is a row of `words` integers."""

    encoding: Encoding

    @cached_property
    def _bits(self) -> int:
        return (self.encoding.base - 1).bit_length()

    @cached_property
    def _field(self) -> np.uint64:
        return np.uint64(2**self._bits - 1)

    @cached_property
    def _per_word(self) -> int:
        return 64 // self._bits

    @cached_property
    def words(self) -> int:
        """The length of a key."""
        return -(-self.encoding.carriers // self._per_word)

    def pack(self, carriers: Rows, digits: Rows) -> Keys:
        """Return keys with `digits` on `carriers`, both of shape (keys, weight), and zero elsewhere."""
        keys = np.zeros((len(digits), self.words), dtype=np.uint64)
        words, places = np.divmod(carriers, self._per_word)
        fields = digits.astype(np.uint64) << (self._bits * places).astype(np.uint64)
        np.bitwise_or.at(keys, (np.arange(len(keys))[:, None], words), fields)
        return keys

    def keys_of(self, digits: Rows) -> Keys:
        """Return the keys of rows of digits, shape (keys, carriers)."""
        keys = np.zeros((len(digits), self.words), dtype=np.uint64)
        for carrier, column in enumerate(digits.T):
            word, place = divmod(carrier, self._per_word)
            keys[:, word] |= column.astype(np.uint64) << np.uint64(self._bits * place)
        return keys

    def mask(self, carriers: Rows) -> Keys:
        """Return keys with every bit of `carriers` set."""
        return self.pack(carriers, np.broadcast_to(self._field, carriers.shape))

    def digit(self, keys: Keys, carrier: int) -> Keys:
        """Return one carrier's digit in each key."""
        word, place = divmod(carrier, self._per_word)
        return (keys[:, word] >> np.uint64(self._bits * place)) & self._field

    def flip(self, keys: Keys, carrier: int, before: int, after: int) -> None:
        """Change a digit, which all the keys share, in place."""
        word, place = divmod(carrier, self._per_word)
        keys[:, word] ^= np.uint64((before ^ after) << (self._bits * place))

    def unpack(self, keys: Keys) -> Rows:
        """Return the digits of the keys, shape (keys, carriers)."""
        digits = np.empty((len(keys), self.encoding.carriers), dtype=level_type(self.encoding.base))
        for carrier in range(self.encoding.carriers):
            digits[:, carrier] = self.digit(keys, carrier)
        return digits

    def excited(self, keys: Keys) -> NDArray[np.float64]:
        """Return the number of carriers in each key whose digit is not zero."""
        folded = keys.copy()
        for shift in range(1, self._bits):
            folded |= keys >> np.uint64(shift)
        lowest_bits = np.uint64((2 ** (self._bits * self._per_word) - 1) // (2**self._bits - 1))
        return np.bitwise_count(folded & lowest_bits).sum(axis=1, dtype=float)


class TermTable(NamedTuple):
    """Terms with both directions of each move. One acts where key & mask = value, and gives key ^ flip.

    Terms that ask the same of one link stand together behind a gate, so that a key skips most of them.
    Gate g tests a single word, and holds the terms from `starts[g]` up to `starts[g + 1]`.
    """

    gates: Keys  # Rows of (word, mask, value).
    starts: NDArray[np.int64]
    masks: Keys
    values: Keys
    flips: Keys
    coefficients: NDArray[np.float64]


def term_table(groups: Iterable[LocalTerms], packing: Packing) -> TermTable:
    """Return the terms in packed form."""
    encoding = packing.encoding
    link_masks = packing.mask(np.arange(encoding.carriers).reshape(encoding.links, encoding.width))
    parts = []
    for terms in groups:
        parts.append(_packed(terms, packing, link_masks))
        if terms.is_move:
            reverse = LocalTerms(terms.carriers, terms.after, terms.before, terms.coefficients)
            parts.append(_packed(reverse, packing, link_masks))
    gate_of_term, *columns = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.lexsort(gate_of_term.T)
    gate_of_term = gate_of_term[order]
    starts = np.flatnonzero(np.r_[True, (gate_of_term[1:] != gate_of_term[:-1]).any(axis=1), True])
    return TermTable(gate_of_term[starts[:-1]], starts, *(column[order] for column in columns))


def _packed(terms: LocalTerms, packing: Packing, link_masks: Keys) -> tuple[NDArray[np.generic], ...]:
    masks, values = packing.mask(terms.carriers), packing.pack(terms.carriers, terms.before)
    flips = values ^ packing.pack(terms.carriers, terms.after)
    each = np.arange(len(masks))
    # The gate looks at the first link that the term changes, or at an energy's first link.
    links = terms.carriers[each, (terms.before != terms.after).argmax(axis=1)] // packing.encoding.width
    on_link = masks & link_masks[links]
    words = (on_link != 0).argmax(axis=1)
    gate_masks = on_link[each, words]
    gates = np.column_stack([words.astype(np.uint64), gate_masks, values[each, words] & gate_masks])
    return gates, masks, values, flips, terms.coefficients
