"""What a command shows: progress and warnings on standard error, the closing table on standard output."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import rich.box
import rich.table
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from rydlgt.common.progress import Advance, showing
from rydlgt.report.page import Table, format_cell

_WIDTH_OF_A_LOG = 160


class _Bars:
    """Bars on a terminal, and one line per piece of work in a log."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._logged: set[str] = set()

    @contextmanager
    def task(self, description: str, total: float | None) -> Iterator[Advance]:
        if self._progress.disable and description not in self._logged:
            self._logged.add(description)
            self.announce(f"{description}...")
        task = self._progress.add_task(description, total=total)
        try:
            yield lambda units: self._progress.advance(task, units)
        finally:
            self._progress.remove_task(task)

    def announce(self, message: str) -> None:
        self._progress.console.print(message, soft_wrap=True)


@contextmanager
def progress_bars() -> Iterator[None]:
    """Show the progress of the enclosed work, and its warnings without their source lines."""
    console = _console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    progress = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    bars = _Bars(progress)
    with warnings.catch_warnings(), progress, showing(bars):
        warnings.showwarning = lambda message, *details, **more: bars.announce(f"Warning: {message}")
        yield


def print_closing(table: Table, sentences: Sequence[str], folder: Path) -> None:
    """Print the closing table, what it means, and where the report is."""
    console = _console(stderr=False)
    shown = rich.table.Table(*table.header, box=rich.box.SIMPLE_HEAD, pad_edge=False)
    for row in table.rows:
        shown.add_row(*map(format_cell, row))
    console.print(shown)
    for sentence in sentences:
        console.print(sentence, soft_wrap=not console.is_terminal)
    console.print(f"\nReport: {folder / 'report.html'}", soft_wrap=True)


def _console(*, stderr: bool) -> Console:
    # No markup, so that a user's text and names like [model] print as they are.
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _WIDTH_OF_A_LOG
    return console
