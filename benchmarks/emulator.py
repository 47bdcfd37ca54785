"""RydbergBackend beside QutipBackendV2 and emu-sv: `python -m benchmarks.emulator [PART ...]`.

Each backend runs at its defaults in a fresh process, and is timed from the sequence to the results after a warm-up.
"""

import logging
import warnings

import numpy as np
import pulser
import xarray as xr
from pulser.backend import Occupation

import rydlgt
from benchmarks.harness import header, in_fresh_process, peak_gb, row, run_parts, timed
from rydlgt.emulator import ENGINES, ideal_outcomes, noisy_outcomes

NOISE = pulser.NoiseModel(
    **{"state_prep_error": 0.018, "p_false_pos": 0.012, "p_false_neg": 0.08, "amp_sigma": 0.0025},
    **{"temperature": 20, "trap_waist": 0.84, "trap_depth": 70, "detuning_sigma": 0.314},
    **{"relaxation_rate": 0.01, "dephasing_rate": 0.05},
)


def workload(atoms, duration_ns=4000):
    """A ring at 5.9 µm under a wobbling drive. One atom is displaced, so that no symmetry helps."""
    angles = 2 * np.pi * np.arange(atoms) / atoms
    points = 5.9 / (2 * np.sin(np.pi / atoms)) * np.column_stack([np.cos(angles), np.sin(angles)])
    points[0] += (0.13, 0.07)
    sequence = pulser.Sequence(pulser.Register.from_coordinates(points, prefix="q"), pulser.AnalogDevice)
    sequence.declare_channel("drive", "rydberg_global")
    phase = 2 * np.pi * np.arange(duration_ns) / 500
    waveforms = map(pulser.CustomWaveform, (4 + 2 * np.sin(phase), -2 + 6 * np.cos(phase)))
    sequence.add(pulser.Pulse(*waveforms, 0), "drive")
    return sequence


def occupations(engine, sequence, **options):
    """Return the occupations at 20 even times."""
    if engine == "qutip":
        from pulser_simulation import QutipBackendV2 as Backend
    elif engine == "emu-sv":
        from emu_sv import SVBackend as Backend

        options["log_level"] = logging.ERROR
    else:
        Backend, options["seed"] = rydlgt.RydbergBackend, 0
    observable = Occupation(evaluation_times=np.arange(1, 21) / 20)
    config = Backend.config_type(observables=[observable], with_modulation=True, **options)
    return np.array([np.asarray(values) for values in Backend(sequence, config=config).run().occupation]).real


def measure(engine, atoms, repeats, options):
    warnings.simplefilter("ignore")
    warm_up = options | {"n_trajectories": 2} if "n_trajectories" in options else options
    occupations(engine, workload(min(atoms, 15 if engine == "rydlgt" else 4), 200), **warm_up)
    return *timed(occupations, engine, workload(atoms), repeats=repeats, **options), peak_gb()


def noiseless():
    header("atoms", "QutipBackendV2", "emu-sv", "rydlgt", "ratio", "from QutipBackendV2", "from emu-sv", "own error")
    for atoms, peers in ((10, ("qutip", "emu-sv")), (14, ("qutip", "emu-sv")), (18, ("emu-sv",))):
        seconds, ours, _ = in_fresh_process(measure, "rydlgt", atoms, 21 if atoms < 18 else 3, {})
        tight = in_fresh_process(measure, "rydlgt", atoms, 1, {"tolerance": 1e-7})[1]
        runs = {peer: in_fresh_process(measure, peer, atoms, 3 if atoms == 10 else 1, {}) for peer in peers}
        times = [f"{runs[peer][0]:.3g} s" if peer in runs else "" for peer in ("qutip", "emu-sv")]
        gaps = [f"{abs(runs[peer][1] - ours).max():.0e}" if peer in runs else "" for peer in ("qutip", "emu-sv")]
        ratio = min(run[0] for run in runs.values()) / seconds
        row(atoms, *times, f"{seconds:.3g} s", f"{ratio:.0f}", *gaps, f"{abs(tight - ours).max():.0e}")


