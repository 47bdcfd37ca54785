import io

import numpy as np
import pytest

from rydlgt.common.curves import merge_curves
from rydlgt.common.errors import InputError
from rydlgt.exact import evolve, spectrum
from rydlgt.gauge import Chain, HexChain, Meson, String
from rydlgt.report.figures.lattice import plot_flux, plot_spectrum, plot_state

PARAMETERS = {"coupling": 1, "mass": 1}


def legend(figure):
    figure.savefig(io.BytesIO(), format="svg")
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.parametrize(
    ("model", "arrows", "shown"),
    [
        (Chain("T1", links=1, boundary="open", initial=Meson(), **PARAMETERS), 1, ["quark", "antiquark"]),
        (Chain("T2", links=8, initial=String(5, 6, pinned=True), **PARAMETERS), 5, ["external charge", "empty site"]),
        (HexChain("TT2", plaquettes=4, initial=String(), **PARAMETERS), 9, ["empty site", "quark", "antiquark"]),
    ],
)
def test_a_state_shows_its_flux_and_its_charges(model, arrows, shown):
    figure = plot_state(model)
    assert len(figure.axes[0].patches) == arrows
    assert legend(figure) == shown


def test_a_state_may_be_given_by_labels():
    model = Chain("T5", links=4, **PARAMETERS)
    assert "Ad" in [text.get_text() for text in plot_state(model, ["N", "Ad", "N", "1"]).axes[0].texts]
    with pytest.raises(InputError, match="state must be a known name"):
        plot_state(model, ["N", "X", "N", "1"])


def test_flux_has_a_panel_for_each_source_with_its_own_times():
    model = Chain("T2", links=12, initial=String(3), **PARAMETERS)
    exact = evolve(model, [0, 1, 2], long_time_average=True)
    first, second, _ = plot_flux(merge_curves([exact, evolve(model, [0.5], source="ideal")])).axes
    expected = [exact["value"].sel(observable=f"flux[{link}]")[0, :3] for link in range(12)]
    np.testing.assert_array_equal(first.collections[0].get_array(), np.transpose(expected))
    assert second.collections[0].get_array().shape == (1, 12)
    with pytest.raises(InputError, match="only chains"):
        plot_flux(evolve(HexChain("TT1", plaquettes=1, **PARAMETERS), [1]))


def test_the_spectrum_shows_every_eigenstate():
    found = spectrum(Chain("T1", links=10, **PARAMETERS), symmetric=False)
    overlaps, entropies, _ = plot_spectrum(found).axes
    assert len(entropies.collections[0].get_offsets()) == 123
    assert overlaps.collections[0].get_offsets()[:, 1].sum() == pytest.approx(1)
