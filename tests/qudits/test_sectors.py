import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

from rydlgt import exact
from rydlgt.qudits import ENCODINGS
from rydlgt.qudits.encodings import Encoding
from rydlgt.qudits.propagation import Propagator
from rydlgt.qudits.sectors import SectorBuilder
from rydlgt.qudits.terms import energy_offset
from tests.qudits import twin
from tests.qudits.models import EVERY_KIND, chain


def sector_of_digits(model, encoding, digits):
    builder = SectorBuilder(model, Encoding.of(model, encoding))
    sector = builder.reach(builder.packing.keys_of(np.unique(digits, axis=0)), expected=1, max_bytes=1e9)
    return sector, builder.packing.unpack(sector.keys)


@pytest.mark.parametrize(("truncation", "encoding"), [("T4", "qudit"), ("T4", "binary"), ("T3", "one-hot")])
def test_a_sector_of_random_codes_is_a_closed_block_of_the_tensor_hamiltonian(truncation, encoding):
    model = chain(truncation, 4)
    whole = twin.hamiltonian(model, encoding)
    dims = whole.dims[0]
    sector, digits = sector_of_digits(model, encoding, np.random.default_rng(1).integers(dims, size=(200, len(dims))))
    indices = np.ravel_multi_index(tuple(digits.T), dims)
    rows = whole.data_as("csr_matrix")[indices]
    assert len(set(indices)) == len(sector) > 200
    assert abs(rows[:, indices] - sector.matrix()).max() < 1e-13
    assert abs(rows).sum() == pytest.approx(abs(sector.matrix()).sum())
    np.testing.assert_array_equal(sector.excited, np.count_nonzero(digits, axis=1))


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("kind", ["T2 pinned", "T5", "untruncated", "TT2 pinned"])
def test_with_valid_codes_all_encodings_break_gausss_law_alike(kind, encoding):
    model, generator = EVERY_KIND[kind], np.random.default_rng(2)
    rows = generator.choice(exact.hamiltonian(model).basis.rows, 10)
    rows[np.arange(10), generator.integers(model.links, size=10)] = generator.integers(len(model.labels), size=10)
    code = Encoding.of(model, encoding)
    sector, digits = sector_of_digits(model, encoding, code.write(rows))
    reference = exact.build_sector(model, rows)
    order = reference.index(code.read(digits))
    assert sorted(order) == list(range(len(reference)))
    difference = reference.matrix(model.strengths)[order][:, order] - sector.matrix()
    difference.setdiag(difference.diagonal() - energy_offset(model))
    assert abs(difference).max() < 1e-12
    np.testing.assert_array_equal(sector.excited, np.count_nonzero(digits, axis=1))


@settings(max_examples=60)
@given(
    mass=st.sampled_from([0, 0.3, -2, 40]),
    decay=st.sampled_from([0, 1e-9, 0.01, 1, 30]),
    factor=st.sampled_from([1, 0, -0.4, 3]),
    duration=st.sampled_from([0, 1e-12, 0.01, 1, 20]),
)
def test_the_propagator_matches_the_dense_exponential(mass, decay, factor, duration):
    model = chain("T2", 6, mass=mass)
    sector, _ = SectorBuilder(model, Encoding.of(model, "binary")).initial(max_bytes=1e9)
    state = np.random.default_rng(3).normal(size=2 * len(sector)).view(complex)
    state /= np.linalg.norm(state)
    moves = sector.matrix().toarray() - np.diag(sector.energies)
    generator = -1j * (factor * moves + np.diag(sector.energies)) - decay / 2 * np.diag(sector.excited)
    expected = linalg.expm(generator * duration) @ state
    found = Propagator(sector, tolerance=1e-12, decay=decay, factor=factor).advance(state, duration)
    overlap = np.vdot(expected, found)
    np.testing.assert_allclose(found, expected / np.linalg.norm(expected) * overlap / abs(overlap), rtol=0, atol=1e-9)
