"""Pulses that take the atoms from the ground state to the bitstring that a run starts from.

With a detuning map, the atoms that must stay down are held far off resonance while a pulse lifts the others.
Without one, a sweep of the detuning reaches only those bitstrings that are ground states of the register at
some detuning. Either way, the shape of the pulse is then fitted to the register.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import pulser

from rydlgt.common.errors import InputError
from rydlgt.designer.transfer import fit_transfer
from rydlgt.hardware.machines.devices import Machine
from rydlgt.rydberg.layout import Shape, positions

Bits = tuple[int, ...]

# For a device without limits, in rad/µs.
_AMPLITUDE, _DEPTH = 30.0, 300.0
# Lengths in units of a square π pulse at full amplitude. Adjacent excitations must overcome their interaction.
_LONE_ATOMS, _ADJACENT_ATOMS = 1.35, 3.2
_SWEEP_NS, _SWEEP_NS_PER_ATOM, _SWEEP_SHARE = 500, 120, 1 / 3
_PULSER_KNOTS = 8, 24


@dataclass(frozen=True)
class Preparation:
    """The pulses before a drive. Frequencies are in rad/µs.

    Attributes:
        step_ns: The time between knots.
        amplitude: The knots of a piecewise-linear amplitude, with zeros at both ends.
        detuning: The knots of the detuning that the atoms to be excited feel.
        bits: The state of one copy afterwards.
        depth: How far below that detuning the other atoms are held. Zero for a sweep.
        lead_ns: The wait before the pulse, while the map is ramped up.
        trail_ns: The wait after it, until the map is off and the filters have rung out.
    """

    step_ns: int
    amplitude: tuple[float, ...]
    detuning: tuple[float, ...]
    bits: Bits
    depth: float
    lead_ns: int
    trail_ns: int

    @property
    def pulse_ns(self) -> int:
        return self.step_ns * (len(self.amplitude) - 1)

    @property
    def duration_ns(self) -> int:
        return self.lead_ns + self.pulse_ns + self.trail_ns

    @property
    def note(self) -> str:
        how = (
            f"a pulse during which a detuning map holds the other atoms {self.depth:.3g} rad/µs off resonance"
            if self.depth
            else "a sweep of the detuning"
        )
        return f"The first {self.duration_ns} ns of every sequence prepare the initial state, by {how}."

    def begin(self, sequence: pulser.Sequence) -> None:
        """Add the pulses to an empty sequence whose global channel is declared as "drive"."""
        times_ns = np.arange(self.pulse_ns) + 0.5
        knots_ns = self.step_ns * np.arange(len(self.amplitude))
        waveforms = [
            pulser.CustomWaveform(np.interp(times_ns, knots_ns, row)) for row in (self.amplitude, self.detuning)
        ]
        sequence.add(pulser.Pulse(waveforms[0], waveforms[1], 0), "drive")
        sequence.delay(self.trail_ns, "drive")
        if self.depth:
            register = sequence.register
            held = 1.0 - np.resize(self.bits, len(register.qubit_ids))
            detuning_map = register.define_detuning_map(dict(zip(register.qubit_ids, held.tolist(), strict=True)))
            sequence.config_detuning_map(detuning_map, "dmm_0")
            sequence.add_dmm_detuning(pulser.ConstantWaveform(self.pulse_ns, -self.depth), "dmm_0")
            sequence.delay(self.trail_ns, "dmm_0")


def preparation_ns(machine: Machine, shape: Shape, bits: Bits) -> int:
    """Return the time that preparing `bits` takes, or raise `InputError` if the machine cannot do it."""
    return _outline(machine, shape, bits).duration_ns if any(bits) else 0


def prepare(
    machine: Machine, shape: Shape, spacing_um: float, bits: Bits, noise: pulser.NoiseModel | None = None
) -> Preparation:
    """Return the fitted pulses that prepare `bits` on every copy. With `noise`, the fit allows for it."""
    outline = _outline(machine, shape, bits)
    most_detuning = min(machine.max_detuning, _DEPTH)
    if limits := machine.aquila:
        # A local detuning that can only raise is offset by the global one, which leaves that less room.
        room = machine.max_detuning - outline.depth * (limits.local_min_detuning >= 0)
        most_detuning = min(room, limits.detuning_slew * outline.step_ns / 2000)
    amplitude, detuning = fit_transfer(
        machine,
        positions(machine, shape, spacing_um),
        bits,
        depth=outline.depth,
        step_ns=outline.step_ns,
        steps=len(outline.amplitude) - 1,
        bounds=(_max_amplitude(machine), most_detuning),
        noise=noise,
    )
    return replace(outline, amplitude=tuple(amplitude.tolist()), detuning=tuple(detuning.tolist()))


def _outline(machine: Machine, shape: Shape, bits: Bits) -> Preparation:
    """Return the preparation with its timing, and with knots of zero."""
    depth = _depth(machine, shape.copies * bits.count(0), shape.copies * bits.count(1))
    pi_pulse_ns = 1000 * math.pi / _max_amplitude(machine)
    if depth or all(bits):
        adjacent = any(bits[atom] and bits[atom - 1] for atom in range(not shape.ring, shape.atoms))
        pulse_ns = pi_pulse_ns * (_ADJACENT_ATOMS if adjacent else _LONE_ATOMS)
    elif not shape.ring and bits == (1, 0) * (shape.atoms // 2) + (1,):
        pulse_ns = min(_SWEEP_NS + _SWEEP_NS_PER_ATOM * shape.atoms, _SWEEP_SHARE * machine.max_duration_ns)
    else:
        raise InputError(
            f"initial.state must be one that {machine.name} can prepare, got the atoms {''.join(map(str, bits))}. "
            "It has no detuning map for them, and a sweep prepares only the Néel state of an open chain with an "
            'odd number of links. Use device = "WeightedAnalogDevice" or "Aquila", which have one.'
        )
    if limits := machine.aquila:
        step_ns = machine.clock_ns
        ramp_us = max(depth / limits.local_slew, limits.local_min_step_us) if depth else 0
        lead_ns = step_ns * math.ceil(1000 * ramp_us / step_ns - 1e-9)
        trail_ns = max(lead_ns, step_ns)
    else:
        channels = [machine.channel, *machine.device.dmm_objects[: bool(depth)]]
        clock_ns = math.lcm(*(channel.clock_period for channel in channels))
        knots = _PULSER_KNOTS[pulse_ns > 2 * pi_pulse_ns]
        step_ns, lead_ns = clock_ns * math.ceil(pulse_ns / knots / clock_ns), 0
        wait_ns = max(max(2 * channel.rise_time, channel.min_duration, 16) for channel in channels)
        trail_ns = clock_ns * math.ceil(wait_ns / clock_ns)
    zeros = (0.0,) * (max(math.ceil(pulse_ns / step_ns), 3) + 1)
    return Preparation(step_ns, zeros, zeros, bits, depth, lead_ns, trail_ns)


def _max_amplitude(machine: Machine) -> float:
    slew = machine.aquila.amplitude_slew * machine.clock_ns / 1000 if machine.aquila else math.inf
    return min(machine.max_amplitude, slew, _AMPLITUDE) * (1 - 1e-4)


def _depth(machine: Machine, held: int, excited: int) -> float:
    """Return how far a detuning map can hold atoms off resonance, or zero if it cannot or need not."""
    if not held:
        return 0.0
    if limits := machine.aquila:
        if limits.local_min_detuning < 0:
            return min(-limits.local_min_detuning, _DEPTH) * (held <= limits.local_max_sites)
        return min(limits.local_max_detuning, 0.8 * machine.max_detuning) * (excited <= limits.local_max_sites)
    if not machine.device.dmm_objects:
        return 0.0
    dmm = machine.device.dmm_objects[0]
    each = _DEPTH if dmm.bottom_detuning is None else -dmm.bottom_detuning
    total = math.inf if dmm.total_bottom_detuning is None else -dmm.total_bottom_detuning
    return min(each, total / held, _DEPTH) * (1 - 1e-6)
