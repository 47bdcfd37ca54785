"""The search for each drive: many cheap fits on a small register, then fewer and finer ones on larger registers."""

from collections.abc import Callable, Sequence

import numba

from rydlgt.common.progress import track
from rydlgt.common.threads import in_order
from rydlgt.designer.candidates import Candidate, fitted_times, retimed
from rydlgt.designer.refinement import Fit, Round
from rydlgt.designer.starts import first_candidates
from rydlgt.designer.workbench import Workbench

_ALL = 1000


def _rounds(bench: Workbench, drive: str) -> list[Round]:
    sizes = bench.sizes
    small, medium, large = sizes.screened, sizes.refined, sizes.fitted
    if drive == "square":
        # Three numbers can gain little under noise and lose much without it, so noise only picks among the fits.
        return [
            Round(_ALL, small, 25, rough=True),
            Round(_ALL, small, 0, rough=True, noisy=True)
            if bench.noisy
            else Round(4, medium, 15, power=16, rough=True),
            Round(2, medium, 25, power=16, rough=True),
            Round(2, large, 15, power=16, fineness=1.5),
        ]
    if drive == "periodic" and bench.noisy:
        return [
            Round(_ALL, small, 80, rough=True),
            Round(_ALL, small, 0, rough=True, noisy=True),
            Round(8, small, 50, rough=True, noisy=True),
            Round(4, small, 150, rough=True, noisy=True),
            Round(2, large, 130, power=4, fineness=1.3, noisy=True),
        ]
    if bench.noisy:
        return [
            Round(_ALL, small, 80, rough=True, noisy=True),
            Round(2, small, 200, rough=True, noisy=True),
            Round(2, large, 230, power=4, fineness=1.3, noisy=True),
        ]
    last = Round(2, large, {12: 400, 13: 300, 14: 200}.get(large, 600), power=8, fineness=1.5)
    if drive == "periodic":
        return [
            Round(_ALL, small, 270, rough=True),
            Round(8, small, 450, rough=True),
            Round(4, medium, 510, power=4, rough=True),
            last,
        ]
    return [Round(_ALL, small, 300, rough=True), Round(2, medium, 1500, power=4, rough=True), last]


def search(bench: Workbench, drive: str, periodic: Sequence[Candidate] = ()) -> list[Candidate]:
    """Return the finalists of a drive. A `free` drive also starts from the `periodic` finalists."""
    problem, rounds = bench.problem, _rounds(bench, drive)
    candidates = first_candidates(problem, drive, noisy=bench.noisy)
    unrolled = [retimed(problem, old, problem.driven_times, drive="free") for old in periodic]
    with track(f"Fitting the {drive} drive", len(rounds)) as advance:
        for round_ in rounds:
            fits = []
            for candidate in [*candidates[: round_.keep], *unrolled]:
                times = fitted_times(problem, candidate.timing, rough=round_.rough)
                fits.append(Fit(bench, retimed(problem, candidate, times), round_))
            candidates, unrolled = _run(fits, advance), []
    return [retimed(problem, candidate, problem.driven_times) for candidate in candidates]


def _run(fits: list[Fit], advance: Callable[[float], None]) -> list[Candidate]:
    """Return the fitted candidates, best first. Each fit has one thread, so their number changes nothing."""
    threads = min(numba.get_num_threads(), len(fits))
    fitted = in_order(Fit.run, fits, threads=threads, advance=lambda share: advance(share / len(fits)))
    return sorted(fitted, key=lambda candidate: candidate.loss)
