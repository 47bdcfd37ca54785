"""The noise of a qudit or qubit machine."""

import math
from dataclasses import dataclass, fields

from rydlgt.common.errors import InputError, check_number


@dataclass(frozen=True, kw_only=True)
class QuditNoise:
    """Noise on each carrier: a qudit with d levels, or a qubit with d = 2. Rates are per unit of model time.

    Attributes:
        dephasing: The rate γ of the jumps √γ |a⟩⟨a|, one for every level a.
        decay: The rate γ of the jumps √γ |0⟩⟨a|, one for every a ≠ 0.
        depolarizing: The rate γ of the jumps √(γ/d) |a⟩⟨b|, one for all a and b.
        coupling_sigma: The relative scatter σ of the moves. In each shot they all share a factor 1 + σξ,
            with ξ a standard normal number.
        readout_error: The probability that a carrier is read as another of its levels, each equally likely.

    Example:
        >>> QuditNoise(dephasing=0.01, decay=0.002).decay
        0.002
    """

    dephasing: float = 0.0
    decay: float = 0.0
    depolarizing: float = 0.0
    coupling_sigma: float = 0.0
    readout_error: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            maximum = 1 if field.name == "readout_error" else math.inf
            value = check_number(field.name, getattr(self, field.name), minimum=0, maximum=maximum)
            object.__setattr__(self, field.name, value)


def check_noise(noise: object) -> QuditNoise:
    """Return `noise` if it is a `QuditNoise`."""
    if not isinstance(noise, QuditNoise):
        raise InputError(
            f"noise on qudits must be a QuditNoise, got {type(noise).__name__}. "
            "Write QuditNoise(dephasing=0.01); a Pulser NoiseModel describes atoms."
        )
    return noise


def total_rate(noise: QuditNoise) -> float:
    """Return the largest rate at which one carrier can jump."""
    return noise.dephasing + noise.decay + noise.depolarizing


def jumps(noise: QuditNoise, base: int) -> list[tuple[float, int, int]]:
    """Return (rate, a, b) for each jump √rate |a⟩⟨b| of one carrier with `base` levels."""
    levels = range(base)
    every = [
        *((noise.dephasing, a, a) for a in levels),
        *((noise.decay, 0, a) for a in levels[1:]),
        *((noise.depolarizing / base, a, b) for a in levels for b in levels),
    ]
    return [jump for jump in every if jump[0]]
