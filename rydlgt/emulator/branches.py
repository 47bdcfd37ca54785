"""Finding the beginnings that sequences share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from rydlgt.emulator.kernels import Reals, compiled
from rydlgt.emulator.steps import US_PER_NS

# A spline feels a sample from this far away by less than 3e-5 of its value.
_SPLINE_REACH_NS = 8
# Sequences that leave a branch within this time of each other may go on together.
_NEARBY_NS = 32


@dataclass(eq=False)
class Branch:
    """The part of one sequence that it does not share with a longer one.

    Attributes:
        sequence: The sequence's index.
        start_ns: When it leaves its parent.
        children: The branches that leave it, in the order of their starts.
    """

    sequence: int
    start_ns: int
    children: list["Branch"] = field(default_factory=list)

    def __iter__(self) -> Iterator["Branch"]:
        yield self
        for child in self.children:
            yield from child

    @property
    def depth(self) -> int:
        """The number of states that are alive at once."""
        return 1 + max((child.depth for child in self.children), default=0)


@compiled
def _shared_ns(shorter: Reals, longer: Reals, allowance: float) -> int:
    """Return how long two sequences agree, but for an area of `allowance` rad."""
    area, time = 0.0, 0
    while time < shorter.shape[1] and area * US_PER_NS <= allowance:
        for track in range(len(shorter)):
            area += abs(shorter[track, time] - longer[track, time])
        time += 1
    return max(time - 1 - _SPLINE_REACH_NS, 0)


def branch_out(samples: Sequence[Reals], tolerance: float) -> Branch:
    """Return the tree of sequences, with the longest as its trunk.

    A modulation filter spreads every difference over all times, so sequences count as equal while their
    difference has an area of a twentieth of the tolerance.
    """
    allowance = tolerance / 20
    longest, *others = sorted(range(len(samples)), key=lambda index: -samples[index].shape[1])
    trunk = Branch(longest, 0)
    for index in others:
        parent, start = trunk, _shared_ns(samples[index], samples[longest], allowance)
        while True:
            nearby = [child for child in parent.children if abs(child.start_ns - start) <= _NEARBY_NS]
            shared = [_shared_ns(samples[index], samples[child.sequence], allowance) for child in nearby]
            if not shared or max(shared) <= start + _NEARBY_NS:
                break
            parent, start = nearby[shared.index(max(shared))], max(shared)
        parent.children.append(Branch(index, start))
    for branch in trunk:
        branch.children.sort(key=lambda child: child.start_ns)
    return trunk
