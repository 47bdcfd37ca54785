"""Choosing among the drives, and among the finalists of each."""

from dataclasses import dataclass, replace
from typing import cast

from rydlgt.common.progress import showing, track
from rydlgt.designer.designs import RankingRow, Score, errors_in
from rydlgt.designer.drives.candidates import Candidate
from rydlgt.designer.drives.search import search
from rydlgt.designer.drives.universal import search_universal
from rydlgt.designer.drives.workbench import Workbench
from rydlgt.designer.problem import CHOICES, Problem
from rydlgt.designer.scoring import Scored, judge, score

_SHORT_RING = 5


@dataclass(frozen=True, eq=False)
class Choice:
    """The drive of a design, with those that it has beaten.

    Attributes:
        winner: The drive.
        ranking: The best finalist of each drive that was tried, with the winner first.
        judged_on: The case on which they were ranked, if the choice was blind.
    """

    winner: Scored
    ranking: tuple[RankingRow, ...]
    judged_on: str | None = None


def choose(problem: Problem) -> Choice:
    """Return the best finalist of the drive that was asked for, or of those that its name stands for."""
    # A free drive starts from the periodic ones, and is ranked beside the others.
    named = CHOICES.get("auto" if problem.drive == "free" else problem.drive, (problem.drive,))
    drives = tuple(drive for drive in named if drive != "universal" or problem.mapping.complete)
    shaped = Workbench(problem)
    # Three numbers cannot learn an answer, so a square drive is always fitted on the register itself.
    plain = Workbench(replace(problem, blind=False)) if problem.blind else shaped
    benches = {drive: plain if drive == "square" else shaped for drive in drives}
    finalists: dict[str, list[Candidate]] = {}
    for drive, bench in benches.items():
        starts = finalists["periodic"] if drive == "free" else ()
        finalists[drive] = [search_universal(bench)] if drive == "universal" else search(bench, drive, starts)

    best = []
    with track("Scoring the drives", len(drives)) as advance:
        for drive, bench in benches.items():
            with showing(None):
                entries = [_entry(bench, shaped, candidate) for candidate in finalists[drive]]
            best.append(min(entries, key=lambda entry: entry.errors["score"]))
            advance(1)
    best.sort(key=lambda entry: (entry.candidate.timing.drive != problem.drive, entry.errors["score"]))
    first, ranking = best[0], tuple(_ranking_row(entry) for entry in best)
    with showing(None):
        winner = first.scored or score(first.bench, first.candidate)
    judged_on = next((entry.errors["case"] for entry in best if entry.scored is None), None)
    if judged_on and any(entry.scored for entry in best):
        judged_on += ", with the square drive ranked on this short ring itself"
    return Choice(winner, ranking, judged_on)


@dataclass(frozen=True, eq=False)
class _Entry:
    """A finalist with the errors that rank it, and with its scores on the register unless the choice is blind."""

    bench: Workbench
    candidate: Candidate
    errors: Score
    scored: Scored | None


def _entry(bench: Workbench, judging: Workbench, candidate: Candidate) -> _Entry:
    shape = judging.problem.shape
    # No other size behaves like so short a ring, so a stand-in would hide what a square drive fitted on it can do.
    exempt = candidate.timing.drive == "square" and shape.ring and shape.atoms <= _SHORT_RING
    if judging.problem.blind and not exempt:
        return _Entry(bench, candidate, judge(judging, candidate), None)
    scored = score(bench, candidate)
    return _Entry(bench, candidate, scored.decisive, scored)


def is_fitted_to_answer(bench: Workbench, candidate: Candidate) -> bool:
    """Return whether a drive's many numbers were tuned to the very case that it is compared with."""
    drive = candidate.timing.drive
    return drive == "free" or (drive == "periodic" and bench.sizes.fitted == bench.problem.shape.atoms)


def _ranking_row(entry: _Entry) -> RankingRow:
    bench, candidate, errors = entry.bench, entry.candidate, entry.errors
    row = {
        "drive": candidate.timing.drive,
        "score": errors["score"],
        **errors_in(errors),
        "spacing_um": candidate.spacing_um,
        "ns_per_time": candidate.timing.ns_per_time,
        "fitted_to_answer": is_fitted_to_answer(bench, candidate),
    }
    return cast(RankingRow, row)
