"""The named truncations. To add one, add a line here."""

from dataclasses import dataclass
from math import inf


@dataclass(frozen=True)
class Cutoff:
    """Which states of a chain are kept.

    Attributes:
        max_lines: Flux lines on one link.
        max_fermions: Quarks or antiquarks on one site.
        max_site_lines: Flux lines on the two links of a site together.
        strings: Whether a link may carry flux backwards, which a string longer than one link needs.
    """

    max_lines: float = inf
    max_fermions: float = inf
    max_site_lines: float = inf
    strings: bool = True


CHAIN_CUTOFFS = {
    "T1": Cutoff(max_lines=1, max_fermions=1, strings=False),
    "T2": Cutoff(max_lines=1, max_fermions=1),
    "T3p": Cutoff(max_lines=1, max_fermions=2, strings=False),
    "T3": Cutoff(max_lines=1, max_fermions=2),
    "T4": Cutoff(max_lines=2, max_fermions=1, max_site_lines=3),
    "T5": Cutoff(max_lines=2, max_fermions=1),
    "untruncated": Cutoff(),
}

# How many separate stretches of existing flux a move may run along. Each costs a factor 1/N.
HEX_MAX_OVERLAPS = {"TT1": 0, "TT2": 1}

CHAIN_TRUNCATIONS = (*CHAIN_CUTOFFS, "cutoff")
HEX_TRUNCATIONS = tuple(HEX_MAX_OVERLAPS)
