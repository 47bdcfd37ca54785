"""SU(N) with staggered quarks on a ring or an open chain."""

import functools
import math
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rydlgt.common.errors import InputError, check_choice, check_integer
from rydlgt.gauge.counting import count_chain, count_plane_partitions, extrapolate
from rydlgt.gauge.initial import InitialState, Vacuum, check_initial, is_pinned
from rydlgt.gauge.irreps import Alphabet, build_alphabet
from rydlgt.gauge.lattices.chain_states import check_fits, initial_levels, observe_chain, string_links
from rydlgt.gauge.lattices.chain_terms import chain_constraints, chain_terms
from rydlgt.gauge.model import Observables, Rows, Terms, check_parameters, link_columns, obeys_constraints
from rydlgt.gauge.truncations import CHAIN_CUTOFFS, CHAIN_TRUNCATIONS, HEX_TRUNCATIONS, Cutoff

MAX_LINKS = 10**9
_LONGEST_COUNTED = 64


@dataclass(frozen=True)
class Chain:
    """A truncated SU(N) gauge theory in 1+1 dimensions (Modi, Ciavarella, Halimeh, Bauer, arXiv:2602.02344).

    H = (g²/2) Σ Casimir + 2m Σ flux + ½ Σ M (hop on one link, given its two neighbours).

    Attributes:
        truncation: T1, T2, T3p (or T3'), T3, T4, T5, cutoff or untruncated.
        links: The number of links.
        coupling: g.
        mass: m, of either sign.
        colors: N, from 2 to 10⁶.
        boundary: "periodic" or "open". The default is a ring, except for untruncated, which must be open.
        max_lines: For cutoff, the most flux lines on a link.
        max_fermions: For cutoff, the most particles on a site.
        initial: The state at time zero.

    Example:
        >>> Chain("T2", links=6, coupling=0.5, mass=0.5).labels
        ('1', 'N', 'Nb')
    """

    truncation: str
    _: KW_ONLY
    links: int
    coupling: float
    mass: float
    colors: int = 3
    boundary: str | None = None
    max_lines: int | None = None
    max_fermions: int | None = None
    initial: InitialState = Vacuum()  # noqa: RUF009

    def __post_init__(self) -> None:
        truncation = _check_truncation(self.truncation)
        usual = "open" if truncation == "untruncated" else "periodic"
        boundary = usual if self.boundary is None else self.boundary
        checked = {
            "truncation": truncation,
            "links": check_integer("links", self.links, minimum=1, maximum=MAX_LINKS),
            "boundary": check_choice("boundary", boundary, ("periodic", "open")),
            "max_lines": _check_limit("max_lines", self.max_lines, truncation),
            "max_fermions": _check_limit("max_fermions", self.max_fermions, truncation),
            **check_parameters(self.colors, self.coupling, self.mass),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.periodic:
            self._check_ring()
        check_initial(self.initial)
        check_fits(self)

    def _check_ring(self) -> None:
        if self.truncation == "untruncated":
            raise InputError(
                "boundary must be open for untruncated, since a ring holds unlimited flux, got 'periodic'. "
                'Set boundary = "open", or use the truncation cutoff.'
            )
        if self.links < 3:
            raise InputError(
                f"links must be at least {4 if self.cutoff.strings else 3} on a ring, got {self.links}. "
                'Add links, or set boundary = "open".'
            )
        if self.links % 2 and self.cutoff.strings:
            raise InputError(
                f"links must be even on a {self.truncation} ring, where quark and antiquark sites alternate, "
                f'got {self.links}. Use {self.links + 1} links, or set boundary = "open".'
            )

    @property
    def periodic(self) -> bool:
        """Whether the chain is a ring."""
        return self.boundary == "periodic"

    @property
    def cutoff(self) -> Cutoff:
        """The limits that the truncation sets."""
        if self.max_lines is None or self.max_fermions is None:
            return CHAIN_CUTOFFS[self.truncation]
        return Cutoff(self.max_lines, self.max_fermions)

    @property
    def _tapered(self) -> bool:
        # Beyond the paper's irreps, keep only those that fit between the open ends.
        return not self.periodic and self.cutoff.max_lines > 2

    @property
    def _pinned_links(self) -> tuple[int, ...]:
        return string_links(self) if is_pinned(self.initial) else ()

    @property
    def alphabet(self) -> Alphabet:
        """The irreps of a link, with their weights, fluxes and Casimirs."""
        return build_alphabet(self.cutoff, self.colors, (self.links + 1) // 2 if self._tapered else math.inf)

    @property
    def labels(self) -> tuple[str, ...]:
        """The irreps that a link can hold, by level."""
        return self.alphabet.labels

    @property
    def initial_levels(self) -> Rows:
        """The level of each link at time zero."""
        return initial_levels(self)

    @property
    def strengths(self) -> dict[str, float]:
        """The factor of each kind of term."""
        return {"electric": self.coupling**2 / 2, "mass": self.mass, "hop": 0.5}

    def terms(self) -> Terms:
        """Return the local terms and constraints."""
        return chain_terms(self.alphabet, self.links, self.periodic, self._tapered, self._pinned_links)

    def symmetries(self) -> NDArray[np.intp]:
        """Return the translations and reflections that keep the initial state, as permutations of links."""
        links = np.arange(self.links)
        shifts = (links + links[:, None]) % self.links if self.periodic else links[None]
        candidates = np.concatenate([shifts, shifts[:, ::-1]])
        start = self.initial_levels
        return np.unique(candidates[(start[candidates] == start).all(axis=1)], axis=0)

    def count_states(self) -> Decimal:
        """Return the number of physical states. With two lines or more on a link, some may be out of reach."""
        if self.truncation == "untruncated":
            return count_plane_partitions(self.colors, (self.links + 1) // 2, self.links // 2 + 1)
        pinned = self._pinned_links if self.links <= _LONGEST_COUNTED else ()
        count = functools.partial(_count, self.alphabet, self.periodic, pinned)
        return extrapolate(count, self.links, longest=_LONGEST_COUNTED)

    def observe(self, rows: ArrayLike) -> Observables:
        """Return every observable on each of `rows`, shape (rows, links), whether it is physical or not."""
        return observe_chain(self, link_columns(self, rows, unreadable=True))

    def is_physical(self, rows: ArrayLike) -> NDArray[np.bool_]:
        """Return which of `rows` obey Gauss's law and the truncation."""
        return obeys_constraints(self, rows)


@functools.lru_cache(maxsize=32)
def _count(alphabet: Alphabet, periodic: bool, pinned: tuple[int, ...], links: int) -> float:
    return count_chain(chain_constraints(alphabet, links, periodic, pinned))


def _check_truncation(name: object) -> str:
    spelt = name.replace("'", "p").replace("′", "p").replace("’", "p") if isinstance(name, str) else name
    truncation = check_choice("truncation", spelt, (*CHAIN_TRUNCATIONS, *HEX_TRUNCATIONS))
    if truncation in HEX_TRUNCATIONS:
        raise InputError(
            f"truncation of a chain must be one of {', '.join(CHAIN_TRUNCATIONS)}, got {name!r}. "
            "For the hexagonal lattice use HexChain, which takes plaquettes."
        )
    return truncation


def _check_limit(key: str, value: object, truncation: str) -> int | None:
    if truncation == "cutoff":
        if value is None:
            raise InputError(f"{key} is required by the truncation cutoff, got none. Add {key} = 2.")
        return check_integer(key, value, minimum=1, maximum=MAX_LINKS)
    if value is not None:
        raise InputError(
            f"{key} belongs to the truncation cutoff, got {value!r} with {truncation}. "
            'Remove it, or set truncation = "cutoff".'
        )
    return None
