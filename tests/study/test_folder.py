import json
import signal

import pytest

from rydlgt import InputError
from rydlgt.study.folder import ownership as folder
from rydlgt.study.folder.ownership import MANIFEST, check_folder, publishing


def publish(out, files, kind="run", **options):
    with publishing(out, kind, **options) as stage:
        for name, text in files.items():
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_text(text)


def content(out):
    files = [path for path in out.rglob("*") if path.is_file() and path.name != MANIFEST]
    return {path.relative_to(out).as_posix(): path.read_text() for path in files}


def test_a_rerun_replaces_our_files_and_keeps_the_users(tmp_path):
    publish(tmp_path, {"a": "1", "old/b": "1"})
    (tmp_path / "notes").write_text("mine")
    publish(tmp_path, {"a": "2"})
    assert content(tmp_path) == {"a": "2", "notes": "mine"}
    assert not (tmp_path / "old").exists()


def test_someone_elses_folder_is_refused(tmp_path):
    (tmp_path / "summary.json").write_text("{}")
    with pytest.raises(InputError, match=r"did not write, such as summary\.json"):
        check_folder(tmp_path, "run")
    with pytest.raises(InputError, match="must be a folder"):
        check_folder(tmp_path / "summary.json" / "below", "run")


def test_a_users_file_in_the_way_stops_everything(tmp_path):
    publish(tmp_path, {"a": "1"})
    (tmp_path / "b").write_text("mine")
    with pytest.raises(InputError, match="in the way"):
        publish(tmp_path, {"a": "2", "b": "2"})
    assert content(tmp_path) == {"a": "1", "b": "mine"}


def test_an_edited_file_is_replaced_only_if_it_is_the_input(tmp_path):
    publish(tmp_path, {"a": "1"})
    (tmp_path / "a").write_text("edited")
    with pytest.raises(InputError, match="was changed"):
        publish(tmp_path, {"a": "2"})
    publish(tmp_path, {"a": "2"}, consumed=tmp_path / "a")
    assert content(tmp_path) == {"a": "2"}


def test_an_adapted_script_stops_a_new_run_but_not_the_analysis(tmp_path):
    publish(tmp_path, {"submit.py": "ours"})
    (tmp_path / "submit.py").write_text("adapted")
    with pytest.raises(InputError, match="was changed"):
        publish(tmp_path, {"submit.py": "new"})
    publish(tmp_path, {"b": "1"}, "measured", keep=True)
    assert content(tmp_path) == {"submit.py": "adapted", "b": "1"}


def test_measured_shots_are_not_lost_to_a_rerun(tmp_path):
    publish(tmp_path, {"a": "1"})
    publish(tmp_path, {"b": "1"}, "measured", keep=True)
    with pytest.raises(InputError, match="measured shots"):
        publish(tmp_path, {"a": "2"})
    assert content(tmp_path) == {"a": "1", "b": "1"}


@pytest.mark.parametrize("earlier", [{}, {"a": "1"}])
def test_ctrl_c_while_writing_leaves_what_was_there(tmp_path, earlier):
    if earlier:
        publish(tmp_path / "out", earlier)
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(KeyboardInterrupt), publishing(tmp_path / "out", "run") as stage:
        (stage / "a").write_text("2")
        raise KeyboardInterrupt
    assert sorted(tmp_path.rglob("*")) == before
    assert content(tmp_path / "out") == earlier


def test_ctrl_c_while_moving_waits_for_the_whole_result(tmp_path, monkeypatch):
    publish(tmp_path, {"a": "1", "b": "1"})
    write = folder.write_json
    monkeypatch.setattr(folder, "write_json", lambda *args: (write(*args), signal.raise_signal(signal.SIGINT)))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        publish(tmp_path, {"a": "2", "b": "2"})
    signal.signal(signal.SIGINT, previous)
    assert content(tmp_path) == {"a": "2", "b": "2"}


def test_a_manifest_cannot_point_outside_its_folder(tmp_path):
    publish(tmp_path / "out", {"a": "1"})
    (tmp_path / "out" / MANIFEST).write_text(json.dumps({"format": 1, "kind": "run", "files": {"../x": []}}))
    with pytest.raises(InputError, match="damaged"):
        check_folder(tmp_path / "out", "run")
