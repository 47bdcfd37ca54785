"""What a design can and cannot show, in sentences that the verdict prints as they are."""

from collections.abc import Iterator

from rydlgt.common.sources import NOISY
from rydlgt.designer.designs import Score, errors_in, largest_errors
from rydlgt.designer.drives.workbench import Workbench
from rydlgt.designer.emulation import Agreement
from rydlgt.designer.scoring import Scored

_MEASURES = {"flux": "the flux of the worst link"}


def listed(score: Score) -> str:
    """Return a score's errors as words."""
    *first, last = (
        f"{error:.2g} in {_MEASURES.get(name, name)}" for name, error in errors_in(score).items() if name != "score"
    )
    return f"{', '.join(first)} and {last}" if first else last


def on_the_fit(bench: Workbench, ranked: list[Scored], scores: dict[str, Score]) -> Iterator[str]:
    """Yield what the sequences hold, what the drive was fitted to, and how it was ranked."""
    problem, winner, held_out = bench.problem, ranked[0], scores["held_out"]
    if preparation := winner.preparation:
        held = f"a pulse during which a detuning map holds the other atoms {preparation.depth:.3g} rad/µs off resonance"
        how = held if preparation.depth else "a sweep of the detuning"
        yield f"The first {preparation.duration_ns} ns of every sequence prepare the initial state, by {how}."
    if winner.candidate.timing.drive == "free":
        other = ranked[1]
        yield (
            "The free drive was fitted to the answer, so its agreement with the exact curves is not a prediction. "
            f"The best drive that was not is {other.candidate.timing.drive}: without noise its largest errors are "
            f"{listed(other.ideal)}, against {listed(winner.ideal)}. Set drive to "
            f"{other.candidate.timing.drive} to get it."
        )
    if bench.sizes.fitted != problem.shape.atoms or not bench.sizes.within_reach:
        yield f"The drive was not fitted on this register, but calibrated on {scores['fitted']['case']}."
    yield f"On a size that it was not fitted to ({held_out['case']}), the drive is off by up to {listed(held_out)}."
    if winner.noisy and not winner.whole_noise:
        yield (
            f"The drives were ranked, and the noisy scores found, on {winner.noisy[NOISY]['case']}. "
            "The design did not emulate this register under the whole noise, where it will usually do worse. "
            "`rydlgt run` does."
        )
    if problem.shape.copies > 1:
        yield f"The {problem.shape.copies} copies are emulated one by one, without the weak interaction between them."


def on_the_register(score: Score, agreement: Agreement, compared: int) -> Iterator[str]:
    """Yield what the emulation of a large register has shown."""
    fluxes = {name: error for name, error in largest_errors(agreement.curves).items() if name.startswith("flux[")}
    worst, numerical = max(fluxes, key=fluxes.__getitem__), agreement.numerical_errors
    leading = "density" if "density" in score else "intact_links"
    yield (
        f"Without noise ({score['case']}), the design is off by up to {listed(score)}, which is {worst}. "
        "The fidelity of so long a chain vanishes, so it is judged by these local observables."
    )
    yield (
        f"Those errors are themselves uncertain by up to {numerical[leading]:.1g} in {leading} and "
        f"{max(numerical[name] for name in fluxes):.1g} in one link."
    )
    if compared > 1:
        yield f"This fold is the best of {compared} that were emulated."
