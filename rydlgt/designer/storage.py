"""A design as files: `design.json`, and one sequence or program for each time."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypedDict

import pulser

from rydlgt.common.errors import InputError
from rydlgt.common.files import check_format, read_json, write_json, write_text
from rydlgt.designer.designs import Design, RankingRow, Score, Settings
from rydlgt.gauge import Model
from rydlgt.hardware import from_braket
from rydlgt.rydberg.mapping import atom_mapping
from rydlgt.rydberg.protocol import Atom

FORMAT = 1


class _SequenceEntry(TypedDict):
    time: float
    realised_time: float
    file: str


class _DesignFile(TypedDict):
    """`design.json`. The preparation is Pulser's JSON as text, because its samples would bury the rest."""

    format: int
    device: str
    drive: str
    fitted_to_answer: bool
    settings: Settings
    scores: dict[str, Score]
    expected: str
    ranking: Sequence[RankingRow]
    notes: Sequence[str]
    times: Sequence[float]
    atoms: list[dict[str, Any]]
    sequences: list[_SequenceEntry]
    preparation: str


def save_design(design: Design, folder: str | Path) -> None:
    """Write `design.json` and `sequences/` into a folder, with `programs/` for Aquila."""
    folder, entries = Path(folder), []
    driven = [pair for pair in zip(design.times, design.realised_times, strict=True) if pair[0] > 0]
    for index, (time, realised) in enumerate(driven):
        # The number keeps the files in the order of their times, in any listing.
        name = f"{index + 1:0{max(len(str(len(driven))), 2)}}-t{time:g}.json"
        write_text(folder / "sequences" / name, design.sequences[index].to_abstract_repr(skip_validation=True))
        if design.programs:
            write_json(folder / "programs" / name, design.programs[index])
        file = f"{'programs' if design.programs else 'sequences'}/{name}"
        entries.append(_SequenceEntry(time=time, realised_time=realised, file=file))
    document: _DesignFile = {
        "format": FORMAT,
        "device": design.device,
        "drive": design.drive,
        "fitted_to_answer": design.fitted_to_answer,
        "settings": design.settings,
        "scores": design.scores,
        "expected": design.expected,
        "ranking": design.ranking,
        "notes": design.notes,
        "times": design.times,
        "atoms": [asdict(atom) for atom in design.atoms],
        "sequences": entries,
        "preparation": design.preparation.to_abstract_repr(skip_validation=True),
    }
    write_json(folder / "design.json", document)


def load_design(folder: str | Path, model: Model) -> Design:
    """Return the design that `save_design` wrote for this model."""
    path = Path(folder) / "design.json"
    document = read_json(path)
    check_format(document, path, FORMAT)
    try:
        return _design(document, path, model)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"{path} is damaged ({type(error).__name__}: {error}). Make the design again.") from None


def _design(document: _DesignFile, path: Path, model: Model) -> Design:
    mapping, entries = atom_mapping(model), document["sequences"]
    atoms = tuple(Atom(**atom) for atom in document["atoms"])
    if tuple(atom.link for atom in atoms if atom.copy == 0) != mapping.links:
        raise InputError(
            f"{path} does not belong to this model, which needs atoms on the links {list(mapping.links)}. "
            "Give the model that the design was made for."
        )
    times, files = tuple(map(float, document["times"])), [Path(entry["file"]) for entry in entries]
    if [entry["time"] for entry in entries] != [time for time in times if time > 0]:
        raise ValueError("its sequences do not match its times")
    programs = {file: read_json(path.parent / "programs" / file.name) for file in files if file.parts[0] == "programs"}
    for file, program in programs.items():
        from_braket(program, path.parent / file)
    sequences = [path.parent / "sequences" / file.name for file in files]
    realised = tuple(float(entry["realised_time"]) for entry in entries)
    return Design(
        model=mapping.model,
        device=document["device"],
        drive=document["drive"],
        times=times,
        realised_times=(0.0, *realised) if times[0] == 0 else realised,
        sequences=tuple(_sequence(json.dumps(read_json(file)), file) for file in sequences),
        preparation=_sequence(document["preparation"], path),
        programs=tuple(programs.values()),
        atoms=atoms,
        settings=Settings(**document["settings"]),
        scores=dict(document["scores"]),
        expected=document["expected"],
        ranking=tuple(document["ranking"]),
        notes=tuple(document["notes"]),
    )


def _sequence(text: str, path: Path) -> pulser.Sequence:
    try:
        return pulser.Sequence.from_abstract_repr(text)
    except Exception as error:  # Pulser passes on the errors of whichever validator is installed.
        reason = str(error).splitlines()[0][:200] if str(error) else type(error).__name__
        raise InputError(f"{path} does not hold a valid Pulser sequence ({reason}). Make the design again.") from None
