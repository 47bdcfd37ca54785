"""Removing readout errors, shot by shot.

Each atom is misread on its own: a ground-state atom as Rydberg with probability p, and a Rydberg atom as
ground with probability q. For an observable O, the value Õ(x) = Σ_y O(y) M⁻¹(y | x) of a shot x has the true
⟨O⟩ as its mean. So corrected curves are plain averages over shots, without bias, and their standard errors
contain all the noise that the inversion amplifies. They are not clipped, and may leave the range of O.
"""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from rydlgt.shots.readout import Readout
from rydlgt.shots.record import bits_of

MAX_TABULATED_ATOMS = 18

Columns = dict[str, NDArray[np.float64]]
Observe = Callable[[NDArray[np.integer]], Columns]


def corrected_observables(
    observe: Observe, atoms: int, readout: Readout, *, projectors: Mapping[str, NDArray[np.integer]]
) -> Observe:
    """Return the function that gives Õ for rows of measured bits.

    Up to `MAX_TABULATED_ATOMS` it covers every observable. Beyond, it covers `projectors` and those that are
    sums over atoms and pairs of atoms, and leaves out the rest.

    Args:
        observe: Gives each observable on any rows of bits.
        atoms: The length of a row.
        readout: The errors to remove.
        projectors: The observables that are 1 on one row and 0 on all others, with that row.
    """
    if atoms <= MAX_TABULATED_ATOMS:
        every_row = observe(bits_of(np.arange(2**atoms), atoms))
        tables = {name: readout.corrected_table(values) for name, values in every_row.items()}
        place_values = 1 << np.arange(atoms)[::-1]

        def look_up(rows: NDArray[np.integer]) -> Columns:
            indices = rows @ place_values
            return {name: table[indices] for name, table in tables.items()}

        return look_up

    polynomials = _quadratic_terms(observe, atoms)

    def substitute(rows: NDArray[np.integer]) -> Columns:
        # Atoms are misread independently, so a product over distinct atoms is corrected factor by factor.
        true = np.asfortranarray(readout.remove(rows * 1.0))
        columns = {name: _evaluate(terms, true) for name, terms in polynomials.items()}
        return columns | {name: np.where(row, true, 1 - true).prod(axis=1) for name, row in projectors.items()}

    return substitute


_Terms = dict[tuple[int, ...], float]


def _quadratic_terms(observe: Observe, atoms: int) -> dict[str, _Terms]:
    """Return the coefficient of each product of up to two bits, for the observables that have no higher ones."""
    single = np.eye(atoms, dtype=np.uint8)
    first, second = np.triu_indices(atoms, 1)
    probes = observe(np.concatenate([0 * single[:1], single, single[first] + single[second]]))
    trials = (np.random.default_rng(0).random((1000, atoms)) < np.linspace(0, 1, 1000)[:, None]).astype(np.uint8)
    polynomials = {}
    for name, expected in observe(trials).items():
        constant, singles, pairs = np.split(probes[name], [1, 1 + atoms])
        couplings = pairs - singles[first] - singles[second] + constant
        products = [(), *((atom,) for atom in range(atoms)), *zip(first.tolist(), second.tolist(), strict=True)]
        coefficients = np.concatenate([constant, singles - constant, couplings]).tolist()
        terms = {product: value for product, value in zip(products, coefficients, strict=True) if abs(value) > 1e-12}
        # What is constant on every trial may be a projector that no trial has hit.
        if np.ptp(expected) and np.allclose(_evaluate(terms, trials), expected, rtol=0, atol=1e-9):
            polynomials[name] = terms
    return polynomials


def _evaluate(terms: _Terms, rows: NDArray[np.number]) -> NDArray[np.float64]:
    total = np.zeros(len(rows))
    for product, coefficient in terms.items():
        total += coefficient * rows[:, product].prod(axis=1)
    return total
