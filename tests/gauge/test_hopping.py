from functools import partial

import numpy as np
import pytest

from rydlgt.exact import dimension, evolve, hamiltonian
from rydlgt.gauge import Chain
from tests.gauge import slow_chain
from tests.gauge.slow_fermions import fermion_curves
from tests.gauge.twins import assert_same_hamiltonian

NAMED = ["T1", "T2", "T3p", "T3", "T4", "T5"]


@pytest.mark.parametrize("colors", [2, 3, 4, 5, 17, 10**6])
@pytest.mark.parametrize("truncation", NAMED)
def test_the_rule_gives_the_papers_table(truncation, colors):
    model = Chain(truncation, links=4, colors=colors, coupling=1, mass=1)
    move, labels = model.terms().moves[0], np.array(model.labels)
    found = {
        (left, frozenset((old, new)), right): amplitude
        for (left, old, right), new, amplitude in zip(
            labels[move.before], labels[move.after[:, 1]], move.amplitudes, strict=True
        )
    }
    table = slow_chain.paper_table(truncation, colors)
    expected = {(left, frozenset(levels), right): value for (left, *levels, right), value in table.items()}
    assert found == pytest.approx(expected, rel=1e-14)
    casimirs = slow_chain.casimirs(colors)
    assert list(model.alphabet.casimirs) == pytest.approx([casimirs[label] for label in labels], rel=1e-15)


@pytest.mark.parametrize(("boundary", "links"), [("periodic", 6), ("open", 1), ("open", 2), ("open", 7)])
@pytest.mark.parametrize("truncation", NAMED)
def test_hamiltonian_matches_the_table_applied_by_hand(truncation, boundary, links):
    model = Chain(truncation, links=links, boundary=boundary, colors=4, coupling=0.7, mass=-0.3)
    assert_same_hamiltonian(model, partial(slow_chain.energy, model), partial(slow_chain.neighbours, model))


@pytest.mark.parametrize(("colors", "links"), [(2, 1), (2, 6), (3, 2), (3, 4), (4, 3)])
def test_untruncated_is_the_theory_in_fermions_alone(colors, links):
    times, (coupling, mass) = [0.4, 1.7, 4.0], np.random.default_rng([colors, links]).uniform((0.3, -1), (1.2, 1))
    curves = evolve(Chain("untruncated", links=links, colors=colors, coupling=coupling, mass=mass), times)
    for name, expected in fermion_curves(links, colors, coupling, mass, times).items():
        np.testing.assert_allclose(curves["value"].sel(observable=name)[0], expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("colors", [7, 8, 9, 10**6])
def test_leaving_out_zero_entries_keeps_the_fermion_sum_rule(colors):
    # Between empty sites, all N colours can hop: Σ M² = N whatever the irrep, if no hop is cut off.
    model = Chain("cutoff", max_lines=4, max_fermions=1, links=4, colors=colors, coupling=1, mass=1)
    move, alphabet = model.terms().moves[0], model.alphabet
    below_the_cutoff = np.abs(alphabet.weights).sum(axis=1) < 4
    sums = np.bincount(move.before[:, 1], move.amplitudes**2, minlength=len(model.labels))
    np.testing.assert_allclose(sums[below_the_cutoff], colors, rtol=1e-13)


def test_a_cutoff_that_never_bites_is_untruncated():
    settings = {"links": 5, "boundary": "open", "coupling": 0.5, "mass": 0.5}
    loose = hamiltonian(Chain("cutoff", max_lines=1000, max_fermions=1000, **settings))
    assert (loose.matrix != hamiltonian(Chain("untruncated", **settings)).matrix).nnz == 0


@pytest.mark.slow
def test_more_irreps_than_a_byte_holds():
    # One link is a spin N/2: H = Jx + diagonal, so without g and m the vacuum returns as cos(t/2)^(2N).
    model = Chain("untruncated", links=1, colors=300, coupling=0, mass=0)
    assert dimension(model) == 301
    fidelity = evolve(model, [0.1, 2 * np.pi])["value"].sel(observable="fidelity")[0]
    np.testing.assert_allclose(fidelity, [np.cos(0.05) ** 600, 1], atol=1e-11)
