import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coordination.allocation.demand import share_by_demand
from coordination.allocation.exact import served_bound
from coordination.allocation.methods import allocate
from coordination.allocation.problem import NO_LIMIT, Problem, reward_db
from tests.coordination.allocation.networks import mixed_demand, random_problem, scattered, square_grid

PATH = [[1], [0, 2], [1, 3], [2]]
FORK = [[1], [0, 2], [1, 3, 4], [2], [2]]
PAIR = [[1], [0]]

# Neighbours, rewards, free; Algorithm 3's users in each round, its verdict there, and the optimum.
COUNTER_EXAMPLES = {
    "oscillates": (PATH, [4, 3, 2, 1], True, [{0}, {0, 3}] * 2, "unsettled", 5),
    "infeasible": (FORK, [5, 4, 3, 2, 1], True, [{0}, {0, 3, 4}] * 2, "unsettled infeasible", 7),
    "tie": (PAIR, [5, 5], True, [{0, 1}] * 4, "infeasible", 5),
    "node 0 finds it busy": (PAIR, [9, 5], [[False], [True]], [set(), {1}] * 2, "unsettled", 5),
    "negative reward": ([[]], [-3], True, [{0}] * 4, "", 0),
    "only node 0 lists the other": ([[1], []], [9, 5], True, [{0, 1}] * 4, "infeasible", 9),
    "far from optimal": (PATH, [9, 10, 1, 8], True, [{1}] * 4, "", 17),
}


def counter_example(name):
    neighbors, rewards, free, *expected = COUNTER_EXAMPLES[name]
    return Problem.of(neighbors, np.array(rewards)[:, None], free), *expected


def obeys_the_constraint(neighbors, grants):
    """The paper's constraint, straight from the lists."""
    around = [
        {k, *row, *(j for j, other in enumerate(neighbors) if k in other)} for k, row in enumerate(neighbors)
    ]
    return all(grants[list(members)].sum(axis=0).max() <= 1 for members in around)


@st.composite
def small_problems(draw, max_nodes=9):
    """Lists may be one-sided, and rewards tied, negative or missing."""
    nodes, channels = draw(st.integers(1, max_nodes)), draw(st.integers(1, 3))
    neighbors = [draw(st.lists(st.integers(0, nodes - 1), max_size=2)) for _ in range(nodes)]
    reward = st.sampled_from([np.nan, -1, 0, 0.1, 0.2, 0.3, 5, 5, 9])
    return neighbors, Problem.of(neighbors, [[draw(reward) for _ in range(channels)] for _ in range(nodes)])


def test_the_reward_is_the_margin_below_the_threshold():
    assert reward_db(np.array([[0.02, 2, 20]]), 2) == pytest.approx(np.array([[20, 0, -10]]))
    assert np.isfinite(reward_db(np.zeros(1, np.float32), 2)).all()


@pytest.mark.parametrize("name", COUNTER_EXAMPLES)
def test_algorithm_3_fails_as_printed_and_says_so(name):
    problem, users, verdict, optimum = counter_example(name)
    results = [allocate(problem, "printed", iterations=rounds) for rounds in (1, 2, 3, 4)]
    assert [set(np.flatnonzero(result.grants)) for result in results] == users
    last = results[-1]
    assert (last.settled, last.feasible) == ("unsettled" not in verdict, "infeasible" not in verdict)
    assert verdict or last.utility < optimum


@pytest.mark.parametrize("method", ["swaps", "optimal"])
@pytest.mark.parametrize("name", COUNTER_EXAMPLES)
def test_ours_reaches_the_optimum_of_each_counter_example(name, method):
    problem, *_, optimum = counter_example(name)
    result = allocate(problem, method)
    assert (result.utility, result.feasible, result.settled) == (optimum, True, True)


@given(small_problems(max_nodes=14))
def test_swaps_never_conflict_and_every_phase_gains(case):
    neighbors, problem = case
    result = allocate(problem, "swaps")
    assert obeys_the_constraint(neighbors, result.grants)
    assert (problem.reward[result.grants] > 0).all()
    totals = result.utility_by_iteration.sum(axis=1)
    assert (np.diff(totals) > 0).all()
    assert totals[-1] == pytest.approx(result.utility)


@given(small_problems(), st.lists(st.integers(NO_LIMIT, 3), min_size=9, max_size=9))
def test_the_demand_rule_never_conflicts_exceeds_a_demand_or_leaves_a_wanted_channel_idle(case, demands):
    neighbors, problem = case
    problem = dataclasses.replace(problem, demand=np.array(demands[: len(neighbors)]))
    result = allocate(problem)
    assert obeys_the_constraint(neighbors, result.grants)
    assert (problem.reward[result.grants] > 0).all()
    unmet = problem.limit - result.grants.sum(axis=1)
    assert (unmet >= 0).all()
    assert result.served <= served_bound(problem) + 1e-6
    for block in np.argwhere((unmet > 0)[:, None] & (problem.reward > 0) & ~result.grants):
        more = result.grants.copy()
        more[tuple(block)] = True
        assert not obeys_the_constraint(neighbors, more)


