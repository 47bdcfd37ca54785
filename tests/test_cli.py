import os
import subprocess
import sys
from importlib.util import find_spec

import pytest

import rydlgt
from rydlgt.cli import main
from rydlgt.common import startup
from rydlgt.presets import preset_names, preset_path

SMALL = ["model.links=6", "times.stop=3", "times.step=0.5", "run.trajectories=40", "run.error_budget=false"]
QUDITS = ["hardware=none", "noise=none"]
STRING = [*QUDITS, "model.truncation=T2", "initial.state=string"]
HEX = [*QUDITS, "model.truncation=TT2", "model.plaquettes=3", "model.boundary=open"]


def flags(settings):
    return [word for setting in settings for word in ("--set", setting)]


def call(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code, *capsys.readouterr()


@pytest.mark.parametrize(
    ("command", "settings", "words"),
    [
        ("run", ["model.colours=3"], ["model.colours", "Did you mean colors?"]),
        ("run", ["model.shots=3"], ["belongs in [run]"]),
        ("run", ["model.truncation=T7"], ["model.truncation", "'T7'", "T5"]),
        ("run", ["hardware.device=AnalogDevise"], ["AnalogDevise", "Did you mean AnalogDevice?"]),
        ("run", ["model.colors=1"], ["colors", "2", "got 1"]),
        ("run", ["run.shots=-5"], ["run.shots", "at least 1", "-5"]),
        ("run", ["noise.p_false_pos=1.5"], ["noise.p_false_pos", "at most 1", "1.5"]),
        ("run", ["noise.runs=5"], ["run.trajectories"]),
        ("run", ["model.mass=nan"], ["model.mass", "finite"]),
        ("run", ["times.step=0"], ["times.step", "above 0"]),
        ("run", ["initial.state=string", "initial.length=3"], ["T2"]),
        ("run", ["initial.length=3"], ["initial.length", "vacuum"]),
        ("run", ["model.links=400"], ["400 atoms", "fits"]),
        ("run", ["model.links=60", "exact.method=sector"], ["GB"]),
        ("design", ["model.links=200"], ["AnalogDevice", "largest"]),
        ("run", ["times.stop=200"], ["AnalogDevice", "200"]),
        ("run", ["model.truncation=T5"], ["qudit"]),
        ("run", ["qudits.decay=0.1"], ["[hardware]", "[qudits]"]),
        ("run", ["hardware=none", "model.truncation=T2"], ["[noise]", "[qudits]"]),
        ("run", [*QUDITS, "qudits.decay=-1"], ["qudits.decay", "-1"]),
        ("run", [*QUDITS, "qudits.encoding=onehot"], ["Did you mean one-hot?"]),
        ("design", [*QUDITS, "model.truncation=T4"], ["qudit route"]),
        ("exact", [*QUDITS, "model.truncation=T2", "model.links=7"], ["even", "7"]),
        ("exact", [*STRING, "initial.length=4"], ["odd", "4"]),
        ("exact", [*STRING, "initial.length=3", "initial.pinned=true", "model.truncation=T3"], ["pinned", "T2"]),
        (
            "exact",
            ["model.links=4", "initial.state=pattern", "initial.links=[Nb,1,1,1]", *STRING[:3]],
            ["Gauss", "site"],
        ),
        ("exact", ["exact.untruncated=true"], ["open"]),
        ("exact", ["model.links=34", "initial.state=meson", "exact.long_time_average=true"], ["long", "memory"]),
        ("exact", [*HEX, "initial.state=string", "initial.pinned=true"], ["even", "3"]),
        ("exact", [*HEX, "model.coupling=0"], ["coupling", "0"]),
    ],
)
def test_bad_input_gives_status_2_and_writes_nothing(capsys, tmp_path, command, settings, words):
    status, out, err = call(capsys, command, "scars", "--out", tmp_path / "out", *flags(settings))
    assert (status, out) == (2, "")
    assert [word for word in words if word not in err] == [], err
    assert list(tmp_path.iterdir()) == []


def test_presets_are_listed_and_printed(capsys):
    assert [line.split()[0] for line in call(capsys, "presets")[1].splitlines()] == preset_names()
    assert call(capsys, "presets", "scars")[1] == preset_path("scars").read_text(encoding="utf-8")
    assert "Did you mean scars?" in call(capsys, "presets", "scras")[2]


def test_the_folder_is_named_after_the_experiment_and_can_be_run_again(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        status, out, _ = call(capsys, "exact", "scars")
        assert status == 0
        assert "0.65 at t = 2.17" in out
    assert (tmp_path / "scars" / "report.html").exists()


def test_help_imports_nothing_heavy():
    code = "import sys, rydlgt.cli; print({'numpy', 'pulser', 'numba', 'pydantic'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.slow
@pytest.mark.parametrize(("emulator", "loaded"), [("rydlgt", []), ("emu-sv", ["torch"])])
def test_the_command_loads_an_optional_package_only_to_use_it(tmp_path, emulator, loaded):
    if not all(find_spec(package) for package in ("emu_sv", "dask")):
        pytest.skip("needs the extras mps and cluster")
    report = "atexit.register(lambda: print(sorted({'torch', 'dask'} & set(sys.modules))))"
    code = f"import atexit, sys; from rydlgt.cli import main; {report}; main()"
    settings = ["model.links=4", "times.values=[1]", "noise=none", f"hardware.emulator={emulator}"]
    command = [sys.executable, "-c", code, "run", "scars", "--out", tmp_path / "out", *flags(settings)]
    assert subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()[-1] == str(loaded)
    assert (tmp_path / "out" / "figures" / "curves.pdf").stat().st_size


@pytest.mark.slow
def test_curves_do_not_depend_on_the_number_of_threads(tmp_path):
    for threads in "12":
        names = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
        command = [sys.executable, "-m", "rydlgt", "run", "scars", "--out", tmp_path / threads, *flags(SMALL)]
        subprocess.run(command, env=os.environ | dict.fromkeys(names, threads), check=True, capture_output=True)
    assert (tmp_path / "1" / "curves.csv").read_bytes() == (tmp_path / "2" / "curves.csv").read_bytes()


def test_an_error_names_a_flag_on_the_command_line_and_an_argument_in_python(tmp_path, capsys):
    (tmp_path / "mine.txt").touch()
    with pytest.raises(SystemExit):
        main(["exact", "scars", "--out", str(tmp_path)])
    assert "Choose another folder with --out." in capsys.readouterr().err
    with pytest.raises(rydlgt.InputError, match="Choose another folder with out"):
        rydlgt.run("scars", out=tmp_path)


def test_a_package_that_a_loaded_library_may_have_seen_is_not_hidden(monkeypatch):
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    monkeypatch.setattr(startup._Finder, "hidden", frozenset())
    monkeypatch.setitem(startup._SOUGHT_BY, "this", "pytest")
    monkeypatch.setitem(startup._SOUGHT_BY, "antigravity", "a library that is not loaded")
    startup.do_without({"this", "antigravity"})
    assert find_spec("this") and not find_spec("antigravity")
