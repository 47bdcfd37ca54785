"""The loss of a drive, with its adjoint gradient."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rydlgt.common.arrays import Reals
from rydlgt.common.simd import LANES
from rydlgt.designer.fitting import kernel
from rydlgt.designer.fitting.schedule import Steps
from rydlgt.designer.fitting.target import Target
from rydlgt.shots.record import bits_of


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Draws of one register, whose outcomes are averaged. Frequencies are in rad/µs.

    Attributes:
        interactions: Shape (draws, atoms, atoms).
        detunings: Shape (draws, atoms). Added to the drive's detuning.
        amplitudes: Shape (draws,). Factors on the drive's amplitude.
    """

    interactions: Reals
    detunings: Reals
    amplitudes: Reals

    @classmethod
    def ideal(cls, interactions: Reals) -> "Ensemble":
        """Return the register without noise."""
        return cls(interactions[None], np.zeros((1, len(interactions))), np.ones(1))


class Evolution:
    """An ensemble under the sequences of one schedule. It holds work space, so threads cannot share it."""

    def __init__(self, ensemble: Ensemble, steps: Steps, target: Target) -> None:
        self._steps, self._target, self._amplitudes = steps, target, ensemble.amplitudes
        self._transposed = steps.angles.T.tocsr(), steps.phases.T.tocsr()
        draws, self._atoms = ensemble.detunings.shape
        size, step_us = max(2**self._atoms, LANES), steps.step_ns / 1000
        bits = bits_of(np.arange(size), self._atoms).astype(float)
        self._pair_phases = kernel.aligned(draws, size)
        self._pair_phases[:] = -step_us / 2 * ((bits @ ensemble.interactions) * bits).sum(axis=2)
        self._atom_phases = (step_us * ensemble.detunings @ bits.T).astype(np.float32)
        self._ones: NDArray[np.float32] = kernel.aligned(1, size)[0]
        self._ones[:] = bits.sum(axis=1)
        self._static = kernel.aligned(draws, 2 * size)
        self._states = [kernel.aligned(len(steps.counts) + 2, 2 * size) for _ in range(draws)]
        self._tables = np.empty((draws, steps.angles.shape[0], 2))

    def probabilities(self, values: Reals, strength: float) -> Reals:
        """Return the mean probability of each class at the end of each sequence.

        Args:
            values: Shape (parameters, 2). The amplitudes and the detunings in rad/µs.
            strength: A factor on all interactions.
        """
        steps, target, size = self._steps, self._target, len(self._ones)
        phases = np.float32(strength) * self._pair_phases + self._atom_phases
        np.cos(phases, out=self._static[:, :size])
        np.sin(phases, out=self._static[:, size:])
        self._tables[:, :, 0] = np.outer(self._amplitudes, steps.angles @ values[:, 0])
        self._tables[:, :, 1] = steps.phases @ values[:, 1]
        sums = np.zeros_like(target.probabilities)
        for static, table, states in zip(self._static, self._tables, self._states, strict=True):
            kernel.forward(
                target.start, static, self._ones, self._atoms, table, steps.counts, target.classes, states, sums
            )
        # Rounding lets the norm drift, which would make the loss rough.
        return sums / sums.sum(axis=1, keepdims=True)

    def loss(self, values: Reals, strength: float, power: int) -> tuple[float, Reals, float]:
        """Return the target's loss, and its derivatives by `values` and by `strength`."""
        loss, weights = self._target.loss(self.probabilities(values, strength), power)
        slopes = np.empty((*self._tables.shape[:2], 3))
        for draw, states in enumerate(self._states):
            kernel.backward(
                self._static[draw],
                self._pair_phases[draw],
                self._ones,
                self._atoms,
                self._tables[draw],
                self._steps.counts,
                self._target.classes,
                states,
                weights,
                slopes[draw],
            )
        slopes /= len(self._states)
        by_amplitude = self._transposed[0] @ (self._amplitudes @ slopes[:, :, 0])
        by_detuning = self._transposed[1] @ slopes[:, :, 1].sum(axis=0)
        return loss, np.column_stack([by_amplitude, by_detuning]), float(slopes[:, :, 2].sum())
