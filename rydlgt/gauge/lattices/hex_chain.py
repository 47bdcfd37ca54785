"""SU(N) with staggered quarks on an open chain of hexagonal plaquettes."""

import functools
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal

import numpy as np

from rydlgt.common.errors import InputError, check_choice, check_integer
from rydlgt.gauge.counting import count_allowed, count_packings, extrapolate
from rydlgt.gauge.initial import InitialState, Meson, String, Vacuum, check_initial, is_pinned
from rydlgt.gauge.irreps import HEX_MAX_OVERLAPS, HEX_TRUNCATIONS
from rydlgt.gauge.lattices.hex_lattice import (
    FLUX,
    LINKS_PER_PLAQUETTE,
    HexLattice,
    hex_constraints,
    hex_lattice,
    hex_terms,
)
from rydlgt.gauge.lattices.hex_observables import hex_observables
from rydlgt.gauge.model import MAX_PARAMETER, Model, Terms, check_parameters
from rydlgt.gauge.observables import Derived, Observable, Rows

MAX_PLAQUETTES = 10**8
_LONGEST_COUNTED = 48


@dataclass(frozen=True)
class HexChain(Model):
    """A truncated SU(N) gauge theory in 2+1 dimensions (Modi, Ciavarella, Halimeh, Bauer, arXiv:2602.02344).

    H = (g²/2) Σ Casimir + m Σ particles + ½ Σ N^(½−k) (hop) − (1/2g²) Σ N^(−k) (plaquette),

    where k counts the stretches of existing flux that a move runs along.

    Attributes:
        truncation: TT1, which keeps k = 0, or TT2, which keeps k ≤ 1.
        plaquettes: Their number P. The lattice has 7P + 1 links.
        coupling: g, above zero.
        mass: m, of either sign.
        colors: N, from 2 to 10⁶.
        initial: `Vacuum()`, `Meson()`, `String()`, or for TT2 with even P `String(pinned=True)`.

    Example:
        >>> HexChain("TT2", plaquettes=4, coupling=2, mass=2).links
        29
    """

    truncation: str
    _: KW_ONLY
    plaquettes: int
    coupling: float
    mass: float
    colors: int = 3
    initial: InitialState = Vacuum()  # noqa: RUF009

    def __post_init__(self) -> None:
        checked = {
            "truncation": check_choice("truncation", self.truncation, HEX_TRUNCATIONS),
            "plaquettes": check_integer("plaquettes", self.plaquettes, minimum=1, maximum=MAX_PLAQUETTES),
            **check_parameters(self.colors, self.coupling, self.mass),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.coupling < 1 / MAX_PARAMETER:
            raise InputError(
                f"coupling must be above zero (at least {1 / MAX_PARAMETER:g}) on plaquettes, whose energy "
                f"goes as 1/g², got {self.coupling:g}. Use a value such as 0.5."
            )
        check_initial(self.initial)
        self._check_fits()

    def _check_fits(self) -> None:
        state, name = self.initial, type(self.initial).__name__.lower()
        if isinstance(state, Vacuum):
            return
        if not isinstance(state, Meson | String):
            raise InputError(
                f"state must be vacuum, meson or string for {self.truncation}, got {name}. Use one of these."
            )
        for key, value in (("first_link", state.first_link), ("length", getattr(state, "length", None))):
            if value:
                raise InputError(
                    f"{key} does not apply to {self.truncation}, whose lattice fixes the {name}, "
                    f"got {value}. Remove it."
                )
        if is_pinned(state) and self.truncation != "TT2":
            raise InputError(
                f"pinned needs the truncation T2 or TT2, got {self.truncation}. Use TT2, or set pinned = false."
            )
        if is_pinned(state) and self.plaquettes % 2:
            raise InputError(
                "plaquettes must be even for a pinned string, or the link fluxes no longer fix the colour "
                f"state of its end, got {self.plaquettes}. Use {self.plaquettes + 1}, or set pinned = false."
            )
        if self.plaquettes < 2:
            raise InputError(
                f"plaquettes must be at least 2 for a {name}, which needs a quark site, got 1. Use 2 or more."
            )

    @property
    def lattice(self) -> HexLattice:
        """The vertices, links and routes."""
        return hex_lattice(self.plaquettes)

    @property
    def links(self) -> int:  # type: ignore[override]
        """The number of links."""
        return LINKS_PER_PLAQUETTE * self.plaquettes + 1

    @property
    def labels(self) -> tuple[str, ...]:
        """The levels of a link: no flux, flux along its arrow, and flux against it."""
        return ("1", "N", "Nb")

    @property
    def initial_levels(self) -> Rows:
        levels = np.zeros(self.links, dtype=np.uint8)
        if not isinstance(self.initial, Vacuum):
            middle_hop = self.lattice.hops[3 * (self.plaquettes // 2 - 1)]
            route = self.lattice.string if isinstance(self.initial, String) else middle_hop
            for link, flux in self.lattice.flow(route).items():
                levels[link] = flux % len(FLUX)
        return levels

    @property
    def strengths(self) -> dict[str, float]:
        square = self.coupling**2
        return {"electric": square / 2, "mass": self.mass, "hop": 0.5, "plaquette": -0.5 / square}

    def terms(self) -> Terms:
        return hex_terms(self.plaquettes, self.colors, HEX_MAX_OVERLAPS[self.truncation], is_pinned(self.initial))

    def count_states(self) -> Decimal:
        """Return the size of the sector. A pinned string reaches slightly fewer states than this."""
        overlaps = HEX_MAX_OVERLAPS[self.truncation]
        return extrapolate(
            lambda plaquettes: _count(plaquettes, overlaps, self.initial), self.plaquettes, longest=_LONGEST_COUNTED
        )

    def observables(self) -> tuple[Observable | Derived, ...]:
        return hex_observables(self.lattice, tuple(self.initial_levels.tolist()), self.initial)


@functools.lru_cache(maxsize=16)
def _count(plaquettes: int, max_overlaps: int, initial: InitialState) -> int:
    lattice = hex_lattice(plaquettes)
    if max_overlaps:
        return count_allowed(hex_constraints(plaquettes, is_pinned(initial)), len(lattice.arrows))
    # Without overlaps, mesons and loops of either sense keep apart, and a longer string never moves.
    frozen = lattice.string if isinstance(initial, String) and lattice.string not in lattice.hops else ()
    pieces = map(frozenset, lattice.hops + 2 * lattice.loops)
    return count_packings(piece for piece in pieces if piece.isdisjoint(frozen))
