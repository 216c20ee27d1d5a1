"""Measures of a plan. A plan lists each node's bands."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from coordination.topology import Topology
from dsp.arrays import Floats, Mask
from dsp.support.errors import InputError

Plan = Sequence[Sequence[int]]


@dataclass(frozen=True)
class Summary:
    """Distances are from each node to the nearest sensor of each band that has one."""

    sensors_per_band: list[int]
    mean_distance_m: float
    max_distance_m: float
    lower_bound_m: float
    covered_share: float
    """Of all pairs of a node and a band, those where the node or a neighbour senses the band."""
    retuned: int | None


def summarize(
    positions_m: Floats, plan: Plan, bands: int, topology: Topology, previous: Plan | None = None
) -> Summary:
    senses = as_mask(plan, bands)
    sensed = senses.any(axis=0)
    if not sensed.any():
        raise InputError(f"No radio can tune any of bands 0 to {bands - 1}. Check each first and last band.")
    distance_m = nearest_sensor_m(positions_m, plan, bands)[:, sensed]
    links = sparse.csr_array(
        (np.ones(len(topology.speaker)), (topology.listener, topology.speaker)), shape=(len(plan), len(plan))
    )
    return Summary(
        senses.sum(axis=0).tolist(),
        float(distance_m.mean()),
        float(distance_m.max()),
        lower_bound_m(positions_m, int(sensed.sum()), [len(own) for own in plan]),
        float((links @ senses.astype(float) + senses > 0).mean()),
        None if previous is None else count_retuned(previous, plan),
    )


def count_retuned(previous: Plan, plan: Plan) -> int:
    """The nodes that had bands and now have others. Both plans list the same nodes."""
    return sum(bool(old) and set(old) != set(new) for old, new in zip(previous, plan, strict=True))


def as_mask(plan: Plan, bands: int) -> Mask:
    """The paper's X, (nodes, bands). Bands out of range, as from an older plan, are left out."""
    mask = np.zeros((len(plan), bands), dtype=bool)
    for node, own in enumerate(plan):
        mask[node, [band for band in own if 0 <= band < bands]] = True
    return mask


def nearest_sensor_m(positions_m: Floats, plan: Plan, bands: int) -> Floats:
    """From each node to the nearest sensor of each band, (nodes, bands). Infinite for a band with none."""
    return np.column_stack(
        [KDTree(positions_m[sensors]).query(positions_m)[0] for sensors in as_mask(plan, bands).T]
    )


def lower_bound_m(positions_m: Floats, bands: int, loads: Sequence[int] | None = None) -> float:
    """A floor under the mean of `nearest_sensor_m`: at best, each node's nearest nodes cover all the bands.

    `loads` is how many bands each node takes, by default ceil(bands / nodes).
    """
    nodes = len(positions_m)
    per_node = np.full(nodes, -(-bands // nodes)) if loads is None else np.asarray(loads)
    ranks = list(range(1, bands + 1))
    return float(np.mean(KDTree(np.repeat(positions_m, per_node, axis=0)).query(positions_m, ranks)[0]))


def bottleneck_cost_m(positions_m: Floats, plan: Plan, bands: int) -> float:
    """The paper's objective: the largest, over bands, of the summed distances from nodes to its sensors."""
    return max(float(cdist(positions_m[sensors], positions_m).sum()) for sensors in as_mask(plan, bands).T)
