"""From a model to a design: fit each drive, rank the finalists, and say what the winner can show."""

from collections.abc import Iterator
from typing import cast

import numpy as np
import pulser
from numpy.typing import ArrayLike

from rydlgt.common.progress import showing, track
from rydlgt.common.threads import serial_lapack
from rydlgt.designer.designs import Design, RankingRow, Score, Settings, errors_in
from rydlgt.designer.drives.candidates import Candidate
from rydlgt.designer.drives.search import search
from rydlgt.designer.drives.workbench import Workbench
from rydlgt.designer.problem import DRIVES, Problem, pose
from rydlgt.designer.scoring import Scored, all_scores, score
from rydlgt.gauge import Model
from rydlgt.hardware.machines.devices import DeviceSpec


def design(
    model: Model,
    times: ArrayLike,
    *,
    device: DeviceSpec = pulser.AnalogDevice,
    drive: str = "auto",
    noise: pulser.NoiseModel | None = None,
    copies: int = 1,
    seed: int = 0,
) -> Design:
    """Fit a register and one pulse sequence per time, so that the atoms follow the model.

    Args:
        model: A T1 or T3p chain, or a T2 chain with a pinned string.
        times: The model times at which to measure.
        device: A Pulser device, its name, "Aquila", or the path of a device file.
        drive: "square" is one constant pulse. "periodic" repeats one fitted block. "free" fits every block, and
            so is tuned to the answer. "auto" fits all three and takes the best.
        noise: The noise to fit and to rank under.
        copies: Copies of the register in one run.
        seed: For the draws of the noise. The same seed gives the same design with any number of threads.

    Example:
        >>> from rydlgt.gauge import Chain
        >>> model = Chain("T1", links=6, coupling=0.5, mass=0.5)
        >>> len(design(model, [0, 1, 2], drive="square").sequences)
        2
    """
    problem = pose(model, times, device=device, drive=drive, copies=copies, noise=noise, seed=seed)
    # Sums that BLAS splits among threads would round differently, and a fit amplifies that.
    with serial_lapack():
        bench = Workbench(problem)
        ranked = _ranked(bench)
        with track("Checking the design on another size"), showing(None):
            scores, expected = all_scores(bench, ranked[0])
    winner, protocol = ranked[0].candidate, ranked[0].protocol
    return Design(
        model=protocol.model,
        device=problem.machine.name,
        drive=winner.timing.drive,
        times=protocol.times,
        realised_times=protocol.realised_times,
        sequences=protocol.sequences,
        preparation=protocol.preparation,
        programs=protocol.programs,
        atoms=protocol.atoms,
        settings=_settings(problem, winner),
        scores=scores,
        expected=expected,
        ranking=tuple(map(_ranking_row, ranked)),
        notes=(*problem.mapping.notes, *_notes(bench, ranked, scores)),
    )


def _ranked(bench: Workbench) -> list[Scored]:
    """Return the best finalist of each drive that is needed, with the design's own drive first."""
    asked = bench.problem.drive
    # A free drive starts from the periodic ones, and is shown beside the best drive that did not see the answer.
    drives = DRIVES if asked in ("auto", "free") else (asked,)
    finalists: dict[str, list[Candidate]] = {}
    for drive in drives:
        finalists[drive] = search(bench, drive, finalists["periodic"] if drive == "free" else ())
    best = []
    with track("Scoring the drives", len(drives)) as advance:
        for drive in drives:
            with showing(None):
                scored = [score(bench, candidate) for candidate in finalists[drive]]
            best.append(min(scored, key=lambda finalist: finalist.decisive["score"]))
            advance(1)
    return sorted(best, key=lambda finalist: (finalist.candidate.timing.drive != asked, finalist.decisive["score"]))


def _settings(problem: Problem, candidate: Candidate) -> Settings:
    timing, (amplitudes, detunings) = candidate.timing, candidate.values.T
    settings = {
        "spacing_um": candidate.spacing_um,
        "interaction_rad_per_us": problem.machine.interaction(candidate.spacing_um),
        "ns_per_time": timing.ns_per_time,
    }
    if timing.drive == "square":
        flat = int(candidate.schedule.parameters[0][1])  # the second knot is past any ramp
        settings |= {"amplitude_rad_per_us": amplitudes[flat], "detuning_rad_per_us": detunings[flat]}
    else:
        longest = candidate.schedule.waveforms(candidate.values, len(candidate.times) - 1)
        settings |= {
            "block_ns": timing.period_ns,
            "block_time": timing.period,
            "peak_amplitude_rad_per_us": longest[:, 0].max(),
            "mean_amplitude_rad_per_us": longest[:, 0].mean(),
            "mean_detuning_rad_per_us": longest[:, 1].mean(),
        }
    settings["longest_sequence_ns"] = problem.preparation_ns + candidate.schedule.durations_ns[-1]
    return cast(Settings, {name: np.asarray(value).item() for name, value in settings.items()})


def _ranking_row(finalist: Scored) -> RankingRow:
    candidate = finalist.candidate
    row = {
        "drive": candidate.timing.drive,
        "score": finalist.decisive["score"],
        **errors_in(finalist.decisive),
        "spacing_um": candidate.spacing_um,
        "ns_per_time": candidate.timing.ns_per_time,
        "fitted_to_answer": candidate.timing.drive == "free",
    }
    return cast(RankingRow, row)


def _errors(record: Score) -> str:
    *first, last = (f"{error:.2g} in {name}" for name, error in errors_in(record).items() if name != "score")
    return f"{', '.join(first)} and {last}"


def _notes(bench: Workbench, ranked: list[Scored], scores: dict[str, Score]) -> Iterator[str]:
    problem, held_out = bench.problem, scores["held_out"]
    if preparation := ranked[0].preparation:
        held = f"a pulse during which a detuning map holds the other atoms {preparation.depth:.3g} rad/µs off resonance"
        how = held if preparation.depth else "a sweep of the detuning"
        yield f"The first {preparation.duration_ns} ns of every sequence prepare the initial state, by {how}."
    if ranked[0].candidate.timing.drive == "free":
        other = ranked[1]
        yield (
            "The free drive was fitted to the answer, so its agreement with the exact curves is not a prediction. "
            f"The best drive that was not is {other.candidate.timing.drive}: without noise its largest errors are "
            f"{_errors(other.ideal)}, against {_errors(ranked[0].ideal)}. Set drive to "
            f"{other.candidate.timing.drive} to get it."
        )
    if bench.sizes.fitted != problem.shape.atoms or not bench.sizes.within_reach:
        yield f"The drive was not fitted on this register, but calibrated on {scores['fitted']['case']}."
    yield f"On a size that it was not fitted to ({held_out['case']}), the drive is off by up to {_errors(held_out)}."
    if estimated := scores.get("estimated"):
        yield (
            f"The errors on all {problem.shape.atoms} links are estimated, not computed: {_errors(estimated)}. The "
            f"estimate takes the density from {bench.sizes.held_out} links as it is, and raises both fidelity curves "
            "to the ratio of the sizes. It misses correlations longer than that chain, and a register's folds."
        )
    if problem.shape.copies > 1:
        yield f"The {problem.shape.copies} copies are emulated one by one, without the weak interaction between them."
