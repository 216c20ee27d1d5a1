import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from coordination.assignment import METHODS, search
from coordination.assignment.coverage import Coverage, Nearby
from coordination.assignment.planner import assign_bands
from coordination.assignment.problem import Problem
from coordination.assignment.quality import as_mask, count_retuned, lower_bound_m, nearest_sensor_m
from dsp.support.errors import InputError
from tests.coordination.assignment.exact import least_mean_distance_m


def scatter(nodes, seed=0):
    return np.random.default_rng(seed).uniform(0, 2000, (nodes, 2))


def mean_distance_m(positions, plan, bands):
    between = cdist(positions, positions)
    return np.mean([between[:, [band in own for own in plan]].min(axis=1) for band in range(bands)])


@pytest.fixture(scope="module")
def city():
    positions = scatter(500)
    return positions, assign_bands(positions, 25, 300, time_limit_s=600)


def test_500_nodes_come_within_3_percent_of_the_bound(city):
    positions, plan = city
    bound_m = np.sort(cdist(positions, positions))[:, :25].mean()
    assert {len(own) for own in plan} == {1}
    assert mean_distance_m(positions, plan, 25) < 1.03 * bound_m
    assert lower_bound_m(positions, 25) == pytest.approx(bound_m)
    assert nearest_sensor_m(positions, plan, 25).mean() == pytest.approx(mean_distance_m(positions, plan, 25))


def test_joins_and_deaths_retune_few_and_keep_the_plan_good(city):
    positions, plan = city
    for step, newcomer in enumerate(scatter(10, seed=1)):
        if step % 2:
            positions, old = np.vstack([positions, newcomer]), [*plan, []]
        else:
            positions, old = positions[1:], plan[1:]
        plan = assign_bands(positions, 25, 300, previous=old)
        assert sum(before not in ([], after) for before, after in zip(old, plan, strict=True)) <= 10
    assert mean_distance_m(positions, plan, 25) < 1.03 * lower_bound_m(positions, 25)


def test_a_chain_of_marginal_retunes_is_damped(city, monkeypatch):
    positions, old = city[0][8:], city[1][8:]
    assert count_retuned(old, assign_bands(positions, 25, 300, previous=old)) <= 10
    monkeypatch.setattr(search, "FEW_RETUNES", 500)
    assert count_retuned(old, assign_bands(positions, 25, 300, previous=old)) > 10


@pytest.mark.parametrize(("nodes", "bands"), [(8, 4), (10, 5), (12, 4), (15, 3)])
def test_within_1_percent_of_an_exact_solver(nodes, bands):
    positions = scatter(nodes, seed=nodes)
    least_m = least_mean_distance_m(positions, bands)
    for radius_m in (200, 700):
        found_m = mean_distance_m(positions, assign_bands(positions, bands, radius_m), bands)
        assert least_m - 1e-6 <= found_m <= 1.01 * least_m


def test_the_price_of_a_handover_is_the_true_change_in_cost():
    rng = np.random.default_rng(0)
    plan = rng.random((60, 4)) < 0.1
    nearby = Nearby.of(Problem(scatter(60), 300, plan | True, np.ones(60, int), plan & False, None, {}))
    coverage = Coverage(nearby, plan)

    def total():
        return (
            np.where(coverage.senses[:, nearby.nodes], nearby.cost, nearby.beyond[:, None]).min(axis=2).sum()
        )

    for band in rng.integers(4, size=100):
        node, partner = rng.permutation(
            [rng.choice(np.flatnonzero(coverage.senses[band] == on)) for on in (1, 0)]
        )
        price, before = coverage.handover_cost(node, np.array([partner]))[band, 0], total()
        coverage.toggle(band, [node, partner])
        assert total() - before == pytest.approx(price, abs=1e-8)


@pytest.mark.parametrize(("nodes", "bands", "each"), [(1, 13, 13), (3, 13, 5), (6, 7, 2), (4, 4, 1)])
def test_few_nodes_share_all_the_bands(nodes, bands, each):
    senses = as_mask(assign_bands(scatter(nodes), bands, 300), bands)
    assert senses.any(axis=0).all()
    assert (senses.sum(axis=1) == each).all()


