from decimal import Decimal
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import pytest

import rydlgt
from rydlgt.emulator import ideal_outcomes
from rydlgt.hardware import AquilaLimits, from_braket


def on_grid(values, step):
    return all(value % Decimal(step) == 0 for value in values)


def check_series(field, *, low, high, resolution, slew=None):
    """Check one waveform in exact decimals and SI units, and return its times and values."""
    times, values = ([Decimal(text) for text in field["time_series"][key]] for key in ("times", "values"))
    assert times[0] == 0 and times[-1] <= Decimal("4e-6") and on_grid(times, "50e-9")
    assert all(later - earlier >= Decimal("50e-9") for earlier, later in pairwise(times))
    assert all(Decimal(low) <= value <= Decimal(high) for value in values) and on_grid(values, resolution)
    if slew:
        for (t0, v0), (t1, v1) in pairwise(zip(times, values, strict=True)):
            assert abs(v1 - v0) <= Decimal(slew) * (t1 - t0)
    return times, values


def check_limits(program, *, local_range=("-125e6", "0")):
    """Check every published limit of Aquila, the stricter where sources differ, without the package's checker."""
    register = program["setup"]["ahs_register"]
    sites = [[Decimal(text) for text in site] for site in register["sites"]]
    xs, ys = zip(*sites, strict=True)
    assert len(sites) == sum(register["filling"]) <= 256 and on_grid(xs + ys, "1e-7")
    assert max(xs) - min(xs) <= Decimal("75e-6") and max(ys) - min(ys) <= Decimal("76e-6")
    assert all(upper - lower >= Decimal("4e-6") for lower, upper in pairwise(sorted(set(ys))))
    nearest = min(((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2).sqrt() for a, b in combinations(sites, 2))
    assert nearest >= Decimal("4e-6")

    (drive,) = program["hamiltonian"]["drivingFields"]
    times, amplitude = check_series(drive["amplitude"], low="0", high="15.8e6", resolution="400", slew="2.5e14")
    assert amplitude[0] == amplitude[-1] == 0
    detuning_times, _ = check_series(drive["detuning"], low="-125e6", high="125e6", resolution="0.2", slew="2.5e15")
    phase_times, _ = check_series(drive["phase"], low="0", high="0", resolution="5e-7")
    assert times[-1] == detuning_times[-1] == phase_times[-1]
    assert len(program["hamiltonian"]["localDetuning"]) <= 1
    for term in program["hamiltonian"]["localDetuning"]:
        low, high = local_range
        local_times, local = check_series(term["magnitude"], low=low, high=high, resolution="0.2", slew="1.2566e15")
        assert local[0] == local[-1] == 0 and local_times[-1] == times[-1]
        weights = [Decimal(text) for text in term["magnitude"]["pattern"]]
        assert len(weights) == len(sites) and all(0 <= weight <= 1 for weight in weights)
        assert sum(map(bool, weights)) <= 200 and nearest >= Decimal("5e-6")


def errors_of_the_programs(design):
    """Return the largest errors in fidelity and density, from the exported JSON alone."""
    sequences = [from_braket(program, Path("program.json")).to_sequence() for program in design.programs]
    exact = rydlgt.evolve(design.model, design.times)["value"].sel(source="exact")
    start = design.model.initial_levels
    found = np.array(
        [
            [one.weights[(one.rows == start).all(axis=1)].sum(), one.weights @ one.rows.mean(axis=1)]
            for one in ideal_outcomes(sequences)
        ]
    )
    wanted = exact.sel(observable=["fidelity", "excited_links"]).values.T / [1, design.model.links]
    return np.abs(found - wanted).max(axis=0)


@pytest.mark.parametrize("links", [10, pytest.param(16, marks=pytest.mark.slow)])
def test_t1_rings_follow_the_exact_dynamics(links):
    model = rydlgt.Chain("T1", links=links, coupling=0.5, mass=0.5)
    design = rydlgt.design(model, range(1, 9), device="Aquila", drive="square")
    for program in design.programs:
        check_limits(program)
    errors = errors_of_the_programs(design)
    assert np.all(errors < [0.06, 0.04])
    score = design.scores[design.expected]
    np.testing.assert_allclose(errors, [score["fidelity"], score["density"]], atol=1e-3)


@pytest.mark.filterwarnings("ignore:These programs have a positive local detuning")
@pytest.mark.parametrize("raising", [False, True])
def test_a_meson_keeps_the_limits_with_a_local_detuning_of_either_sign(raising):
    limits = AquilaLimits(local_min_detuning=0, local_max_detuning=125) if raising else AquilaLimits()
    model = rydlgt.Chain("T1", links=6, coupling=1.0, mass=0.8, initial=rydlgt.Meson(2))
    design = rydlgt.design(model, [1, 2, 3], device=limits, drive="square")
    for program in design.programs:
        assert program["hamiltonian"]["localDetuning"]
        check_limits(program, local_range=("0", "125e6") if raising else ("-125e6", "0"))
    assert np.all(errors_of_the_programs(design) < 0.06)
    assert 0 < design.scores["preparation"]["infidelity"] < 2e-3


@pytest.mark.slow
def test_shaped_drives_and_copies_keep_the_limits():
    model = rydlgt.Chain("T3p", links=6, coupling=0.5, mass=0.5)
    design = rydlgt.design(model, [1, 2, 3], device="Aquila", drive="periodic", copies=2)
    for program in design.programs:
        assert len(program["setup"]["ahs_register"]["sites"]) == 12
        check_limits(program)
