"""Refusals, and that the largest value that each names does fit."""

import re

import pulser
import pytest

from rydlgt import Chain, HexChain, InputError, Neel, String, design
from rydlgt.designer import check_design


def ring(truncation="T1", **changes):
    return Chain(truncation, **{"links": 4, "coupling": 0.5, "mass": 0.5} | changes)


def named_value(pattern, *arguments, **options):
    with pytest.raises(InputError) as refusal:
        check_design(*arguments, **options)
    return float(re.search(pattern + r" (-?\d+(?:\.\d+)?)", str(refusal.value))[1])


@pytest.mark.parametrize("device", ["AnalogDevice", "Aquila"])
def test_a_long_time_is_refused_with_the_largest_that_fits(device):
    longest = named_value("largest time that fits is", ring(), [100], device=device)
    with pytest.raises(InputError, match="times must end by"):
        check_design(ring(), [1.002 * longest], device=device)
    made = design(ring(), [longest], device=device, drive="square")
    assert made.sequences[0].get_duration() <= {"AnalogDevice": 6000, "Aquila": 4000}[device]


@pytest.mark.parametrize(("mass", "side"), [(60, "at most"), (-60, "at least")])
def test_a_large_detuning_is_refused_with_the_mass_that_fits(mass, side):
    limit = named_value(f"a mass of {side}", ring(mass=mass), [10])
    assert check_design(ring(mass=limit), [10]) == 4
    with pytest.raises(InputError, match="detuning"):
        check_design(ring(mass=1.002 * limit), [10])


def test_a_detuning_is_refused_if_only_too_dim_a_pulse_could_hold_it():
    limit = named_value("a mass of at most", ring(mass=40), [0.1], device="WeightedAnalogDevice")
    assert check_design(ring(mass=limit), [0.1], device="WeightedAnalogDevice") == 4


def test_a_large_ring_is_refused_with_the_largest_that_fits():
    largest = named_value("if need be, has", ring(links=10**8), [1])
    assert check_design(ring(links=int(largest)), [1]) == largest


@pytest.mark.parametrize(
    "model",
    [ring("T2"), ring("T5"), ring("T2", links=6, initial=String(3)), HexChain("TT1", plaquettes=2, coupling=1, mass=1)],
)
def test_a_model_without_a_mapping_is_sent_to_the_qudit_route(model):
    with pytest.raises(InputError, match=rf"got {model.truncation}.*qudit route"):
        design(model, [1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drive": "sqare"}, "Did you mean square"),
        ({"device": "Analog"}, "Did you mean AnalogDevice"),
        ({"copies": 0}, "copies must be"),
        ({"seed": -1}, "seed must be"),
        ({"noise": "fresnel"}, "noise must be"),
        ({"times": [0]}, "above zero"),
        ({"times": [float("nan")]}, "finite"),
        ({"model": "T1"}, "model must be"),
        ({"model": ring(initial=Neel()), "device": pulser.AnalogDevice}, "WeightedAnalogDevice"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        design(**{"model": ring(), "times": [1]} | changes)
