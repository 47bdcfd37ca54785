"""Noisy T2 rings on qutrits: trajectories by sector beside QuTiP's `mcsolve` on the tensor space.

Run with `python -m benchmarks.qudits [LINKS:TRAJECTORIES ...]`. Both sides use one thread.
"""

import sys

import numba
import numpy as np
import qutip
from threadpoolctl import threadpool_limits

import rydlgt
from benchmarks.harness import header, row, timed
from rydlgt.analysis.estimates import estimate
from rydlgt.qudits import run_qudits
from rydlgt.shots.record import Shots

TIMES = np.linspace(0, 10, 41)
NOISE = rydlgt.QuditNoise(dephasing=0.01, decay=0.01, depolarizing=0.01)
OBSERVABLES = ["fidelity", "quarks", "physical"]
SHOTS_PER_TRAJECTORY = 50


def with_mcsolve(model, trajectories):
    """Return seconds, means and standard errors. Building the operators is not timed."""
    encoded = rydlgt.encode(model)
    problem = encoded.hamiltonian(), encoded.initial_state(), TIMES, encoded.collapse_operators(NOISE)
    observables = encoded.observables(OBSERVABLES)
    options = {"e_ops": observables, "ntraj": trajectories, "seeds": 1, "options": {"progress_bar": False}}
    seconds, result = timed(qutip.mcsolve, *problem, **options)
    return seconds, np.array(result.expect), np.array(result.std_expect) / np.sqrt(trajectories - 1)


def with_sectors(model, trajectories):
    """Return means and standard errors from shots."""
    shots = SHOTS_PER_TRAJECTORY * trajectories
    outcomes = run_qudits(model, TIMES, noise=NOISE, shots=shots, trajectories=trajectories, method="sectors")
    curves = estimate(model, "noisy", Shots(TIMES, outcomes)).sel(source="noisy", observable=OBSERVABLES)
    return curves.value.values, curves.stderr.values


def compare(links, trajectories):
    model = rydlgt.Chain("T2", links=links, coupling=0.5, mass=0.5)
    their_seconds, their_means, their_errors = with_mcsolve(model, trajectories)
    our_seconds, (our_means, our_errors) = timed(with_sectors, model, trajectories)
    # Variance falls as one over the time spent. Take the observable on which shots cost us most.
    variance_ratio = ((our_errors**2).sum(axis=1) / (their_errors**2).sum(axis=1)).max()
    late = TIMES >= 1  # Earlier, too few trajectories have jumped to give an error.
    deviation = (abs(our_means - their_means)[:, late] / np.hypot(our_errors, their_errors)[:, late]).max()
    speed_up = their_seconds / our_seconds / variance_ratio
    seconds = f"{their_seconds:.1f}", f"{our_seconds:.2f}"
    row(links, f"{3**links:,}", trajectories, *seconds, f"{variance_ratio:.2f}", f"{speed_up:.0f}", f"{deviation:.1f}")


def main():
    numba.set_num_threads(1)
    with_sectors(rydlgt.Chain("T2", links=6, coupling=0.5, mass=0.5), 5)  # Loads the compiled kernels.
    ratios = "our variance / theirs", "speed-up at equal error"
    header("links", "tensor states", "trajectories", "mcsolve (s)", "rydlgt (s)", *ratios, "largest difference (σ)")
    with threadpool_limits(1):
        for case in sys.argv[1:] or ["6:200", "8:20"]:
            compare(*map(int, case.split(":")))


if __name__ == "__main__":
    main()
