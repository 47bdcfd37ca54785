"""The order of files that say nothing of their time but their name."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

_NUMBER = re.compile(r"\d+(?:\.\d+)?")
# Names often spell a decimal point as t0p5 or t0_5.
_SPELT_NUMBER = re.compile(r"\d+(?:[._p]\d+)?")


def order_files(paths: Sequence[Path], times: Sequence[float]) -> tuple[list[Path], str | None]:
    """Return one file for each ascending time, and a warning if the names speak against the order given.

    A shell sorts t10 before t2, so names that differ only in a number are put in numerical order if that number
    is the time, or if they came in alphabetical order. Any other order is taken to be meant.
    """
    given = list(paths)
    for pattern in (_NUMBER, _SPELT_NUMBER):
        for column in zip(*_numbers(given, pattern), strict=True):
            if len(column) == len(times) and np.allclose(sorted(column), times, rtol=1e-3, atol=0):
                return _sorted_by(column, given, "the times in their names")
    numbers = _numbers(given, _NUMBER)
    if numbers == sorted(numbers):
        return given, None
    names = [str(path) for path in given]
    # Most locales sort without regard to punctuation.
    if names in (sorted(names), sorted(names, key=lambda name: re.sub(r"[\W_]", "", name))):
        return _sorted_by(numbers, given, "the numbers in their names")
    return given, "The files were paired with the times in the order given, although their names suggest another."


def _numbers(paths: Sequence[Path], pattern: re.Pattern[str]) -> list[tuple[float, ...]]:
    """Return the numbers in each name, or nothing if the names differ in more than their numbers."""
    names = [str(path.parent / path.stem) if path.suffix[1:].isalpha() else str(path) for path in paths]
    if len({pattern.sub("#", name) for name in names}) > 1:
        return []
    return [tuple(float(re.sub("[_p]", ".", found)) for found in pattern.findall(name)) for name in names]


def _sorted_by(keys: Sequence, paths: list[Path], reason: str) -> tuple[list[Path], str | None]:
    ordered = [path for _, path in sorted(zip(keys, paths, strict=True), key=lambda pair: pair[0])]
    return ordered, None if ordered == paths else f"The files were put in the order of {reason}."
