"""Trajectories through a tree of sequences."""

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pulser
from numpy.typing import NDArray

from rydlgt.common.arrays import Complexes, Reals, aligned_zeros
from rydlgt.common.limits import memory_limit_bytes
from rydlgt.common.progress import Advance
from rydlgt.common.seeds import AtomStream, stream
from rydlgt.common.threads import thread_count
from rydlgt.emulator.checks import require_state_memory
from rydlgt.emulator.noise.draws import Draw, Ensemble, has_continuous_noise, has_per_shot_noise, spectrum_integral
from rydlgt.emulator.noise.models import levels_of
from rydlgt.emulator.pulses import scheme
from rydlgt.emulator.pulses.branches import branch_out, legs_through
from rydlgt.emulator.pulses.signals import Signals
from rydlgt.emulator.pulses.steps import Demands, Steps, plan_steps
from rydlgt.emulator.vector.jumps import Dissipation
from rydlgt.emulator.vector.kernels import fill_energies
from rydlgt.emulator.vector.stepping import Course, stepper
from rydlgt.emulator.vector.tiles import TILE_ATOMS

_AMPLITUDES_AT_ONCE = 1 << 19
# Amplitudes times steps in one compiled call, about 0.1 s: Ctrl-C is heard between calls.
_WORK_PER_CALL = 1 << 22
# The bias allowed from placing jumps between steps. Only millions of trajectories could show it.
_JUMP_TOLERANCE = 3e-4
# Trajectories whose demands are within this ratio take the same steps.
_RUNG = 2 ** (1 / 4)


