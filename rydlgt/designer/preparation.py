"""Pulses that take the atoms from the ground state to the bitstring that a run starts from.

With a detuning map, the atoms that must stay down are held far off resonance while a pulse lifts the others.
Without one, a sweep of the detuning reaches only those bitstrings that are ground states of the register at
some detuning. Either way, the shape of the pulse is then fitted to the register.
"""

import math
from dataclasses import replace

import pulser

from rydlgt.common.errors import InputError
from rydlgt.designer.transfer import fit_transfer
from rydlgt.hardware.machines.machine import FALLBACK_AMPLITUDE, Machine, Preparation
from rydlgt.rydberg.layout import Shape, positions

Bits = tuple[int, ...]

# Keeps rounded samples inside the device's limits.
LIMIT_MARGIN = 1 - 1e-4
# Lengths in units of a square π pulse at full amplitude. Adjacent excitations must overcome their interaction.
_LONE_ATOMS, _ADJACENT_ATOMS = 1.35, 3.2
_SWEEP_NS, _SWEEP_NS_PER_ATOM, _SWEEP_SHARE = 500, 120, 1 / 3
_SHORT_PULSE_STEPS, _LONG_PULSE_STEPS, _FEWEST_STEPS = 8, 24, 3


def preparation_ns(machine: Machine, shape: Shape, bits: Bits) -> int:
    """Return the time that preparing `bits` takes, or raise `InputError` if the machine cannot do it."""
    return _outline(machine, shape, bits).duration_ns if any(bits) else 0


def prepare(
    machine: Machine, shape: Shape, spacing_um: float, bits: Bits, noise: pulser.NoiseModel | None = None
) -> Preparation:
    """Return the fitted pulses that prepare `bits` on every copy. With `noise`, the fit allows for it."""
    outline = _outline(machine, shape, bits)
    amplitude, detuning = fit_transfer(
        machine,
        positions(machine, shape, spacing_um),
        bits,
        depth=outline.depth,
        step_ns=outline.step_ns,
        steps=len(outline.amplitude) - 1,
        bounds=(_max_amplitude(machine), machine.max_preparation_detuning(outline.depth)),
        noise=noise,
    )
    return replace(outline, amplitude=tuple(amplitude.tolist()), detuning=tuple(detuning.tolist()))


def _outline(machine: Machine, shape: Shape, bits: Bits) -> Preparation:
    """Return the preparation with its timing, and with knots of zero."""
    held, excited = shape.copies * bits.count(0), shape.copies * bits.count(1)
    depth = machine.map_depth(held=held, excited=excited) if held else 0.0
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
    wanted_steps = _LONG_PULSE_STEPS if pulse_ns > 2 * pi_pulse_ns else _SHORT_PULSE_STEPS
    timing = machine.preparation_timing(depth, step_ns=pulse_ns / wanted_steps)
    zeros = (0.0,) * (max(math.ceil(pulse_ns / timing.step_ns), _FEWEST_STEPS) + 1)
    return replace(timing, bits=bits, amplitude=zeros, detuning=zeros)


def _max_amplitude(machine: Machine) -> float:
    return min(machine.max_amplitude, FALLBACK_AMPLITUDE) * LIMIT_MARGIN
