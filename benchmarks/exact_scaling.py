"""Time and memory of exact evolution against the number of matrix elements: `python -m benchmarks.exact_scaling`.

From the vacuum at N = 3 and g = m = 0.5, 100 times up to t = 10, with all observables. Each row has a fresh process.
"""

from benchmarks.exact_quspin import TIMES
from benchmarks.harness import header, in_fresh_process, peak_gb, row, timed
from rydlgt import Chain, evolve
from rydlgt.exact.sector.sector import sector_of

CASES = [("T1", 30), ("T1", 32), ("T1", 34), ("T1", 36), ("T5", 18), ("untruncated", 9)]


def measure(truncation, links):
    evolve(Chain("T1", links=20, coupling=0.5, mass=0.5), TIMES)
    model, idle_gb = Chain(truncation, links=links, coupling=0.5, mass=0.5), peak_gb()
    seconds, total_gb = timed(evolve, model, TIMES)[0], peak_gb()
    sector = sector_of(model, symmetric=True)
    elements = len(sector.columns) + len(sector)
    sizes = (f"{size:,}" for size in (sector.dimension, len(sector), elements))
    each = f"{1e9 * seconds / elements:.0f}", f"{1e9 * (total_gb - idle_gb) / elements:.0f}"
    return truncation, links, *sizes, f"{seconds:.1f}", f"{total_gb:.2f}", *each


if __name__ == "__main__":
    header("model", "links", "states", "after symmetry", "elements", "s", "GB", "ns per element", "bytes per element")
    for case in CASES:
        row(*in_fresh_process(measure, *case))
