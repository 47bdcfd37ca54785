"""The sources of curves. Their names are plain text, because they stand in users' files and datasets."""

from typing import Final, NamedTuple

EXACT: Final = "exact"
UNTRUNCATED: Final = "untruncated"
IDEAL: Final = "ideal"
NOISY: Final = "noisy"
POSTSELECTED: Final = "postselected"
MEASURED: Final = "measured"
CORRECTED: Final = "corrected"
FITTED: Final = "fitted"
# Only measured shots are compared with this: `ideal`, with readout errors and no other noise.
READOUT: Final = "readout"


class Wording(NamedTuple):
    """How a report defines a source, and how a sentence says that a figure comes from it."""

    meaning: str
    condition: str


WORDING = {
    EXACT: Wording("the truncated gauge theory", "in the exact dynamics"),
    UNTRUNCATED: Wording("the same chain without a cutoff", "in the untruncated theory"),
    IDEAL: Wording("the machine emulated without noise", "without noise"),
    NOISY: Wording("emulated with noise, every shot counted", "with noise"),
    POSTSELECTED: Wording("only the noisy shots that are valid link configurations", "after post-selection"),
    MEASURED: Wording("shots from a file", "in the measured shots"),
    CORRECTED: Wording("those shots with readout errors removed", "after readout correction"),
}
