"""An allocation problem and its answer.

The constraint is the paper's: within any node's closed neighbourhood, at most one node holds a channel. So
two nodes are rivals if they lie within two hops.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dsp.arrays import Decibels, Floats, Integers, Mask, Power
from dsp.support.errors import InputError
from dsp.units import to_db

MAX_RIVAL_PAIRS = 25_000_000
MAX_REWARD = 1e12

NO_LIMIT = -1
"""The demand of a node that states none: it gets a first channel like any other, then what is left."""


def reward_db(level: Power, threshold: Power | float) -> Decibels:
    """How far each channel lies below the threshold: r = 10 log10(tau / d). Shapes are (nodes, channels)."""
    return to_db(threshold) - to_db(np.maximum(level, np.finfo(np.float64).tiny, dtype=np.float64))


@dataclass(frozen=True, eq=False)
class Problem:
    listed: sparse.csr_array
    """(nodes, nodes): row k is 1 for k and the neighbours that k lists. The paper's methods use it as is."""
    reward: Floats
    """(nodes, channels); -inf where a node has none."""
    free: Mask
    demand: Integers | None
    """(nodes,): channels wanted, or NO_LIMIT."""

    @classmethod
    def of(
        cls,
        neighbors: Sequence[Sequence[int] | Integers],
        reward: ArrayLike,
        free: ArrayLike = True,
        demand: ArrayLike | None = None,
    ) -> Problem:
        """`neighbors` holds node indices. A channel whose reward is NaN is busy, whatever `free` says."""
        rewards = np.asarray(reward, dtype=np.float64)
        count = len(neighbors)
        if rewards.ndim != 2 or len(rewards) != count or not rewards.size:
            raise InputError("Rewards need one row for each node, and at least one node and one channel.")
        if (np.abs(rewards) > MAX_REWARD).any():
            raise InputError(f"Rewards must lie within {MAX_REWARD:g} of zero. Scale them down.")
        rows = [np.union1d(np.asarray(row, dtype=np.int32), [node]) for node, row in enumerate(neighbors)]
        columns = np.concatenate(rows)
        if columns.min() < 0 or columns.max() >= count:
            raise InputError(f"Neighbours must be node indices from 0 to {count - 1}.")
        starts = np.cumsum([0, *map(len, rows)])
        listed = sparse.csr_array((np.ones(len(columns), np.int32), columns, starts), shape=(count, count))
        known = ~np.isnan(rewards)
        demands = None if demand is None else np.broadcast_to(np.asarray(demand, dtype=np.int64), count)
        if demands is not None and demands.min() < NO_LIMIT:
            raise InputError("A demand cannot be negative. Give the number of channels wanted.")
        return cls(listed, np.where(known, rewards, -np.inf), known & np.asarray(free, dtype=bool), demands)

    @cached_property
    def neighborhoods(self) -> sparse.csr_array:
        """`listed`, made symmetric: interference goes both ways even if one end does not know."""
        return sparse.csr_array((self.listed + self.listed.T) > 0).astype(np.int32)

    @cached_property
    def rivals(self) -> sparse.csr_array:
        """(nodes, nodes): 1 for two different nodes within two hops."""
        sizes = np.diff(self.neighborhoods.indptr).astype(np.int64)
        if min(int(sizes @ sizes), len(sizes) ** 2) > MAX_RIVAL_PAIRS:
            raise InputError(
                f"The network may have over {MAX_RIVAL_PAIRS:,} pairs of nodes within two hops. "
                "List fewer neighbours, or split the network."
            )
        pairs = sparse.csr_array((self.neighborhoods @ self.neighborhoods) > 0).astype(np.int32)
        pairs.setdiag(0)
        pairs.eliminate_zeros()
        return pairs

    @cached_property
    def usable(self) -> Mask:
        """(nodes, channels): free, and worth having."""
        return self.free & (self.reward > 0)

    @cached_property
    def limit(self) -> Integers:
        """(nodes,): the most channels that each node wants."""
        nodes, channels = self.reward.shape
        if self.demand is None:
            return np.full(nodes, channels)
        return np.where(self.demand == NO_LIMIT, channels, self.demand)

    def utility_by_node(self, grants: Mask) -> Floats:
        return np.asarray(self.reward.sum(axis=1, where=grants))


@dataclass(frozen=True, eq=False)
class Allocation:
    problem: Problem
    grants: Mask
    """(nodes, channels)."""
    settled: bool
    """False if the method was still changing its answer, or had not proved it best, when it had to stop."""
    utility_by_iteration: Floats
    """(iterations, nodes), before any cut to the demands. An infeasible iterate can exceed the optimum."""

    @property
    def utility(self) -> float:
        return float(self.problem.utility_by_node(self.grants).sum())

    @cached_property
    def conflicts(self) -> int:
        """How many (neighbourhood, channel) pairs have more than one holder."""
        return int(np.count_nonzero(self.problem.neighborhoods @ self.grants.astype(np.int32) > 1))

    @property
    def feasible(self) -> bool:
        return self.conflicts == 0

    @property
    def served(self) -> int:
        """Channels granted within the demands, which is devices served at one device a channel."""
        return int(np.minimum(self.grants.sum(axis=1), self.problem.limit).sum())

    @property
    def starved(self) -> Mask:
        """(nodes,): wants a channel, could use one, and has none."""
        return np.asarray(
            (self.problem.limit > 0) & self.problem.usable.any(axis=1) & ~self.grants.any(axis=1)
        )
