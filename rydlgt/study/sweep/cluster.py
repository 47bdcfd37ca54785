"""Points on the workers of a `dask.distributed` cluster."""

import itertools
import json
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any

from rydlgt.common.errors import InputError
from rydlgt.common.progress import announce
from rydlgt.study.cluster import await_result, client_of, threads_by_worker
from rydlgt.study.sweep.local import Finish
from rydlgt.study.sweep.points import Point, Record
from rydlgt.study.sweep.worker import answer

# Enough to keep thousands of workers busy, and few enough for the scheduler to take at once.
_SUBMITTED_AT_ONCE = 10_000
_RERUN = "Finished points are kept, and the same command goes on from there."


@contextmanager
def connected(address: str) -> Iterator[Callable[[Sequence[Point], Finish], None]]:
    """Connect to a scheduler, and yield the function that computes points there."""
    with client_of(address, afterwards=_RERUN) as client:
        yield partial(_compute, client)


def _compute(client: Any, points: Sequence[Point], finish: Finish) -> None:
    if points and max(threads_by_worker(client).values(), default=1) > 1:
        announce("A Dask worker computes one point at a time. Use --nworkers CORES --nthreads 1 for many small ones.")
    lost = []
    for point, record in _records(client, points):
        if record.crashed:
            lost.append(point)
        else:
            finish(point, record)
    # Dask blames a worker's death on every point that waited there, so each gets a second try alone.
    for point in lost:
        finish(*next(_records(client, [point])))


def _records(client: Any, points: Sequence[Point]) -> Iterator[tuple[Point, Record]]:
    """Yield each point as it ends."""
    import distributed

    arriving = distributed.as_completed(loop=client.loop, with_results=True, raise_errors=False)
    running: dict[Any, Point] = {}
    waiting = iter(points)
    while True:
        if len(running) <= _SUBMITTED_AT_ONCE // 2 and (batch := list(itertools.islice(waiting, _SUBMITTED_AT_ONCE))):
            threads = min(threads_by_worker(client).values(), default=1)
            futures = client.map(answer, [point.task for point in batch], threads=threads, pure=False)
            running.update(zip(futures, batch, strict=True))
            arriving.update(futures)
        if not running:
            return
        await_result(client, arriving.has_ready, afterwards=_RERUN)
        for future, outcome in arriving.next_batch():
            point = running.pop(future)
            future.release()
            yield point, _record(outcome)


def _record(outcome: Any) -> Record:
    """Return the record for what Dask delivered: a reply, a cancellation, or an error with its traceback."""
    import distributed

    if isinstance(outcome, str):
        return Record.from_json(json.loads(outcome))
    error = outcome[1] if isinstance(outcome, tuple) else outcome
    if isinstance(error, distributed.KilledWorker):
        return Record(error="every worker that took it died. It may have run out of memory.", crashed=True)
    if isinstance(error, InputError | CancelledError):
        raise error
    return Record(error=f"{type(error).__name__} on the cluster: {error}")
