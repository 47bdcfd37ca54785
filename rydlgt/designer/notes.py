"""What a design can and cannot show, in sentences that the verdict prints as they are."""

from collections.abc import Iterator

from rydlgt.common.sources import NOISY
from rydlgt.designer.choice import Choice, is_fitted_to_answer
from rydlgt.designer.designs import Score, errors_in, largest_errors
from rydlgt.designer.emulation import Agreement

_MEASURES = {"flux": "the flux of the worst link"}
# A design is no better than uncoupled atoms if it keeps this share of their distance.
_HARDLY_BETTER = 0.9


def listed(score: Score) -> str:
    """Return a score's errors as words."""
    errors = errors_in(score)
    return _joined([f"{errors[name]:.2g} in {_MEASURES.get(name, name)}" for name in errors if name != "score"])


def _joined(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def on_the_design(choice: Choice, scores: dict[str, Score]) -> Iterator[str]:
    """Yield what the sequences hold, how the drive was found, and how far it carries."""
    problem = choice.winner.bench.problem
    if preparation := choice.winner.preparation:
        held = f"a pulse during which a detuning map holds the other atoms {preparation.depth:.3g} rad/µs off resonance"
        how = held if preparation.depth else "a sweep of the detuning"
        yield f"The first {preparation.duration_ns} ns of every sequence prepare the initial state, by {how}."
    yield from _on_the_fit(choice, scores)
    yield from _on_the_ranking(choice)
    yield from _on_other_cases(scores)
    yield from _on_uncoupled_atoms(choice, scores["uncoupled"])
    if problem.shape.copies > 1:
        yield f"The {problem.shape.copies} copies are emulated one by one, without the weak interaction between them."


def _on_the_fit(choice: Choice, scores: dict[str, Score]) -> Iterator[str]:
    winner = choice.winner
    bench, drive = winner.bench, winner.candidate.timing.drive
    if drive == "free":
        other = choice.others[0]
        yield (
            "The free drive was fitted to the answer, so its agreement with the exact curves is not a prediction. "
            f"The best drive with fewer fitted numbers is {other.candidate.timing.drive}: without noise its largest "
            f"errors are {listed(other.ideal)}, against {listed(winner.ideal)}. Set drive to predictive for one that "
            "has not seen the answer."
        )
    elif is_fitted_to_answer(bench, winner.candidate):
        yield (
            f"The {drive} drive was fitted to the answer for this size, this state and these times, so its agreement "
            "with the exact curves is not a prediction. Set drive to predictive for one that has not seen the answer."
        )
    if drive == "universal":
        yield "The universal drive was fitted over all initial states of small rings, and not on this register."
    elif bench.sizes.fitted != bench.problem.shape.atoms or not bench.sizes.within_reach:
        yield f"The drive was not fitted on this register, but calibrated on {scores['fitted']['case']}."


def _on_the_ranking(choice: Choice) -> Iterator[str]:
    winner = choice.winner
    if choice.judged_on:
        drives = [row["drive"] for row in choice.ranking]
        yield f"The {drives[0]} drive did better than {_joined(drives[1:])} on {choice.judged_on}."
    if winner.noisy and not winner.whole_noise:
        what = (
            "The noisy scores were found" if choice.judged_on else "The drives were ranked, and the noisy scores found,"
        )
        yield (
            f"{what} on {winner.noisy[NOISY]['case']}. The design did not emulate this register under the whole "
            "noise, where it will usually do worse. `rydlgt run` does."
        )


def _on_other_cases(scores: dict[str, Score]) -> Iterator[str]:
    held_out, states, later = (scores[name] for name in ("held_out", "other_states", "later_times"))
    yield f"On a size that it was not fitted to ({held_out['case']}), the drive is off by up to {listed(held_out)}."
    yield (
        f"From other initial states, the same pulses are off by up to {states['flux']:.2g} in one link's flux and "
        f"{states['distance']:.2g} in distance, and at later times by {later['flux']:.2g} and {later['distance']:.2g}."
    )


def _on_uncoupled_atoms(choice: Choice, uncoupled: Score) -> Iterator[str]:
    winner, bar = choice.winner, uncoupled["distance"]
    theirs = f"Atoms that do not interact at all can come within a distance of {bar:.2g} of the exact distribution"
    ideal, noisy = winner.ideal["distance"], winner.noisy[NOISY]["distance"] if winner.whole_noise else None
    if ideal >= _HARDLY_BETTER * bar:
        yield (
            f"Warning: this design does no better than uncoupled atoms. {theirs}, and it reaches {ideal:.2g} without "
            "noise. Its curves may be right, but they do not show that the model's interactions were simulated."
        )
    elif noisy is not None and noisy >= _HARDLY_BETTER * bar:
        yield (
            f"Warning: under the noise this design does no better than perfect uncoupled atoms. {theirs}. "
            f"It reaches {ideal:.2g} without noise, but {noisy:.2g} with it."
        )
    else:
        yield f"{theirs}, and this design reaches {ideal:.2g} without noise."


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
