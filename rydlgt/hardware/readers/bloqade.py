"""Bloqade's job files in the envelopes of all its releases, and QuEra's own tasks and results.

The waveforms of Bloqade's own emulator are expression trees, in µs and rad/µs.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rydlgt.hardware.document import Node
from rydlgt.hardware.machines.program import LocalDetuning, Program, Waveform
from rydlgt.hardware.readers import braket
from rydlgt.hardware.readers.braket import MAX_DURATION_US, read_filling, read_sites
from rydlgt.hardware.readers.tasks import Task, numeric_parameters, shots_of_images

_SHOT_KEYS = (("shot_status",), ("pre_sequence",), ("post_sequence",))
_TASK_KEYS = ("task_ir", "emulator_ir", "hardware_task", "task_result_ir", "shot_outputs", "effective_hamiltonian")
# Every envelope reaches its tasks within this many levels.
_ENVELOPE_DEPTH = 3
_Array = NDArray[np.float64]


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


class _UnsupportedError(Exception):
    """A valid program that cannot be emulated here. Its shots can still be read."""


@dataclass(frozen=True)
class _Shape:
    duration_us: float
    formula: Callable[[_Array], _Array]

    def __call__(self, times_us: _Array) -> _Array:
        return np.where((times_us >= 0) & (times_us <= self.duration_us + 1e-12), self.formula(times_us), 0.0)


def read_emulator_program(node: Node) -> tuple[Program, str | None, tuple[str, ...]]:
    """Return the program sampled every nanosecond, what stops its emulation if anything, and notes."""
    register = node["register"].unwrapped()
    geometry = (register.get("geometry") or register).unwrapped()
    sites = read_sites(geometry["sites"], 1)
    filling = read_filling(found, len(sites)) if (found := geometry.get("filling")) else None
    duration_us = node["duration"].number()
    if not 0 <= duration_us <= MAX_DURATION_US:
        raise node["duration"].expected(f"µs, from 0 to {MAX_DURATION_US:g}")
    silence = Waveform((0, duration_us), (0, 0))
    program = Program(sites, silence, silence, filling=filling)
    notes: tuple[str, ...] = ()
    if (radius := register.get("blockade_radius")) and radius.number() > 0:
        notes = (f"Bloqade forbade pairs within {radius.number():g} µm, and the emulation here does not.",)
    try:
        return _driven(program, node["pulses"]), None, notes
    except _UnsupportedError as error:
        return program, str(error), notes


def _driven(program: Program, pulses: Node) -> Program:
    if pulses.get("hyperfine"):
        raise _UnsupportedError("it drives a hyperfine level")
    if not pulses.get("rydberg"):
        return program
    fields = pulses["rydberg"].unwrapped()
    middles_us = (np.arange(round(1000 * program.duration_us)) + 0.5) / 1000
    times_us = np.concatenate([[0], middles_us[middles_us < program.duration_us], [program.duration_us]])

    def samples(waveform: Node) -> _Array:
        compiled = waveform.unwrapped()
        return _shape(compiled["source"], compiled.get("assignments") or Node({}, compiled.path))(times_us)

    amplitude, detuning, phase = np.zeros((3, len(times_us)))
    local = []
    for term in map(Node.unwrapped, fields["detuning"].entries()):
        weights = _weights(term, program)
        if np.ptp(weights[program.filled_sites]):
            local.append(LocalDetuning(Waveform(times_us, samples(term["amplitude"])), weights))
        else:
            detuning += weights[program.filled_sites[0]] * samples(term["amplitude"])
    drives = [term.unwrapped() for term in fields["rabi"].entries()]
    for term in drives:
        weights = _weights(term, program)[program.filled_sites]
        if np.ptp(weights) or (term.get("phase") and len(drives) > 1):
            raise _UnsupportedError("its drive differs from atom to atom")
        amplitude += weights[0] * samples(term["amplitude"])
        if term.get("phase"):
            phase = samples(term["phase"])
    return replace(
        program,
        amplitude=Waveform(times_us, amplitude),
        detuning=Waveform(times_us, detuning),
        phase=Waveform(times_us, phase),
        local=tuple(local),
    )


def _weights(term: Node, program: Program) -> _Array:
    """Return a term's weight on each site. The file numbers only the sites that hold an atom."""
    weights, filled = np.zeros(len(program.sites_um)), program.filled_sites
    for atom, weight in term["operator_data"].unwrapped()["target_atoms"].fields().items():
        if not atom.isdecimal() or int(atom) >= len(filled):
            raise weight.error(f"the atom must be one of 0 to {len(filled) - 1}")
        weights[filled[int(atom)]] = weight.number()
    return weights


