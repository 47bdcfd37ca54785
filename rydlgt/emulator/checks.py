"""Checks of the settings that the backend and the batch functions share."""

import dataclasses
import warnings

import numpy as np
import pulser

from rydlgt.common.errors import InputError, RydlgtWarning, check_integer, check_number
from rydlgt.common.limits import require_memory

DEFAULT_TOLERANCE = 1e-4
_NO_NOISE = pulser.NoiseModel()


def check_tolerance(tolerance: object) -> float:
    """Return a tolerance that the integrator can meet."""
    return check_number("tolerance", tolerance, minimum=1e-9, maximum=0.1)


def check_noise(noise: pulser.NoiseModel | None) -> pulser.NoiseModel:
    """Return a noise model whose every field has a meaning here. None stands for no noise."""
    if noise is None:
        return _NO_NOISE
    if not isinstance(noise, pulser.NoiseModel):
        raise InputError(f"noise must be a pulser.NoiseModel, got {noise!r}. For a named one, use noise_preset(name).")
    for field in dataclasses.fields(noise):
        value = getattr(noise, field.name)
        if field.name not in ("noise_types", "eff_noise_opers") and value and not np.isfinite(value).all():
            raise InputError(f"noise.{field.name} must be finite, got {value}. Give a finite value.")
    if noise.samples_per_run != 1:
        raise InputError(
            f"noise.samples_per_run must be 1, got {noise.samples_per_run}. It is retired: set the shots instead."
        )
    if noise.hyperfine_dephasing_rate:
        fault = (
            f"noise.hyperfine_dephasing_rate = {noise.hyperfine_dephasing_rate} acts only on the hyperfine level, "
            "which a ground-rydberg sequence never reaches."
        )
        if not noise.dephasing_rate:
            raise InputError(f"{fault} Use dephasing_rate for the Rydberg level.")
        warnings.warn(fault, RydlgtWarning, stacklevel=3)
    return noise


def check_trajectories(trajectories: object, noise: pulser.NoiseModel) -> int:
    """Return the number of trajectories, which goes before the count that old noise models carry."""
    count = check_integer("trajectories", trajectories, minimum=1)
    if noise.runs not in (None, count):
        warnings.warn(f"noise.runs = {noise.runs} gives way to trajectories = {count}.", RydlgtWarning, stacklevel=3)
    return count


def require_state_memory(size_bytes: int, atoms: int) -> None:
    """Refuse a register whose state vectors do not fit."""
    require_memory(
        size_bytes,
        f"The state vector of {atoms} atoms",
        'Use fewer atoms, or emu-mps (emulator = "emu-mps", after pip install "rydlgt[mps]").',
    )
