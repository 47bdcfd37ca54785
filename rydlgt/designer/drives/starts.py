"""Where the fits start: paces, spacings and first shapes of the block.

A fit finds only the nearest of many minima, so these lists decide how good a design gets. Their numbers were found
by trial. They are in units of the textbook amplitude Ω, so they serve every coupling, mass, N and device.
"""

import math
from dataclasses import dataclass

import numpy as np

from rydlgt.designer.drives.candidates import Candidate, block_timing, from_block, square_timing, time_unit
from rydlgt.designer.problem import Problem
from rydlgt.rydberg.mapping import AtomMapping

# A calm drive stays within this amplitude and detuning, in rad/µs. Beyond them, an 8 MHz filter begins to blur it.
_CALM_AMPLITUDE, _CALM_DETUNING, _FILTER_NS_AT_8_MHZ = 3.05, 30.0, 33.2
# A start's mean amplitude is at least this many times the device's least.
_HEADROOM = 1.2
# The multiples of this number, modulo 1, fill an interval evenly however many are taken.
_GOLDEN_SECTION = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, kw_only=True)
class _Start:
    """A first shape of the block.

    Attributes:
        interaction: V/Ω.
        period: The length of the block, in units of `time_unit`.
        kick_width: The share of the block into which a Gaussian gathers the amplitude. Zero keeps it even.
        kick_centre: Where in the block that is.
        wobble: The amplitude of a sine on the detuning, in units of its own frequency.
        harmonic: The number of that sine's periods in a block.
        offset: Added to the detuning, in units of Ω.
    """

    interaction: float
    period: float = 1.0
    kick_width: float = 0.0
    kick_centre: float = 0.5
    wobble: float = 0.0
    harmonic: int = 1
    offset: float = 0.0


def first_candidates(problem: Problem, drive: str, *, noisy: bool) -> list[Candidate]:
    """Return the distinct starts of a drive. Noise favours faster drives and weaker interactions, so adds those."""
    mapping, unblockaded = problem.mapping, problem.mapping.model.truncation == "T3p"
    distinct, calm = {}, min(calm_pace(problem), problem.available_ns / problem.times[-1])

    def add(starts: list[_Start], *, speeds: tuple[float, ...]) -> None:
        """Add each start at each speed, which is relative to a calm drive."""
        for start in starts:
            for pace in (calm / speed for speed in speeds):
                paces = [_pace_of_nearest_spacing(problem, start, pace)]
                # If the spacing cannot follow, a square drive also tries to keep its pace and give up V/Ω.
                for chosen in [*paces, pace] if drive == "square" else paces:
                    new = _candidate(problem, drive, start, chosen)
                    distinct[new.timing, round(new.spacing_um, 6), new.values.round(6).tobytes()] = new

    if drive == "square":
        speeds_for_string = (1, 3) if noisy else (1,)
        add(_square_starts(mapping), speeds=(1, 2, 3, 4) if mapping.complete else speeds_for_string)
    elif drive == "periodic":
        starts = _periodic_starts(mapping)
        add(starts[:8] if noisy else starts, speeds=(1,))
        if noisy or problem.spacings.discrete:
            add(starts[:6], speeds=(1.6, 2.4))
        if unblockaded:
            add([_Start(interaction=0.1, period=1.5)], speeds=(1, 2, 3) if noisy else (1,))
    else:
        starts = [_Start(interaction=0.15), _Start(interaction=0.4)] if unblockaded else _square_starts(mapping)[:1]
        add(starts, speeds=(1.5, 2.2, 3) if noisy else (1,))
    return list(distinct.values())


def _square_starts(mapping: AtomMapping) -> list[_Start]:
    textbook = mapping.interaction / mapping.amplitude
    if not mapping.complete:
        factors, offsets = (1, 0.3, 2, 5), (0, -0.4, 0.4, 1)
        return [_Start(interaction=textbook * factor, offset=offset) for factor in factors for offset in offsets]
    if mapping.model.truncation == "T3p":
        return [_Start(interaction=interaction) for interaction in (0.05, 0.5, textbook)]
    if mapping.detuning <= 0:
        return [_Start(interaction=textbook)]
    # With a negative mass, a neighbour would bring an atom to resonance at V = δ, so V starts beyond that.
    resonant = mapping.detuning / mapping.amplitude
    return [_Start(interaction=textbook + resonant), _Start(interaction=textbook + 3 * resonant)]


