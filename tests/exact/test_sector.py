import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rydlgt.exact import build_sector, dimension, hamiltonian
from rydlgt.exact.sector.sector import sector_of
from rydlgt.gauge import Chain, HexChain, String
from tests.exact.strategies import MODELS, chains


@given(MODELS)
@settings(max_examples=80)
def test_hamiltonian_is_symmetric_on_distinct_physical_states(model):
    matrix, basis = hamiltonian(model)
    assert (matrix != matrix.T).nnz == 0
    assert model.is_physical(basis.rows).all()
    assert np.array_equal(basis.rows[0], model.initial_levels)
    assert len(np.unique(basis.rows, axis=0)) == len(basis) == dimension(model) <= model.count_states()


@given(st.sampled_from([("T2", 1, 1), ("T3", 1, 2), ("T5", 2, 1)]), st.data())
@settings(max_examples=30)
def test_low_cutoffs_are_the_named_truncations(case, data):
    name, max_lines, max_fermions = case
    model = data.draw(chains([name]).filter(lambda model: not getattr(model.initial, "pinned", False)))
    named = hamiltonian(model)
    cut = hamiltonian(dataclasses.replace(model, truncation="cutoff", max_lines=max_lines, max_fermions=max_fermions))
    assert list(cut.basis) == list(named.basis)
    assert (cut.matrix != named.matrix).nnz == 0


def test_search_from_unphysical_rows_matches_the_terms_applied_by_hand():
    model = Chain("T3", links=6, coupling=0.7, mass=0.2)
    start = np.random.default_rng(3).integers(3, size=(400, 6))
    sector = build_sector(model, start)
    assert not model.is_physical(sector.rows).all()
    assert np.array_equal(sector.rows[sector.index(start)], start)
    expected = np.zeros((len(sector), len(sector)))
    for move in model.terms().moves:
        for before, after, amplitude in zip(move.before, move.after, move.amplitudes, strict=True):
            sources = np.flatnonzero((sector.rows[:, move.links] == before).all(axis=1))
            moved = sector.rows[sources]
            moved[:, move.links] = after
            expected[sector.index(moved), sources] += amplitude / 2
    found = sector.matrix(model.strengths).toarray()
    np.testing.assert_allclose(found - np.diag(found.diagonal()), expected + expected.T, atol=1e-15)


def test_a_sector_of_unknown_size_grows_as_it_is_found():
    model = Chain("untruncated", links=5, colors=4, coupling=1, mass=1)
    grown, sized = build_sector(model, [model.initial_levels]), hamiltonian(model)
    assert len(grown) == 4116
    assert np.array_equal(grown.rows, sized.basis.rows)
    assert (grown.matrix(model.strengths) != sized.matrix).nnz == 0
    assert list(grown.index([[2, 0, 0, 0, 0], grown.rows[4000]])) == [-1, 4000]


def test_a_small_sector_on_many_links():
    # The string blocks all but the lower mesons, of which no two may be neighbours: a Fibonacci number.
    assert dimension(HexChain("TT1", plaquettes=20, coupling=1, mass=1, initial=String())) == 10946


def test_thirty_links_are_listed_by_orbit():
    sector = sector_of(Chain("T1", links=30, coupling=1, mass=1), symmetric=True)
    assert (len(sector), sector.dimension) == (31836, 1860498)


def test_coupling_and_mass_share_a_sector_that_cannot_be_changed():
    model = Chain("T2", links=8, coupling=1, mass=1)
    sector = sector_of(model, symmetric=True)
    assert sector_of(dataclasses.replace(model, coupling=2, mass=-1), symmetric=True) is sector
    assert sector_of(dataclasses.replace(model, colors=4), symmetric=True) is not sector
    with pytest.raises(ValueError, match="read-only"):
        hamiltonian(model).basis.rows[0] = 1
