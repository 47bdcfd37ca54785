"""Combining the results of trajectories one by one, in memory that does not grow with their number."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pulser.backend import AggregationMethod, Observable, Results, StateResult

from rydlgt.common.errors import InputError
from rydlgt.emulator.backend.state import RydbergState


def averages_states(observable: Observable) -> bool:
    """Return whether the observable's states are to be mixed into a density matrix, as QutipBackendV2 does."""
    return isinstance(observable, StateResult) and observable.default_aggregation_method != AggregationMethod.SKIP


class _Moments:
    """The running mean and spread of a result at all its times, by Welford's method."""

    def __init__(self, tag: str, with_spread: bool) -> None:
        self._tag, self._with_spread, self._count = tag, with_spread, 0
        self._mean: Any = 0.0
        self._squares: Any = 0.0
        self._as_arrays = False

    def add(self, values: list[Any]) -> None:
        if self._count:
            times = min(len(values), len(self._mean))
            values, self._mean, self._squares = values[:times], self._mean[:times], self._squares[:times]
        array = np.asarray(values)
        if array.dtype.kind not in "biufc":
            raise InputError(
                f"The observable {self._tag!r} must give numbers to be averaged, got {values[0]!r}. "
                "Give it another default_aggregation_method."
            )
        self._as_arrays = isinstance(values[0], np.ndarray)
        self._count += 1
        change = array - self._mean
        self._mean = self._mean + change / self._count
        self._squares = self._squares + np.abs(change) ** 2 * (1 - 1 / self._count)

    def values(self) -> list[Any]:
        spread = np.sqrt(self._squares / (self._count - 1))
        means, spreads = (list(array) if self._as_arrays else array.tolist() for array in (self._mean, spread))
        return list(zip(means, spreads, strict=True)) if self._with_spread else means


class _Counts:
    """The union of counted bitstrings."""

    def __init__(self) -> None:
        self._totals: list[Counter[str]] = []

    def add(self, values: list[Any]) -> None:
        self._totals = self._totals or [Counter() for _ in values]
        for total, counts in zip(self._totals, values, strict=False):
            total.update(counts)

    def values(self) -> list[Any]:
        return self._totals


class _Mixture:
    """The density matrix of equally likely states."""

    def __init__(self) -> None:
        self._sums: list[Any] = []

    def add(self, values: list[Any]) -> None:
        self._sums = self._sums or [0.0] * len(values)
        self._eigenstates = values[0].eigenstates
        for index, state in enumerate(values[: len(self._sums)]):
            self._sums[index] += np.outer(state.stored, state.stored.conj())

    def values(self) -> list[Any]:
        return [RydbergState(total / total.trace().real, eigenstates=self._eigenstates) for total in self._sums]


class Average:
    """What `Results.aggregate` gives for all the results added so far, at the times that all of them reached."""

    def __init__(self, observables: Sequence[Observable]) -> None:
        self._tags = {observable.tag for observable in observables}
        self._kept: list[Results] = []
        self._times_reached: set[int] = set()
        self._running: dict[str, _Moments | _Counts | _Mixture] = {}
        for observable in observables:
            method = observable.default_aggregation_method
            if averages_states(observable):
                self._running[observable.tag] = _Mixture()
            elif method == AggregationMethod.BAG_UNION:
                self._running[observable.tag] = _Counts()
            elif method in (AggregationMethod.MEAN, AggregationMethod.MEANSTD):
                self._running[observable.tag] = _Moments(observable.tag, method == AggregationMethod.MEANSTD)

    def add(self, results: Results, times_reached: int) -> None:
        """Take in one trajectory."""
        tagged = results.get_tagged_results()
        for tag in self._running.keys() & tagged.keys():
            self._running[tag].add(tagged[tag])
        if times_reached < min(self._times_reached, default=0):
            self._kept.clear()
        self._times_reached.add(times_reached)
        # Only Pulser knows how to combine what a callback has stored, so that has to be kept.
        if times_reached == min(self._times_reached) and (len(self._kept) < 2 or not self._tags.issuperset(tagged)):
            self._kept.append(results)

    def results(self) -> Results:
        """Return the combined results. At least two trajectories must have been added."""
        tags = set(self._kept[0].get_result_tags())
        ways: dict[str, Any] = {tag: _in_turn(self._running[tag].values()) for tag in tags & self._running.keys()}
        if len(self._times_reached) == 1:
            return Results.aggregate(self._kept, **ways)
        # Some trajectories ended early. Pulser takes the times from those that were kept, and wants at least two.
        ways |= dict.fromkeys(tags - self._tags, AggregationMethod.SKIP_WARN)
        return Results.aggregate(self._kept * 2, **ways)


def _in_turn(values: list[Any]) -> Callable[[Any], Any]:
    remaining = iter(values)
    return lambda _: next(remaining)
