"""How well a plan serves each node, in tables that price every retune and swap of a node in one step.

This is the fast interchange of facility location (Whitaker's idea), with one set of tables for each band.
"""

from dataclasses import dataclass

import numpy as np

from coordination.assignment.problem import Problem
from dsp.arrays import Floats, Integers, Mask

MAX_NEAR_NODES = 400
OUT_OF_RANGE_COST = 0.25
"""Added where the nearest sensor is no neighbour. The unit of cost is a typical distance to that sensor."""

_SAME_SPOT_M = 0.01


@dataclass(frozen=True, eq=False)
class Nearby:
    """Each node's nearest nodes, itself first, and the cost of relying on each. Shapes are (nodes, near)."""

    nodes: Integers
    cost: Floats
    beyond: Floats
    """The cost of a band that none of them senses, (nodes,)."""
    listeners: list[Integers]
    """The reverse: the nodes that have this one nearby, and what it costs each."""
    listener_cost: list[Floats]

    @classmethod
    def of(cls, problem: Problem) -> "Nearby":
        count = min(problem.nodes, max(32, 4 * problem.bands), MAX_NEAR_NODES)
        nodes, distance_m = _nearest(problem, count)
        typical_m = distance_m[:, : max(2, problem.bands)].mean() or 1.0
        cost = distance_m / typical_m + OUT_OF_RANGE_COST * (distance_m > problem.radius_m)
        order = np.argsort(nodes, axis=None, kind="stable")
        ends = np.cumsum(np.bincount(nodes.ravel()))[:-1]
        beyond = 1.25 * cost[:, -1] + 1
        return cls(nodes, cost, beyond, np.split(order // count, ends), np.split(cost.ravel()[order], ends))


class Coverage:
    """Every table has shape (bands, nodes)."""

    def __init__(self, nearby: Nearby, plan: Mask) -> None:
        self.nearby = nearby
        self.senses = plan.T.copy()
        bands, nodes = self.senses.shape
        # For each listener: its nearest sensor (`nodes` for none), and the costs of the nearest two.
        self.sensor = np.full((bands, nodes), nodes)
        self.best = np.tile(nearby.beyond, (bands, 1))
        self.second = self.best.copy()
        # For each node: what the network saves if it takes up a band, and loses if it leaves one.
        saved = nearby.beyond[:, None] - nearby.cost
        self.gain = np.tile(np.bincount(nearby.nodes.ravel(), saved.ravel()), (bands, 1))
        self.loss = np.zeros((bands, nodes))
        for band in range(bands):
            self._update(band, np.arange(nodes))

    def toggle(self, band: int, nodes: list[int]) -> Integers:
        """Let these nodes take up or leave the band. Returns the listeners whose nearest sensor changed."""
        self.senses[band, nodes] ^= True
        return self._update(band, np.unique(np.concatenate([self.nearby.listeners[node] for node in nodes])))

    def handover_cost(self, node: int, partners: Integers) -> Floats:
        """The change in cost, (bands, partners), when a band passes between the node and a partner.

        It has a meaning where exactly one of the two senses the band.
        """
        bands, nodes = self.senses.shape
        listeners, columns = self.nearby.listeners[node], len(partners) + 1
        column = np.full(nodes + 1, columns - 1)
        column[partners] = np.arange(columns - 1)
        sensor, best, second = self.sensor[:, listeners], self.best[:, listeners], self.second[:, listeners]
        # Loss less gain overcharges the leaver's listeners, who may fall back on the newcomer.
        refund = np.maximum(second - np.maximum(best, self.nearby.listener_cost[node]), 0)
        cells = column[sensor] + columns * np.arange(bands)[:, None]
        refunds = np.bincount(cells.ravel(), refund.ravel(), bands * columns)
        own, served = np.nonzero(sensor == node)
        fallback = np.maximum(best[own, served, None], self.nearby.cost[listeners[served]])
        refund = np.maximum(second[own, served, None] - fallback, 0)
        cells = column[self.nearby.nodes[listeners[served]]] + columns * own[:, None]
        refunds += np.bincount(cells.ravel(), refund.ravel(), bands * columns)
        giving = self.loss[:, node, None] - self.gain[:, partners]
        taking = self.loss[:, partners] - self.gain[:, node, None]
        return np.where(self.senses[:, node, None], giving, taking) - refunds.reshape(bands, -1)[:, :-1]

    def _update(self, band: int, listeners: Integers) -> Integers:
        nodes = self.senses.shape[1]
        near, cost = self.nearby.nodes[listeners], self.nearby.cost[listeners]
        beyond, rows = self.nearby.beyond[listeners], np.arange(len(listeners))
        sensing = self.senses[band][near]
        first = sensing.argmax(axis=1)
        found = sensing[rows, first]
        sensing[rows, first] = False
        second = sensing.argmax(axis=1)
        old, new = self.best[band, listeners], np.where(found, cost[rows, first], beyond)
        self.best[band, listeners] = new
        self.second[band, listeners] = np.where(sensing[rows, second], cost[rows, second], beyond)
        self.sensor[band, listeners] = np.where(found, near[rows, first], nodes)
        self.loss[band] = np.bincount(self.sensor[band], self.second[band] - self.best[band], nodes + 1)[:-1]
        moved = new != old
        change = np.maximum(new[moved, None], cost[moved]) - np.maximum(old[moved, None], cost[moved])
        self.gain[band] += np.bincount(near[moved].ravel(), change.ravel(), nodes)
        return np.compress(moved, listeners)


def _nearest(problem: Problem, count: int) -> tuple[Integers, Floats]:
    everyone = np.arange(problem.nodes)
    nodes, distances_m, start = [], [], 0
    for block_m in problem.distance_blocks_m(everyone):
        own = everyone[start : start + len(block_m)]
        # Radios on one mast line up by their place in the list, so they too spread over the bands.
        rows, columns = np.nonzero(block_m < _SAME_SPOT_M)
        block_m[rows, columns] = _SAME_SPOT_M * np.abs(own[rows] - columns) / problem.nodes
        near = np.argpartition(block_m, count - 1, axis=1)[:, :count]
        near = np.take_along_axis(near, np.take_along_axis(block_m, near, 1).argsort(axis=1), 1)
        nodes.append(near)
        distances_m.append(np.take_along_axis(block_m, near, 1))
        start += len(block_m)
    return np.concatenate(nodes), np.concatenate(distances_m)
