import json
import shutil

import numpy as np
import pulser
import pytest

from rydlgt import Chain, InputError, Meson, design
from rydlgt.designer import load_design, save_design
from rydlgt.rydberg.running import tabulate_protocol

MODEL = Chain("T1", links=4, coupling=0.5, mass=0.5, boundary="open", initial=Meson(1))


@pytest.fixture(scope="module", params=["DigitalAnalogDevice", "Aquila"])
def saved(request, tmp_path_factory):
    made, folder = design(MODEL, [0, 0.33, 2, 10.5], device=request.param, drive="square"), tmp_path_factory.mktemp("d")
    save_design(made, folder)
    return made, folder


def test_a_loaded_design_is_the_saved_one(saved):
    made, folder = saved
    loaded = load_design(folder, MODEL)
    for name in ("device", "drive", "times", "realised_times", "atoms", "programs", "scores", "ranking", "notes"):
        assert getattr(loaded, name) == getattr(made, name)
    assert loaded.curves.identical(made.curves) and loaded.link_errors == made.link_errors
    for before, after in zip(tabulate_protocol(made.protocol), tabulate_protocol(loaded.protocol), strict=True):
        assert np.allclose(before.weights, after.weights, atol=1e-9)


def test_the_files_are_listed_in_the_order_of_their_times(saved):
    made, folder = saved
    document = json.loads((folder / "design.json").read_text())
    files = [entry["file"] for entry in document["sequences"]]
    assert files == sorted(files) and [entry["time"] for entry in document["sequences"]] == [0.33, 2, 10.5]
    assert {file.split("/")[0] for file in files} == {"programs" if made.device == "Aquila" else "sequences"}
    for path in (folder / "sequences").iterdir():
        register = pulser.Sequence.from_abstract_repr(path.read_text()).register
        assert list(register.qubit_ids) == [atom["id"] for atom in document["atoms"]]


@pytest.mark.parametrize(
    ("pattern", "text", "message"),
    [
        ("design.json", '{"format": 1}', "design.json is damaged"),
        ("design.json", '{"format": 99}', "Upgrade rydlgt"),
        ("sequences/02*", "{}", r"02-t2\.json does not hold a valid Pulser sequence"),
        ("sequences/02*", '{"version": ', "not valid JSON"),
    ],
)
def test_a_damaged_file_is_named(saved, tmp_path, pattern, text, message):
    folder = shutil.copytree(saved[1], tmp_path / "copy")
    next(folder.glob(pattern)).write_text(text)
    with pytest.raises(InputError, match=message):
        load_design(folder, MODEL)


def test_the_design_of_another_chain_is_refused(saved):
    with pytest.raises(InputError, match="does not belong to this model"):
        load_design(saved[1], Chain("T1", links=5, coupling=0.5, mass=0.5))
