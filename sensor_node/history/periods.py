"""Gathers a node's visits into the periods that history stores."""

from collections import deque

from dsp.grid import ChannelGrid
from dsp.occupancy import Visit, tally_visits
from sensor_node.history.schema import FINE_S
from sensor_node.history.store import Period

MAX_HELD_CELLS = 200_000
"""Periods times channels kept in memory while the disk refuses them: four hours of 130 channels."""

_MAX_PAUSE_S = 1.0


class Periods:
    def __init__(self, grid: ChannelGrid | None) -> None:
        self.ended: deque[Period] = deque(maxlen=MAX_HELD_CELLS // len(grid) if grid else 0)
        """Oldest first. Whoever stores them removes them."""
        self._grid = grid
        self._visits: list[Visit] = []
        self._earlier: list[Visit] = []
        """The visits of the period before, if this one goes on from them without a break."""
        self._start_s, self._unit = 0, ""

    def add(self, visit: Visit, unit: str) -> None:
        start_s = int(visit.time_s // FINE_S) * FINE_S
        clock_went_back = self._visits and visit.time_s < self._visits[-1].time_s
        if (start_s, unit) != (self._start_s, self._unit) or clock_went_back:
            self.end()
        unbroken = self._earlier and 0 <= visit.time_s - self._earlier[-1].time_s <= _MAX_PAUSE_S
        if not self._visits and not (unbroken and unit == self._unit):
            self._earlier = []
        self._start_s, self._unit = start_s, unit
        self._visits.append(visit)

    def end(self) -> None:
        """End the period under way, though more of it may come."""
        if self._visits and self._grid:
            tally = tally_visits(self._visits, len(self._grid), self._earlier)
            self.ended.append(Period(self._start_s, self._unit, self._grid, tally))
            self._earlier, self._visits = self._visits, []
