"""A user's own pulses and positions, as objects or in files."""

import json
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pulser

from rydlgt.common.errors import InputError
from rydlgt.common.files import parse_json, read_text
from rydlgt.hardware.machines.devices import DeviceSpec, load_machine
from rydlgt.hardware.machines.machine import Machine
from rydlgt.hardware.machines.program import EMULATION_DEVICE, Program
from rydlgt.hardware.machines.pulser_json import load_register, load_sequence
from rydlgt.hardware.readers import cells
from rydlgt.hardware.readers.braket import from_braket

Pulses = pulser.Sequence | Program

_MAX_POSITION_BYTES = 10**7
_COORDINATE = re.compile(r"(?:pos(?:ition)?|coord(?:inate)?)?[\W_]*([xyz])(?:[\W_]*(?:in )?([µμun]?m|microns?))?\W*")
# Comments, a spreadsheet's hint at its separator, and its row of totals.
_NO_ATOM = re.compile(r"\s*(#\s|#$|```|sep=.$|\W*(total|sum|mean|average)\b)", re.IGNORECASE)
_NUMBER_START = re.compile(r"[-+]?[.,]?\d")
_MICROMETRES = {"m": 1e6, "nm": 1e-3}


def read_pulses(given: Any, place: str) -> Pulses:
    """Return the Pulser sequence or Braket program in an object, a JSON document or a file. `place` names it."""
    if isinstance(given, pulser.Sequence | Program):
        return given
    if hasattr(given, "to_ir"):
        given = given.to_ir()
    if hasattr(given, "braketSchemaHeader"):
        given = given.json()
    if isinstance(given, str | os.PathLike):
        text = given if isinstance(given, str) and given.lstrip().startswith("{") else read_text(Path(given))
        given = _document(text, Path(place))
    if not isinstance(given, Mapping):
        raise InputError(f"{place} must be a Pulser sequence or a Braket program, got {str(given)[:60]!r}. Give one.")
    if "hamiltonian" in given:
        return from_braket(given, Path(place))
    remedy = "Save it with sequence.to_abstract_repr(), or a program with program.to_ir().json()."
    return load_sequence(
        json.dumps(given),
        lambda why: InputError(f"{place} holds no Pulser sequence or Braket program ({why}). {remedy}"),
    )


def machine_for(pulses: Pulses, device: DeviceSpec | None = None) -> Machine:
    """Return the machine that runs these pulses: a sequence's own device, or Aquila, with the limits of `device`."""
    if isinstance(pulses, pulser.Sequence) and pulses.device != EMULATION_DEVICE:
        return load_machine(pulses.device)
    aquila = load_machine("Aquila")
    return named if device is not None and (named := load_machine(device)).name == aquila.name else aquila


def read_register(path: Path) -> pulser.Register:
    """Return the atoms of a Pulser register's JSON, or of a table with a row for each and x and y in µm."""
    text = read_text(path, max_bytes=_MAX_POSITION_BYTES)
    if path.suffix.lower() != ".json" and not re.match(r'\s*(\{|"\{|\[\s*\[)', text):
        return register_of(_table(text, path), str(path))
    document = _document(text, path)
    if isinstance(document, list):
        return register_of(document, str(path))
    parts = document if isinstance(document, dict) else {}
    remedy = "Save it with register.to_abstract_repr(), or give a table of x and y in µm."
    return load_register(
        json.dumps({key: parts[key] for key in ("register", "layout") if key in parts}),
        lambda why: InputError(f"{path} holds no Pulser register in two dimensions ({why}). {remedy}"),
    )


def register_of(positions_um: Any, place: str) -> pulser.Register:
    """Return atoms at these positions, named q0, q1 and so on. They are centred, as Pulser's devices expect."""
    try:
        points = np.array(positions_um, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != 2 or not len(points) or not np.isfinite(points).all():
        raise InputError(f"{place} must give x and y in µm for each atom, as finite numbers. Write [[0, 0], [6, 0]].")
    centred = points - points.mean(axis=0).round(1)
    return pulser.Register({f"q{index}": point for index, point in enumerate(centred)})


def _document(text: str, path: Path) -> Any:
    """Parse JSON, also if it was saved as one JSON string, as json.dump does with Pulser's text."""
    document = parse_json(text, path)
    return parse_json(document, path) if isinstance(document, str) else document


def _table(text: str, path: Path) -> list[list[float]]:
    """Return the rows of x and y. Titles, a row of units, empty rows and further named columns are passed over."""
    lines = {number: line for number, line in enumerate(text.split("\n"), 1) if cells.bare(line.strip(',;|\t "`'))}
    lines = {number: line for number, line in lines.items() if not _NO_ATOM.match(line)}
    split = cells.splitter(cells.find_delimiter(next(reversed(lines.values()), "")))
    rows = {number: [_plain(cell) for cell in split(line)] for number, line in lines.items()}
    header = next((number for number, row in rows.items() if _named(row)), 0)
    body = {number: row for number, row in rows.items() if number > header and not _named(row)}
    # Only words may stand above the atoms, so that a damaged first row is reported and not passed over.
    while body and not any(map(_NUMBER_START.match, body[min(body)])):
        del body[min(body)]
    if not body:
        raise InputError(f"{path} holds no positions. Give a row for each atom, with x and y in µm.")
    columns = _named(rows[header]) if header else _unnamed(list(body.values()), f"{path}, line {min(body)}")
    points = []
    for number, row in body.items():
        values = {
            axis: cells.number(row[at]) * unit if at < len(row) else math.nan for axis, (at, unit) in columns.items()
        }
        if not np.isfinite([values["x"], values["y"]]).all() or abs(values.get("z", 0)) > 0:
            raise InputError(
                f"{path}, line {number}: an atom needs a number for x and for y, in one plane, got "
                f"{lines[number][:60]!r}. Mend or remove the row."
            )
        points.append([values["x"], values["y"]])
    return points


def _plain(cell: str) -> str:
    """Return a cell with a minus for the brackets in which a spreadsheet may show a negative number."""
    return cells.bare(re.sub(r"^\W?\(([\d.,]+)\)\W?$", r"-\1", cell.strip())).replace("−", "-")


def _numeric(row: list[str]) -> list[int]:
    return [column for column, cell in enumerate(row) if math.isfinite(cells.number(cell))]


def _named(row: list[str]) -> dict[str, tuple[int, float]]:
    """Return the column and the unit in µm of each coordinate, if this row is a header."""
    matches = {column: _COORDINATE.fullmatch(cell.lower()) for column, cell in enumerate(row)}
    named = {match[1]: (column, _MICROMETRES.get(match[2], 1.0)) for column, match in matches.items() if match}
    return named if {"x", "y"} <= named.keys() else {}


def _unnamed(rows: list[list[str]], place: str) -> dict[str, tuple[int, float]]:
    """Return the two columns of numbers, beside one that only counts the rows."""
    columns = _numeric(rows[0])
    if len(columns) == 3:
        steps = np.diff([cells.number(row[columns[0]]) if columns[0] < len(row) else math.nan for row in rows])
        columns = columns[1:] if (steps == 1).all() else columns
    if len(columns) != 2:
        raise InputError(
            f"{place}: it is not clear which two of {len(columns)} columns are x and y. Name them x and y."
        )
    return {"x": (columns[0], 1.0), "y": (columns[1], 1.0)}
