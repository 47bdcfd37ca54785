import json
from dataclasses import replace

import numpy as np
import pytest
from braket.analog_hamiltonian_simulator.rydberg.rydberg_simulator import RydbergAtomSimulator
from braket.ir.ahs import Program as BraketProgram
from scipy.integrate import solve_ivp

from rydlgt.emulator import ideal_outcomes
from rydlgt.hardware import AquilaLimits, LocalDetuning, Program, Waveform, from_braket, read_tasks
from tests.hardware.vendors import save, trapezoid


def occupations(program, **options):
    (outcomes,) = ideal_outcomes([program.to_sequence(**options)])
    return outcomes.weights @ outcomes.rows


def slow_occupations(program, c6=5.42e6):
    """Integrate the Hamiltonian that Braket documents, with g as state 0."""
    sites, filled = np.array(program.sites_um), program.filled_sites
    bits = (np.arange(2 ** len(filled))[:, None] >> np.arange(len(filled))) & 1
    lowering = ((bits[None] - bits[:, None]).min(axis=2) >= 0) & ((bits[None] - bits[:, None]).sum(axis=2) == 1)
    energy = sum(
        c6 * bits[:, j] * bits[:, k] / np.linalg.norm(sites[filled[j]] - sites[filled[k]]) ** 6
        for j in range(len(filled))
        for k in range(j)
    )

    def derivative(time, state):
        drive = program.amplitude.linear(time) / 2 * np.exp(1j * program.phase.stepped(time)) * lowering
        local = sum(term.waveform.linear(time) * np.take(term.weights, filled) for term in program.local)
        detunings = program.detuning.linear(time) + local + np.zeros(len(filled))
        return -1j * ((drive + drive.conj().T) @ state + (energy - bits @ detunings) * state)

    start = np.eye(len(bits), dtype=complex)[0]
    return np.abs(solve_ivp(derivative, (0, program.duration_us), start, rtol=1e-8, atol=1e-9).y[:, -1]) ** 2 @ bits


def random_program(seed):
    random, times = np.random.default_rng(seed), np.arange(6) * 0.1

    def pulse(low, high):
        return Waveform(times, [0, *random.uniform(low, high, 4), 0])

    return Program(
        [[0, 0], [7.5, 0], [15, 0], [7.5, 8]],
        pulse(0, 15),
        pulse(-10, 10),
        phase=pulse(-3, 3),
        local=(LocalDetuning(pulse(-20, 20), random.uniform(0, 1, 4)),),
        filling=np.arange(4) != seed % 4,
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_sequence_follows_the_documented_hamiltonian(seed):
    program = random_program(seed)
    assert occupations(program) == pytest.approx(slow_occupations(program), abs=3e-4)


def test_negative_weights_and_amplitudes_and_another_c6_are_emulated():
    program = random_program(3)
    local = LocalDetuning(program.local[0].waveform, [-1, 0.5, 2, 0])
    program = replace(program, amplitude=Waveform([0, 0.1, 0.4, 0.5], [0, 9, -9, 0]), local=(local,))
    assert occupations(program, c6=2e6) == pytest.approx(slow_occupations(program, 2e6), abs=3e-4)


@pytest.mark.parametrize(("area_us", "expected"), [(0.25, 1), (0.5, 0), (0.125, 0.5)])
def test_one_atom_at_12_566_rad_per_us_has_a_period_of_half_a_microsecond(area_us, expected):
    written = trapezoid([[0, 0]], area_us - 0.05, amplitude=12.566).to_braket()
    assert written["hamiltonian"]["drivingFields"][0]["amplitude"]["time_series"]["values"][1] == "12566000"
    assert occupations(from_braket(written)) == pytest.approx([expected], abs=2e-4)


def test_an_empty_site_does_not_shift_the_local_detuning():
    shift = Waveform([0, 0.05, 0.35, 0.4], [0, -40, -40, 0])
    sites = 12.123456789 * np.array([[site, 0] for site in range(5)])
    gapped = trapezoid(sites, local=(LocalDetuning(shift, [0, 0, 0, 1, 0]),), filling=[1, 0, 1, 1, 1])
    direct = trapezoid(sites[[0, 2, 3, 4]], local=(LocalDetuning(shift, [0, 0, 1, 0]),))
    assert occupations(gapped) == pytest.approx(occupations(direct), abs=1e-9)
    assert occupations(gapped).argmin() == 2


def test_a_rounded_program_survives_brakets_schema_exactly():
    program = AquilaLimits().rounded(random_program(0))
    program = replace(program, local=(LocalDetuning(program.local[0].waveform, [0, 0.25, 1, 1]),))
    assert from_braket(json.loads(BraketProgram.parse_raw(json.dumps(program.to_braket())).json())) == program


@pytest.mark.filterwarnings("ignore")
def test_brakets_simulator_agrees_once_its_opposite_phase_is_allowed_for(tmp_path):
    phase = Waveform([0, 0.12, 0.25], [0, 1.5, 1.5])
    program = trapezoid([[0, 0], [12, 0], [30, 0]], 0.15, detuning=8, phase=phase, filling=[1, 0, 1])
    np.random.seed(0)  # noqa: NPY002  The simulator takes no seed.
    result = json.loads(RydbergAtomSimulator().run(BraketProgram.parse_obj(program.to_braket()), 1000, 100).json())
    (task,) = read_tasks(save(tmp_path / "r.json", result | {"additionalMetadata": {"action": program.to_braket()}}))
    measured = task.shots.bits.mean(axis=0)[program.filled_sites]
    assert measured == pytest.approx(occupations(task.program), abs=3.5 * 0.5 / 1000**0.5)
    assert np.abs(measured - occupations(program)).max() > 0.3
