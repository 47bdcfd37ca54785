"""A drive in the making: how model time maps to the device's clock, and the knots of its waveforms."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from rydlgt.common.arrays import Reals
from rydlgt.designer.fitting.schedule import Grid, Schedule, block_schedule, square_schedule
from rydlgt.designer.problem import Problem
from rydlgt.hardware.machines.machine import DrivePulse

Times = tuple[float, ...]

# Lengths of time are in units of √3/Ω, which is one unit of model time for three colours.
EXTRA, _CLOSING, _KNOT_GAP = 0.41, 0.92, 1 / 16
_FEWEST_BLOCKS = 3
_DECIMALS = 4
_MOST_FITTED_TIMES, _MOST_SQUARE_TIMES = 48, 20


def time_unit(problem: Problem) -> float:
    """Return √3/Ω in model time."""
    return math.sqrt(3) / problem.mapping.amplitude


@dataclass(frozen=True)
class Timing:
    """The pace of a drive.

    Attributes:
        drive: "square", "periodic" or "free".
        ns_per_time: The ns that one unit of model time takes.
        period_ns: The length of a block; for `square`, of a tick of the clock.
        knots: The knots in a block.
        extra_ns: The time by which a sequence outlasts its span.
        closing_ns: The length of a closing.
    """

    drive: str
    ns_per_time: float
    period_ns: int
    knots: int = 1
    extra_ns: int = 0
    closing_ns: int = 0

    @property
    def period(self) -> float:
        """The model time of a block."""
        return self.period_ns / self.ns_per_time

    def split(self, times: Times) -> tuple[NDArray[np.int64], Reals]:
        """Return the whole blocks in each time, and the share of a block that remains."""
        blocks = np.floor(np.divide(times, self.period) + 5e-8)
        return blocks.astype(np.int64), np.abs(np.divide(times, self.period) - blocks).round(7)

    def schedule(self, problem: Problem, times: Times) -> Schedule:
        """Return the sequences for these times."""
        machine = problem.machine
        clock_ns, grid = machine.clock_ns, Grid(self.period_ns, self.knots, linear=machine.linear)
        blocks, remainders = self.split(times)
        spans = blocks * self.period_ns + clock_ns * np.round(remainders * self.period_ns / clock_ns).astype(np.int64)
        if self.drive == "square":
            return square_schedule(
                grid if grid.linear else Grid(1000, 1, False), np.maximum(spans, machine.min_duration_ns)
            )
        closings = np.unique(remainders, return_inverse=True)[1] if self.drive == "periodic" else None
        return block_schedule(grid, spans, closing_ns=self.closing_ns, extra_ns=self.extra_ns, closings=closings)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A drive with its register.

    Attributes:
        timing: Its pace.
        times: The times that it has sequences for.
        schedule: Those sequences.
        values: Shape (parameters, 2). The amplitudes and detunings of the knots, in rad/µs.
        spacing_um: The distance between neighbouring atoms.
        loss: What its last fit reached.
    """

    timing: Timing
    times: Times
    schedule: Schedule
    values: Reals
    spacing_um: float
    loss: float = math.inf

    @property
    def realised_times(self) -> Times:
        """The times that are run. A closing is fitted to its own time, wherever the clock ends it."""
        if self.timing.drive != "square":
            return self.times
        run = self.schedule.spans_ns / self.timing.ns_per_time
        return tuple(np.where(np.isclose(run, self.times, rtol=1e-9, atol=0), self.times, run).tolist())

    def pulse(self, sequence: int) -> DrivePulse:
        """Return the drive of one sequence as a machine takes it."""
        schedule, period_ns = self.schedule, self.schedule.grid.period_ns
        duration_ns = int(schedule.durations_ns[sequence])
        if schedule.grid.linear:
            return DrivePulse(duration_ns, self.values[schedule.parameters[sequence]])
        if self.timing.drive == "square":
            return DrivePulse(duration_ns, self.values[:1].round(_DECIMALS))
        samples = schedule.waveforms(self.values, sequence).round(_DECIMALS) + 0.0
        return DrivePulse(duration_ns, samples, tuple(range(period_ns, schedule.shared_ns[sequence] + 1, period_ns)))


def square_timing(problem: Problem, ns_per_time: float) -> Timing:
    """Return the allowed pace nearest to the given one, on which the times fall on the clock if they can."""
    clock_ns, slowest = problem.machine.clock_ns, problem.available_ns / problem.times[-1]
    pace = min(max(ns_per_time, problem.fastest_ns), slowest)
    if step := _common_step(problem.driven_times):
        tick = clock_ns / step
        fewest, most = math.ceil(problem.fastest_ns / tick), math.floor(slowest / tick + 1e-9)
        snapped = tick * min(max(round(pace / tick), fewest), most)
        if fewest <= most and 0.5 <= snapped / pace <= 2:
            pace = snapped
    return Timing("square", pace, clock_ns)


