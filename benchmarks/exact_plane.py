"""The hexagonal lattice: `python -m benchmarks.exact_plane [PART ...]`."""

import dataclasses
import tempfile

import numpy as np

from benchmarks.harness import command_with_memory, header, in_fresh_process, peak_gb, row, run_parts, timed
from rydlgt import Honeycomb, Meson, String, Vacuum, evolve
from rydlgt.exact.sector.sector import sector_of

TIMES = np.linspace(0.1, 10, 100)
WEAK = {"coupling": 0.5, "mass": 0.5}
RESONANT = {"coupling": 1.5**0.5, "mass": 1.5, "initial": String(pinned=True)}
LARGE = {
    "TT1, torus 4 × 4": Honeycomb("TT1", rows=4, plaquettes=4, boundary="periodic", **WEAK),
    "TT2, 3 × 3": Honeycomb("TT2", rows=3, plaquettes=3, **WEAK),
    "TT2, 2 × 5, pinned, g² = m = 1.5": Honeycomb("TT2", rows=2, plaquettes=5, **RESONANT),
}


def measure(model, symmetric):
    evolve(Honeycomb("TT2", rows=2, plaquettes=3, **WEAK), TIMES)
    seconds, curves = timed(evolve, model, TIMES, symmetric=symmetric)
    return seconds, peak_gb(), len(sector_of(model, symmetric=symmetric)), curves


def sizes():
    header("model", "states", "after symmetry", "s", "GB", "s without symmetry", "curves differ by")
    for name, model in LARGE.items():
        seconds, gb, grouped, curves = in_fresh_process(measure, model, True)
        without = ["–", "–"]
        if grouped < curves.attrs["dimension"]:
            plain_seconds, _, _, plain = in_fresh_process(measure, model, False)
            without = [f"{plain_seconds:.1f}", f"{abs(plain['value'] - curves['value']).max().item():.0e}"]
        row(name, f"{curves.attrs['dimension']:,}", f"{grouped:,}", f"{seconds:.1f}", f"{gb:.1f}", *without)


def presets():
    header("command", "s", "GB")
    for preset in ("plane-string", "string-sweep"):
        with tempfile.TemporaryDirectory() as out:
            seconds, gb = command_with_memory("run", preset, "--out", out)
        row(f"`rydlgt run {preset}`", f"{seconds:.0f}", f"{gb:.1f}")


def orders():
    header("start", "N", "g", "m", "`fidelity`", "`quarks`", "the flux of a link")
    cases = [WEAK | {"initial": initial} for initial in (Vacuum(), Meson())]
    cases += [WEAK | {"colors": 10}, {"coupling": 2, "mass": 2}, RESONANT, RESONANT | {"mass": 6}]
    for case in cases:
        model, times = Honeycomb("TT2", rows=2, plaquettes=3, **case), np.linspace(0, 10, 201)
        plain, full = (evolve(dataclasses.replace(model, max_overlaps=k), times)["value"] for k in (None, 4))
        compared = "fidelity", "quarks", [f"flux[{name}]" for name in model.link_names]
        changes = [f"{abs(full - plain).sel(observable=names).max().item():.2g}" for names in compared]
        start = type(model.initial).__name__.lower().replace("string", "pinned string")
        row(start, model.colors, f"{model.coupling:.3g}", f"{model.mass:g}", *changes)


if __name__ == "__main__":
    run_parts(sizes, presets, orders)
