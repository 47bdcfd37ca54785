"""Running trajectories side by side, with results in a fixed order."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")


class _Abandoned(Exception):
    """Nobody waits for this work any more."""


def in_order(
    work: Callable[[Task, Callable[[float], None]], Result],
    tasks: Iterable[Task],
    *,
    threads: int,
    advance: Callable[[float], None],
) -> Iterator[Result]:
    """Yield `work(task, report)` for each task, never running more than two tasks per thread ahead.

    The work calls `report` with the share of its task that it has just finished. That is also where it is
    stopped, after an error or Ctrl-C.
    """
    if threads == 1:
        for task in tasks:
            yield work(task, advance)
        return
    abandoned, lock = threading.Event(), threading.Lock()

    def report(share: float) -> None:
        if abandoned.is_set():
            raise _Abandoned
        with lock:
            advance(share)

    waiting: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for task in tasks:
            waiting.append(pool.submit(work, task, report))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
