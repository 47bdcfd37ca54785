"""Shots written as each vendor's software writes them. In `bits`, 1 is Rydberg."""

import json
from collections import Counter

import numpy as np
from pulser.backend import Results

from rydlgt.hardware import Program, Waveform

ENVELOPES = ("bloqade.task", "bloqade.analog.task", "hardware_task_shot_results", "futures", "local")


def trapezoid(sites_um, hold_us=0.3, *, amplitude=12.5, detuning=0.0, **options):
    end = round(hold_us + 0.1, 9)
    drive = Waveform([0, 0.05, round(end - 0.05, 9), end], [0, amplitude, amplitude, 0])
    return Program(sites_um, drive, Waveform([0, end], [detuning, detuning]), **options)


def draw(outcomes, shots, seed=0):
    chosen = np.random.default_rng(seed).choice(len(outcomes.rows), shots, p=outcomes.weights / outcomes.weights.sum())
    return outcomes.rows[chosen].astype(np.uint8)


def strings(bits):
    return (np.ascontiguousarray(bits, dtype=np.uint8) + 48).view(f"S{bits.shape[1]}")[:, 0].astype(str).tolist()


def pulser_results(bits, atom_ids, duration_ns):
    return Results.from_final_bitstrings(atom_ids, duration_ns, Counter(strings(bits))).to_abstract_repr()


def pasqal_result(bits):
    return {"counter": Counter(strings(bits)), "raw": strings(bits)}


def _images(bits, loaded):
    loaded = np.broadcast_to(1 if loaded is None else loaded, bits.shape).astype(int)
    return zip(loaded.tolist(), (loaded * (1 - bits)).tolist(), strict=True)


def braket_result(bits, program=None, *, loaded=None, failed=0, device="arn:aws:braket:::device/qpu/quera/Aquila"):
    shots = [("Success", *images) for images in _images(bits, loaded)] + [("Failure", None, None)] * failed
    return {
        "braketSchemaHeader": {"name": "braket.task_result.analog_hamiltonian_simulation_task_result", "version": "1"},
        "taskMetadata": {"id": "task", "shots": len(shots), "deviceId": device},
        "measurements": [
            {"shotMetadata": {"shotStatus": status}, "shotResult": {"preSequence": pre, "postSequence": post}}
            for status, pre, post in shots
        ],
        "additionalMetadata": program and {"action": program.to_braket()},
    }


def quera_result(bits, *, loaded=None, failed=0):
    if bits is None:
        return {"task_status": "Enqueued", "shot_outputs": []}
    shots = [("Completed", *images) for images in _images(bits, loaded)] + [("MissingPostSequence", [1], [])] * failed
    keys = ("shot_status", "pre_sequence", "post_sequence")
    return {"task_status": "Completed", "shot_outputs": [dict(zip(keys, shot, strict=True)) for shot in shots]}


def quera_program(program, number=float):
    def series(waveform, scale):
        times = [number(time * 1e-6) for time in waveform.times_us]
        return {"times": times, "values": [number(value * scale) for value in waveform.values]}

    detuning = {"global": series(program.detuning, 1e6)}
    for term in program.local:
        detuning["local"] = series(term.waveform, 1e6) | {"lattice_site_coefficients": list(map(number, term.weights))}
    fields = {
        "rabi_frequency_amplitude": {"global": series(program.amplitude, 1e6)},
        "rabi_frequency_phase": {"global": series(program.phase, 1)},
        "detuning": detuning,
    }
    sites = [[number(coordinate * 1e-6) for coordinate in site] for site in program.sites_um]
    lattice = {"sites": sites, "filling": list(map(int, program.filling))}
    return {"nshots": 100, "lattice": lattice, "effective_hamiltonian": {"rydberg": fields}}


def bloqade_job(programs, results, envelope="bloqade.analog.task", *, copies=None, number=float):
    decoder = copies and {
        "mapping": [
            {"cluster_index": [copy, 0], "global_location_index": site, "cluster_location_index": position}
            for copy, sites in enumerate(copies)
            for position, site in enumerate(sites)
        ],
        "locations_per_cluster": 99,
    }
    tasks = {}
    for index, (program, result) in enumerate(zip(programs, results, strict=True)):
        task = {"task_ir": quera_program(program, number), "parallel_decoder": decoder}
        if envelope == "hardware_task_shot_results":
            task = {"hardware_task": task}
        if envelope == "local":
            task = {"task_ir": {"nshots": 100, "program": program.to_braket()}}
        tasks[index] = task | {"task_result_ir": result, "metadata": {"run_time": number(program.duration_us)}}
    if envelope in ("futures", "hardware_task_shot_results"):
        return {envelope: {str(index): tasks[index] for index in reversed(tasks)}}
    batch, kind = f"{envelope}.batch.RemoteBatch", f"{envelope}.braket.BraketTask"
    if envelope == "local":
        batch, kind = "bloqade.analog.task.batch.LocalBatch", "bloqade.analog.task.braket_simulator.BraketEmulatorTask"
    return {batch: {"source": None, "tasks": [[index, {kind: task}] for index, task in tasks.items()], "name": None}}


def save(path, content):
    path.write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
    return path
