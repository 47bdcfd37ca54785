import numpy as np
import pulser
import pytest

from rydlgt import Chain, InputError, String
from rydlgt.rydberg.mapping import atom_mapping
from rydlgt.rydberg.protocol import AtomProtocol
from rydlgt.rydberg.running import tabulate_protocol
from rydlgt.shots.record import Outcomes

STRING = Chain("T2", links=7, coupling=2.0, mass=1.5, boundary="open", initial=String(5, 1, pinned=True))


@pytest.fixture
def by_hand():
    """Two copies of two atoms, too far apart to interact, turned by 1 rad and by 2 rad."""
    register = pulser.Register.rectangle(1, 4, 100, prefix="a")
    sequences = [pulser.Sequence(register, pulser.MockDevice) for _ in range(3)]
    for angle, sequence in enumerate(sequences):
        sequence.declare_channel("beam", "rydberg_global")
        if angle:
            sequence.add(pulser.Pulse.ConstantDetuning(pulser.BlackmanWaveform(200, angle), 0, 0), "beam")
    times = (0.0, 1.0, 2.0)
    return AtomProtocol(
        mapping=atom_mapping(STRING),
        times=times,
        realised_times=times,
        sequences=tuple(sequences[1:]),
        preparation=sequences[0],
        copies=2,
    )


def test_sequences_written_by_hand_run_and_give_the_bits_of_one_copy(by_hand):
    assert [(atom.id, atom.link) for atom in by_hand.atoms] == [("a0", 2), ("a1", 4), ("a2", 2), ("a3", 4)]
    bits = tabulate_protocol(by_hand)
    for angle, outcomes in enumerate(bits):
        assert outcomes.weights @ outcomes.rows == pytest.approx([np.sin(angle / 2) ** 2] * 2, abs=1e-3)
    links = by_hand.mapping.to_links(bits)
    assert links[1].rows is links[2].rows
    broken = links[2].rows[:, [2, 4]] == STRING.labels.index("1")
    assert np.array_equal(broken, bits[2].rows)


def test_shots_of_the_whole_register_are_cut_into_copies(by_hand):
    cut = by_hand.by_copy(Outcomes(np.array([[1, 0, 1, 1]]), np.array([3.0]), True))
    assert (cut.rows.tolist(), cut.weights.tolist()) == ([[1, 0], [1, 1]], [3, 3])
    with pytest.raises(InputError, match="4 atoms"):
        by_hand.by_copy(Outcomes(np.zeros((1, 3), int), np.ones(1), True))
