"""A user's own observables, whose symmetry the sector must not guess."""

import numpy as np
import pytest

from rydlgt.common.products import Product
from rydlgt.exact import distributions, evolve, reference_of
from rydlgt.gauge import Chain, Derived, Meson, Neel, Observable, Vacuum

SETTINGS = {"links": 8, "coupling": 0.5, "mass": 0.5}
TIMES = [0.7, 2]


def overriding(name):
    class Paired(Chain):
        def observe(self, rows):
            values = super().observe(rows)
            return values | {name: values["flux[0]"] * values["flux[2]"]}

    return Paired


class Extended(Chain):
    def observables(self):
        usual = super().observables()
        by_name, flux = {each.name: each for each in usual}, np.append(self.alphabet.flux, 0.0)
        products = Product((0, 2), np.array([flux, flux**2])), Product((3,), flux[None])
        inputs = by_name["flux[0]"], by_name["quarks"]
        ratio = Derived("ratio", lambda values: {"ratio": values[0] / (1 + values[1])}, inputs)
        return *usual, Observable("mixed", products, (0.3, -2)), ratio


@pytest.mark.parametrize("initial", [Vacuum(), Neel(), Meson(3)])
@pytest.mark.parametrize("kind", [*map(overriding, ["pair", "pair[0]", "pair[70]", "fidelity", "flux[1]"]), Extended])
def test_any_observable_is_the_same_in_the_symmetric_and_the_whole_sector(kind, initial):
    model = kind("T2", initial=initial, **SETTINGS)
    found = distributions(model, TIMES)
    for symmetric in (True, False):
        curves = evolve(model, TIMES, symmetric=symmetric)["value"][0]
        for name, values in model.observe(found[0].rows).items():
            expected = [outcomes.weights @ values for outcomes in found]
            np.testing.assert_allclose(curves.sel(observable=name), expected, rtol=0, atol=1e-12)


def test_the_reference_says_how_it_was_found():
    found = reference_of(Chain("T1", **SETTINGS), TIMES)
    assert (found.method, found.error, found.dimension) == ("sector", 0, 47)
