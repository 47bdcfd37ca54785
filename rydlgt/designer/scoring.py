"""How far a design lies from the exact dynamics: where it was fitted, where it was not, and under noise."""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from rydlgt.common.arrays import Reals
from rydlgt.common.limits import MAX_ATOMS_RANKED_WITH_NOISE, MAX_ATOMS_TABULATED
from rydlgt.common.sources import NOISY, POSTSELECTED
from rydlgt.designer.designs import Score
from rydlgt.designer.drives.candidates import Candidate
from rydlgt.designer.drives.workbench import Workbench, resized
from rydlgt.designer.fitting.objective import DriveEvolution, RegisterDraws
from rydlgt.designer.preparation import prepare
from rydlgt.designer.problem import Problem
from rydlgt.emulator import ideal_outcomes, noisy_distributions
from rydlgt.hardware.machines.machine import Preparation
from rydlgt.rydberg.layout import build_register, regular_positions
from rydlgt.rydberg.mapping import AtomMapping
from rydlgt.rydberg.protocol import AtomProtocol, with_atoms
from rydlgt.shots.record import Outcomes

# How many times shorter than coarse ones the steps on a stand-in are, without noise and with it.
_FINENESS, _NOISY_FINENESS = 3, 1.5
_TRAJECTORIES, _NOISY_TOLERANCE = 64, 5e-3
# Of the workbench's draws of the noise, a fit takes only the first few.
_UNSEEN_DRAWS = slice(64, 128)
_ATOMS_PER_STRETCH = 15


@dataclass(frozen=True, eq=False)
class Scored:
    """A finalist with its errors.

    Attributes:
        candidate: The drive.
        protocol: Its sequences.
        preparation: The pulse with which they start, if they need one.
        ideal: Its errors without noise, on the register or, if that is out of reach, on the largest stand-in.
        noisy: With noise, the records "noisy" and "postselected".
        whole_noise: Whether those come from the register itself, under all of the noise.
    """

    candidate: Candidate
    protocol: AtomProtocol
    preparation: Preparation | None
    ideal: Score
    noisy: dict[str, Score]
    whole_noise: bool = False

    @property
    def decisive(self) -> Score:
        """The errors by which finalists are ranked."""
        return self.noisy.get(NOISY, self.ideal)


def score(bench: Workbench, candidate: Candidate) -> Scored:
    """Return a finalist's errors. Wherever they can be, they are those of the exported sequences in the emulator."""
    problem, sizes, atoms = bench.problem, bench.sizes, bench.problem.shape.atoms
    preparation = None
    if problem.preparation_ns:
        bits = problem.mapping.initial_bits
        preparation = prepare(problem.machine, problem.shape, candidate.spacing_um, bits, problem.noise)
    protocol = protocol_of(problem, candidate, preparation)
    if sizes.within_reach:
        sequences = with_atoms(protocol.sequences, range(atoms))
        errors = bench.answer(atoms, candidate.times).errors(_table(ideal_outcomes(sequences)))
        ideal = _score(case_of(bench, atoms), errors)
    else:
        ideal = _on_stand_in(bench, candidate, sizes.held_out)
    if problem.noise is None:
        return Scored(candidate, protocol, preparation, ideal, {})
    if whole_noise := sizes.within_reach and atoms <= MAX_ATOMS_RANKED_WITH_NOISE:
        case = f"{case_of(bench, atoms)}, {_TRAJECTORIES} draws of the noise"
        probabilities = _table(
            noisy_distributions(
                sequences, problem.noise, trajectories=_TRAJECTORIES, seed=problem.seed, tolerance=_NOISY_TOLERANCE
            )
        )
    else:
        atoms = sizes.refined
        case = f"{case_of(bench, atoms)}, with the noise as the fit models it: without readout errors or missing atoms"
        nominal = bench.interactions(candidate.spacing_um, atoms, placed=True)
        probabilities = _evolved(
            bench, candidate, bench.noise_draws(candidate, nominal, _UNSEEN_DRAWS), fineness=_NOISY_FINENESS
        )
    answer = bench.answer(atoms, candidate.times)
    noisy = {
        NOISY: _score(case, answer.errors(probabilities)),
        POSTSELECTED: _score(case, answer.errors(answer.postselected(probabilities))),
    }
    return Scored(candidate, protocol, preparation, ideal, noisy, whole_noise)


