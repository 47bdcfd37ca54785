"""How often the test of revivals errs, on seeded coin tosses: `python -m benchmarks.revivals [PART ...]`."""

import numpy as np

from benchmarks.harness import header, row, run_parts
from tests.analysis.test_revivals import WITHOUT_REVIVAL, false_alarms, judged, tossed, with_first_revival

TRIALS = 2000
SHOTS = (50, 1000, 10_000)


def alarms():
    header(*WITHOUT_REVIVAL)
    row(*(f"{count / TRIALS:.2%}" for count in false_alarms(TRIALS, seed=2).values()))


def misses():
    header("times", *(f"{shots} shots, {sigmas} standard errors" for sigmas in (5, 3.5) for shots in SHOTS))
    random = np.random.default_rng(3)
    for count in (20, 41, 101, 400):
        times, shares = np.linspace(0, 10, count), []
        for sigmas in (5, 3.5):
            for shots in SHOTS:
                truth = with_first_revival(times, shots, sigmas)
                fates = [judged(tossed(random, times, truth, shots)).fates[0] for _ in range(TRIALS // 10)]
                shares.append(np.mean([fate.outcome == "survives" for fate in fates]))
        row(count, *(f"{share:.0%}" for share in shares))


if __name__ == "__main__":
    run_parts(alarms, misses)
