"""The room that a machine has for atoms, and the spacings at which a figure fits into it.

A figure is an array of positions, shape (atoms, 2), in units of the distance between neighbours.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import pdist

from rydlgt.hardware.machines.devices import Machine

Points = NDArray[np.float64]

# Pulser rounds the coordinates of traps to six decimals, and tests the radius without a tolerance.
_PULSER_RESOLUTION_UM = 1e-6
# Bounds for devices that set none. Beyond them atoms touch, or do not interact.
_CLOSEST_UM, _FARTHEST_UM = 1.0, 100.0


@dataclass(frozen=True)
class Area:
    """A disc or a box about the origin. Lengths leave a margin, so they still hold after rounding."""

    max_atoms: float
    min_spacing_um: float
    resolution_um: float
    radius_um: float = math.inf
    width_um: float = math.inf
    height_um: float = math.inf
    row_gap_um: float = 0.0

    def centred(self, points: Points) -> Points:
        """Return the points about the origin: by their mean in a disc, by their bounds in a box."""
        if math.isinf(self.width_um):
            return points - points.mean(axis=0)
        return points - (points.min(axis=0) + points.max(axis=0)) / 2

    def rounded(self, points_um: Points) -> Points:
        """Return the nearest points that the machine can express."""
        # Rounding twice keeps a row together even if it lies halfway between two steps.
        return (np.round(points_um.round(7) / self.resolution_um) * self.resolution_um).round(9) + 0.0

    def spacing_range(self, figure: Points) -> tuple[float, float]:
        """Return the smallest and the largest spacing at which a figure fits. They cross if it never does."""
        row_gaps = np.diff(np.unique(figure[:, 1].round(9)))
        low = max(
            self.min_spacing_um / round(pdist(figure).min(initial=1.0), 9),
            self.row_gap_um / row_gaps.min(initial=math.inf),
        )
        extents = np.maximum([np.hypot(*figure.T).max(), *np.ptp(figure, axis=0)], 1e-9)
        room = np.array([self.radius_um, self.width_um, self.height_um])
        return float(low), min(float((room / extents).min()), _FARTHEST_UM)


def area_of(machine: Machine) -> Area:
    """Return the room for atoms on a machine."""
    if limits := machine.aquila:
        step = limits.position_resolution_um
        return Area(
            max_atoms=min(limits.max_atoms, limits.max_sites),
            min_spacing_um=max(limits.min_spacing_um + math.sqrt(2) * step, _CLOSEST_UM),
            resolution_um=step,
            width_um=limits.width_um - 2 * step,
            height_um=limits.height_um - 2 * step,
            row_gap_um=step * math.ceil(limits.min_row_spacing_um / step - 1e-6) * (1 + 1e-6),
        )
    device = machine.device
    return Area(
        max_atoms=device.max_atom_num or math.inf,
        min_spacing_um=max(device.min_atom_distance + 2 * _PULSER_RESOLUTION_UM, _CLOSEST_UM),
        resolution_um=_PULSER_RESOLUTION_UM,
        radius_um=(device.max_radial_distance or math.inf) - 2 * _PULSER_RESOLUTION_UM,
    )
