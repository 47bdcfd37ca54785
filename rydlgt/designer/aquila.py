"""A drive as a program for Aquila."""

import numpy as np
import pulser
from numpy.typing import ArrayLike, NDArray

from rydlgt.designer.preparation import Preparation
from rydlgt.hardware import LocalDetuning, Program, Waveform
from rydlgt.hardware.machines.devices import Machine


def to_program(
    machine: Machine,
    register: pulser.Register,
    amplitude: ArrayLike,
    detuning: ArrayLike,
    preparation: Preparation | None,
) -> Program:
    """Return the preparation and then the drive as one program, rounded and checked against the limits.

    Args:
        machine: Aquila.
        register: The atoms of all copies.
        amplitude: The drive's knots in rad/µs, one tick of the machine's clock apart. Empty for no drive.
        detuning: The knots of its detuning.
        preparation: What comes before the drive, if the atoms do not start in the ground state.
    """
    limits = machine.aquila
    assert limits is not None
    sites = np.array([position.as_array() for position in register.qubits.values()])
    knots = np.column_stack([amplitude, detuning]) if np.size(amplitude) else np.zeros((1, 2))
    local: tuple[LocalDetuning, ...] = ()
    if preparation is not None:
        before, hold = _preparation_knots(preparation)
        knots = np.vstack([before[:-1], knots])
        if preparation.depth:
            hold = np.pad(hold, (0, len(knots) - len(hold)))
            excited = np.resize(preparation.bits, len(sites))
            if limits.local_min_detuning < 0:
                local = (LocalDetuning(_waveform(machine, -hold), 1 - excited),)
            else:
                knots[:, 1] -= hold
                local = (LocalDetuning(_waveform(machine, hold), excited),)
    # Coordinates start at zero, as in the vendor's examples.
    program = Program(
        sites - sites.min(axis=0), _waveform(machine, knots[:, 0]), _waveform(machine, knots[:, 1]), local=local
    ).rounded(limits)
    if len(knots) > 1:
        limits.check(program)
    return program


def _preparation_knots(preparation: Preparation) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the amplitude and the detuning at each tick, and the depth at which atoms are held."""
    lead, trail = (wait_ns // preparation.step_ns for wait_ns in (preparation.lead_ns, preparation.trail_ns))
    pulse = np.column_stack([preparation.amplitude, preparation.detuning])
    hold = np.pad(np.full(len(pulse), preparation.depth), (lead, trail), mode="linear_ramp")
    return np.pad(pulse, ((lead, trail), (0, 0))), hold


def _waveform(machine: Machine, knots: NDArray[np.float64]) -> Waveform:
    """Return the waveform through the knots, without those that lie on a straight line."""
    corners = np.ones(len(knots), dtype=bool)
    corners[1:-1] = np.abs(np.diff(knots, 2)) > 1e-9
    return Waveform(np.flatnonzero(corners) * machine.clock_ns / 1000, knots[corners])
