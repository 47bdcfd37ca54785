"""Where a machine can put atoms: its area, and its rules for traps.

A figure is an array of positions, shape (atoms, 2), in units of the distance between neighbours.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pulser.devices import Device
from pulser.register import RegisterLayout
from scipy.spatial.distance import pdist

Points = NDArray[np.float64]

# Pulser rounds the coordinates of traps to six decimals, and tests the radius without a tolerance.
PULSER_RESOLUTION_UM = 1e-6
# Bounds for devices that set none. Beyond them atoms touch, or do not interact.
_CLOSEST_UM, FARTHEST_UM = 1.0, 100.0


@dataclass(frozen=True)
class Area:
    """A disc or a box about the origin. Lengths leave a margin, so they still hold after rounding."""

    max_atoms: float
    closest_um: float
    resolution_um: float
    radius_um: float = math.inf
    width_um: float = math.inf
    height_um: float = math.inf
    row_gap_um: float = 0.0

    @property
    def min_spacing_um(self) -> float:
        return max(self.closest_um, _CLOSEST_UM)

    @property
    def coarse(self) -> bool:
        """Whether rounding the positions changes the interactions noticeably."""
        return self.resolution_um > PULSER_RESOLUTION_UM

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
        return float(low), min(float((room / extents).min()), FARTHEST_UM)


@dataclass(frozen=True)
class TrapRules:
    """What a real Pulser device asks of a trap layout. It loads its atoms from more traps than it fills."""

    device: Device

    def counts(self, atoms: int) -> tuple[int, int]:
        """Return the fewest traps that the device accepts for this many atoms, and the number it prefers."""
        device = self.device
        fewest = max(math.ceil(atoms / device.max_layout_filling), device.min_layout_traps)
        if int(fewest * device.max_layout_filling) < atoms:
            fewest += 1
        preferred = round(atoms / (device.optimal_layout_filling or device.max_layout_filling))
        if device.min_layout_filling:
            preferred = min(preferred, int(atoms / device.min_layout_filling - 1e-9))
        return fewest, max(fewest, min(preferred, device.max_layout_traps or preferred))

    @property
    def fixed(self) -> bool:
        """Whether the device takes only its calibrated layouts."""
        return not self.device.accepts_new_layouts

    def calibrated(self, atoms: int) -> list[RegisterLayout]:
        """Return the calibrated layouts that this many atoms fill neither too much nor too little."""
        device, layouts = self.device, []
        for layout in device.pre_calibrated_layouts:
            size = layout.number_of_traps
            too_empty = size > device.min_layout_traps and atoms < size * device.min_layout_filling
            if not too_empty and atoms <= int(size * device.max_layout_filling) and layout.dimensionality == 2:
                layouts.append(layout)
        return layouts
