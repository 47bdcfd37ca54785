import itertools

import numpy as np
import pytest
import qutip

from rydlgt import exact
from rydlgt.common.errors import InputError, TooLargeError
from rydlgt.gauge import Meson, String
from rydlgt.qudits import ENCODINGS, QuditNoise, encode
from tests.qudits import twin
from tests.qudits.models import EVERY_KIND, chain, hexagons, open_chain

TIGHT = {"atol": 1e-13, "rtol": 1e-12, "nsteps": 10**6}
TIMES = np.linspace(0, 3, 4)


def largest(operator):
    return abs(operator.data_as("csr_matrix")).max()


def fitting(models, most):
    pairs = itertools.product(models, ENCODINGS)
    return [pytest.param(m, e, id=f"{m.truncation}-{m.links}-{e}") for m, e in pairs if encode(m, e).dimension <= most]


PAPER = [
    chain("T1", 5, colors=5),
    chain("T2", 4, mass=-0.7),
    chain("T3p", 3),
    open_chain("T3", 3, colors=2),
    open_chain("T4", 3, colors=4),
    chain("T4", 4),
    open_chain("T5", 2),
    chain("T5", 4, initial=Meson(1)),
]
OTHERS = [
    open_chain("T2", 5, initial=String(length=3, first_link=1, pinned=True)),
    open_chain("untruncated", 3),
    open_chain("cutoff", 3, max_lines=2, max_fermions=2),
    hexagons("TT1", 1),
    hexagons("TT2", 1),
]


@pytest.mark.parametrize(("model", "encoding"), fitting(PAPER, 2**16))
def test_the_tensor_hamiltonian_is_the_sum_of_the_papers_terms_on_unphysical_states_too(model, encoding):
    ours, theirs = encode(model, encoding).hamiltonian(), twin.hamiltonian(model, encoding)
    assert ours.dims == theirs.dims
    assert largest(ours - theirs) < 1e-13


@pytest.mark.parametrize(("model", "encoding"), fitting(PAPER + OTHERS, 2**16))
def test_the_tensor_operators_restrict_to_the_exact_ones(model, encoding):
    encoded = encode(model, encoding)
    isometry, hamiltonian = encoded.isometry(), encoded.hamiltonian()
    restricted = isometry.dag() @ hamiltonian @ isometry
    np.testing.assert_allclose(restricted.full(), exact.hamiltonian(model).matrix.toarray(), rtol=0, atol=1e-13)
    assert largest(hamiltonian @ isometry - isometry @ restricted) < 1e-13
    assert largest(isometry @ encoded.subspace().initial_state() - encoded.initial_state()) == 0


def assert_exact_curves(space, model):
    observables = space.observables()
    result = qutip.sesolve(space.hamiltonian(), space.initial_state(), TIMES, e_ops=observables, options=TIGHT)
    curves = exact.evolve(model, TIMES).value.sel(source="exact")
    assert set(observables) == {*curves.observable.values, "physical"}
    for name in curves.observable.values:
        np.testing.assert_allclose(result.e_data[name], curves.sel(observable=name), rtol=0, atol=1e-7)
    np.testing.assert_allclose(result.e_data["physical"], 1)


@pytest.mark.parametrize(("model", "encoding"), fitting(PAPER + OTHERS, 2**13))
def test_sesolve_on_the_tensor_space_gives_the_exact_curves(model, encoding):
    assert_exact_curves(encode(model, encoding), model)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("kind", EVERY_KIND)
def test_the_subspace_has_the_exact_hamiltonian_and_curves(kind, encoding):
    model = EVERY_KIND[kind]
    subspace = encode(model, encoding).subspace()
    assert abs(subspace.hamiltonian().data_as("csr_matrix") - exact.hamiltonian(model).matrix).max() < 1e-13
    assert_exact_curves(subspace, model)


def test_levels_count_from_the_singlet_with_the_high_bit_first():
    model = open_chain("T2", 3, initial=String(length=3))
    digits = {"qudit": [1, 2, 1], "binary": [0, 1, 1, 0, 0, 1], "one-hot": [0, 1, 0, 0, 0, 1, 0, 1, 0]}
    for encoding, expected in digits.items():
        encoded = encode(model, encoding)
        assert encoded.initial_state() == qutip.basis(encoded.dims, expected)
        assert encoded.subspace().digits[0].tolist() == expected


