import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rydlgt.hardware import LocalDetuning, Waveform, find_clusters, neglected_interaction
from rydlgt.shots.record import Outcomes, distinct_rows, pool
from tests.hardware.vendors import trapezoid

CORNER = np.array([[0, 0], [6, 0], [0, 7.0]])


@given(order=st.permutations(range(8)))
def test_copies_are_matched_by_position_in_any_order_of_the_sites(order):
    sites = np.concatenate([CORNER, CORNER + np.array([40, 3]), [[0, 50], [8, 50]]])[order]
    pair, corner = sorted(find_clusters(trapezoid(sites), max_atoms=20), key=lambda cluster: cluster.copies.size)
    assert pair.copies.shape == (1, 2)
    first, second = sites[corner.copies]
    assert np.abs(second - first).tolist() == [[40, 3]] * 3


def test_another_local_detuning_or_filling_makes_another_cluster():
    sites = np.concatenate([CORNER + np.array([40 * copy, 0]) for copy in range(4)])
    local = LocalDetuning(Waveform([0, 0.4], [1, 1]), np.arange(12) == 4)
    clusters = find_clusters(trapezoid(sites, local=(local,), filling=np.arange(12) != 7), max_atoms=20)
    assert [cluster.copies[:, 0].tolist() for cluster in clusters] == [[0, 9], [3], [6]]


def test_weak_ties_are_cut_only_between_copies_or_in_a_group_too_large():
    assert find_clusters(trapezoid([[0, 0], [16, 0]]), max_atoms=20)[0].copies.shape == (1, 2)
    unequal = trapezoid([[0, 0], [6, 0], [22, 0]])
    assert [len(find_clusters(unequal, max_atoms=limit)) for limit in (3, 2)] == [1, 2]
    equal = trapezoid([[0, 0], [6, 0], [22, 0], [28, 0]])
    (cluster,) = find_clusters(equal, max_atoms=20)
    assert cluster.copies.tolist() == [[0, 1], [2, 3]]
    assert neglected_interaction(equal, list(cluster.copies)) == pytest.approx(5.42e6 / 16**6)


@pytest.mark.parametrize("atoms", [1, 9, 64, 65])
def test_distinct_rows_rebuild_the_rows(atoms):
    bits = np.tile(np.random.default_rng(0).integers(0, 2, (20, atoms), dtype=np.uint8), (2, 1))
    rows, inverse = distinct_rows(bits)
    assert np.array_equal(rows[inverse], bits)
    assert len(rows) == len(np.unique(bits, axis=0))


def test_pooled_runs_keep_their_shots_apart():
    copies = Outcomes(np.array([[1], [0], [1]]), np.ones(3), True, np.array([0, 0, 1]))
    pooled = pool([copies, Outcomes(np.array([[0]]), np.array([2.0]), True), copies])
    assert pooled.trajectories.tolist() == [0, 0, 1, 2, 3, 4, 4, 5]
    assert pooled.rows[:, 0].tolist() == [1, 0, 1, 0, 0, 1, 0, 1]
