"""Observables of the hexagonal lattice, found by following the flux. They hold for unphysical rows too."""

import functools

import numpy as np
from numpy.typing import NDArray

from rydlgt.gauge.initial import InitialState, String, is_pinned
from rydlgt.gauge.lattices.hex_lattice import FLUX, LINKS_PER_PLAQUETTE, HexLattice
from rydlgt.gauge.observables import Derived, Observable, Observables, Rows, probability, projector, sum_over_links

Field = NDArray[np.int8]

_MESON_LINKS = 3


@functools.lru_cache(maxsize=16)
def hex_observables(
    lattice: HexLattice, start: tuple[int, ...], initial: InitialState
) -> tuple[Observable | Derived, ...]:
    """Return the observables of a lattice that begins with the levels `start`."""
    links, compute = range(len(start)), functools.partial(_follow_flux, lattice, initial)
    fate = ["intact_string", "broken_string"] if isinstance(initial, String) else []
    return (
        probability("fidelity", projector(links, np.equal.outer(start, range(len(FLUX))))),
        Derived("quarks", compute),
        sum_over_links("excited_links", links, FLUX != 0),
        *(Derived(name, compute) for name in ["string_length", "glueballs", *fate]),
        sum_over_links("density", links, FLUX != 0, weight=1 / len(links)),
    )


def _follow_flux(lattice: HexLattice, initial: InitialState, columns: Rows) -> Observables:
    flux = np.append(FLUX, np.int8(0)).take(columns)
    divergence = np.zeros((len(lattice.charges), flux.shape[1]), dtype=np.int8)
    for link, (tail, head) in enumerate(lattice.arrows):
        divergence[tail] += flux[link]
        divergence[head] -= flux[link]
    particles = lattice.charges[:, None] * divergence - lattice.external(is_pinned(initial))[:, None]
    loops, glueballs = _closed_loops(flux)
    open_strings = np.maximum(divergence, 0).sum(axis=0)
    values = {
        "quarks": (particles == 1).sum(axis=0),
        "string_length": np.count_nonzero(flux, axis=0) / np.maximum(1, open_strings + loops),
        "glueballs": glueballs,
    }
    if isinstance(initial, String):
        first_length, first_end = _follow(lattice, flux, divergence, forwards=True)
        last_length, _ = _follow(lattice, flux, divergence, forwards=False)
        intact = first_end == _own_link(lattice, flux, divergence, forwards=False)
        intact &= (first_length > 0) & (last_length > 0)
        two_mesons = (first_length == _MESON_LINKS) & (last_length == _MESON_LINKS)
        values["intact_string"] = intact
        values["broken_string"] = two_mesons & ~intact & (np.count_nonzero(columns, axis=0) == 2 * _MESON_LINKS)
    return values


def _closed_loops(flux: Field) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Return the number of closed loops, and of those round a single plaquette."""
    loops, glueballs = np.zeros((2, flux.shape[1]), dtype=np.int32)
    # A loop runs down one rung, along the lower rail, up a later rung and back. `turn` is its sense so far.
    turn = np.zeros_like(flux[0])
    for first in range(0, len(flux) - 1, LINKS_PER_PLAQUETTE):
        cell = flux[first : first + LINKS_PER_PLAQUETTE + 1]
        rung, upper_rail, lower_rail, next_rung = cell[0], cell[1:4], cell[4:7], cell[7]
        turn = np.where(rung != 0, rung, turn)
        turn = turn * ((upper_rail == -turn).all(axis=0) & (lower_rail == turn).all(axis=0))
        closes = (turn != 0) & (next_rung == -turn)
        loops += closes
        glueballs += closes & (rung != 0)
    return loops, glueballs


def _own_link(lattice: HexLattice, flux: Field, divergence: Field, *, forwards: bool) -> NDArray[np.intp]:
    """Return the link by which the string leaves its first site or enters its last; −1 if none ends there."""
    sense = 1 if forwards else -1
    site = lattice.string[0 if forwards else -1]
    outer, inner = lattice.links_at(site)[::sense]
    # Where two strings end on one site, the external charge owns the outer one.
    link = np.where(sense * lattice.incidence[site, outer] * flux[outer] > 0, outer, inner)
    return np.where(sense * divergence[site] > 0, link, -1)


def _follow(
    lattice: HexLattice, flux: Field, divergence: Field, *, forwards: bool
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the length and the last link of the string at one end of the initial string."""
    sense = 1 if forwards else -1
    arrows = np.array(lattice.arrows)
    # Vertices with two links repeat one, so that all have three.
    around = np.array([(2 * lattice.links_at(vertex))[:3] for vertex in range(len(lattice.charges))])
    link = _own_link(lattice, flux, divergence, forwards=forwards)
    length = np.zeros_like(link)
    rows = np.flatnonzero(link >= 0)
    while rows.size:
        length[rows] += 1
        vertex = arrows[link[rows], (sense * flux[link[rows], rows] > 0).astype(np.intp)]
        passes = divergence[vertex, rows] == 0
        rows, vertex = rows[passes], vertex[passes]
        choices = around[vertex]
        onward = sense * lattice.incidence[vertex[:, None], choices] * flux[choices, rows[:, None]]
        link[rows] = choices[np.arange(len(rows)), onward.argmax(axis=1)]
    return length, link
