"""Progress of long work. The library is silent unless a caller installs a display."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Protocol

Advance = Callable[[float], None]

_WORTH_A_WORD_SECONDS = 120


class Display(Protocol):
    """Whatever shows progress to the user."""

    def task(self, description: str, total: float | None) -> AbstractContextManager[Advance]: ...

    def announce(self, message: str) -> None: ...


_display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def showing(display: Display | None) -> Iterator[None]:
    """Send the progress of the enclosed work to `display`, or nowhere."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


@contextmanager
def track(description: str, total: float | None = None, *, shown: bool = True) -> Iterator[Advance]:
    """Open a task of `total` units, and yield the function that reports finished units.

    Work that is over in a moment sets `shown` to false, because a sweep makes thousands of such calls.
    """
    display = _display.get()
    if display is None or not shown:
        yield lambda units: None
    else:
        with display.task(description, total) as advance:
            yield advance


def announce(message: str) -> None:
    """Tell the user something now, such as how long the work will take."""
    display = _display.get()
    if display is not None:
        display.announce(message)


def announce_wait(work: str, seconds: float) -> None:
    """Tell the user if the work will take minutes or more."""
    if seconds > _WORTH_A_WORD_SECONDS:
        announce(f"{work} will take roughly {format_duration(seconds)}.")


def format_duration(seconds: float) -> str:
    """Return a time in the largest unit of which it holds at least two."""
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}" if seconds >= 1000 * size else f"{seconds / size:.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
