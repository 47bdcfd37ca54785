"""The folder of a sweep: the file to which finished points are appended."""

import json
import os
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from rydlgt.common.errors import InputError
from rydlgt.common.files import check_format
from rydlgt.common.progress import announce
from rydlgt.study.cluster import own_version
from rydlgt.study.experiment.document import Document
from rydlgt.study.experiment.experiment import parse_experiment
from rydlgt.study.experiment.schema import default_of
from rydlgt.study.folder.ownership import ELSEWHERE, MANIFEST, publishing
from rydlgt.study.sweep.grid import Grid
from rydlgt.study.sweep.points import PHYSICS_VERSION, Point, Record, settings_of

POINTS_FILE = "points.jsonl"
POINTS_FORMAT = 1

_SYNC_SECONDS = 1.0


class Store:
    """The open file of points. Each line is one JSON object, led by the CRC-32 of the rest of the line.

    Attributes:
        records: The latest record of each point id that the file held when it was opened.
    """

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self.records: dict[str, Record] = {}
        self._file, self._path = file, path
        self._synced = time.monotonic()
        self._last_finished: dict[str, Any] | None = None
        self._read()

    def add(self, point: Point, record: Record) -> None:
        """Append a record. It outlives this process at once, and a power cut within a second or one point."""
        head = {"format": POINTS_FORMAT, "version": own_version(), "physics": PHYSICS_VERSION, "id": point.id}
        entry = head | {"values": point.values, "settings": point.settings} | record.to_json()
        rest = json.dumps(entry, separators=(",", ":")).encode().removeprefix(b"{")
        self._file.write(b'{"crc32":%d,%s\n' % (zlib.crc32(rest), rest))
        self._file.flush()
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def check_same_sweep(self, document: Document, grid: Grid) -> None:
        """Refuse a sweep that differs from the stored one in more than its values and further swept keys."""
        if self._last_finished is None:
            return
        if difference := _difference(self._last_finished, document, grid):
            raise InputError(f"--out {self._path.parent} holds a different sweep: {difference}. {ELSEWHERE}")
        if self._last_finished["physics"] != PHYSICS_VERSION:
            earlier = self._last_finished["version"]
            announce(f"rydlgt {own_version()} gives other numbers than {earlier}, so its points are computed again.")

    def _read(self) -> None:
        self._file.seek(0)
        whole_bytes = damaged = 0
        for line in self._file:
            if not line.endswith(b"\n"):
                break
            whole_bytes += len(line)
            if (entry := self._parse(line.strip())) is None:
                damaged += bool(line.strip())
                continue
            self.records[entry["id"]] = Record.from_json(entry)
            if "error" not in entry:
                self._last_finished = entry
        # A half-written last record would swallow the next one.
        self._file.truncate(whole_bytes)
        self._file.seek(whole_bytes)
        if damaged:
            announce(f"{self._path} has {damaged} damaged line(s), which are not used.")

    def _parse(self, line: bytes) -> dict[str, Any] | None:
        try:
            entry = json.loads(line)
        except (ValueError, RecursionError):
            return None
        if not isinstance(entry, dict) or entry.get("crc32") != zlib.crc32(line.partition(b",")[2]):
            return None
        check_format(entry, self._path, POINTS_FORMAT)
        return entry


@contextmanager
def open_store(out: Path) -> Iterator[Store]:
    """Open the points of a claimed folder."""
    if not (out / MANIFEST).exists():
        with publishing(out, "sweep", keep=True):
            pass
    with (out / POINTS_FILE).open("a+b") as file:
        yield Store(file, out / POINTS_FILE)


def _difference(stored: dict[str, Any], document: Document, grid: Grid) -> str:
    """Return how the experiment, moved to a stored point, differs from that point; empty if it does not."""
    values, settings = stored["values"], stored["settings"]
    if values.keys() - grid.axes.keys():
        return f"that one varies {', '.join(values)}, and this one {', '.join(grid.axes)}"
    added = {key: settings[key] for key in grid.axes if key not in values and key in settings}
    try:
        now = settings_of(parse_experiment(document.with_settings(values | added)), grid.stage)
    except InputError as error:
        return f"its points are not valid in this experiment ({str(error).split('. ')[0]})"
    for key in settings | now:
        # An earlier release stored nothing for a key that it did not have.
        there, here = (table.get(key, default_of(key)) for table in (settings, now))
        if there != here:
            there, here = ("not set" if value is None else value for value in (there, here))
            return f"{key} is {there} there, and {here} here"
    return ""
