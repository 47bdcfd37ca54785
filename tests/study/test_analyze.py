import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import rydlgt
from rydlgt.common.errors import InputError, RydlgtWarning
from rydlgt.emulator import ideal_outcomes
from rydlgt.hardware import LocalDetuning, from_braket
from rydlgt.study.jobs import analyze as module
from rydlgt.study.jobs.analyze import analyze
from tests.hardware import vendors
from tests.hardware.vendors import save

pytestmark = pytest.mark.usefixtures("unsaved_figures")

TIMES = (0.2, 0.4, 1.0)
SHOTS = 600
EXPERIMENT = """
[model]
truncation = "T1"
links = 4
boundary = "open"
coupling = 0.5
mass = 0.5
[initial]
state = "meson"
[times]
values = [0, 0.2, 0.4, 1]
[hardware]
device = "{device}"
drive = "square"
copies = {copies}
[noise]
p_false_pos = 0.04
p_false_neg = 0.1
"""


class Run:
    """A designed folder, and misread shots of its whole register from the emulator."""

    def __init__(self, folder, device, copies):
        experiment = save(folder / "experiment.toml", EXPERIMENT.format(device=device, copies=copies))
        self.folder = folder / "designed"
        self.design = rydlgt.run(experiment, out=self.folder, stage="design").design
        self.ids = [atom.id for atom in self.design.atoms]
        self.programs = [from_braket(program) for program in self.design.programs]
        random, self.bits = np.random.default_rng(0), []
        for outcomes in ideal_outcomes(self.design.copy_sequences()[1:]):
            true = vendors.draw(outcomes, SHOTS * copies, random).reshape(SHOTS, -1)
            self.bits.append(true ^ (random.random(true.shape) < np.where(true, 0.1, 0.04)))

    def files(self, folder, contents, ending="json"):
        return [save(folder / f"shots-{index}.{ending}", content) for index, content in enumerate(contents)]

    def tables(self, folder, change=lambda bits: bits):
        return self.files(folder, ["\n".join(vendors.strings(change(bits))) for bits in self.bits], "csv")

    def job(self, folder, programs=None, results=None, envelope="futures"):
        results = results or [vendors.quera_result(bits) for bits in self.bits]
        return [save(folder / "job.json", vendors.bloqade_job(programs or self.programs, results, envelope))]

    def check(self, result, times=TIMES):
        flux = result.curves["value"].sel(source="measured", observable=[f"flux[{link}]" for link in range(4)])
        expected = [
            bits.reshape(-1, 4).mean(axis=0) for time, bits in zip(TIMES, self.bits, strict=True) if time in times
        ]
        assert flux.dropna("time")["time"].values.tolist() == list(times)
        assert pytest.approx(np.array(expected), abs=1e-12) == flux.dropna("time").values.T


@pytest.fixture(scope="module")
def pasqal(tmp_path_factory):
    return Run(tmp_path_factory.mktemp("pasqal"), "WeightedAnalogDevice", 2)


@pytest.fixture(scope="module")
def aquila(tmp_path_factory):
    return Run(tmp_path_factory.mktemp("aquila"), "Aquila", 1)


@pytest.fixture
def unwritten(monkeypatch):
    """Drawing the report takes most of the time, and one test looks at it."""
    monkeypatch.setattr(module, "write_result", lambda *arguments, **options: None)


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_shots_join_the_folder_and_a_second_call_replaces_them(pasqal, tmp_path):
    folder = shutil.copytree(pasqal.folder, tmp_path / "folder")
    result = analyze(folder, pasqal.tables(tmp_path))
    pasqal.check(rydlgt.load(folder))
    curves = result.curves.sel(time=list(TIMES))
    assert curves["source"].values.tolist() == [
        *("exact", "ideal", "noisy", "postselected", "mitigated"),
        *("measured", "corrected", "measured_postselected", "measured_mitigated"),
    ]
    for source, low, high in (("corrected", 0, 4), ("measured", 8, np.inf)):
        deviation = abs(curves["value"].sel(source=source) - curves["value"].sel(source="ideal"))
        assert low < (deviation / curves["stderr"].sel(source=source)).max() < high
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["measured"]["shots"]["kept"] == 6 * SHOTS
    assert summary["measured"]["goodness_of_fit"]["noisy"]["p_value"] > 0.01
    assert summary["errors"]["corrected"]["fidelity"] < summary["errors"]["measured"]["fidelity"]
    assert "Goodness of fit" in (folder / "report.html").read_text()
    first = snapshot(folder)
    analyze(folder, pasqal.tables(tmp_path))
    assert all(snapshot(folder)[folder / name] == first[folder / name] for name in ("curves.csv", "summary.json"))


