import numpy as np
import pytest
import xarray as xr

from rydlgt.report.figures.curves import without_repeats


@pytest.mark.parametrize("scale", [1e-4, 1, 100])
@pytest.mark.parametrize(("ripple", "is_shown"), [(0, False), (2e-4, False), (1e-2, True)])
def test_a_curve_gets_a_panel_only_if_it_visibly_differs_from_the_others(scale, ripple, is_shown):
    times = np.linspace(0, 10, 41)
    curves = {
        "intact_string": np.cos(times),
        "intact_links": scale * (2 + np.cos(times) + ripple * np.sin(3 * times)),
        "constant": np.ones(41),
        "unknown": np.full(41, np.nan),
    }
    value = xr.DataArray(list(curves.values()), {"observable": list(curves), "time": times})
    assert without_repeats(value, list(curves)) == ["intact_string", "intact_links"][: 1 + is_shown]
