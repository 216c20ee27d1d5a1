import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from coordination.patrol.schedule import Errands, Schedule

BANDS = 13
NONE = np.zeros(BANDS, bool)
HOME = np.arange(BANDS) == 2


def visits(errands_at, dwells=400, patrol=True):
    schedule = Schedule(HOME, 0.1, patrol=patrol)
    return np.array([schedule.choose(errands_at(n), n * 0.1) for n in range(dwells)]), schedule


def longest_gap(chosen, band):
    return np.diff([-1, *np.flatnonzero(chosen == band), len(chosen)]).max()


@given(st.integers(0, 10_000))
def test_whatever_the_alarms_home_and_held_bands_keep_their_turn_and_nothing_expires(seed):
    rng = np.random.default_rng(seed)
    held = np.arange(BANDS) == 7
    chosen, schedule = visits(lambda _: Errands(NONE, held, rng.random(BANDS), rng.random(BANDS) < 0.2), 200)
    assert longest_gap(chosen, 2) <= 4
    assert longest_gap(chosen, 7) <= 10
    assert max(longest_gap(chosen, band) for band in range(BANDS)) * 0.1 <= schedule.lifetime_s


def test_an_alarm_that_never_ends_takes_half_the_dwells_at_most():
    chosen, _ = visits(lambda _: Errands(NONE, NONE, 1.0 * (np.arange(BANDS) == 5), NONE))
    assert 0.4 < np.mean(chosen == 5) <= 0.5


def test_without_patrol_a_node_stays_at_home():
    chosen, _ = visits(lambda _: Errands(NONE, NONE, np.ones(BANDS), ~NONE), patrol=False)
    assert set(chosen) == {2}


def test_the_round_does_not_fall_into_step_with_a_beacon():
    chosen, _ = visits(lambda _: Errands(NONE, NONE, np.zeros(BANDS), NONE), dwells=12_000)
    beacon_on = np.arange(len(chosen)) % 10 < 5
    assert abs(beacon_on[chosen == 2].mean() - 0.5) < 0.03
