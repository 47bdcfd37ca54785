"""How the links of a chain are laid on the bonds of a matrix product state.

A bond holds one link, or two. Each move then reads only the bond that it changes and the two beside it.
"""

from dataclasses import dataclass
from typing import Literal

Bond = tuple[int, ...]


@dataclass(frozen=True)
class Layout:
    """The links of each bond, in order.

    Attributes:
        bonds: Those of an open line begin and end with a bond that holds no link.
        shape: "line" has two ends. "mirrored" is a line with a state that its reflection keeps. In a "loop" the last
            bond meets the first again, and "endless" is a loop that stands for its own repetition without end.
    """

    bonds: tuple[Bond, ...]
    shape: Literal["line", "mirrored", "loop", "endless"]

    @property
    def closed(self) -> bool:
        """Whether the last bond meets the first."""
        return self.shape in ("loop", "endless")

    @property
    def centre(self) -> int:
        """The middle bond."""
        return len(self.bonds) // 2


def line(links: int) -> Layout:
    """Return an open chain, link by link."""
    return Layout(((), *((link,) for link in range(links)), ()), "line")


def mirrored_line(links: int) -> Layout:
    """Return an open chain with one bond in its middle, which holds two links if their number is even."""
    half = (links - 1) // 2
    middle = tuple(range(half, links - half))
    return Layout(
        ((), *((link,) for link in range(half)), middle, *((link,) for link in range(links - half, links)), ()),
        "mirrored",
    )


def loop(links: int) -> Layout:
    """Return a ring. Even and odd bonds take turns, so on an odd ring one bond holds two links."""
    second = (1, 2) if links % 2 else (1,)
    return Layout(((0,), second, *((link,) for link in range(second[-1] + 1, links))), "loop")


def endless(links: int) -> Layout:
    """Return the infinite chain that repeats a ring of an even number of links."""
    return Layout(loop(links).bonds, "endless")


def folded(links: int) -> Layout:
    """Return a ring pressed flat into a line, each bond holding two links that face each other.

    The line starts in the middle of the first `links // 2` links, so that one cut parts these from the rest.
    """
    facing = [(link, (links // 2 - 1 - link) % links) for link in range(links // 4, links // 4 + links // 2 + 1)]
    bonds = dict.fromkeys(tuple(sorted({link % links, other})) for link, other in facing)
    return Layout(((), *bonds, ()), "line")
