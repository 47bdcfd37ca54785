"""Progress for the long calls only: a sweep makes thousands of short ones."""

from contextlib import AbstractContextManager, nullcontext

from rydlgt.common.progress import Advance, announce, track

_WORTH_A_WORD_SECONDS = 120


def progress(description: str, total: float | None, *, shown: bool) -> AbstractContextManager[Advance]:
    """Return a progress task, or a silent one for work that is over in a moment."""
    return track(description, total) if shown else nullcontext(lambda units: None)


def announce_wait(work: str, seconds: float) -> None:
    """Tell the user if the work will take minutes or more."""
    if seconds > _WORTH_A_WORD_SECONDS:
        wait = f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:.0f} hours"
        announce(f"{work} will take roughly {wait}.")
