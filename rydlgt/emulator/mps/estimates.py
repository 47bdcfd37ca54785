"""How large each of the method's errors is, and the settings that keep it within its share of a tolerance.

Every error is that in one atom's occupation. The forms follow from perturbation theory, and the factors were
fitted to the state vector on random chains and drives. `benchmarks/emulator_long.py honesty` checks them on others.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from rydlgt.common.arrays import Reals

# The shares of the tolerance that each cause may take.
_STEP_SHARE, _TRUNCATION_SHARE, _COUPLING_SHARE, _SEAM_SHARE = 0.4, 0.5, 0.25, 0.25
# The planner of steps works to an upper envelope, which their usual error stays this far below.
_STEP_ENVELOPE = 15.0
# A lost probability w shifts an occupation by about factor·w^power, within a few sites.
_LOSS_FACTOR, _LOSS_POWER, _LOSS_SITES = 0.5, 2 / 3, 7
# Single precision leaves errors of up to this size.
_SINGLE_ERROR = 4e-5
_SINGLE_TOLERANCE = 3e-4
# A disturbance moves this many sites per rad of the drive. Ahead of that front it fades from about this height.
_FRONT_SITES_PER_RAD, _FRONT_HEIGHT = 0.42, 0.3
# Weakly coupled atoms pass it on no faster than a drive of this share of their coupling would.
_SPREAD_PER_COUPLING = 0.8
# Taking a coupling's mean field misses the pair's correlation in first order, and its own effect in second order.
_FIRST_ORDER, _SECOND_ORDER, _CORRELATION_SITES = 0.03, 0.015, 3.0
# A bridged pair keeps this share of the error of its mean field, times the square of the drive's turn in a step.
_BRIDGED_SHARE = 0.1


@dataclass(frozen=True)
class Budget:
    """A tolerance, shared out among the causes of error."""

    tolerance: float

    @property
    def precision(self) -> type:
        return np.complex64 if self.tolerance >= _SINGLE_TOLERANCE else np.complex128

    @property
    def step_tolerance(self) -> float:
        """What to ask of the planner of steps."""
        return _STEP_ENVELOPE * _STEP_SHARE * self.tolerance

    @property
    def coupling_error(self) -> float:
        return _COUPLING_SHARE * self.tolerance

    @property
    def seam_error(self) -> float:
        return _SEAM_SHARE * self.tolerance

    @property
    def loss(self) -> float:
        """The probability that a bond may lose over a whole sequence."""
        return (_TRUNCATION_SHARE * self.tolerance / _LOSS_FACTOR) ** (1 / _LOSS_POWER)

    def step_error(self, share_of_time: float) -> float:
        """Return the error of the steps and of rounding, after this share of the longest sequence."""
        rounding = _SINGLE_ERROR if self.precision is np.complex64 else 0.0
        return (_STEP_SHARE * self.tolerance + rounding) * math.sqrt(share_of_time)


def truncation_errors(lost: Reals) -> Reals:
    """Return each site's error, given the probability that the splits at each site have lost."""
    return _LOSS_FACTOR * maximum_filter1d(lost, _LOSS_SITES) ** _LOSS_POWER


def spread(area: float, time_us: float, coupling: float) -> float:
    """Return how far a disturbance can get, as the area in rad of a drive under full blockade."""
    return min(area, _SPREAD_PER_COUPLING * coupling * time_us)


def _sites_per_decade(spread_rad: float) -> float:
    return 0.6 + 0.37 * math.sqrt(spread_rad)


def edge_errors(sites_away: Reals, spread_rad: float) -> Reals:
    """Return the effect of a false end of the chain on atoms that have this many sites between them and it."""
    if spread_rad <= 0:
        return np.zeros(np.shape(sites_away))
    ahead_of_front = np.maximum(sites_away - _FRONT_SITES_PER_RAD * spread_rad, 0.0)
    return _FRONT_HEIGHT * 10 ** (-ahead_of_front / _sites_per_decade(spread_rad))


def buffer_sites(spread_rad: float, error: float) -> int:
    """Return the sites that must lie between an atom and a false end, for it to feel no more than `error`."""
    decades = math.log10(_FRONT_HEIGHT / error)
    return math.ceil(_FRONT_SITES_PER_RAD * spread_rad + decades * _sites_per_decade(spread_rad))


def mean_field_errors(couplings: Reals, sites_apart: Reals, time_us: float, spread_rad: float) -> Reals:
    """Return the error in either atom of each pair, if its coupling acts only through the mean occupations."""
    phases = np.abs(couplings) * time_us
    correlated = edge_errors(sites_apart / 2, spread_rad) / _FRONT_HEIGHT * np.exp(-sites_apart / _CORRELATION_SITES)
    return _FIRST_ORDER * correlated * phases + _SECOND_ORDER * phases**2 / (1 + phases / 4)


def bridged_share(turn: float) -> float:
    """Return the share of its mean-field error that a bridged pair keeps, with steps of this area in rad."""
    return _BRIDGED_SHARE * turn**2
