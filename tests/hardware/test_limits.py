import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pulser
import pytest

from rydlgt.common.errors import InputError
from rydlgt.hardware import AquilaLimits, LocalDetuning, Waveform, is_capabilities, read_capabilities
from tests.hardware.vendors import trapezoid

TIMES = [0, 0.05, 0.35, 0.4]
GOOD = trapezoid([[0, 0], [5, 0]], local=(LocalDetuning(Waveform(TIMES, [0, -62.8, -62.8, 0]), [0, 1]),))


def local(values, weights=(0, 1)):
    return (LocalDetuning(Waveform(TIMES, values), weights),)


def test_a_program_at_the_limits_passes():
    AquilaLimits().check(GOOD)
    AquilaLimits().check(trapezoid([[0, 0], [75, 76], [75, 72]], 3.9, detuning=-125))


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        ({"sites_um": [[0, 0], [75.1, 0]]}, "width"),
        ({"sites_um": [[0, 0], [0, 76.1]]}, "height"),
        ({"sites_um": [[0, 0], [3.9, 0]], "local": ()}, "between sites"),
        ({"sites_um": [[0, 0], [4.9, 0]]}, "with local detuning"),
        ({"sites_um": [[0, 0], [9, 3.9]]}, "between rows"),
        ({"sites_um": [[0, 0], [5.05, 0]]}, "multiple of 0.1"),
        ({"amplitude": Waveform([0, 0.2, 0.4], [0, 15.8004, 0])}, "amplitude must be from 0 to 15.8"),
        ({"amplitude": Waveform([0, 0.2, 0.4], [0, -1, 0])}, "amplitude must be from 0"),
        ({"amplitude": Waveform([0, 0.2, 0.4], [0, 1.0002, 0])}, "multiple of 0.0004"),
        ({"amplitude": Waveform(TIMES, [0, 12.5004, 1, 0])}, "slew rate of the amplitude"),
        ({"amplitude": Waveform(TIMES, [0, 1, 1, 1])}, "amplitude at both ends"),
        ({"amplitude": Waveform([0, 0.049, 0.4], [0, 1, 0])}, "a step of the amplitude"),
        ({"amplitude": Waveform([0, 0.1005, 0.4], [0, 1, 0])}, "a time of the amplitude"),
        ({"detuning": Waveform([0, 0.4], [0, 125.1])}, "detuning must be from -125 to 125"),
        ({"detuning": Waveform(TIMES, [-63, 63, 0, 0])}, "slew rate of the detuning"),
        ({"detuning": Waveform([0, 0.3], [0, 0])}, "last time of the detuning"),
        ({"detuning": Waveform([0.1, 0.4], [0, 0])}, "first time of the detuning"),
        ({"phase": Waveform([0, 0.4], [1, 1])}, "phase at the start"),
        ({"phase": Waveform([0, 0.4], [0, 99.5])}, "phase must be from -99 to 99"),
        ({"local": local([0, 1, 1, 0])}, "local detuning must be from -125 to 0"),
        ({"local": local([0, -63, 0, 0])}, "slew rate of the local"),
        ({"local": local([0, -1, -1, -1])}, "local detuning at both ends"),
        ({"local": local([0, -1, -1, 0], [0, 1.1])}, "local weight"),
        ({"local": GOOD.local * 2}, "number of local detunings"),
    ],
)
def test_each_limit_is_checked_alone(change, phrase):
    (violation,) = AquilaLimits().violations(replace(GOOD, **change))
    assert phrase in violation


def test_counts_and_duration_are_limited():
    grid = 4 * np.array([(x, y) for x in range(17) for y in range(16)])
    with pytest.raises(InputError, match=r"number of sites must be from 1 to 256, got 272.*duration.*got 4\.05"):
        AquilaLimits().check(trapezoid(grid, 3.95))


def test_queras_file_differs_from_the_defaults_only_in_the_sign_of_local_detuning(public):
    document = json.loads((public / "aquila-capabilities.json").read_text())
    assert is_capabilities(document)
    assert read_capabilities(document, Path("a.json")) == AquilaLimits(local_min_detuning=0, local_max_detuning=125)


def test_brakets_layout_is_read_and_a_pulser_device_is_not_mistaken_for_it():
    rydberg = {"rydbergGlobal": {"rabiFrequencyRange": ["0", "1.2E+7"], "timeMax": 3e-6}, "rydbergLocal": None}
    document = {"service": {}, "paradigm": {"qubitCount": 100, "rydberg": rydberg, "performance": {"x": 1}}}
    expected = AquilaLimits(max_atoms=100, max_amplitude=12, max_duration_us=3, local_max_sites=0)
    assert read_capabilities(document, Path("a.json")) == expected
    assert not is_capabilities(json.loads(pulser.AnalogDevice.to_abstract_repr()))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            {"rydberg": {"global": {"time_maks": 1}}},
            r"capabilities.rydberg.global: .*'time_maks'.*Did you mean time_max",
        ),
        ({"latice": {}}, "Did you mean lattice"),
        ({"lattice": {"area": {"width": "wide"}}}, "area.width: expected a finite number"),
        ({"rydberg": {"global": {"time_resolution": 0}}}, "above 0"),
        ({"rydberg": {"global": {"detuning_min": 2e8}}}, "min_detuning must not exceed"),
    ],
)
def test_a_bad_capabilities_file_is_refused(content, message):
    with pytest.raises(InputError, match=rf"a\.json.*{message}"):
        read_capabilities({"version": "0.6", "capabilities": content}, Path("a.json"))
