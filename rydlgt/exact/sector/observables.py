"""Expectation values of a model's observables, gathered block by block."""

import functools
import re
import weakref

import numpy as np
from numpy.typing import NDArray

from rydlgt.common.arrays import Reals
from rydlgt.common.threads import map_blocks
from rydlgt.exact.sector.expansion import BLOCK_STATES, Expansion
from rydlgt.exact.sector.kernels import measure
from rydlgt.exact.sector.sector import Sector

_PER_LINK = re.compile(r"(.+)\[(\d+)\]")


class ObservableTable:
    """The value of each observable on each state of a sector, averaged over the state's orbit."""

    def __init__(self, sector: Sector) -> None:
        self._orbits = sector.orbits
        self.names = list(sector.model.observe(sector.rows[:1]))
        images = [_images(name, sector.group) for name in self.names]
        # Observables that the group turns into each other have one value, so only their sum is kept.
        self._families = list(dict.fromkeys(images))
        self._family_of = [self._families.index(family) for family in images]
        self._sizes = np.array([len(family) for family in images])
        self._blocks = map_blocks(functools.partial(self._pack, sector), len(sector), BLOCK_STATES)

    def _pack(self, sector: Sector, start: int, stop: int) -> tuple[NDArray[np.int8], NDArray[np.bool_], Reals]:
        """Return a block as bytes, which hold most observables exactly, and the other observables in full."""
        observed = sector.model.observe(sector.rows[start:stop])
        values = np.array([sum(observed[name] for name in family) for family in self._families])
        small = values.clip(-128, 127).astype(np.int8)
        inexact = (small != values).any(axis=1)
        return small, inexact, values[inexact]

    def _values(self, start: int) -> Reals:
        small, inexact, others = self._blocks[start // BLOCK_STATES]
        values = small.astype(float)
        values[inexact] = others
        return values

    def _gather(self, blocks: list[Reals]) -> Reals:
        return functools.reduce(np.add, blocks)[..., self._family_of] / self._sizes

    def measure(self, expansion: Expansion) -> Reals:
        """Return the expectation values at each time, shape (times, observables)."""

        def block(start: int, stop: int) -> Reals:
            sums = np.zeros((len(expansion.times), len(self._families)))
            measure(*expansion.block(start, stop), self._orbits[start:stop], self._values(start), sums)
            return sums

        return self._gather(map_blocks(block, len(self._orbits), BLOCK_STATES))

    def average(self, probabilities: Reals) -> Reals:
        """Return the expectation values, given the probability of one configuration of each state."""
        weights = probabilities * self._orbits
        return self._gather(
            map_blocks(
                lambda start, stop: (self._values(start) * weights[start:stop]).sum(axis=1),
                len(weights),
                BLOCK_STATES,
            )
        )


def _images(name: str, group: NDArray[np.intp]) -> tuple[str, ...]:
    """Return the observables into which the group turns this one."""
    match = _PER_LINK.fullmatch(name)
    if match is None:
        return (name,)
    return tuple(f"{match[1]}[{link}]" for link in np.unique(group[:, int(match[2])]))


_tables: weakref.WeakKeyDictionary[Sector, ObservableTable] = weakref.WeakKeyDictionary()


def observable_table(sector: Sector) -> ObservableTable:
    """Return the sector's table, which lives as long as the sector does."""
    if sector not in _tables:
        _tables[sector] = ObservableTable(sector)
    return _tables[sector]
