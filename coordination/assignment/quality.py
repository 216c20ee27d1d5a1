"""Measures of a plan, from positions alone. A plan lists each node's bands."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from dsp.arrays import Floats, Mask

Plan = Sequence[Sequence[int]]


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


def lower_bound_m(positions_m: Floats, bands: int, bands_per_node: int = 1) -> float:
    """No plan has a lower mean of `nearest_sensor_m`: at best, a node's nearest nodes cover all the bands."""
    per_node = max(bands_per_node, -(-bands // len(positions_m)))
    ranks = (np.arange(bands) // per_node + 1).tolist()
    return float(np.mean(KDTree(positions_m).query(positions_m, ranks)[0]))


def bottleneck_cost_m(positions_m: Floats, plan: Plan, bands: int) -> float:
    """The paper's objective: the largest, over bands, of the summed distances from nodes to its sensors."""
    return max(float(cdist(positions_m[sensors], positions_m).sum()) for sensors in as_mask(plan, bands).T)
