"""A noise model taken apart into its physical causes."""

import pulser

# Each cause by Pulser's noise type that switches it on, with the fields that describe it.
_CAUSES = {
    "missing atoms": ("SPAM", ("state_prep_error",)),
    "readout errors": ("SPAM", ("p_false_pos", "p_false_neg")),
    "Doppler shifts": ("doppler", ("temperature",)),
    "position noise": ("register", ("temperature", "trap_waist", "trap_depth")),
    "beam profile": ("amplitude", ("laser_waist",)),
    "amplitude scatter": ("amplitude", ("amp_sigma",)),
    "detuning scatter": ("detuning", ("detuning_sigma",)),
    "detuning spectrum": ("detuning", ("detuning_hf_psd", "detuning_hf_omegas")),
    "detuning-map scatter": ("dmm_sigma", ("dmm_sigma",)),
    "detuning-map crosstalk": ("dmm_crosstalk", ("detuning_map_spot_waist",)),
    "decay": ("relaxation", ("relaxation_rate",)),
    "dephasing": ("dephasing", ("dephasing_rate",)),
    "depolarizing": ("depolarizing", ("depolarizing_rate",)),
    "custom jumps": ("eff_noise", ("eff_noise_rates", "eff_noise_opers", "with_leakage")),
}


def noise_sources(noise: pulser.NoiseModel) -> dict[str, pulser.NoiseModel]:
    """Return one noise model for each cause that is active in `noise`, with that cause alone."""
    sources = {}
    for cause, (noise_type, names) in _CAUSES.items():
        fields = {name: getattr(noise, name) for name in names if getattr(noise, name)}
        if fields and noise_type in noise.noise_types:
            sources[cause] = pulser.NoiseModel(**fields, disable_doppler=noise_type == "register")
    return sources