@pytest.mark.usefixtures("unwritten")
@pytest.mark.parametrize("kind", ["results", "reordered results", "cloud", "batch", "named columns", "time column"])
def test_pasqals_formats_and_tables_round_trip(pasqal, tmp_path, kind):
    runs = list(zip(TIMES, pasqal.bits, pasqal.design.sequences, strict=True))
    contents = {
        "results": lambda: [vendors.pulser_results(bits, pasqal.ids, one.get_duration()) for _, bits, one in runs],
        "reordered results": lambda: [
            vendors.pulser_results(bits[:, ::-1], pasqal.ids[::-1], one.get_duration(include_fall_time=True))
            for _, bits, one in runs[::-1]
        ],
        "cloud": lambda: [vendors.pasqal_result(bits) for bits in pasqal.bits],
        "batch": lambda: [
            {
                "jobs": [
                    {"sequence": one.to_abstract_repr(skip_validation=True), "result": vendors.pasqal_result(bits)}
                    for _, bits, one in runs[::-1]
                ]
            }
        ],
        "named columns": lambda: [
            "\n".join(";".join(row[::-1]) for row in [pasqal.ids, *vendors.strings(bits)]) for bits in pasqal.bits
        ],
        "time column": lambda: [
            "time,bitstring\n" + "".join(f"{t},{shot}\n" for t, bits, _ in runs[::-1] for shot in vendors.strings(bits))
        ],
    }[kind]()
    pasqal.check(analyze(pasqal.folder, pasqal.files(tmp_path, contents)))


@pytest.mark.usefixtures("unwritten")
@pytest.mark.parametrize("kind", ["braket", "braket without programs", *vendors.ENVELOPES])
def test_aquilas_formats_round_trip(aquila, tmp_path, kind):
    if kind in vendors.ENVELOPES:
        results = [vendors.quera_result(bits, failed=1) for bits in aquila.bits]
        files = aquila.job(tmp_path, aquila.programs[::-1], results[::-1], kind)
    else:
        programs = aquila.programs if kind == "braket" else [None] * 3
        results = [vendors.braket_result(*run, failed=1) for run in zip(aquila.bits, programs, strict=True)]
        files = aquila.files(tmp_path, results)
    result = analyze(aquila.folder, files)
    aquila.check(result)
    assert "3 because the machine marked the shot as failed" in repr(result)


@pytest.mark.usefixtures("unwritten")
def test_a_job_may_repeat_and_renumber_the_register_and_only_unloaded_copies_are_dropped(aquila, tmp_path):
    order, programs, results = [5, 0, 2, 7, 1, 3, 4, 6], [], []
    for program, bits in zip(aquila.programs, aquila.bits, strict=True):
        sites = np.concatenate([program.sites_um, np.add(program.sites_um, [3, 50])])
        local = tuple(LocalDetuning(term.waveform, term.weights * 2) for term in program.local)
        programs.append(replace(program, sites_um=sites, local=local, filling=[1] * 8).restricted(order))
        loaded = np.ones((SHOTS, 8), dtype=int)
        loaded[::2, 1] = loaded[1::2, 6] = 0
        results.append(vendors.quera_result(np.hstack([bits, bits])[:, order], loaded=loaded[:, order]))
    result = analyze(aquila.folder, aquila.job(tmp_path, programs, results))
    aquila.check(result)
    assert result.summary["measured"]["shots"]["not_loaded"] == 3 * SHOTS


