import itertools

import numpy as np
import pytest

from rydlgt.common.errors import InputError
from rydlgt.exact import build_sector, dimension, hamiltonian
from rydlgt.gauge import HexChain, Meson, Neel, String, Vacuum
from tests.gauge.slow_hex import SlowHex
from tests.gauge.twins import assert_same_hamiltonian


def hexagons(truncation="TT2", **settings):
    return HexChain(truncation, **{"plaquettes": 4, "coupling": 0.8, "mass": 0.3, "colors": 5} | settings)


@pytest.mark.parametrize(
    ("truncation", "initial", "expected"),
    [
        ("TT1", Vacuum(), {1: 3, 2: 9, 3: 40, 4: 151, 5: 591, 6: 2313}),
        ("TT1", String(), {2: 9, 3: 40, 4: 5, 5: 18, 6: 13}),
        ("TT2", Meson(), {2: 24, 3: 135, 4: 938, 5: 5886, 6: 39031}),
        ("TT2", String(pinned=True), {2: 7, 4: 175, 6: 5923}),
    ],
)
def test_dimensions_and_their_counts(truncation, initial, expected):
    for plaquettes, states in expected.items():
        model = hexagons(truncation, plaquettes=plaquettes, initial=initial)
        assert dimension(model) == states
        assert model.count_states() - states in ((0, 1) if initial == String(pinned=True) else (0,))


@pytest.mark.parametrize(
    "model",
    [
        hexagons(plaquettes=1),
        hexagons("TT1", initial=Meson()),
        hexagons(plaquettes=3, initial=String()),
        hexagons(plaquettes=2, initial=String(pinned=True)),
        hexagons(initial=String(pinned=True)),
        pytest.param(hexagons(initial=String()), marks=pytest.mark.slow),
    ],
)
def test_hamiltonian_and_observables_match_the_slow_twin(model):
    twin, basis = SlowHex(model), hamiltonian(model).basis
    assert_same_hamiltonian(model, twin.energy, twin.neighbours)
    expected = [twin.observables(state) for state in basis]
    for name, values in model.observe(basis.rows).items():
        wanted = [float(row.get(name, index == 0)) for index, row in enumerate(expected)]
        # Only the density is a sum of fractions.
        np.testing.assert_allclose(values, wanted, rtol=1e-14 * (name == "density"), err_msg=name)


def test_physical_rows_are_the_sector():
    model = hexagons(plaquettes=1)
    rows = np.array(list(itertools.product(range(4), repeat=8)))
    assert set(map(tuple, rows[model.is_physical(rows)])) == set(map(tuple, hamiltonian(model).basis.rows))


def test_observables_are_defined_on_any_rows():
    model = hexagons(initial=String(pinned=True))
    rows = np.random.default_rng(1).integers(4, size=(2000, model.links))
    for name, values in model.observe(rows).items():
        assert np.isfinite(values).all()
        assert values.min() >= -name.startswith("flux[")


def test_a_broken_vertex_stops_the_moves_through_it_and_has_no_mass():
    model = hexagons(plaquettes=1)
    row = np.zeros(8, dtype=int)
    row[2] = 1  # flux into the antiquark site u2, from nowhere
    sector = build_sector(model, [row])
    assert len(sector) == 1
    assert sector.energies["mass"][0] == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"coupling": 0}, "coupling must be above zero"),
        ({"plaquettes": 0}, "plaquettes must be a whole number"),
        ({"plaquettes": 3, "initial": String(pinned=True)}, "plaquettes must be even"),
        ({"truncation": "TT1", "initial": String(pinned=True)}, "Use TT2"),
        ({"plaquettes": 1, "initial": Meson()}, "at least 2 for a meson"),
        ({"initial": Neel()}, "vacuum, meson or string"),
        ({"initial": String(3)}, "length does not apply"),
        ({"initial": Meson(2)}, "first_link does not apply"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(InputError, match=message):
        hexagons(**settings)
