import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest

from dsp.occupancy import Tally, Visit, confidence_interval, tally_visits
from dsp.occupancy_survey import MAX_COLUMNS, column_step_s


def visit(time_s, occupancy, channel=0):
    return Visit(time_s, 0.1, np.array([channel]), np.array([[occupancy], [1.0], [2.0], [0.5]]))


def periods(occupancy, looks):
    return Tally.of(1.0, 1.0, occupancy, 1.0, 1.0, 1.0, looks)


def test_looking_more_often_while_busy_does_not_inflate_occupancy():
    busy_second = [visit(number / 10, 1.0) for number in range(10)]
    tally = tally_visits([*busy_second, visit(1, 0.0), visit(5, 0.0), visit(9.9, 0.0, channel=1)], 3)
    np.testing.assert_allclose(tally.occupancy, [[0.1, 0, np.nan]])
    np.testing.assert_allclose(tally.observed_s, [[1.2, 0.1, 0]])
    np.testing.assert_allclose(tally.weight_s, [[10, 10, 0]])


@given(st.integers(0, 10**6), st.integers(1, 11))
def test_pooling_in_any_grouping_gives_the_weighted_mean(seed, cut):
    rng = np.random.default_rng(seed)
    weight_s, occupancy, mean, peak = rng.random((4, 12, 3))
    occupancy[1:][rng.random((11, 3)) < 0.3] = np.nan
    tally, seen = Tally.of(weight_s, 1.0, occupancy, mean, peak, np.nan), np.isfinite(occupancy)
    whole = tally[:cut].pooled() + tally[cut:].pooled()
    for found, values in ((whole.occupancy, np.nan_to_num(occupancy)), (whole.mean, mean)):
        np.testing.assert_allclose(found[0], np.average(values, axis=0, weights=weight_s * seen))
    np.testing.assert_allclose(whole.peak[0], (peak * seen).max(axis=0))
    assert np.isnan(whole.noise).all()


def test_a_channel_that_never_changes_gets_the_exact_binomial_interval():
    low, high = confidence_interval(periods(np.tile([0, 1, np.nan], (20, 1)), looks=5))
    for channel, busy in enumerate((0, 100)):
        assert (low[channel], high[channel]) == pytest.approx(tuple(binomtest(busy, 100).proportion_ci()))
    assert np.isnan([low[2], high[2]]).all()


@pytest.mark.parametrize("duty", [0.01, 0.1, 0.5])
@pytest.mark.parametrize("run_looks", [1, 20, 100])
def test_the_interval_covers_the_truth_when_traffic_comes_in_runs(duty, run_looks):
    rng, trials = np.random.default_rng(5), 300
    draws = rng.random((24_000 // run_looks, trials)) < duty
    occupancy = np.repeat(draws, run_looks, axis=0).reshape(120, 200, trials).mean(axis=1)
    low, high = confidence_interval(periods(occupancy, looks=200))
    # A run so rare that none was seen cannot be allowed for; the documentation says so.
    seen = occupancy.any(axis=0)
    assert ((low <= duty) & (duty <= high))[seen].mean() >= 0.92
    ideal_width = 2 * 1.96 * np.sqrt(duty * (1 - duty) / len(draws))
    assert np.median(high - low) < 2 * ideal_width


@given(st.floats(0, 1e10), st.floats(1e-6, 3600))
def test_columns_are_bounded_and_never_finer_than_the_data(span_s, finest_s):
    step_s = column_step_s(span_s, 130, finest_s)
    assert step_s >= finest_s
    assert span_s / step_s < MAX_COLUMNS
