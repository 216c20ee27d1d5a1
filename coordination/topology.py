"""Who is whose neighbour, and how strongly each hears the other."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from dsp.arrays import Decibels, Floats, Integers
from dsp.support.errors import InputError

MAX_EDGES = 20_000_000

MeasuredPowers = Mapping[tuple[int, int], float]
"""Reference powers in dBm, by (listener, speaker). One direction stands for both until both are given."""

# A 14 dBm beacon at 868 MHz through TR 38.901 UMi without line of sight.
_POWER_AT_1_M_DBM = -7.1
_LOSS_DB_PER_DECADE = 35.3


@dataclass(frozen=True, eq=False)
class Topology:
    """Directed edges, sorted by listener and then speaker. Each has its reverse, and none is a loop."""

    nodes: int
    listener: Integers
    speaker: Integers
    reference_dbm: Decibels
    """How strongly the listener hears the speaker: the paper's P-hat, which weighs beta."""

    def neighbors(self) -> list[list[int]]:
        """Each node's neighbours in rising order, without itself."""
        bounds = np.searchsorted(self.listener, np.arange(self.nodes + 1))
        return [self.speaker[start:stop].tolist() for start, stop in pairwise(bounds)]


def modelled_power_dbm(distance_m: ArrayLike) -> Decibels:
    """The reference power at a distance. Nodes at one spot count as 1 m apart."""
    return np.asarray(_POWER_AT_1_M_DBM - _LOSS_DB_PER_DECADE * np.log10(np.maximum(distance_m, 1.0)))


def equivalent_distance_m(power_dbm: ArrayLike) -> Floats:
    """The distance at which the model gives this reference power."""
    return np.asarray(10 ** ((_POWER_AT_1_M_DBM - np.asarray(power_dbm)) / _LOSS_DB_PER_DECADE))


def both_ways(measured_dbm: MeasuredPowers) -> dict[tuple[int, int], float]:
    """The measured powers between different nodes, with missing directions filled in by reciprocity."""
    given = {pair: power for pair, power in measured_dbm.items() if pair[0] != pair[1]}
    if not all(-300 <= power <= 100 for power in given.values()):
        raise InputError("A reference power is outside -300 to 100 dBm. Give it in dBm, such as -95.")
    return {(speaker, listener): power for (listener, speaker), power in given.items()} | given


def check_radius(radius_m: float) -> None:
    if not 0 <= radius_m < np.inf:
        raise InputError(f"A radius of {radius_m:g} m is impossible. Give it in metres, such as 200.")


def build_topology(
    positions_m: ArrayLike,
    radius_m: float,
    measured_dbm: MeasuredPowers | None = None,
    min_reference_dbm: float | None = None,
) -> Topology:
    """Link the nodes that lie within the radius of each other. Positions have shape (nodes, 2).

    A measured pair is linked, at any distance, if and only if its mean power in dBm reaches
    `min_reference_dbm`, by default the model's power at the radius. A node whose position is NaN has
    measured links alone.
    """
    check_radius(radius_m)
    positions = np.asarray(positions_m, dtype=np.float64).reshape(-1, 2)
    count = len(positions)
    placed = np.flatnonzero(np.isfinite(positions).all(axis=1))
    tree = KDTree(positions[placed])
    # Rounding must not decide whether nodes on a grid, exactly a radius apart, are neighbours.
    reach_m = radius_m * (1 + 1e-9)
    if count**2 > MAX_EDGES and tree.count_neighbors(tree, reach_m) > MAX_EDGES:
        raise InputError(f"A radius of {radius_m:g} m makes over {MAX_EDGES:,} links. Use a smaller one.")
    pairs = placed[tree.query_pairs(reach_m, output_type="ndarray")]
    edges = np.concatenate([pairs, pairs[:, ::-1]])
    power_dbm = modelled_power_dbm(np.linalg.norm(positions[edges[:, 0]] - positions[edges[:, 1]], axis=1))
    if measured := both_ways(measured_dbm or {}):
        least_dbm = modelled_power_dbm(radius_m) if min_reference_dbm is None else min_reference_dbm
        heard, heard_dbm = np.array(list(measured)), np.array(list(measured.values()))
        strong = (heard_dbm + [measured[b, a] for a, b in measured]) / 2 >= least_dbm
        modelled = ~np.isin(edges @ [count, 1], heard @ [count, 1])
        edges = np.concatenate([edges[modelled], heard[strong]])
        power_dbm = np.concatenate([power_dbm[modelled], heard_dbm[strong]])
    order = np.argsort(edges @ [count, 1])
    return Topology(count, edges[order, 0], edges[order, 1], power_dbm[order])
