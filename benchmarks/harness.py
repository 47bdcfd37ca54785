"""What the benchmarks share: timing, fresh processes and Markdown tables."""

import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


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
    """Return the seconds and the peak memory in GB of a whole `rydlgt` command, on Linux."""
    line = [Path(sys.executable).with_name("rydlgt"), *map(str, arguments)]
    start = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(line, env=os.environ | environment, **quiet) as process:
        _, ending, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(ending) != status:
        sys.exit(f"rydlgt {' '.join(line[1:])} failed")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9


def run_parts(*parts):
    """Run the parts that the command line names, or all."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - by_name.keys():
        sys.exit(f"{min(unknown)} is not a part of this benchmark. Use any of {', '.join(by_name)}.")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
