"""The error against the tolerance, and the choice of scheme: `python -m benchmarks.emulator_steps`."""

import numpy as np
from pulser.backend import Occupation
from scipy.linalg import expm

from benchmarks.harness import header, row, run_parts
from rydlgt.emulator.pulses import scheme
from tests.emulator.reference import integrated_occupations, on_atom, qutip
from tests.emulator.systems import random_sequence, run

TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
_YOSHIDA = 1 / (2 - 2 ** (1 / 3))
SCHEMES = {
    "second order, 1 kick": ([0.5, 0.5], [1.0]),
    "Yoshida's fourth order, 3 kicks": (scheme.symmetric((_YOSHIDA / 2,), 4), scheme.symmetric((_YOSHIDA,), 3)),
    "ours, fourth order, 7 kicks": (scheme.DRIFTS, scheme.KICKS),
}


def tolerances():
    header("V (rad/µs)", *(f"{tolerance:.0e}" for tolerance in TOLERANCES), "from QutipBackendV2")
    for interaction in (5, 40, 200, 800):
        errors = []
        for seed in range(100, 110):
            sequence = random_sequence(seed, interaction=interaction, longest_ns=400)
            duration = sequence.get_duration()
            observable = Occupation(evaluation_times=np.r_[100:duration:100, duration] / duration)
            found = [np.array(run(sequence, observable, tolerance=value).occupation) for value in TOLERANCES]
            expected, theirs = integrated_occupations(sequence, 100), qutip(sequence, Occupation()).occupation[-1]
            errors.append([*(abs(values - expected).max() for values in found), abs(found[2][-1] - theirs).max()])
        row(interaction, *(f"{error:.0e}" for error in np.max(errors, axis=0)))


def schemes():
    """Count the kicks that each scheme needs for 1e-4, on a line of five under 4 µs of Ω = 4 and δ = −2 rad/µs."""
    atoms, duration_us = 5, 4
    counts = np.array([on_atom(np.diag([0, 1]), atom, atoms).diagonal() for atom in range(atoms)])
    drive = sum(on_atom(np.array([[0, 2.0], [2.0, 0]]), atom, atoms) for atom in range(atoms))
    apart = np.abs(np.subtract.outer(range(atoms), range(atoms))) + np.diag([np.inf] * atoms)

    def kicks_needed(interaction, drifts, kicks):
        energies = np.einsum("is,ij,js->s", counts, interaction / apart**6, counts) / 2 + 2 * counts.sum(axis=0)
        expected = counts @ abs(expm(-1j * duration_us * (drive + np.diag(energies)))[:, 0]) ** 2
        # From the finest down, so that a lucky coarse step does not count.
        for steps in np.geomspace(40_000, 10, 80).astype(int):
            length = duration_us / steps
            step = np.diag(np.exp(-1j * length * drifts[0] * energies))
            for drift, kick in zip(drifts[1:], kicks, strict=True):
                step = np.exp(-1j * length * drift * energies)[:, None] * expm(-1j * length * kick * drive) @ step
            if abs(counts @ abs(np.linalg.matrix_power(step, steps)[:, 0]) ** 2 - expected).max() > 1e-4:
                break
        return steps * len(kicks)

    header("scheme", *(f"V = {interaction}" for interaction in (20, 200, 800)))
    for name, shares in SCHEMES.items():
        row(name, *(kicks_needed(interaction, *shares) for interaction in (20, 200, 800)))


if __name__ == "__main__":
    run_parts(tolerances, schemes)
