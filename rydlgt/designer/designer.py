"""From a model to a design: fit each drive, rank the finalists, and say what the winner can show."""

from typing import NamedTuple, cast

import numpy as np
import pulser
import xarray as xr
from numpy.typing import ArrayLike

from rydlgt.common.errors import InputError
from rydlgt.common.progress import showing, track
from rydlgt.common.threads import serial_lapack
from rydlgt.designer.designs import Design, RankingRow, Score, Settings, errors_in
from rydlgt.designer.drives.candidates import Candidate
from rydlgt.designer.drives.search import search
from rydlgt.designer.drives.workbench import Workbench
from rydlgt.designer.emulation import RegisterCheck
from rydlgt.designer.large import best_on_register, roomier
from rydlgt.designer.notes import on_the_fit, on_the_register
from rydlgt.designer.problem import DRIVES, Problem, pose
from rydlgt.designer.scoring import Scored, all_scores, described, score
from rydlgt.gauge import Model
from rydlgt.hardware.machines.devices import DeviceSpec


class _RegisterReport(NamedTuple):
    """The curves of the real register and, for a large one, their score and the sentences on it."""

    curves: xr.Dataset | None = None
    score: Score | None = None
    notes: tuple[str, ...] = ()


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
        ranked[0], register = _on_register(bench, ranked[0])
        with track("Checking the design on another size"), showing(None):
            scores, expected = all_scores(bench, ranked[0])
    if register.score is not None:
        scores, expected = {"estimated": register.score} | scores, "estimated"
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
        notes=(*problem.mapping.notes, *register.notes, *on_the_fit(bench, ranked, scores)),
        curves=register.curves,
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


def _on_register(bench: Workbench, winner: Scored) -> tuple[Scored, _RegisterReport]:
    """Return the winner on its best register, and what an emulation of that shows."""
    problem, finalists = bench.problem, [winner]
    if bench.sizes.within_reach:
        with showing(None):
            check = RegisterCheck(problem.mapping, problem.times, large=False)
            return winner, _RegisterReport(check.agreement(winner.protocol).curves)
    # Under noise, the noise has chosen the speed, and with it the spacing.
    if not bench.noisy and (closer := roomier(problem, winner.candidate)):
        finalists.append(_ranked(Workbench(closer))[0])
    try:
        winner, agreement, compared = best_on_register(problem, finalists)
    except InputError as refusal:
        note = f"This register could not be compared with the theory, so only smaller ones speak for it. {refusal}"
        return winner, _RegisterReport(notes=(note,))
    found = agreement.score(f"{described(problem.mapping)}, emulated on the real register")
    return winner, _RegisterReport(agreement.curves, found, tuple(on_the_register(found, agreement, compared)))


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
