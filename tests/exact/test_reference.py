import numpy as np
import pytest

from rydlgt.exact import evolve
from tests.exact.reference import CASES, model_of


def test_all_cases_are_present():
    assert len(CASES) == 61 + 7


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["experiment"]["model"]["truncation"])
def test_reference_case(case):
    averages = case.get("long_time_average", {})
    curves = evolve(model_of(case), case["experiment"]["times"]["values"], long_time_average=bool(averages))
    values = curves["value"].sel(source="exact")
    assert curves.attrs["dimension"] == case["dimension"]
    for name, expected in case["curves"].items():
        np.testing.assert_allclose(values.sel(observable=name)[: len(expected)], expected, rtol=0, atol=1e-9)
    for name, expected in averages.items():
        assert values.sel(observable=name, time=np.inf) == pytest.approx(expected, abs=1e-6)
