import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rydlgt.designer.fitting.schedule import KnotGrid, block_schedule, split_into_steps, square_schedule


@st.composite
def drives(draw):
    linear, knots = draw(st.booleans()), draw(st.integers(2, 9))
    grid = KnotGrid(50 * knots if linear else 50 * draw(st.integers(2, 9)), knots, linear)
    spans = 50 * np.array(sorted(draw(st.sets(st.integers(1, 40), min_size=1, max_size=5))))
    closings = np.unique(spans % grid.period_ns, return_inverse=True)[1] if draw(st.booleans()) else None
    schedule = block_schedule(grid, spans, closing_ns=draw(st.integers(100, 300)), extra_ns=100, closings=closings)
    return schedule, np.random.default_rng(knots).uniform(1, 3, (schedule.size, 2))


@settings(max_examples=25)
@given(drives())
def test_waveforms_keep_the_range_of_their_knots_and_share_their_beginnings(drive):
    schedule, values = drive
    waveforms = [schedule.waveforms(values, index) for index in range(len(schedule.spans_ns))]
    for waveform, shared_ns in zip(waveforms, schedule.shared_ns, strict=True):
        assert values.min() - 1e-12 <= waveform.min() <= waveform.max() <= values.max() + 1e-12
        assert waveform[:shared_ns] == pytest.approx(waveforms[-1][:shared_ns], abs=1e-12)
    assert schedule.means() @ values == pytest.approx(np.array([part.mean(axis=0) for part in waveforms]), abs=1e-4)


@settings(max_examples=25)
@given(drives(), st.sampled_from([0.0, 5.3, 33.1]), st.integers(3, 40))
def test_the_steps_of_each_sequence_add_up_to_its_area(drive, filter_ns, step_ns):
    schedule, values = drive
    steps = split_into_steps(schedule, step_ns=step_ns, filter_ns=filter_ns, held=False)
    sums = np.concatenate([[0], np.cumsum(steps.angles @ values[:, 0])])
    trunk, branches = np.diff(sums[np.cumsum([0, *steps.counts.ravel()])]).reshape(-1, 2).T
    areas = [schedule.waveforms(values, index)[:, 0].sum() / 1000 for index in range(len(branches))]
    assert np.cumsum(trunk) + branches == pytest.approx(areas, rel=5e-3, abs=5e-3)


def test_a_trapezoid_has_the_area_of_its_square_pulse():
    schedule = square_schedule(KnotGrid(50, 1, linear=True), np.array([50, 400]))
    values = np.full((schedule.size, 2), 3.0)
    values[schedule.dark, 0] = 0
    assert [schedule.waveforms(values, index)[:, 0].sum() for index in (0, 1)] == pytest.approx([150, 1200])
