"""Pulses fitted to atoms that the user has placed."""

from dataclasses import replace

import numpy as np
import pulser
import pytest

from rydlgt import Chain, InputError, Meson, RydlgtWarning, String, design
from rydlgt.designer import check_design
from rydlgt.rydberg.layout import positions_of, regular_positions
from tests.designer.pulser_check import errors_from

RING = Chain("T1", links=6, coupling=0.5, mass=0.5)
UNEVEN = 6.1 * regular_positions(6, ring=True) + np.random.default_rng(0).uniform(-0.2, 0.2, (6, 2))


@pytest.mark.parametrize("drive", ["square", "periodic", "universal", "free", "predictive"])
def test_every_drive_leaves_the_atoms_where_they_are_and_scores_as_in_pulser(hasty, drive):
    register = pulser.Register(dict(zip("abcdef", UNEVEN, strict=True)))
    made = design(RING, [1, 2], drive=drive, register=register)
    assert all(sequence.register == register for sequence in made.sequences)
    assert [atom.id for atom in made.atoms] == list("abcdef") and any("no trap layout" in note for note in made.notes)
    score = made.scores[made.expected]
    assert [score["flux"], score["distance"]] == pytest.approx(errors_from(made, "000000"), abs=1e-3)


def test_the_pulses_suit_the_given_spacing_better_than_those_for_the_designers_own():
    placed = design(RING, [1, 2, 3], drive="square")
    wide = pulser.Register.from_coordinates(7.0 * regular_positions(6, ring=True), prefix="q")
    fitted = design(RING, [1, 2, 3], drive="square", register=wide)
    moved = replace(placed, sequences=[one.with_new_register(wide) for one in placed.sequences])
    assert fitted.settings["spacing_um"] == pytest.approx(7.0)
    assert errors_from(fitted, "000000")[1] < 0.2 < 0.5 < errors_from(moved, "000000")[1]


@pytest.mark.parametrize("device", ["WeightedAnalogDevice", "Aquila"])
def test_a_state_is_prepared_on_given_copies(device):
    model = Chain("T1", links=3, coupling=0.5, mass=0.5, boundary="open", initial=Meson(0))
    points = np.array([(x, y) for y in (0.0, 40.0) for x in (0.0, 8.5, 17.3)])
    made = design(model, [0, 1], drive="square", device=device, register=points, copies=2)
    found = positions_of(made.register)
    assert found - found[0] == pytest.approx(points, abs=1e-6)
    assert made.copies == 2 and made.scores["preparation"]["infidelity"] < 0.02 and not made.misses


def test_a_lone_atom_and_a_long_line_can_be_given():
    string = Chain("T2", links=8, coupling=2.12, mass=1.5, initial=String(3, pinned=True))
    assert not design(string, [1, 2], drive="square", register=[(1.0, 2.0)]).misses
    line = Chain("T1", links=24, coupling=0.5, mass=0.5, boundary="open")
    angles = 0.24 * np.arange(24)
    made = design(line, [1, 2], drive="square", register=24 * np.column_stack([np.cos(angles), np.sin(angles)]))
    assert made.expected == "estimated" and len(made.link_errors) == 24 and not made.misses


def test_positions_are_checked_before_any_fit():
    with pytest.raises(InputError, match="must have 6 atoms"):
        check_design(RING, [1], register=UNEVEN[:5])
    with pytest.raises(InputError, match="would refuse"):
        check_design(RING, [1], register=UNEVEN * 0.6)
    with pytest.warns(RydlgtWarning, match="check their order"):
        assert check_design(RING, [1], register=UNEVEN[[0, 2, 1, 3, 4, 5]]) == 6
