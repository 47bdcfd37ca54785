"""Emulated runs as curves, on atoms and on qudits."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

import pulser
import xarray as xr
from numpy.typing import ArrayLike

from rydlgt.analysis.estimates import estimate
from rydlgt.common.curves import check_times, merge_curves
from rydlgt.common.errors import check_integer
from rydlgt.designer import Design
from rydlgt.emulator import Engine
from rydlgt.gauge import Model
from rydlgt.rydberg.protocol import run_protocol
from rydlgt.shots.record import Outcomes

if TYPE_CHECKING:
    from rydlgt.qudits import QuditNoise


def emulate(
    design: Design,
    *,
    noise: pulser.NoiseModel | None = None,
    shots: int = 1000,
    trajectories: int = 200,
    seed: int = 0,
    emulator: str = "rydlgt",
    max_bond_dim: int | None = None,
) -> xr.Dataset:
    """Emulate a design with modulation on, and return `ideal` and, with noise, `noisy` and `postselected`.

    Args:
        design: The result of `rydlgt.design`.
        noise: Any Pulser noise model, such as `noise_preset("fresnel")`.
        shots: Runs of each sequence. Every copy of the register gives one configuration per run.
        trajectories: Independent draws of the noise, over which the shots are spread.
        seed: Fixes every random number.
        emulator: "rydlgt", "qutip", "emu-sv" or "emu-mps".
        max_bond_dim: For emu-mps, the largest bond dimension. The default is 32.
    """
    counts, engine = _checked_counts(shots, trajectories, seed), Engine(emulator, max_bond_dim)
    return _sources(
        design.model,
        design.times,
        lambda noisy: design.protocol.mapping.to_links(
            run_protocol(design.protocol, noise=noise if noisy else None, engine=engine, **counts)
        ),
        with_noise=noise is not None,
        observables=design.observables,
    )


def emulate_qudits(
    model: Model,
    times: ArrayLike,
    *,
    encoding: str = "qudit",
    noise: "QuditNoise | None" = None,
    shots: int = 1000,
    trajectories: int = 200,
    seed: int = 0,
    method: str = "auto",
) -> xr.Dataset:
    """Emulate a model on encoded qudits, and return `ideal` and, with noise, `noisy` and `postselected`.

    `encoding` is "qudit", "binary" or "one-hot". The counts and the seed are those of `emulate`.
    `method` is "qutip" for QuTiP's master equation, "sectors" for trajectories, or "auto" to choose by size.
    """
    from rydlgt.qudits import run_qudits  # QuTiP is slow to import, and the atom route does without it.

    times = check_times(times)
    counts = _checked_counts(shots, trajectories, seed)
    return _sources(
        model,
        times,
        lambda noisy: run_qudits(
            model, times, encoding=encoding, noise=noise if noisy else None, method=method, **counts
        ),
        with_noise=noise is not None,
    )


def _checked_counts(shots: int, trajectories: int, seed: int) -> dict[str, int]:
    return {
        "shots": check_integer("shots", shots, minimum=1),
        "trajectories": check_integer("trajectories", trajectories, minimum=1),
        "seed": check_integer("seed", seed, minimum=0),
    }


def _sources(
    model: Model,
    times: ArrayLike,
    run: Callable[[bool], Sequence[Outcomes]],
    *,
    with_noise: bool,
    observables: Iterable[str] | None = None,
) -> xr.Dataset:
    parts = [estimate(model, "ideal", times, run(False), observables=observables)]
    if with_noise:
        shots = run(True)
        parts.append(estimate(model, "noisy", times, shots, observables=observables))
        parts.append(estimate(model, "postselected", times, shots, observables=observables, postselect=True))
    return merge_curves(parts)
