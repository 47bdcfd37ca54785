"""Small systems, evolved on the whole tensor space by QuTiP's own solvers."""

from dataclasses import replace
from typing import Any

import numpy as np
import qutip
from numpy.typing import NDArray

from rydlgt.common.errors import InputError
from rydlgt.common.limits import format_count, require_memory
from rydlgt.common.progress import track
from rydlgt.common.threads import serial_lapack
from rydlgt.exact.sector.size import energy_scale
from rydlgt.gauge import Model
from rydlgt.qudits.encodings import Encoding
from rydlgt.qudits.noise import QuditNoise, total_rate
from rydlgt.qudits.operators import EncodedModel
from rydlgt.qudits.tensors import digits_of
from rydlgt.shots.record import Outcomes

# Within these limits `mesolve` takes a second or two.
_MAX_SMALL_STATES = 81
_MAX_SMALL_PHASE = 1000
_OPTIONS = {"method": "vern9", "atol": 1e-12, "rtol": 1e-10, "nsteps": 10**9, "progress_bar": False}
_BYTES_PER_ELEMENT = 600


def is_small(model: Model, encoding: Encoding, noise: QuditNoise | None, times: NDArray[np.float64]) -> bool:
    """Return whether QuTiP's solvers are quick, and can describe the noise."""
    noise = noise or QuditNoise()
    phase = (energy_scale(model) + encoding.carriers * total_rate(noise)) * times[-1]
    small = encoding.base**encoding.carriers <= _MAX_SMALL_STATES
    return bool(small and phase <= _MAX_SMALL_PHASE and not noise.coupling_sigma)


def ideal_outcomes(model: Model, times: NDArray[np.float64], encoding: Encoding) -> list[Outcomes]:
    """Return the probabilities of the levels at each time, from `sesolve`."""
    _require_memory(encoding, len(times), power=1)
    encoded = EncodedModel(model, encoding.name)
    probabilities = _solve(qutip.SESolver(encoded.hamiltonian(), options=_OPTIONS), encoded.initial_state(), times)
    reached = np.flatnonzero(probabilities.any(axis=0))
    rows = encoding.read(digits_of(reached, encoding))
    return [Outcomes(rows, weights[reached], sampled=False) for weights in probabilities]


def noisy_distributions(
    model: Model, times: NDArray[np.float64], encoding: Encoding, noise: QuditNoise
) -> list[Outcomes]:
    """Return the probabilities of the digits at each time and before the readout, from `mesolve`."""
    if noise.coupling_sigma:
        raise InputError(
            f"coupling_sigma must be 0 for the method qutip, which solves one master equation, got "
            f'{noise.coupling_sigma:g}. Use method="sectors".'
        )
    _require_memory(encoding, len(times), power=2)
    encoded = EncodedModel(model, encoding.name)
    collapse = encoded.collapse_operators(replace(noise, readout_error=0))
    solver = qutip.MESolver(encoded.hamiltonian(), collapse, options=_OPTIONS)
    probabilities = _solve(solver, encoded.initial_state().proj(), times)
    digits = digits_of(np.arange(encoded.dimension), encoding)
    return [Outcomes(digits, weights.clip(min=0), sampled=False) for weights in probabilities]


def _require_memory(encoding: Encoding, times: int, *, power: int) -> None:
    states = encoding.base**encoding.carriers
    require_memory(
        (_BYTES_PER_ELEMENT + 80 * encoding.carriers) * states**power + 16 * times * states,
        f"The method qutip on {format_count(states)} states",
        'Use method="sectors".',
    )


def _solve(solver: Any, state: qutip.Qobj, times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the probability of each basis state, shape (times, states)."""
    probabilities = []
    with track(f"QuTiP's {solver.name}", len(times)) as advance, serial_lapack():
        solver.start(state.to("Dense"), 0)
        for time in times:
            state = solver.step(time) if time else state
            probabilities.append(np.abs(state.full()[:, 0]) ** 2 if state.isket else state.diag().real)
            advance(1)
    return np.array(probabilities)
