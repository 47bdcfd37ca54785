"""What a machine runs for a model, whoever wrote the pulses, and its emulation."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pulser

from rydlgt.common.errors import InputError, check_integer
from rydlgt.common.seeds import copy_seed
from rydlgt.emulator import Engine, ideal_outcomes, noisy_distributions, noisy_outcomes
from rydlgt.gauge import Chain
from rydlgt.rydberg.mapping import AtomMapping
from rydlgt.shots.record import Outcomes


@dataclass(frozen=True)
class Atom:
    """An atom's name in the register, its link, the irreps that its two states stand for, and its copy."""

    id: str
    link: int
    ground: str
    rydberg: str
    copy: int


@dataclass(frozen=True, eq=False, kw_only=True)
class AtomProtocol:
    """Sequences that stand for a model at some times. It holds nothing of a fit, so any sequences make one.

    Attributes:
        mapping: The model on atoms, from `atom_mapping`. Atom k of each copy stands for `mapping.links[k]`.
        times: The model times, ascending. The first may be zero.
        realised_times: For each of them, the model time that the device's clock allows.
        sequences: One Pulser sequence for each time above zero, all on one register.
        preparation: The sequence for time zero. From the vacuum it has no pulse.
        programs: On a machine that takes Braket programs, those that `sequences` emulate.
        copies: The number of copies of the chain in the register, one after the other.
    """

    mapping: AtomMapping
    times: tuple[float, ...]
    realised_times: tuple[float, ...]
    sequences: tuple[pulser.Sequence, ...]
    preparation: pulser.Sequence
    programs: tuple[dict[str, Any], ...] = ()
    copies: int = 1

    @property
    def model(self) -> Chain:
        return self.mapping.model

    @property
    def register(self) -> pulser.Register:
        register = self.preparation.register
        assert isinstance(register, pulser.Register)
        return register

    @property
    def atoms(self) -> tuple[Atom, ...]:
        """The atoms in the register's order."""
        mapping = self.mapping
        places = [(link, copy) for copy in range(self.copies) for link in mapping.links]
        return tuple(
            Atom(str(name), link, mapping.ground, mapping.rydberg, copy)
            for name, (link, copy) in zip(self.register.qubit_ids, places, strict=True)
        )

    def copy_sequences(self, copy: int = 0) -> list[pulser.Sequence]:
        """Return a sequence for each of `times`, zero included, with only the atoms of one copy."""
        atoms = len(self.mapping.links)
        sequences = (self.preparation, *self.sequences) if self.times[0] == 0 else self.sequences
        return with_atoms(sequences, range(copy * atoms, (copy + 1) * atoms))

    def by_copy(self, bits: Outcomes) -> Outcomes:
        """Return bitstrings of the whole register, or of one copy, with a row for each copy."""
        atoms = len(self.mapping.links)
        if bits.rows.ndim != 2 or bits.rows.shape[1] not in (atoms, atoms * self.copies):
            raise InputError(
                f"a shot must hold one bit for each of the design's {atoms * self.copies} atoms, got rows of shape "
                f"{bits.rows.shape}. Check that the shots belong to this design."
            )
        copies = bits.rows.shape[1] // atoms
        weights = np.repeat(bits.weights, copies) / (1 if bits.sampled else copies)
        trajectories = None if bits.trajectories is None else np.repeat(bits.trajectories, copies)
        return Outcomes(bits.rows.reshape(-1, atoms), weights, bits.sampled, trajectories)


def run_protocol(
    protocol: AtomProtocol,
    *,
    noise: pulser.NoiseModel | None = None,
    shots: int | None = 1000,
    trajectories: int = 200,
    seed: int = 0,
    engine: Engine | str = "rydlgt",
    groups: int = 8,
) -> list[Outcomes]:
    """Emulate a protocol with modulation on, and return the atoms' bits at each time, with a row for each copy.

    Copies lie so far apart that they are emulated separately. `protocol.mapping.to_links` turns the bits into links.

    Args:
        protocol: What to run.
        noise: Without it, the result is the ideal distribution.
        shots: Runs of each sequence. `None` gives probabilities instead.
        trajectories: The noise draws, shared out among the copies.
        seed: Fixes every random number.
        engine: "rydlgt", "qutip", "emu-sv" or "emu-mps".
        groups: For `shots=None`, that of `noisy_distributions`.
    """
    share = math.ceil(check_integer("trajectories", trajectories, minimum=1) / protocol.copies)
    seed = check_integer("seed", seed, minimum=0)
    if noise is None:
        return ideal_outcomes(protocol.copy_sequences(), engine=engine, seed=seed)
    runs = []
    # Under noise the copies differ, since each has its own place in the beam.
    for copy in range(protocol.copies):
        alone, own_seed = protocol.copy_sequences(copy), copy_seed(seed, copy, protocol.copies)
        if shots is None:
            runs.append(noisy_distributions(alone, noise, trajectories=share, seed=own_seed, groups=groups))
        else:
            runs.append(noisy_outcomes(alone, noise, shots=shots, trajectories=share, seed=own_seed, engine=engine))
    return [_joined(copies, share) for copies in zip(*runs, strict=True)]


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


def with_atoms(sequences: Sequence[pulser.Sequence], atoms: Iterable[int]) -> list[pulser.Sequence]:
    """Return the sequences with only these atoms, which stay where they are."""
    sites = list(sequences[0].register.qubits.items())
    kept = dict(sites[atom] for atom in atoms)
    if len(kept) == len(sites):
        return list(sequences)
    with warnings.catch_warnings():
        # A detuning map finds its atoms by position, and none has moved.
        warnings.filterwarnings("ignore", "Switching the register")
        return [sequence.with_new_register(pulser.Register(kept)) for sequence in sequences]
