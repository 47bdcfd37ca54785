"""The kernel against a dense twin in double precision, and its gradient against finite differences of that twin."""

import functools

import numpy as np
import pulser
import pytest

from rydlgt.designer.fitting.objective import DriveEvolution, RegisterDraws, Target
from rydlgt.designer.fitting.schedule import KnotGrid, block_schedule, split_into_steps
from rydlgt.shots.record import bits_of
from tests.designer.pulser_check import pulser_probabilities

FILTER_NS = 1000 * np.sqrt(np.log(2)) / (np.pi * 8)


def random_case(atoms, *, linear=False, repeat=True, draws=2):
    random = np.random.default_rng(atoms)
    grid = KnotGrid(200, 4, linear)
    closings = np.array([0, 1, 0]) if repeat else None
    schedule = block_schedule(grid, np.array([100, 400, 700]), closing_ns=150, extra_ns=100, closings=closings)
    values = random.uniform([0, -8], [10, 8], (schedule.size, 2))
    upper = np.triu(random.uniform(0, 8, (draws, atoms, atoms)), 1)
    ensemble = RegisterDraws(upper + upper.mT, random.normal(size=(draws, atoms)), random.uniform(0.9, 1.1, draws))
    probabilities, observables = random.dirichlet(np.ones(2**atoms), 3), random.random((2**atoms, 2))
    weights = np.array([5.0, 10.0, 1.0])
    target = Target(1, np.arange(2**atoms), probabilities, observables, probabilities @ observables, weights)
    return schedule, values, ensemble, target


def twin(ensemble, steps, start, values, strength):
    """The same steps with dense matrices, the true σx, and every sequence evolved from its beginning."""
    atoms = ensemble.detunings.shape[1]
    bits = bits_of(np.arange(2**atoms), atoms).astype(float)
    angles, phases = steps.angles @ values[:, 0], steps.phases @ values[:, 1]
    edges, trunk, result = np.cumsum([0, *steps.counts.ravel()]), [], []
    for sequence in range(len(steps.counts)):
        trunk += range(edges[2 * sequence], edges[2 * sequence + 1])
        found = 0
        for pairs, detunings, gain in zip(ensemble.interactions, ensemble.detunings, ensemble.amplitudes, strict=True):
            energies = strength * np.einsum("si,ij,sj->s", bits, pairs, bits) / 2 - bits @ detunings
            state = np.eye(2**atoms)[start]
            for step in [*trunk, *range(edges[2 * sequence + 1], edges[2 * sequence + 2])]:
                cos, sin = np.cos(gain * angles[step] / 2), np.sin(gain * angles[step] / 2)
                turn = functools.reduce(np.kron, [np.array([[cos, -1j * sin], [-1j * sin, cos]])] * atoms)
                state = turn @ (np.exp(1j * (phases[step] * bits.sum(1) - energies * steps.step_ns / 1000)) * state)
            found = found + np.abs(state) ** 2 / len(ensemble.amplitudes)
        result.append(found)
    return np.array(result)


# Fewer atoms than a vector has bits, just as many, and an odd and an even number beyond.
@pytest.mark.parametrize(
    ("atoms", "linear", "repeat"), [(1, 0, 1), (3, 1, 0), (4, 0, 0), (5, 1, 1), (6, 0, 1), (7, 0, 0)]
)
def test_the_adjoint_gradient_matches_finite_differences(atoms, linear, repeat):
    schedule, values, ensemble, target = random_case(atoms, linear=bool(linear), repeat=repeat)
    steps = split_into_steps(schedule, step_ns=40, filter_ns=0.0 if linear else FILTER_NS, held=True)
    evolution = DriveEvolution(ensemble, steps, target)
    assert evolution.probabilities(values, 1.1) == pytest.approx(twin(ensemble, steps, 1, values, 1.1), abs=3e-6)

    _, by_values, by_strength = evolution.loss(values, 1.1, 4)
    direction = np.random.default_rng(0).normal(size=values.shape)
    for move, stretch in ((direction * [1, 0], 0), (direction * [0, 1], 0), (0 * direction, 1)):
        above, below = (
            target.loss(twin(ensemble, steps, 1, values + size * move, 1.1 + size * stretch), 4)[0]
            for size in (1e-5, -1e-5)
        )
        slope = (by_values * move).sum() + by_strength * stretch
        assert slope == pytest.approx((above - below) / 2e-5, rel=1e-3, abs=1e-5)


def test_steps_through_the_filter_converge_to_pulsers_modulated_sequence():
    schedule, values, _, target = random_case(3)
    register = pulser.Register({"a": (0, 0), "b": (6.5, 0), "c": (6.5, 7.5)}).with_automatic_layout(pulser.AnalogDevice)
    points = np.array([site.as_array() for site in register.qubits.values()])
    apart = np.linalg.norm(points[:, None] - points, axis=2) + np.diag([np.inf] * 3)
    ensemble = RegisterDraws.ideal(pulser.AnalogDevice.interaction_coeff / apart**6)
    expected = []
    for index in range(3):
        sequence = pulser.Sequence(register, pulser.AnalogDevice)
        sequence.declare_channel("drive", "rydberg_global")
        sequence.add(pulser.Pulse(*map(pulser.CustomWaveform, schedule.waveforms(values, index).T), 0), "drive")
        expected.append(pulser_probabilities(sequence.to_abstract_repr()))

    def error(step_ns):
        steps = split_into_steps(schedule, step_ns=step_ns, filter_ns=FILTER_NS, held=True)
        from_ground = Target(**vars(target) | {"start": 0})
        return np.abs(DriveEvolution(ensemble, steps, from_ground).probabilities(values, 1.0) - expected).max()

    assert error(8) < 2e-3 < error(64)
