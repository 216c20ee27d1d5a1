"""Who gets what: the demand-aware rule as live nodes run it."""

import itertools

import msgspec
import numpy as np
import pytest

from coordination.leases.agent import LeaseAgent
from coordination.leases.events import ChannelGranted, ChannelLost
from coordination.leases.notes import Claim, Hints, LeaseNote
from coordination.leases.settings import LeaseSettings
from dsp.support.errors import InputError
from tests.coordination.leases.bench import DECODER, Bench, free_view, plain_grid

NINE = "abcdefghi"


def lone(channels, **settings):
    bench = Bench([], channels, nodes="a", **settings)
    return bench, bench.agents["a"], bench.views["a"]


def test_a_lone_node_takes_its_best_channels_and_gives_up_the_worst_first():
    bench, agent, view = lone(4, demand=2)
    view.reward_db[:] = [3, 20, 6, 10]
    bench.run(1)
    agent.set_demand(1, 0)
    bench.run(0.1)
    assert bench.events["a"] == [ChannelGranted(1), ChannelGranted(3), ChannelLost(3, "not_needed")]
    assert bench.shortfall("a") is None
    assert agent.held(bench.clock("a"))[0].expires_s == pytest.approx(bench.clock("a") + 10, abs=0.002)


def test_a_node_holds_nothing_before_its_first_plan():
    agent = LeaseAgent("a", 1, plain_grid(1), 0, first_start=True, settings=LeaseSettings())
    for now_s in range(20):
        agent.step(free_view(1), now_s)
    assert (agent.held(19), agent.shortfall(19).code) == ([], "no_plan")


def test_inferred_stale_and_alarmed_channels_get_a_look_and_no_bid():
    bench, agent, view = lone(4)
    bench.only_free("a", 2)
    view.inferred_free[:2], view.age_s[:3], view.alarmed[3] = True, [np.inf, np.inf, 4], True
    view.reward_db[:] = [3, 9, 6, 20]
    bench.run(2)
    assert (bench.held("a"), agent.wanted) == ([], (1, 2, 0))
    view.free[1], view.age_s[1] = True, 0
    bench.run(0.3)
    assert (bench.held("a"), agent.wanted) == ([1], ())


def test_an_alarm_asks_for_a_look_and_never_revokes():
    bench, agent, view = lone(1)
    bench.run(1)
    view.free[0], view.alarmed[0] = False, True
    bench.run(15)
    assert (bench.held("a"), agent.doubtful) == ([0], (0,))


def test_a_deaf_node_gives_up_its_channels_and_says_why():
    bench, _, view = lone(2, demand=3)
    bench.run(1)
    assert bench.shortfall("a").code == "no_free_channel"
    view.free[:], view.age_s[:] = False, np.inf
    bench.run(0.1)
    assert (bench.losses("a"), bench.shortfall("a").code) == (["no_evidence"] * 2, "no_evidence")


def test_channels_are_held_in_few_bands():
    bench, _, view = lone(6, demand=3)
    view.band[:], view.reward_db[:] = [0, 0, 0, 1, 1, 1], [30, 2, 2, 20, 20, 20]
    bench.run(1)
    assert bench.held("a") == [0, 1, 2]


def test_a_node_does_not_return_at_once_to_a_channel_that_it_had_to_leave():
    bench, _, view = lone(1)
    bench.run(1)
    view.busy_for_s[0] = 0.5
    bench.run(0.1)
    view.busy_for_s[0] = 0
    assert bench.losses("a") == ["incumbent"]
    assert bench.run(20, until=lambda: bench.held("a")) == pytest.approx(10, abs=0.3)


def test_latecomers_each_get_a_channel_from_a_node_that_took_them_all():
    bench = Bench(["ab", "bc"], 4, demand=0)
    bench.agents["a"].set_demand(4, 0)
    bench.run(3)
    for name in "bc":
        bench.agents[name].set_demand(4, 0)
    assert bench.run(6, until=lambda: bench.held("b") and bench.held("c"))
    bench.run(30)
    assert [len(bench.held(name)) for name in "abc"] == [2, 1, 1]
    assert (bench.losses("a"), bench.shortfall("b").code) == (["yielded"] * 2, "taken")


@pytest.mark.parametrize(("spare", "expected"), [(True, ([1], [0])), (False, ([0], []))])
def test_the_holder_of_one_channel_moves_aside_if_it_can_and_is_never_without(spare, expected):
    bench = Bench(["ag", "gb"], 2, demand=0)
    for name in "ab":
        bench.only_free(name, 0)
        bench.agents[name].set_demand(1, 0)
        bench.run(1)
    bench.views["a"].free[1] = spare
    assert bench.run(20, until=lambda: not bench.held("a")) is None
    assert (bench.held("a"), bench.held("b")) == expected


def test_a_crowd_fills_its_demand_through_heavy_loss_with_small_notes():
    bench = Bench(list(itertools.combinations(NINE, 2)), 2775, demand=8)
    bench.link = lambda *_: [0] * (bench.random.random() < 0.5)
    assert bench.run(10, until=lambda: all(map(bench.held, NINE)))
    assert bench.run(25, until=lambda: all(len(bench.held(name)) == 8 for name in NINE))
    assert max(map(len, bench.sent.values())) < 400
    assert not any(map(bench.losses, NINE))


def test_equal_bids_round_a_ring_do_not_deadlock():
    bench = Bench(list(itertools.pairwise(NINE + "a")), 5)
    assert bench.run(10, until=lambda: all(map(bench.held, NINE)))


@pytest.mark.parametrize(
    "fields", [{"claim": Claim((4,))}, {"claim": Claim((1, 1))}, {"hints": Hints((2, 2))}, {"options": (9,)}]
)
def test_a_note_outside_the_grid_is_refused(fields):
    LeaseNote(claim=Claim((3,)), hints=Hints((2, 1))).check(4)
    with pytest.raises(ValueError, match="lease note"):
        LeaseNote(**fields).check(4)


@pytest.mark.parametrize(
    "fields", [{"duty_cycle": float("nan")}, {"claim": Claim((-1,))}, {"claim": Claim(tuple(range(999)))}]
)
def test_a_note_out_of_bounds_does_not_decode(fields):
    with pytest.raises(msgspec.ValidationError):
        DECODER.decode(msgspec.msgpack.encode(LeaseNote(**fields)))


@pytest.mark.parametrize(("demand", "duty_cycle"), [(-1, 0), (10**6, 0), (1, 10), (1, float("nan"))])
def test_a_demand_out_of_range_is_refused_and_changes_nothing(demand, duty_cycle):
    _, agent, _ = lone(1)
    with pytest.raises(InputError, match="out of range"):
        agent.set_demand(demand, duty_cycle)
    assert agent.settings == LeaseSettings()
