"""What became of a point, and its form as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlgt.common.curves import DIMENSIONS


@dataclass(frozen=True, eq=False)
class Record:
    """The curves of a point, or the cause of its failure.

    Attributes:
        labels: The sources, the observables and the times.
        numbers: The values and their standard errors, shape (2, sources, observables, times).
        findings: What else the point found, such as `dimension`.
        warnings: What it warned of.
        error: Why it failed; empty if it did not.
        traceback: Where it failed, unless bad input was the cause.
        crashed: Whether its worker died.
    """

    labels: Sequence[Sequence[Any]] = ((), (), ())
    numbers: NDArray[np.float64] = field(default_factory=lambda: np.empty((2, 0, 0, 0)))
    findings: Mapping[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    error: str = ""
    traceback: str = ""
    crashed: bool = False

    @classmethod
    def of_curves(cls, curves: xr.Dataset, findings: Mapping[str, Any], warnings: Sequence[str]) -> "Record":
        """Return the record of a finished point."""
        numbers = np.array([curves[name].transpose(*DIMENSIONS).values for name in ("value", "stderr")])
        return cls([curves[name].values.tolist() for name in DIMENSIONS], numbers, findings, warnings)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Record":
        """Return the record that `to_json` came from."""
        if "error" in data:
            return cls(error=data["error"], traceback=data["traceback"], crashed=data["crashed"])
        value = np.array(data["value"], dtype=float)
        stderr = np.array(data["stderr"], dtype=float) if "stderr" in data else 0 * np.abs(value)
        labels = data["sources"], data["observables"], [float(time) for time in data["times"]]
        return cls(labels, np.array([value, stderr]), data["findings"], data["warnings"])

    def to_json(self) -> dict[str, Any]:
        """Return strict JSON: an unknown value is `None`, and the time of a long-time average is "inf"."""
        if self.error:
            return {"error": self.error, "traceback": self.traceback, "crashed": self.crashed}
        sources, observables, times = self.labels
        value, stderr = self.numbers
        data = {
            "findings": self.findings,
            "warnings": self.warnings,
            "sources": sources,
            "observables": observables,
            "times": ["inf" if time == np.inf else time for time in times],
            "value": _nested(value),
        }
        is_exact = np.array_equal(stderr, 0 * np.abs(value), equal_nan=True)
        return data if is_exact else data | {"stderr": _nested(stderr)}


def _nested(numbers: NDArray[np.float64]) -> list[Any]:
    entries = numbers.astype(object)
    entries[np.isnan(numbers)] = None
    return entries.tolist()
