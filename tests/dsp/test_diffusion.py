import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.diffusion.batch import run_live, run_printed
from dsp.diffusion.kernels import NO_SOURCE, Links, Shared
from dsp.diffusion.live import OWN_SHARE, LiveFilter, LiveParameters

ALONE = Links(1, np.zeros(0, int), np.zeros(0)), np.zeros(0, int)
TAU_MW = 10**-6.2


def network(adjacent, rng):
    receiver, sender = np.nonzero(adjacent)
    return Links(len(adjacent), receiver, rng.uniform(0.1, 1, len(sender))), sender


def random_case(seed, nodes=6, channels=3, iterations=12):
    rng = np.random.default_rng(seed)
    adjacent = np.triu(rng.random((nodes, nodes)) < 0.5, 1)
    mean = TAU_MW * 10 ** rng.uniform(-1, 1, (nodes, channels))
    windows = mean * rng.exponential(size=(iterations, nodes, channels))
    return windows, rng.random((nodes, channels)) < 0.6, *network(adjacent | adjacent.T, rng)


def algorithm_2(windows, sensed, links, sender, mu=0.01, zeta=0.95):
    """The paper's equations, one node and channel at a time."""
    w, d = np.zeros(sensed.shape), windows[0].copy()
    for y in windows:
        old = w.copy()
        for k, m in np.ndindex(sensed.shape):
            others, power = sender[links.receiver == k], links.reference_power[links.receiver == k]
            if not sensed[k, m]:
                w[k, m] = sum(p / power.sum() * old[j, m] for j, p in zip(others, power, strict=True))
                continue
            d[k, m] = zeta * d[k, m] + (1 - zeta) * y[k, m]
            gamma = (d[k, m] - y[k, m] * old[k, m]) * y[k, m]
            alpha = {j: (old[k, m] + mu * gamma - old[j, m]) ** -2 for j in [k, *others]}
            psi = sum(a * old[j, m] for j, a in alpha.items()) / sum(alpha.values())
            w[k, m] = psi + mu * y[k, m] * (d[k, m] - y[k, m] * psi)
    return w


@pytest.mark.parametrize("seed", range(5))
def test_the_printed_form_is_the_papers_equations(seed):
    windows, sensed, links, sender = random_case(seed)
    result = run_printed(windows, TAU_MW, sensed, links, sender).shared
    np.testing.assert_allclose(result.weight, algorithm_2(windows, sensed, links, sender), rtol=1e-6)
    fed_with_tau = algorithm_2(np.full_like(windows, TAU_MW), sensed, links, sender)
    np.testing.assert_allclose(result.threshold, fed_with_tau, rtol=1e-6)


def test_the_printed_form_calls_a_loud_channel_free_in_units_of_the_threshold():
    windows = np.full((20, 1, 1), 10**1.5)
    assert not run_printed(windows, 1.0, np.ones((1, 1), bool), *ALONE).busy.any()
    assert run_live(windows, 1.0, np.ones((1, 1), bool), *ALONE).busy.all()


def test_the_live_form_recovers_where_the_printed_form_never_forgets():
    windows = TAU_MW * np.concatenate([np.full(100, 100.0), np.full(200, 0.1)])[:, None, None]
    assert run_printed(windows, TAU_MW, np.ones((1, 1), bool), *ALONE).busy.all()
    assert not run_live(windows, TAU_MW, np.ones((1, 1), bool), *ALONE).busy.any()


@pytest.mark.parametrize("window_s", [1e-4, 1e-3, 0.1, 2.0])
def test_the_live_form_is_finite_and_monotone_from_minus_40_to_80_db(window_s):
    level_db = np.arange(-40, 80.1, 0.5) + 0.25
    state = LiveFilter((1, len(level_db)), LiveParameters.with_memory(0.2, window_s))
    nothing = state.shared.along(ALONE[1])
    for _ in range(30):
        state.adapt(np.tile(10 ** (level_db / 10), (100, 1, 1)))
        state.combine(np.ones((1, len(level_db)), bool), nothing, ALONE[0])
        assert np.isfinite(state.shared.weight).all()
        assert (np.diff(state.shared.weight) >= 0).all()
        assert (state.busy == (level_db > 0)).all()
    below_cap = level_db < 9
    np.testing.assert_allclose(10 * np.log10(state.level[0, below_cap]), level_db[below_cap], atol=0.2)


@given(st.integers(0, 1000))
def test_one_node_at_a_time_gives_the_same_bits_as_the_batch(seed):
    windows, sensed, links, sender = random_case(seed, iterations=4)
    nodes = [LiveFilter((1, sensed.shape[1]), LiveParameters()) for _ in sensed]
    for energy in windows:
        sent = Shared(
            *(np.vstack([getattr(n.shared, f) for n in nodes]) for f in ("weight", "threshold", "hops"))
        )
        for k, node in enumerate(nodes):
            mine = links.receiver == k
            node.adapt(np.where(sensed[k], energy[k] / TAU_MW, 0)[None, None])
            own_links = Links(1, np.zeros(mine.sum(), int), links.reference_power[mine])
            node.combine(sensed[k : k + 1], sent.along(sender[mine]), own_links)
    batch = run_live(windows, TAU_MW, sensed, links, sender)
    assert (np.vstack([node.shared.weight for node in nodes]) == batch.shared.weight).all()
    alpha = links.total(batch.shares)[sensed]
    assert (alpha <= 1 - OWN_SHARE + 1e-12).all()


def test_a_value_crosses_a_chain_and_is_forgotten_when_its_sensor_stops():
    chain = np.eye(4, k=1, dtype=bool)
    links, sender = network(chain | chain.T, np.random.default_rng(0))
    sensed = np.array([[True], [False], [False], [False]])
    state = run_live(np.full((10, 4, 1), 4.0), 1.0, sensed, links, sender)
    assert state.shared.hops.ravel().tolist() == [0, 1, 2, 3]
    assert state.busy.all()
    for _ in range(NO_SOURCE):
        state.combine(np.zeros_like(sensed), state.shared.along(sender), links)
    assert not state.known.any()


@given(st.floats(0, 1), st.floats(0, 1))
def test_no_value_from_a_neighbour_frees_a_channel_measured_busy(weight, threshold):
    state = LiveFilter((1, 1), LiveParameters())
    wild = Shared(np.array([[weight]]), np.array([[threshold]]), np.zeros((1, 1), np.uint8))
    for _ in range(5):
        state.adapt(np.full((1, 1, 1), 1.05))
        state.combine(np.ones((1, 1), bool), wild, Links(1, np.zeros(1, int), np.ones(1)))
        assert state.busy.all()
