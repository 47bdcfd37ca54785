"""The splitting scheme: how one step is made of drifts and kicks.

A drift applies the interactions and detunings, which are diagonal, for a share of the step. A kick applies
the drive, which turns each atom by itself. The shares are those of the sixth-order scheme S10 of
S. Blanes and P. C. Moan, J. Comput. Appl. Math. 142, 313 (2002).
"""

import numpy as np
from numpy.polynomial import legendre

from rydlgt.emulator.kernels import Reals

_DRIFTS = (0.0502627644003922, 0.413514300428344, 0.0450798897943977, -0.188054853819569, 0.541960678450780)
_KICKS = (0.148816447901042, -0.132385865767784, 0.067307604692185, 0.432666402578175)

DRIFTS = np.array([*_DRIFTS, 1 - 2 * sum(_DRIFTS), *_DRIFTS[::-1]])
KICKS = np.array([*_KICKS, 0.5 - sum(_KICKS), 0.5 - sum(_KICKS), *_KICKS[::-1]])
# Within a step, each signal is replaced by the cubic that has the same first four moments.
MOMENTS = 4


def area_tables(drifts: Reals, kicks: Reals) -> Reals:
    """Return what turns a signal's Legendre coefficients into its areas, in a step of unit length.

    The shape is (2, MOMENTS, drifts): first for a drive, whose kicks keep all the moments, with a zero
    after the last kick; then for a detuning, which is integrated over each drift.
    """
    edges = 2 * np.cumsum([0, *drifts]) - 1
    values = legendre.legvander(edges[1:-1], MOMENTS - 1).T
    overlaps = (values * kicks) @ values.T * (2 * np.arange(MOMENTS) + 1)
    tables = np.zeros((2, MOMENTS, len(drifts)))
    tables[0, :, :-1] = np.linalg.solve(overlaps, values * kicks)
    tables[1] = np.diff(legendre.legval(edges, legendre.legint(np.eye(MOMENTS)))) / 2
    return tables


AREAS = area_tables(DRIFTS, KICKS)