@pytest.mark.usefixtures("unwritten")
def test_partial_and_repeated_runs_are_placed_by_their_times(aquila, tmp_path):
    halves = ["\n".join(vendors.strings(bits)) for bits in (aquila.bits[2][:100], aquila.bits[0], aquila.bits[2][100:])]
    with pytest.warns(RydlgtWarning, match="no usable shots for t = 0.4"):
        aquila.check(analyze(aquila.folder, aquila.files(tmp_path, halves), times=[1, 0.2, 1]), (0.2, 1))


@pytest.mark.usefixtures("unwritten")
def test_tables_that_are_the_wrong_way_round_are_noticed(aquila, tmp_path):
    assert "reverse order" in repr(analyze(aquila.folder, aquila.tables(tmp_path, lambda bits: bits[:, ::-1])))
    swapped = aquila.tables(tmp_path, lambda bits: 1 - bits)
    assert "give --bits ground" in repr(analyze(aquila.folder, swapped))
    aquila.check(analyze(aquila.folder, swapped, bits="ground"))


@pytest.mark.slow
@pytest.mark.usefixtures("unwritten")
def test_the_noise_fit_is_scored_on_a_time_that_it_did_not_see(aquila, tmp_path):
    def lose_more(bits):
        return bits & (np.random.default_rng(0).random(bits.shape) > 0.3)

    result = analyze(aquila.folder, aquila.tables(tmp_path, lose_more), fit_noise=True)
    fit = result.summary["measured"]["noise_fit"]
    assert fit["held_out_times"] == [0.4]
    assert fit["held_out"]["fitted"]["rms"] < 0.5 * fit["held_out"]["noisy"]["rms"]


def other_drive(run):
    return [replace(program, detuning=program.amplitude) for program in run.programs]


def other_register(run):
    return [replace(program, sites_um=1.1 * np.array(program.sites_um)) for program in run.programs]


BAD = {
    r"shots-0.csv, line 1: .*4 atoms, got 3": lambda run, at: run.tables(at, lambda bits: bits[:, 1:]),
    r"shots-0.json: .*4 atoms, got 3": lambda run, at: run.files(at, [{"counter": {"010": 1}}] * 3),
    r"shots-1.csv: .*3 times above zero .*got 2": lambda run, at: run.tables(at)[:2],
    r"job.json: .*none for t = 1": lambda run, at: run.job(
        at, run.programs[:2], [vendors.quera_result(run.bits[0])] * 2
    ),
    r"job.json, task 0: .*waveforms.*another design": lambda run, at: run.job(at, other_drive(run)),
    r"job.json, task 0: .*register.*another design": lambda run, at: run.job(at, other_register(run)),
    r"total_duration of 7 ns": lambda run, at: run.files(at, [vendors.pulser_results(run.bits[0], run.ids, 7)]),
    r"atom_order": lambda run, at: run.files(at, [vendors.pulser_results(run.bits[0], list("abcd"), 7)]),
    r"shots-0.json, line 1, column": lambda run, at: run.files(
        at, [json.dumps(vendors.pasqal_result(run.bits[0]))[:99]]
    ),
    r"job.json holds no results \(status: Enqueued": lambda run, at: run.job(
        at, None, [vendors.quera_result(None)] * 3
    ),
    r"job.json, task 0 holds the same shots": lambda run, at: run.job(at) * 2,
    r"no shot can be used": lambda run, at: run.files(
        at,
        [vendors.braket_result(run.bits[0], loaded=0)][:1]
        + [vendors.braket_result(run.bits[0][:0], failed=count) for count in (1, 2)],
    ),
    r"absent.csv cannot be read": lambda run, at: [at / "absent.csv"],
}


@pytest.mark.parametrize("message", BAD)
def test_bad_shots_are_refused_and_the_folder_stays_as_it_was(aquila, tmp_path, message):
    before = snapshot(aquila.folder)
    with pytest.raises(InputError, match=message):
        analyze(aquila.folder, BAD[message](aquila, tmp_path))
    assert snapshot(aquila.folder) == before


def test_a_job_from_aquila_does_not_belong_to_a_pulser_design(pasqal, aquila, tmp_path):
    with pytest.raises(InputError, match="ran on Aquila, and this design is for WeightedAnalogDevice"):
        analyze(pasqal.folder, aquila.job(tmp_path))
