import json
import re

import pulser
import pytest

from rydlgt.common.errors import InputError
from rydlgt.hardware.machines.devices import load_machine
from rydlgt.hardware.readers.own import read_pulses, read_register


def edited(text):
    """Quote every number, and change the letter case of the words that Pulser chooses among."""
    document = json.loads(text, parse_int=str, parse_float=str)
    return re.sub(
        r'"(RED|Global|ground-rydberg|pulse|constant)"', lambda word: word[0].swapcase(), json.dumps(document)
    )


def test_edited_files_read_like_pulsers_own_and_names_that_look_like_numbers_stay_text(tmp_path):
    register = pulser.Register({"0": (0, 0), "1": (5.5, -2.25)})
    sequence = pulser.Sequence(register, pulser.AnalogDevice)
    sequence.declare_channel("7", "rydberg_global")
    sequence.add(pulser.Pulse.ConstantPulse(100, 1.5, -2, 0), "7")
    for name, value in {"sequence": sequence, "register": register, "device": pulser.AnalogDevice}.items():
        (tmp_path / name).write_text(edited(value.to_abstract_repr()))
    assert read_pulses(tmp_path / "sequence", "it").to_abstract_repr() == sequence.to_abstract_repr()
    assert read_register(tmp_path / "register") == register
    assert load_machine(tmp_path / "device").device == pulser.AnalogDevice


def test_a_damaged_register_is_refused_as_json_and_not_as_a_table(tmp_path):
    (tmp_path / "atoms.json").write_text("// my atoms\n[[0, 0], [6, 0]]")
    with pytest.raises(InputError, match="line 1, column 1: not valid JSON"):
        read_register(tmp_path / "atoms.json")
