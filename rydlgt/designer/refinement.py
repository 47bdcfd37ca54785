"""One fit of one candidate: its loss with the penalties, its bounds, and the scale of each parameter."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rydlgt.common.arrays import Reals
from rydlgt.designer.candidates import Candidate
from rydlgt.designer.fitting.objective import Ensemble, Evolution
from rydlgt.designer.fitting.optimiser import minimise
from rydlgt.designer.workbench import Workbench

# In units of the textbook amplitude: the largest knot, and the farthest that the detuning strays.
_PEAK, _SWING = 6.0, 12.0
_ROUGHNESS_WEIGHT, _DIMNESS_WEIGHT = 2e-3, 30.0
_DRAWS = 12
# The error without noise counts beside that with it, since the noise model is itself only an estimate.
_IDEAL_WEIGHT = 0.25
# The kernel's work for one evaluation of a usual drive on ten atoms. Budgets are in this unit.
_USUAL_WORK = 650 * 10 * 2**10
_FEWEST_EVALUATIONS = 12


@dataclass(frozen=True)
class Round:
    """A stage of the search.

    Attributes:
        keep: How many of the best candidates so far take part.
        atoms: The size of the register.
        evaluations: The evaluations of the loss for each, if they are no dearer than usual.
        power: That of `Target.loss`.
        fineness: That of `Workbench.steps`.
        rough: Whether an even grid of times and a regular register stand in for the real ones.
        noisy: Whether to fit under the noise.
    """

    keep: int
    atoms: int
    evaluations: int
    power: int = 2
    fineness: float = 1.0
    rough: bool = False
    noisy: bool = False


class Fit:
    """A candidate's loss in one round, as a function of its knots and, last, a factor on the interactions."""

    def __init__(self, bench: Workbench, candidate: Candidate, round_: Round) -> None:
        self._bench, self._candidate, self._round = bench, candidate, round_
        problem, schedule = bench.problem, candidate.schedule
        self._nominal = bench.interactions(candidate.spacing_um, round_.atoms, placed=not round_.rough)
        self._steps = bench.steps(candidate, round_.fineness)
        self._target = bench.reference(round_.atoms, candidate.times).target(self._nominal)
        self._ensembles = [(1.0, Ensemble.ideal(self._nominal))]
        if round_.noisy:
            noisy = bench.ensemble(candidate, self._nominal, slice(_DRAWS))
            self._ensembles = [(1.0, noisy), (_IDEAL_WEIGHT, Ensemble.ideal(self._nominal))]
        self._rate = 1000 / candidate.timing.ns_per_time
        self._amplitude = problem.mapping.amplitude * self._rate
        bends = schedule.bends() / self._amplitude
        smooth = candidate.timing.drive != "square"
        self._roughness = (bends.T @ bends).tocsr() * (smooth * _ROUGHNESS_WEIGHT / max(bends.shape[0], 1))
        self._means = schedule.means() if problem.min_mean_amplitude else None

    def loss_function(self) -> Callable[[Reals], tuple[float, Reals]]:
        """Return the function that gives the loss and its gradient. It owns the work space."""
        evolutions = [(weight, Evolution(part, self._steps, self._target)) for weight, part in self._ensembles]
        least = 1.02 * self._bench.problem.min_mean_amplitude

        def loss(point: Reals) -> tuple[float, Reals]:
            values, by_strength = point[:-1].reshape(-1, 2), 0.0
            by_values = 2 * (self._roughness @ values)
            total = float((values * by_values).sum() / 2)
            if self._means is not None:
                lacking = np.maximum(1 - self._means @ values[:, 0] / least, 0)
                total += _DIMNESS_WEIGHT * lacking @ lacking
                by_values[:, 0] -= 2 * _DIMNESS_WEIGHT / least * (lacking @ self._means)
            for weight, evolution in evolutions:
                error, by_knots, by_factor = evolution.loss(values, point[-1], self._round.power)
                total, by_strength = total + weight * error, by_strength + weight * by_factor
                by_values += weight * by_knots
            return total, np.append(by_values, by_strength)

        return loss

    def run(self, report: Callable[[float], None]) -> Candidate:
        """Return the fitted candidate. `report` hears of each share of the work that is done."""
        candidate, loss, scales = self._candidate, self.loss_function(), self._scales()
        evaluations, left = self._evaluations(), 1.0

        def scaled(point: Reals) -> tuple[float, Reals]:
            nonlocal left
            left -= 1 / (evaluations + 2)
            report(1 / (evaluations + 2))
            value, gradient = loss(point / scales)
            return value, gradient / scales

        low, high = self._bounds()
        start = np.append(candidate.values, 1.0)
        point = np.clip(minimise(scaled, start * scales, low * scales, high * scales, evaluations) / scales, low, high)
        values = point[:-1].reshape(-1, 2)
        self._brighten(values[:, 0], high[:-1:2])
        spacing_um = float(np.clip(candidate.spacing_um * point[-1] ** (-1 / 6), *self._spacing_range()))
        fitted = replace(candidate, values=values, spacing_um=spacing_um, loss=loss(point)[0])
        report(left)
        return fitted

    def _evaluations(self) -> int:
        """Return fewer evaluations for a dearer drive. The count never depends on the clock."""
        atoms, planned = max(self._round.atoms, 6), self._round.evaluations
        dearness = self._steps.angles.shape[0] / self._round.fineness * 10 * 2**10 / _USUAL_WORK
        cheap = 2 if atoms < 8 else 1
        return min(planned, max(round(planned * cheap / dearness), _FEWEST_EVALUATIONS))

    def _spacing_range(self) -> tuple[float, float]:
        bench, spacing_um = self._bench, self._candidate.spacing_um
        spacings = bench.problem.spacings
        if self._round.rough and not spacings.discrete:
            low, high = spacings.low_um, spacings.high_um
        elif (
            spacings.regular_um
            and bench.is_regular(spacing_um)
            and not (spacings.discrete or bench.problem.machine.area.coarse)
        ):
            low, high = spacings.regular_um
        else:
            return spacing_um, spacing_um
        # The steps were chosen for this interaction, so it may only double.
        return max(low, spacing_um * 2 ** (-1 / 6)), min(high, spacing_um * 1.5)

    def _bounds(self) -> tuple[Reals, Reals]:
        problem, candidate = self._bench.problem, self._candidate
        detuning, swing = problem.mapping.detuning * self._rate, _SWING * self._amplitude
        low = [0.0, max(min(detuning, 0) - swing, -problem.max_detuning)]
        peak = min(max(_PEAK * self._amplitude, 3 * problem.min_mean_amplitude), problem.max_amplitude)
        high = np.tile([peak, min(max(detuning, 0) + swing, problem.max_detuning)], (candidate.schedule.size, 1))
        high[candidate.schedule.dark, 0] = 0
        strongest, weakest = (candidate.spacing_um / np.array(self._spacing_range())) ** 6
        return np.append(np.tile(low, len(high)), weakest), np.append(high, strongest)

    def _scales(self) -> Reals:
        """Return factors that make the loss about equally stiff along each parameter."""
        schedule, gap_us = self._candidate.schedule, self._candidate.schedule.grid.gap_ns / 1000
        uses = np.sqrt(np.mean([np.bincount(row, minlength=schedule.size) ** 2 for row in schedule.parameters], axis=0))
        knots = 10 * gap_us * uses.max() * (uses / uses.max()) ** 0.3
        strength = self._nominal.max() * schedule.durations_ns[-1] / 1000 + 1
        return np.append(np.repeat(knots, 2), strength)

    def _brighten(self, amplitudes: Reals, peaks: Reals) -> None:
        """Raise the amplitudes, if the penalty has left a sequence below the device's least mean."""
        if self._means is not None:
            means = self._means @ amplitudes
            shares = (self._bench.problem.min_mean_amplitude - means) / np.maximum(self._means @ peaks - means, 1e-9)
            amplitudes += np.clip(shares.max(), 0, 1) * (peaks - amplitudes)
