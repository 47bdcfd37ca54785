import dataclasses
import json
import math

import pulser
import pytest

from rydlgt.common.errors import InputError
from rydlgt.hardware.machines.devices import load_machine


def saved(tmp_path, document, encoding="utf-8"):
    path = tmp_path / "device.json"
    path.write_text(json.dumps(document, indent=1), encoding=encoding, newline="\r\n")
    return path


@pytest.fixture
def analog():
    return json.loads(pulser.AnalogDevice.to_abstract_repr())


@pytest.mark.parametrize("spec", [pulser.AnalogDevice, "AnalogDevice", " analogdevice "])
def test_a_built_in_device_has_its_published_limits(spec):
    machine = load_machine(spec)
    assert machine == load_machine(machine) == load_machine("ANALOGDEVICE")
    assert (machine.max_amplitude, machine.max_detuning) == pytest.approx((4 * math.pi, 40 * math.pi))
    assert (machine.max_duration_ns, machine.clock_ns) == (6000, 4)
    assert machine.spacing_um(4 * math.pi) == pytest.approx(6.40, abs=0.005)
    assert machine.interaction(machine.spacing_um(3.0)) == pytest.approx(3.0)


def test_aquila_and_a_device_without_limits():
    aquila, mock = load_machine("aquila"), load_machine("MockDevice")
    assert (aquila.name, aquila.max_duration_ns, aquila.clock_ns) == ("Aquila", 4000, 50)
    # Its slew rates of 250 and 2500 rad/µs² bind before its ranges of 15.8 and ±125 rad/µs do.
    assert (aquila.max_amplitude, aquila.max_detuning) == (12.5, 62.5)
    assert mock.max_amplitude == mock.max_detuning == mock.max_duration_ns == math.inf


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_device_reads_back(tmp_path, analog, encoding):
    assert load_machine(saved(tmp_path, analog, encoding)).device == pulser.AnalogDevice


def test_whole_numbers_may_have_a_point(tmp_path, analog):
    document = analog | {"rydberg_level": 60.0, "max_atom_num": 80.0}
    assert load_machine(saved(tmp_path, document)).device == pulser.AnalogDevice


def test_a_devices_noise_survives_the_file(tmp_path):
    noise = pulser.NoiseModel(temperature=20.0, p_false_neg=0.08, relaxation_rate=1.0)
    document = json.loads(dataclasses.replace(pulser.AnalogDevice, noise_model=noise).to_abstract_repr())
    assert load_machine(saved(tmp_path, document)).device.noise_model == noise


def test_the_clouds_list_gives_its_only_device_or_the_one_named(tmp_path):
    entries = [
        {"device_type": name, "specs": device.to_abstract_repr()}
        for name, device in (("SMALL", pulser.AnalogDevice), ("LARGE", pulser.WeightedAnalogDevice))
    ]
    assert load_machine(saved(tmp_path, {"data": entries[:1]})).device == pulser.AnalogDevice
    path = saved(tmp_path, {"data": entries})
    assert load_machine(f"{path}#large").device == pulser.WeightedAnalogDevice
    with pytest.raises(InputError, match=r"#NAME.*SMALL, LARGE"):
        load_machine(path)


def test_real_device_files(public):
    fresnel = load_machine(public / "fresnel-2025-device.json")
    assert (fresnel.name, fresnel.max_duration_ns, fresnel.device.accepts_new_layouts) == ("Fresnel", 10000, False)
    assert load_machine(public / "aquila-capabilities.json").limits.local_max_detuning == 125


@pytest.mark.parametrize(
    ("place", "key", "misspelt"),
    [
        ((), "max_radial_distance", "max_radial_distanse"),
        ((), "max_sequence_duration", "max_sequence_duraton"),
        ((), "channels", "chanels"),
        (("channels", 0), "mod_bandwidth", "mod_bandwith"),
        (("channels", 0, "eom_config"), "limiting_beam", "limitng_beam"),
        (("pre_calibrated_layouts", 0), "coordinates", "cordinates"),
    ],
)
def test_a_misspelt_key_is_refused_with_the_nearest(tmp_path, analog, place, key, misspelt):
    node = analog
    for step in place:
        node = node[step]
    node[misspelt] = node.pop(key)
    with pytest.raises(InputError, match=rf"device\.json.*'{misspelt}' in .*Did you mean {key}\?"):
        load_machine(saved(tmp_path, analog))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"max_atom_num": "many"}, "max_atom_num, 'many' is not of type"),
        ({"max_layout_filling": 1.5}, r"filling.*1\.5"),
        ({"min_atom_distance": math.nan}, "min_atom_distance must be a finite number"),
    ],
)
def test_a_bad_value_is_named(tmp_path, analog, change, message):
    with pytest.raises(InputError, match=message):
        load_machine(saved(tmp_path, analog | change))


@pytest.mark.parametrize("document", [[], 5, {"data": []}, {}, {"data": [{"specs": 3}]}])
def test_other_json_is_refused(tmp_path, document):
    with pytest.raises(InputError, match=r"device\.json"):
        load_machine(saved(tmp_path, document))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("AnalogDevise", "Did you mean AnalogDevice"),
        ("absent.json", "file that exists"),
        ("x" * 5000, "file that exists"),
        (7, "must be a Pulser device"),
        (dataclasses.replace(pulser.MockDevice, channel_objects=(), channel_ids=()), "global Rydberg channel"),
    ],
    ids=["misspelt", "absent", "long", "number", "no channel"],
)
def test_an_unknown_device_is_refused(spec, message):
    with pytest.raises(InputError, match=message):
        load_machine(spec)
