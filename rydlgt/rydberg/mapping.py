"""Which links get an atom, what the atom's two states stand for, and the textbook drive."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rydlgt.gauge import Chain


@dataclass(frozen=True)
class Mapping:
    """A chain on atoms. Energies are in the model's units, and are where the fits start.

    Attributes:
        model: The chain.
        links: The link of each atom, in the order of the ring or the line.
        ground: The irrep that an atom's ground state stands for.
        rydberg: The irrep that its Rydberg state stands for.
        ring: Whether the atoms close into a ring.
        amplitude: The Rabi frequency Ω.
        detuning: The detuning δ.
        interaction: The interaction V between neighbouring atoms.
        observables: What the atoms can give. Links without an atom are read as their initial irrep.
        notes: Sentences on what the mapping leaves out.
    """

    model: Chain
    links: tuple[int, ...]
    ground: str
    rydberg: str
    ring: bool
    amplitude: float
    detuning: float
    interaction: float
    observables: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @property
    def complete(self) -> bool:
        """Whether every link has an atom, so that a bitstring is a whole configuration."""
        return len(self.links) == self.model.links

    @property
    def initial_bits(self) -> tuple[int, ...]:
        """The state of each atom at time zero, with 1 for Rydberg."""
        excited = self.model.labels.index(self.rydberg)
        return tuple(int(self.model.initial_levels[link] == excited) for link in self.links)

    def to_levels(self, bits: NDArray[np.integer]) -> NDArray[np.uint8]:
        """Return the levels of all links for each row of bits."""
        levels = np.tile(np.asarray(self.model.initial_levels, dtype=np.uint8), (len(bits), 1))
        ground, rydberg = (np.uint8(self.model.labels.index(name)) for name in (self.ground, self.rydberg))
        levels[:, self.links] = np.where(bits, rydberg, ground)
        return levels


def link_mapping(model: Chain) -> Mapping:
    """Return T1 or T3p with one atom on each link: Ω = √N, δ = −(energy of a pair), and V = 4.5 Ω."""
    colors = model.colors
    return Mapping(
        model=model,
        links=tuple(range(model.links)),
        ground="1",
        rydberg="N",
        ring=model.boundary == "periodic",
        amplitude=math.sqrt(colors),
        detuning=-(2 * model.mass + model.coupling**2 * (colors**2 - 1) / (4 * colors)),
        interaction=4.5 * math.sqrt(colors),
        observables=tuple(model.observe(np.asarray(model.initial_levels)[None])),
    )
