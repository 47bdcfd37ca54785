"""Keeping the shots that can be used, and accounting for the rest."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, fields

import numpy as np
from numpy.typing import NDArray

from rydlgt.common.limits import require_memory
from rydlgt.shots.record import Outcomes, Shots, distinct_rows

_REASONS = {
    "failed": "the machine marked the shot as failed",
    "not_loaded": "an atom never loaded",
    "stray_atom": "a site that should be empty held an atom",
}


@dataclass(frozen=True, eq=False)
class RawShots:
    """The shots of one task as a machine reported them, before any is dropped.

    Attributes:
        bits: Shape (rows, sites). 1 is Rydberg.
        counts: Shape (rows,). The number of shots that each row stands for.
        loaded: Shape (rows, sites). Whether the site held an atom at the start; `None` if not recorded.
        failed: Further shots, which the machine marked as failed.
        trajectories: Shape (rows,). For emulated shots, the draw of the noise that each row came from.
    """

    bits: NDArray[np.uint8]
    counts: NDArray[np.int64]
    loaded: NDArray[np.bool_] | None = None
    failed: int = 0
    trajectories: NDArray[np.intp] | None = None


@dataclass(frozen=True)
class Tally:
    """What became of some shots. All but `shots` count copies of the register, of which a shot may hold several."""

    shots: int = 0
    kept: int = 0
    failed: int = 0
    not_loaded: int = 0
    stray_atom: int = 0

    @classmethod
    def total(cls, tallies: Iterable["Tally"]) -> "Tally":
        """Return the sum of several tallies."""
        tallies = list(tallies)
        return cls(*(sum(getattr(tally, field.name) for tally in tallies) for field in fields(cls)))

    @property
    def dropped(self) -> int:
        """The copies that were not kept."""
        return self.failed + self.not_loaded + self.stray_atom

    def record(self) -> dict[str, int]:
        """Return the tally for a summary."""
        return asdict(self) | {"dropped": self.dropped}

    def sentence(self) -> str:
        """Return how many were dropped, and why."""
        copies = self.kept + self.dropped
        whole = f"{copies:,} shots" if copies == self.shots else f"{copies:,} copies in {self.shots:,} shots"
        reasons = [f"{count:,} because {why}" for name, why in _REASONS.items() if (count := getattr(self, name))]
        return f"Of {whole}, {self.kept:,} were kept and " + (
            f"{self.dropped:,} dropped: {', '.join(reasons)}." if reasons else "none was dropped."
        )


def select_copies(
    shots: RawShots, copies: NDArray[np.intp], filling: Sequence[bool] | None = None
) -> tuple[Outcomes, Tally]:
    """Return the bits of the atoms in every copy that was loaded as planned, and the tally.

    Copies in one shot share the laser's noise, so they share a number in `Outcomes.trajectories`.

    Args:
        shots: Of the whole register.
        copies: Shape (copies, sites). The columns of each copy.
        filling: Which of a copy's sites should hold an atom. All by default.
    """
    planned = np.ones(copies.shape[1], dtype=bool) if filling is None else np.array(filling)
    total, failed = int(shots.counts.sum()) + shots.failed, shots.failed * len(copies)
    if not shots.counts.size:
        return Outcomes(np.empty((0, planned.sum()), np.uint8), np.empty(0), True), Tally(total, 0, failed)
    missing = stray = np.zeros((len(shots.counts), len(copies)), dtype=bool)
    if shots.loaded is not None:
        missing = ~np.asarray(shots.loaded[:, copies[:, planned]].all(axis=2))
        stray = shots.loaded[:, copies[:, ~planned]].any(axis=2) & ~missing
    good = ~(missing | stray)
    kept, not_loaded, stray_atom = (int(shots.counts @ flags.sum(axis=1)) for flags in (good, missing, stray))
    tally = Tally(total, kept, failed, not_loaded, stray_atom)
    bits = shots.bits[:, copies[:, planned]]
    if shots.trajectories is not None:
        counts, labels = (
            np.broadcast_to(column[:, None], good.shape)[good] for column in (shots.counts, shots.trajectories)
        )
        return Outcomes(bits[good], counts.astype(float), True, labels), tally
    if len(copies) == 1:
        rows, inverse = distinct_rows(bits[good])
        return Outcomes(rows, np.bincount(inverse, shots.counts[good[:, 0]]).astype(float), True), tally
    require_memory(total * len(copies) * (copies.shape[1] + 64), f"Telling {total:,} shots apart", "Check the counts.")
    bits, good = bits.repeat(shots.counts, axis=0), good.repeat(shots.counts, axis=0)
    return Outcomes(bits[good], np.ones(kept), True, np.nonzero(good)[0]), tally


def postselect(shots: Shots, is_valid: Callable[[NDArray[np.integer]], NDArray[np.bool_]]) -> Shots:
    """Return only the rows that pass a test, such as Gauss's law."""
    return shots.map(lambda outcomes: outcomes.select(is_valid(outcomes.rows)))
