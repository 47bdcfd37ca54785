"""Noise models of real machines."""

import dataclasses
import warnings
from typing import Any

import pulser
from pulser.devices import Device, VirtualDevice

from rydlgt.common.errors import InputError, check_choice

_FIGURES: dict[str, dict[str, Any]] = {
    # Pasqal's figures for FRESNEL_CAN1, without its detuning spectrum.
    "fresnel": {
        "state_prep_error": 0.018,
        "p_false_pos": 0.012,
        "p_false_neg": 0.08,
        "temperature": 20.0,
        "trap_waist": 0.84,
        "trap_depth": 70.0,
        "laser_waist": 141.45,
        "amp_sigma": 0.00252,
        "detuning_sigma": 0.314,
        "relaxation_rate": 0.01,
        "dephasing_rate": 0.05,
    },
    # QuEra's figures for Aquila, translated into Pulser's terms as docs/how-to/backend.md explains.
    "aquila": {
        "state_prep_error": 0.008,
        "p_false_pos": 0.05,
        "p_false_neg": 0.10,
        "temperature": 11.1,
        "trap_waist": 0.19,
        "trap_depth": 2.5,
        "amp_sigma": 0.03,
        "detuning_sigma": 1.0,
        "relaxation_rate": 1 / 75,
    },
}
NOISE_PRESETS = (*_FIGURES, "device")


def noise_preset(name: str, device: Device | VirtualDevice | None = None) -> pulser.NoiseModel:
    """Return a named noise model.

    Args:
        name: "fresnel", "aquila", or "device" for the model that `device` carries.
        device: A Pulser device; needed for "device" only.
    """
    name = check_choice("noise.preset", name, NOISE_PRESETS)
    if name in _FIGURES:
        return pulser.NoiseModel(**_FIGURES[name])
    if device is None or device.noise_model is None:
        found = "no device" if device is None else f"{device.name}, which has none"
        raise InputError(
            f'noise.preset = "device" needs a device with a noise model, got {found}. '
            'Use the preset "fresnel" or "aquila", or a device file with a default_noise_model.'
        )
    return without_runs(device.noise_model)


def without_runs(noise: pulser.NoiseModel) -> pulser.NoiseModel:
    """Return the model without its deprecated counts, which would clash with a number of trajectories."""
    with warnings.catch_warnings():
        # Pulser said all it has to say about these figures when the model was made.
        warnings.simplefilter("ignore")
        return dataclasses.replace(noise, runs=None, samples_per_run=1)
