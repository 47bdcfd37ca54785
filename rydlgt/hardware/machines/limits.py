"""What Aquila accepts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import pdist

from rydlgt.common.arrays import Reals
from rydlgt.common.errors import InputError
from rydlgt.hardware.machines.program import AQUILA_C6, LocalDetuning, Program, Waveform

# Programs are exported as decimals, and this forgives only their binary representation.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class AquilaLimits:
    """Aquila's limits, in µm, µs, rad/µs and, for slew rates, rad/µs².

    Where the vendors' documents differ, the default is the strictest value. `read_capabilities` takes them
    from a file instead. The `local_` limits apply to programs with a local detuning; `local_max_sites` is 0
    on a device without one.
    """

    c6: float = AQUILA_C6
    width_um: float = 75.0
    height_um: float = 76.0
    max_sites: int = 256
    max_atoms: int = 256
    min_spacing_um: float = 4.0
    min_row_spacing_um: float = 4.0
    position_resolution_um: float = 0.1
    min_duration_us: float = 0.0
    max_duration_us: float = 4.0
    time_resolution_us: float = 0.001
    min_step_us: float = 0.05
    min_amplitude: float = 0.0
    max_amplitude: float = 15.8
    amplitude_resolution: float = 4e-4
    amplitude_slew: float = 250.0
    min_detuning: float = -125.0
    max_detuning: float = 125.0
    detuning_resolution: float = 2e-7
    detuning_slew: float = 2500.0
    min_phase: float = -99.0
    max_phase: float = 99.0
    phase_resolution: float = 5e-7
    local_min_detuning: float = -125.0
    local_max_detuning: float = 0.0
    local_slew: float = 1256.6
    local_min_weight: float = 0.0
    local_max_weight: float = 1.0
    local_max_sites: int = 200
    local_min_spacing_um: float = 5.0
    local_time_resolution_us: float = 0.001
    local_min_step_us: float = 0.05
    min_shots: int = 1
    max_shots: int = 1000

    def rounded(self, program: Program) -> Program:
        """Return the nearest program that the resolutions can express."""

        def on_grid(waveform: Waveform, resolution: float, clock_us: float = self.time_resolution_us) -> Waveform:
            return Waveform(_snap(waveform.times_us, clock_us), _snap(waveform.values, resolution))

        local_grid = self.detuning_resolution, self.local_time_resolution_us
        return Program(
            _snap(program.sites_um, self.position_resolution_um),
            on_grid(program.amplitude, self.amplitude_resolution),
            on_grid(program.detuning, self.detuning_resolution),
            phase=on_grid(program.phase, self.phase_resolution),
            local=tuple(LocalDetuning(on_grid(term.waveform, *local_grid), term.weights) for term in program.local),
            filling=program.filling,
        )

    def violations(self, program: Program) -> list[str]:
        """Return a phrase for each limit that the program breaks."""
        return [*self._register(program), *self._drive(program), *self._local(program)]

    def check(self, program: Program) -> None:
        """Raise `InputError` unless Aquila would accept the program."""
        if broken := self.violations(program):
            raise InputError(
                f"Aquila would refuse the program: {'; '.join(broken)}. Use fewer links, copies or times, "
                "or a capabilities file with the limits of your account."
            )

    def _register(self, program: Program) -> Iterator[str]:
        sites = np.array(program.sites_um)
        width, height = np.ptp(sites, axis=0)
        yield from _within("the number of sites", len(sites), 1, self.max_sites)
        yield from _within("the number of atoms", sum(program.filling), 0, self.max_atoms)
        yield from _within("the width in µm", width, 0, self.width_um)
        yield from _within("the height in µm", height, 0, self.height_um)
        yield from _within("the distance between sites in µm", pdist(sites), self.min_spacing_um, np.inf)
        rows = np.unique(sites[:, 1].round(8))
        yield from _within("the distance between rows in µm", np.diff(rows), self.min_row_spacing_um, np.inf)
        yield from _on_grid("a coordinate in µm", sites, self.position_resolution_um)

    def _drive(self, program: Program) -> Iterator[str]:
        yield from _within("the duration in µs", program.duration_us, self.min_duration_us, self.max_duration_us)
        for name, waveform, low, high, resolution in (
            ("amplitude", program.amplitude, self.min_amplitude, self.max_amplitude, self.amplitude_resolution),
            ("detuning", program.detuning, self.min_detuning, self.max_detuning, self.detuning_resolution),
            ("phase", program.phase, self.min_phase, self.max_phase, self.phase_resolution),
        ):
            yield from _timing(name, waveform, program.duration_us, self.time_resolution_us, self.min_step_us)
            yield from _within(f"the {name}", waveform.values, low, high)
            yield from _on_grid(f"the {name}", waveform.values, resolution)
        yield from _slew("amplitude", program.amplitude, self.amplitude_slew)
        yield from _slew("detuning", program.detuning, self.detuning_slew)
        yield from _within("the amplitude at both ends", np.take(program.amplitude.values, [0, -1]), 0, 0)
        yield from _within("the phase at the start", program.phase.values[0], 0, 0)

    def _local(self, program: Program) -> Iterator[str]:
        yield from _within("the number of local detunings", len(program.local), 0, 1)
        for term in program.local:
            name, waveform = "local detuning", term.waveform
            yield from _timing(
                name, waveform, program.duration_us, self.local_time_resolution_us, self.local_min_step_us
            )
            yield from _within(f"the {name}", waveform.values, self.local_min_detuning, self.local_max_detuning)
            yield from _on_grid(f"the {name}", waveform.values, self.detuning_resolution)
            yield from _slew(name, waveform, self.local_slew)
            yield from _within(f"the {name} at both ends", np.take(waveform.values, [0, -1]), 0, 0)
            yield from _within("a local weight", term.weights, self.local_min_weight, self.local_max_weight)
            detuned = np.count_nonzero(term.weights)
            yield from _within("the number of locally detuned sites", detuned, 0, self.local_max_sites)
            yield from _within(
                "with local detuning, the distance between sites in µm",
                pdist(program.sites_um),
                self.local_min_spacing_um,
                np.inf,
            )


def _snap(values: ArrayLike, resolution: float) -> Reals:
    return np.round(np.round(np.asarray(values) / resolution) * resolution, 10) + 0.0


def _within(what: str, values: ArrayLike, low: float, high: float) -> Iterator[str]:
    found = np.ravel(values)
    excess = np.maximum(low - found, found - high)
    if not np.all(excess <= _ROUNDING):
        rule = f"{low:g}" if low == high else f"at least {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
        yield f"{what} must be {rule}, got {found[np.argmax(excess)]:.10g}"


def _on_grid(what: str, values: ArrayLike, resolution: float) -> Iterator[str]:
    steps = np.ravel(values) / resolution
    off = np.abs(steps - np.round(steps)) > 1e-5
    if off.any():
        yield f"{what} must be a multiple of {resolution:g}, got {np.ravel(values)[off][0]:.12g}"


def _timing(
    name: str, waveform: Waveform, duration_us: float, resolution_us: float, min_step_us: float
) -> Iterator[str]:
    times = waveform.times_us
    yield from _within(f"the number of knots of the {name}", len(times), 2, np.inf)
    yield from _within(f"the first time of the {name} in µs", times[0], 0, 0)
    yield from _within(f"the last time of the {name} in µs", times[-1], duration_us, duration_us)
    yield from _within(f"a step of the {name} in µs", np.diff(times), min_step_us, np.inf)
    yield from _on_grid(f"a time of the {name} in µs", times, resolution_us)


def _slew(name: str, waveform: Waveform, limit: float) -> Iterator[str]:
    steps_us = np.maximum(np.diff(waveform.times_us), _ROUNDING)
    yield from _within(f"the slew rate of the {name}", np.abs(np.diff(waveform.values)) / steps_us, 0, limit)