def state_bytes(atoms: int, levels: int, states: int = 1) -> int:
    """Return the memory of one trajectory: its states, their energies, and room to measure them."""
    return levels**atoms * (16 * states + 32)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One noise draw, and the numbers of all the trajectories that it stands for."""

    draw: Draw
    random: np.random.Generator
    numbers: list[int]


class Evolution:
    """Sequences, a noise model and a tolerance, ready to run any number of trajectories.

    Args:
        signals: The sequences.
        noise: Their noise.
        tolerance: The error allowed in any occupation of one trajectory.
        times_ns: Ascending times at which to look at a single sequence. By default, each sequence's end.
        initial: The initial amplitudes. By default all atoms are in the ground state.
        interactions: A matrix to use instead of C6/r⁶.
    """

    def __init__(
        self,
        signals: Signals,
        noise: pulser.NoiseModel,
        *,
        tolerance: float,
        times_ns: Sequence[float] | None = None,
        initial: Complexes | None = None,
        interactions: Reals | None = None,
    ) -> None:
        self.atoms, self.levels = signals.atoms, levels_of(noise)
        self._signals, self._noise, self._tolerance, self._initial = signals, noise, tolerance, initial
        self._roles, self._nominal_weights = signals.roles, signals.weights
        self._ensemble = Ensemble(signals, noise, interactions)
        self._dissipation = Dissipation.of(noise, self.atoms)
        self._sites = max(self.atoms, TILE_ATOMS) if self.levels == 2 else self.atoms
        self._size = self.levels**self._sites
        self._times_ns = times_ns
        self._duration_ns = float(max(samples.shape[1] - 1 for samples in signals.samples) or 1)
        # Small states each keep a slot, so that a trajectory runs to its end without a word to Python.
        self._all_at_once = times_ns is None and len(signals.samples) * self._size <= _AMPLITUDES_AT_ONCE
        trunk = branch_out(signals.samples, tolerance)
        self._legs = legs_through(trunk, 1 if times_ns is None else len(times_ns), reuse_slots=not self._all_at_once)
        self._slots = 1 + max(leg.slot for leg in self._legs)
        self._bytes = state_bytes(self.atoms, self.levels, self._slots + (initial is not None))
        require_state_memory(self._bytes, self.atoms)
        self._plans: dict[tuple[float, ...], tuple[Steps, NDArray[np.int64]]] = {}
        self._planning = threading.Lock()

    @property
    def has_jumps(self) -> bool:
        return bool(len(self._dissipation.operators))

    @property
    def is_random(self) -> bool:
        """Whether two trajectories can differ."""
        return self.has_jumps or has_per_shot_noise(self._noise)

    def threads(self, trajectories: int, result_bytes: int = 0) -> int:
        """Return how many trajectories to run side by side."""
        if trajectories == 1 or not self.is_random or self.levels**self.atoms < 256:
            return 1
        room = memory_limit_bytes() // (2 * (self._bytes + 3 * result_bytes))
        return max(1, min(thread_count(), trajectories, room))

    def trajectories(self, count: int, seed: int, *, merge: bool) -> Iterator[Trajectory]:
        """Yield `count` trajectories. With `merge`, those that are bound to be equal come as one."""
        if not self.is_random:
            random = stream(seed, AtomStream.NOISE, 0)
            yield Trajectory(self._ensemble.draw(random), random, list(range(count)))
            return
        merged: dict[bytes, Trajectory] = {}
        for number in range(count):
            random = stream(seed, AtomStream.NOISE, number)
            trajectory = Trajectory(self._ensemble.draw(random), random, [number])
            if not merge or self.has_jumps or has_continuous_noise(self._noise):
                yield trajectory
            elif (first := merged.setdefault(trajectory.draw.present.tobytes(), trajectory)) is not trajectory:
                first.numbers.append(number)
        yield from merged.values()

    def states(self, trajectory: Trajectory, report: Advance, *, alone: bool) -> Iterator[tuple[slice, Complexes]]:
        """Yield some of the sequences with their states, shape (sequences, basis states), at each time asked for.

        A state has atom 0 as its most significant digit, is not normalised, and lasts until the next ones are
        asked for. `alone` says that no other trajectory is using the cores.
        """
        steps, slots = self.plan(trajectory.draw)
        course, stops = self._course(trajectory.draw, steps, slots), steps.stops
        states = aligned_zeros(self._slots * self._size, complex).reshape(self._slots, -1)
        visible = states[:, : self.levels**self.atoms]
        if self._initial is None:
            visible[self._legs[0].slot, 0] = 1
        else:
            visible[self._legs[0].slot] = self._initial
        floors = np.full(self._slots, trajectory.random.random() if self.has_jumps else 0.0)
        take = stepper(self._sites, self.levels, alone=alone)
        if self._all_at_once:
            looks = [(stops[-1], slice(None), visible)]
        else:
            looks = [
                (stop, slice(leg.branch.sequence, leg.branch.sequence + 1), visible[leg.slot, None])
                for stop, leg in zip(stops, self._legs, strict=True)
                if leg.mark >= len(leg.branch.children)
            ]
        steps_per_call, step, reported = max(1, _WORK_PER_CALL // self._size), 0, 0
        for stop, sequences, seen in looks:
            while step < stop:
                end = min(stop, step + steps_per_call)
                step, slot, norm = take(states, floors, course, self._dissipation.damping, step, end)
                if norm < floors[slot]:
                    floors[slot] = self._dissipation.settle(states[slot], norm, floors[slot], trajectory.random)
                if step - reported >= steps_per_call or step == stops[-1]:
                    report(len(trajectory.numbers) * (step - reported) / stops[-1])
                    reported = step
            yield sequences, seen

    def _course(self, draw: Draw, steps: Steps, slots: NDArray[np.int64]) -> Course:
        energies = aligned_zeros(self._size, float)
        fill_energies(energies, np.ascontiguousarray(draw.interactions[::-1, ::-1]), self.levels)
        areas, roles, by_atom = steps.areas, self._roles, draw.weights
        if carriers := list(draw.spectrum_phases):
            areas, roles = self._with_spectrum(steps, draw), np.concatenate([roles, roles[carriers]])
            by_atom = np.concatenate([by_atom, self._nominal_weights[carriers] * draw.present])
        weights = np.zeros((len(roles), self._sites))
        weights[:, : self.atoms] = by_atom[:, ::-1]
        return Course(steps.lengths_us, steps.exposures_us, areas, slots, scheme.DRIFTS, roles, weights, energies)

    def plan(self, draw: Draw) -> tuple[Steps, NDArray[np.int64]]:
        """Return steps that are short enough for this draw, with the slots that they move."""
        ensemble = self._ensemble
        frequency = np.abs(draw.interactions).sum(axis=1).max()
        if draw.spectrum_phases:
            spread = math.sqrt((ensemble.spectrum_amplitudes**2).sum() / 2)
            frequency = max(frequency + 3 * spread, ensemble.spectrum_omegas.max())
        reach = np.abs(draw.weights).max(axis=1, initial=0.0)
        if has_per_shot_noise(self._noise):
            frequency, reach = _rung_above(frequency), ensemble.usual_reach(reach)
        key = (frequency, *reach)
        with self._planning:
            if key not in self._plans:
                self._plans[key] = self._new_plan(float(frequency), reach)
            return self._plans[key]

    def _new_plan(self, frequency: float, reach: Reals) -> tuple[Steps, NDArray[np.int64]]:
        longest_ns = self._dissipation.longest_step_ns(self._signals, reach, max(self._tolerance, _JUMP_TOLERANCE))
        demands = Demands(self._tolerance, self._duration_ns, frequency, longest_ns)
        by_branch = {}
        for branch in {leg.branch for leg in self._legs}:
            samples = self._signals.samples[branch.sequence]
            looks_ns = [samples.shape[1] - 1] if self._times_ns is None else self._times_ns
            marks_ns = np.array([branch.start_ns, *(child.start_ns for child in branch.children), *looks_ns], float)
            by_branch[branch] = plan_steps(samples, self._roles, reach, marks_ns, demands)
        steps = Steps.joined([(by_branch[leg.branch], leg.mark) for leg in self._legs])
        slots = np.repeat([(leg.slot, leg.slot) for leg in self._legs], np.diff([0, *steps.stops]), axis=0)
        slots[[0, *steps.stops[:-1]], 1] = [leg.source for leg in self._legs]
        return steps, slots

    def _with_spectrum(self, steps: Steps, draw: Draw) -> Reals:
        """Return the steps' areas, with a track added for each one that carries the detuning spectrum."""
        ensemble = self._ensemble
        edges = steps.starts_us[:, None] + steps.lengths_us[:, None] * np.cumsum([0, *scheme.DRIFTS])
        spans = np.diff(edges)
        areas = [steps.areas]
        for track, phases in draw.spectrum_phases.items():
            integral = spectrum_integral(ensemble.spectrum_amplitudes, ensemble.spectrum_omegas, phases, edges.ravel())
            on = np.divide(steps.areas[:, track], spans, out=np.zeros_like(spans), where=spans != 0)
            areas.append((on * np.diff(integral.reshape(edges.shape)))[:, None])
        return np.concatenate(areas, axis=1)


def _rung_above(value: float) -> float:
    return _RUNG ** math.ceil(math.log(max(value, 1.0), _RUNG))