def noisy():
    """Trajectories differ by chance, so a peer's mean is judged against the scatter of as many of ours."""
    header("backend", "trajectories", "per trajectory", "ratio", "GB", "r.m.s. from our mean", "expected by chance")
    mean = in_fresh_process(measure, "rydlgt", 10, 1, {"noise_model": NOISE, "n_trajectories": 2000})[1]
    for peer, count in (("emu-sv", 5), ("qutip", 2)):
        options = {"noise_model": NOISE, "n_trajectories": count}
        chance = np.sqrt(np.mean([(_our_mean(seed, options) - mean) ** 2 for seed in range(1, 41)]))
        runs = {
            engine: in_fresh_process(measure, engine, 10, 5 if engine == "rydlgt" else 1, options)
            for engine in ("rydlgt", peer)
        }
        for engine, (seconds, found, gb) in runs.items():
            gaps = f"{np.sqrt(np.mean((found - mean) ** 2)):.3f}", f"{chance:.3f}"
            row(
                engine,
                count,
                f"{1000 * seconds / count:.4g} ms",
                f"{seconds / runs['rydlgt'][0]:.0f}",
                f"{gb:.2f}",
                *gaps,
            )


def _our_mean(seed, options):
    observable = Occupation(evaluation_times=np.arange(1, 21) / 20)
    config = rydlgt.RydbergConfig(observables=[observable], with_modulation=True, seed=seed, **options)
    return np.array(rydlgt.RydbergBackend(workload(10), config=config).run().occupation)


def shared():
    sequences = rydlgt.run("scars", stage="design").design.sequences
    noise = rydlgt.noise_preset("fresnel")
    cases = {
        "without noise": ideal_outcomes,
        "Pulser's sampler alone": lambda some: [pulser.sampler.sample(sequence) for sequence in some],
        "`fresnel`, 200 trajectories": lambda some: noisy_outcomes(some, noise, shots=1000, trajectories=200, seed=0),
    }
    header("case", "the longest alone", f"all {len(sequences)}", "ratio")
    for name, emulate in cases.items():
        emulate(sequences)
        alone, together = (timed(emulate, some, repeats=15)[0] for some in (sequences[-1:], sequences))
        row(name, f"{alone:.3g} s", f"{together:.3g} s", f"{together / alone:.1f}")
    pairs = zip(ideal_outcomes(sequences), (ideal_outcomes([sequence])[0] for sequence in sequences), strict=True)
    gap = max(abs((together.weights - alone.weights) @ alone.rows).max() for together, alone in pairs)
    print(f"\nSharing changes an occupation by at most {gap:.0e}.")


def engines():
    """One small experiment through each engine. Our own runs with other seeds show what chance alone gives."""
    settings = {"model.links": 6, "times.values": [1, 2, 3], "run.error_budget": False}
    design = rydlgt.run("scars", settings=settings, stage="design").design
    options = {"noise": rydlgt.noise_preset("fresnel"), "shots": 4000, "trajectories": 30}

    def values(**changes):
        return rydlgt.emulate(design, **options, **changes)["value"].sel(observable=["fidelity", "excited_links"])

    ours = xr.concat([values(seed=seed) for seed in range(1, 301)], "seed")
    mean, scatter = ours.mean("seed"), ours.std("seed").sel(source="noisy")
    header("engine", "s", "`ideal` fidelity differs by", "`noisy`, largest of six (σ)")
    for engine in ENGINES:
        seconds, found = timed(values, emulator=engine)
        ideal = abs(found - mean).sel(source="ideal", observable="fidelity").max().item()
        noisy = (abs(found - mean).sel(source="noisy") / scatter).max().item()
        row(engine, f"{seconds:.3g}", f"{ideal:.0e}", f"{noisy:.1f}")


if __name__ == "__main__":
    run_parts(noiseless, noisy, shared, engines)
