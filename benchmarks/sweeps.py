"""The cost of a sweep, and what a second worker gains: `python -m benchmarks.sweeps [PART ...]`."""

import tempfile

import numpy as np

import rydlgt
from benchmarks.harness import command, header, row, run_parts, timed


def scan():
    with tempfile.TemporaryDirectory() as out:
        seconds = command("sweep", "resonance-scan", "--out", out)
        data = rydlgt.sweep("resonance-scan", out=out)
    dip = data["value"].sel(source="exact", observable="string_length", time=np.inf).idxmin().item()
    print(f"\nThe scan takes {seconds:.1f} s. Its dip is at {dip:g}, and g(1) = {data.resonant_couplings[0]:.3f}.")


def overhead():
    header("points", "ms per point, with the folder and its report", "ms per point in a plain loop", "difference")
    tiny = {"model.links": 6, "times.stop": 1, "exact.long_time_average": False}

    def loop(couplings):
        for coupling in couplings:
            model = rydlgt.Chain("T2", links=6, coupling=coupling, mass=1.5, initial=rydlgt.String(3, pinned=True))
            rydlgt.evolve(model, [0, 0.5, 1])

    loop([1.0])
    for points in (300, 3000):
        couplings = np.linspace(0.5, 3, points)
        with tempfile.TemporaryDirectory() as out:
            settings = tiny | {"sweep.model.coupling": couplings}
            whole = 1000 * timed(rydlgt.sweep, "resonance-scan", out=out, settings=settings, workers=1)[0] / points
        plain = 1000 * timed(loop, couplings)[0] / points
        row(points, f"{whole:.1f}", f"{plain:.1f}", f"{whole - plain:.1f}")


def workers():
    header("workers", "points", "seconds", "speed-up", "largest difference")
    settings = {"model.links": 18, "times.stop": 400, "times.step": 20, "exact.long_time_average": False}
    settings["sweep.model.coupling"] = couplings = np.linspace(2, 2.2, 60)
    runs = [timed(rydlgt.sweep, "resonance-scan", settings=settings, workers=count) for count in (1, 2)]
    for count, (seconds, data) in enumerate(runs, 1):
        gap = abs(data["value"] - runs[0][1]["value"]).max().item()
        row(count, len(couplings), f"{seconds:.1f}", f"{runs[0][0] / seconds:.2f}", f"{gap:g}")


if __name__ == "__main__":
    run_parts(scan, overhead, workers)
