import io

import numpy as np
import pytest

import rydlgt


def lines(axes):
    return {line.get_label(): line for line in axes.lines}


@pytest.fixture(scope="module")
def meson():
    model = rydlgt.Chain("T1", links=4, coupling=0.5, mass=0.5, initial=rydlgt.Meson(1))
    return rydlgt.design(model, [1, 2], device="WeightedAnalogDevice", drive="square", copies=2)


def test_the_register_marks_the_excited_atom_of_each_copy(meson):
    (axes,) = rydlgt.plot_register(meson).axes
    across = 1 if axes.get_xlabel().startswith("x") else -1
    excited = [meson.register.qubits[atom.id].as_array()[::across] for atom in meson.atoms if atom.link == 1]
    np.testing.assert_allclose(lines(axes)["starts in the Rydberg state: irrep N"].get_xydata(), excited)
    assert [text.get_text() for text in axes.texts] == list("01230123")


def test_the_modulated_pulse_is_later_and_has_the_same_area(meson):
    amplitude, _, detuning_map = rydlgt.plot_pulse(meson).axes
    (times, written), (later, felt) = (lines(amplitude)[name].get_data() for name in ("programmed", "after modulation"))
    assert felt.sum() == pytest.approx(written.sum(), rel=1e-3)
    assert np.average(later, weights=felt) - np.average(times, weights=written) == pytest.approx(0.014, abs=1e-3)
    assert lines(detuning_map)["programmed"].get_ydata().min() == pytest.approx(-20 * np.pi, rel=1e-3)


def test_one_atom_on_a_device_without_a_filter_or_a_layout():
    model = rydlgt.Chain("T2", links=6, coupling=2.12, mass=1.5, initial=rydlgt.String(3, pinned=True))
    design = rydlgt.design(model, [1], device="Aquila", drive="square")
    register, pulse = rydlgt.plot_register(design), rydlgt.plot_pulse(design)
    assert register.axes[0].get_title().startswith("1 atom on Aquila")
    assert "after modulation" not in lines(pulse.axes[0])
    for figure in (register, pulse):
        figure.savefig(io.BytesIO(), dpi=30)
