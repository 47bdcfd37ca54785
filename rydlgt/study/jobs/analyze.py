"""Measured shots, added to the folder of the design that they ran."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np
import pulser
import xarray as xr

from rydlgt import exact
from rydlgt.analysis.estimates import estimate
from rydlgt.analysis.goodness import Occupations, goodness_of_fit, measured_occupations
from rydlgt.analysis.summary import Findings
from rydlgt.common.curves import merge_curves
from rydlgt.common.errors import InputError, RydlgtWarning, TooLargeError, check_choice
from rydlgt.common.limits import MAX_ATOMS_WITH_NOISE, MAX_ATOMS_WITHOUT_NOISE
from rydlgt.common.sources import CORRECTED, EXACT, IDEAL, MEASURED, NOISY
from rydlgt.designer import Design
from rydlgt.hardware.machines.devices import load_machine
from rydlgt.shots.readout import Readout
from rydlgt.shots.sampling import Sampling
from rydlgt.study.experiment.experiment import Experiment, build_noise
from rydlgt.study.folder.ownership import check_folder
from rydlgt.study.folder.result import Result, load, write_result
from rydlgt.study.jobs.run import compute, engine_of
from rydlgt.study.measured.assessment import assess, fit_noise_to, hold_out
from rydlgt.study.measured.collection import collect_shots, corrected_curves, occupations_in
from rydlgt.study.routes.atoms import run_on_atoms

# A folder that holds only a design is evolved now, unless that would keep the user waiting for many minutes.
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
    shots, entry = collect_shots(design, paths, times=times, one_is_ground=one_is_ground)
    notes, mapping, run = entry["notes"], design.protocol.mapping, result.experiment.run
    for note in notes:
        warnings.warn(note, RydlgtWarning, stacklevel=2)
    run_times = [time for time in shots.times if time > 0]
    held_out = hold_out(run_times) if fit_noise else []
    if fit_noise and len(mapping.links) > MAX_ATOMS_WITH_NOISE and not _has(result.curves, NOISY):
        raise InputError(
            f"--fit-noise on more than {MAX_ATOMS_WITH_NOISE} atoms needs a folder of `rydlgt run` with [noise]."
        )

    parts, findings = _references(result, design, noise, notes)
    on_links = replace(shots, outcomes=tuple(mapping.to_links(shots.outcomes)))
    parts.append(estimate(design.model, MEASURED, on_links, mapping.observables))
    if errors.is_perfect:
        notes.append("No readout errors are known, so there is no source corrected. Give them with --readout.")
    else:
        corrected, entry["readout"] = corrected_curves(mapping, shots, errors, origin)
        parts.append(corrected)
    curves = merge_curves(parts)

    measured = [measured_occupations(shots.at(time)) for time in run_times]
    emulations = {
        source: occupations_in(mapping, curves, source, run_times, shots=count)
        for source, count in ((IDEAL, np.inf), (NOISY, run.shots * design.copies))
        if _has(curves, source) and run_times
    }
    fit = None
    if fit_noise:
        sequences = dict(zip(design.times, design.copy_sequences(), strict=True))
        start = noise or pulser.NoiseModel(p_false_pos=errors.p_false_pos, p_false_neg=errors.p_false_neg)
        programs, draws = [sequences[time] for time in run_times], max(2, run.trajectories)
        fit = fit_noise_to(programs, measured, start, held_out=held_out, trajectories=draws, seed=run.seed)
    entry |= assess(measured, emulations, fit)
    if emulations:
        entry["noise"] = "the experiment's noise"
        notes += _suspicions(measured, emulations.get(NOISY, emulations[IDEAL]))
    if fit_noise:
        entry["noise_fit"]["held_out_times"] = list(compress(run_times, held_out))

    result = replace(result, curves=curves, findings=findings | {"measured": entry})
    write_result(result, folder, kind="measured")
    return result


def _has(curves: xr.Dataset | None, source: str) -> bool:
    return curves is not None and source in curves["source"].values


def _choose_readout(
    given: tuple[float, float] | None, noise: pulser.NoiseModel | None, experiment: Experiment
) -> tuple[Readout, str]:
    if given is not None:
        return Readout(*given).checked_for_removal(), "--readout"
    if noise is not None:
        return Readout.of(noise).checked_for_removal(), "the experiment's noise"
    machine = load_machine(experiment.device)
    return Readout.of(machine.published_noise).checked_for_removal(), f"the figures published for {machine.name}"


def _references(
    result: Result, design: Design, noise: pulser.NoiseModel | None, notes: list[str]
) -> tuple[list[xr.Dataset], Findings]:
    """Return the stored curves without earlier shots, and whatever they lack that is quick enough to compute."""
    experiment, findings, parts = result.experiment, result.findings.copy(), []
    if result.curves is not None:
        parts.append(result.curves.drop_sel(source=[MEASURED, CORRECTED], errors="ignore"))
    if not _has(result.curves, EXACT):
        try:
            if exact.dimension(experiment.model) > _MAX_STATES_EVOLVED:
                raise TooLargeError
            evolved = compute(experiment, "exact")
        except TooLargeError:
            notes.append("The model is too large to evolve exactly here, so the shots stand without the exact curves.")
        else:
            parts += [] if evolved.curves is None else [evolved.curves]
            findings |= evolved.findings
    atoms = len(design.atoms) // design.copies
    if not _has(result.curves, IDEAL) and atoms <= MAX_ATOMS_WITHOUT_NOISE:
        affordable, sampling = noise if atoms <= MAX_ATOMS_WITH_NOISE else None, Sampling(**experiment.run.counts())
        parts.append(run_on_atoms(design.protocol, affordable, sampling, engine_of(experiment))[0])
    if not any(_has(part, NOISY if noise else IDEAL) for part in parts):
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
        if as_read["rms"] > max(2 * goodness_of_fit(mended, emulated)["rms"], 2 * as_read["rms_by_chance"]):
            yield f"Warning: the shots would agree far better with the emulation {mistake}."
