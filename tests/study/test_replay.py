import csv
import json
from dataclasses import replace

import numpy as np
import pulser
import pytest

from rydlgt.common.errors import InputError
from rydlgt.emulator import ideal_outcomes
from rydlgt.hardware import LocalDetuning, Waveform
from rydlgt.study.jobs.replay import replay
from tests.hardware import vendors
from tests.hardware.test_program import slow_occupations
from tests.hardware.vendors import save, trapezoid

CORNER = np.array([[0, 0], [7, 0], [0, 9.0]])


def shots_of(program, shots, seed=0):
    return vendors.draw(ideal_outcomes([program.to_sequence()])[0], shots, seed)


def occupations(result, source, run):
    return result.curves["value"].sel(source=source).isel(run=run).dropna("observable").values


def test_a_job_of_changing_registers_is_compared_cluster_by_cluster(tmp_path):
    corner, pair = trapezoid(CORNER, detuning=4), trapezoid([[0, 60], [8, 60]], detuning=4)
    whole = trapezoid([*CORNER, *pair.sites_um, *(CORNER + np.array([50, 0]))], detuning=4)
    bits = np.hstack([shots_of(corner, 800), shots_of(pair, 800), shots_of(corner, 800, 1)])
    shift = LocalDetuning(Waveform([0, 0.1], [30, 30]), [0, 0, 1])
    gapped = trapezoid(CORNER, 0, amplitude=40, local=(shift,), filling=[1, 0, 1])
    large = trapezoid(6 * np.array([divmod(site, 7) for site in range(49)]))
    results = [vendors.quera_result(bits, failed=2), None, vendors.quera_result(np.eye(49, dtype=int))]
    job = save(tmp_path / "job.json", vendors.bloqade_job([whole, gapped, large], results))
    result = replay(job, out=tmp_path / "out", trajectories=16)

    assert result.curves["task"].values.tolist() == [0, 0, 1, 2]
    for run, program in enumerate((corner, pair, gapped)):
        assert occupations(result, "ideal", run) == pytest.approx(slow_occupations(program), abs=1e-3)
    assert occupations(result, "measured", 0) == pytest.approx((bits[:, :3] + bits[:, 5:]).mean(axis=0) / 2)
    assert occupations(result, "corrected", 1) == pytest.approx((bits[:, 3:5].mean(axis=0) - 0.05) / 0.85)
    with (tmp_path / "out" / "curves.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {(row["source"], row["observable"], row["time"]) for row in rows if row["task"] == "1"} == {
        (source, f"occupation[{site}]", "0.1") for source in ("ideal", "noisy") for site in (0, 2)
    }
    assert {row["source"] for row in rows if row["task"] == "2"} == {"measured"}
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())["measured"]
    assert (summary["shots"]["shots"], summary["shots"]["failed"]) == (851, 6)
    assert summary["goodness_of_fit"]["ideal"]["p_value"] > 0.01
    report = (tmp_path / "out" / "report.html").read_text()
    assert "49 atoms are too large" in report
    assert "no shots for task 1" in report


def test_a_pasqal_batch_replays_with_its_modulation(tmp_path):
    sequence = pulser.Sequence(pulser.Register.from_coordinates(CORNER, prefix="q"), pulser.AnalogDevice)
    sequence.declare_channel("drive", "rydberg_global")
    sequence.add(pulser.Pulse.ConstantPulse(200, 10, 0, 0), "drive")
    jobs = [{"runs": 2000, "full_result": vendors.pasqal_result(vendors.draw(ideal_outcomes([sequence])[0], 2000))}]
    job = save(tmp_path / "batch.json", {"sequence_builder": sequence.to_abstract_repr(), "jobs": jobs})
    result = replay(job, noise="none")
    assert result.curves["source"].values.tolist() == ["ideal", "measured"]
    assert occupations(result, "measured", 0) == pytest.approx(occupations(result, "ideal", 0), abs=0.04)


def test_a_job_that_never_ran_is_emulated_and_the_seed_fixes_the_noise(tmp_path):
    job = save(tmp_path / "program.json", trapezoid(CORNER).to_braket())
    first, again, other = (replay(job, trajectories=4, seed=seed).curves for seed in (1, 1, 2))
    assert first["source"].values.tolist() == ["ideal", "noisy"]
    assert first.identical(again)
    assert not first.identical(other)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ({"counter": {"01": 3}}, {}, "job.json holds no program"),
        (
            replace(trapezoid(CORNER), sites_um=CORNER * 1e-6).to_braket(),
            {},
            "job.json: the nearest atoms must be at least",
        ),
        (trapezoid(CORNER).to_braket(), {"fit_noise": True}, "at least 2 different programs"),
        (trapezoid(CORNER).to_braket(), {"noise": "aqila"}, "Did you mean aquila"),
    ],
)
def test_a_bad_job_is_refused_and_nothing_is_written(tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        replay(save(tmp_path / "job.json", content), out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_real_gauge_theory_run_has_the_published_staggered_order(public):
    result = replay(public / "aquila-lgt-job.json", noise="none")
    assert result.curves["time"].values[::2] == pytest.approx(2.2 + 0.1 * np.arange(11))
    ideal, measured = ((-1.0) ** np.arange(13) / 13 @ result.curves["value"].values)[:, ::2]
    assert ideal == pytest.approx([0.41, 0.19, -0.07, -0.22, -0.19, -0.03, 0.17, 0.25, 0.18, 0.01, -0.09], abs=0.025)
    assert measured == pytest.approx([0.35, 0.22, 0.07, 0, 0.01, 0.06, 0.14, 0.18, 0.15, 0.1, 0.07], abs=0.01)


@pytest.mark.parametrize(("name", "atoms", "copies"), [("rabi-job", 1, 16), ("z2-chain-5", 5, 10)])
def test_the_other_real_jobs_replay(public, name, atoms, copies):
    summary = replay(public / f"aquila-{name}.json", trajectories=2).summary["measured"]
    assert {(run["atoms"], run["copies"]) for run in summary["runs"]} == {(atoms, copies)}
    assert summary["goodness_of_fit"]["readout"]["explained"] > 0.6
