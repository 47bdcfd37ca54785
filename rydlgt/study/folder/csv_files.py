"""Curves as CSV at full precision, one row per known value."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from rydlgt.common.curves import DIMENSIONS
from rydlgt.common.errors import InputError
from rydlgt.common.files import read_text, write_text

CURVE_COLUMNS = (*DIMENSIONS, "value", "stderr")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def curve_rows(curves: xr.Dataset) -> Iterator[tuple[str, str, float, float, float]]:
    """Yield the known values as rows under `CURVE_COLUMNS`."""
    values, stderr = (curves[name].transpose(*DIMENSIONS).values for name in ("value", "stderr"))
    sources, observables, times = (curves[name].values.tolist() for name in DIMENSIONS)
    for i, j, k in np.argwhere(~np.isnan(values)).tolist():
        yield sources[i], observables[j], times[k], float(values[i, j, k]), float(stderr[i, j, k])


def curves_from_rows(rows: Sequence[tuple[str, str, float, float, float]]) -> xr.Dataset:
    """Return the curves that `curve_rows` came from."""
    labels = [list(dict.fromkeys(row[axis] for row in rows)) for axis in (0, 1)]
    labels.append(sorted({row[2] for row in rows}))
    sources, observables, times = ({label: index for index, label in enumerate(axis)} for axis in labels)
    data = np.full((2, *map(len, labels)), np.nan)
    for source, observable, time, value, stderr in rows:
        data[:, sources[source], observables[observable], times[time]] = value, stderr
    return xr.Dataset(
        {"value": (DIMENSIONS, data[0]), "stderr": (DIMENSIONS, data[1])},
        coords=dict(zip(DIMENSIONS, labels, strict=True)),
    )


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    for row in rows:
        writer.writerow(
            f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell for cell in row
        )
    write_text(path, text.getvalue())


def read_curve_rows(path: Path) -> list[tuple[str, str, float, float, float]]:
    """Return the rows of a `curves.csv` that rydlgt wrote."""
    reader = csv.reader(read_text(path).splitlines())
    try:
        if tuple(next(reader, ())) != CURVE_COLUMNS:
            raise ValueError
        return [
            (source, observable, float(time), float(value), float(stderr))
            for source, observable, time, value, stderr in filter(None, reader)
        ]
    except (ValueError, csv.Error):
        raise InputError(
            f"{path}, line {reader.line_num}: expected {','.join(CURVE_COLUMNS)}, as rydlgt wrote it. "
            "Restore the file, or run the experiment.toml beside it into a new folder."
        ) from None
