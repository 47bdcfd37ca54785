"""A million shots in each format through `rydlgt analyze`, beside the least that reading the file could cost.

Run from the project's root: python -m benchmarks.hardware_shots
"""

import csv
import json
import tempfile
from pathlib import Path

import numpy as np

import rydlgt
from benchmarks.harness import command, header, row, timed
from rydlgt.emulator import ideal_outcomes
from rydlgt.hardware import from_braket
from tests.hardware import vendors

SHOTS = 10**6
LINKS = 10
EXPERIMENT = f"""
[model]
truncation = "T1"
links = {LINKS}
coupling = 0.5
mass = 0.5
[times]
values = [1, 2, 3, 4]
[hardware]
device = "Aquila"
drive = "square"
[noise]
p_false_pos = 0.05
p_false_neg = 0.1
"""


def formats(design, bits):
    """Yield each format's name and the contents of its files."""
    programs = [from_braket(program) for program in design.programs]
    yield "text, a bitstring per shot", ["\n".join(vendors.strings(part)) for part in bits]
    yield (
        "CSV, numbered rows of bits",
        ["".join(f"{index},{','.join(shot)}\n" for index, shot in enumerate(vendors.strings(part))) for part in bits],
    )
    yield "Pasqal result with raw shots", [json.dumps(vendors.pasqal_result(part)) for part in bits]
    yield "Braket results", [json.dumps(vendors.braket_result(*run)) for run in zip(bits, programs, strict=True)]
    yield "Bloqade job, one file", [json.dumps(vendors.bloqade_job(programs, list(map(vendors.quera_result, bits))))]


def parse(paths):
    for path in paths:
        text = path.read_text()
        json.loads(text) if text.startswith("{") else list(csv.reader(text.splitlines()))


def main():
    header("format", "MB", "whole command (s)", "`json` or `csv` alone (s)", "largest error in an occupation")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "run"
        design = rydlgt.run(vendors.save(Path(scratch) / "experiment.toml", EXPERIMENT), out=folder).design
        outcomes = ideal_outcomes(design.sequences)
        bits = [vendors.draw(found, SHOTS // len(outcomes)) for found in outcomes]
        for name, contents in formats(design, bits):
            paths = [vendors.save(Path(scratch) / f"shots{index}", text) for index, text in enumerate(contents)]
            seconds = command("analyze", folder, *paths)
            flux = (
                rydlgt.load(folder)
                .curves["value"]
                .sel(source="measured", observable=[f"flux[{j}]" for j in range(LINKS)])
            )
            error = np.abs(flux.values.T - np.mean(bits, axis=1)).max()
            megabytes = sum(map(len, contents)) / 1e6
            row(name, f"{megabytes:.0f}", f"{seconds:.1f}", f"{timed(parse, paths)[0]:.1f}", f"{error:.0e}")


if __name__ == "__main__":
    main()
