"""From files of shots to the usable bits at each of a design's times, and their curves without readout errors."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from rydlgt.analysis.estimates import averages, with_correlations
from rydlgt.analysis.summary import MeasuredEntry, ReadoutEntry
from rydlgt.common.errors import InputError
from rydlgt.common.limits import MAX_ATOMS_TABULATED
from rydlgt.common.sources import CORRECTED
from rydlgt.designer import Design
from rydlgt.gauge import Derived, Observable, Request, linear_parts
from rydlgt.gauge.model import link_columns
from rydlgt.gauge.observables import Observables, evaluate
from rydlgt.hardware import Task, read_tasks
from rydlgt.rydberg.mapping import AtomMapping
from rydlgt.shots.readout import Readout
from rydlgt.shots.record import Outcomes, Shots, bits_of, pool
from rydlgt.shots.selection import RawShots, Tally, select_copies
from rydlgt.study.measured.assessment import readout_entry
from rydlgt.study.measured.pairing import Pairing, pair_tasks

# Fewer rows than this may well recur by chance in two runs.
_ROWS_OF_A_FINGERPRINT = 10


def collect_shots(
    design: Design, paths: Sequence[Path], *, times: Sequence[float] | None, one_is_ground: bool
) -> tuple[Shots, MeasuredEntry]:
    """Return the bits of single copies, and the summary's account of them, whose notes are warnings."""
    if not paths:
        raise InputError("analyze needs at least one file of shots, got none. Name them after the folder.")
    tasks = [task for path in paths for task in _read(path, len(design.atoms), one_is_ground)]
    by_time, notes = pair_tasks(design, tasks, times)
    notes += dict.fromkeys(note for task in tasks for note in task.notes)
    notes += _check_repeats(by_time)

    shots, tallies = {}, []
    records: list[dict[str, str | float]] = []
    for time, pairings in by_time.items():
        parts = []
        for pairing in pairings:
            task, tally = pairing.task, Tally()
            if task.shots is not None:
                bits, tally = select_copies(task.shots, pairing.copies)
                parts += [bits] if tally.kept else []
            tallies.append(tally)
            origin = task.path.name + task.place.removeprefix(str(task.path))
            records.append({"time": time, "file": origin, **tally.record()})
        if parts:
            shots[time] = pool(parts)
    total = Tally.total(tallies)
    if not shots:
        raise InputError(f"{paths[0]}: no shot can be used. {total.sentence()} Run the job again.")
    if lacking := [f"{time:g}" for time in design.times if time > 0 and time not in shots]:
        notes.append(f"There are no usable shots for t = {', '.join(lacking)}.")
    return Shots(tuple(shots), tuple(shots.values())), MeasuredEntry(shots=total.record(), runs=records, notes=notes)


def _read(path: Path, atoms: int, one_is_ground: bool) -> list[Task]:
    tasks = read_tasks(path, atoms=atoms, one_is_ground=one_is_ground)
    if all(task.shots is None for task in tasks):
        status = f" (status: {tasks[0].status[:60]})" if tasks and tasks[0].status else ""
        raise InputError(
            f"{tasks[0].place if len(tasks) == 1 else path} holds no results{status}. "
            "Fetch the results once the job is done, and save those."
        )
    return tasks


def _check_repeats(by_time: dict[float, list[Pairing]]) -> Iterator[str]:
    """Refuse the same shots twice at one time, and warn of them at two."""
    first_seen: dict[bytes, tuple[float, Task]] = {}
    for time, pairings in by_time.items():
        for task in (pairing.task for pairing in pairings):
            if task.shots is None or not task.shots.counts.size:
                continue
            fingerprint = _fingerprint(task.shots)
            if fingerprint in first_seen and first_seen[fingerprint][0] == time:
                raise InputError(
                    f"{task.place} holds the same shots as {first_seen[fingerprint][1].place}, which would count "
                    f"twice at t = {time:g}. Give each run once."
                )
            if fingerprint in first_seen and len(task.shots.counts) >= _ROWS_OF_A_FINGERPRINT:
                yield f"{task.place} holds the same shots as {first_seen[fingerprint][1].place}, at another time."
            first_seen[fingerprint] = time, task


def _fingerprint(shots: RawShots) -> bytes:
    return hashlib.sha256(shots.bits.tobytes() + shots.counts.tobytes()).digest()


def corrected_curves(
    mapping: AtomMapping, shots: Shots, readout: Readout, origin: str, request: Request, observable: str
) -> tuple[xr.Dataset, ReadoutEntry]:
    """Return the source `corrected`, and how much `observable` depends on the readout errors, taken from `origin`."""
    curves, milder = (
        averages(CORRECTED, shots, corrector(mapping, errors, request)) for errors in (readout, readout.milder())
    )
    shift = abs(curves["value"] - milder["value"]).sel(observable=observable).max()
    return curves, readout_entry(readout, origin, observable, float(shift))


def corrector(
    mapping: AtomMapping, readout: Readout, request: Request | None = None
) -> Callable[[Outcomes], Observables]:
    """Return the function that gives each shot the values whose means are free of readout errors.

    Sums of products are corrected at any size. The rest, such as `physical`, need a table of all bitstrings, and
    are left out where that is too large.
    """
    atoms, given = len(mapping.links), mapping.given(request)
    wanted = [each for each in given if not isinstance(each, Derived)]
    on_atoms = [mapping.on_atoms(part) for part in linear_parts(wanted) if isinstance(part, Observable)]
    sums = [replace(each, products=tuple(map(readout.corrected, each.products))) for each in on_atoms]
    tables = {}
    if atoms <= MAX_ATOMS_TABULATED:
        levels = mapping.to_levels(bits_of(np.arange(2**atoms), atoms))
        derived = evaluate([each for each in given if isinstance(each, Derived)], link_columns(mapping.model, levels))
        every_row = derived | {"physical": mapping.model.is_physical(levels).astype(float)}
        tables = {name: readout.corrected_table(values) for name, values in every_row.items()}

    def correct(bits: Outcomes) -> Observables:
        looked_up = {name: table[bits.rows @ (1 << np.arange(atoms)[::-1])] for name, table in tables.items()}
        return with_correlations(wanted, evaluate(sums, np.ascontiguousarray(bits.rows.T)), bits) | looked_up

    return correct
