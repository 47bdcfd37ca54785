"""What the benchmarks share: timing, fresh processes and Markdown tables."""

import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def timed(function, *arguments, repeats=1, **options):
    """Return the median seconds of some calls, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*arguments, **options)
        seconds.append(time.perf_counter() - start)
    return sorted(seconds)[repeats // 2], result


def peak_gb():
    """Return this process's peak memory, on Linux. `getrusage` would count that of its parent too."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9


def in_fresh_process(function, *arguments):
    """Return a call's result from a process of its own, so that neither memory nor idle threads carry over."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def command(*arguments, status=0, **environment):
    """Return the seconds of a whole `rydlgt` command, and the peak GB of all its processes together."""
    line = [Path(sys.executable).with_name("rydlgt"), *map(str, arguments)]
    start = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with psutil.Popen(line, env=os.environ | environment, **quiet) as process, ThreadPoolExecutor(1) as watcher:
        peak = watcher.submit(_watch_gb, process)
        ending = os.waitstatus_to_exitcode(os.waitpid(process.pid, 0)[1])
        seconds = time.perf_counter() - start
    if ending != status:
        sys.exit(f"rydlgt {' '.join(map(str, arguments))} failed")
    return seconds, peak.result()


def _watch_gb(process):
    peak = 0
    while process.is_running():
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
        time.sleep(0.1)
    return peak / 1e9


def run_parts(*parts):
    """Run the parts that the command line names, or all."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - by_name.keys():
        sys.exit(f"{min(unknown)} is not a part of this benchmark. Use any of {', '.join(by_name)}.")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
