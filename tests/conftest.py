from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public():
    """The folder of real Aquila jobs and device files, which belong to others and are not shipped."""
    folder = Path(__file__).parents[2] / "shared" / "public"
    if not folder.is_dir():
        pytest.skip("the folder ../shared/public, with third-party data, is absent")
    return folder


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """The main job on six atoms: its result and its folder."""
    import rydlgt

    folder = tmp_path_factory.mktemp("small") / "run"
    settings = {"model.links": 6, "times.stop": 3, "run.trajectories": 32, "exact.long_time_average": True}
    return rydlgt.run("scars", out=folder, settings=settings), folder


@pytest.fixture
def unsaved_figures(monkeypatch):
    """Figures are built and not rendered, which takes most of the time of writing a report."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
