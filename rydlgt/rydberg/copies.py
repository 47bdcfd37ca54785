"""Parts of a register on their own. Copies lie so far apart that they are emulated separately."""

import warnings
from collections.abc import Iterable, Sequence

import pulser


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


def single_copy(sequences: Sequence[pulser.Sequence], copy: int, copies: int) -> list[pulser.Sequence]:
    """Return the sequences with only the atoms of one copy."""
    atoms = len(sequences[0].register.qubit_ids) // copies
    return with_atoms(sequences, range(copy * atoms, (copy + 1) * atoms))
