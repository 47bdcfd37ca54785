"""The finished design, and its emulation."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pulser

from rydlgt.common.errors import InputError, check_integer
from rydlgt.designer.problem import atom_mapping
from rydlgt.emulator import Engine, ideal_outcomes, noisy_distributions, noisy_outcomes
from rydlgt.gauge import Chain
from rydlgt.rydberg.copies import single_copy
from rydlgt.shots.record import Outcomes

POOR_ERROR = 0.1


@dataclass(frozen=True)
class Atom:
    """An atom's name in the register, its link, the irreps that its two states stand for, and its copy."""

    id: str
    link: int
    ground: str
    rydberg: str
    copy: int


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A register and pulse sequences under which atoms follow a gauge theory.

    Attributes:
        model: The theory, with its initial state.
        device: The device's name.
        drive: "square", "periodic" or "free".
        times: The model times that were asked for, zero included if it was.
        realised_times: For each of them, the model time that the device's clock allows.
        sequences: One Pulser sequence for each time above zero.
        preparation: The sequence for time zero. From the vacuum it has no pulse.
        programs: For Aquila, the Braket programs that `sequences` emulate. Otherwise empty.
        atoms: The atoms in the register's order, one copy after the other.
        settings: The spacing, the speed and the waveforms' ranges.
        scores: The largest errors over time, by case: "fitted", "held_out" and, where they apply, "estimated",
            "preparation", "noisy" and "postselected".
        expected: The name of the score that speaks for this register without noise.
        ranking: The best candidate of each drive that was tried, best first, under the noise if there was one.
        notes: Sentences on what the design can and cannot show.
    """

    model: Chain
    device: str
    drive: str
    times: tuple[float, ...]
    realised_times: tuple[float, ...]
    sequences: tuple[pulser.Sequence, ...]
    preparation: pulser.Sequence
    programs: tuple[dict[str, Any], ...]
    atoms: tuple[Atom, ...]
    settings: dict[str, float]
    scores: dict[str, dict[str, Any]]
    expected: str
    ranking: tuple[dict[str, Any], ...]
    notes: tuple[str, ...]

    @property
    def register(self) -> pulser.Register:
        """The atoms of all copies."""
        register = self.preparation.register
        assert isinstance(register, pulser.Register)
        return register

    @property
    def copies(self) -> int:
        """The number of copies of the chain in the register."""
        return self.atoms[-1].copy + 1

    @property
    def observables(self) -> tuple[str, ...]:
        """The observables that the atoms give."""
        return atom_mapping(self.model).observables

    @property
    def fitted_to_answer(self) -> bool:
        """Whether the drive was tuned to the very curves that it is compared with."""
        return self.drive == "free"

    @property
    def misses(self) -> bool:
        """Whether, even without noise, one of the scored curves is off by more than `POOR_ERROR`."""
        errors = self.scores[self.expected]
        return any(errors.get(name, 0) > POOR_ERROR for name in ("fidelity", "density", "intact_string", "flux"))

    def copy_sequences(self, copy: int = 0) -> list[pulser.Sequence]:
        """Return a sequence for each of `times`, zero included, with only the atoms of one copy."""
        return single_copy([self.preparation] * (self.times[0] == 0) + list(self.sequences), copy, self.copies)

    def to_links(self, bits: Outcomes) -> Outcomes:
        """Return the link levels of bitstrings of the whole register or of one copy, with a row for each copy."""
        atoms = len(self.atoms) // self.copies
        if bits.rows.ndim != 2 or bits.rows.shape[1] not in (atoms, len(self.atoms)):
            raise InputError(
                f"a shot must hold one bit for each of the design's {len(self.atoms)} atoms, got rows of shape "
                f"{bits.rows.shape}. Check that the shots belong to this design."
            )
        copies = bits.rows.shape[1] // atoms
        return Outcomes(
            atom_mapping(self.model).to_levels(bits.rows.reshape(-1, atoms)),
            np.repeat(bits.weights, copies) / (1 if bits.sampled else copies),
            bits.sampled,
            None if bits.trajectories is None else np.repeat(bits.trajectories, copies),
        )

    def __repr__(self) -> str:
        errors = ", ".join(
            f"{name} {error:.2g}" for name, error in self.scores[self.expected].items() if name != "case"
        )
        return (
            f"Design({self.drive} drive for {self.model.truncation} on {self.device}: {len(self.atoms)} atoms, "
            f"{len(self.sequences)} sequences; largest errors: {errors})"
        )


def run_design(
    design: Design,
    *,
    noise: pulser.NoiseModel | None = None,
    shots: int | None = 1000,
    trajectories: int = 200,
    seed: int = 0,
    engine: Engine | str = "rydlgt",
    groups: int = 8,
    tolerance: float | None = None,
) -> list[Outcomes]:
    """Emulate a design with modulation on, and return the link levels at each of its times.

    Args:
        design: The design.
        noise: Without it, the result is the ideal distribution.
        shots: Runs of each sequence; each gives one row per copy. `None` gives probabilities instead.
        trajectories: The noise draws, shared out among the copies.
        seed: Fixes every random number.
        engine: "rydlgt", "qutip", "emu-sv" or "emu-mps".
        groups: For `shots=None`, that of `noisy_distributions`.
        tolerance: Likewise.
    """
    # Under noise the copies differ, since each has its own place in the beam.
    copies = 1 if noise is None else design.copies
    share = -(-check_integer("trajectories", trajectories, minimum=1) // copies)
    seed = check_integer("seed", seed, minimum=0)
    runs = []
    for copy in range(copies):
        alone, own_seed = design.copy_sequences(copy), seed * copies + copy
        if noise is None:
            runs.append(ideal_outcomes(alone, engine=engine, seed=seed))
        elif shots is None:
            options: dict[str, Any] = {"groups": groups, "tolerance": tolerance}
            runs.append(noisy_distributions(alone, noise, trajectories=share, seed=own_seed, **options))
        else:
            runs.append(noisy_outcomes(alone, noise, shots=shots, trajectories=share, seed=own_seed, engine=engine))
    mapping, joined = atom_mapping(design.model), []
    # Distributions share one array of rows, and so do their levels.
    for _, group in itertools.groupby(
        (_joined(parts, share) for parts in zip(*runs, strict=True)), lambda o: id(o.rows)
    ):
        alike = list(group)
        levels = mapping.to_levels(alike[0].rows)
        joined += [Outcomes(levels, bits.weights, bits.sampled, bits.trajectories) for bits in alike]
    return joined


def _joined(copies: tuple[Outcomes, ...], trajectories: int) -> Outcomes:
    """Return the outcomes of all copies at one time as one."""
    first = copies[0]
    if len(copies) == 1:
        return first
    if not first.sampled:
        return Outcomes(first.rows, np.mean([copy.weights for copy in copies], axis=0), False, first.trajectories)
    labels = [np.asarray(copy.trajectories) + index * trajectories for index, copy in enumerate(copies)]
    rows, weights = np.concatenate([copy.rows for copy in copies]), np.concatenate([copy.weights for copy in copies])
    return Outcomes(rows, weights, True, np.concatenate(labels))
