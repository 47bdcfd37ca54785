"""Threads that cannot change a result: work is cut into fixed blocks, and LAPACK runs on one thread."""

import functools
import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from typing import TypeVar

import numba
import scipy.linalg  # noqa: F401  (loads the LAPACK that the controller must find)
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")


def map_blocks(work: Callable[[int, int], Result], size: int, block: int) -> list[Result]:
    """Return `work(start, stop)` for each block of `range(size)` in order, on as many threads as numba has."""
    starts = range(0, size, block)
    waiting = iter(starts)
    results: dict[int, Result] = {}

    def run() -> None:
        for start in waiting:
            results[start] = work(start, min(start + block, size))

    threads = min(len(starts), numba.get_num_threads()) if len(starts) > 1 else 1
    helpers = [_pool(os.getpid()).submit(run) for _ in range(threads - 1)]
    try:
        run()
    finally:
        deque(waiting, maxlen=0)  # after an interrupt, the helpers find nothing left to do
        wait(helpers)
    for helper in helpers:
        helper.result()
    return [results[start] for start in starts]


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return the helper threads of a process; a forked child inherits none."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix=f"rydlgt-{process}")


def serial_lapack() -> AbstractContextManager[object]:
    """Return a context in which BLAS and LAPACK round the same way whatever the number of cores."""
    return _controller().limit(limits=1, user_api="blas")


_controller = functools.cache(ThreadpoolController)
