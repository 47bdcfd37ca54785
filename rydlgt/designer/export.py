"""A fitted drive as Pulser sequences and, for Aquila, as programs."""

from dataclasses import dataclass

import numpy as np
import pulser
from pulser.waveforms import Waveform

from rydlgt.common.arrays import Reals
from rydlgt.designer.aquila import to_program
from rydlgt.designer.candidates import Candidate
from rydlgt.designer.preparation import Preparation, prepare
from rydlgt.designer.workbench import Workbench
from rydlgt.hardware import Program

_DECIMALS = 4


@dataclass(frozen=True, eq=False)
class Export:
    """What runs on the device.

    Attributes:
        preparation: The sequence for time zero. From the vacuum it has no pulse.
        sequences: One for each time above zero.
        programs: On Aquila, the programs that the sequences emulate.
        notes: Sentences on the preparation.
    """

    preparation: pulser.Sequence
    sequences: tuple[pulser.Sequence, ...]
    programs: tuple[Program, ...]
    notes: tuple[str, ...]


def export(bench: Workbench, candidate: Candidate) -> Export:
    """Return the candidate's sequences, each after the preparation of the initial state."""
    problem, schedule = bench.problem, candidate.schedule
    machine, register = problem.machine, bench.register(candidate.spacing_um)
    preparation = None
    if problem.preparation_ns:
        preparation = prepare(machine, problem.shape, candidate.spacing_um, problem.mapping.initial_bits, problem.noise)
    notes = (preparation.note,) if preparation else ()
    if machine.aquila:
        amplitudes, detunings = candidate.values.T
        programs = tuple(
            to_program(machine, register, amplitudes[row], detunings[row], preparation) for row in schedule.parameters
        )
        first, *sequences = (
            program.to_sequence(c6=machine.c6)
            for program in (to_program(machine, register, [], [], preparation), *programs)
        )
        return Export(first, tuple(sequences), programs, notes)
    sequences = []
    for index in range(len(candidate.times)):
        sequence = _begun(bench, register, preparation)
        sequence.add(_pulse(candidate, index), "drive", protocol="no-delay")
        sequence.measure("ground-rydberg")
        sequences.append(sequence)
    return Export(_begun(bench, register, preparation), tuple(sequences), (), notes)


def _begun(bench: Workbench, register: pulser.Register, preparation: Preparation | None) -> pulser.Sequence:
    machine = bench.problem.machine
    sequence = pulser.Sequence(register, machine.device)
    sequence.declare_channel("drive", machine.channel_id)
    if preparation is not None:
        preparation.begin(sequence)
    return sequence


def _pulse(candidate: Candidate, index: int) -> pulser.Pulse:
    """Return one pulse for the whole drive, since a device's least mean amplitude holds for each pulse."""
    schedule = candidate.schedule
    duration_ns, period_ns = int(schedule.durations_ns[index]), schedule.grid.period_ns
    if candidate.timing.drive == "square":
        amplitude, detuning = candidate.values[0].round(_DECIMALS).tolist()
        return pulser.Pulse.ConstantPulse(duration_ns, amplitude, detuning, 0.0)
    samples = schedule.waveforms(candidate.values, index).round(_DECIMALS) + 0.0
    blocks = np.arange(period_ns, schedule.shared_ns[index] + 1, period_ns)

    def waveform(values: Reals) -> Waveform:
        parts = [pulser.CustomWaveform(part) for part in np.split(values, blocks)]
        return pulser.CompositeWaveform(*parts) if len(parts) > 1 else parts[0]

    return pulser.Pulse(waveform(samples[:, 0]), waveform(samples[:, 1]), 0.0)