@pytest.mark.parametrize("spans", [[3, 3, 3, 3], [8, 1, 1, 2], [5, 4, 3], [2] * 7])
def test_wide_radios_tile_the_spectrum_without_hopping(spans):
    plan = assign_bands(scatter(len(spans)), 12, 300, span=spans)
    assert plan == [list(range(own[0], own[0] + span)) for own, span in zip(plan, spans, strict=True)]
    assert as_mask(plan, 12).any(axis=0).all()


def test_wide_radios_are_spread_too():
    positions, spans = scatter(60), [3, 1, 1] * 20
    plan = assign_bands(positions, 9, 300, span=spans)
    assert mean_distance_m(positions, plan, 9) < 1.06 * lower_bound_m(positions, 9, spans)


def test_a_recording_keeps_its_band_and_others_work_around_it():
    tunable = [[0, 1, 0], [1, 1, 0], [1, 1, 1], [0, 0, 0]]
    assert assign_bands(scatter(4), 3, 300, tunable=tunable) == [[1], [0], [2], []]
    assert assign_bands([], 3, 300) == []


def test_radios_on_one_mast_spread_over_the_bands():
    assert as_mask(assign_bands(np.zeros((60, 2)), 4, 100), 4).sum(axis=0).min() >= 12


def test_the_last_sensor_of_a_band_is_replaced_by_one_retune():
    old = [[0], [1], [0], [1]]
    plan = assign_bands([(0, 0), (100, 0), (100, 100), (0, 100)], 3, 300, previous=old)
    assert as_mask(plan, 3).any(axis=0).all()
    assert count_retuned(old, plan) == 1


def test_measured_powers_overrule_distance():
    pairs = [(0, 0), (10, 0), (1000, 0), (1010, 0)]
    walls = {(0, 1): -140, (2, 3): -140, (0, 3): -140, (1, 2): -140, (0, 2): -40, (1, 3): -40}
    for seed in range(5):
        plain, measured = (assign_bands(pairs, 2, 50, measured_dbm=given, seed=seed) for given in ({}, walls))
        assert plain[0] != plain[1] and plain[2] != plain[3]
        assert measured[0] != measured[2] and measured[1] != measured[3]


def test_a_search_out_of_time_still_covers_every_band():
    senses = as_mask(assign_bands(scatter(100), 10, 300, time_limit_s=1e-9), 10)
    assert senses.any(axis=0).all() and senses.any(axis=1).all()


@settings(max_examples=120)
@given(st.integers(1, 7), st.integers(1, 7), st.sampled_from(METHODS + METHODS[:1] * 5), st.integers(0, 999))
def test_any_mix_of_radios_gets_a_valid_plan(nodes, bands, method, seed):
    rng = np.random.default_rng(seed)
    tunable = rng.random((nodes, bands)) < rng.choice([0.3, 0.8, 1])
    span = rng.choice([1, 1, 2, 3], nodes)
    previous = [rng.choice(bands + 1, rng.integers(3), replace=False).tolist() for _ in range(nodes)]
    positions = rng.integers(3, size=(nodes, 2)) * 100
    plan = assign_bands(positions, bands, 150, tunable=tunable, span=span, previous=previous, method=method)
    senses = as_mask(plan, bands)
    assert not (senses & ~tunable).any()
    assert (senses.any(axis=0) == tunable.any(axis=0)).all()
    assert (senses.any(axis=1) == tunable.any(axis=1)).all()


@pytest.mark.parametrize("seed", range(30))
def test_replanning_an_unchanged_network_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    nodes, bands = rng.integers(2, 10), rng.integers(2, 14)
    low = rng.integers(bands, size=(nodes, 1)) * (rng.random((nodes, 1)) < 0.4)
    radios = {"tunable": np.arange(bands) >= low, "span": rng.choice([1, 1, 1, 3], nodes)}
    plan = assign_bands(scatter(nodes, seed), bands, 500, **radios)
    assert assign_bands(scatter(nodes, seed), bands, 500, previous=plan, seed=1, **radios) == plan


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bands": 0}, "from 1"),
        ({"method": "best"}, "local-search"),
        ({"positions_m": [(0, np.nan)]}, "no position"),
        ({"positions_m": np.zeros((20_001, 2))}, "limit"),
        ({"sensors_per_band": [1, 1]}, "2 sensor counts for 3 bands"),
        ({"sensors_per_band": [0, 3, 3]}, "Band 0"),
        ({"sensors_per_band": 1}, "add up to 3"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        assign_bands(**{"positions_m": scatter(6), "bands": 3, "radius_m": 100} | change)
