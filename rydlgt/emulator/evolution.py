"""Trajectories through a tree of sequences."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numba
import numpy as np
import pulser

from rydlgt.common.memory import memory_limit_bytes
from rydlgt.emulator import kernels, scheme
from rydlgt.emulator.branches import Branch, branch_out
from rydlgt.emulator.checks import require_state_memory
from rydlgt.emulator.draws import Draw, Ensemble, generator, has_continuous_noise, has_per_shot_noise, spectrum_integral
from rydlgt.emulator.jumps import Dissipation, levels_of
from rydlgt.emulator.kernels import Complexes, Reals, aligned_zeros
from rydlgt.emulator.signals import Signals
from rydlgt.emulator.simd import TILE_ATOMS
from rydlgt.emulator.stepping import Course, Damping, take_small_steps, take_steps
from rydlgt.emulator.steps import Demands, Steps, plan_steps

Report = Callable[[float], None]

# From this size on, the cores share one state if they cannot each have a trajectory.
_SHARED_ATOMS = 16
# Amplitudes times steps in one compiled call, about 0.1 s: Ctrl-C is heard between calls.
_WORK_PER_CALL = 1 << 22
_WORK_PER_REPORT = 1 << 20
# The bias allowed from placing jumps between steps. Only millions of trajectories could show it.
_JUMP_TOLERANCE = 3e-4
# Trajectories whose demands are within this ratio take the same steps.
_RUNG = 2 ** (1 / 4)


def state_bytes(atoms: int, levels: int, states: int = 1) -> int:
    """Return the memory of one trajectory: its states, their energies, and room to measure them."""
    return levels**atoms * (16 * states + 32)


def stepper(sites: int, levels: int, damping: Damping, *, alone: bool) -> Callable[..., tuple[int, float]]:
    """Return the fastest form of `take_steps`. `alone` says that no other trajectory is using the cores."""
    if levels == 3:
        apply = kernels.stage_with_leakage
    elif sites >= _SHARED_ATOMS:
        apply = kernels.stage_on_all_cores if alone else kernels.stage
    elif len(damping.projectors):
        apply = kernels.stage
    else:
        return take_small_steps
    return partial(take_steps, apply=apply)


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
        self._trunk = branch_out(signals.samples, tolerance)
        self._marks_ns = {
            branch: np.array(
                [
                    branch.start_ns,
                    *(child.start_ns for child in branch.children),
                    *([signals.samples[branch.sequence].shape[1] - 1] if times_ns is None else times_ns),
                ],
                dtype=float,
            )
            for branch in self._trunk
        }
        self._bytes = state_bytes(self.atoms, self.levels, self._trunk.depth + (initial is not None))
        require_state_memory(self._bytes, self.atoms)
        self._plans: dict[tuple[float, ...], dict[Branch, Steps]] = {}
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
        return max(1, min(numba.get_num_threads(), trajectories, room))

    def trajectories(self, count: int, seed: int, *, merge: bool) -> Iterator[Trajectory]:
        """Yield `count` trajectories. With `merge`, those that are bound to be equal come as one."""
        if not self.is_random:
            random = generator(seed, 0, 0)
            yield Trajectory(self._ensemble.draw(random), random, list(range(count)))
            return
        merged: dict[bytes, Trajectory] = {}
        for number in range(count):
            random = generator(seed, 0, number)
            trajectory = Trajectory(self._ensemble.draw(random), random, [number])
            if not merge or self.has_jumps or has_continuous_noise(self._noise):
                yield trajectory
            elif (first := merged.setdefault(trajectory.draw.present.tobytes(), trajectory)) is not trajectory:
                first.numbers.append(number)
        yield from merged.values()

    def states(self, trajectory: Trajectory, report: Report, *, alone: bool) -> Iterator[tuple[int, Complexes]]:
        """Yield a sequence's index with its state, at each time asked for.

        A state has atom 0 as its most significant digit, is not normalised, and lasts until the next one is
        asked for. `alone` says that no other trajectory is using the cores.
        """
        draw = trajectory.draw
        plans = self._plan(draw)
        size = self.levels**self._sites
        energies = aligned_zeros(size, float)
        kernels.fill_energies(energies, np.ascontiguousarray(draw.interactions[::-1, ::-1]), self.levels)
        lit = list(draw.spectrum_phases)
        weights = np.zeros((len(self._roles) + len(lit), self._sites))
        by_atom = np.concatenate([draw.weights, self._nominal_weights[lit] * draw.present])
        weights[:, : self.atoms] = by_atom[:, ::-1]
        roles = np.concatenate([self._roles, self._roles[lit]])
        take = stepper(self._sites, self.levels, self._dissipation.damping, alone=alone)
        steps_per_call = max(1, _WORK_PER_CALL // size)
        share = len(trajectory.numbers) / sum(len(steps.lengths_us) for steps in plans.values())
        unreported = 0

        def follow(branch: Branch, state: Complexes, floor: float) -> Iterator[tuple[int, Complexes]]:
            nonlocal unreported
            steps = plans[branch]
            areas = self._with_spectrum(steps, draw) if lit else steps.areas
            course = Course(steps.lengths_us, steps.exposures_us, areas, scheme.DRIFTS, roles, weights, energies)
            step = 0
            for mark, stop in enumerate(steps.stops):
                while step < stop:
                    end = min(stop, step + steps_per_call)
                    reached, norm = take(state, course, self._dissipation.damping, step, end, floor)
                    if norm < floor:
                        floor = self._dissipation.settle(state, norm, floor, trajectory.random)
                    unreported, step = unreported + reached - step, reached
                    if unreported * size >= _WORK_PER_REPORT:
                        report(unreported * share)
                        unreported = 0
                if mark < len(branch.children):
                    copy = aligned_zeros(size, complex)
                    copy[:] = state
                    yield from follow(branch.children[mark], copy, floor)
                    del copy
                else:
                    yield branch.sequence, state[: self.levels**self.atoms]

        state = aligned_zeros(size, complex)
        if self._initial is None:
            state[0] = 1
        else:
            state[: len(self._initial)] = self._initial
        yield from follow(self._trunk, state, trajectory.random.random() if self.has_jumps else 0.0)
        report(unreported * share)

    def _plan(self, draw: Draw) -> dict[Branch, Steps]:
        """Return steps that are short enough for this draw."""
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
                duration_ns = max(self._marks_ns[self._trunk][-1], 1.0)
                longest_ns = self._dissipation.longest_step_ns(self._signals, reach, 0.0, duration_ns, _JUMP_TOLERANCE)
                demands = Demands(self._tolerance, float(duration_ns), float(frequency), longest_ns)
                self._plans[key] = {
                    branch: plan_steps(self._signals.samples[branch.sequence], self._roles, reach, marks, demands)
                    for branch, marks in self._marks_ns.items()
                }
            return self._plans[key]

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