def all_scores(bench: Workbench, scored: Scored) -> tuple[dict[str, Score], str]:
    """Return the winner's scores, and the name of the one that comes nearest to the real register."""
    sizes, candidate = bench.sizes, scored.candidate
    if sizes.within_reach and sizes.fitted == bench.problem.shape.atoms:
        scores = {"fitted": scored.ideal, "held_out": _on_stand_in(bench, candidate, sizes.held_out)}
        expected = "fitted"
    else:
        scores = {"fitted": _on_stand_in(bench, candidate, sizes.fitted), "held_out": scored.ideal}
        expected = "held_out"
    if bench.problem.preparation_ns:
        scores["preparation"] = _preparation(bench, scored.protocol)
    return scores | scored.noisy, expected


def protocol_of(problem: Problem, candidate: Candidate, preparation: Preparation | None, fold: int = 0) -> AtomProtocol:
    """Return the candidate's sequences, each after the preparation."""
    register = build_register(problem.machine, problem.shape, candidate.spacing_um, fold)
    driven = [problem.machine.build(register, preparation, candidate.pulse(k)) for k in range(len(candidate.times))]
    realised = candidate.realised_times
    return AtomProtocol(
        mapping=problem.mapping,
        times=problem.times,
        realised_times=(0.0, *realised) if problem.times[0] == 0 else realised,
        sequences=tuple(run.sequence for run in driven),
        preparation=problem.machine.build(register, preparation, None).sequence,
        programs=tuple(run.program.to_braket() for run in driven if run.program),
        copies=problem.shape.copies,
    )


def _score(case: str, errors: dict[str, float]) -> Score:
    return cast(Score, {"case": case} | errors)


def _table(outcomes: list[Outcomes]) -> Reals:
    return np.array([outcome.weights for outcome in outcomes])


def case_of(bench: Workbench, atoms: int) -> str:
    """Return the words for the problem on this many atoms."""
    return described(resized(bench.problem.mapping, atoms))


def described(mapping: AtomMapping) -> str:
    """Return the words for the size and the shape of a model."""
    chain = f"{'a ring' if mapping.model.periodic else 'an open chain'} of {mapping.model.links} links"
    return chain if mapping.complete else f"a string of {2 * len(mapping.links) + 1} links on {chain}"


def _evolved(bench: Workbench, candidate: Candidate, registers: RegisterDraws, *, fineness: float = _FINENESS) -> Reals:
    """Return the probability of each bitstring at each time, from a perfectly prepared initial state."""
    target = bench.answer(registers.detunings.shape[1], candidate.times).target(None)
    return DriveEvolution(registers, bench.steps(candidate, fineness), target).probabilities(candidate.values, 1.0)


def _stand_in(bench: Workbench, candidate: Candidate, atoms: int) -> tuple[RegisterDraws, str]:
    """Return a register of another size: a real one where a user could build it, else one with the same ratios."""
    problem, spacing_um = bench.problem, candidate.spacing_um
    if atoms > problem.shape.atoms and problem.spacings.is_regular(spacing_um):
        points = spacing_um * regular_positions(atoms, ring=problem.shape.ring)
        return RegisterDraws.ideal(problem.machine.interactions(points)), "at the same spacing"
    scaled = bench.interactions(spacing_um, atoms, placed=True)
    return RegisterDraws.ideal(scaled), "with the register's ratios of interactions"


def _on_stand_in(bench: Workbench, candidate: Candidate, atoms: int) -> Score:
    registers, how = _stand_in(bench, candidate, atoms)
    case = f"{case_of(bench, atoms)} {how}" + (", prepared without error" if bench.problem.preparation_ns else "")
    return _score(case, bench.answer(atoms, candidate.times).errors(_evolved(bench, candidate, registers)))


def _preparation(bench: Workbench, protocol: AtomProtocol) -> Score:
    """Return the probability that the preparation, without noise, ends in another bitstring."""
    problem = bench.problem
    atoms, bits = problem.shape.atoms, problem.mapping.initial_bits
    # In a large register, the error is that of its stretches, which hardly affect each other.
    stretches = 1 if atoms <= MAX_ATOMS_TABULATED else math.ceil(atoms / _ATOMS_PER_STRETCH)
    success = 1.0
    for stretch in np.array_split(np.arange(atoms), stretches):
        (outcome,) = ideal_outcomes(with_atoms([protocol.preparation], stretch))
        success *= outcome.weights[(outcome.rows == np.take(bits, stretch)).all(axis=1)].sum()
    case = "the initial state" + (f", in {stretches} separate stretches" if stretches > 1 else "")
    return {"case": case, "infidelity": float(max(1 - success, 0))}
