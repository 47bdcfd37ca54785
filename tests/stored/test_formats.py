"""Folders as released versions wrote them, without their reports. They are never regenerated."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import rydlgt
from rydlgt.study.sweep.points import PHYSICS_VERSION
from rydlgt.study.sweep.store import open_store

HERE = Path(__file__).parent


def folders(*kinds):
    return pytest.mark.parametrize(
        "folder",
        [path for kind in kinds for path in HERE.glob(f"*/{kind}")],
        ids=lambda path: f"{path.parent.name}-{path.name}",
    )


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@folders("measured", "qudits", "atoms", "string", "hexagonal", "analyzed")
def test_curves_and_findings_open_whole(folder):
    result, stored = rydlgt.load(folder), json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    for row in rows(folder / "curves.csv"):
        found = result.curves.sel(source=row["source"], observable=row["observable"], time=float(row["time"]))
        assert (found["value"], found["stderr"]) == (float(row["value"]), float(row["stderr"]))
    assert stored.keys() <= result.summary.keys()
    for key in stored.keys() & {"dimension", "errors", "long_time_average", "error_budget", "measured", "resources"}:
        assert result.summary[key] == stored[key]


@folders("measured", "aquila")
def test_a_design_opens_and_earns_its_scores(folder):
    design = rydlgt.load(folder).design
    errors = rydlgt.compare(rydlgt.emulate(design), rydlgt.evolve(design.model, design.times)).errors
    assert errors["ideal"]["fidelity"] == pytest.approx(design.scores["fitted"]["fidelity"], abs=2e-4)
    assert len(design.programs) == len(list(folder.glob("programs/*")))


@folders("sweep")
def test_a_sweep_opens_and_goes_on(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "sweep")
    with open_store(copy) as store:
        assert len(store.records) == 2
    swept = rydlgt.sweep(copy, out=copy)
    physics = json.loads((folder / "points.jsonl").read_text(encoding="utf-8").splitlines()[0])["physics"]
    assert swept.attrs["points_reused"] == (2 if physics == PHYSICS_VERSION else 0)
    data = swept["value"].sel(source="exact")
    for row in rows(folder / "sweep.csv"):
        place = {name: float(row[name]) for name in ("model.coupling", "time")}
        assert data.sel(place | {"observable": row["observable"]}) == pytest.approx(float(row["value"]), abs=1e-9)
