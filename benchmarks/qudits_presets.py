"""Time and memory of the qudit presets, each as a whole `rydlgt run` in a process of its own.

Run with `python benchmarks/qudits_presets.py`, on Linux.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import rydlgt

CASES = [
    ("string-breaking", "qudit"),
    ("qudit-scars", "qudit"),
    ("hex-string", "qudit"),
    ("qudit-scars", "binary"),
    ("qudit-scars", "one-hot"),
]


def row(preset, encoding, out):
    command = [sys.executable, "-m", "rydlgt", "run", preset, "--out", out, "--set", f"qudits.encoding={encoding}"]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        sys.exit(f"rydlgt run {preset} failed")
    physical = rydlgt.load(out).curves.sel(source="noisy", observable="physical").isel(time=-1)
    return (
        f"| `{preset}` | {encoding} | {seconds:.1f} | {usage.ru_maxrss * 1024 / 1e9:.2f} | "
        f"{physical.value.item():.2f} ± {physical.stderr.item():.2f} |"
    )


def main():
    print("| preset | encoding | seconds | peak memory (GB) | final `physical` |")
    print("| --- " * 5 + "|")
    for preset, encoding in CASES:
        with tempfile.TemporaryDirectory() as folder:
            print(row(preset, encoding, Path(folder) / "result"), flush=True)


if __name__ == "__main__":
    main()
