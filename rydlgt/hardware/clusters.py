"""Splitting a register into groups of atoms that do not feel each other, and finding copies among them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from rydlgt.hardware.machines.program import AQUILA_C6, Program

# Interactions in rad/µs. Atoms 19.4 µm apart are always separate, and from 14.9 µm on they may be.
_NEGLIGIBLE = 0.1
_WEAK = 0.5
# Rounding to Aquila's 0.1 µm grid can move an atom of one copy by a whole step against the others.
_COPY_TOLERANCE_UM = 0.11

_Sites = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Cluster:
    """A group of sites, and wherever it recurs.

    Attributes:
        program: The program on the first copy.
        copies: Shape (copies, sites). The index in the whole register of each site of each copy.
    """

    program: Program
    copies: _Sites


def find_clusters(program: Program, *, copies: Sequence[Sequence[int]] | None = None, max_atoms: int) -> list[Cluster]:
    """Return the distinct clusters of a program, in the order of their first sites.

    Args:
        program: The whole register with its drive.
        copies: The job's own division of the sites. Without one, distance decides.
        max_atoms: A larger group is also cut where its interactions are merely weak.
    """
    if copies is not None:
        groups = [np.array(copy) for copy in copies if any(program.filling[site] for site in copy)]
        return _merge_copies(program, groups)
    groups = []
    for group in _connected(program, np.arange(len(program.sites_um)), _NEGLIGIBLE):
        pieces = _connected(program, group, _WEAK)
        are_copies = len(group) > 2 and len(_merge_copies(program, pieces)) == 1
        groups += pieces if are_copies or np.take(program.filling, group).sum() > max_atoms else [group]
    return _merge_copies(program, sorted(groups, key=min))


def neglected_interaction(program: Program, copies: Sequence[_Sites]) -> float:
    """Return the strongest interaction between atoms of two different copies, in rad/µs."""
    owner = np.full(len(program.sites_um), -1)
    for index, sites in enumerate(copies):
        owner[sites] = index
    filled = program.filled_sites
    positions = np.array(program.sites_um)[filled]
    apart = owner[filled, None] != owner[filled]
    nearest_um = cdist(positions, positions)[apart].min(initial=np.inf)
    return float(AQUILA_C6 / max(nearest_um, 1e-3) ** 6)


def _connected(program: Program, sites: _Sites, threshold: float) -> list[_Sites]:
    """Return the groups that interactions above `threshold` tie. An empty site joins the nearest atom."""
    positions = np.array(program.sites_um)[sites]
    filled = np.take(program.filling, sites)
    distances = cdist(positions, positions[filled])
    count, labels = connected_components(distances[filled] < (AQUILA_C6 / threshold) ** (1 / 6))
    return [sites[labels[distances.argmin(axis=1)] == label] for label in range(count)]


def _merge_copies(program: Program, groups: Sequence[_Sites]) -> list[Cluster]:
    positions = np.array(program.sites_um)
    traits = np.column_stack([program.filling, *(term.weights for term in program.local)])
    kinds: list[list[_Sites]] = []
    for group in groups:
        for kind in kinds:
            # A scan of spacings may step by a single unit of the grid, so copies must agree more closely.
            found = find_translates(positions[kind[0]], positions[group], tolerance_um=0.01)
            if found is not None and len(found) == 1 and np.allclose(traits[kind[0]], traits[group[found[0]]]):
                kind.append(group[found[0]])
                break
        else:
            kinds.append([group])
    return [Cluster(program.restricted(kind[0]), np.array(kind)) for kind in kinds]


def find_translates(
    pattern_um: NDArray[np.float64], sites_um: NDArray[np.float64], *, tolerance_um: float = _COPY_TOLERANCE_UM
) -> _Sites | None:
    """Return the sites as shifted copies of a pattern, shape (copies, pattern), or `None` if they are not."""
    if len(sites_um) % len(pattern_um):
        return None
    # The first of the remaining sites along any direction is the first of its copy. No lattice has this slope.
    direction = np.array([1, 0.7548776662])
    offsets = pattern_um - pattern_um[np.argmin(pattern_um @ direction)]
    remaining, copies = np.arange(len(sites_um)), []
    while remaining.size:
        left = sites_um[remaining]
        distances = cdist(left[np.argmin(left @ direction)] + offsets, left, "chebyshev")
        nearest = distances.argmin(axis=1)
        if distances.min(axis=1).max() > tolerance_um or len(set(nearest)) < len(nearest):
            return None
        copies.append(remaining[nearest])
        remaining = np.delete(remaining, nearest)
    return np.array(sorted(copies, key=min))
