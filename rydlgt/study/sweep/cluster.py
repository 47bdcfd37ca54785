"""Points on the workers of a `dask.distributed` cluster."""

import itertools
import json
import pkgutil
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from rydlgt.common.errors import InputError
from rydlgt.common.progress import announce
from rydlgt.study.sweep.local import Finish
from rydlgt.study.sweep.points import Point, Record, own_version
from rydlgt.study.sweep.task import check_version
from rydlgt.study.sweep.worker import answer

_CONNECT_SECONDS = 5
_PATIENCE_SECONDS = 120
_POLL_SECONDS = 1.0
# Enough to keep thousands of workers busy, and few enough for the scheduler to take at once.
_SUBMITTED_AT_ONCE = 10_000
_RERUN = "Finished points are kept, and the same command goes on from there."


@contextmanager
def connected(address: str) -> Iterator[Callable[[Sequence[Point], Finish], None]]:
    """Connect to a scheduler, and yield the function that computes points there."""
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask, which is not installed. Install "rydlgt[cluster]".') from None
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"--scheduler must be an address, got {address!r}. Write one like tcp://127.0.0.1:8786.")
    connect = partial(distributed.Client, address.strip(), timeout=_CONNECT_SECONDS, set_as_default=False)
    try:
        client = _within(1.5 * _CONNECT_SECONDS, connect)
    except Exception as error:  # Whatever else listens on that port can provoke any error.
        cause = str(error).partition("\n")[0][:120] or type(error).__name__
        raise InputError(
            f"the scheduler at {address} does not answer ({cause}). "
            "Start it with `dask scheduler`, and give the address that it prints, like tcp://127.0.0.1:8786."
        ) from None
    try:
        _within(_PATIENCE_SECONDS, partial(_check_versions, client))
        yield partial(_compute, client)
    except (OSError, CancelledError) as error:
        # An error with a file's name or of a full disk is ours, and not the cluster's.
        if isinstance(error, OSError) and error.errno is not None and not isinstance(error, ConnectionError):
            raise
        raise InputError(f"the scheduler at {address} stopped answering. Restart it. {_RERUN}") from None
    finally:
        with suppress(OSError):
            client.close(timeout=_CONNECT_SECONDS)


def _within(seconds: float, call: Callable[[], Any]) -> Any:
    """Return what `call` does, or give it up. Dask waits for ever for a peer that is connected but silent."""
    outcome: Future[Any] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    if not wait([outcome], seconds).done:
        raise TimeoutError(f"silent for {seconds:g} s")
    return outcome.result()


def _check_versions(client: Any) -> None:
    """Ask with a function of the standard library, which works where rydlgt is absent."""
    question = pkgutil.resolve_name, "rydlgt:__version__"
    for name, found in client.run(*question, on_error="return").items():
        check_version(f"the worker {name}", found if isinstance(found, str) else f"none ({found})", own_version())
    try:
        client.run_on_scheduler(*question)
    except ImportError:
        raise InputError("the scheduler cannot import rydlgt, and Dask needs that. Install it there too.") from None


def _compute(client: Any, points: Sequence[Point], finish: Finish) -> None:
    import distributed

    if not points:
        return
    threads = _within(_PATIENCE_SECONDS, client.nthreads)
    if max(threads.values(), default=1) > 1:
        announce("A Dask worker computes one point at a time. Use --nworkers CORES --nthreads 1 for many small ones.")
    arriving = distributed.as_completed(loop=client.loop, with_results=True, raise_errors=False)
    running: dict[Any, Point] = {}
    waiting = iter(points)
    while True:
        if len(running) <= _SUBMITTED_AT_ONCE // 2 and (batch := list(itertools.islice(waiting, _SUBMITTED_AT_ONCE))):
            tasks = [point.task for point in batch]
            futures = client.map(answer, tasks, threads=min(threads.values(), default=1), pure=False)
            running.update(zip(futures, batch, strict=True))
            arriving.update(futures)
        if not running:
            return
        _await_point(client, arriving)
        for future, outcome in arriving.next_batch():
            finish(running.pop(future), _record(outcome))
            future.release()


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


def _await_point(client: Any, arriving: Any) -> None:
    """Return once a point has ended, unless the scheduler is gone or has had no worker for long."""
    asked = staffed = time.monotonic()
    told = False
    while not arriving.has_ready():
        time.sleep(0.005)
        if (now := time.monotonic()) - asked < _POLL_SECONDS:
            continue
        asked = now
        if client.status != "running":
            raise ConnectionError
        if _within(_PATIENCE_SECONDS, client.nthreads):
            staffed = now
        elif now - staffed > _PATIENCE_SECONDS:
            raise InputError(
                f"the scheduler has had no worker for {_PATIENCE_SECONDS} s. Start some with "
                f"`dask worker ADDRESS --nthreads 1`. {_RERUN}"
            )
        elif not told:
            told = True
            announce(f"The scheduler has no worker. Waiting up to {_PATIENCE_SECONDS} s for one.")
