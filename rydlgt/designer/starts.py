"""Where the fits start: speeds, spacings and first shapes of the block.

A fit finds only the nearest of many minima, so these lists decide how good a design gets. They are in units of the
textbook amplitude Ω, which makes them the same for every coupling, mass, number of colours and device.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rydlgt.common.arrays import Reals
from rydlgt.designer.candidates import Candidate, block_timing, from_block, square_timing, time_unit
from rydlgt.designer.problem import Problem

# In rad/µs. Above this amplitude and detuning, an 8 MHz filter begins to blur the drive.
_CALM_AMPLITUDE, _CALM_DETUNING, _CALM_FILTER_NS = 3.05, 30.0, 33.2


@dataclass(frozen=True)
class _Start:
    """A first shape of the block.

    Attributes:
        interaction: V/Ω.
        period: In units of √3/Ω.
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


def _resonant(period: float, multiple: int, width: float, centre: float) -> _Start:
    """Return kicks between which neighbours gather a whole number of turns, so that nothing blocks a flip."""
    return _Start(1.02 * multiple * 2 * math.pi / (math.sqrt(3) * period), period, width, centre)


def _blockaded(index: int) -> _Start:
    """Return the next of an even scatter of starts in which a wobble near V can undo the blockade's side effects."""
    period = (2.0, 2.0, 1.0, 2.0, 1.5)[index % 5]
    interaction = 3.2 + 1.8 * (0.55 + index * (math.sqrt(5) - 1) / 2 % 1) % 1.8
    harmonic = round(period * (1.0, 2.0, 2.4)[index % 3])
    return _Start(interaction, period, wobble=(0.25, -0.5, 0.5, -0.25)[index % 4], harmonic=harmonic)


def _periodic_starts(problem: Problem, count: int) -> list[_Start]:
    mapping = problem.mapping
    if not mapping.complete:
        ratio = mapping.interaction / mapping.amplitude
        return [_Start(ratio * factor, period) for period in (1.0, 0.5) for factor in (1, 0.4, 2, 4)][:count]
    if mapping.model.truncation == "T1":
        return [_blockaded(index) for index in range(count)]
    shapes = (0.11, 0.5), (0.19, 0.25), (0.17, 0.5), (0.12, 0.25)
    turns = (1.5, 1), (1.0, 1), (1.5, 2), (2.0, 2), (1.25, 1)
    return [_resonant(*turn, *shape) for shape in shapes for turn in turns][:count]


def _square_starts(problem: Problem) -> list[_Start]:
    mapping = problem.mapping
    ratio = mapping.interaction / mapping.amplitude
    if not mapping.complete:
        return [_Start(ratio * factor, offset=offset) for factor in (1, 0.3, 2, 5) for offset in (0, -0.4, 0.4, 1)]
    if mapping.model.truncation == "T3p":
        return [_Start(0.05), _Start(0.5), _Start(ratio)]
    # With a negative mass, a neighbour would bring an atom to resonance at V = δ.
    facilitated = max(mapping.detuning / mapping.amplitude, 0)
    return [_Start(ratio + facilitated), *[_Start(ratio + 3 * facilitated)] * (facilitated > 0)]


def _paces(problem: Problem, factors: tuple[float, ...]) -> Iterator[float]:
    """Yield the ns per unit of model time that are `factors` times faster than a calm drive that fits."""
    mapping = problem.mapping
    calm = max(mapping.amplitude / _CALM_AMPLITUDE, abs(mapping.detuning) / _CALM_DETUNING)
    pace = min(
        1000 * calm * max(problem.machine.filter_ns / _CALM_FILTER_NS, 1), problem.available_ns / problem.times[-1]
    )
    for factor in factors:
        yield pace / factor


def _candidate(problem: Problem, drive: str, start: _Start, pace: float, *, keep_ratio: bool) -> Candidate:
    """Return a start at about this pace. With `keep_ratio`, the pace yields if the spacing cannot."""
    machine, amplitude = problem.machine, problem.mapping.amplitude
    interaction = 1000 * start.interaction * amplitude

    def spacing_um(ns_per_time: float) -> float:
        return problem.spacings.nearest(machine.spacing_um(interaction / ns_per_time))

    if keep_ratio:
        pace = interaction / machine.interaction(spacing_um(pace))
    if problem.min_mean_amplitude:
        pace = min(pace, 1000 * amplitude / (1.2 * problem.min_mean_amplitude))
    if drive == "square":
        timing = square_timing(problem, pace)
    else:
        timing = block_timing(problem, drive, pace, start.period * time_unit(problem))
    if start.kick_width:
        interaction *= start.period * time_unit(problem) / timing.period

    def block(phase: Reals) -> tuple[Reals, Reals]:
        shape = np.ones_like(phase)
        if start.kick_width:
            shape = np.exp(-(((phase - start.kick_centre) / start.kick_width) ** 2))
        turns = 2 * np.pi * start.harmonic
        wobble = start.wobble * turns / timing.period * np.sin(turns * phase)
        return amplitude * shape / shape.mean(), problem.mapping.detuning + start.offset * amplitude + wobble

    return from_block(problem, timing, spacing_um(timing.ns_per_time), block)


def first_candidates(problem: Problem, drive: str, *, noisy: bool) -> list[Candidate]:
    """Return the distinct starts of a drive. Noise favours faster drives and weaker interactions, so adds those."""
    mapping, confined = problem.mapping, bool(problem.spacings.discrete)
    pairs: list[tuple[_Start, float]]
    if drive == "square":
        factors = (1, 2, 3, 4) if mapping.complete else (1, 3) if noisy else (1,)
        pairs = list(itertools.product(_square_starts(problem), _paces(problem, factors)))
    elif drive == "periodic":
        pairs = list(itertools.product(_periodic_starts(problem, 8 if noisy else 20), _paces(problem, (1,))))
        if noisy or confined:
            pairs += itertools.product(_periodic_starts(problem, 6), _paces(problem, (1.6, 2.4)))
        if mapping.complete and mapping.model.truncation == "T3p":
            pairs += itertools.product([_Start(0.1, 1.5)], _paces(problem, (1, 2, 3) if noisy else (1,)))
    else:
        weak = mapping.complete and mapping.model.truncation == "T3p"
        starts = [_Start(0.15), _Start(0.4)] if weak else _square_starts(problem)[:1]
        pairs = list(itertools.product(starts, _paces(problem, (1.5, 2.2, 3) if noisy else (1,))))
    distinct = {}
    for (start, pace), keep_ratio in itertools.product(pairs, (True, False)[: 1 + (drive == "square")]):
        candidate = _candidate(problem, drive, start, pace, keep_ratio=keep_ratio)
        distinct[candidate.timing, round(candidate.spacing_um, 6), candidate.values.round(6).tobytes()] = candidate
    return list(distinct.values())