def _periodic_starts(mapping: AtomMapping) -> list[_Start]:
    """Return the starts in the order in which a short search takes them."""
    if not mapping.complete:
        textbook, periods, factors = mapping.interaction / mapping.amplitude, (1.0, 0.5), (1, 0.4, 2, 4)
        return [_Start(interaction=textbook * factor, period=period) for period in periods for factor in factors]
    if mapping.model.truncation == "T1":
        return [_wobbling(index) for index in range(20)]
    return [
        _kicking(period=period, turns=turns, width=width, centre=centre)
        for width, centre in ((0.11, 0.5), (0.19, 0.25), (0.17, 0.5), (0.12, 0.25))
        for period, turns in ((1.5, 1), (1.0, 1), (1.5, 2), (2.0, 2), (1.25, 1))
    ]


def _kicking(*, period: float, turns: int, width: float, centre: float) -> _Start:
    """Return kicks between which neighbours gather a whole number of turns, so that nothing blocks a flip."""
    excess = 1.02
    interaction = excess * turns * 2 * math.pi / (math.sqrt(3) * period)
    return _Start(interaction=interaction, period=period, kick_width=width, kick_centre=centre)


def _wobbling(index: int) -> _Start:
    """Return one of an even scatter of starts in which a wobble near V can undo the blockade's side effects."""
    # The lengths of these have no common factor, so the combinations vary.
    periods, cycles_per_unit, wobbles = (2.0, 2.0, 1.0, 2.0, 1.5), (1.0, 2.0, 2.4), (0.25, -0.5, 0.5, -0.25)
    period, cycles, wobble = (choices[index % len(choices)] for choices in (periods, cycles_per_unit, wobbles))
    weakest, spread, first_share = 3.2, 1.8, 0.55
    share = first_share + (index * _GOLDEN_SECTION) % 1
    interaction = weakest + (spread * share) % spread
    return _Start(interaction=interaction, period=period, wobble=wobble, harmonic=round(period * cycles))


def calm_pace(problem: Problem) -> float:
    """Return the pace of a calm drive behind the device's filter, however long the times are."""
    mapping = problem.mapping
    calm_us = max(mapping.amplitude / _CALM_AMPLITUDE, abs(mapping.detuning) / _CALM_DETUNING)
    slowdown = max(problem.machine.filter_ns / _FILTER_NS_AT_8_MHZ, 1)
    return 1000 * calm_us * slowdown


def _pace_of_nearest_spacing(problem: Problem, start: _Start, pace: float) -> float:
    """Return the pace nearest to the given one at which an allowed spacing gives the start's V/Ω."""
    interaction = 1000 * start.interaction * problem.mapping.amplitude
    return interaction / problem.machine.interaction(problem.nearest_spacing_um(interaction / pace))


def _candidate(problem: Problem, drive: str, start: _Start, pace: float) -> Candidate:
    """Return a start at about this pace."""
    mapping, period = problem.mapping, start.period * time_unit(problem)
    if problem.min_mean_amplitude:
        pace = min(pace, 1000 * mapping.amplitude / (_HEADROOM * problem.min_mean_amplitude))
    timing = square_timing(problem, pace) if drive == "square" else block_timing(problem, drive, pace, period)
    interaction, phase = 1000 * start.interaction * mapping.amplitude, np.arange(timing.knots) / timing.knots
    shape = np.ones_like(phase)
    if start.kick_width:
        # The turns between kicks stay whole, whatever period the clock has allowed.
        interaction *= period / timing.period
        shape = np.exp(-(((phase - start.kick_centre) / start.kick_width) ** 2))
    angle = 2 * np.pi * start.harmonic
    wobble = start.wobble * angle / timing.period * np.sin(angle * phase)
    amplitude = mapping.amplitude * shape / shape.mean()
    detuning = mapping.detuning + start.offset * mapping.amplitude + wobble
    spacing_um = problem.nearest_spacing_um(interaction / timing.ns_per_time)
    return from_block(problem, timing, spacing_um, np.column_stack([amplitude, detuning]))
