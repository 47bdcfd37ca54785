import json
from collections import Counter

import numpy as np
import pulser
import pytest
from braket.task_result import AnalogHamiltonianSimulationTaskResult

from rydlgt.common.errors import InputError
from rydlgt.hardware import LocalDetuning, Waveform, find_clusters, read_tasks
from rydlgt.shots.selection import select_copies
from tests.hardware import vendors
from tests.hardware.vendors import save, strings, trapezoid

BITS = np.array([[1, 0, 0], [1, 1, 0], [1, 0, 0], [0, 0, 0]], dtype=np.uint8)
LOCAL = LocalDetuning(Waveform([0, 0.1, 0.4], [0, -7.5, 0]), [0, 0.5, 1])
PROGRAM = trapezoid([[0, 0], [6.1, 0], [6.1, 7]], local=(LOCAL,))
RESULT = vendors.pasqal_result(BITS)
PULSER = vendors.pulser_results(BITS, ["a", "b", "c"], 400)
DOCUMENTS = {
    "Pulser": PULSER,
    "Pasqal result": RESULT,
    "Pasqal counter": RESULT["counter"],
    "Pasqal raw": {"counter": None, "raw": RESULT["raw"]},
    "Pasqal job": {"code": 200, "data": {"batch_id": "1", "runs": 4, "status": "DONE", "full_result": RESULT}},
    "Pasqal job with a counter": {"runs": 4, "result": RESULT["counter"]},
    "Pasqal emulator": {"counter": {}, "serialised_results": PULSER},
    "counts as strings": {shot: str(count) for shot, count in RESULT["counter"].items()},
    "list of bitstrings": RESULT["raw"],
    "list of bits": BITS.tolist(),
    "Braket": vendors.braket_result(BITS, PROGRAM),
    "Braket in a list": [vendors.braket_result(BITS)],
    "Braket with floats": json.dumps(vendors.braket_result(BITS)).replace("1,", "1.0,"),
    "Braket's counts": {"rgg": 2, "rrg": 1, "ggg": 1},
    "QuEra": vendors.quera_result(BITS),
    **{name: vendors.bloqade_job([PROGRAM], [vendors.quera_result(BITS)], name) for name in vendors.ENVELOPES},
}


def read(folder, content):
    return read_tasks(save(folder / "job.json", content))


@pytest.mark.parametrize("name", DOCUMENTS)
def test_every_format_gives_the_same_bits(tmp_path, name):
    (task,) = read(tmp_path, DOCUMENTS[name])
    assert Counter(strings(np.repeat(task.shots.bits, task.shots.counts, axis=0))) == Counter(strings(BITS))


def test_the_mock_of_a_braket_result_obeys_brakets_schema():
    AnalogHamiltonianSimulationTaskResult.parse_raw(json.dumps(vendors.braket_result(BITS, PROGRAM, failed=1)))


@pytest.mark.parametrize("number", [float, str])
@pytest.mark.parametrize("envelope", vendors.ENVELOPES)
def test_a_bloqade_job_gives_its_programs_in_order(tmp_path, envelope, number):
    programs = [PROGRAM, *(trapezoid([[0, 0], [5 + index, 0]]) for index in range(11))]
    results = [vendors.quera_result(BITS), None, *[vendors.quera_result(None)] * 10]
    tasks = read(tmp_path, vendors.bloqade_job(programs, results, envelope, number=number))
    assert [task.number for task in tasks] == list(range(12))
    assert [task.program for task in tasks] == programs
    assert [task.shots is None for task in tasks] == [False] + [True] * 11
    assert tasks[0].parameters == {"run_time": 0.4}


def test_dropped_shots_are_counted_by_copy_and_by_reason(tmp_path):
    bits = np.array([[1, 0, 0, 0, 0, 1]] * 3, dtype=np.uint8)
    loaded = [[1, 0, 1, 1, 0, 1], [0, 0, 1, 1, 0, 1], [1, 0, 1, 1, 1, 1]]
    (task,) = read(tmp_path, vendors.braket_result(bits, loaded=loaded, failed=2))
    outcomes, tally = select_copies(task.shots, np.arange(6).reshape(2, 3), [True, False, True])
    assert outcomes.rows.tolist() == [[1, 0], [0, 1], [0, 1], [1, 0]]
    assert outcomes.trajectories.tolist() == [0, 0, 1, 2]
    assert tally.record() == {"shots": 5, "kept": 4, "failed": 4, "not_loaded": 1, "stray_atom": 1, "dropped": 6}
    assert tally.sentence().startswith("Of 10 copies in 5 shots, 4 were kept and 6 dropped: 4 because")


def test_a_pasqal_batch_builds_each_jobs_sequence(tmp_path):
    sequence = pulser.Sequence(pulser.Register.rectangle(1, 3, 6, prefix="q"), pulser.AnalogDevice)
    sequence.declare_channel("drive", "rydberg_global")
    sequence.add(pulser.Pulse.ConstantPulse(sequence.declare_variable("ns", dtype=int), 5, 0, 0), "drive")
    jobs = [{"runs": 4, "variables": {"ns": ns}, "full_result": found} for ns, found in ((100, RESULT), (200, None))]
    first, second = read(tmp_path, {"data": {"sequence_builder": sequence.to_abstract_repr(), "jobs": jobs}})
    assert (first.sequence.get_duration(), second.sequence.get_duration()) == (100, 200)
    assert (first.shots.counts.sum(), second.shots) == (4, None)


