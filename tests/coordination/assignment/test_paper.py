from itertools import combinations, product

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from coordination.assignment import METHODS
from coordination.assignment.planner import assign_bands
from coordination.assignment.programs import Quotas, minimize_bottleneck, round_shares
from coordination.assignment.quality import as_mask, bottleneck_cost_m, nearest_sensor_m
from dsp.support.errors import InputError, RunError
from tests.coordination.assignment.test_search import scatter


def least_bottleneck(cost, per_node, per_band):
    """By trying every plan."""
    bands = len(per_band)
    plans = (as_mask(plan, bands) for plan in product(*(combinations(range(bands), p) for p in per_node)))
    return min((cost * plan).sum(axis=0).max() for plan in plans if plan.sum(axis=0).tolist() == per_band)


@pytest.mark.parametrize(
    ("method", "spans", "counts"), [("band-ip", [1] * 7, [3, 2, 2]), ("channel-ip", [2, 1, 2, 1, 2], [2] * 4)]
)
def test_the_integer_programs_find_the_optimum(method, spans, counts):
    positions = scatter(len(spans))
    plan = assign_bands(positions, len(counts), 300, method=method, span=spans, sensors_per_band=counts)
    assert [len(own) for own in plan] == spans
    least = least_bottleneck(cdist(positions, positions).sum(axis=0)[:, None], spans, counts)
    assert bottleneck_cost_m(positions, plan, len(counts)) == pytest.approx(least, rel=1e-4)


def test_costs_may_differ_by_channel_and_the_relaxation_is_a_bound():
    cost = np.random.default_rng(0).uniform(1, 2, (5, 3)) * [2, 3, 3]
    quotas = Quotas(np.array([2, 1, 1, 2, 1]), np.array([3, 2, 2]), cost > 0)
    whole, relaxed = (minimize_bottleneck(cost, quotas, 600, whole=whole) for whole in (True, False))
    least = least_bottleneck(cost, [2, 1, 1, 2, 1], [3, 2, 2])
    assert whole.proven
    assert (cost * whole.share).sum(axis=0).max() == pytest.approx(least)
    assert (cost * relaxed.share).sum(axis=0).max() < least


def test_rounding_takes_the_largest_share_first():
    share = np.array([[0.6, 0.4, 0], [0.4, 0.35, 0.25], [0, 0.25, 0.75]])
    plan = round_shares(share, Quotas(np.ones(3, int), np.ones(3, int), share >= 0))
    assert plan.argmax(axis=1).tolist() == [0, 1, 2]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("counts", [[5, 3, 1], [6, 6, 6]])
def test_sensor_counts_are_met_and_a_seed_repeats(method, counts):
    plan, again = (assign_bands(scatter(9), 3, 300, method=method, sensors_per_band=counts) for _ in range(2))
    assert as_mask(plan, 3).sum(axis=0).tolist() == counts
    assert {len(own) for own in plan} == {sum(counts) // 9}
    assert plan == again


@pytest.mark.parametrize("method", METHODS)
def test_counts_that_the_radios_cannot_meet_are_refused(method):
    tunable = [[1, 0, 0], [1, 0, 0], [1, 1, 1], [1, 1, 1]]
    with pytest.raises(InputError, match="Change the counts"):
        assign_bands(scatter(4), 3, 300, tunable=tunable, method=method, sensors_per_band=[1, 2, 1])


def test_algorithm_1_spreads_sensors_and_stays_near_the_optimum():
    positions = scatter(48)
    plans = {
        method: assign_bands(positions, 4, 300, method=method)
        for method in ("algorithm-1", "lp-rounding", "random")
    }
    floor_m = cdist(positions, positions).sum() / 4
    assert bottleneck_cost_m(positions, plans["algorithm-1"], 4) < 1.05 * floor_m
    assert bottleneck_cost_m(positions, plans["lp-rounding"], 4) < 1.05 * floor_m
    spread_m = {method: nearest_sensor_m(positions, plan, 4).mean() for method, plan in plans.items()}
    assert spread_m["algorithm-1"] < 0.9 * spread_m["random"]


def test_the_printed_objective_is_blind_to_spread():
    positions = np.array([(0, 0), (10, 0), (1000, 5), (1000, -5)])
    printed, ours = (assign_bands(positions, 2, 50, method=method) for method in ("band-ip", "local-search"))
    assert nearest_sensor_m(positions, printed, 2).max() > 990
    assert nearest_sensor_m(positions, ours, 2).max() == 10


def test_the_time_limit_stops_the_solver():
    with pytest.raises(RunError, match="Allow longer"):
        assign_bands(scatter(300), 20, 300, method="band-ip", time_limit_s=1e-6)
