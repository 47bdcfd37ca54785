import json

import numpy as np
import pytest
import qutip

from rydlgt.common.errors import InputError, TooLargeError
from rydlgt.gauge import String
from rydlgt.qudits import ENCODINGS, encode, pauli_terms, resources
from tests.qudits.models import EVERY_KIND, chain, hexagons, open_chain

PAULIS = {"I": np.eye(2), "X": qutip.sigmax().full(), "Y": qutip.sigmay().full(), "Z": qutip.sigmaz().full()}


@pytest.mark.parametrize(
    ("model", "encoding"),
    [
        (chain("T1", 5), "binary"),
        (chain("T3p", 4, colors=2), "qudit"),
        (open_chain("T2", 5, initial=String(length=3, first_link=1, pinned=True)), "binary"),
        (open_chain("T5", 3), "binary"),
        (chain("T3", 4), "one-hot"),
        (open_chain("T4", 2), "one-hot"),
    ],
)
def test_the_pauli_terms_add_up_to_the_hamiltonian(model, encoding):
    encoded = encode(model, encoding)
    state = np.random.default_rng(0).normal(size=encoded.dimension)
    total = np.zeros(encoded.dimension, dtype=complex)
    for string, coefficient in pauli_terms(model, encoding).items():
        image = state
        for qubit, letter in enumerate(string):
            if letter != "I":
                image = np.einsum("ab,ibj->iaj", PAULIS[letter], image.reshape(2**qubit, 2, -1))
        total += coefficient * image.ravel()
    np.testing.assert_allclose(total, encoded.hamiltonian().data_as("csr_matrix") @ state, rtol=0, atol=1e-12)


def test_t1_is_the_pxp_model():
    terms = pauli_terms(chain("T1", 5, colors=4, coupling=0, mass=0))
    assert len(terms) == 4 * 5
    assert terms["IXIII"] == terms["ZXIII"] == terms["IXZII"] == terms["ZXZII"] == 0.25


def test_strings_that_cancel_are_left_out():
    # The masses of N and Nb are opposite.
    terms = pauli_terms(chain("T2", 4, coupling=0, mass=0.1), "binary")
    assert "ZZIIIIII" not in terms
    assert "I" * 8 not in terms
    assert terms["ZIIIIIII"] == pytest.approx(0.1)


def test_qudits_and_hopeless_expansions_are_refused():
    with pytest.raises(InputError, match=r"qudits of 3 levels\. Use binary or one-hot"):
        pauli_terms(chain("T2", 4), "qudit")
    with pytest.raises(TooLargeError, match="Pauli terms, and listing them needs about"):
        pauli_terms(hexagons("TT2", 60), "binary")


def test_the_resources_of_t5_match_a_count_by_hand():
    table = {record["encoding"]: record for record in resources(chain("T5", 10))}
    # Each link has 8 moves and 7 levels with an energy.
    assert [record["terms"] for record in table.values()] == [150] * 3
    assert [(r["carriers"], r["levels"], r["largest_weight"]) for r in table.values()] == [
        (10, 8, 3),
        (30, 2, 9),
        (80, 2, 4),
    ]
    assert table["qudit"]["reached_share"] == pytest.approx(5236 / 8**10)
    assert table["one-hot"]["reached_share"] * 2**80 == pytest.approx(5236)
    # A move has two strings, XX and YY, times four from its controls; an energy has one; then the identity.
    assert table["one-hot"]["pauli_terms"] == 80 * 8 + 70 + 1
    assert table["qudit"]["pauli_terms"] is None


@pytest.mark.parametrize("model", [chain("T2", 4), chain("T5", 4), hexagons("TT1", 1)])
def test_the_physical_share_is_the_mean_of_the_projector(model):
    for record in resources(model)[:2]:
        physical = encode(model, record["encoding"]).observables(["physical"])["physical"]
        assert record["physical_share"] == pytest.approx(physical.diag().mean())


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_every_model_has_a_table_fit_for_json(kind):
    table = resources(EVERY_KIND[kind])
    assert json.loads(json.dumps(table, allow_nan=False)) == table
    assert [record["encoding"] for record in table] == list(ENCODINGS)
