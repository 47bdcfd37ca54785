"""The open chain of hexagonal plaquettes: its geometry, and its local terms and constraints.

Two rails of vertices, u_0 ... u_3P and d_0 ... d_3P, are joined by a rung at every third vertex. Link 7j is
the rung u_3j → d_3j; the next three links continue the upper rail, and the three after them the lower one.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rydlgt.gauge.model import Constraint, Energy, Move, Rows, Terms, look_up

# The flux of the levels 1, N and Nb, along a link's arrow. As an index, −1 gives the level of flux −1.
FLUX = np.array([0, 1, -1], dtype=np.int8)
LINKS_PER_PLAQUETTE = 7

Route = tuple[int, ...]

_UPPER_OFFSETS = ((0, 0), (1, 0), (1.5, -0.5))
_LOWER_OFFSETS = ((0, -1), (0.5, -1.5), (1, -2))


def upper(index: int) -> int:
    """Return the number of the vertex u_index."""
    return 2 * index


def lower(index: int) -> int:
    """Return the number of the vertex d_index."""
    return 2 * index + 1


@dataclass(frozen=True, eq=False)
class HexLattice:
    """The vertices, links and routes of P plaquettes. A route is a sequence of vertices.

    Attributes:
        arrows: The tail and the head of each link.
        incidence: Shape (vertices, links): +1 where a link leaves a vertex, −1 where it enters.
        charges: For each vertex: +1 at an antiquark site, −1 at a quark site, otherwise 0.
        loops: The closed route round each plaquette.
        hops: The routes from an antiquark site to a neighbouring quark site: upper, crossing and lower.
        string: The route of the initial string, along the upper rail.
        positions: Where to draw each vertex, shape (vertices, 2).
    """

    arrows: tuple[tuple[int, int], ...]
    incidence: NDArray[np.int8]
    charges: NDArray[np.int8]
    loops: tuple[Route, ...]
    hops: tuple[Route, ...]
    string: Route
    positions: NDArray[np.float64]

    def links_at(self, vertex: int) -> list[int]:
        """Return the links that meet at a vertex, in ascending order."""
        return np.flatnonzero(self.incidence[vertex]).tolist()

    def flow(self, route: Route) -> dict[int, int]:
        """Return the flux that one unit along `route` puts on each of its links, in order."""
        flow = {}
        for tail, head in itertools.pairwise(route):
            (link,) = set(self.links_at(tail)) & set(self.links_at(head))
            flow[link] = int(self.incidence[tail, link])
        return flow

    def external(self, pinned: bool) -> NDArray[np.int8]:
        """Return the number of external charges at each vertex."""
        external = np.zeros_like(self.charges)
        if pinned:
            external[[self.string[0], self.string[-1]]] = 1
        return external


@functools.lru_cache(maxsize=16)
def hex_lattice(plaquettes: int) -> HexLattice:
    """Return the lattice of this many plaquettes."""
    arrows, loops, hops = [], [], []
    charges = np.zeros(6 * plaquettes + 2, dtype=np.int8)
    for cell in range(plaquettes):
        u, d = ([rail(3 * cell + step) for step in range(6)] for rail in (upper, lower))
        arrows += [(u[0], d[0]), *((rail[step], rail[step + 1]) for rail in (u, d) for step in range(3))]
        loops.append((*u[:4], *d[3::-1], u[0]))
        sign = -1 if cell % 2 else 1
        charges[[u[2], d[1]]] = sign
        if cell < plaquettes - 1:
            hops += [tuple(route[::sign]) for route in (u[2:], [u[2], u[3], d[3], d[4]], d[1:5])]
    arrows.append((upper(3 * plaquettes), lower(3 * plaquettes)))

    incidence = np.zeros((len(charges), len(arrows)), dtype=np.int8)
    for link, ends in enumerate(arrows):
        incidence[ends, link] = 1, -1
    last_quark_cell = plaquettes - 1 - plaquettes % 2
    positions = [
        np.add((2 * (index // 3), -(index // 3)), offsets[index % 3])
        for index in range(3 * plaquettes + 1)
        for offsets in (_UPPER_OFFSETS, _LOWER_OFFSETS)
    ]
    return HexLattice(
        arrows=tuple(arrows),
        incidence=incidence,
        charges=charges,
        loops=tuple(loops),
        hops=tuple(hops),
        string=tuple(upper(index) for index in range(2, 3 * last_quark_cell + 3)),
        positions=np.array(positions, dtype=float),
    )


@functools.lru_cache(maxsize=16)
def hex_terms(plaquettes: int, colors: int, max_overlaps: int, pinned: bool) -> Terms:
    """Return the terms of the lattice, with the moves that overlap existing flux at most so many times."""
    lattice = hex_lattice(plaquettes)
    constraints = hex_constraints(plaquettes, pinned)
    moves = [_move(lattice, constraints, route, colors, max_overlaps) for route in lattice.loops + lattice.hops]

    casimirs = np.abs(FLUX) * ((colors**2 - 1) / (2 * colors))
    energies = [Energy("electric", (link,), casimirs) for link in range(len(lattice.arrows))]
    for site in np.flatnonzero(lattice.charges):
        occupied = _particles(lattice, int(site), pinned) == 1
        energies.append(Energy("mass", constraints[site].links, occupied.astype(float)))
    return Terms(tuple(moves), tuple(energies), constraints)


def hex_constraints(plaquettes: int, pinned: bool) -> tuple[Constraint, ...]:
    """Return Gauss's law at each vertex: no charge, or at a matter site at most one dynamical particle."""
    lattice = hex_lattice(plaquettes)
    constraints = []
    for vertex, charge in enumerate(lattice.charges):
        allowed = np.isin(_particles(lattice, vertex, pinned), (0, 1) if charge else 0)
        name = f"vertex {'ud'[vertex % 2]}{vertex // 2}"
        constraints.append(Constraint(name, tuple(lattice.links_at(vertex)), allowed))
    return tuple(constraints)


