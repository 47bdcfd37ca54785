"""The registers, noise draws and exact results that the fits of one design share."""

import functools
import math
from typing import NamedTuple

import numpy as np

from rydlgt.common.arrays import Reals
from rydlgt.common.seeds import drive_fit_seed, frozen_detuning_stream
from rydlgt.designer.answer import ExactAnswer, exact_answer
from rydlgt.designer.drives.candidates import Candidate, Times, time_unit
from rydlgt.designer.drives.stand_ins import choose_sizes, resized, with_same_ratios
from rydlgt.designer.fitting.objective import RegisterDraws
from rydlgt.designer.fitting.schedule import KernelSteps, split_into_steps
from rydlgt.designer.problem import Problem
from rydlgt.emulator import draw_static
from rydlgt.rydberg.layout import build_register, positions, regular_positions

# In a coarse step, a drive's rates gather at most this phase in rad. A `time_unit` has at least this many steps.
_PHASE_PER_STEP, _STEPS_PER_UNIT = 0.6, 14
# The draws of the noise from which fits and scores take theirs.
_POPULATION = 128


class _Population(NamedTuple):
    """For each draw of the noise: the atoms' displacements and detunings, and the amplitude's relative error."""

    shifts_um: Reals
    detunings: Reals
    gains: Reals


class Workbench:
    """Builds, and remembers, what the fits of one problem run on."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.answer = functools.lru_cache(maxsize=16)(self._answer)
        self.register = functools.cache(functools.partial(build_register, problem.machine, problem.shape))
        self._population = functools.cache(self._draw_population)
        self._jump_rate = 0.0
        if (noise := problem.noise) is not None:
            self._jump_rate = noise.dephasing_rate + noise.depolarizing_rate + noise.relaxation_rate / 2
        # Readout errors and missing atoms are left out: no pulse mends them, and one that tried would bias the data.
        self.noisy = problem.noise is not None and (
            self._jump_rate > 0 or any(np.abs(part).max() > 1e-9 for part in self._population(atoms=2))
        )
        self.sizes = choose_sizes(problem.mapping, noisy=self.noisy)

    def _answer(self, atoms: int, times: Times) -> ExactAnswer:
        return exact_answer(resized(self.problem.mapping, atoms), times)

    def interactions(self, spacing_um: float, atoms: int, *, placed: bool) -> Reals:
        """Return the interactions of `atoms` atoms with the ratios of the register.

        Unless `placed`, a register that has to be folded counts as regular, which saves fitting its positions.
        """
        machine, shape = self.problem.machine, self.problem.shape
        if placed and machine.area.coarse:
            sites = list(self.register(spacing_um).qubits.values())[: shape.atoms]
            points = np.array([site.as_array() for site in sites])
        elif placed or self.problem.spacings.discrete:
            points = positions(machine, shape, spacing_um)
        else:
            points = spacing_um * regular_positions(shape.atoms, ring=shape.ring)
        return with_same_ratios(machine.interactions(points), atoms, ring=shape.ring)

    def steps(self, candidate: Candidate, fineness: float) -> KernelSteps:
        """Return the candidate's sequences in steps that are `fineness` times shorter than coarse ones."""
        problem, timing = self.problem, candidate.timing
        rates = (problem.mapping.amplitude + abs(problem.mapping.detuning)) / timing.ns_per_time
        rates += problem.machine.interaction(candidate.spacing_um) / 1000
        coarse_ns = min(_PHASE_PER_STEP / rates, time_unit(problem) * timing.ns_per_time / _STEPS_PER_UNIT)
        step_ns = max(round(coarse_ns / fineness), 1)
        held = not problem.preparation_ns
        return split_into_steps(candidate.schedule, step_ns=step_ns, filter_ns=problem.machine.filter_ns, held=held)

    def noise_draws(self, candidate: Candidate, nominal: Reals, draws: slice) -> RegisterDraws:
        """Return some draws of the noise, adjusted to the mean and the spread of many.

        Dephasing and decay enter as a frozen detuning that scrambles phases as much by the last time.
        """
        shifts, detunings, gains = self._population(len(nominal))
        random = frozen_detuning_stream(self.problem.seed, len(nominal))
        frozen = math.sqrt(2 * 1000 * self._jump_rate / candidate.schedule.durations_ns[-1])
        detunings = detunings + frozen * random.standard_normal(detunings.shape)
        ring = candidate.spacing_um * regular_positions(len(nominal), ring=self.problem.shape.ring)
        points = np.pad(ring, ((0, 0), (0, 1))) + _like(shifts[draws], shifts)
        apart = np.linalg.norm(points[:, :, None] - points[:, None], axis=3) + np.eye(len(nominal))
        factors = (np.linalg.norm(ring[:, None] - ring, axis=2) / apart) ** 6
        return RegisterDraws(nominal * factors, _like(detunings[draws], detunings), 1 + gains[draws])

    def _draw_population(self, atoms: int) -> _Population:
        problem = self.problem
        assert problem.noise is not None
        points = problem.spacings.low_um * regular_positions(atoms, ring=problem.shape.ring)
        moved, detunings, factors = draw_static(
            points, problem.noise, count=_POPULATION, seed=drive_fit_seed(problem.seed)
        )
        present = (factors > 0).sum(axis=1)
        gains = np.where(present, factors.sum(axis=1) / np.maximum(present, 1) - 1, 0)
        return _Population(moved - np.pad(points, ((0, 0), (0, 1))), detunings, gains)


def _like(sample: Reals, population: Reals) -> Reals:
    """Return draws, shape (draws, atoms, ...), with mean zero and the spread of the population."""
    centred = sample - sample.mean(axis=(0, 1))
    return centred * population.std(axis=(0, 1)) / np.maximum(centred.std(axis=(0, 1)), 1e-12)
