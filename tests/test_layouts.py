import json
from pathlib import Path

import numpy as np
import pulser
import pytest

import rydlgt
from rydlgt.designer import load_design
from rydlgt.study.experiment.document import read_document
from rydlgt.study.experiment.experiment import parse_experiment

LAYOUTS = Path(__file__).parents[1] / "layouts"
BOUNDS = {
    "t1": {"fidelity": 0.04, "density": 0.015},
    "t3p": {"fidelity": 0.025, "density": 0.012},
    "string": {"intact_string": 0.03},
}


@pytest.mark.parametrize("name", sorted(path.stem for path in LAYOUTS.glob("*.toml")))
def test_the_stored_sequences_earn_the_stored_scores(name):
    experiment = parse_experiment(read_document(LAYOUTS / f"{name}.toml"))
    design = load_design(LAYOUTS / name, experiment.model)
    assert (design.times, design.drive) == (tuple(experiment.times), experiment.hardware.drive)
    for sequence in design.sequences:
        pulser.backend.Backend.validate_sequence(sequence, mimic_qpu=True)
    ideal = rydlgt.emulate(design)["value"].sel(source="ideal")
    exact = rydlgt.evolve(design.model, design.times)["value"].sel(source="exact")
    errors = np.abs(ideal - exact).max("time")
    for measure, bound in BOUNDS[name].items():
        observable, per = ("excited_links", design.model.links) if measure == "density" else (measure, 1)
        stored = design.scores["fitted"][measure]
        assert errors.sel(observable=observable).item() / per == pytest.approx(stored, abs=5e-4)
        assert stored < bound
        assert f"{measure} {stored:.3f}" in (LAYOUTS / "README.md").read_text(encoding="utf-8")
    listed = json.loads((LAYOUTS / name / "design.json").read_text(encoding="utf-8"))["sequences"]
    assert {LAYOUTS / name / entry["file"] for entry in listed} == set((LAYOUTS / name / "sequences").iterdir())
    assert (LAYOUTS / name / "picture.png").is_file()
