"""A model's Hamiltonian as local terms on carriers. Every other form of it is built from these."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rydlgt.gauge import Model
from rydlgt.gauge.model import Rows
from rydlgt.qudits.encodings import Encoding


@dataclass(frozen=True, eq=False)
class LocalTerms:
    """Products of one weight: c·|after⟩⟨before| + h.c. for a move, and c·|before⟩⟨before| for an energy.

    Attributes:
        carriers: Those on which each term acts, shape (terms, weight). On all others it is the identity.
        before: Their digits, of the same shape.
        after: Their digits after the move, or `before` again.
        coefficients: c, shape (terms,).
    """

    carriers: Rows
    before: Rows
    after: Rows
    coefficients: NDArray[np.float64]

    @property
    def weight(self) -> int:
        """The number of carriers that each term acts on."""
        return self.carriers.shape[1]

    @property
    def is_move(self) -> bool:
        """Whether the terms are off the diagonal."""
        return bool((self.before[0] != self.after[0]).any())


def energy_offset(model: Model) -> float:
    """Return the multiple of the identity in H, which is the energy of a row of singlets on single links."""
    strengths = model.strengths
    return sum(strengths[term.kind] * float(term.values[0]) for term in model.terms().energies if len(term.links) == 1)


def local_terms(model: Model, encoding: Encoding) -> Iterator[LocalTerms]:
    """Yield the terms of H − `energy_offset`, in groups that are never empty."""
    for links, table in _energy_tables(model).items():
        levels = np.argwhere(table)
        yield from _encoded(encoding, links, levels, levels, table[table != 0])
    for move in model.terms().moves:
        coefficients = model.strengths[move.kind] * move.amplitudes
        kept = coefficients != 0
        yield from _encoded(encoding, move.links, move.before[kept], move.after[kept], coefficients[kept])


def _energy_tables(model: Model) -> dict[tuple[int, ...], NDArray[np.float64]]:
    tables: dict[tuple[int, ...], NDArray[np.float64]] = {}
    for term in model.terms().energies:
        # Counting from the singlet gives an invalid code the same energy as an empty link.
        values = term.values - term.values[0] if len(term.links) == 1 else term.values
        tables[term.links] = tables.get(term.links, 0) + model.strengths[term.kind] * values
    return tables


def _encoded(
    encoding: Encoding, links: tuple[int, ...], before: Rows, after: Rows, coefficients: NDArray[np.float64]
) -> Iterator[LocalTerms]:
    if encoding.name == "one-hot":
        yield from _one_hot(encoding.width * np.array(links), before, after, coefficients)
    elif len(coefficients):
        carriers = encoding.carriers_of(links)
        every = np.broadcast_to(carriers, (len(coefficients), len(carriers)))
        yield LocalTerms(every, encoding.write(before), encoding.write(after), coefficients)


def _one_hot(first_qubits: Rows, before: Rows, after: Rows, coefficients: NDArray[np.float64]) -> Iterator[LocalTerms]:
    """Yield the terms of lowest weight: |a⟩⟨a| is n_a, and |b⟩⟨a| is σ⁺_b σ⁻_a."""
    changes = before != after
    left = np.ones(len(changes), dtype=bool)
    while left.any():
        changed = changes[left.argmax()]
        chosen = (changes == changed).all(axis=1)
        left &= ~chosen
        carriers = np.hstack([first_qubits + before[chosen], (first_qubits + after[chosen])[:, changed]])
        filled = np.ones(changed.sum(), dtype=bool)
        old = np.broadcast_to(np.concatenate([np.ones_like(changed), ~filled]).astype(np.uint8), carriers.shape)
        new = np.broadcast_to(np.concatenate([~changed, filled]).astype(np.uint8), carriers.shape)
        yield LocalTerms(carriers, old, new, coefficients[chosen])
