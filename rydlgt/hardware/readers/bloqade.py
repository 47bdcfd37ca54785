"""Bloqade's job files, in the envelopes of all its releases, and QuEra's own tasks and results."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from rydlgt.hardware.machines.program import LocalDetuning, Program
from rydlgt.hardware.readers import braket
from rydlgt.hardware.readers.bloqade_emulator import read_emulator_program
from rydlgt.hardware.readers.document import Node
from rydlgt.hardware.readers.tasks import Task, numeric_parameters, shots_of_images

_SHOT_KEYS = (("shot_status",), ("pre_sequence",), ("post_sequence",))
_TASK_KEYS = ("task_ir", "emulator_ir", "hardware_task", "task_result_ir", "shot_outputs", "effective_hamiltonian")
# Every envelope reaches its tasks within this many levels.
_ENVELOPE_DEPTH = 3


def read_tasks(node: Node) -> list[Task]:
    """Return the tasks of a job in the order of their numbers, and none if this is not a Bloqade file."""
    tasks = [_read_task(task, number) for number, task in _find_tasks(node, None, _ENVELOPE_DEPTH)]
    return sorted(tasks, key=lambda task: task.number or 0)


def _find_tasks(node: Node, number: int | None, depth: int) -> Iterator[tuple[int | None, Node]]:
    node = node.unwrapped()
    if node.get(*_TASK_KEYS):
        yield number, node
    elif isinstance(node.value, dict) and depth:
        for key, member in node.fields().items():
            yield from _find_tasks(member, int(key) if key.isdecimal() else number, depth - 1)
    elif isinstance(node.value, list) and depth:
        for index, entry in enumerate(node.value):
            if isinstance(entry, dict):
                yield from _find_tasks(node.entry(index), index, depth - 1)
            elif isinstance(entry, list) and len(entry) == 2 and isinstance(entry[1], dict):
                label, task = node.entry(index).entries()
                yield from _find_tasks(task, label.integer() if str(label.value).isdecimal() else index, depth - 1)


def _read_task(node: Node, number: int | None) -> Task:
    result = (node.get("task_result_ir") or node).unwrapped()
    outputs, status = result.get("shot_outputs"), result.get("task_status")
    task = Task(
        node.path,
        str(node.path) if number is None else f"{node.path}, task {number}",
        shots_of_images(outputs, _SHOT_KEYS, "completed") if outputs else None,
        str(status.value) if status else "",
        number,
        parameters=numeric_parameters(node.get("metadata")),
    )
    if result.get("measurements"):
        task = replace(task, shots=braket.read_result(result).shots)
    if emulated := node.get("emulator_ir"):
        program, obstacle, notes = read_emulator_program(emulated.unwrapped())
        return replace(task, program=program, simulated=True, obstacle=obstacle, notes=notes)

    holder = node.get("hardware_task") or node
    specification = (holder.get("task_ir") or holder).unwrapped()
    if inner := specification.get("program"):
        task = replace(task, program=braket.as_simulated(braket.read_program(inner)), simulated=True)
    elif specification is not node or node.get("effective_hamiltonian"):
        task = replace(task, program=_read_program(specification))
    if task.program and (decoder := holder.get("parallel_decoder")):
        task = replace(task, copies=_read_copies(decoder.unwrapped()["mapping"], len(task.program.sites_um)))
    return task


def _read_program(node: Node) -> Program:
    lattice, fields = node["lattice"], node["effective_hamiltonian"]["rydberg"]
    sites = braket.read_sites(lattice["sites"], 1e6)
    amplitude, detuning, phase = (
        braket.read_waveform(fields[name]["global"], scale)
        for name, scale in (("rabi_frequency_amplitude", 1e-6), ("detuning", 1e-6), ("rabi_frequency_phase", 1))
    )
    local: tuple[LocalDetuning, ...] = ()
    if term := fields["detuning"].get("local"):
        weights = term["lattice_site_coefficients"].numbers(len(sites))
        local = (LocalDetuning(braket.read_waveform(term, 1e-6), weights),)
    filling = braket.read_filling(lattice["filling"], len(sites))
    return Program(sites, amplitude, detuning, phase=phase, local=local, filling=filling)


def _read_copies(mapping: Node, sites: int) -> tuple[tuple[int, ...], ...]:
    """Return each copy's sites. Only the mapping counts: the totals beside it are wrong in real files."""
    copies = defaultdict(list)
    for entry in mapping.entries():
        location = (entry["cluster_location_index"].integer(), entry["global_location_index"].integer())
        copies[str(entry["cluster_index"].value)].append(location)
    ordered = tuple(tuple(site for _, site in sorted(locations)) for locations in copies.values())
    if sorted(site for copy in ordered for site in copy) != list(range(sites)):
        raise mapping.error(f"the copies must name each of the {sites} sites once")
    return ordered
