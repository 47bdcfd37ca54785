"""Trap layouts. A Pulser device loads its atoms from more traps than it fills."""

import math

import numpy as np
from pulser.devices import Device

from rydlgt.rydberg.layout.area import Area, Points

_MESH_PER_SPACING = 12


def trap_counts(device: Device, atoms: int) -> tuple[int, int]:
    """Return the fewest traps that the device accepts for this many atoms, and the number it prefers."""
    fewest = max(math.ceil(atoms / device.max_layout_filling), device.min_layout_traps)
    fewest += int(fewest * device.max_layout_filling) < atoms
    preferred = round(atoms / (device.optimal_layout_filling or device.max_layout_filling))
    if device.min_layout_filling:
        preferred = min(preferred, int(atoms / device.min_layout_filling - 1e-9))
    return fewest, max(fewest, min(preferred, device.max_layout_traps or preferred))


def add_traps(area: Area, traps_um: Points, count: int) -> Points:
    """Return the traps with more after them, as near to them as allowed: `count` in all, if there is room."""
    step = area.min_spacing_um / _MESH_PER_SPACING * (1 + 1e-6)
    reach = min(area.radius_um, np.abs(traps_um).max() + area.min_spacing_um * (1 + math.sqrt(count)))
    axis = step * np.arange(-int(reach / step), int(reach / step) + 1)
    distance = np.full((len(axis), len(axis)), np.inf)
    for x, y in traps_um:
        np.minimum(distance, (axis[:, None] - x) ** 2 + (axis - y) ** 2, out=distance)
    free = (distance >= area.min_spacing_um**2) & (np.hypot(axis[:, None], axis) <= area.radius_um)
    rows, columns = np.nonzero(free)
    order = np.argsort(distance[free].round(6), kind="stable")
    rows, columns = rows[order], columns[order]
    added: list[tuple[float, float]] = []
    while len(traps_um) + len(added) < count and len(rows):
        added.append((axis[rows[0]], axis[columns[0]]))
        clear = (rows - rows[0]) ** 2 + (columns - columns[0]) ** 2 >= _MESH_PER_SPACING**2
        rows, columns = rows[clear], columns[clear]
    return np.vstack([traps_um, np.reshape(added, (-1, 2))])
