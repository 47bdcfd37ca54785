"""Real Aquila jobs against the emulation: how much of their deviation each model of the noise explains.

Run from the project's root: python -m benchmarks.hardware_replay [--fit-noise] JOB...
"""

import argparse
import tempfile
from pathlib import Path

import rydlgt
from benchmarks.harness import header, row, timed


def cell(score):
    share = score["explained"]
    explained = "" if share is None else f" ({share:.0%})" if share > 0 else " (none)"
    return f"{score['rms']:.3f}{explained}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="+", type=Path)
    parser.add_argument("--fit-noise", action="store_true")
    arguments = parser.parse_args()
    last = "fitted" if arguments.fit_noise else "readout"
    header("job", "s", "trajectories", "ideal", "noisy", last, "by chance", f"χ² per value, noisy and {last}")
    for job in arguments.jobs:
        with tempfile.TemporaryDirectory() as out:
            seconds, replayed = timed(rydlgt.replay, job, out=out, fit_noise=arguments.fit_noise)
        measured = replayed.summary["measured"]
        scores = measured["noise_fit"]["held_out"] if arguments.fit_noise else measured["goodness_of_fit"]
        cells = [job.name, f"{seconds:.0f}", str(measured["trajectories"])]
        cells += [cell(scores[name]) for name in ("ideal", "noisy", last)]
        cells.append(f"{scores['noisy']['rms_by_chance']:.3f}")
        cells.append(", ".join(f"{scores[name]['reduced_chi_square']:.3g}" for name in ("noisy", last)))
        row(*cells)
        for parameter in measured.get("noise_fit", {}).get("parameters", []):
            print("    {name}: {start:.3g} -> {fitted:.3g} ± {stderr:.1g}".format(**parameter))


if __name__ == "__main__":
    main()
