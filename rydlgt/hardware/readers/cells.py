"""The cells of a table of shots, as spreadsheets and scripts write them."""

import csv
import math
import re
from collections.abc import Callable
from functools import lru_cache

from rydlgt.hardware.readers.tasks import MAX_COUNT

_PADDING = " \t\u00a0\u202f\u200b\ufeff\x1a'\"=[]()"
_TRUTH = {"true": "1", "false": "0"}
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:[ \u00a0\u202f'’]\d{3})+|[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})+")
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WHOLE_DECIMAL = re.compile(r"([01]+)[.,]0*")
_NUMBER = re.compile(r"[-+]?[\d.,'’ \u00a0\u202f]+(e[-+]?\d+)?|true|false|[gre]+", re.IGNORECASE)


class CellError(Exception):
    """A cell that is not what its column holds. The table adds the place."""


def find_delimiter(line: str) -> str | None:
    """Return what separates the cells of a line of data. `None` stands for blanks."""
    unquoted = re.sub(r'"[^"]*"', "", line)
    return next((mark for mark in ";\t|:," if mark in unquoted.strip(" ")), None)


def splitter(delimiter: str | None) -> Callable[[str], list[str]]:
    """Return the function that cuts a line into cells."""

    def split(line: str) -> list[str]:
        if '"' not in line:
            return line.split(delimiter)
        try:
            return next(csv.reader([line.strip(" ")], delimiter=delimiter or " ", skipinitialspace=True))
        except csv.Error:
            return [line]

    return split


def bare(cell: str) -> str:
    """Return a cell without blanks, brackets and the marks that make a spreadsheet keep it as text."""
    return cell.strip(_PADDING)


def is_value(cell: str) -> bool:
    """Return whether a bare cell is a number or a shot, as opposed to a word."""
    return bool(_NUMBER.fullmatch(cell))


def number(cell: str) -> float:
    """Return the number in a cell, with a decimal point or comma, and NaN if there is none."""
    try:
        return float(bare(cell).replace(",", "."))
    except ValueError:
        return math.nan


@lru_cache(maxsize=256)
def bit(cell: str) -> str:
    """Return "0" or "1"."""
    value = number(_TRUTH.get(bare(cell).lower(), cell))
    if value not in (0, 1):
        raise CellError(f"an atom must be 0 or 1, got {cell[:30]!r}. Mend or remove the row.")
    return "01"[int(value)]


def bitstring(cell: str) -> str:
    """Return a shot as it was before a spreadsheet gave it decimals or thousands separators."""
    text = bare(cell)
    if not text.strip("01") or not text.lower().strip("gre"):
        return text
    if _GROUPED.fullmatch(text):
        return re.sub(r"\D", "", text)
    if (whole := _WHOLE_DECIMAL.fullmatch(text)) and not _AMBIGUOUS.fullmatch(text):
        return whole[1]
    if "e" in text.lower() and math.isfinite(number(text)):
        raise CellError(
            f"a spreadsheet rounded the bitstring to {text!r}, so bits are lost. "
            "Import that column as text, and save it again."
        )
    raise CellError(f"a shot must be 0s and 1s, got {text[:60]!r}. Mend or remove the row.")


def count(cell: str, delimiter: str | None) -> int:
    """Return a number of shots."""
    text = bare(cell)
    if not text.isdecimal() and _AMBIGUOUS.fullmatch(text):
        # A file that is separated by commas does not use them for decimals.
        if delimiter != "," or "," not in text:
            raise CellError(f"the count {text!r} could have decimals or thousands. Write it with digits only.")
        text = text.replace(",", "")
    value = number(re.sub(r"\D", "", text) if _GROUPED.fullmatch(text) else text)
    if not (0 <= value <= MAX_COUNT and value.is_integer()):
        raise CellError(
            f"a count must be a whole number from 0 to {MAX_COUNT:.0e}, got {cell[:30]!r}. "
            "Give counts of shots, not probabilities."
        )
    return int(value)
