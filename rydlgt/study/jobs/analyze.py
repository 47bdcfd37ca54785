"""Measured shots, added to the folder of the design that they ran."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pulser
import xarray as xr

from rydlgt import exact
from rydlgt.analysis import noise_fit
from rydlgt.analysis.assessment import describe_fit, score
from rydlgt.analysis.emulation import emulate
from rydlgt.analysis.goodness import goodness_of_fit
from rydlgt.analysis.measured import corrected_curves, emulated_occupations, measured_curves
from rydlgt.analysis.occupations import Occupations, measured_occupations
from rydlgt.common.curves import merge_curves
from rydlgt.common.errors import InputError, RydlgtWarning, TooLargeError, check_choice
from rydlgt.designer import Design
from rydlgt.hardware.machines.devices import load_machine
from rydlgt.shots.readout import Readout
from rydlgt.study.experiment.experiment import Experiment
from rydlgt.study.experiment.noise import build_noise
from rydlgt.study.folder.ownership import check_folder
from rydlgt.study.folder.result import Result, load, write_result
from rydlgt.study.jobs.shots import collect_shots
from rydlgt.study.jobs.stages import compute

# A folder that holds only a design is emulated now, unless that would keep the user waiting for many minutes.
_MAX_ATOMS_EMULATED = 20
_MAX_ATOMS_WITH_NOISE = 16
_MAX_STATES_EVOLVED = 3 * 10**6


def analyze(
    folder: str | Path,
    shot_files: str | Path | Sequence[str | Path],
    *,
    times: Sequence[float] | None = None,
    bits: str = "rydberg",
    readout: tuple[float, float] | None = None,
    fit_noise: bool = False,
) -> Result:
    """Add the sources `measured` and `corrected` to a result folder, and renew its summary and its report.

    Shots that were added earlier are replaced. To pool several runs, give all their files at once.

    Args:
        folder: From `rydlgt run` or `rydlgt design`, on atoms.
        shot_files: One file for each time above zero, or files of whole jobs, in any format of either vendor.
        times: The model time of each file, if they are not one for each time in ascending order.
        bits: What a 1 means in a plain table, "rydberg" or "ground". A vendor's format says so itself.
        readout: The probabilities `p_false_pos` and `p_false_neg` to remove. By default they are those of the
            experiment's noise, or else of its device.
        fit_noise: Fit six parameters of the noise to every second time, and score them on the others.
    """
    folder = Path(folder)
    paths = [Path(path) for path in ([shot_files] if isinstance(shot_files, str | Path) else shot_files)]
    one_is_ground = check_choice("bits", bits, ("rydberg", "ground")) == "ground"
    result = load(folder)
    if (design := result.design) is None:
        raise InputError(
            f"{folder} holds no design for atoms, so shots cannot be compared with it. "
            "Give the folder of `rydlgt design`, or of `rydlgt run` with a [hardware] section."
        )
    check_folder(folder, "measured")
    noise = build_noise(result.experiment)
    errors, origin = _choose_readout(readout, noise, result.experiment)
    errors.checked_for_removal()
    shots, entry, notes = collect_shots(design, paths, times=times, one_is_ground=one_is_ground)
    for note in notes:
        warnings.warn(note, RydlgtWarning, stacklevel=2)
    run_times = [time for time in shots if time > 0]
    held_out = noise_fit.hold_out(run_times) if fit_noise else []
    if fit_noise and len(design.atoms) // design.copies > _MAX_ATOMS_WITH_NOISE and not _has(result.curves, "noisy"):
        raise InputError(
            f"--fit-noise on more than {_MAX_ATOMS_WITH_NOISE} atoms needs a folder of `rydlgt run` with [noise]."
        )

    parts, findings = _references(result, design, noise, notes)
    parts.append(measured_curves(design, shots))
    if errors.contrast < 1:
        corrected, sensitivity = corrected_curves(design, shots, errors)
        parts.append(corrected)
        entry["readout"] = asdict(errors) | {"origin": origin, **sensitivity}
    else:
        notes.append("No readout errors are known, so there is no source corrected. Give them with --readout.")
    curves = merge_curves(parts)

    run = result.experiment.run
    measured = [measured_occupations(shots[time]) for time in run_times]
    emulations = {
        source: emulated_occupations(design, curves, source, run_times, shots=count)
        for source, count in (("ideal", np.inf), ("noisy", run.shots * design.copies))
        if _has(curves, source) and run_times
    }
    if emulations:
        entry |= {"noise": "the experiment's noise", "goodness_of_fit": score(measured, emulations)}
        notes += _suspicions(measured, emulations.get("noisy", emulations["ideal"]))
    if fit_noise:
        sequences = dict(zip(design.times, design.copy_sequences(), strict=True))
        fit = noise_fit.fit_noise(
            [sequences[time] for time in run_times],
            measured,
            noise or pulser.NoiseModel(**asdict(errors)),
            held_out=held_out,
            trajectories=max(2, run.trajectories),
            seed=run.seed,
        )
        hidden = [time for time, is_hidden in zip(run_times, held_out, strict=True) if is_hidden]
        entry["noise_fit"] = describe_fit(fit, measured, emulations) | {"held_out_times": hidden}

    result = replace(result, curves=curves, findings=findings | {"measured": entry | {"notes": notes}})
    write_result(result, folder, kind="measured")
    return result


def _has(curves: xr.Dataset | None, source: str) -> bool:
    return curves is not None and source in curves["source"].values


def _choose_readout(
    given: tuple[float, float] | None, noise: pulser.NoiseModel | None, experiment: Experiment
) -> tuple[Readout, str]:
    if given is not None:
        return Readout(*given), "--readout"
    origin = "the experiment's noise"
    if noise is None:
        machine = load_machine(experiment.device)
        noise = machine.published_noise
        origin = f"the figures published for {machine.name}"
    return Readout(noise.p_false_pos, noise.p_false_neg) if noise else Readout(0, 0), origin


def _references(
    result: Result, design: Design, noise: pulser.NoiseModel | None, notes: list[str]
) -> tuple[list[xr.Dataset], dict[str, Any]]:
    """Return the stored curves without earlier shots, and whatever they lack that is quick enough to compute."""
    experiment, findings, parts = result.experiment, dict(result.findings), []
    if result.curves is not None:
        parts.append(result.curves.drop_sel(source=["measured", "corrected"], errors="ignore"))
    if not _has(result.curves, "exact"):
        try:
            if exact.dimension(experiment.model) > _MAX_STATES_EVOLVED:
                raise TooLargeError
            evolved = compute(experiment, "exact")
        except TooLargeError:
            notes.append("The model is too large to evolve exactly here, so the shots stand without the exact curves.")
        else:
            parts += [] if evolved.curves is None else [evolved.curves]
            findings |= evolved.findings
    atoms, hardware = len(design.atoms) // design.copies, experiment.hardware
    assert hardware is not None
    if not _has(result.curves, "ideal") and atoms <= _MAX_ATOMS_EMULATED:
        counts = experiment.run.model_dump(include={"shots", "trajectories", "seed"})
        affordable = noise if atoms <= _MAX_ATOMS_WITH_NOISE else None
        engine = hardware.model_dump(include={"emulator", "max_bond_dim"})
        parts.append(emulate(design, noise=affordable, **engine, **counts))
    if not any(_has(part, "noisy" if noise else "ideal") for part in parts):
        notes.append(
            f"Emulating {atoms} atoms{' with noise' * bool(noise)} would take long and was left out. "
            "To have it, give analyze a folder of `rydlgt run`."
        )
    return parts, findings


def _suspicions(measured: Sequence[Occupations], emulated: Sequence[Occupations]) -> Iterator[str]:
    """Yield a warning if the shots would fit far better had they been written another way round."""
    mistakes = {
        "with 0 and 1 swapped. If a 1 in the tables means the ground state, give --bits ground": [
            replace(one, mean=1 - one.mean) for one in measured
        ],
        "with the atoms in reverse order. The first bit must be the first atom of the register": [
            replace(one, mean=one.mean[::-1]) for one in measured
        ],
    }
    as_read = goodness_of_fit(measured, emulated)
    for mistake, mended in mistakes.items():
        if as_read.rms > max(2 * goodness_of_fit(mended, emulated).rms, 2 * as_read.rms_by_chance):
            yield f"Warning: the shots would agree far better with the emulation {mistake}."
