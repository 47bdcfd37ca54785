"""Checks of the settings that the backend and the batch functions share."""

import dataclasses
import warnings

import numpy as np
import pulser

from rydlgt.common.errors import InputError, RydlgtWarning, check_integer, check_number
from rydlgt.common.limits import format_bytes, format_count, require_memory

DEFAULT_TOLERANCE = 1e-4
METHODS = ("auto", "vector", "mps")
EMU_MPS_REMEDY = 'Use fewer atoms, or emu-mps (emulator = "emu-mps", after pip install emu-mps).'
# In 1/µs. Faster jumps would come more often than the samples of a sequence, which are 1 ns apart.
_FASTEST_RATE = 1000.0
# The density matrix of 13 atoms is past this, and takes minutes where their state vector takes milliseconds.
_SURPRISING_BYTES = 2 * 10**9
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
    _check_rates(noise)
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


def _check_rates(noise: pulser.NoiseModel) -> None:
    """Refuse a rate that can only be in the wrong unit, and whose jumps would take hours."""
    rates = {name: getattr(noise, name) for name in ("dephasing_rate", "relaxation_rate", "depolarizing_rate")}
    for index, (rate, operator) in enumerate(zip(noise.eff_noise_rates, noise.eff_noise_opers, strict=True)):
        size = float(np.abs(np.array(operator, dtype=complex)).max()) ** 2
        if np.isfinite(size):
            rates[f"eff_noise_rates[{index}]" + ("" if size == 1 else " times its operator's square")] = rate * size
    for name, rate in rates.items():
        if rate > _FASTEST_RATE:
            raise InputError(
                f"noise.{name} is in 1/µs and must be at most {_FASTEST_RATE:g}, got {rate:g}. "
                f"If that is in 1/s, write {rate / 1e6:g}."
            )


def check_trajectories(trajectories: object, noise: pulser.NoiseModel) -> int:
    """Return the number of trajectories, which goes before the count that old noise models carry."""
    count = check_integer("trajectories", trajectories, minimum=1)
    if noise.runs not in (None, count):
        warnings.warn(f"noise.runs = {noise.runs} gives way to trajectories = {count}.", RydlgtWarning, stacklevel=3)
    return count


def warn_of_density_matrix(size_bytes: int, what: str, remedy: str) -> None:
    """Refuse a density matrix that does not fit, and warn of one that is larger than its user will have meant."""
    require_memory(size_bytes, what, remedy)
    if size_bytes > _SURPRISING_BYTES:
        warnings.warn(f"{what} needs about {format_bytes(size_bytes)} of memory. {remedy}", RydlgtWarning, stacklevel=4)


def require_shot_memory(rows: int, atoms: int) -> None:
    """Refuse more rows of bits than fit."""
    require_memory(rows * (atoms + 100), f"Keeping {format_count(rows)} shots", "Use fewer shots or trajectories.")


def require_state_memory(size_bytes: int, atoms: int) -> None:
    """Refuse a register whose state vectors do not fit."""
    require_memory(
        size_bytes, f"The state vector of {atoms} atoms", f'A chain or ring can use method = "mps". {EMU_MPS_REMEDY}'
    )
