"""The atom route: from a protocol to its shots, its curves and the shift that each cause gives them."""

import pulser
import xarray as xr

from rydlgt.analysis.budget import Causes, leading_observable
from rydlgt.analysis.comparison import largest_deviation
from rydlgt.analysis.estimates import estimate, noisy_and_postselected
from rydlgt.common.curves import merge_curves
from rydlgt.common.limits import MAX_ATOMS_WITH_NOISE
from rydlgt.common.progress import showing, track
from rydlgt.common.sources import IDEAL, NOISY
from rydlgt.designer import Design
from rydlgt.emulator import Engine
from rydlgt.emulator.noise.models import noise_sources
from rydlgt.rydberg.protocol import AtomProtocol, run_protocol
from rydlgt.shots.record import Outcomes, Shots
from rydlgt.shots.sampling import Sampling

_MAX_TRAJECTORIES_PER_CAUSE = 64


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
    sampling = Sampling(shots, trajectories, seed)
    return run_on_atoms(design.protocol, noise, sampling, Engine(emulator, max_bond_dim))[0]


def run_on_atoms(
    protocol: AtomProtocol, noise: pulser.NoiseModel | None, sampling: Sampling, engine: Engine
) -> tuple[xr.Dataset, Shots | None]:
    """Return the emulated curves and, with noise, the bitstrings behind them."""
    model, observables = protocol.model, protocol.mapping.observables
    ideal = run_protocol(protocol, seed=sampling.seed, engine=engine)
    curves = estimate(model, IDEAL, _on_links(protocol, ideal), observables)
    if noise is None:
        return curves, None
    bits = run_protocol(protocol, noise=noise, engine=engine, **vars(sampling))
    noisy = noisy_and_postselected(model, _on_links(protocol, bits), observables)
    return merge_curves([curves, *noisy]), Shots(protocol.times, tuple(bits))


def causes_on_atoms(design: Design, noise: pulser.NoiseModel | None, curves: xr.Dataset, sampling: Sampling) -> Causes:
    """Return what the mapping, the preparation and each kind of noise do alone to the leading observable."""
    protocol, observable = design.protocol, leading_observable(design.model, curves)
    causes = Causes({"mapping": largest_deviation(curves, IDEAL, observable)}, [], protocol.copies)
    if preparation := design.scores.get("preparation"):
        causes.shifts["preparation"] = (preparation["infidelity"], 0.0)
        causes.notes.append("The mapping's bar includes the preparation, whose own bar is the infidelity at time zero.")
    if noise is None:
        return causes
    if len(protocol.mapping.links) > MAX_ATOMS_WITH_NOISE:
        causes.shifts["noise"] = largest_deviation(curves, NOISY, observable, reference=IDEAL)
        causes.notes.append(f"The noise is taken apart only up to {MAX_ATOMS_WITH_NOISE} atoms.")
        return causes
    sources, draws = noise_sources(noise), min(sampling.trajectories, _MAX_TRAJECTORIES_PER_CAUSE)
    with track("Error budget", len(sources)) as advance, showing(None):
        for cause, alone in sources.items():
            bits = run_protocol(protocol, noise=alone, shots=None, trajectories=draws, seed=sampling.seed)
            both = merge_curves([curves, estimate(protocol.model, cause, _on_links(protocol, bits), [observable])])
            causes.shifts[cause] = largest_deviation(both, cause, observable, reference=IDEAL)
            advance(1)
    return causes


def _on_links(protocol: AtomProtocol, bits: list[Outcomes]) -> Shots:
    return Shots(protocol.times, tuple(protocol.mapping.to_links(bits)))
