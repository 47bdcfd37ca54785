"""The finished design, which is a protocol with the report of its fit, and its files."""

import functools
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import numpy as np
import pulser
import xarray as xr

from rydlgt.common.curves import curves_of, labelled_numbers
from rydlgt.common.errors import InputError
from rydlgt.common.files import PREPARATION_FILE, check_format, read_json, write_json, write_text
from rydlgt.common.sources import EXACT, IDEAL
from rydlgt.gauge import Chain, Model
from rydlgt.gauge.record import model_record
from rydlgt.hardware import from_braket
from rydlgt.hardware.machines.devices import load_sequence
from rydlgt.hardware.machines.machine import Runnable
from rydlgt.rydberg.mapping import atom_mapping
from rydlgt.rydberg.protocol import Atom, AtomProtocol
from rydlgt.shots.record import Outcomes

POOR_ERROR = 0.1
FORMAT = 1
# The errors that are those of a curve, unlike the distance and the score.
SCORED_CURVES = ("fidelity", "local_fidelity", "density", "intact_string", "intact_links", "flux")


class Errors(TypedDict, total=False):
    """The largest errors over time, and their weighted sum. `flux` is that of the worst link."""

    fidelity: float
    local_fidelity: float
    density: float
    intact_string: float
    intact_links: float
    flux: float
    distance: float
    score: float


class Score(Errors, total=False):
    """Errors with the `case` that they were computed on. A preparation has only its `infidelity`.

    Example:
        >>> import rydlgt
        >>> model = rydlgt.Chain("T1", links=4, coupling=0.5, mass=0.5)
        >>> design = rydlgt.design(model, [0, 1], drive="square")
        >>> design.scores["held_out"]["density"] < 0.1
        True
    """

    case: str
    infidelity: float


class RankingRow(Errors):
    """The best candidate of one drive.

    Example:
        >>> import rydlgt
        >>> model = rydlgt.Chain("T1", links=4, coupling=0.5, mass=0.5)
        >>> design = rydlgt.design(model, [0, 1], drive="square")
        >>> design.ranking[0]["drive"]
        'square'
    """

    drive: str
    spacing_um: float
    ns_per_time: float
    fitted_to_answer: bool


class Settings(TypedDict, total=False):
    """The spacing and the pace; then a square drive's two values, or a shaped one's block and ranges.

    Example:
        >>> import rydlgt
        >>> model = rydlgt.Chain("T1", links=4, coupling=0.5, mass=0.5)
        >>> design = rydlgt.design(model, [0, 1], drive="square")
        >>> design.settings["spacing_um"] >= 5
        True
    """

    spacing_um: float
    interaction_rad_per_us: float
    ns_per_time: float
    amplitude_rad_per_us: float
    detuning_rad_per_us: float
    block_ns: int
    block_time: float
    opening_ns: int
    closing_ns: int
    peak_amplitude_rad_per_us: float
    mean_amplitude_rad_per_us: float
    mean_detuning_rad_per_us: float
    longest_sequence_ns: int


def errors_in(score: Score) -> dict[str, float]:
    """Return the numbers of a score by name, without a `fidelity` that only repeats `local_fidelity`."""
    repeated = "fidelity" if "local_fidelity" in score else None
    return {name: error for name, error in score.items() if isinstance(error, int | float) and name != repeated}