def block_timing(problem: Problem, drive: str, ns_per_time: float, period: float) -> Timing:
    """Return the allowed pace and period nearest to the given ones, such that the times leave few remainders."""
    machine, unit, span = problem.machine, time_unit(problem), problem.times[-1]
    clock_ns, wanted = machine.clock_ns, period
    period = min(period, max(span / _FEWEST_BLOCKS, unit))
    if step := _common_step(problem.driven_times):
        fitting = step * round(period / step) if step < period else step / round(step / period)
        # Between few times, few remainders are not worth a block of quite another length.
        period = fitting if abs(fitting / min(wanted, period) - 1) < 0.26 else period
    least_extra_ns = machine.min_duration_ns
    room_ns = problem.room_ns
    slowest = min(room_ns / (span + EXTRA * unit), (room_ns - least_extra_ns) / span)
    ticks = min(round(max(ns_per_time, problem.fastest_ns) * period / clock_ns), int(slowest * period / clock_ns))
    period_ns = clock_ns * max(ticks, 1)
    pace = min(period_ns / period, slowest)
    unit_ns = unit * pace
    spare_ns = room_ns - clock_ns * math.ceil(span * pace / clock_ns - 1e-6)
    extra_ns = max(min(clock_ns * round(EXTRA * unit_ns / clock_ns), spare_ns), least_extra_ns)
    gap_ns = clock_ns if machine.linear else max(_KNOT_GAP * unit_ns, 0.7 * machine.filter_ns, 4)
    return Timing(drive, pace, period_ns, max(round(period_ns / gap_ns), 1), extra_ns, round(_CLOSING * unit_ns))


def _common_step(times: Times) -> float | None:
    """Return the largest time of which all are whole multiples, if there is one worth having."""
    ratios = [Fraction(time / times[0]).limit_denominator(2000) for time in times]
    parts = math.lcm(*(ratio.denominator for ratio in ratios))
    on_grid = parts <= 2000 and np.allclose(np.array(ratios, float) * times[0], times, rtol=1e-10, atol=0)
    return times[0] / parts if on_grid else None


def fitted_times(problem: Problem, timing: Timing, *, rough: bool) -> Times:
    """Return the times to fit on.

    A periodic drive must not be tuned to single answers. So each closing is fitted after several counts of blocks,
    also where only one was asked for. With `rough`, an even grid stands in for many or irregular times.
    """
    asked = problem.driven_times
    if timing.drive == "free":
        return asked
    if timing.drive == "square":
        return asked[::-1][:: math.ceil(len(asked) / _MOST_SQUARE_TIMES)][::-1]
    blocks, remainders = timing.split(asked)
    horizon = max(asked[-1] / timing.period, _FEWEST_BLOCKS)
    firsts = dict(zip(remainders.tolist(), blocks.tolist(), strict=True))
    parts = max(round(2 * timing.period / time_unit(problem)), 1)
    if rough and len(firsts) > parts:
        firsts = {part / parts: 0 for part in range(parts)}
    chosen = set()
    for remainder, first in firsts.items():
        counts = int(horizon - remainder + 1e-6) + 1
        wanted = min(counts, max(2, (24 if rough else _MOST_FITTED_TIMES) // len(firsts)))
        chosen |= {(first + round(k * counts / wanted)) % counts + remainder for k in range(wanted)}
    return tuple(timing.period * count for count in sorted(chosen) if count > 0)


def from_block(
    problem: Problem, timing: Timing, spacing_um: float, block: Callable[[Reals], tuple[Reals, Reals]]
) -> Candidate:
    """Return the drive that repeats a block until its time is up.

    `block` maps the phase within the block, from 0 to 1, to the amplitude and the detuning in the model's units.
    """
    times = fitted_times(problem, timing, rough=True)
    schedule = timing.schedule(problem, times)
    values = np.column_stack(block(np.arange(timing.knots) / timing.knots)) * 1000 / timing.ns_per_time
    if timing.drive == "square":
        return Candidate(timing, times, schedule, np.repeat(values, schedule.size, axis=0), spacing_um)
    knots = [_until_time_is_up(schedule, sequence, values) for sequence in range(len(times))]
    return Candidate(timing, times, schedule, schedule.assign(knots), spacing_um)


def _until_time_is_up(schedule: Schedule, sequence: int, block: Reals) -> Reals:
    numbers = schedule.grid.numbers(schedule.durations_ns[sequence])
    on = np.clip(schedule.spans_ns[sequence] / schedule.grid.gap_ns - numbers + 0.5, 0, 1)
    return block[numbers % len(block)] * on[:, None]


def retimed(problem: Problem, old: Candidate, times: Times, *, drive: str | None = None) -> Candidate:
    """Return a square or periodic drive for other times, or a periodic one as the start of a `free` drive."""
    timing = replace(old.timing, drive=drive or old.timing.drive)
    if (timing, times) == (old.timing, old.times):
        return old
    schedule = timing.schedule(problem, times)
    if timing.drive == "square":
        return replace(old, times=times, schedule=schedule)
    # In the longest sequence of each remainder, the closing is whole.
    longest = {remainder: sequence for sequence, remainder in enumerate(timing.split(old.times)[1])}
    grid, old_knots = schedule.grid, [old.values[parameters] for parameters in old.schedule.parameters]
    block = old.values[old.schedule.block]
    knots = []
    for sequence, remainder in enumerate(timing.split(times)[1]):
        row = _until_time_is_up(schedule, sequence, block)
        if remainder in longest:
            ending = min(len(row), len(old_knots[longest[remainder]])) - grid.reach
            row[-ending:] = old_knots[longest[remainder]][-ending:]
        if grid.linear:
            row[0] = old_knots[-1][0]
        knots.append(row)
    return Candidate(timing, times, schedule, schedule.assign(knots), old.spacing_um)
