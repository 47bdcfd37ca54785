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
    """Return the seconds of a whole `rydlgt` command, with nothing running beside it."""
    line = [Path(sys.executable).with_name("rydlgt"), *map(str, arguments)]
    seconds, ended = timed(subprocess.run, line, env=os.environ | environment, capture_output=True)
    if ended.returncode != status:
        sys.exit(f"rydlgt {' '.join(map(str, arguments))} failed: {ended.stderr.decode()}")
    return seconds


def command_with_memory(*arguments):
    """Return the seconds of a command, and the peak GB of all its processes together. Watching slows it a little."""
    peak_bytes = 0
    with ThreadPoolExecutor(1) as runner:
        others = set(psutil.Process().children(recursive=True))
        seconds = runner.submit(command, *arguments)
        while not seconds.done():
            with suppress(psutil.NoSuchProcess):
                started = set(psutil.Process().children(recursive=True)) - others
                peak_bytes = max(peak_bytes, sum(process.memory_info().rss for process in started))
            time.sleep(0.1)
    return seconds.result(), peak_bytes / 1e9


def run_parts(*parts):
    """Run the parts that the command line names, or all."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - by_name.keys():
        sys.exit(f"{min(unknown)} is not a part of this benchmark. Use any of {', '.join(by_name)}.")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
