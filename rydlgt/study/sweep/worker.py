"""A worker process: one task per line of its input, one record per line of its output.

It is a program of its own, so it never imports the caller's script, which therefore needs no main guard.
This module imports little, because a cluster's scheduler loads it too.
"""

import ctypes
import json
import os
import queue
import signal
import sys
import threading

from rydlgt.common.startup import collect_garbage_rarely

READY = "ready\n"
_PR_SET_PDEATHSIG = 1


def answer(task: str, threads: int) -> str:
    """Return the record of a task, as one line of JSON."""
    from rydlgt.study.sweep.task import compute_task

    return json.dumps(compute_task(task, threads).to_json())


def _serve(threads: int) -> None:
    # Ctrl-C reaches the whole process group, and the parent decides what it means.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":
        # The kernel ends us with the parent, even inside a LAPACK call that lets no Python thread run.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    tasks: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(tasks,), daemon=True).start()
    # Whatever a library prints goes to standard error, and cannot be taken for a record.
    replies = os.fdopen(os.dup(1), "w", encoding="ascii", buffering=1)
    os.dup2(2, 1)
    collect_garbage_rarely()
    import rydlgt.study.sweep.task  # noqa: F401  (the slow part of starting, done before we take a point)

    replies.write(READY)
    while True:
        replies.write(answer(tasks.get(), threads) + "\n")


def _listen(tasks: queue.SimpleQueue[str]) -> None:
    """Pass on the tasks, and end the process as soon as the parent is gone."""
    try:
        for line in sys.stdin:
            tasks.put(line)
    finally:
        os._exit(0)


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
