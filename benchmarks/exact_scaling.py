"""Time and memory of exact evolution against the number of matrix elements.

Usage: python benchmarks/exact_scaling.py

From the vacuum at N = 3 and g = m = 0.5, 100 times up to t = 10, with all observables. Each row has a fresh process.
"""

import resource
import time

import numpy as np
from exact_quspin import TIMES, in_fresh_process

CASES = [("T1", 28), ("T1", 30), ("T1", 32), ("T1", 34), ("T1", 36), ("T5", 18), ("untruncated", 9)]


def peak_gb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure(truncation, links):
    from rydlgt import Chain, evolve
    from rydlgt.exact.sector import sector_of

    evolve(Chain("T1", links=20, coupling=0.5, mass=0.5), TIMES)
    model, idle_gb = Chain(truncation, links=links, coupling=0.5, mass=0.5), peak_gb()
    start = time.perf_counter()
    curves = evolve(model, TIMES)
    seconds, total_gb = time.perf_counter() - start, peak_gb()
    sector = sector_of(model, symmetric=True)
    elements = len(sector.columns) + len(sector)
    return (
        f"| {truncation} | {links} | {sector.dimension:,} | {len(sector):,} | {elements:,} | {seconds:.2g} s "
        f"| {total_gb:.2f} GB | {1e9 * seconds / elements:.0f} | {1e9 * (total_gb - idle_gb) / elements:.0f} "
        f"| {np.asarray(curves['value'].sel(observable='fidelity'))[0, -1]:.8e} |"
    )


if __name__ == "__main__":
    print(
        "| model | links | states | after symmetry | elements | time | peak memory | ns per element "
        "| bytes per element | fidelity at t = 10 |"
    )
    print("| --- " * 10 + "|")
    for case in CASES:
        print(in_fresh_process(measure, *case), flush=True)
