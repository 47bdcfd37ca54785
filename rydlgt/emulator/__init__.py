"""Emulation of Rydberg atom arrays: a Pulser backend, and batches of sequences with shared beginnings."""

from rydlgt.emulator.backend import RydbergBackend
from rydlgt.emulator.config import RydbergConfig
from rydlgt.emulator.draws import draw_static
from rydlgt.emulator.engines import ENGINES, Engine
from rydlgt.emulator.operator import RydbergOperator
from rydlgt.emulator.outcomes import check_size, ideal_outcomes, noisy_distributions, noisy_outcomes
from rydlgt.emulator.presets import NOISE_PRESETS, noise_preset
from rydlgt.emulator.state import RydbergState

__all__ = [
    "ENGINES",
    "NOISE_PRESETS",
    "Engine",
    "RydbergBackend",
    "RydbergConfig",
    "RydbergOperator",
    "RydbergState",
    "check_size",
    "draw_static",
    "ideal_outcomes",
    "noise_preset",
    "noisy_distributions",
    "noisy_outcomes",
]
