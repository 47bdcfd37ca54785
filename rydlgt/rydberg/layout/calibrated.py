"""Rings and lines on a layout whose traps are fixed.

Neighbours must be equally far apart and all other pairs clearly farther, so the search is for paths and
cycles without chords in the graph that joins traps at one distance. It grows many paths at once, keeps for
each start and last step those with the weakest tails, and so finds a figure of every length in one pass.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray
from pulser.register import RegisterLayout
from scipy.spatial.distance import cdist, pdist

from rydlgt.rydberg.layout.regular import COPY_GAPS

Traps = NDArray[np.intp]

_TOLERANCE = 1e-3
_CLOSEST_STRANGERS = 1.4  # in spacings: just under the diagonal of a square
_WIDEST_SPACING = 3.01  # in units of the smallest distance between traps
_STARTS = 10
_BEAM_ENTRIES = 10**6  # paths times traps
_CENTRING = 1e-6  # among equal figures, prefer the one in the middle of the beam


def trap_spacings(layout: RegisterLayout) -> list[float]:
    """Return the distances between traps that may serve as the spacing, ascending."""
    distances = np.sort(pdist(layout.coords))
    distances = distances[distances <= _WIDEST_SPACING * distances[0]]
    distinct = distances[np.diff(distances, prepend=0) > _TOLERANCE * distances]
    return [round(float(distance), 4) for distance in distinct[:6]]


def place(layout: RegisterLayout, spacing_um: float, atoms: int, *, ring: bool, copies: int) -> Traps | None:
    """Return the traps of every copy in link order, or `None` if no way to place them was found."""
    figure = _figures(layout, spacing_um).get((atoms, ring))
    if figure is None or copies == 1:
        return figure
    coords = layout.coords[:, :2]
    shifted = coords[:, None] + (coords[figure] - coords[figure[0]])
    misses = cdist(shifted.reshape(-1, 2), coords).reshape(len(coords), atoms, -1)
    places = misses.argmin(axis=2)[(misses.min(axis=2) < _TOLERANCE * spacing_um).all(axis=1)]
    distances = cdist(coords, coords) / spacing_um
    gaps = distances[places].min(axis=1)[:, places].min(axis=2)
    for gap in COPY_GAPS:
        for first in range(len(places)):
            chosen = [first]
            while len(chosen) < copies and (clear := gaps[chosen].min(axis=0) >= gap - _TOLERANCE).any():
                chosen.append(int(clear.argmax()))
            if len(chosen) == copies:
                return places[chosen].ravel()
    return None


@functools.lru_cache(maxsize=32)
def _figures(layout: RegisterLayout, spacing_um: float) -> dict[tuple[int, bool], Traps]:
    """Return the best figure found for each number of atoms, as a line (False) and as a ring (True)."""
    coords = layout.coords / spacing_um
    count = len(coords)
    distances = cdist(coords, coords)
    bonded = np.abs(distances - 1) < _TOLERANCE
    close = (distances < _CLOSEST_STRANGERS).astype(np.int8)
    tails = np.where(close, 0, np.maximum(distances, 1) ** -6).astype(np.float32)
    radii = np.hypot(coords[:, 0], coords[:, 1])
    starts = np.unique(radii.round(3), return_index=True)[1]
    paths = starts[np.unique(np.linspace(0, len(starts) - 1, _STARTS).round().astype(int)), None]
    cost = _CENTRING * radii[paths[:, 0]] ** 2
    field, crowding = tails[paths[:, 0]], close[paths[:, 0]]
    found = {}
    while len(paths):
        found[paths.shape[1], False] = paths[cost.argmin()]
        parent, trap = np.nonzero(bonded[paths[:, -1]])
        cost = cost[parent] + field[parent, trap] + _CENTRING * radii[trap] ** 2
        touching = crowding[parent, trap]
        if paths.shape[1] >= 2:
            closes = (touching == 2) & bonded[paths[parent, 0], trap] & (trap != paths[parent, -2])
            if closes.any():
                best = np.where(closes, cost, math.inf).argmin()
                found[paths.shape[1] + 1, True] = np.append(paths[parent[best]], trap[best])
        grows = np.flatnonzero(touching == 1)
        group = (paths[parent[grows], 0] * count + paths[parent[grows], -1]) * count + trap[grows]
        kept = grows[_best_of_each(group, cost[grows], _BEAM_ENTRIES // count)]
        parent, trap, cost = parent[kept], trap[kept], cost[kept]
        paths = np.column_stack([paths[parent], trap])
        field, crowding = field[parent] + tails[trap], crowding[parent] + close[trap]
    return found


def _best_of_each(group: Traps, cost: NDArray[np.float64], most: int) -> Traps:
    """Return up to `most` indices: the cheapest of each group, then the second cheapest, and so on."""
    order = np.lexsort((cost, group))
    rank = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return order[np.lexsort((cost[order], rank))[:most]]
