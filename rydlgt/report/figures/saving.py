"""Figures as PNG and PDF. Matplotlib uses one core, so a second process can draw the PDFs meanwhile."""

import io
import pickle
import subprocess
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, NamedTuple

from rydlgt.common.startup import collect_garbage_rarely, start_module

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS_PER_INCH, _PRINT_DOTS_PER_INCH = 130, 300
_printer: ContextVar[subprocess.Popen[bytes] | None] = ContextVar("printer", default=None)


class Images(NamedTuple):
    """The files of one figure."""

    png: bytes
    pdf: bytes


@contextmanager
def second_process_for_figures() -> Iterator[None]:
    """Keep a process ready for `render`. It loads Matplotlib while the enclosed work loads and computes."""
    printer = start_module(__name__, environment={"OPENBLAS_NUM_THREADS": "1"}, stderr=subprocess.DEVNULL)
    token = _printer.set(printer)
    try:
        yield
    finally:
        _printer.reset(token)
        with suppress(OSError), printer:
            printer.kill()


def render(figures: Sequence["Figure"]) -> list[Images]:
    """Return the files of each figure. Their layouts are fixed from then on."""
    printer = _printer.get()
    with ThreadPoolExecutor(1) as courier:
        orders = []
        for figure in figures:
            _fix_layout(figure)
            orders.append(courier.submit(_order_pdf, printer, pickle.dumps(figure)) if printer else None)
        pngs = [_png(figure) for figure in figures]
        # The other process works from the first figure on, and this one from the last, until they meet.
        pdfs = [
            (order and not order.cancel() and order.result()) or _pdf(figure)
            for figure, order in zip(figures[::-1], orders[::-1], strict=True)
        ]
    return list(map(Images, pngs, pdfs[::-1]))


def _fix_layout(figure: "Figure") -> None:
    """Solve the layout once. Left to itself, Matplotlib solves it and draws the figure twice for every file."""
    figure.set_dpi(_DOTS_PER_INCH)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)


def _png(figure: "Figure") -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=_DOTS_PER_INCH)
    return file.getvalue()


def _pdf(figure: "Figure") -> bytes:
    from matplotlib import rc_context

    file = io.BytesIO()
    # Journals ask for TrueType fonts.
    with rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format="pdf", dpi=_PRINT_DOTS_PER_INCH, metadata={"CreationDate": None})
    return file.getvalue()


def _order_pdf(printer: subprocess.Popen[bytes], pickled_figure: bytes) -> bytes | None:
    """Return the PDF that the other process draws, or `None` if it has died."""
    assert printer.stdin is not None and printer.stdout is not None
    with suppress(OSError, EOFError, pickle.UnpicklingError):
        printer.stdin.write(pickled_figure)
        printer.stdin.flush()
        return pickle.load(printer.stdout)
    return None


def _serve() -> None:
    """Answer each figure with its PDF. The end of the input, when the parent is gone, ends the process."""
    from matplotlib.figure import Figure

    # The first PDF loads the backend and the fonts.
    _pdf(Figure().add_subplot().figure.figure)
    while True:
        pickle.dump(_pdf(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    collect_garbage_rarely()
    _serve()
