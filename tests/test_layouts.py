import json
from pathlib import Path

import numpy as np
import pulser
import pytest

import rydlgt
from rydlgt.designer import errors_in, load_design
from rydlgt.study.experiment.document import read_document
from rydlgt.study.experiment.experiment import parse_experiment
from tests.designer.pulser_check import FOUR_STATES, errors_from, quickly_from

LAYOUTS = Path(__file__).parents[1] / "layouts"
# Less than twice the stored errors, so that a poorer design fails.
BOUNDS = {
    "t1": {"fidelity": 0.003, "density": 0.0015, "distance": 0.08},
    "t3p": {"fidelity": 0.005, "density": 0.003, "distance": 0.12},
    "t3p-universal": {"fidelity": 0.05, "density": 0.045, "distance": 0.16},
    "string": {"intact_string": 0.008, "distance": 0.1},
}
HELD_OUT_BOUNDS = {"t1": 0.018, "t3p": 0.02, "t3p-universal": 0.045, "string": 0.08}


def stored(name):
    experiment = parse_experiment(read_document(LAYOUTS / f"{name}.toml"))
    return experiment, load_design(LAYOUTS / name, experiment.model)


@pytest.mark.parametrize("name", sorted(path.stem for path in LAYOUTS.glob("*.toml")))
def test_the_stored_sequences_earn_the_stored_scores(name):
    experiment, design = stored(name)
    assert (design.times, design.drive) == (tuple(experiment.times), experiment.hardware.drive)
    assert design.drive != "free" and design.fitted_to_answer == (design.drive == "periodic")
    assert design.scores["held_out"]["flux"] < HELD_OUT_BOUNDS[name]
    for sequence in design.sequences:
        pulser.backend.Backend.validate_sequence(sequence, mimic_qpu=True)
    ideal = rydlgt.emulate(design)["value"].sel(source="ideal")
    exact = rydlgt.evolve(design.model, design.times)["value"].sel(source="exact")
    errors, score = np.abs(ideal - exact).max("time"), errors_in(design.scores[design.expected])
    for measure, bound in BOUNDS[name].items():
        if measure in errors["observable"]:
            assert errors.sel(observable=measure).item() == pytest.approx(score[measure], abs=2e-4)
        assert bound / 2 < score[measure] < bound
        assert f"{measure} {score[measure]:.3f}" in (LAYOUTS / "README.md").read_text(encoding="utf-8")
    listed = json.loads((LAYOUTS / name / "design.json").read_text(encoding="utf-8"))["sequences"]
    assert {LAYOUTS / name / entry["file"] for entry in listed} == set((LAYOUTS / name / "sequences").iterdir())
    assert (LAYOUTS / name / "picture.png").is_file()


def test_the_universal_layout_serves_other_states_as_its_score_says():
    design = stored("t3p-universal")[1]
    found = np.max([errors_from(design, bits, quickly_from) for bits in FOUR_STATES[1:]], axis=0)
    assert found == pytest.approx([design.scores["other_states"][name] for name in ("flux", "distance")], abs=5e-3)
    assert np.all(found < [0.065, 0.17])
