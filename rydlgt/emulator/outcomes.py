"""The final bits of many sequences on one register, with modulation on."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np
import pulser

from rydlgt.common.arrays import Reals
from rydlgt.common.errors import check_integer, check_number
from rydlgt.common.limits import format_count, require_memory
from rydlgt.common.progress import Advance, track
from rydlgt.common.threads import in_order
from rydlgt.emulator import engines
from rydlgt.emulator.checks import (
    DEFAULT_TOLERANCE,
    check_noise,
    check_tolerance,
    check_trajectories,
    require_state_memory,
)
from rydlgt.emulator.engines import Engine
from rydlgt.emulator.noise.models import levels_of
from rydlgt.emulator.pulses.signals import Signals, count_atoms, sample_signals
from rydlgt.emulator.vector.evolution import Evolution, Trajectory, state_bytes
from rydlgt.emulator.vector.kernels import bit_probabilities, probabilities_of
from rydlgt.shots.readout import Readout
from rydlgt.shots.record import Outcomes, bits_of
from rydlgt.shots.sampling import Bitstrings, draw_bitstrings, share_out

Measured = TypeVar("Measured")


def check_size(atoms: int, *, engine: Engine | str = "rydlgt", noise: pulser.NoiseModel | None = None) -> None:
    """Raise at once if `engine` is not installed, or cannot hold this many atoms with this noise."""
    _check_size(check_integer("atoms", atoms, minimum=1), Engine.of(engine).name, check_noise(noise))


def _check_size(atoms: int, engine: str, noise: pulser.NoiseModel) -> None:
    if engine == "rydlgt":
        require_state_memory(state_bytes(atoms, levels_of(noise), 2) + _table_bytes(atoms, 1), atoms)
    else:
        engines.check_engine(engine, atoms, noise)


def ideal_outcomes(
    sequences: Sequence[pulser.Sequence],
    *,
    engine: Engine | str = "rydlgt",
    tolerance: float = DEFAULT_TOLERANCE,
    seed: int = 0,
) -> list[Outcomes]:
    """Return the probability of every final bitstring of each sequence, without noise.

    Args:
        sequences: Sequences on one register. One without pulses leaves the atoms in the ground state.
        engine: "rydlgt", "qutip", "emu-sv" or "emu-mps". The last gives samples instead of probabilities.
        tolerance: The error allowed in any occupation; the other engines keep their own settings.
        seed: For the samples of emu-mps.
    """
    engine = Engine.of(engine)
    seed = check_integer("seed", seed, minimum=0)
    check_size(count_atoms(sequences), engine=engine)
    if engine.name != "rydlgt":
        return engines.ideal_outcomes(engine, sequences, seed)
    noise = check_noise(None)
    signals = sample_signals(sequences, noise, modulation=True)
    return _distributions(signals, noise, check_tolerance(tolerance), 1, 1, seed)


def noisy_distributions(
    sequences: Sequence[pulser.Sequence],
    noise: pulser.NoiseModel,
    *,
    trajectories: int,
    seed: int,
    groups: int = 1,
    tolerance: float | None = None,
    amplitude_scale: float = 1.0,
    detuning_offset: float = 0.0,
) -> list[Outcomes]:
    """Return the probabilities of the final bitstrings, averaged over trajectories, readout errors included.

    Args:
        sequences: Sequences on one register.
        noise: The noise.
        trajectories: The number of noise draws.
        seed: One seed gives every noise model the same draws, scaled by its strengths.
        groups: With more than one, the trajectories are dealt into this many groups, whose rows are kept apart
            and labelled by `Outcomes.trajectories`. Their scatter gives a standard error.
        tolerance: The error allowed in any occupation. By default it is far below the statistical error.
        amplitude_scale: A fixed factor on every drive, for a machine that is out of calibration.
        detuning_offset: A fixed detuning in rad/µs, added on all atoms at all times.
    """
    noise = check_noise(noise)
    trajectories = check_trajectories(trajectories, noise)
    groups = min(check_integer("groups", groups, minimum=1), trajectories)
    seed = check_integer("seed", seed, minimum=0)
    tolerance = _noisy_tolerance(trajectories) if tolerance is None else check_tolerance(tolerance)
    signals = sample_signals(sequences, noise, modulation=True).miscalibrated(
        check_number("amplitude_scale", amplitude_scale, minimum=0), check_number("detuning_offset", detuning_offset)
    )
    return _distributions(signals, noise, tolerance, trajectories, groups, seed)


def noisy_outcomes(
    sequences: Sequence[pulser.Sequence],
    noise: pulser.NoiseModel,
    *,
    shots: int,
    trajectories: int,
    seed: int,
    engine: Engine | str = "rydlgt",
) -> list[Outcomes]:
    """Return measured bitstrings for each sequence, each labelled with its trajectory.

    Args:
        sequences: Sequences on one register. With our engine they share their noise draws.
        noise: The noise, readout errors included.
        shots: Shots per sequence, spread evenly over the trajectories.
        trajectories: The number of noise draws; no more are made than there are shots.
        seed: The same seed gives the same shots, with any number of threads.
        engine: "rydlgt", "qutip", "emu-sv" or "emu-mps".
    """
    engine = Engine.of(engine)
    noise = check_noise(noise)
    shots = check_integer("shots", shots, minimum=1, maximum=10**15)
    trajectories = min(check_trajectories(trajectories, noise), shots)
    seed = check_integer("seed", seed, minimum=0)
    atoms = count_atoms(sequences)
    _check_size(atoms, engine.name, noise)
    rows = len(sequences) * min(shots, trajectories << atoms)
    require_memory(rows * (atoms + 100), f"Keeping {format_count(rows)} shots", "Use fewer shots or trajectories.")
    shares = share_out(shots, trajectories)
    if engine.name != "rydlgt":
        return engines.noisy_outcomes(engine, sequences, noise, shares, seed)

    readout = Readout.of(noise)

    def measure(trajectory: Trajectory, probabilities: Reals) -> list[Bitstrings]:
        return [draw_bitstrings(probabilities, shares[one], trajectory.random, readout) for one in trajectory.numbers]

    signals = sample_signals(sequences, noise, modulation=True)
    evolution = Evolution(signals, noise, tolerance=_noisy_tolerance(trajectories))
    batches = [
        (found.states + (chosen.start or 0), found.bits, found.counts, np.full(len(found.counts), number))
        for trajectory, measured in _run(evolution, measure, trajectories, seed, 0)
        for chosen, drawn in measured
        for number, found in zip(trajectory.numbers, drawn, strict=True)
    ]
    sequence, bits, counts, numbers = (np.concatenate(column) for column in zip(*batches, strict=True))
    parts = np.split(np.argsort(sequence, kind="stable"), np.bincount(sequence).cumsum()[:-1])
    return [Outcomes(bits[part], counts[part] * 1.0, True, numbers[part]) for part in parts]


def _noisy_tolerance(trajectories: int) -> float:
    """Return a tolerance far below the statistical error, which is up to 0.5/√trajectories."""
    return max(DEFAULT_TOLERANCE, min(1e-3, 0.02 / trajectories**0.5))


def _table_bytes(atoms: int, sequences: int) -> int:
    return 2**atoms * (atoms + 16 * sequences)


def _distributions(
    signals: Signals, noise: pulser.NoiseModel, tolerance: float, trajectories: int, groups: int, seed: int
) -> list[Outcomes]:
    atoms, sequences = signals.atoms, len(signals.samples)
    require_state_memory(state_bytes(atoms, levels_of(noise), 2) + groups * _table_bytes(atoms, sequences), atoms)
    evolution = Evolution(signals, noise, tolerance=tolerance)
    totals = np.zeros((sequences, groups, 2**atoms))
    for trajectory, measured in _run(evolution, lambda _, bits: bits, trajectories, seed, totals[:, 0].nbytes):
        shares = Counter(number % groups for number in trajectory.numbers)
        for (chosen, probabilities), (group, share) in itertools.product(measured, shares.items()):
            totals[chosen, group] += probabilities * (share / trajectories)
    Readout.of(noise).blur(totals.reshape(-1, 2**atoms))
    rows = bits_of(np.tile(np.arange(2**atoms), groups), atoms)
    labels = np.repeat(np.arange(groups), 2**atoms) if groups > 1 else None
    return [Outcomes(rows, total.ravel(), False, labels) for total in totals]


def _run(
    evolution: Evolution,
    measure: Callable[[Trajectory, Reals], Measured],
    trajectories: int,
    seed: int,
    result_bytes: int,
) -> Iterator[tuple[Trajectory, list[tuple[slice, Measured]]]]:
    """Yield each trajectory, with slices of the sequences and what `measure` makes of their final bits."""
    threads = evolution.threads(trajectories, result_bytes)

    def work(trajectory: Trajectory, report: Advance) -> tuple[Trajectory, list[tuple[slice, Measured]]]:
        measured = []
        for chosen, states in evolution.states(trajectory, report, alone=threads == 1):
            bits = bit_probabilities(probabilities_of(np.ascontiguousarray(states)), evolution.atoms, evolution.levels)
            measured.append((chosen, measure(trajectory, bits)))
        return trajectory, measured

    with track("Noisy emulation" if evolution.is_random else "Emulation", trajectories) as advance:
        yield from in_order(
            work, evolution.trajectories(trajectories, seed, merge=True), threads=threads, advance=advance
        )
