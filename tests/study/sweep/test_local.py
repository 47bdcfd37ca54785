import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

import rydlgt
from rydlgt.study.sweep import local, worker
from rydlgt.study.sweep.points import Point
from tests.study.sweep.helpers import assert_same_numbers, stored_lines, wait_until

# It speaks the workers' protocol and starts at once. A task is "die", "die once in FOLDER" or a number.
STAND_IN = """
import json, os, pathlib, signal, sys
print("ready", flush=True)
for task in map(str.strip, sys.stdin):
    mark = pathlib.Path(task.removeprefix("die once in ")) / "died"
    if task == "die" or task.startswith("die once") and not mark.exists():
        if task != "die":
            mark.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    error = os.environ["OMP_NUM_THREADS"] + " thread(s)"
    print(json.dumps({"error": error, "traceback": "", "crashed": False}), flush=True)
"""
# No main guard. With no model counted as small, every point goes to a worker.
SCRIPT = """
import sys, warnings
import rydlgt, rydlgt.study.sweep.points
warnings.simplefilter("ignore")
rydlgt.study.sweep.points._SMALL_STATES = 0
rydlgt.sweep(sys.argv[1], out=sys.argv[2], settings={"sweep.model.coupling.num": 201}, workers=2)
"""


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    (tmp_path / "stand_in.py").write_text(STAND_IN, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(worker, "__name__", "stand_in")
    return tmp_path / "stand_in.py"


def outcomes(tasks, **options):
    found = {}
    points = [Point((index,), {}, task=task) for index, task in enumerate(tasks)]
    local.compute_locally(points, lambda point, record: found.update({point.index[0]: record.error}), **options)
    return [found[index] for index in range(len(tasks))]


def test_a_dead_worker_is_replaced_and_its_point_tried_once_more(stand_in, tmp_path):
    found = outcomes(["1", f"die once in {tmp_path}", "die", *"2345"], workers=2)
    assert "died twice" in found[2] and "SIGKILL" in found[2]
    assert found[:2] + found[3:] == ["1 thread(s)"] * 6


@pytest.mark.parametrize(("points", "threads"), [(1, 4), (2, 2), (3, 1), (9, 1)])
def test_the_cores_are_shared_out(stand_in, monkeypatch, points, threads):
    started, start = [], local.Worker
    monkeypatch.setattr(local, "usable_cores", lambda: 4)
    monkeypatch.setattr(local, "Worker", lambda threads: started.append(threads) or start(threads))
    assert outcomes(["1"] * points) == [f"{threads} thread(s)"] * points
    assert sum(started) <= 4


def test_a_worker_that_cannot_start_is_an_error(stand_in):
    stand_in.write_text("raise SystemExit(3)", encoding="utf-8")
    with pytest.raises(rydlgt.InputError, match=r"does not start.*status 3"):
        outcomes(["1", "2"], workers=2)


def test_an_error_in_storing_ends_the_sweep_and_its_workers(stand_in):
    def full(point, record):
        raise OSError(28, "No space left on device")

    before = psutil.Process().children()
    with pytest.raises(OSError, match="No space"):
        local.compute_locally([Point((index,), {}, task="1") for index in range(9)], full, workers=2)
    assert psutil.Process().children() == before


def test_a_cheap_sweep_starts_no_worker(small, monkeypatch):
    monkeypatch.setattr(local, "_TRIAL_SECONDS", 600)
    monkeypatch.setattr(local, "Worker", lambda threads: pytest.fail("a worker was started"))
    assert rydlgt.sweep(small).attrs["points_failed"] == 0


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.slow
def test_a_killed_sweep_frees_its_folder_and_workers_and_resumes(small, out, tmp_path, no_figures):
    (tmp_path / "script.py").write_text(SCRIPT, encoding="utf-8")
    with subprocess.Popen([sys.executable, tmp_path / "script.py", small, out]) as parent:
        try:
            wait_until(lambda: stored_lines(out) >= 5 or parent.poll() is not None)
            workers = psutil.Process(parent.pid).children()
        finally:
            parent.kill()
    assert len(workers) == 2
    wait_until(lambda: all(map(is_gone, workers)), seconds=30)
    finished = stored_lines(out)
    assert 5 <= finished < 201

    settings = {"sweep.model.coupling.num": 201}
    resumed = rydlgt.sweep(small, out=out, settings=settings, workers=1)
    assert resumed.attrs["points_reused"] == finished
    assert_same_numbers(resumed, rydlgt.sweep(small, settings=settings, workers=1))
