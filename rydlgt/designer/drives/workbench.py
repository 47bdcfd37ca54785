"""What the fits of one design share: stand-ins for the register, draws of the noise, and exact results."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rydlgt.common.arrays import Reals
from rydlgt.common.seeds import drive_fit_seed, frozen_detuning_stream
from rydlgt.designer.answer import ExactAnswer, exact_answer
from rydlgt.designer.drives.candidates import Candidate, Times, time_unit
from rydlgt.designer.fitting.objective import RegisterDraws
from rydlgt.designer.fitting.schedule import KernelSteps, split_into_steps
from rydlgt.designer.problem import Problem
from rydlgt.emulator import draw_static
from rydlgt.gauge import Chain, InitialState, Meson, Pattern, String
from rydlgt.rydberg.layout import build_register, positions, regular_positions
from rydlgt.rydberg.mapping import AtomMapping, atom_mapping

# The largest chains at each stage, chosen for the wait. One too long for the last fit is calibrated on fewer atoms.
_SCREENED, _REFINED, _FITTED_UNDER_NOISE, _FITTED_WHOLE, _CALIBRATED, _COMPARED = 8, 10, 10, 14, 12, 16
# A short chain is checked on one that is this much longer.
_HELD_OUT_EXCESS = 4
# A string's exact dynamics need all links of the chain, and not only those with an atom.
_MAX_STRING_ATOMS, _MAX_STRING_LINKS = 6, 20
_MAX_LINKS_BESIDE_STRING = 4
# In a coarse step, a drive's rates gather at most this phase in rad. A `time_unit` has at least this many steps.
_PHASE_PER_STEP, _STEPS_PER_UNIT = 0.6, 14
# The draws of the noise from which fits and scores take theirs.
_POPULATION = 128


@dataclass(frozen=True)
class Sizes:
    """The number of atoms at each stage of a design.

    Attributes:
        screened: For trying many starts.
        refined: For fitting the best of them.
        fitted: For the last fit.
        held_out: For a check on a size that no fit saw.
        within_reach: Whether the real register can be compared with its exact dynamics.
    """

    screened: int
    refined: int
    fitted: int
    held_out: int
    within_reach: bool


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
        self.sizes = _choose_sizes(problem.mapping, noisy=self.noisy)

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
        whole = machine.interactions(points)
        stand_in = _with_same_ratios(whole, atoms, ring=shape.ring)
        if shape.atoms > _COMPARED and not self.problem.spacings.is_regular(spacing_um):
            stand_in = _with_same_field(stand_in, whole, ring=shape.ring)
        return stand_in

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


def _choose_sizes(mapping: AtomMapping, *, noisy: bool) -> Sizes:
    """Return the sizes. Chains keep their parity, on which the Néel state depends."""
    atoms = len(mapping.links)
    if not mapping.complete:
        short = mapping.model.links <= _MAX_STRING_LINKS
        fitted = min(atoms, _MAX_STRING_ATOMS if short else _MAX_STRING_ATOMS - 1)
        held_out = fitted - 1 if fitted == _MAX_STRING_ATOMS else fitted + 1
        return Sizes(fitted, fitted, fitted, held_out, within_reach=short and atoms <= _MAX_STRING_ATOMS)

    def up_to(most: int) -> int:
        return min(atoms, most - (atoms - most) % 2)

    fitted_without_noise = atoms if atoms <= _FITTED_WHOLE else up_to(_CALIBRATED)
    return Sizes(
        screened=up_to(_SCREENED),
        refined=up_to(_REFINED),
        fitted=up_to(_FITTED_UNDER_NOISE) if noisy else fitted_without_noise,
        held_out=min(atoms + _HELD_OUT_EXCESS, _COMPARED - atoms % 2),
        within_reach=atoms <= _COMPARED,
    )


def resized(mapping: AtomMapping, atoms: int) -> AtomMapping:
    """Return the same model and kind of initial state on a number of atoms, within reach of exact dynamics."""
    model = mapping.model
    if mapping.complete:
        return mapping if atoms == model.links else _with(model, atoms, _resized_state(model, atoms))
    if atoms == len(mapping.links) and model.links <= _MAX_STRING_LINKS:
        return mapping
    string = model.initial
    assert isinstance(string, String) and string.length is not None
    outside, length = model.links - string.length, 2 * atoms + 1
    if model.periodic:
        before, after = 0, min(outside, 2 * _MAX_LINKS_BESIDE_STRING - 1)
    else:
        before, after = (
            min(side, _MAX_LINKS_BESIDE_STRING) for side in (string.first_link, outside - string.first_link)
        )
    return _with(model, before + length + after, String(length, before, pinned=True))


def _with(model: Chain, links: int, initial: InitialState) -> AtomMapping:
    return atom_mapping(replace(model, links=links, initial=initial))


def _resized_state(model: Chain, links: int) -> InitialState:
    state = model.initial
    if isinstance(state, Meson):
        return Meson(round(state.first_link * (links - 1) / max(model.links - 1, 1)))
    if isinstance(state, Pattern):
        # The stretch whose density is nearest to that of the whole, or the whole with vacuum beside it.
        labels = [*state.links, *["1"] * (links - model.links)]
        counts = np.convolve([label != "1" for label in labels], np.ones(links), "valid")
        wanted = max(1, round(links * np.mean([label != "1" for label in labels])))
        first = int(np.abs(counts - wanted).argmin())
        labels = labels[first : first + links]
        if model.periodic and model.truncation == "T1" and labels[0] != "1":
            labels[-1] = "1"
        return Pattern(labels)
    return state


def _with_same_ratios(interactions: Reals, atoms: int, *, ring: bool) -> Reals:
    """Return the interactions of `atoms` atoms that have, at each distance along the chain, the given mean."""
    if atoms == len(interactions):
        return interactions
    given, wanted = (_distances(count, ring) for count in (len(interactions), atoms))
    sums, counts = (np.bincount(given.ravel(), weights, atoms) for weights in (interactions.ravel(), None))
    return (sums / np.maximum(counts, 1))[wanted]


def _with_same_field(stand_in: Reals, whole: Reals, *, ring: bool) -> Reals:
    """Return a stand-in whose distant pairs share the couplings across folds, for which it is too short."""
    atoms, apart = len(stand_in), _distances(len(whole), ring)
    distances = _distances(atoms, ring)
    missing, distant = whole[apart > distances.max()].sum() / len(whole), distances > 2
    return stand_in + distant * (missing * atoms / max(distant.sum(), 1))


def _distances(atoms: int, ring: bool) -> np.ndarray:
    apart = np.abs(np.subtract.outer(np.arange(atoms), np.arange(atoms)))
    return np.minimum(apart, atoms - apart) if ring else apart


def _like(sample: Reals, population: Reals) -> Reals:
    """Return draws, shape (draws, atoms, ...), with mean zero and the spread of the population."""
    centred = sample - sample.mean(axis=(0, 1))
    return centred * population.std(axis=(0, 1)) / np.maximum(centred.std(axis=(0, 1)), 1e-12)
