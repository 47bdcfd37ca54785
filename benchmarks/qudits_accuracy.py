"""Trajectories by sector against `mesolve` on operators written out separately, for each channel and encoding.

Run with `python -m benchmarks.qudits_accuracy` from the project's root.
"""

import numpy as np

from benchmarks.harness import header, row
from rydlgt import Chain, Meson, QuditNoise, String
from rydlgt.qudits import run_qudits
from tests.qudits import twin
from tests.qudits.models import CHANNELS, TIMES

TRAJECTORIES = 5000
CASES = {
    "qudit": ("T4", Meson(0)),
    "binary": ("T3", String(length=3)),
    "one-hot": ("T2", String(length=3)),
}


def main():
    header("encoding", "model", "noise", "probabilities compared", "r.m.s. deviation (σ)", "largest (σ)")
    for encoding, (truncation, initial) in CASES.items():
        model = Chain(truncation, links=3, boundary="open", coupling=0.8, mass=0.3, initial=initial)
        for seed, (name, rates) in enumerate(CHANNELS.items()):
            counts = {"shots": 100 * TRAJECTORIES, "trajectories": TRAJECTORIES, "seed": seed}
            outcomes = run_qudits(
                model, TIMES, encoding=encoding, noise=QuditNoise(**rates), method="sectors", **counts
            )
            scores = twin.deviations(outcomes, twin.level_probabilities(model, encoding, TIMES, **rates), rarest=0.003)
            spread = np.sqrt(np.mean(scores**2))
            row(encoding, truncation, name, len(scores), f"{spread:.2f}", f"{abs(scores).max():.1f}")


if __name__ == "__main__":
    main()
