import numpy as np
import pytest

from coordination.network.freshness import Freshness


@pytest.mark.parametrize("seed", range(5))
def test_one_message_in_ten_read_on_arrival_dates_those_that_waited_for_the_round(seed):
    rng, freshness = np.random.default_rng(seed), Freshness()
    for number in range(300):
        uptime_s, waited_s = 0.1 * number, rng.uniform(0.04, 0.1) if number % 10 else 0.0
        delay_s, _ = freshness.admit(1, number, uptime_s, 5000 + uptime_s + waited_s)
        assert delay_s == pytest.approx(waited_s, abs=0.03)