@settings(max_examples=50)
@given(small_problems(max_nodes=6))
def test_the_integer_program_and_a_settled_dual_match_exhaustive_search(case):
    neighbors, problem = case
    choices = [np.array(bits) for bits in itertools.product([False, True], repeat=len(neighbors))]
    allowed = [choice for choice in choices if obeys_the_constraint(neighbors, choice)]
    optimum = np.max([problem.reward[choice].sum(axis=0) for choice in allowed], axis=0).sum()
    assert allocate(problem, "optimal").utility == pytest.approx(optimum)
    dual = allocate(problem, "dual", iterations=100)
    assert dual.feasible == obeys_the_constraint(neighbors, dual.grants)
    if dual.settled and not (problem.listed != problem.listed.T).nnz:
        assert dual.feasible
        assert dual.utility == pytest.approx(optimum)


@pytest.mark.parametrize(("name", "settled"), [("far from optimal", True), ("tie", False)])
def test_the_dual_settles_unless_no_price_can_part_the_bidders(name, settled):
    assert allocate(counter_example(name)[0], "dual").settled == settled


def test_the_baseline_takes_whatever_is_free():
    result = allocate(Problem.of(PAIR, [[1, 2], [3, np.nan]]), "non-cooperative")
    assert (result.grants.tolist(), result.conflicts) == ([[True, True], [True, False]], 2)


def test_an_integer_program_out_of_time_says_so():
    problem = random_problem(np.random.default_rng(0), square_grid(30), 2)
    result = allocate(problem, "optimal", time_limit_s=0.001)
    assert result.feasible
    assert not result.settled


@pytest.mark.parametrize(
    ("network", "target"), [(lambda rng: scattered(rng, 100), 0.99), (lambda rng: square_grid(10), 0.97)]
)
def test_swaps_come_close_to_the_optimum_on_100_nodes(network, target):
    rng = np.random.default_rng(1)
    problems = [random_problem(rng, network(rng), 1) for _ in range(20)]
    shares = [allocate(problem).utility / allocate(problem, "optimal").utility for problem in problems]
    assert target <= np.mean(shares) <= 1


@pytest.mark.parametrize("network", [lambda rng: scattered(rng, 100, 12), lambda rng: square_grid(10, 2)])
def test_mixed_demand_starves_nobody_and_comes_close_to_the_bound(network):
    rng = np.random.default_rng(1)
    problem = random_problem(rng, network(rng), 32, mixed_demand(rng))
    result = allocate(problem)
    assert result.feasible
    assert result.grants.any(axis=1).all()
    assert result.served >= 0.9 * served_bound(problem)
    assert share_by_demand(problem, repack=False).grants.any(axis=1).all()


def test_the_bound_counts_channels_and_demands():
    assert served_bound(Problem.of(PATH, np.ones((4, 3)), demand=3)) == pytest.approx(6)
    assert served_bound(Problem.of(PATH, np.ones((4, 3)), demand=1)) == pytest.approx(4)


def test_a_holder_moves_aside_for_a_starved_node():
    """Each channel has one rival bidder, so node 1 goes for its better one and wins it on its id."""
    problem = Problem.of([[1], [2], [3], []], [[1, np.nan], [9, 1], [np.nan] * 2, [np.nan, 1]], demand=1)
    history = share_by_demand(problem, repack=False).utility_by_iteration
    assert history[0].tolist() == [0, 9, 0, 1]
    assert history[-1].tolist() == [0, 9, 0, 1]  # Node 3 holds the only channel that node 1 could move to.
    rewards = [[1, np.nan], [9, 1], [np.nan] * 2, [np.nan, 1], [np.nan, 1]]
    problem = Problem.of([[1], [2], [3], [4], []], rewards, demand=1)
    assert share_by_demand(problem, repack=False).utility_by_iteration[-1].tolist() == [1, 1, 0, 0, 1]


def test_a_node_without_a_demand_takes_only_what_is_left():
    grants = allocate(Problem.of(PAIR, np.ones((2, 5)), demand=[3, NO_LIMIT])).grants
    assert grants.sum(axis=1).tolist() == [3, 2]


def test_other_methods_keep_the_best_channels_within_a_demand():
    grants = allocate(Problem.of([[]], [[1, 7, np.nan, 5]], demand=2), "optimal").grants
    assert np.flatnonzero(grants).tolist() == [1, 3]
