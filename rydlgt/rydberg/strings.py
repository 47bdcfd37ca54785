"""A pinned T2 string on atoms: one atom for each link at which it can break.

Near the resonance where the electric energy of one link pays for a pair, a string N, N̄, N, ..., N changes
only by N̄ ↔ 1. The other moves cost the energy ε of a pair on an empty link, and enter in second order.
"""

import math

from rydlgt.common.errors import InputError
from rydlgt.gauge import Chain, String, resonant_coupling
from rydlgt.rydberg.mapping import Mapping


def string_mapping(model: Chain) -> Mapping:
    """Return the reduced mapping: the ground state is an intact link, and the Rydberg state a broken one.

    With E = g²(N²−1)/(4N) and ε = 2m + E, the atoms take Ω = 1/√N and δ = E − 2m. The link between two
    breaks is a lone meson, which its coupling √N/2 to the vacuum raises by V = N/(4ε).
    """
    string = model.initial
    if model.truncation != "T2" or not isinstance(string, String) or not string.pinned:
        raise InputError(
            f"a string runs on atoms only in T2 and with pinned = true, got {model.truncation} with "
            f"{string}. Set those, or replace [hardware] by [qudits] to take the qudit route."
        )
    assert string.length is not None
    colors = model.colors
    links = tuple((string.first_link + step) % model.links for step in range(1, string.length, 2))
    electric = model.coupling**2 * (colors**2 - 1) / (4 * colors)
    return Mapping(
        model=model,
        links=links,
        ground="Nb",
        rydberg="1",
        ring=False,
        amplitude=1 / math.sqrt(colors),
        detuning=electric - 2 * model.mass,
        # Below ε = √N second order means nothing, and the fit only needs a finite start.
        interaction=colors / (4 * max(2 * model.mass + electric, math.sqrt(colors))),
        observables=("intact_string", *(f"flux[{link}]" for link in sorted(links))),
        notes=_notes(model, links, electric),
    )


def _notes(model: Chain, links: tuple[int, ...], electric: float) -> tuple[str, ...]:
    colors, mass = model.colors, model.mass
    notes = [
        f"The atoms stand only for the links at which the string can break ({', '.join(map(str, links))}). "
        "They give intact_string and the flux on those links. They do not give fidelity, quarks or "
        "broken_string, because the vacuum's fluctuations and the string's ends have no atoms.",
        "The mapping holds near the resonance where one link pays for a pair, and for about one period of "
        f"the breaking, up to t = {2 * math.pi * math.sqrt(colors):.3g}. Later the links left out matter.",
    ]
    if mass <= 0:
        notes.append(f"At a mass of {mass:g} there is no such resonance, so the mapping does not hold.")
    elif abs(electric - 2 * mass) > 2 / math.sqrt(colors):
        single, triple = (resonant_coupling(k, mass=mass, colors=colors) for k in (1, 3))
        notes.append(
            f"The coupling {model.coupling:.3g} is far from that resonance, at {single:.3g}. The atoms cannot "
            f"show a break of several links at once, such as that of three links at a coupling of {triple:.3g}."
        )
    if 2 * mass + electric < 2 * math.sqrt(colors):
        notes.append(
            f"A pair costs only {2 * mass + electric:.3g}, against a hopping of {math.sqrt(colors):.3g}, so the "
            "vacuum fluctuates strongly and the mapping is poor. A larger mass improves it."
        )
    return tuple(notes)
