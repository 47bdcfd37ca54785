from pathlib import Path

import pytest

from rydlgt.study.measured.pairing import order_files


@pytest.mark.parametrize(
    ("given", "times", "expected", "note"),
    [
        ("t1 t10 t2", [1, 2, 10], "t1 t2 t10", "times in their names"),
        ("t2 t0.5 t1", [0.5, 1, 2], "t0.5 t1 t2", "times in their names"),
        ("t0_25 t0_5 t1", [0.25, 0.5, 1], "t0_25 t0_5 t1", None),
        ("t0p5 t10 t2", [0.5, 2, 10], "t0p5 t2 t10", "times in their names"),
        ("job10 job11 job9", [0.5, 1, 1.5], "job9 job10 job11", "numbers in their names"),
        ("10/result 9/result", [1, 2], "9/result 10/result", "numbers in their names"),
        ("job7 job9 job8", [0.5, 1, 1.5], "job7 job9 job8", "in the order given"),
        ("late early", [1, 2], "late early", None),
        ("9f3a 12bc", [1, 2], "9f3a 12bc", None),
    ],
)
def test_files_are_paired_with_the_times_as_their_names_say(given, times, expected, note):
    ordered, warning = order_files([Path(f"{name}.csv") for name in given.split()], times)
    assert ordered == [Path(f"{name}.csv") for name in expected.split()]
    assert warning is None if note is None else note in warning
