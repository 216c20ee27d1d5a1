import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coordination import topology
from coordination.topology import build_topology, equivalent_distance_m, modelled_power_dbm
from dsp.support.errors import InputError


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), max_size=20), st.integers(0, 8))
def test_neighbours_are_the_others_within_the_radius(points, radius_m):
    built = build_topology(points, radius_m)
    assert built.neighbors() == [
        [j for j, there in enumerate(points) if j != k and math.dist(here, there) <= radius_m]
        for k, here in enumerate(points)
    ]
    assert np.isfinite(built.reference_dbm).all()


def test_rounding_does_not_cut_a_grid():
    line = [(0.1 * step, 0) for step in range(30)]
    assert len(build_topology(line, 0.1).speaker) == 2 * 29


def test_measured_powers_overrule_distance_both_ways():
    points = [(0, 0), (10, 0), (900, 0), (np.nan, np.nan), (0, 100)]
    built = build_topology(points, 200, {(0, 1): -130, (0, 2): -60, (2, 0): -70, (3, 1): -65})
    assert built.neighbors() == [[2, 4], [3, 4], [0], [1], [0, 1]]
    heard = dict(zip(zip(built.listener, built.speaker, strict=True), built.reference_dbm, strict=True))
    assert [heard[0, 2], heard[2, 0], heard[1, 3]] == [-60, -70, -65]
    assert heard[0, 4] == pytest.approx(14 - (22.4 + 35.3 * 2 + 21.3 * math.log10(0.868)), abs=0.05)
    assert build_topology(points[:2], 200, {(0, 1): -130}, min_reference_dbm=-135).neighbors() == [[1], [0]]


def test_distance_and_power_are_inverses():
    assert equivalent_distance_m(modelled_power_dbm([1, 250, 9000])) == pytest.approx([1, 250, 9000])


def test_refusals(monkeypatch):
    with pytest.raises(InputError, match="radius"):
        build_topology([(0, 0)], math.nan)
    with pytest.raises(InputError, match="dBm"):
        build_topology([(0, 0), (1, 1)], 5, {(0, 1): math.nan})
    monkeypatch.setattr(topology, "MAX_EDGES", 50)
    with pytest.raises(InputError, match="smaller"):
        build_topology(np.zeros((10, 2)), 5)
