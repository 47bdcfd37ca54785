import numpy as np
import pytest
from scipy import special

from rydlgt.exact import evolve, hamiltonian, spectrum
from rydlgt.gauge import Chain, HexChain, Neel


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize(
    "model",
    [
        Chain("T1", links=10, colors=4, coupling=1, mass=-15 / 32, initial=Neel()),
        Chain("T3", links=5, boundary="open", coupling=0.6, mass=0.2),
        Chain("T2", links=1, boundary="open", coupling=0.6, mass=0.2),
        HexChain("TT2", plaquettes=1, coupling=0.9, mass=0.4),
    ],
)
def test_eigenstates_overlaps_and_entropies(model, symmetric):
    found = spectrum(model, symmetric=symmetric)
    vectors, levels = found.vectors, len(model.labels)
    np.testing.assert_allclose(hamiltonian(model).matrix @ vectors.T, vectors.T * found.energies, atol=1e-12)
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(len(vectors)), atol=1e-12)

    averaged = evolve(model, [1.3], long_time_average=True)["value"].sel(observable="fidelity")[0]
    survival = abs(found.overlaps @ np.exp(-1.3j * found.energies)) ** 2
    np.testing.assert_allclose([survival, found.overlaps @ found.overlaps], averaged, atol=1e-12)

    tensors = np.zeros((len(vectors), levels**model.links))
    tensors[:, np.ravel_multi_index(tuple(found.basis.rows.T), [levels] * model.links)] = vectors
    schmidt = np.linalg.svdvals(tensors.reshape(len(vectors), levels ** (model.links // 2), -1))
    np.testing.assert_allclose(found.entropies, special.entr(schmidt**2).sum(axis=1), atol=1e-11)


def test_the_scar_tower_sets_the_revival():
    found = spectrum(Chain("T1", links=16, coupling=0.5, mass=0.5))
    tower = np.argsort(found.overlaps)[-4:]
    np.testing.assert_allclose(2 * np.pi / np.diff(np.sort(found.energies[tower])), 2.17, rtol=0.05)
    assert found.entropies[tower].max() < np.median(found.entropies)