def _particles(lattice: HexLattice, vertex: int, pinned: bool) -> NDArray[np.integer]:
    """Return the dynamical particles that a vertex would need, for all levels of its links."""
    outflows = [lattice.incidence[vertex, link] * FLUX for link in lattice.links_at(vertex)]
    divergence = functools.reduce(np.add.outer, outflows)
    return (lattice.charges[vertex] or 1) * divergence - lattice.external(pinned)[vertex]


def _move(
    lattice: HexLattice, constraints: tuple[Constraint, ...], route: Route, colors: int, max_overlaps: int
) -> Move:
    """Return the transitions that add one unit of flux along a route whose vertices obey Gauss's law."""
    on_route = [constraints[vertex] for vertex in dict.fromkeys(route)]
    links, before = _lawful_columns(on_route)
    flow = lattice.flow(route)
    flux = FLUX[before] + np.array([flow.get(link, 0) for link in links])[:, None]
    after = flux % len(FLUX)
    possible = (np.abs(flux) <= 1).all(axis=0)
    for constraint in on_route:
        possible &= look_up(constraint.allowed, tuple(map(links.index, constraint.links)), after)

    excited = before[[links.index(link) for link in flow]] != 0
    previous = np.roll(excited, 1, axis=0)
    closed = route[0] == route[-1]
    if not closed:
        previous[0] = False
    overlaps = (excited & ~previous).sum(axis=0)
    kept = possible & (overlaps <= max_overlaps)
    amplitudes = float(colors) ** ((0 if closed else 0.5) - overlaps[kept])
    return Move("plaquette" if closed else "hop", tuple(links), before.T[kept], after.T[kept], amplitudes)


def _lawful_columns(constraints: list[Constraint]) -> tuple[list[int], Rows]:
    """Return the links of the constraints, and all their levels that pass, shape (links, rows)."""
    links: list[int] = []
    columns = np.empty((0, 1), dtype=np.intp)
    for constraint in constraints:
        for link in constraint.links:
            if link not in links:
                links.append(link)
                levels = np.tile(np.arange(len(FLUX)), columns.shape[1])
                columns = np.vstack([columns.repeat(len(FLUX), axis=1), levels])
        columns = columns[:, look_up(constraint.allowed, tuple(map(links.index, constraint.links)), columns)]
    return links, columns