def emulator_task(waveform, rabi_targets):
    def term(targets):
        compiled = {"bloqade.analog.emulate.ir.emulator.JITWaveform": {"assignments": {"x": "3"}, "source": waveform}}
        return {"operator_data": {"target_atoms": targets}, "amplitude": compiled, "phase": None}

    geometry = {"sites": [[0, 0], [0, 6], [0, 12]], "filling": [1, 0, 1]}
    fields = {"detuning": [term({"1": 0.5}), term({"0": 2, "1": 2})], "rabi": [term(rabi_targets)]}
    program = {"register": {"geometry": geometry, "blockade_radius": 0}, "duration": 0.4, "pulses": {"rydberg": fields}}
    task = {"bloqade.analog.task.bloqade.BloqadeTask": {"emulator_ir": program, "task_result_ir": None}}
    return {"bloqade.analog.task.batch.LocalBatch": {"tasks": [[0, task]]}}


def test_waveforms_of_bloqades_emulator_are_evaluated(tmp_path):
    def literal(value):
        return {"literal": {"value": str(value)}}

    six = {"mul": {"lhs": {"variable": {"name": "x"}}, "rhs": literal(2)}}
    ramp = {"linear": {"start": literal(0), "stop": six, "duration": literal(0.2)}}
    square = {"poly": {"coeffs": [literal(1), literal(0), literal(10)], "duration": literal(1)}}
    interval = {"interval": {"start": literal(0.5), "stop": literal(0.6)}}
    cut = {"slice_waveform": {"waveform": square, "interval": interval}}
    flat = {"negative_waveform": {"waveform": {"constant": {"value": literal(4), "duration": literal(0.1)}}}}
    (task,) = read(tmp_path, emulator_task({"append_waveform": {"waveforms": [ramp, cut, flat]}}, {"0": 1, "1": 1}))
    times, expected = [0.1, 0.25, 0.35], np.array([3, 1 + 10 * 0.55**2, -4])
    assert task.program.amplitude.linear(times) == pytest.approx(expected, abs=1e-4)
    assert task.program.detuning.linear(times) == pytest.approx(2 * expected, abs=1e-4)
    assert task.program.local[0].weights == (0, 0, 0.5)
    assert task.obstacle is None
    assert "from atom to atom" in read(tmp_path, emulator_task(ramp, {"0": 1}))[0].obstacle
    assert "'smooth'" in read(tmp_path, emulator_task({"smooth": {}}, {"0": 1, "1": 1}))[0].obstacle


BRAKET = json.dumps(DOCUMENTS["Braket"])
BLOQADE = json.dumps(DOCUMENTS["futures"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BRAKET[:300], r"line 1, column \d+"),
        ("[" * 100_000, "nests deeper"),
        ("[" * 70 + "]" * 70, "nests deeper"),
        ({"name": "x"}, "no shots and no program"),
        ("0101\n", "give it to `rydlgt analyze`"),
        (BRAKET.replace("[0, 0, 1]", "[0, 1]"), r"measurements\[1\].shotResult.postSequence: .*3 entries"),
        (BRAKET.replace("[0, 0, 1]", "[0, 2, 1]"), r"measurements\[1\].*only 0s and 1s"),
        (vendors.braket_result(BITS[:, :2], PROGRAM), "2 atoms, but its program has 3"),
        (BLOQADE.replace('"sites"', '"spots"'), "futures.0.task_ir.lattice: the key sites is missing"),
        (BLOQADE.replace("12500000.0", "NaN"), r"values\[1\]: expected a finite number"),
        (BLOQADE.replace(" 4e-07", " 0.4"), "times: expected seconds"),
        ({"counter": {"010": 0.5}}, "counter.010: expected a count"),
        ({"counter": {"010": 1, "01": 1}}, "key '01'.*same number of atoms"),
        ({"raw": ["010", "012"]}, r"raw\[1\].*0s and 1s"),
        (vendors.bloqade_job([PROGRAM], [None], copies=[[0, 1]]), "each of the 3 sites once"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_refused_with_its_place(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"job\.json.*{message}"):
        read(tmp_path, content)


def mutations(value):
    """Yield the document with each of its values in turn replaced by one of another kind."""
    yield from (None, "x", -1, [], {}, [[]])
    if isinstance(value, dict):
        yield from ({**value, key: changed} for key in value for changed in mutations(value[key]))
    elif isinstance(value, list):
        for index in range(min(2, len(value))):
            yield from ([*value[:index], changed, *value[index + 1 :]] for changed in mutations(value[index]))


@pytest.mark.parametrize("name", ["Pulser", "Pasqal job", "Braket", "bloqade.task", "list of bits"])
def test_no_damage_gives_another_error_than_input_error(tmp_path, name):
    document, refused = json.loads(PULSER) if name == "Pulser" else DOCUMENTS[name], 0
    for damaged in mutations(document):
        try:
            read(tmp_path, json.dumps(damaged))
        except InputError:
            refused += 1
    assert refused > 10


def test_real_copies_are_found_with_and_without_the_decoder(public):
    (task,) = read_tasks(public / "aquila-z2-chain-5.json")
    (listed,) = find_clusters(task.program, copies=task.copies, max_atoms=20)
    (found,) = find_clusters(task.program, max_atoms=20)
    assert listed.copies.tolist() == found.copies.tolist() == np.arange(50).reshape(10, 5).tolist()
    first, _ = select_copies(task.shots, listed.copies[:1])
    assert first.weights @ first.rows / first.weights.sum() == pytest.approx([0.94, 0.05, 0.92, 0.05, 0.89], abs=0.011)


def test_the_vendors_own_mocks_are_read(public):
    assert read_tasks(public / "braket-result-mock.json")[0].shots.bits.tolist() == [[0] * 81]
    assert read_tasks(public / "pasqal-job-mock.json")[0].shots is None
    (task,) = read_tasks(public / "pasqal-result-mock.json")
    assert task.shots.counts.sum() == 48
    assert "Only counter was used" in task.notes[0]