def _operation(node: Node) -> tuple[str, Node]:
    if len(node.fields()) != 1:
        raise node.expected("an object with one key")
    return next(iter(node.fields().items()))


def _scalar(node: Node, variables: Node) -> float:
    kind, body = _operation(node)
    match kind:
        case "literal" | "assigned_variable":
            return body["value"].number()
        case "variable":
            return variables[str(body["name"].value)].number()
        case "negative":
            return -_scalar(body["expr"], variables)
        case "add" | "mul" | "div":
            left, right = _scalar(body["lhs"], variables), _scalar(body["rhs"], variables)
            value = {"add": left + right, "mul": left * right, "div": left / right if right else math.nan}[kind]
            return replace(body, value=value).number()
        case "min" | "max" if terms := body["exprs"].entries():
            return (min if kind == "min" else max)(_scalar(term, variables) for term in terms)
        case "slice_scalar":
            start, stop = _interval(body, _scalar(body["expr"], variables), variables)
            return stop - start
    raise _UnsupportedError(f"it uses Bloqade's expression {kind!r}")


def _interval(body: Node, duration_us: float, variables: Node) -> tuple[float, float]:
    start, stop = (body["interval"]["interval"].get(end) for end in ("start", "stop"))
    return _scalar(start, variables) if start else 0.0, _scalar(stop, variables) if stop else duration_us


def _shape(node: Node, variables: Node) -> _Shape:
    kind, body = _operation(node)

    def number(key: str) -> float:
        return _scalar(body[key], variables)

    match kind:
        case "constant":
            return _Shape(number("duration"), lambda times: np.full_like(times, number("value")))
        case "linear":
            ends = (0, number("duration")), (number("start"), number("stop"))
            return _Shape(number("duration"), lambda times: np.interp(times, *ends))
        case "poly":
            coefficients = [_scalar(entry, variables) for entry in body["coeffs"].entries()]
            return _Shape(number("duration"), lambda times: np.polyval(coefficients[::-1], times).astype(float))
        case "append_waveform":
            return _appended([_shape(entry, variables) for entry in body["waveforms"].entries()])
        case "add_waveform":
            left, right = _shape(body["left"], variables), _shape(body["right"], variables)
            return _Shape(max(left.duration_us, right.duration_us), lambda times: left(times) + right(times))
        case "record" | "negative_waveform" | "scale":
            inner = _shape(body["waveform"], variables)
            factor = number("scalar") if kind == "scale" else 1 if kind == "record" else -1
            return _Shape(inner.duration_us, lambda times: factor * inner(times))
        case "slice_waveform":
            inner = _shape(body["waveform"], variables)
            start, stop = _interval(body, inner.duration_us, variables)
            return _Shape(stop - start, lambda times: inner(times + start))
        case "sample" if number("dt") >= 1e-4:
            inner = _shape(body["waveform"], variables)
            knots = np.arange(0, min(inner.duration_us, MAX_DURATION_US) - number("dt") + 1e-9, number("dt"))
            knots = np.append(knots, inner.duration_us)
            sampled = Waveform(knots, inner(knots))
            return _Shape(
                inner.duration_us, sampled.linear if body["interpolation"].value == "linear" else sampled.stepped
            )
    raise _UnsupportedError(f"it uses Bloqade's waveform {kind!r}")


def _appended(parts: list[_Shape]) -> _Shape:
    starts_us = np.cumsum([0.0, *(part.duration_us for part in parts)]).round(12)

    def formula(times_us: _Array) -> _Array:
        values = np.zeros_like(times_us)
        for start_us, part in zip(starts_us, parts, strict=False):
            values = np.where(times_us >= start_us, part(times_us - start_us), values)
        return values

    return _Shape(float(starts_us[-1]), formula)
