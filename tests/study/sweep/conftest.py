import pytest

SMALL = """
[model]
truncation = "T1"
links = 6
mass = 0.5

[times]
stop = 2
step = 0.5

[exact]
long_time_average = true

[sweep]
stage = "exact"
"model.coupling" = { start = 0.5, stop = 1.0, num = 6 }
"""


@pytest.fixture
def small(tmp_path):
    """An experiment file with six points of a few milliseconds."""
    path = tmp_path / "small.toml"
    path.write_text(SMALL, encoding="utf-8")
    return path


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def no_figures(monkeypatch):
    """Spare the tests of storage the second that drawing a report takes."""
    monkeypatch.setattr("rydlgt.study.sweep.output.sweep_page", lambda *arguments: None)
    monkeypatch.setattr("rydlgt.study.sweep.output.write_page", lambda *arguments: None)
