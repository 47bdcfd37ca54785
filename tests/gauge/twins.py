"""Comparing a model's Hamiltonian with a slow twin."""

import pytest

from rydlgt.exact import hamiltonian


def assert_same_hamiltonian(model, energy, neighbours):
    """Check every row. The twin's neighbours must all be in the basis, so the sectors are the same too."""
    matrix, basis = hamiltonian(model)
    labelled = list(basis)
    assert len(set(labelled)) == len(labelled)
    for index, state in enumerate(labelled):
        span = slice(*matrix.indptr[index : index + 2])
        row = {labelled[column]: value for column, value in zip(matrix.indices[span], matrix.data[span], strict=True)}
        assert row.pop(state, 0) == pytest.approx(energy(state), rel=1e-13, abs=1e-13)
        assert row == pytest.approx(neighbours(state), rel=1e-13)
