"""A design's own submit.py, with the vendors' real clients over stand-ins for their services."""

import json
import runpy
import shutil
import socket
from collections import Counter
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pulser
import pytest

import rydlgt
from rydlgt.hardware import from_braket
from tests.hardware import vendors

SHOTS, PER_JOB, RUNS = 25, 10, 4
JOBS = 3 * RUNS
SETTINGS = {
    "model.links": 4,
    "times.values": [0, 0.5, 1],
    "mitigation.stretch": [1, 2],
    "run.shots": SHOTS,
    "noise": None,
}
DEVICE = replace(pulser.AnalogDevice, max_runs=PER_JOB)


class Crash(BaseException):
    """The process ends here. No retry of a client catches it."""


class Service:
    """Jobs that are done at the second look. It crashes before its call number `crash_at`."""

    def __init__(self, crash_at=None, failing=()):
        self.jobs, self.looks, self.calls, self.crash_at, self.failing = [], Counter(), 0, crash_at, failing

    def step(self):
        self.calls += 1
        if self.calls == self.crash_at:
            raise Crash

    def accept(self, job, shots):
        self.step()
        assert shots <= PER_JOB
        self.jobs.append((job, shots))
        return len(self.jobs) - 1

    def status(self, number, waiting, done, failed):
        self.step()
        self.looks[number] += 1
        return waiting if self.looks[number] == 1 else failed if number in self.failing else done

    def bits(self, number):
        """Every job gives the same shots: atom 0 excited in one, and nothing else."""
        bits = np.zeros((self.jobs[number][1], 4), dtype=np.uint8)
        bits[0, 0] = 1
        return bits


def pasqal_connection(service):
    cloud = pytest.importorskip("pasqal_cloud")
    stamps = {"created_at": "", "updated_at": "", "project_id": ""}

    class Client:
        def __init__(self, **_):
            pass

        def get_device_specs_dict(self):
            service.step()
            return {"LAB": DEVICE.to_abstract_repr()}

        def send_batch(self, request):
            return self.get_batch(str(service.accept(request["sequence_builder"], request["jobs"][0]["runs"])))

        def get_batch(self, name):
            text, shots = service.jobs[int(name)]
            status = "ERROR" if int(name) in service.failing else "DONE"
            job = {"id": name, "batch_id": name, "runs": shots, "status": status} | stamps
            fields = {"open": False, "complete": True, "device_type": "FRESNEL", "user_id": "", "status": status}
            return {"id": name, "sequence_builder": text, "jobs": [job]} | fields | stamps

        def get_batch_status(self, name):
            return {"status": service.status(int(name), "PENDING", "DONE", "ERROR")}

        def get_job_results(self, name):
            if int(name) not in service.failing:
                service.step()
                return {"counter": dict(Counter(vendors.strings(service.bits(int(name)))))}
            return None

    return cloud.PasqalCloudConnection(client_class=Client)


def aquila_device(service):
    aws = pytest.importorskip("braket.aws")
    arn = "arn:aws:braket:us-east-1::device/qpu/quera/Aquila"
    limits = {"braketSchemaHeader": {"name": "braket.device_schema.device_service_properties", "version": "1"}}
    capabilities = {
        "braketSchemaHeader": {
            "name": "braket.device_schema.simulators.gate_model_simulator_device_capabilities",
            "version": "1",
        },
        "service": limits | {"executionWindows": [], "shotsRange": [1, PER_JOB]},
        "action": {},
        "paradigm": {"qubitCount": 256},
        "deviceParameters": {},
    }

    class Session:
        region = "us-east-1"

        def default_bucket(self):
            return "bucket"

        def get_device(self, _):
            return {"deviceName": "Aquila", "deviceType": "QPU", "deviceCapabilities": json.dumps(capabilities)}

        def create_quantum_task(self, *, action, shots, **more):
            program = json.loads(action)
            assert program["hamiltonian"]["localDetuning"] and more["experimentalCapabilities"] == {"enabled": "ALL"}
            return f"arn:aws:braket:us-east-1:0:quantum-task/{service.accept(program, shots)}"

        def get_quantum_task(self, name):
            number = name.rpartition("/")[2]
            status = service.status(int(number), "QUEUED", "COMPLETED", "FAILED")
            output = {"outputS3Bucket": "bucket", "outputS3Directory": number}
            action = {"actionMetadata": {"actionType": "braket.ir.ahs.program"}}
            return {"quantumTaskArn": name, "status": status} | output | action

        def retrieve_s3_object_body(self, _, key):
            service.step()
            number = int(key.partition("/")[0])
            return json.dumps(vendors.braket_result(service.bits(number), from_braket(service.jobs[number][0])))

    return aws.AwsDevice(arn, aws_session=Session())


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("a client tried to reach a real service"))


