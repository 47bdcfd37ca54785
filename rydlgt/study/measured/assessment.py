"""Measured occupations against emulated ones. `analyze` and `replay` both end here."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

from rydlgt.analysis.goodness import Occupations, goodness_by_source
from rydlgt.analysis.summary import Goodness, MeasuredEntry, ReadoutEntry
from rydlgt.common.sources import FITTED, IDEAL, READOUT
from rydlgt.shots.readout import Readout
from rydlgt.study.measured.noise_fit import NoiseFit


def assess(
    measured: Sequence[Occupations],
    emulations: Mapping[str, Sequence[Occupations]],
    fit: NoiseFit | None,
    readout: Readout | None = None,
) -> MeasuredEntry:
    """Return the goodness of each emulation and of the fitted noise. All list the same programs in one order.

    With `readout`, the shots are also compared with the ideal occupations under those errors alone.
    """
    if not measured or not emulations:
        return {}
    compared = {IDEAL: emulations[IDEAL]}
    if readout is not None and not readout.is_perfect:
        compared[READOUT] = [replace(one, mean=readout.apply(one.mean)) for one in emulations[IDEAL]]
    entry = MeasuredEntry(goodness_of_fit=goodness_by_source(measured, {**compared, **emulations}))
    if fit is None:
        return entry
    every = {**emulations, FITTED: fit.occupations}

    def on(chosen: list[bool]) -> dict[str, Goodness]:
        subset = {source: list(compress(found, chosen)) for source, found in every.items()}
        return goodness_by_source(list(compress(measured, chosen)), subset)

    seen = [not hidden for hidden in fit.held_out]
    return entry | {"noise_fit": {"parameters": fit.parameters, "held_out": on(fit.held_out), "seen": on(seen)}}


def readout_entry(readout: Readout, origin: str, observable: str, shift: float) -> ReadoutEntry:
    """Return the account of a readout correction."""
    p_false_pos, p_false_neg = readout.p_false_pos, readout.p_false_neg
    return ReadoutEntry(
        p_false_pos=p_false_pos, p_false_neg=p_false_neg, origin=origin, observable=observable, shift=shift
    )