def largest_errors(curves: xr.Dataset) -> dict[str, float]:
    """Return how far `ideal` strays from `exact` in each observable."""
    errors = abs(curves["value"].sel(source=IDEAL) - curves["value"].sel(source=EXACT)).max("time")
    return dict(zip(errors["observable"].values.tolist(), errors.values.tolist(), strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A register and pulse sequences under which atoms follow a gauge theory.

    Attributes:
        model: The theory, with its initial state.
        device: The device's name.
        drive: "square", "periodic", "universal" or "free".
        times: The model times that were asked for, zero included if it was.
        realised_times: For each of them, the model time that the device's clock allows.
        sequences: One Pulser sequence for each time above zero.
        preparation: The sequence for time zero. From the vacuum it has no pulse.
        programs: For Aquila, the Braket programs that `sequences` emulate. Otherwise empty.
        atoms: The atoms in the register's order, one copy after the other.
        settings: The spacing, the speed and the waveforms' ranges.
        scores: The largest errors over time, by case: "held_out" (a size that no fit saw), "other_states",
            "later_times", "fitted", "uncoupled" (what atoms without interactions could reach) and, where they apply,
            "preparation", "noisy" and "postselected". A register too large for a table of all its bitstrings has
            "estimated", from its emulation, in local observables. There `fidelity` repeats `local_fidelity`.
        expected: The name of the score that speaks for this register without noise.
        ranking: The best candidate of each drive that was tried, best first, under the noise if there was one.
        notes: Sentences on what the design can and cannot show.
        curves: `exact`, and `ideal` on this very register, with their numerical errors as `stderr`. None if the
            register could not be emulated, or if the design was stored without them.
        stretched: For each further `stretch`, the same `sequences` and `programs` in slow motion.

    Example:
        >>> import rydlgt
        >>> model = rydlgt.Chain("T1", links=4, coupling=0.5, mass=0.5)
        >>> design = rydlgt.design(model, [0, 1], drive="square")
        >>> design.drive, len(design.atoms), len(design.sequences)
        ('square', 4, 1)
    """

    model: Chain
    device: str
    drive: str
    times: tuple[float, ...]
    realised_times: tuple[float, ...]
    sequences: tuple[pulser.Sequence, ...]
    preparation: pulser.Sequence
    programs: tuple[dict[str, Any], ...]
    atoms: tuple[Atom, ...]
    settings: Settings
    scores: dict[str, Score]
    expected: str
    ranking: tuple[RankingRow, ...]
    notes: tuple[str, ...]
    curves: xr.Dataset | None = None
    stretched: tuple[AtomProtocol, ...] = ()

    @functools.cached_property
    def protocol(self) -> AtomProtocol:
        """What the machine runs, without the report of the fit."""
        return AtomProtocol(
            mapping=atom_mapping(self.model),
            times=self.times,
            realised_times=self.realised_times,
            sequences=self.sequences,
            preparation=self.preparation,
            programs=self.programs,
            copies=self.copies,
            stretched=self.stretched,
        )

    @property
    def register(self) -> pulser.Register:
        """The atoms of all copies."""
        return self.protocol.register

    @property
    def copies(self) -> int:
        """The number of copies of the chain in the register."""
        return self.atoms[-1].copy + 1

    @property
    def observables(self) -> tuple[str, ...]:
        """The observables that the atoms give."""
        return self.protocol.mapping.observables

    @property
    def fitted_to_answer(self) -> bool:
        """Whether a shaped drive was tuned to the very curves that it is compared with."""
        if self.drive != "periodic":
            return self.drive == "free"
        # A short string in a long chain is fitted with all its atoms, though not with all the links beside it.
        return self.expected == "fitted" or any(row["fitted_to_answer"] for row in self.ranking[:1])

    @property
    def misses(self) -> bool:
        """Whether, even without noise, one of the scored curves is off by more than `POOR_ERROR`."""
        errors = errors_in(self.scores[self.expected])
        return any(errors.get(name, 0) > POOR_ERROR for name in SCORED_CURVES)

    @property
    def link_errors(self) -> dict[int, float]:
        """The largest error over time in the flux of each link that has an atom, without noise. Needs `curves`."""
        if self.curves is None:
            return {}
        errors = largest_errors(self.curves)
        return {link: errors[f"flux[{link}]"] for link in self.protocol.mapping.links}

    def copy_sequences(self, copy: int = 0) -> list[pulser.Sequence]:
        """Return a sequence for each of `times`, zero included, with only the atoms of one copy."""
        return self.protocol.copy_sequences(copy)

    def to_links(self, bits: Outcomes) -> Outcomes:
        """Return the link levels of bitstrings of the whole register or of one copy, with a row for each copy."""
        return self.protocol.mapping.to_links([self.protocol.by_copy(bits)])[0]

    def __repr__(self) -> str:
        errors = ", ".join(f"{name} {error:.2g}" for name, error in errors_in(self.scores[self.expected]).items())
        return (
            f"Design({self.drive} drive for {self.model.truncation} on {self.device}: {len(self.atoms)} atoms, "
            f"{len(self.sequences)} sequences; largest errors: {errors})"
        )


class _SequenceEntry(TypedDict):
    time: float
    realised_time: float
    file: str


class _StretchedEntry(TypedDict):
    time: float
    stretch: float
    file: str


class _CurvesEntry(TypedDict):
    """`value` and `stderr` are indexed by source, observable and time."""

    source: Sequence[str]
    observable: Sequence[str]
    time: Sequence[float]
    value: list[Any]
    stderr: list[Any]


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
    link_errors: list[dict[str, float]]
    times: Sequence[float]
    atoms: list[dict[str, Any]]
    sequences: list[_SequenceEntry]
    stretched: NotRequired[list[_StretchedEntry]]
    model: NotRequired[str]
    curves: _CurvesEntry | None
    preparation: str


def save_design(design: Design, folder: str | Path) -> None:
    """Write `design.json` and `sequences/` into a folder, with `programs/` for Aquila and `stretched/`."""
    folder, count = Path(folder), len(design.sequences)
    driven = zip(
        design.times[-count:], design.realised_times[-count:], _save_runs(design.protocol, folder), strict=True
    )
    entries = [_SequenceEntry(time=time, realised_time=realised, file=file) for time, realised, file in driven]
    stretched = [
        _StretchedEntry(time=time, stretch=slower.stretch, file=file)
        for slower in design.stretched
        for time, file in zip(slower.times, _save_runs(slower, folder), strict=True)
    ]
    if any(design.protocol.mapping.initial_bits) and design.preparation.get_duration():
        write_text(folder / PREPARATION_FILE, design.preparation.to_abstract_repr(skip_validation=True))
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
        "link_errors": [{"link": link, "flux": error} for link, error in design.link_errors.items()],
        "times": design.times,
        "atoms": [asdict(atom) for atom in design.atoms],
        "sequences": entries,
        "stretched": stretched,
        "model": model_record(design.model),
        "curves": None if design.curves is None else _curves_entry(design.curves),
        "preparation": design.preparation.to_abstract_repr(skip_validation=True),
    }
    write_json(folder / "design.json", document)


def _save_runs(protocol: AtomProtocol, folder: Path) -> list[str]:
    """Write what runs at each time above zero, and return the files to submit."""
    count, files = len(protocol.sequences), []
    within, ending = ("", "") if protocol.stretch == 1 else ("stretched/", f"-stretch{protocol.stretch:g}")
    for index, (time, sequence) in enumerate(zip(protocol.times[-count:], protocol.sequences, strict=True)):
        # The number keeps the files in the order of their times, in any listing.
        name = f"{index + 1:0{max(len(str(count)), 2)}}-t{time:g}{ending}.json"
        write_text(folder / f"{within}sequences" / name, sequence.to_abstract_repr(skip_validation=True))
        if protocol.programs:
            write_json(folder / f"{within}programs" / name, protocol.programs[index])
        files.append(f"{within}{'programs' if protocol.programs else 'sequences'}/{name}")
    return files


def _load_runs(folder: Path, files: Sequence[str]) -> tuple[tuple[pulser.Sequence, ...], tuple[dict[str, Any], ...]]:
    """Return the sequences and the programs that `_save_runs` wrote."""
    sequences, programs = [], []
    for file in map(Path, files):
        path = folder / "sequences" / file.name
        sequences.append(_sequence(json.dumps(read_json(path)), path))
        if file.parent.name == "programs":
            programs.append(read_json(folder / "programs" / file.name))
            from_braket(programs[-1], folder / "programs" / file.name)
    return tuple(sequences), tuple(programs)


def _with_stretched(design: Design, entries: Sequence[_StretchedEntry], folder: Path) -> Design:
    stretched = []
    for stretch in sorted({float(entry["stretch"]) for entry in entries}):
        files = [entry["file"] for entry in entries if entry["stretch"] == stretch]
        if len(files) != len(design.sequences):
            raise ValueError("its stretched sequences do not match its times")
        sequences, programs = _load_runs(folder / "stretched", files)
        slower = design.protocol.slower(stretch, [Runnable(sequence) for sequence in sequences])
        stretched.append(replace(slower, programs=programs))
    return replace(design, stretched=tuple(stretched))


def _curves_entry(curves: xr.Dataset) -> _CurvesEntry:
    (sources, observables, times), (value, stderr) = labelled_numbers(curves)
    return _CurvesEntry(
        source=sources, observable=observables, time=times, value=value.tolist(), stderr=stderr.tolist()
    )


def _curves(entry: _CurvesEntry | None) -> xr.Dataset | None:
    if entry is None:
        return None
    numbers = np.array([entry["value"], entry["stderr"]], dtype=float)
    return curves_of((entry["source"], entry["observable"], entry["time"]), numbers)


def load_design(folder: str | Path, model: Model) -> Design:
    """Return the design that `save_design` wrote for this model."""
    path = Path(folder) / "design.json"
    document = read_json(path)
    check_format(document, path, FORMAT)
    try:
        return _with_stretched(_design(document, path, model), document.get("stretched", ()), path.parent)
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
    times = tuple(map(float, document["times"]))
    if [entry["time"] for entry in entries] != [time for time in times if time > 0]:
        raise ValueError("its sequences do not match its times")
    sequences, programs = _load_runs(path.parent, [entry["file"] for entry in entries])
    realised = tuple(float(entry["realised_time"]) for entry in entries)
    return Design(
        model=mapping.model,
        device=document["device"],
        drive=document["drive"],
        times=times,
        realised_times=(0.0, *realised) if times[0] == 0 else realised,
        sequences=sequences,
        preparation=_sequence(document["preparation"], path),
        programs=programs,
        atoms=atoms,
        settings=Settings(**document["settings"]),
        scores=dict(document["scores"]),
        expected=document["expected"],
        ranking=tuple(document["ranking"]),
        notes=tuple(document["notes"]),
        curves=_curves(document.get("curves")),
    )


def _sequence(text: str, path: Path) -> pulser.Sequence:
    message = "{} does not hold a valid Pulser sequence ({}). Make the design again."
    return load_sequence(text, lambda reason: InputError(message.format(path, reason)))