@pytest.fixture(scope="module", params=["pasqal", "aquila"])
def vendor(request, tmp_path_factory):
    """A designed folder, and the function that wraps a service in the vendor's client."""
    pytest.importorskip("pasqal_cloud" if request.param == "pasqal" else "braket.aws")
    folder = tmp_path_factory.mktemp(request.param)
    (folder / "lab.json").write_text(DEVICE.to_abstract_repr(), encoding="utf-8")
    own = (
        {"hardware.device": folder / "lab.json"}
        if request.param == "pasqal"
        else {"hardware.device": "Aquila", "initial.state": "neel"}
    )
    rydlgt.run("scars", out=folder / "job", settings=SETTINGS | own, stage="design")
    return folder / "job", pasqal_connection if request.param == "pasqal" else aquila_device


def submit(folder, client, **options):
    return runpy.run_path(str(folder / "submit.py"))["submit"](client, poll_seconds=0, **options)


pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("unsaved_figures"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:Task is in terminal"),
]


def test_shots_are_split_saved_found_by_analyze_and_never_paid_twice(vendor, tmp_path):
    folder, service = shutil.copytree(vendor[0], tmp_path / "job"), Service()
    assert "rydlgt." not in (folder / "submit.py").read_text(encoding="utf-8")
    assert len(submit(folder, vendor[1](service))) == len(submit(folder, vendor[1](service))) == JOBS
    assert sorted(shots for _, shots in service.jobs) == [8] * 2 * RUNS + [9] * RUNS
    with pytest.raises(rydlgt.InputError, match="jobs that were submitted"):
        rydlgt.run(folder, out=folder)
    flux = rydlgt.analyze(folder, readout=(0, 0)).curves["value"].sel(observable="flux[0]", time=[0.5, 1])
    assert flux.sel(source=["measured", "measured_mitigated"]).values == pytest.approx(3 / SHOTS)
    submit(folder, vendor[1](service), shots=SHOTS + 5)
    assert [shots for _, shots in service.jobs[JOBS:]] == [5] * RUNS


def test_a_crash_at_any_call_or_write_loses_nothing(vendor, tmp_path, monkeypatch):
    """Two runs of one job each, stopped before each call to the service, and before and after each file is in place."""
    pristine = shutil.copytree(vendor[0], tmp_path / "pristine")
    design = json.loads((pristine / "design.json").read_text(encoding="utf-8"))
    (pristine / "design.json").write_text(json.dumps(design | {"stretched": []}), encoding="utf-8")
    replace_file = Path.replace

    def replace_between_steps(path, target):
        # Until its id is on the disk, a job is in the one gap that nothing can close.
        if target.parent.name == "results":
            service.step()
        replace_file(path, target)
        service.step()

    monkeypatch.setattr(Path, "replace", replace_between_steps)
    for crash_at in count(1):
        folder, service = shutil.copytree(pristine, tmp_path / str(crash_at)), Service(crash_at)
        try:
            submit(folder, vendor[1](service), shots=PER_JOB)
            break
        except Crash:
            assert len(submit(folder, vendor[1](service), shots=PER_JOB)) == len(service.jobs) == 2
    assert crash_at > 12


def test_a_failed_job_is_paid_again_only_on_request(vendor, tmp_path):
    folder, service = shutil.copytree(vendor[0], tmp_path / "job"), Service(failing=(1,))
    assert (
        len(submit(folder, vendor[1](service), shots=5)) == len(submit(folder, vendor[1](service), shots=5)) == RUNS - 1
    )
    assert len(submit(folder, vendor[1](service), shots=5, retry_failed=True)) == RUNS == len(service.jobs) - 1
