"""How the levels of links are written on carriers, which are qudits or qubits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rydlgt.common.errors import check_choice
from rydlgt.gauge import Model
from rydlgt.gauge.model import Rows, level_type

ENCODINGS = ("qudit", "binary", "one-hot")


@dataclass(frozen=True)
class Encoding:
    """One code for all links. Carriers are numbered link by link, and the state of one is its digit.

    Attributes:
        name: One of `ENCODINGS`.
        links: The number of links.
        levels: The levels of a link. This number itself is the level that an invalid code reads as.
    """

    name: str
    links: int
    levels: int

    @classmethod
    def of(cls, model: Model, name: str) -> "Encoding":
        """Return the named encoding of a model's links."""
        return cls(check_choice("encoding", name, ENCODINGS), model.links, len(model.labels))

    @property
    def base(self) -> int:
        """The dimension of one carrier."""
        return self.levels if self.name == "qudit" else 2

    @property
    def width(self) -> int:
        """The carriers of one link."""
        return {"qudit": 1, "binary": (self.levels - 1).bit_length(), "one-hot": self.levels}[self.name]

    @property
    def carriers(self) -> int:
        """The carriers of all links."""
        return self.links * self.width

    @cached_property
    def codes(self) -> Rows:
        """The digits of each level, shape (levels, width)."""
        levels = np.arange(self.levels)[:, None]
        if self.name == "one-hot":
            return np.eye(self.levels, dtype=np.uint8)
        return (levels // self._place_values % self.base).astype(level_type(self.base))

    @property
    def _place_values(self) -> Rows:
        return self.base ** np.arange(self.width)[::-1]

    def carriers_of(self, links: tuple[int, ...]) -> Rows:
        """Return the carriers of some links, in their order."""
        return (self.width * np.array(links)[:, None] + np.arange(self.width)).ravel()

    def write(self, rows: Rows) -> Rows:
        """Return the digits of rows of levels, shape (rows, carriers)."""
        return self.codes[rows].reshape(len(rows), rows.shape[1] * self.width)

    def read(self, digits: Rows) -> Rows:
        """Return the levels of rows of digits, shape (rows, links). An invalid code reads as `levels`."""
        by_link = digits.reshape(len(digits), digits.shape[1] // self.width, self.width)
        found = np.zeros(by_link.shape[:2], dtype=np.uint16)
        if self.name == "one-hot":
            hot = np.zeros_like(found)
            for level in range(self.levels):
                hot += by_link[:, :, level]
                found[by_link[:, :, level] == 1] = level
            found[hot != 1] = self.levels
        else:
            for place in range(self.width):
                found = found * np.uint16(self.base) + by_link[:, :, place]
        return np.minimum(found, self.levels).astype(level_type(self.levels))
