"""What every assignment method is given, and what it costs one node to rely on another."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from coordination.topology import MeasuredPowers, both_ways, equivalent_distance_m
from dsp.arrays import Floats, Integers, Mask

_BLOCK_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class Problem:
    """The paper's K nodes and L bands. Plans are masks of shape (nodes, bands), like `tunable`: its X."""

    positions_m: Floats
    radius_m: float
    tunable: Mask
    span: Integers
    """How many adjacent bands each radio covers at once."""
    previous: Mask
    sensors_per_band: Integers | None
    """The paper's q, where the user fixes it."""
    measured_dbm: MeasuredPowers

    @property
    def nodes(self) -> int:
        return len(self.tunable)

    @property
    def bands(self) -> int:
        return len(self.tunable.T)

    def distance_m(self, listeners: Integers, speakers: Integers) -> Floats:
        """The paper's c, (listeners, speakers). A measured power counts as the distance that gives it."""
        distance_m: Floats = cdist(self.positions_m[listeners], self.positions_m[speakers])
        if self._measured_m.nnz:
            measured = self._measured_m[listeners][:, speakers].tocoo()
            distance_m[measured.row, measured.col] = measured.data
        return distance_m

    def distance_blocks_m(self, nodes: Integers) -> Iterator[Floats]:
        """The costs among these nodes, a few listeners at a time, so that memory stays small."""
        step = max(1, _BLOCK_CELLS // len(nodes))
        return (self.distance_m(nodes[start : start + step], nodes) for start in range(0, len(nodes), step))

    def summed_distance_m(self, nodes: Integers) -> Floats:
        """What each of these nodes costs as the sensor for all of them: c summed over the listeners."""
        return np.asarray(sum(block.sum(axis=0) for block in self.distance_blocks_m(nodes)))

    @cached_property
    def _measured_m(self) -> sparse.csr_array:
        measured = both_ways(self.measured_dbm)
        listeners, speakers = np.array(list(measured), dtype=np.intp).reshape(-1, 2).T
        distance_m = equivalent_distance_m(list(measured.values()))
        return sparse.csr_array((distance_m, (listeners, speakers)), shape=(self.nodes, self.nodes))
