"""A run on encoded qudits, from the model to the levels found at each time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from rydlgt.common.curves import check_times
from rydlgt.common.errors import check_choice, check_integer
from rydlgt.common.limits import memory_limit_bytes
from rydlgt.common.progress import track
from rydlgt.common.threads import serial_lapack
from rydlgt.exact.sector.size import diagonalise_from
from rydlgt.gauge import Model
from rydlgt.qudits import solvers
from rydlgt.qudits.encodings import Encoding
from rydlgt.qudits.limits import check_size
from rydlgt.qudits.noise import QuditNoise, misread
from rydlgt.qudits.propagation import Propagator
from rydlgt.qudits.sectors import SectorBuilder
from rydlgt.qudits.trajectories import Trajectories, count_shots
from rydlgt.shots.record import Outcomes

METHODS = ("auto", "qutip", "sectors")

_IDEAL_TOLERANCE = 1e-14
_LARGEST_DIAGONALISED = 6000


def run_qudits(
    model: Model,
    times: ArrayLike,
    *,
    encoding: str = "qudit",
    noise: QuditNoise | None = None,
    shots: int = 1000,
    trajectories: int = 200,
    seed: int = 0,
    method: str = "auto",
) -> list[Outcomes]:
    """Return the levels of the links at each time, in ascending order of time.

    Without noise the weights are probabilities. With noise they are counts of shots, and a link with an invalid
    code has the level `len(model.labels)`.

    Args:
        model: The gauge theory and its initial state.
        times: Model times.
        encoding: "qudit", "binary" or "one-hot".
        noise: The machine's noise, if any.
        shots: Shots per time.
        trajectories: Independent histories of jumps, over which the shots are spread. `mesolve` needs none.
        seed: Fixes every random number.
        method: "qutip" uses `sesolve` or `mesolve` on the tensor space, and "sectors" only the states that are
            reached. "auto" takes the first for small systems.
    """
    times = check_times(times)
    shots = check_integer("shots", shots, minimum=1)
    trajectories = check_integer("trajectories", trajectories, minimum=1)
    seed = check_integer("seed", seed, minimum=0)
    method = check_choice("method", method, METHODS)
    check_size(model, encoding, noise, times=times, shots=shots, trajectories=trajectories)
    code = Encoding.of(model, encoding)
    in_qutip = method == "qutip" or (method == "auto" and solvers.is_small(model, code, noise, times))

    if noise is None:
        return solvers.ideal_outcomes(model, times, code) if in_qutip else _ideal_outcomes(model, times, code)
    generator = np.random.default_rng(seed)
    if in_qutip:
        found = _sample(solvers.noisy_distributions(model, times, code, noise), shots, generator)
    else:
        run = Trajectories(model, times, encoding=code, noise=noise, seed=seed)
        found = run.sample(shots=shots, trajectories=trajectories)
    read = (misread(digits, code.base, noise.readout_error, generator) for digits in found)
    return [replace(digits, rows=code.read(digits.rows)) for digits in read]


def _sample(distributions: list[Outcomes], shots: int, generator: np.random.Generator) -> Iterator[Outcomes]:
    for distribution in distributions:
        found, counts = count_shots(distribution.weights, shots, generator)
        yield Outcomes(distribution.rows[found], counts.astype(float), sampled=True)


def _ideal_outcomes(model: Model, times: NDArray[np.float64], encoding: Encoding) -> list[Outcomes]:
    builder = SectorBuilder(model, encoding)
    sector, start = builder.initial(max_bytes=memory_limit_bytes())
    rows = encoding.read(builder.packing.unpack(sector.keys))
    outcomes = []
    with track("Ideal evolution", len(times)) as advance, serial_lapack():
        if len(sector) <= _LARGEST_DIAGONALISED and times[-1] > diagonalise_from(model, len(sector)):
            energies, vectors = linalg.eigh(sector.matrix().toarray(), driver="evd")
            turned = (vectors[0] * np.exp(-1j * energies * time) for time in times)
            states: Iterator[NDArray[np.complex128]] = (vectors @ c.real + 1j * (vectors @ c.imag) for c in turned)
        else:
            states = Propagator(sector, tolerance=_IDEAL_TOLERANCE).through(start, times)
        for state in states:
            outcomes.append(Outcomes(rows, state.real**2 + state.imag**2, sampled=False))
            advance(1)
    return outcomes
