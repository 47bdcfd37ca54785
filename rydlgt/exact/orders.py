"""How much the next orders in 1/N change a hexagonal model."""

import dataclasses

import numpy as np

from rydlgt.exact.reference import Reference, reference_of
from rydlgt.gauge import Honeycomb, Model

_COMPARED = ("fidelity", "intact_string", "quarks")


def next_order_notes(model: Model, found: Reference) -> list[str]:
    """Return a sentence on how far the curves are from those of plain TT2, if the model keeps more moves than that."""
    if not isinstance(model, Honeycomb) or (model.max_overlaps or 1) == 1:
        return []
    times = found.curves["time"].values
    plain = reference_of(dataclasses.replace(model, max_overlaps=None), times[np.isfinite(times)])
    change = abs(found.curves["value"] - plain.curves["value"]).max(["source", "time"])
    largest = dict(zip(change["observable"].values.tolist(), change.values.tolist(), strict=True))
    changes = ", ".join(f"{name} by up to {largest[name]:.2g}" for name in _COMPARED if name in largest)
    flux = max(value for name, value in largest.items() if name.startswith("flux["))
    return [
        f"Against plain TT2, the moves over up to {model.max_overlaps} stretches of flux change {changes}, "
        f"and the flux of a link by up to {flux:.2g}."
    ]
