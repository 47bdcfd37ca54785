"""Walking through someone else's JSON, with errors that name the place."""

import math
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlgt.common.errors import InputError, suggest

_REMEDY = "Use the file as the vendor's software wrote it."
# An object with more keys than this is a counter of bitstrings, and holds no names to look up.
_MAX_NAMED_KEYS = 200


def _plain(key: str) -> str:
    """Vendors spell one key as `shot_status` and as `shotStatus`."""
    return key.replace("_", "").lower()


@dataclass(frozen=True)
class Node:
    """A value in a JSON document, with the file and the keys that lead to it."""

    value: Any
    path: Path
    keys: str = ""

    @property
    def place(self) -> str:
        """The file and the place in it."""
        return f"{self.path}, at {self.keys}" if self.keys else str(self.path)

    def error(self, problem: str, remedy: str = _REMEDY) -> InputError:
        """Return an error about this place."""
        return InputError(f"{self.place}: {problem}. {remedy}")

    def expected(self, what: str) -> InputError:
        """Return an error that says what belongs here and what is here instead."""
        found = reprlib.repr(self.value)
        return self.error(f"expected {what}, got {found[:80]}")

    def get(self, *keys: str) -> "Node | None":
        """Return the first of `keys` that is present and not null, however it is spelt."""
        if isinstance(self.value, dict):
            present = islice(self.value.items(), _MAX_NAMED_KEYS)
            spelling = {_plain(spelt): spelt for spelt, value in present if value is not None}
            for key in map(_plain, keys):
                if key in spelling:
                    return self._child(spelling[key])
        return None

    def __getitem__(self, key: str) -> "Node":
        found = self.get(key)
        if found is not None:
            return found
        if not isinstance(self.value, dict):
            raise self.expected(f"an object with the key {key}")
        raise self.error(f"the key {key} is missing or null (found: {', '.join(list(self.value)[:8]) or 'none'})")

    def _child(self, key: str) -> "Node":
        return Node(self.value[key], self.path, f"{self.keys}.{key}" if self.keys else key)

    def unwrapped(self) -> "Node":
        """Return the object inside Bloqade's `{"bloqade.module.Class": object}`, or else this one."""
        if isinstance(self.value, dict) and len(self.value) == 1:
            ((key, inner),) = self.value.items()
            if key.startswith("bloqade."):
                return Node(inner, self.path, self.keys)
        return self

    def fields(self) -> dict[str, "Node"]:
        """Return the members of an object."""
        if not isinstance(self.value, dict):
            raise self.expected("an object")
        return {key: self._child(key) for key in self.value}

    def check_keys(self, known: Iterable[str]) -> None:
        """Refuse an object with a key outside `known`."""
        known = list(known)
        for key in self.fields():
            if _plain(key) not in map(_plain, known):
                raise self.error(f"the key {key!r} is unknown", suggest(key, known))

    def entry(self, index: int) -> "Node":
        """Return one entry of a list."""
        return Node(self.value[index], self.path, f"{self.keys}[{index}]")

    def entries(self, count: int | None = None) -> list["Node"]:
        """Return the entries of a list, which must have `count` of them if that is given."""
        if not isinstance(self.value, list) or count not in (None, len(self.value)):
            raise self.expected("a list" if count is None else f"a list of {count} entries")
        return [self.entry(index) for index in range(len(self.value))]

    def number(self) -> float:
        """Return a finite number, which may be written as a string."""
        try:
            number = float(self.value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            raise self.expected("a finite number")
        return number

    def integer(self) -> int:
        """Return a whole number that is not negative."""
        number = self.number()
        if number < 0 or not number.is_integer():
            raise self.expected("a whole number of at least 0")
        return int(number)

    def numbers(self, count: int | None = None) -> NDArray[np.float64]:
        """Return a list of finite numbers."""
        return np.array([entry.number() for entry in self.entries(count)], dtype=float)
