"""Slow and obvious twins: a dense Hamiltonian under SciPy's integrator, and Pulser's own emulator."""

from functools import reduce

import numpy as np
from pulser.sampler import sample
from pulser_simulation import QutipBackendV2, QutipConfig
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

from rydlgt.shots.record import bits_of


def on_atom(matrix, atom, atoms):
    return reduce(np.kron, [matrix if other == atom else np.eye(len(matrix)) for other in range(atoms)])


def integrated_occupations(sequence, every_ns):
    """Occupations at the multiples of `every_ns` and at the end, by fourth-order Magnus steps of 1/4 ns."""
    ids, duration = sequence.register.qubit_ids, sequence.get_duration()
    atoms = len(ids)
    local = sample(sequence, extended_duration=duration + 1).to_nested_dict(all_local=True)["Local"]["ground-rydberg"]
    bits = bits_of(np.arange(2**atoms), atoms).astype(float)
    points = np.array([point.as_array() for point in sequence.register.qubits.values()])
    distances = np.linalg.norm(points[:, None] - points, axis=-1).round(6) + np.diag([np.inf] * atoms)
    energies = np.einsum("si,ij,sj->s", bits, sequence.device.interaction_coeff / distances**6, bits) / 2
    nodes = (np.arange(4 * duration)[:, None] + 0.5 + np.array([-1, 1]) / np.sqrt(12)) / 4
    hamiltonians = np.zeros((*nodes.shape, 2**atoms, 2**atoms), dtype=complex) + np.diag(energies)
    for atom, name in enumerate(ids):
        amplitude, detuning, phase = (local[name][key] for key in ("amp", "det", "phase"))
        drive, shift = (
            CubicSpline(np.arange(duration + 1), values)(nodes)[..., None, None]
            for values in (amplitude * np.exp(1j * phase) / 2, detuning)
        )
        raising = on_atom(np.eye(2, k=-1), atom, atoms)
        hamiltonians += drive * raising + drive.conj() * raising.T - shift * np.diag(bits[:, atom])
    early, late = (-0.25e-3j * hamiltonians).swapaxes(0, 1)
    state, found = np.eye(2**atoms)[0], []
    for step, propagator in enumerate(expm((early + late) / 2 + (late @ early - early @ late) / np.sqrt(48)), 1):
        state = propagator @ state
        if step % (4 * every_ns) == 0 or step == 4 * duration:
            found.append(np.abs(state) ** 2 @ bits)
    return np.array(found)


def qutip(sequence, *observables, **options):
    return QutipBackendV2(sequence, config=QutipConfig(observables=observables, **options)).run()
