"""Which channels of a grid get in each other's way."""

from collections.abc import Iterable

import numpy as np

from dsp.arrays import Mask
from dsp.grid import ChannelGrid


class Overlaps:
    """Works each channel out when first asked, since a node meets few of a large grid's channels."""

    def __init__(self, grid: ChannelGrid, guard_widths: float = 0.0) -> None:
        """`guard_widths` widens a channel on each side by that many of its own widths."""
        self._grid = grid
        self._reach_hz = grid.width_hz * (0.5 + guard_widths)
        self._known: dict[int, frozenset[int]] = {}

    def of(self, channel: int) -> frozenset[int]:
        """The channels that share spectrum with this one, itself included."""
        if channel not in self._known:
            center_hz, reach_hz = self._grid.center_hz[channel], self._reach_hz[channel]
            touched = self._grid.overlapping(center_hz - reach_hz, center_hz + reach_hz)
            self._known[channel] = frozenset([channel, *np.flatnonzero(touched).tolist()])
        return self._known[channel]

    def mask(self, channels: Iterable[int]) -> Mask:
        """Which channels share spectrum with any of these."""
        mask = np.zeros(len(self._grid), bool)
        mask[list(set[int]().union(*map(self.of, channels)))] = True
        return mask
