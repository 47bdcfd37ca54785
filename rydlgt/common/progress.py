"""Progress of long work. The library is silent unless a caller installs a display."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Protocol

Advance = Callable[[float], None]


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
def track(description: str, total: float | None = None) -> Iterator[Advance]:
    """Open a task of `total` units, and yield the function that reports finished units."""
    display = _display.get()
    if display is None:
        yield lambda units: None
    else:
        with display.task(description, total) as advance:
            yield advance


def announce(message: str) -> None:
    """Tell the user something now, such as how long the work will take."""
    display = _display.get()
    if display is not None:
        display.announce(message)