def test_an_unused_code_has_the_energy_of_a_singlet_beside_an_external_charge():
    hamiltonian = encode(OTHERS[0], "binary").hamiltonian()
    empty, unused = (qutip.basis([2] * 10, [0, 0, bit, bit, 0, 0, 0, 1, 0, 0]) for bit in (0, 1))
    assert qutip.expect(hamiltonian, unused) == pytest.approx(qutip.expect(hamiltonian, empty))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_gauss_projectors_commute_with_h_and_select_the_physical_states(encoding):
    model = chain("T2", 4)
    encoded = encode(model, encoding)
    projectors, hamiltonian = list(encoded.gauss_projectors().values()), encoded.hamiltonian()
    physical, isometry = encoded.observables(["physical"])["physical"], encoded.isometry()
    assert len(projectors) == 4
    assert largest(projectors[0] @ projectors[1] @ projectors[2] @ projectors[3] - physical) == 0
    assert largest(physical - isometry @ isometry.dag()) == 0
    assert largest(qutip.commutator(physical, hamiltonian)) < 1e-13
    assert all(each == qutip.qeye(13) for each in encoded.subspace().gauss_projectors().values())


@pytest.mark.parametrize("encoding", ["binary", "one-hot"])
def test_an_invalid_code_never_counts_towards_the_fidelity(encoding):
    encoded = encode(open_chain("T2", 2), encoding)
    assert encoded.observables("fidelity")["fidelity"] == encoded.initial_state().proj()


def test_a_hexagonal_move_needs_gausss_law_on_its_whole_route():
    model = hexagons("TT2", 1)
    encoded = encode(model)
    matrix = encoded.hamiltonian().data_as("csr_matrix")
    moved = np.unique(matrix.nonzero()[0][np.not_equal(*matrix.nonzero())])
    assert moved.tolist() == sorted(encoded.isometry().data_as("csr_matrix").nonzero()[0])


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_collapse_operators_follow_the_definitions(encoding):
    rates = {"dephasing": 0.2, "decay": 0.3, "depolarizing": 0.5}
    encoded = encode(open_chain("T2", 2), encoding)
    ours = encoded.collapse_operators(QuditNoise(**rates))
    assert ours == twin.collapse_operators(encoded.dims, **rates)


def test_the_operators_are_sparse_and_go_straight_into_mesolve_and_mcsolve():
    encoded, noise = encode(open_chain("T2", 3, initial=Meson(0)), "binary"), QuditNoise(dephasing=0.4)
    results = []
    for space in (encoded, encoded.subspace()):
        problem = space.hamiltonian(), space.initial_state(), TIMES, space.collapse_operators(noise)
        quarks = space.observables(["quarks"])
        assert {each.dtype for each in (*problem[:2], *problem[3], quarks["quarks"])} == {qutip.data.CSR}
        results.append(qutip.mesolve(*problem, e_ops=quarks).expect[0])
        jumps = qutip.mcsolve(*problem, e_ops=quarks, ntraj=50, seeds=1, options={"progress_bar": False})
        assert (abs(jumps.expect[0] - results[-1]) < 4 * jumps.std_expect[0] / 50**0.5 + 1e-6).all()
    np.testing.assert_allclose(*results, atol=1e-5)


@pytest.mark.parametrize("links", [14, 1000])
@pytest.mark.parametrize("method", ["hamiltonian", "initial_state", "observables", "gauss_projectors", "isometry"])
def test_a_tensor_operator_too_large_is_refused_with_its_size_and_the_way_out(method, links):
    with pytest.raises(TooLargeError, match=rf"8\^{links} states.*needs about .*B of memory.*\.subspace\(\)"):
        getattr(encode(chain("T5", links)), method)()


def test_bad_requests_are_refused_by_name():
    encoded = encode(chain("T2", 4))
    with pytest.raises(InputError, match=r"encoding.*'onehot'.*Did you mean one-hot"):
        encode(encoded.model, "onehot")
    with pytest.raises(InputError, match="Did you mean quarks"):
        encoded.observables(["quark"])
    with pytest.raises(InputError, match="readout_error must be 0 for collapse operators"):
        encoded.collapse_operators(QuditNoise(readout_error=0.1))
    with pytest.raises(InputError, match="jumps leave it"):
        encoded.subspace().collapse_operators(QuditNoise(decay=0.1))
