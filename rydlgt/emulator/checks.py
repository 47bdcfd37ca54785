"""Checks of the settings that the backend and the batch functions share."""

import dataclasses

import numpy as np
import pulser

from rydlgt.common.errors import InputError, check_number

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
    return noise
