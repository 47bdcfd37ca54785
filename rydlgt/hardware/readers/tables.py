"""Tables of shots in CSV or plain text."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import compress, islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rydlgt.common.errors import InputError
from rydlgt.hardware.readers import cells
from rydlgt.hardware.readers.tasks import Task, shots_of_strings

_MAX_TITLE_LINES = 100
_SAMPLED_LINES = 2000
# A spreadsheet keeps this many digits of a number, and turns the rest into zeros.
_SPREADSHEET_DIGITS = 15
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+(?=[,;\t]))")
_UNIT = re.compile(
    r"[-–—#1]?|[µμunm]?s|a\.?u\.?|0/1|n/?a|none|text|str|int|bits?|shots?|counts?|units?|.*\bunits?", re.IGNORECASE
)
_SWAP = str.maketrans("01", "10")
_ROLES = {
    "count": re.compile(r"counts?|n?shots|n|occurrences?|freq(uency)?|weights?|hits|num(ber)?(of)?(shots)?"),
    "time": re.compile(r"t|(model)?times?"),
    "stretch": re.compile(r"stretch(factor)?"),
    "trajectory": re.compile(r"trajectory"),
    "index": re.compile(r"|index|id|no|row|run|shot(id|no|number|index)?|unnamed0"),
    "string": re.compile(r"bitstrings?|bits|states?|outcomes?|results?|samples?|configurations?"),
    "share": re.compile(r"p|prob(ability)?|share|fraction|percent(age)?"),
}


@dataclass(frozen=True)
class _Layout:
    """Which columns hold what. `shot` is one column of bitstrings, or one column per atom."""

    delimiter: str | None
    width: int
    shot: tuple[int, ...]
    count: int | None = None
    time: int | None = None
    header: tuple[str, ...] = ()
    stretch: int | None = None
    trajectory: int | None = None


class _Labels(NamedTuple):
    """What a row says of its run, beside its shot."""

    time: float | None
    stretch: float | None
    trajectory: float | None


def read_table(text: str, path: Path, atoms: int, *, one_is_ground: bool) -> list[Task]:
    """Return the shots of a table: one task, or one for each value of the columns `time` and `stretch`."""
    lines = text.split("\n")
    content = (index for index, line in enumerate(lines) if not _is_blank(line))
    leading = list(islice(content, _MAX_TITLE_LINES + _SAMPLED_LINES))
    titles = next((at for at, index in enumerate(leading[:_MAX_TITLE_LINES]) if _is_data(lines[index], atoms)), None)
    if titles is None:
        raise InputError(
            f"{path} holds no shots: no line near its top has a bitstring or a row of 0s and 1s. "
            "Check the path, and save a spreadsheet as CSV."
        )
    start = leading[titles]

    def place(line: str) -> str:
        return f"{path}, line {lines.index(line, start) + 1}"

    title_lines = [lines[index] for index in leading[:titles]]
    try:
        layout = _find_layout(_header(title_lines, lines[start]), [lines[index] for index in leading[titles:]], atoms)
    except cells.CellError as error:
        raise InputError(f"{place(lines[start])}: {error}") from None
    # Shots recur, so each distinct line is parsed once. Titles recur where files were joined.
    repeats = Counter(lines[start:])
    for line in title_lines:
        del repeats[line]
    kept, strings, counts, labels = _read_rows(repeats, layout, place)
    strings, notes = _full_width(strings, atoms, layout, path, lambda row: place(kept[row]), kept[-1:] == lines[-1:])

    if one_is_ground:
        strings = [string.translate(_SWAP) for string in strings]

    rows_by_run: dict[tuple[float | None, float | None], list[int]] = defaultdict(list)
    for row, label in enumerate(labels):
        rows_by_run[label[:2]].append(row)
    names = tuple(layout.header[column] for column in layout.shot) if layout.header and len(layout.shot) > 1 else None

    def task(time: float | None, stretch: float | None, rows: list[int]) -> Task:
        found = [strings[row] for row in rows], [counts[row] for row in rows]
        shots = shots_of_strings(*found, lambda at: place(kept[rows[at]]))
        if shots is not None and layout.trajectory is not None:
            draws = np.array([labels[row].trajectory for row in rows if counts[row]])
            shots = replace(shots, trajectories=np.unique(draws, return_inverse=True)[1])
        where = str(path) + ("" if time is None else f", time {time:g}")
        where += "" if stretch in (None, 1) else f", stretch {stretch:g}"
        return Task(path, where, shots, atom_ids=names, time=time, stretch=stretch, notes=notes)

    return [task(*run, rows) for run, rows in rows_by_run.items()]


def _is_blank(line: str) -> bool:
    content = cells.bare(line.strip(',;|\t "'))
    return not content or (content[0] == "#" and not _SPREADSHEET_ERROR.match(content))


def _is_data(line: str, atoms: int) -> bool:
    """A damaged shot counts as data too, so that it is reported and not skipped as a title."""
    filled = [cell for cell in map(cells.bare, cells.splitter(cells.find_delimiter(line))(line)) if cell]
    if len(filled) > 2 and filled in ([str(first + at) for at in range(len(filled))] for first in (0, 1)):
        return False
    joined = "".join(filled)
    bits = joined.count("0") + joined.count("1")
    nearly_a_shot = atoms > 3 and bits >= atoms - 1 and len(joined) - bits <= 2
    has_a_shot = atoms > 3 and any(len(cell) == atoms and not cell.strip("01") for cell in filled)
    one_bad_cell = (
        atoms > 2 and len(filled) >= atoms and sum(cells.number(cell) in (0, 1) for cell in filled) >= atoms - 1
    )
    return all(map(cells.is_value, filled)) or nearly_a_shot or has_a_shot or one_bad_cell


def _header(title_lines: list[str], first_row: str) -> str:
    """Return the line that names the columns. It is the last above the data, unless a row of units lies between."""
    split = cells.splitter(cells.find_delimiter(first_row))

    def names(line: str) -> int:
        return sum(_role(cell) not in (None, "index") for cell in split(line))

    last = title_lines[-1] if title_lines else ""
    above = title_lines[-2] if len(title_lines) > 1 else ""
    is_units = len(split(above)) == len(split(last)) > 1 and all(
        _UNIT.fullmatch(cells.bare(cell)) for cell in split(last)
    )
    return above if is_units and (names(above) >= names(last) or all(map(cells.bare, split(above)))) else last


def _find_layout(title: str, sample: list[str], atoms: int) -> _Layout:
    delimiter = cells.find_delimiter(sample[0])
    split = cells.splitter(delimiter)
    rows = [[cells.bare(cell) for cell in split(line)] for line in sample]
    width = max(column for column, cell in enumerate(rows[0]) if cell) + 1
    # Spreadsheets pad a table with empty columns on either side.
    used = [column for column in range(width) if rows[0][column] or any(any(row[column : column + 1]) for row in rows)]
    header = [cells.bare(cell) for cell in split(title)]
    if all(header[:width]) and "count" in map(_role, header[width:]):
        raise cells.CellError("the header names a column of counts, and this row has no count. Fill it in.")
    header = header[:width]
    # A title may have as many cells as a row, but it leaves some empty or pairs a word with a number.
    names = [header[column] for column in used[1:]] if len(header) == width else [""]
    if not all(names) or (len(names) == 1 and cells.is_value(names[0])):
        header = []
    roles = {_role(header[column]): column for column in used} if header and len(used) > 1 else {}
    if "share" in roles and "count" not in roles:
        raise cells.CellError(
            f"the column {header[roles['share']]!r} holds no counts, and error bars need them. Give counts."
        )
    others = [column for column in used if not roles or _role(header[column]) is None]
    # Atoms may be labelled with letters, n, p and t among them.
    if len(used) == atoms > 2 and len(others) > 2:
        roles, others = {}, used
    # A named column of words beside the atoms holds remarks.
    valued = [column for column in others if cells.is_value(rows[0][column])]
    if header and len(valued) == atoms > 2:
        others = valued
    shot = (roles["string"],) if "string" in roles else tuple(others)
    layout = _Layout(delimiter, width, shot, roles.get("count"), roles.get("time"), tuple(header))
    layout = replace(layout, stretch=roles.get("stretch"), trajectory=roles.get("trajectory"))
    if "string" in roles and others and layout.count is None:
        if len(others) > 1:
            raise cells.CellError("it is not clear which column holds the counts. Name that column count.")
        return (
            layout if not cells.is_value(rows[0][others[0]]) else _without_names(layout, [*shot, *others], rows, atoms)
        )
    if not shot:
        raise cells.CellError("no column holds the shots. Name that column bitstring.")
    return _without_names(layout, others, rows, atoms) if layout.count is None and len(shot) > 1 else layout


def _role(name: str) -> str | None:
    plain = re.sub(r"[\W_]", "", name.lower())
    return next((role for role, pattern in _ROLES.items() if pattern.fullmatch(plain)), None)


def _without_names(layout: _Layout, columns: list[int], rows: list[list[str]], atoms: int) -> _Layout:
    """Tell the columns that no header explains from their content."""
    content = {column: [row[column] for row in rows if len(row) >= layout.width] for column in columns}

    def numbers_rows(column: int) -> bool:
        values = [cells.number(cell) for cell in content[column]]
        return len(values) > 2 and values[0] in (0, 1) and all(b - a == 1 for a, b in pairwise(values))

    def holds_shots(column: int) -> bool:
        return all(len(cell) == atoms and not cell.strip("01") for cell in content[column])

    # With two atoms, a row of two bits looks much like a bitstring and its count.
    found = {cell for column in columns for cell in content[column]}
    are_bits = atoms == 2 and all(cells.number(cell) in (0, 1) for cell in found) and not found & {"00", "01"}
    if len(columns) == 2 and not are_bits:
        first, second = columns
        if holds_shots(second) and not holds_shots(first):
            return replace(layout, shot=(second,), count=None if numbers_rows(first) else first)
        return replace(layout, shot=(first,), count=second)
    if len(columns) in (3, atoms + 1) and numbers_rows(columns[0]):
        return _without_names(layout, columns[1:], rows, atoms)
    return replace(layout, shot=tuple(columns))


def _read_rows(
    repeats: Counter[str], layout: _Layout, place: Callable[[str], str]
) -> tuple[list[str], list[str], list[int], list[_Labels]]:
    """Return the lines that hold shots, and the bitstring, the count and the labels of each."""
    split, size = cells.splitter(layout.delimiter), len(layout.shot)
    is_atom = [column in layout.shot for column in range(layout.width)]
    kept, strings, counts, labels = [], [], [], []
    labelled, unlabelled = (layout.time, layout.stretch, layout.trajectory), _Labels(None, None, None)
    for line, repeated in repeats.items():
        if line[:1] not in ("0", "1") and _is_blank(line):
            continue
        row = split(line)
        try:
            if len(row) != layout.width and (len(row) < layout.width or cells.bare("".join(row[layout.width :]))):
                raise cells.CellError(
                    f"every row must have {layout.width} cells like the first, got {len(row)}. "
                    "If the file was cut short or edited, save it again."
                )
            if size == 1:
                string = cells.bitstring(row[layout.shot[0]])
            else:
                string = "".join(compress(row, is_atom))
                if len(string) != size or string.strip("01") or "" in row:
                    string = "".join(map(cells.bit, compress(row, is_atom)))
            count = 1 if layout.count is None else cells.count(row[layout.count], layout.delimiter)
            label = unlabelled
            if labelled != unlabelled:
                label = _labels(*(None if column is None else row[column] for column in labelled))
        except cells.CellError as error:
            raise InputError(f"{place(line)}: {error}") from None
        kept.append(line)
        strings.append(string)
        counts.append(count * repeated)
        labels.append(label)
    return kept, strings, counts, labels


@lru_cache(maxsize=4096)
def _labels(*texts: str | None) -> _Labels:
    for name, text in zip(_Labels._fields, texts, strict=True):
        if text is not None and not math.isfinite(cells.number(text)):
            raise cells.CellError(f"a {name} must be a number, got {text[:30]!r}. Mend the row.")
    return _Labels(*(None if text is None else cells.number(text) for text in texts))


def _full_width(
    strings: list[str], atoms: int, layout: _Layout, path: Path, place: Callable[[int], str], ends_abruptly: bool
) -> tuple[list[str], tuple[str, ...]]:
    """Return bitstrings of the right length, with lost leading zeros restored where that is certain."""
    wrong = [row for row, string in enumerate(strings) if len(string) != atoms]
    as_numbers = len(layout.shot) == 1 and all(string[:1] == "1" or string == "0" for string in strings)
    if not wrong:
        return strings, ()
    longest = max(map(len, strings))
    row = wrong[0] if longest <= atoms else next(row for row in wrong if len(strings[row]) > atoms)
    remedy = "Check that the file belongs to this design."
    if ends_abruptly and wrong == [len(strings) - 1] and row and longest == atoms:
        remedy = "The file seems to be cut short: save it again."
    elif as_numbers and longest <= atoms:
        if longest == atoms <= _SPREADSHEET_DIGITS:
            note = f"{path}: leading zeros were lost, as in a spreadsheet, and were restored to {atoms} atoms."
            return [string.zfill(atoms) for string in strings], (note,)
        doubt = "no shot has the full length" if longest < atoms else f"it keeps only {_SPREADSHEET_DIGITS} digits"
        remedy = (
            f"A spreadsheet may have dropped leading zeros, but {doubt}, so they cannot be restored with "
            "certainty. Check the design, or save that column as text."
        )
    raise InputError(
        f"{place(row)}: a shot must have the design's {atoms} atoms, got {len(strings[row])} in "
        f"{strings[row][:60]!r}. {remedy}"
    )
