"""An experiment's `[noise]` as Pulser's noise model, and back."""

from typing import Any

import numpy as np
import pulser

from rydlgt.common.errors import InputError
from rydlgt.emulator import noise_preset
from rydlgt.study.experiment.experiment import Experiment
from rydlgt.study.experiment.schema import NOISE_FIELDS

# Pulser writes "off" as None in these fields, and TOML has no None, so there 0 means off.
_OFF_IS_NONE = ("laser_waist", "trap_depth", "detuning_map_spot_waist")
_POSITION_FIELDS = ("temperature", "trap_waist", "trap_depth")


def build_noise(experiment: Experiment) -> pulser.NoiseModel | None:
    """Return the preset with the section's own fields laid over it, or `None` without a section."""
    if experiment.noise is None:
        return None
    given = experiment.noise.model_dump(exclude_none=True)
    fields = {}
    if preset := given.pop("preset", None):
        fields = _active_fields(noise_preset(preset, experiment.machine.device))
    # Position noise needs all three fields, so switching one off switches off the preset's traps.
    if any(given.get(name) == 0 for name in _POSITION_FIELDS):
        fields |= {"trap_waist": 0.0, "trap_depth": None}
    fields |= {name: None if name in _OFF_IS_NONE and value == 0 else value for name, value in given.items()}
    try:
        fields["eff_noise_opers"] = tuple(_matrix(rows) for rows in fields.get("eff_noise_opers", ()))
        return pulser.NoiseModel(**fields)
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(
            f"[noise] is not a valid Pulser NoiseModel: {str(error).rstrip('.')}. It sets {', '.join(given)}; "
            "change or complete these."
        ) from None


def noise_table(experiment: Experiment, noise: pulser.NoiseModel) -> dict[str, Any]:
    """Return `[noise]` with the preset's figures written out, so that they outlive a change of the preset."""
    table = experiment.tables["noise"] | _active_fields(noise)
    if noise.eff_noise_opers:
        table["eff_noise_opers"] = [
            [[entry.real if entry.imag == 0 else str(entry) for entry in row] for row in _matrix(rows).tolist()]
            for rows in noise.eff_noise_opers
        ]
    return table


def _active_fields(noise: pulser.NoiseModel) -> dict[str, Any]:
    return {name: getattr(noise, name) for name in NOISE_FIELDS if getattr(noise, name)}


def _matrix(rows: Any) -> np.ndarray:
    matrix = np.array([[complex(entry) for entry in row] for row in rows])
    if not np.isfinite(matrix).all():
        raise ValueError(f"eff_noise_opers must be finite, got {rows}")
    return matrix
