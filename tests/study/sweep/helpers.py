import time

import xarray as xr


def assert_same_numbers(found, expected):
    """Bit for bit, whatever was reused."""
    xr.testing.assert_equal(found, expected)


def wait_until(condition, seconds=300):
    """Return the first true value. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)
    return value


def stored_lines(out):
    path = out / "points.jsonl"
    return path.read_bytes().count(b"\n") if path.exists() else 0
