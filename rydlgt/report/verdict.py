"""What a result says, in plain words."""

import math
from collections.abc import Iterator, Mapping

from rydlgt.analysis.comparison import largest_deviation
from rydlgt.analysis.summary import Budget, StringFate, Summary
from rydlgt.common.curves import curve
from rydlgt.common.sources import EXACT, IDEAL, NOISY, UNTRUNCATED, wording
from rydlgt.designer import POOR_ERROR, Design, errors_in
from rydlgt.report.comparison import Comparison
from rydlgt.report.measured import measured_sentences

_SCORED_CURVES = ("fidelity", "density", "intact_string", "flux")
_CONDITIONS = {
    source: wording(source).condition for source in (UNTRUNCATED, IDEAL, NOISY, "postselected", "measured", "corrected")
}


def verdict(summary: Summary, comparison: Comparison | None, design: Design | None) -> list[str]:
    """Return the verdict as paragraphs."""
    paragraphs: list[Iterator[str]] = []
    if design is not None:
        paragraphs.append(_poor_design(summary, design))
    if comparison is not None:
        is_string = "string_breaking" in summary
        observable = "intact_string" if is_string else "fidelity"
        if EXACT in comparison.curves["source"]:
            paragraphs.append(_string(summary["string_breaking"]) if is_string else _revivals(comparison))
        paragraphs += [_errors(comparison, observable, on_atoms=design is not None), _post_selection(comparison)]
    if "emulator_caveat" in summary:
        paragraphs.append(iter([summary["emulator_caveat"]]))
    if "measured" in summary:
        paragraphs.append(iter(measured_sentences(summary["measured"])))
    if "error_budget" in summary:
        paragraphs.append(_budget(summary["error_budget"], bool(summary["revivals"].get(EXACT))))
    if design is not None:
        paragraphs.append(_design(design, scored=comparison is None))
    return [text for sentences in paragraphs if (text := " ".join(sentences))]


def _poor_design(summary: Summary, design: Design) -> Iterator[str]:
    errors = {name: errors_in(design.scores[design.expected]).get(name, 0.0) for name in _SCORED_CURVES}
    # Where the run has been emulated, its own curves know better than the design's estimate.
    errors |= {name: error for name, error in summary.get("errors", {}).get(IDEAL, {}).items() if name in errors}
    worst = max(errors, key=errors.__getitem__)
    if errors[worst] > POOR_ERROR:
        yield (
            f"Warning: even without noise this design misses the exact {worst} by up to {errors[worst]:.2g}, "
            f"which is more than {POOR_ERROR}. Try another drive or device, or a shorter time."
        )


def _revivals(comparison: Comparison) -> Iterator[str]:
    exact = comparison.revivals[EXACT]
    times = curve(comparison.curves, EXACT, "fidelity")[0]
    if not exact:
        yield f"The exact fidelity shows no revival at the {_count(times.size, 'time')} asked for."
        return
    yield (
        f"The exact dynamics has {_count(len(exact), 'revival')} up to t = {times[-1]:g}, "
        f"the first at t = {exact[0].time:.2f} with fidelity {exact[0].fidelity:.2f}."
    )
    survivors = [
        f"{count} of {len(exact)} {_CONDITIONS[source]}"
        for source, count in comparison.surviving.items()
        if source in _CONDITIONS
    ]
    if survivors:
        yield f"Revivals that survive: {_listed(survivors)}."


def _string(fates: Mapping[str, StringFate]) -> Iterator[str]:
    exact = fates[EXACT]
    if exact["breaks"]:
        yield f"In the exact dynamics the string breaks at t = {exact['time']:.2f}, where {exact['criterion']}."
    else:
        yield f"In the exact dynamics the string does not break: it is never so that {exact['criterion']}."
    if exact["angular_frequency"] is None:
        yield "These times show no clear oscillation of intact_string."
    else:
        yield f"intact_string oscillates at angular frequency {exact['angular_frequency']:.3f}."
    others = [
        (f"breaks at t = {fate['time']:.2f} " if fate["breaks"] else "does not break ") + _CONDITIONS[source]
        for source, fate in fates.items()
        if source in _CONDITIONS
    ]
    if others:
        yield f"The string {_listed(others)}."


def _errors(comparison: Comparison, observable: str, *, on_atoms: bool) -> Iterator[str]:
    errors = {source: found[observable] for source, found in comparison.errors.items() if observable in found}
    if UNTRUNCATED in errors:
        yield f"The truncation moves {observable} by up to {errors.pop('untruncated'):.2g} from the untruncated theory."
    ideal = errors.pop(IDEAL, None)
    if errors:
        listed = _listed([f"{error:.2g} {_CONDITIONS[source]}" for source, error in errors.items()])
        yield f"The largest error in {observable} is {listed}."
    if ideal is not None and on_atoms:
        yield f"The mapping onto atoms alone, without noise, is off by up to {ideal:.2g} in {observable}."
    elif ideal is not None:
        yield f"The encoding alone, without noise, is off by up to {ideal:.1g} in {observable}."
    if shift := largest_deviation(comparison.curves, NOISY, observable, reference=IDEAL):
        spread = f" ± {shift[1]:.3f}" if math.isfinite(shift[1]) else ", with too few shots for a standard error"
        yield f"The noise moves that curve by up to {shift[0]:.3f}{spread}."


def _post_selection(comparison: Comparison) -> Iterator[str]:
    physical = curve(comparison.curves, NOISY, "physical")[1]
    if not physical.size:
        return
    if physical.min() == 0:
        yield f"Post-selection keeps no shot at all at {_count(int((physical == 0).sum()), 'time')}."
    elif physical.min() < 1:
        yield (
            f"Post-selection keeps at least {physical.min():.0%} of the shots at every time, "
            f"so it costs up to {1 / physical.min():.2f} times as many."
        )


def _budget(budget: Budget, has_revivals: bool) -> Iterator[str]:
    first, *others = budget["entries"]
    yield f"The largest entry of the error budget is {first['cause']}, at {first['error']:.2g}."
    close = [one for one in others if first["error"] - one["error"] < 2 * math.hypot(first["stderr"], one["stderr"])]
    if close:
        yield f"Within its statistical error, it could also be {' or '.join(one['cause'] for one in close)}."
    if (shots := budget["shots_for_first_revival"]) is not None:
        yield f"About {_count(shots, 'shot')} per time would show the first revival at three standard errors."
    elif has_revivals and budget["observable"] == "fidelity":
        yield "The first revival is too flat to count as one, so more shots would not bring it out."


def _design(design: Design, *, scored: bool) -> Iterator[str]:
    if scored:
        yield (
            f"The {design.drive} drive runs {_count(len(design.atoms), 'atom')} on {design.device}, "
            f"in {_count(len(design.sequences), 'sequence')}."
        )
    yield from design.notes


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
