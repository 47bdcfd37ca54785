"""Opening a file of results, whatever its format."""

import gc
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rydlgt.common.errors import InputError
from rydlgt.common.files import parse_json, read_text
from rydlgt.hardware.document import Node
from rydlgt.hardware.readers import bloqade, braket, pasqal
from rydlgt.hardware.readers.tables import read_table
from rydlgt.hardware.readers.tasks import Task

_JSON_START = re.compile(r'\s*(\{|\[\s*([\[{"\]]|$))')
_FORMATS = "rydlgt reads Pulser Results, Pasqal cloud results, Braket task results, Bloqade jobs and tables of shots."


def read_tasks(path: Path, *, atoms: int | None = None, one_is_ground: bool = False) -> list[Task]:
    """Return the tasks in a file. The content decides the format, and the name does not.

    Args:
        path: JSON from either vendor, or a table.
        atoms: How many atoms a table must have. Without it, a table is refused.
        one_is_ground: Whether a 1 in a table means the ground state, as in Aquila's images.
    """
    text = read_text(path)
    if not text or text.isspace():
        raise InputError(f"{path} is empty. Download or save it again.")
    with _without_garbage_collection():
        if _JSON_START.match(text):
            if one_is_ground:
                raise InputError(f"{path} is JSON, whose format fixes what a 1 means. --bits ground is for tables.")
            tasks = _read_document(Node(parse_json(text, path), path))
        elif atoms is None:
            raise InputError(
                f"{path}, line 1: a job is JSON and starts with {{, got {text.lstrip()[:20]!r}. "
                "A table of shots holds no program: give it to `rydlgt analyze`."
            )
        else:
            tasks = read_table(text, path, atoms, one_is_ground=one_is_ground)
    for task in tasks:
        _check_width(task)
    return tasks


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """The collector would walk a million parsed shots again and again, and none of them is in a cycle."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _read_document(node: Node) -> list[Task]:
    if node.get("measurements", "taskMetadata"):
        return [braket.read_result(node)]
    if node.get("setup") and node.get("hamiltonian"):
        return [Task(node.path, node.place, program=braket.read_program(node))]
    if tasks := pasqal.read_tasks(node):
        return tasks
    if isinstance(node.value, list) and node.value and isinstance(node.value[0], dict):
        return [task for entry in node.entries() for task in _read_document(entry)]
    if inner := node.get("data"):
        return _read_document(inner)
    if tasks := bloqade.read_tasks(node):
        return tasks
    keys = (
        f" (its keys are {', '.join(list(node.value)[:6])[:200]})"
        if isinstance(node.value, dict) and node.value
        else ""
    )
    raise node.error(f"it holds no shots and no program in a known format{keys}", _FORMATS)


def _check_width(task: Task) -> None:
    if task.shots is None or not task.shots.counts.size:
        return
    widths = {
        "its program has": task.program and len(task.program.sites_um),
        "its sequence has": task.sequence and len(task.sequence.register.qubit_ids),
        "its list of atoms has": task.atom_ids and len(task.atom_ids),
    }
    for holder, width in widths.items():
        if width and width != task.shots.bits.shape[1]:
            raise InputError(
                f"{task.place}: the shots have {task.shots.bits.shape[1]} atoms, but {holder} {width}. "
                "Use the file as the vendor's software wrote it."
            )
