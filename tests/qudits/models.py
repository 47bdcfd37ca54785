"""Models that the tests share."""

from rydlgt.gauge import Chain, HexChain, Meson, Neel, Pattern, String


def chain(truncation, links, **options):
    return Chain(truncation, links=links, **{"coupling": 0.8, "mass": 0.3} | options)


def open_chain(truncation, links, **options):
    return chain(truncation, links, boundary="open", **options)


def hexagons(truncation, plaquettes, **options):
    return HexChain(truncation, plaquettes=plaquettes, **{"coupling": 0.9, "mass": 0.4} | options)


EVERY_KIND = {
    "T1": chain("T1", 7, initial=Meson(2)),
    "T2": chain("T2", 6, colors=4, initial=String(length=3, first_link=1)),
    "T2 pinned": chain("T2", 8, initial=String(length=5, first_link=2, pinned=True)),
    "T3p": chain("T3p", 6, colors=2, initial=Neel()),
    "T3": open_chain("T3", 5, mass=-0.4),
    "T4": chain("T4", 6, initial=Pattern(("N", "Ad", "N", "1", "1", "1"))),
    "T5": chain("T5", 10),
    "cutoff": chain("cutoff", 4, max_lines=3, max_fermions=2),
    "untruncated": open_chain("untruncated", 5),
    "TT1": hexagons("TT1", 3, initial=Meson()),
    "TT2": hexagons("TT2", 3),
    "TT2 pinned": hexagons("TT2", 4, initial=String(pinned=True)),
    "TT2 torus": hexagons("TT2", 2, rows=2, boundary="periodic", max_overlaps=2),
}

# The times and the noise at which trajectories are set against the master equation.
TIMES = [0, 0.7, 1.5, 3]
CHANNELS = {
    "dephasing": {"dephasing": 0.5},
    "decay": {"decay": 0.4},
    "depolarizing": {"depolarizing": 0.2},
    "all": {"dephasing": 0.1, "decay": 0.15, "depolarizing": 0.1, "readout_error": 0.03},
}
