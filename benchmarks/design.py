"""How closely the designs follow the exact dynamics: `python -m benchmarks.design [PART ...]`.

Errors are the largest over time, as fidelity / density / distance. They are worked out here from the emulated
sequences, and not taken from the designer's own scores.
"""

import numpy as np
import pulser

import rydlgt
from benchmarks.harness import header, row, run_parts, timed
from rydlgt import Chain, String
from rydlgt.emulator import ideal_outcomes, noisy_distributions
from tests.designer.pulser_check import errors_in_pulser, errors_of

TIMES = 0.5 * np.arange(1, 21)
POSITION_NOISE = pulser.NoiseModel(temperature=20, trap_waist=0.84, trap_depth=70, disable_doppler=True)
# Other draws than those that a design is fitted to or ranked on.
UNSEEN = {"trajectories": 1000, "seed": 12345}


def chain(truncation, links=10, **changes):
    return Chain(truncation, links=links, **{"coupling": 0.5, "mass": 0.5} | changes)


def text(errors):
    return " / ".join(f"{error:.{digits}f}" for error, digits in zip(errors, (3, 3, 2), strict=False))


def score_text(score):
    return text([score[name] for name in ("fidelity", "density", "distance") if name in score])


def ideal_errors(design):
    return errors_of(design.model, design.times, [one.weights for one in ideal_outcomes(design.sequences)])


def noisy_errors(design, noise):
    """Return the errors with every shot counted, and after post-selection."""
    outcomes = noisy_distributions(design.sequences, noise, **UNSEEN)
    raw = np.array([one.weights for one in outcomes])
    kept = raw * design.model.is_physical(outcomes[0].rows)
    return [errors_of(design.model, design.times, rows) for rows in (raw, kept / kept.sum(axis=1, keepdims=True))]


def warm_up():
    rydlgt.design(chain("T1", 4), [1], drive="square", noise=POSITION_NOISE)


def noiseless():
    warm_up()
    header("model", "links", "drive", "s", "errors", "in Pulser's emulator", "held out", "`fresnel`", "post-selected")
    cases = [("T1", 10, "square"), ("T1", 10, "periodic"), ("T1", 10, "free"), ("T3p", 10, "periodic")]
    for truncation, links, drive in [*cases, ("T3p", 10, "free"), ("T1", 14, "periodic"), ("T3p", 14, "periodic")]:
        seconds, design = timed(rydlgt.design, chain(truncation, links), TIMES, drive=drive)
        checked = text(errors_in_pulser(design)) if links == 10 else ""
        noisy = map(text, noisy_errors(design, rydlgt.noise_preset("fresnel")))
        held_out = score_text(design.scores["held_out"])
        row(truncation, links, drive, f"{seconds:.0f}", text(ideal_errors(design)), checked, held_out, *noisy)


def noisy():
    warm_up()
    header("model", "noise", "drive", "s", "without noise", "with it", "post-selected", "ranking by score")
    fresnel = rydlgt.noise_preset("fresnel")
    cases = [(truncation, fresnel, drive) for truncation in ("T1", "T3p") for drive in ("periodic", "auto")]
    for truncation, noise, drive in [("T3p", POSITION_NOISE, "auto"), *cases]:
        seconds, design = timed(rydlgt.design, chain(truncation), TIMES, noise=noise, drive=drive)
        name = "`fresnel`" if noise is fresnel else "positions alone"
        chosen = f"auto: {design.drive}" if drive == "auto" else drive
        errors = map(text, [ideal_errors(design), *noisy_errors(design, noise)])
        ranking = ", ".join(f"{entry['drive']} {entry['score']:.2f}" for entry in design.ranking)
        row(truncation, name, chosen, f"{seconds:.0f}", *errors, ranking)


def strings():
    header("string", "ring", "drive", "`intact_string`", "flux", "`fresnel`: `intact_string`", "`fresnel`: flux")
    times, coupling = np.arange(0.5, 11.1, 0.5), rydlgt.resonant_coupling(1, mass=1.5)
    for length in (3, 5, 7, 9):
        model = chain("T2", max(10, length + 3), coupling=coupling, mass=1.5, initial=String(length, pinned=True))
        for drive in ("square", "auto"):
            design = rydlgt.design(model, times, drive=drive)
            curves = rydlgt.emulate(design, noise=rydlgt.noise_preset("fresnel"), shots=100_000, **UNSEEN)
            errors, cells = rydlgt.compare(curves, rydlgt.evolve(model, times)).errors, []
            for found in (errors["ideal"], errors["noisy"]):
                cells += [found["intact_string"], max(found[name] for name in found if name.startswith("flux"))]
            row(length, model.links, design.drive, *(f"{cell:.3f}" for cell in cells))


def aquila():
    header("links", "drive", "s", "errors", "held out")
    for links in (10, 16):
        for drive in ("square", "periodic", "auto"):
            seconds, design = timed(rydlgt.design, chain("T1", links), range(1, 9), device="Aquila", drive=drive)
            name = f"auto: {design.drive}" if drive == "auto" else drive
            row(links, name, f"{seconds:.0f}", text(ideal_errors(design)), score_text(design.scores["held_out"]))


def parameters():
    header("model", "boundary", "N", "g", "m", "`square`", "`periodic`", "`free`", "`auto` takes")
    points = [(2, 0.5, 0), (3, 1, 1), (5, 1.5, 0.5), (2, 2, 3), (3, 3, 3), (5, 3, 0)]
    for index, (colors, coupling, mass) in enumerate(points):
        for turn, truncation in enumerate(("T1", "T3p")):
            boundary = ("periodic", "open")[(index + turn) % 2]
            model = chain(truncation, colors=colors, coupling=coupling, mass=mass, boundary=boundary)
            design = rydlgt.design(model, TIMES)
            ranking = {entry["drive"]: score_text(entry) for entry in design.ranking}
            errors = (ranking[drive] for drive in ("square", "periodic", "free"))
            row(truncation, boundary, colors, coupling, mass, *errors, design.drive)


def large():
    times, model = [1.0, 2.0, 3.0], chain("T1", 30)
    seconds, design = timed(rydlgt.design, model, times, drive="periodic")
    print(f"\nDesigned in {seconds:.0f} s, with the errors estimated as {score_text(design.scores['estimated'])}.")
    seconds, atoms = timed(rydlgt.emulate, design, emulator="emu-mps")
    print(f"emu-mps took {seconds:.0f} s.")
    header("time", "exact fidelity", "on emu-mps", "exact density", "on emu-mps")
    exact = rydlgt.evolve(model, times)
    for time in times:
        cells = []
        for observable, per in (("fidelity", 1), ("excited_links", model.links)):
            theory, found = (curves.sel(observable=observable, time=time) / per for curves in (exact, atoms))
            cells += [f"{theory.value.item():.4f}", f"{found.value.item():.4f} ± {found.stderr.item():.4f}"]
        row(f"{time:g}", *cells)


if __name__ == "__main__":
    run_parts(noiseless, noisy, strings, aquila, parameters, large)
