"""The search for each drive: many cheap fits on a small register, then fewer and finer ones on larger registers."""

from collections.abc import Sequence
from functools import partial

from rydlgt.common.progress import Advance, track
from rydlgt.common.threads import in_order
from rydlgt.designer.drives.candidates import Candidate, fitted_times, retimed
from rydlgt.designer.drives.refinement import Fit, Round
from rydlgt.designer.drives.stand_ins import Sizes
from rydlgt.designer.drives.starts import first_candidates
from rydlgt.designer.drives.workbench import Workbench


def search(bench: Workbench, drive: str, periodic: Sequence[Candidate] = ()) -> list[Candidate]:
    """Return the finalists of a drive. A `free` drive also starts from the `periodic` finalists."""
    problem, rounds = bench.problem, _rounds(bench.sizes, drive, noisy=bench.noisy)
    candidates = first_candidates(problem, drive, noisy=bench.noisy)
    candidates += [retimed(problem, finalist, problem.driven_times, drive="free") for finalist in periodic]
    with track(f"Fitting the {drive} drive", len(rounds)) as advance:
        for round_ in rounds:
            candidates = _play(bench, round_, candidates[: round_.keep], advance)
    return [retimed(problem, candidate, problem.driven_times) for candidate in candidates]


def _play(bench: Workbench, round_: Round, candidates: list[Candidate], advance: Advance) -> list[Candidate]:
    """Return the fitted candidates, best first. Each fit has one thread, so their number changes nothing."""
    fits = []
    for candidate in candidates:
        times = fitted_times(bench.problem, candidate.timing, rough=round_.rough)
        fits.append(Fit(bench, retimed(bench.problem, candidate, times), round_))
    fitted = in_order(Fit.run, fits, threads=len(fits), advance=lambda share: advance(share / len(fits)))
    return sorted(fitted, key=lambda candidate: candidate.loss)


def _rounds(sizes: Sizes, drive: str, *, noisy: bool) -> list[Round]:
    """Return the rounds of a search. Their numbers were found by trial, weighing errors against the wait."""
    screen = partial(Round, atoms=sizes.screened, rough=True)
    refine = partial(Round, atoms=sizes.refined, rough=True)
    finish = partial(Round, atoms=sizes.fitted, keep=2)
    rank_under_noise = screen(evaluations=0, noisy=True)
    if drive == "square":
        # Three numbers can gain little under noise and lose much without it, so noise only picks among the fits.
        return [
            screen(evaluations=25),
            rank_under_noise if noisy else refine(keep=4, evaluations=15, power=16),
            refine(keep=2, evaluations=25, power=16),
            finish(evaluations=15, power=16, fineness=1.5),
        ]
    if noisy and drive == "periodic":
        return [
            screen(evaluations=80),
            rank_under_noise,
            screen(keep=8, evaluations=50, noisy=True),
            screen(keep=4, evaluations=150, noisy=True),
            finish(evaluations=130, power=4, fineness=1.3, noisy=True),
        ]
    if noisy:
        return [
            screen(evaluations=80, noisy=True),
            screen(keep=2, evaluations=200, noisy=True),
            finish(evaluations=230, power=4, fineness=1.3, noisy=True),
        ]
    # Each atom doubles the cost of an evaluation, so the largest registers get fewer.
    evaluations_by_atoms = {12: 400, 13: 300, 14: 200}
    last = finish(evaluations=evaluations_by_atoms.get(sizes.fitted, 600), power=8, fineness=1.5)
    if drive == "periodic":
        return [
            screen(evaluations=270),
            screen(keep=8, evaluations=450),
            refine(keep=4, evaluations=510, power=4),
            last,
        ]
    return [screen(evaluations=300), refine(keep=2, evaluations=1500, power=4), last]
