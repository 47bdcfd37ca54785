"""Configurations of a chain: the initial one, and what the observables read from any."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rydlgt.common.errors import InputError, suggest
from rydlgt.gauge.initial import Meson, Neel, Pattern, String, is_pinned
from rydlgt.gauge.lattices.chain_terms import BACKWARD, FORWARD, SINGLET, chain_constraints
from rydlgt.gauge.model import Observables, Rows, level_type

if TYPE_CHECKING:
    from rydlgt.gauge.lattices.chain import Chain


def check_fits(chain: "Chain") -> None:
    """Refuse an initial state that the chain cannot hold."""
    state = chain.initial
    if isinstance(state, Meson | String) and state.first_link >= chain.links:
        raise InputError(
            f"first_link must be a link of the chain, from 0 to {chain.links - 1}, got {state.first_link}. "
            "Lower it, or add links."
        )
    if isinstance(state, Neel) and chain.periodic and chain.links % 2:
        raise InputError(
            f"links must be even for the state neel on a ring, got {chain.links}. "
            f'Use {chain.links + 1} links, or set boundary = "open".'
        )
    if isinstance(state, String):
        _check_string(chain, state)
    if isinstance(state, Pattern):
        _check_sites(chain, _pattern_levels(chain, state))


def _check_string(chain: "Chain", string: String) -> None:
    if not chain.cutoff.strings:
        raise InputError(
            f"The state string needs a truncation with strings longer than one link, got {chain.truncation}, "
            "in which nothing can break. Use T2."
        )
    if string.pinned and chain.truncation != "T2":
        raise InputError(
            f"pinned needs the truncation T2 or TT2, got {chain.truncation}. Use T2, or set pinned = false."
        )
    if string.length is None:
        raise InputError("length is required by a string on a chain, got none. Add an odd length, such as 3.")
    if string.pinned and not chain.periodic and string.first_link == 0:
        raise InputError(
            "first_link of a pinned string on an open chain must be at least 1, so that each charge has a "
            "link beyond it, got 0. Set first_link = 1."
        )
    if chain.periodic:
        room, place = chain.links - (3 if string.pinned else 1), f"a ring of {chain.links} links"
    else:
        room = chain.links - string.first_link - string.pinned
        place = f"an open chain of {chain.links} links from first_link = {string.first_link}"
    if string.length > room:
        longest = room - 1 + room % 2
        raise InputError(
            f"length = {string.length} does not fit: {place} holds "
            f"{f'at most {longest} links of' if longest >= 3 else 'no'} {'pinned ' * string.pinned}string. "
            f"{'Shorten it, or add' if longest >= 3 else 'Add'} links."
        )


def _pattern_levels(chain: "Chain", pattern: Pattern) -> list[int]:
    if len(pattern.links) != chain.links:
        raise InputError(
            f"links of a pattern must give one label for each of the {chain.links} links, "
            f"got {len(pattern.links)}. Add or remove labels."
        )
    known = {label.lower(): level for level, label in enumerate(chain.labels)}
    names = [label.lower().replace(" ", "") for label in pattern.links]
    for link, name in enumerate(names):
        if name not in known:
            raise InputError(
                f"The pattern has {pattern.links[link]!r} on link {link}, which is not an irrep of the "
                f"truncation {chain.truncation}. {suggest(name, chain.labels[:20])}"
            )
    return [known[name] for name in names]


def _check_sites(chain: "Chain", levels: list[int]) -> None:
    alphabet = chain.alphabet
    for constraint in chain_constraints(alphabet, chain.links, chain.periodic, ()):
        held = [levels[link] for link in constraint.links]
        if constraint.allowed[tuple(held)]:
            continue
        sides = [f"link {link} ({chain.labels[levels[link]]})" for link in constraint.links]
        first, second = [*held, SINGLET][:2]
        lawful = np.isin(alphabet.particles(first, np.array([second])), (0, 1)).all()
        fitting = [chain.labels[level] for level in np.flatnonzero(alphabet.adjacent[second])]
        broken = f"the truncation {chain.truncation}" if lawful else "Gauss's law"
        raise InputError(
            f"The pattern breaks {broken} at {constraint.site}, between "
            f"{' and '.join([*sides, 'the open end'][:2])}. "
            f"There link {constraint.links[0]} can hold {', '.join(fitting[:20])}."
        )


def string_links(chain: "Chain") -> tuple[int, ...]:
    """Return the links of the initial string in order; none for any other state."""
    state = chain.initial
    if not isinstance(state, String) or state.length is None:
        return ()
    return tuple((state.first_link + step) % chain.links for step in range(state.length))


def initial_levels(chain: "Chain") -> Rows:
    """Return the level of each link at time zero."""
    levels = np.full(chain.links, SINGLET, dtype=level_type(len(chain.labels)))
    match chain.initial:
        case Meson(first_link):
            levels[first_link] = FORWARD
        case Neel():
            levels[::2] = FORWARD
        case String():
            string = list(string_links(chain))
            levels[string[::2]], levels[string[1::2]] = FORWARD, BACKWARD
        case Pattern() as pattern:
            levels[:] = _pattern_levels(chain, pattern)
    return levels


def observe_chain(chain: "Chain", columns: Rows) -> Observables:
    """Return the observables of the configurations in `columns`, shape (links, rows)."""
    flux = np.append(chain.alphabet.flux, np.int16(0)).take(columns)
    excited = np.append(chain.alphabet.casimirs != 0, False).take(columns)
    unchanged = columns == chain.initial_levels[:, None]
    strings, excited_links = flux.sum(axis=0, dtype=np.int32), excited.sum(axis=0, dtype=np.int32)
    values = {
        "fidelity": unchanged.all(axis=0),
        "quarks": 2 * (strings - is_pinned(chain.initial)),
        "excited_links": excited_links,
    }
    if chain.cutoff.max_lines == 1:
        values["string_length"] = excited_links / np.maximum(1, strings)
    if isinstance(chain.initial, String):
        values |= _string_fate(chain, columns, excited, unchanged)
    values |= {f"flux[{link}]": flux[link] for link in range(chain.links)}
    return {name: np.asarray(value, dtype=float) for name, value in values.items()}


def _string_fate(
    chain: "Chain", columns: Rows, excited: NDArray[np.bool_], unchanged: NDArray[np.bool_]
) -> dict[str, NDArray[np.bool_]]:
    string = list(string_links(chain))
    first, last = string[0], string[-1]
    intact = unchanged[string].all(axis=0)
    first_end, last_end = excited[first], excited[last]
    if is_pinned(chain.initial):
        if chain.periodic:
            other_way_round = np.delete(excited, string, axis=0).all(axis=0)
            intact |= other_way_round & (columns[[first, last]] == SINGLET).all(axis=0)
        # A meson on either side of an external charge screens it.
        first_end, last_end = first_end ^ excited[first - 1], last_end ^ excited[(last + 1) % chain.links]
    nothing_else = (excited.sum(axis=0) == 2) & (columns < len(chain.labels)).all(axis=0)
    return {"intact_string": intact, "broken_string": first_end & last_end & nothing_else}
