from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rydlgt
from rydlgt.study.experiment.document import Document, parse_settings, read_document
from rydlgt.study.sweep.grid import read_grid, with_flat_sweep


def axes(table):
    return read_grid(with_flat_sweep(Document({"sweep": table}, Path("e.toml")))).axes


@pytest.mark.parametrize(
    ("key", "entry", "values"),
    [
        ("model.mass", {"start": -0.2, "stop": 0.4, "num": 7}, [-0.2, -0.1, 0.0, 0.1, 0.2, 0.3, 0.4]),
        ("model.mass", {"start": 1, "stop": 0, "step": -0.4}, [1.0, 0.6, 0.2]),
        ("model.mass", {"start": 2, "stop": 5, "num": 1}, [2.0]),
        ("model.mass", {"start": 0.01, "stop": 10, "num": 4, "log": True}, [0.01, 0.1, 1.0, 10.0]),
        ("model.mass", [3, {"start": 0, "stop": 1, "num": 3}, 0.5], [0.0, 0.5, 1.0, 3.0]),
        ("model.mass", [2, 0.3, 0.1 + 0.2], [2.0, 0.3]),
        ("model.mass", np.array([1.0, 2.0]), [1.0, 2.0]),
        ("model.links", {"start": 4, "stop": 8, "num": 3}, [4, 6, 8]),
        ("model.links", range(4, 8, 2), [4, 6]),
        ("model.colors", {"start": 2, "stop": 4, "num": 9, "log": True}, [2, 3, 4]),
        ("model.truncation", "T1", ["T1"]),
        ("initial.pinned", [True, False], [True, False]),
        ("initial.links", [["N", "1"], ["1", "N"]], [["N", "1"], ["1", "N"]]),
    ],
)
def test_axes(key, entry, values):
    assert repr(axes({key: entry})[key]) == repr(values)


@given(st.integers(-300, 300), st.integers(1, 300), st.integers(2, 40), st.integers(1, 20))
def test_a_wider_range_holds_the_very_same_floats(start, step, count, more):
    def values(first, last):
        entry = {"start": (start + first * step) / 100, "stop": (start + last * step) / 100, "num": last - first + 1}
        return axes({"model.mass": entry})["model.mass"]

    assert values(0, count) == values(-more, count + more)[more:-more]


@pytest.mark.parametrize(
    "text",
    [
        '[sweep]\n"model.mass" = { start = 1, stop = 2, num = 2 }',
        "[sweep]\nmodel.mass = [1, 2]",
        "[Sweep.Model]\nMass = { Start = 1, Stop = 2, Num = 2 }",
        "[sweep.model.mass]\nstart = 1\nstop = 2\nstep = 1",
    ],
)
def test_spellings_of_a_key(text, tmp_path):
    (tmp_path / "e.toml").write_text(text, encoding="utf-8")
    assert read_grid(with_flat_sweep(read_document(tmp_path / "e.toml"))).axes == {"model.mass": [1.0, 2.0]}


def test_settings_change_one_part_of_a_range_or_the_keys(small):
    data = rydlgt.sweep(small, settings=parse_settings(["sweep.model.coupling.num=2"]))
    assert data["model.coupling"].values.tolist() == [0.5, 1.0]
    changes = ["sweep.model.coupling=none", "model.coupling=1", 'sweep."model.links"=[4,6]']
    assert rydlgt.sweep(small, settings=parse_settings(changes))["dimension"].values.tolist() == [7, 18]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"model.copling": [1]}, r"model.copling is not a key of \[model\]. Did you mean coupling"),
        ({"modle.mass": [1]}, 'modle.mass is neither. Write "model.mass"'),
        ({"coupling": [1]}, 'Write "model.coupling"'),
        ({"coupling": {"start": 1, "stop": 2, "num": 2}}, 'Write "model.coupling"'),
        ({"stages": "exact"}, "Did you mean stage"),
        ({}, "the grid is empty"),
        ({"stage": "exact"}, "the grid is empty"),
        ({"model.mass": []}, "the grid is empty"),
        ({"model.mass": {"start": 0, "stop": 1, "num": 0}}, "the grid is empty"),
        ({"model.mass": {"start": 0, "stop": 1, "step": -1}}, "the grid is empty"),
        ({"model.mass": {"start": 0, "stop": 1, "num": 2.5}}, "num must be a whole number"),
        ({"model.mass": {"start": 0, "stop": 1, "num": 10**12}}, "at most 100,000 points"),
        ({"model.mass": {"start": 0, "stop": 1, "step": 1e-300}}, "at most 100,000 points"),
        ({"model.mass": range(400), "model.coupling": range(400)}, "at most 100,000 points, got 160,000"),
        ({"model.mass": {"start": 0, "stop": 1}}, "needs start, stop and either num or step"),
        ({"model.mass": {"start": 0, "stop": 1, "nums": 2}}, "Did you mean num"),
        ({"model.mass": {"start": 0, "stop": "1", "num": 2}}, "stop must be a finite number"),
        ({"model.mass": {"start": 0, "stop": 1, "num": 2, "log": True}}, "above 0"),
        ({"model.mass": [float("nan")]}, "must be finite numbers"),
        ({"model.links": {"start": 4, "stop": 7, "num": 3}}, "whole numbers.*5.5"),
        ({"model.mass": [1], "model": {"mass": [2]}}, "twice"),
        ({"model.coupling": [1], "model.thooft_coupling": [1]}, "exclude each other"),
        ({"stage": "design", "model.mass": [1]}, "sweep.stage must be a known name"),
        ({"stage": "exact", "run.shots": [1]}, "changes nothing"),
    ],
)
def test_bad_grids(table, message):
    with pytest.raises(rydlgt.InputError, match=message):
        axes(table)
