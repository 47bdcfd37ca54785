"""The initial states. Each is one configuration of the links; the model checks that it fits."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rydlgt.common.errors import InputError, check_integer


@dataclass(frozen=True)
class Vacuum:
    """A singlet on every link."""


@dataclass(frozen=True)
class Meson:
    """A quark pair across `first_link`. On the hexagonal lattice it sits in the middle of the upper rail."""

    first_link: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "first_link", check_integer("first_link", self.first_link, minimum=0))


@dataclass(frozen=True)
class Neel:
    """A meson on each of the links 0, 2, 4, ... of a chain."""


@dataclass(frozen=True)
class String:
    """A flux string N, Nb, ..., N.

    Attributes:
        length: Its odd number of links on a chain. The hexagonal lattice fixes the string, so it takes none.
        first_link: Where it starts on a chain.
        pinned: Whether its ends are static external charges (T2 and TT2).
    """

    length: int | None = None
    first_link: int = 0
    pinned: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "first_link", check_integer("first_link", self.first_link, minimum=0))
        if self.pinned not in (True, False):
            raise InputError(f"pinned must be true or false, got {self.pinned!r}. Write it without quotes.")
        object.__setattr__(self, "pinned", bool(self.pinned))
        if self.length is None:
            return
        length = check_integer("length", self.length, minimum=1)
        if length == 1:
            raise InputError("length of a string must be at least 3, got 1. For one link use the state meson.")
        if length % 2 == 0:
            raise InputError(
                f"length of a string must be odd, since it joins a quark to an antiquark, got {length}. "
                f"Use {length + 1}."
            )
        object.__setattr__(self, "length", length)


@dataclass(frozen=True)
class Pattern:
    """Any configuration of a chain, as one label per link, such as ("N", "1", "1", "1")."""

    links: Sequence[str]

    def __post_init__(self) -> None:
        if isinstance(self.links, str) or not isinstance(self.links, Iterable):
            raise InputError(f'links of a pattern must be a list of labels, got {self.links!r}. Write ["N", "1", ...].')
        object.__setattr__(self, "links", tuple(str(label).strip() for label in self.links))


InitialState = Vacuum | Meson | Neel | String | Pattern


def check_initial(initial: object) -> None:
    """Refuse anything that is not an initial state."""
    if not isinstance(initial, InitialState):
        raise InputError(
            f"initial must be an initial state, got {initial!r}. "
            "Use Vacuum(), Meson(), Neel(), String(length) or Pattern(links)."
        )


def is_pinned(initial: InitialState) -> bool:
    """Return whether the state has external charges."""
    return isinstance(initial, String) and initial.pinned
