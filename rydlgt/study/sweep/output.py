"""A finished sweep as an xarray `Dataset`, and as the files of its folder."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rydlgt.analysis.strings import resonances
from rydlgt.common.curves import DIMENSIONS
from rydlgt.common.files import write_json, write_text
from rydlgt.common.limits import require_memory
from rydlgt.gauge import String
from rydlgt.report.page import write_page
from rydlgt.report.sweep import sweep_page, sweep_verdict
from rydlgt.study.experiment.document import Document, Tables
from rydlgt.study.experiment.experiment import Experiment, format_tables, parse_experiment
from rydlgt.study.folder.csv_files import CURVE_COLUMNS, curve_rows, write_csv
from rydlgt.study.folder.ownership import publishing
from rydlgt.study.folder.result import SUMMARY_FORMAT, versions, write_experiment
from rydlgt.study.sweep.grid import Grid, labels
from rydlgt.study.sweep.points import Point, Record

Records = Mapping[Point, Record]

# The findings that become variables of the dataset, with what stands at a point that lacks them.
_PER_POINT = {"dimension": 0, "drive": "", "fitted_to_answer": False, "design_misses": False}


def to_dataset(document: Document, grid: Grid, records: Records, *, reused: int) -> xr.Dataset:
    """Return the curves of all points, with one dimension per swept key before those of the curves."""
    found = [dict.fromkeys(label for record in records.values() for label in record.labels[axis]) for axis in range(3)]
    axes = [list(found[0]), list(found[1]), sorted(found[2])]
    shape = (*grid.shape, *map(len, axes))
    require_memory(16 * math.prod(shape), "the dataset of this sweep", "Give the points the same times, or fewer.")
    numbers = np.full((2, *shape), np.nan)
    positions = [{label: position for position, label in enumerate(axis)} for axis in axes]
    for point, record in records.items():
        if not record.error:
            places = [[known[label] for label in own] for known, own in zip(positions, record.labels, strict=True)]
            for whole, own_numbers in zip(numbers, record.numbers, strict=True):
                whole[point.index][np.ix_(*places)] = own_numbers

    keys, in_order = tuple(grid.axes), [records[point] for point in _in_grid_order(records)]
    columns: dict[str, list[Any]] = {"failure": [record.error for record in in_order]} | {
        name: [record.findings.get(name, absent) for record in in_order]
        for name, absent in _PER_POINT.items()
        if any(name in record.findings for record in in_order)
    }
    # As objects, so that one long message does not widen every entry.
    arrays = {name: np.array(column, dtype=object if name == "failure" else None) for name, column in columns.items()}
    failed = sum(map(bool, columns["failure"]))
    attrs = {"stage": grid.stage, "points": len(records), "points_reused": reused, "points_failed": failed}
    return xr.Dataset(
        {"value": ((*keys, *DIMENSIONS), numbers[0]), "stderr": ((*keys, *DIMENSIONS), numbers[1])}
        | {name: (keys, array.reshape(grid.shape)) for name, array in arrays.items()},
        coords={key: labels(values) for key, values in grid.axes.items()} | dict(zip(DIMENSIONS, axes, strict=True)),
        attrs=attrs | _resonances(_first_experiment(document, records), grid),
    )


def write_sweep(data: xr.Dataset, document: Document, grid: Grid, records: Records, out: Path) -> None:
    """Write the table, the summary, the report and the experiment, all or none."""
    experiment, tables = _first_experiment(document, records), _filled_tables(document, grid, records)
    shown = {key: data[key].values.tolist() for key in grid.axes}
    entries = [
        ({key: shown[key][position] for key, position in zip(shown, point.index, strict=True)}, records[point])
        for point in _in_grid_order(records)
    ]
    summary = {
        "format": SUMMARY_FORMAT,
        "versions": versions(),
        **data.attrs,
        "verdict": sweep_verdict(data),
        "axes": shown,
        "failures": [
            {"values": values, "error": record.error} | ({"traceback": record.traceback} if record.traceback else {})
            for values, record in entries
            if record.error
        ],
        "findings": [{"values": values, **record.findings} for values, record in entries if not record.error],
    }
    with publishing(out, "sweep", consumed=document.path) as stage:
        if "device" in tables.get("hardware", {}) and "hardware.device" not in grid.axes:
            write_experiment(tables, experiment, stage)
        else:
            write_text(stage / "experiment.toml", format_tables(tables))
        rows = ((*values.values(), *row) for values, one in entries for row in curve_rows(one.labels, one.numbers))
        write_csv(stage / "sweep.csv", (*grid.axes, *CURVE_COLUMNS), rows)
        write_json(stage / "summary.json", summary)
        write_page(sweep_page(data, format_tables(tables), summary["versions"]), stage)


def _in_grid_order(records: Records) -> list[Point]:
    return sorted(records, key=lambda point: point.index)


def _first_experiment(document: Document, records: Records) -> Experiment:
    return parse_experiment(document.with_settings(next(point for point in records if point.id).values))


def _resonances(experiment: Experiment, grid: Grid) -> dict[str, list[float]]:
    """Return g(1), g(3) and g(5), if the coupling of a string is swept and they are the same at all points."""
    model = experiment.model
    moving = [key for key in ("model.mass", "model.colors") if len(grid.axes.get(key, ())) > 1]
    if "model.coupling" not in grid.axes or not isinstance(model.initial, String) or model.mass <= 0 or moving:
        return {}
    return {"resonant_couplings": list(resonances(model).values())}


def _filled_tables(document: Document, grid: Grid, records: Records) -> Tables:
    """Return the experiment with the defaults on which all its points agree."""
    tables = {name: dict(table) for name, table in document.tables.items() if name != "sweep"}
    first, *others = (point.settings for point in records if point.settings)
    for dotted, value in first.items():
        section, _, key = dotted.partition(".")
        if section != "sweep" and dotted not in grid.axes and all(other.get(dotted) == value for other in others):
            tables.setdefault(section, {}).setdefault(key, value)
    sweep = {**document.tables["sweep"], "stage": grid.stage}
    if "hardware.device" in sweep:
        devices = (point.values["hardware.device"] for point in _in_grid_order(records))
        sweep["hardware.device"] = list({str(device): device for device in devices}.values())
    return tables | {"sweep": sweep}
