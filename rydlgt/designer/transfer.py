"""The fit of one short pulse that takes atoms from the ground state to a given bitstring."""

import numpy as np
import pulser
from scipy.optimize import minimize

from rydlgt.common.arrays import Reals
from rydlgt.designer.fitting.objective import Ensemble, Evolution
from rydlgt.designer.fitting.schedule import Grid, Schedule, split_into_steps
from rydlgt.designer.fitting.target import Target
from rydlgt.emulator import draw_static
from rydlgt.hardware.machines.machine import Machine

# A larger register is fitted on a stretch of its atoms. Both counts are odd, like the chains that a sweep orders.
_FIRST_ATOMS, _MOST_ATOMS = 11, 15
_NOISE_DRAWS = 8
_ITERATIONS, _REFINEMENTS = 200, 60
# Keeps the waveforms smooth, and so the pulse tolerant of other sizes and of noise.
_ROUGHNESS = 3e-4


def fit_transfer(
    machine: Machine,
    positions_um: Reals,
    bits: tuple[int, ...],
    *,
    depth: float,
    step_ns: int,
    steps: int,
    bounds: tuple[float, float],
    noise: pulser.NoiseModel | None,
) -> tuple[Reals, Reals]:
    """Return the knots of the amplitude and of the detuning, which are linear in between and zero at both ends.

    Args:
        machine: The machine, for its interactions and its filter.
        positions_um: The atoms.
        bits: The state to reach.
        depth: How far the atoms that are to stay in the ground state are detuned, in rad/µs.
        step_ns: The time between knots.
        steps: One less than the number of knots.
        bounds: The largest amplitude and the largest detuning of either sign, in rad/µs.
        noise: If given, the pulse is refined on draws of the atoms' positions and detunings.
    """
    duration = np.array([steps * step_ns])
    schedule = Schedule(Grid(steps * step_ns, steps, True), duration, duration, 0 * duration, (np.arange(steps + 1),))
    fastest = depth + 2 * machine.interactions(positions_um).max() + bounds[0]
    kernel_steps = split_into_steps(
        schedule,
        step_ns=int(np.clip(1000 / fastest, 1, 6)),
        filter_ns=machine.filter_ns,
        held=True,
    )

    def on_stretch(atoms: int, noise: pulser.NoiseModel | None) -> tuple[Ensemble, Evolution, Reals]:
        stretch = _richest_stretch(bits, atoms)
        excited = np.array(bits[stretch])
        drawn, detunings = positions_um[None, stretch], np.zeros((1, len(excited)))
        if noise is not None:
            drawn, detunings, _ = draw_static(drawn[0], noise, count=_NOISE_DRAWS, seed=0)
        couplings = np.array([machine.interactions(draw) for draw in drawn])
        ensemble = Ensemble(couplings, detunings - depth * (1 - excited), np.ones(len(drawn)))
        return ensemble, Evolution(ensemble, kernel_steps, _target(excited)), excited

    swept = not depth and not all(bits)
    ensemble, evolution, excited = on_stretch(_FIRST_ATOMS, None)
    starts = _starts(ensemble.interactions[0], excited, steps, steps * step_ns / 1000, swept=swept)
    values = min((_descend(evolution, start, bounds, _ITERATIONS) for start in starts), key=lambda found: found[0])[1]
    if noise is not None:
        values = _descend(on_stretch(_FIRST_ATOMS, noise)[1], values, bounds, _REFINEMENTS)[1]
    elif swept and len(bits) > _FIRST_ATOMS:
        # Unlike a pulse under a map, a sweep orders the chain as a whole, so its length matters.
        values = _descend(on_stretch(_MOST_ATOMS, None)[1], values, bounds, _REFINEMENTS)[1]
    return values[:, 0], values[:, 1]


def _descend(evolution: Evolution, start: Reals, bounds: tuple[float, float], iterations: int) -> tuple[float, Reals]:
    """Return the loss and the knots at a minimum near `start`."""

    def loss(flat: Reals) -> tuple[float, Reals]:
        values = flat.reshape(-1, 2)
        miss, gradient, _ = evolution.loss(values, 1.0, 2)
        slopes = np.diff(values[1:-1], axis=0) / bounds[0]
        gradient[1:-1] -= 2 * _ROUGHNESS / bounds[0] * np.diff(slopes, axis=0, prepend=0, append=0)
        return miss + _ROUGHNESS * float(np.sum(slopes**2)), gradient.ravel()

    limits = np.tile([[0, bounds[0]], [-bounds[1], bounds[1]]], (len(start), 1, 1))
    limits[[0, -1]] = 0
    inside = np.clip(start, limits[..., 0], limits[..., 1]).ravel()
    options = {"maxiter": iterations, "ftol": 1e-7, "gtol": 1e-6}
    found = minimize(loss, inside, jac=True, method="L-BFGS-B", bounds=limits.reshape(-1, 2), options=options)
    return found.fun, found.x.reshape(-1, 2)


def _richest_stretch(bits: tuple[int, ...], atoms: int) -> slice:
    """Return the first stretch of atoms with the most kinds of surroundings of an excited atom."""

    def kinds(first: int) -> int:
        padded = (0, 0, *bits[first : first + atoms], 0, 0)
        return len({padded[atom : atom + 5] for atom in range(len(padded) - 4) if padded[atom + 2]})

    first = max(range(max(len(bits) - atoms, 0) + 1), key=kinds)
    return slice(first, first + atoms)


def _target(excited: Reals) -> Target:
    """Return the target whose loss is the probability of any other bitstring."""
    classes = np.zeros(2 ** len(excited), dtype=np.int64)
    classes[int("".join(map(str, excited)), 2)] = 1
    return Target(0, classes, np.array([[0.0, 1.0]]), np.array([[0.0], [1.0]]), np.ones((1, 1)), np.array([1.0, 0.0]))


def _starts(couplings: Reals, excited: Reals, steps: int, duration_us: float, *, swept: bool) -> list[Reals]:
    """Return first guesses: sweeps into the blockaded order, or π pulses about the resonance of the target."""
    phase = np.linspace(0, 1, steps + 1)
    bump = np.minimum(1.6 * np.sin(np.pi * phase), 1)
    if swept:
        # Beyond the strongest drive, a wider sweep only wastes time.
        scale = min(couplings.max(), 25.0)
        return [np.column_stack([share * scale * bump, scale * (1.5 * phase - 0.8)]) for share in (0.3, 0.6)]
    shifts = (couplings @ excited)[excited == 1]
    area = np.pi / (duration_us * bump[1:].mean())
    return [
        np.column_stack([turns * area * bump, shifts.mean() / 2 + chirp * (2 * phase - 1)])
        for turns, chirp in ((1, 0), (1.7, 0), (3, shifts.max() / 2 + 2 * area))
    ]
