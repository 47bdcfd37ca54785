"""Random small models, over truncation, size, colours, boundary and initial state."""

import dataclasses

from hypothesis import strategies as st

from rydlgt.exact import hamiltonian
from rydlgt.gauge import Chain, HexChain, Meson, Neel, Pattern, String, Vacuum

PARAMETERS = {
    "colors": st.sampled_from([2, 3, 4, 7, 100]),
    "coupling": st.floats(0.3, 1.5),
    "mass": st.floats(-1, 1),
}


@st.composite
def chains(draw, truncations=("T1", "T2", "T3p", "T3", "T4", "T5", "cutoff", "untruncated")):
    truncation = draw(st.sampled_from(truncations))
    settings = {name: draw(values) for name, values in PARAMETERS.items()}
    ring = truncation != "untruncated" and draw(st.booleans())
    links = draw(st.integers(3 if ring else 1, 4 if truncation in ("cutoff", "untruncated") else 7))
    links += ring and links % 2 and truncation not in ("T1", "T3p")
    if truncation == "cutoff":
        settings |= {"max_lines": draw(st.integers(1, 3)), "max_fermions": draw(st.integers(1, 2))}
    if truncation == "untruncated":
        settings["colors"] = min(settings["colors"], 3)
    model = Chain(truncation, links=links, boundary="periodic" if ring else "open", **settings)

    basis = hamiltonian(model).basis
    options = [Pattern(basis[draw(st.integers(0, len(basis) - 1))]), Vacuum(), Meson(draw(st.integers(0, links - 1)))]
    if not (ring and links % 2):
        options.append(Neel())
    if links >= 5 and model.cutoff.strings:
        first_link = draw(st.integers(0, links - 1) if ring else st.integers(1, links - 4))
        options += [String(3, first_link), String(3, first_link, pinned=truncation == "T2")]
    return dataclasses.replace(model, initial=draw(st.sampled_from(options[::-1])))


@st.composite
def hex_chains(draw):
    truncation, plaquettes = draw(st.sampled_from(["TT1", "TT2"])), draw(st.integers(2, 3))
    pinned = truncation == "TT2" and plaquettes == 2
    initial = draw(st.sampled_from([Vacuum(), Meson(), String(), String(pinned=pinned)]))
    settings = {name: draw(values) for name, values in PARAMETERS.items()}
    return HexChain(truncation, plaquettes=plaquettes, initial=initial, **settings)


MODELS = st.one_of(chains(), chains(["T1", "T2", "T3", "T5"]), hex_chains())
