"""The initial states. Each is one configuration of the links; the model checks that it fits."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

from rydlgt.common.errors import InputError, check_integer

# Joins a link's name and its label, in a pattern that goes by names.
NAMED = "="


@dataclass(frozen=True)
class Vacuum:
    """A singlet on every link.

    Example:
        >>> import rydlgt
        >>> model = rydlgt.Chain("T1", links=4, coupling=0.5, mass=0.5, initial=rydlgt.Vacuum())
        >>> [model.labels[level] for level in model.initial_levels]
        ['1', '1', '1', '1']
    """


@dataclass(frozen=True)
class Meson:
    """A quark pair across `first_link`, or on the hexagonal lattice along one step, by default in the middle.

    `first_site` and `path` are those of a `String`.

    Example:
        >>> import rydlgt
        >>> model = rydlgt.Chain("T1", links=4, coupling=0.5, mass=0.5, initial=rydlgt.Meson(1))
        >>> [model.labels[level] for level in model.initial_levels]
        ['1', 'N', '1', '1']
    """

    first_link: int = 0
    _: KW_ONLY
    first_site: tuple[int, int] | None = None
    path: str | None = None

    def __post_init__(self) -> None:
        _set_walk(self)
        object.__setattr__(self, "first_link", check_integer("first_link", self.first_link, minimum=0))


@dataclass(frozen=True)
class Neel:
    """A meson on each of the links 0, 2, 4, ... of a chain.

    Example:
        >>> import rydlgt
        >>> model = rydlgt.Chain("T1", links=4, coupling=0.5, mass=0.5, initial=rydlgt.Neel())
        >>> [model.labels[level] for level in model.initial_levels]
        ['N', '1', 'N', '1']
    """


@dataclass(frozen=True)
class String:
    """A flux string N, Nb, ..., N.

    Attributes:
        length: Its odd number of links on a chain. The hexagonal lattice takes none.
        first_link: Where it starts on a chain.
        pinned: Whether its ends are static external charges (T2 and TT2).
        first_site: Where it starts on the hexagonal lattice, as (row, column). Give it with `path`, or neither.
        path: Its steps from there, east, south, west or north, such as "ESS".

    Example:
        >>> import rydlgt
        >>> model = rydlgt.Chain("T2", links=4, coupling=0.5, mass=0.5, initial=rydlgt.String(3))
        >>> [model.labels[level] for level in model.initial_levels]
        ['N', 'Nb', 'N', '1']
    """

    length: int | None = None
    first_link: int = 0
    pinned: bool = False
    _: KW_ONLY
    first_site: tuple[int, int] | None = None
    path: str | None = None

    def __post_init__(self) -> None:
        _set_walk(self)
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
    """Any configuration, as one label per link, such as ("N", "1", "1", "1").

    On the hexagonal lattice it may be a mapping such as {"h0_1": "N", ...}, which leaves the other links empty. That
    is kept as ("h0_1=N", ...).

    Example:
        >>> import rydlgt
        >>> model = rydlgt.Chain("T1", links=4, coupling=0.5, mass=0.5, initial=rydlgt.Pattern(["1", "1", "1", "N"]))
        >>> [model.labels[level] for level in model.initial_levels]
        ['1', '1', '1', 'N']
    """

    links: Sequence[str]

    def __post_init__(self) -> None:
        if isinstance(self.links, str) or not isinstance(self.links, Iterable):
            raise InputError(f'links of a pattern must be a list of labels, got {self.links!r}. Write ["N", "1", ...].')
        object.__setattr__(self, "links", pattern_labels(self.links))


InitialState = Vacuum | Meson | Neel | String | Pattern


def pattern_labels(labels: Iterable[object]) -> tuple[str, ...]:
    """Return the labels of a pattern as text. Those of a mapping each follow their link's name and `NAMED`."""
    if isinstance(labels, Mapping):
        return tuple(f"{name}{NAMED}{str(label).strip()}" for name, label in labels.items())
    return tuple(str(label).strip() for label in labels)


def _set_walk(state: Meson | String) -> None:
    site, path = state.first_site, state.path
    if site is None and path is None:
        return
    if site is None or path is None:
        raise InputError(
            f"first_site and path go together, got only {'path' if site is None else 'first_site'}. "
            'Give both, as in first_site = [0, 1] and path = "E", or neither.'
        )
    if isinstance(site, str) or not isinstance(site, Iterable) or len(indices := tuple(site)) != 2:
        raise InputError(f"first_site must be a row and a column, got {site!r}. Write it as [0, 1].")
    if not isinstance(path, str) or not (letters := path.strip().upper()) or set(letters) - set("ESWN"):
        raise InputError(f'path must be one or more of the steps E, S, W and N, got {path!r}. Write it as "ESS".')
    row, column = (check_integer("Each entry of first_site", index, minimum=0) for index in indices)
    object.__setattr__(state, "first_site", (row, column))
    object.__setattr__(state, "path", letters)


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
